"""The shape of an impairment run's result."""

from typing import Literal

import numpy as np

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import totals_by


class ProvisionTotals(Schema):
    """The exposures of one stage or category."""

    count: int
    """How many there are."""
    ead: float
    """Their exposure. Under IAS 39 it is the carrying amount."""
    provision: float
    """What is provided for them."""
    coverage: float | None
    """`provision` over `ead`."""


class ScenarioProvision(Schema):
    name: str
    """As in the request."""
    weight: float
    """As in the request."""
    provision: float
    """The provision if this scenario were certain, with the stages unchanged."""


class ProvisionGroup(Group):
    ead: float
    """The group's exposure."""
    provision: float
    """What is provided for it."""


class ImpairmentResult(Result):
    standard: Literal["ifrs9", "ias39"]
    """As in the request."""
    ead: float
    """The exposure of all rows. Under IAS 39 it is the carrying amount."""
    provision: float
    """The loss allowance."""
    coverage: float | None
    """`provision` over `ead`."""
    stages: dict[str, ProvisionTotals] | None = None
    """IFRS 9: under the keys `1`, `2` and `3`."""
    scenarios: tuple[ScenarioProvision, ...] | None = None
    """IFRS 9: each of the request's scenarios alone."""
    categories: dict[str, ProvisionTotals] | None = None
    """IAS 39: `standard`, `watch`, `substandard`, `doubtful` and `loss`."""
    individual: float | None = None
    """IAS 39: the part of `provision` that was assessed exposure by exposure."""
    collective: float | None = None
    """IAS 39: the rest."""
    groups: tuple[ProvisionGroup, ...] | None = None
    """By `group_by`."""


def coverage(provision: float, ead: float) -> float | None:
    return provision / ead if ead > 1e-200 else None


def totals(names: tuple[str, ...], index: Ints, ead: Floats, provision: Floats) -> dict[str, ProvisionTotals]:
    """The rows added up by their place in `names`."""
    counts = np.bincount(index, minlength=len(names)).tolist()
    sums = (totals_by(index, values, len(names)).tolist() for values in (ead, provision))
    return {
        name: ProvisionTotals(count=count, ead=amount, provision=provided, coverage=coverage(provided, amount))
        for name, count, amount, provided in zip(names, counts, *sums, strict=True)
    }
