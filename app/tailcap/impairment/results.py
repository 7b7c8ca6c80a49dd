"""The shape of an impairment run's result."""

from typing import Literal

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Proportion


class ProvisionTotals(Schema):
    """The exposures of one stage or category."""

    count: Count
    """How many there are."""
    ead: Money
    """Their exposure. Under IAS 39 it is the carrying amount."""
    provision: Money
    """What is provided for them."""
    coverage: Proportion | None
    """`provision` over `ead`."""


class ScenarioProvision(Schema):
    name: str
    """As in the request."""
    weight: Proportion
    """As in the request."""
    provision: Money
    """The provision if this scenario were certain, with the stages unchanged."""


class ProvisionGroup(Group):
    ead: Money
    """The group's exposure."""
    provision: Money
    """What is provided for it."""


class ImpairmentResult(Result):
    standard: Literal["ifrs9", "ias39"]
    """As in the request."""
    ead: Money
    """The exposure of all rows. Under IAS 39 it is the carrying amount."""
    provision: Money
    """The loss allowance."""
    coverage: Proportion | None
    """`provision` over `ead`."""
    stages: dict[str, ProvisionTotals] | None = None
    """IFRS 9: under the keys `1`, `2` and `3`."""
    scenarios: tuple[ScenarioProvision, ...] | None = None
    """IFRS 9: each of the request's scenarios alone."""
    categories: dict[str, ProvisionTotals] | None = None
    """IAS 39: `standard`, `watch`, `substandard`, `doubtful` and `loss`."""
    individual: Money | None = None
    """IAS 39: the part of `provision` that was assessed exposure by exposure."""
    collective: Money | None = None
    """IAS 39: the rest."""
    groups: tuple[ProvisionGroup, ...] | None = None
    """By `group_by`."""
