"""The shape of an impairment run's result."""

from typing import Literal

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Proportion


class ProvisionTotals(Schema):
    """The totals of one stage or category."""

    count: Count
    """The number of exposures."""
    ead: Money
    """Their exposure. Under IAS 39 it is the carrying amount."""
    provision: Money
    """Their provision."""
    coverage: Proportion | None
    """`provision` over `ead`."""


class ScenarioProvision(Schema):
    """The provision under one scenario."""

    name: str
    """The scenario's name in the request."""
    weight: Proportion
    """The scenario's weight in the request."""
    provision: Money
    """The provision if this scenario were certain, with the stages unchanged."""


class ProvisionGroup(Group):
    """The exposure and provision of the rows that share a key."""

    ead: Money
    """The group's exposure."""
    provision: Money
    """The group's provision."""


class ImpairmentResult(Result):
    """A portfolio's provisions, in total and by stage or category."""

    standard: Literal["ifrs9", "ias39"]
    """The requested accounting standard."""
    ead: Money
    """The exposure of all rows. Under IAS 39 it is the carrying amount."""
    provision: Money
    """The loss allowance."""
    coverage: Proportion | None
    """`provision` over `ead`."""
    stages: dict[str, ProvisionTotals] | None = None
    """IFRS 9: the totals of each stage, under the keys `1`, `2` and `3`."""
    scenarios: tuple[ScenarioProvision, ...] | None = None
    """IFRS 9: the provision under each of the request's scenarios alone."""
    categories: dict[str, ProvisionTotals] | None = None
    """IAS 39: the totals of `standard`, `watch`, `substandard`, `doubtful` and `loss`."""
    individual: Money | None = None
    """IAS 39: the part of `provision` that was assessed exposure by exposure."""
    collective: Money | None = None
    """IAS 39: the part of `provision` that was assessed collectively."""
    groups: tuple[ProvisionGroup, ...] | None = None
    """The totals of each group, if the request has `group_by`."""
