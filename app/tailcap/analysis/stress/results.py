"""What a stress test answers."""

from tailcap.analysis.macro.schemas import MacroProjection
from tailcap.analysis.stress.parameters import Shock
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema


class StressGroup(Group):
    """Rows keep the group that they have before any shock."""

    value: float
    """The group's part of the figure."""
    change: float
    """From the base."""


class StressOutcome(Schema):
    name: str
    """The scenario's, or `base` or `reverse`."""
    value: float
    """The chosen figure."""
    change: float
    """From the base."""
    standard_error: float | None
    """Of a simulated `value`."""
    figures: dict[str, float]
    """All the model's main figures."""
    requirement: float
    """The capital that the model asks for: 8% of RWA, the SCR, or economic capital. Provisions ask for none."""
    loss: float
    """What the scenario takes from own funds: the rise in expected loss or provisions, with the defaults' cost."""
    capital_needed: float
    """`requirement` plus `loss`."""
    default_loss: float
    """The loss on the names that the scenario defaults."""
    defaulted_names: tuple[str, ...]
    """Those names, the dearest first, up to 100."""
    exposures_changed: int
    """The rows in which the scenario changes some input."""
    groups: tuple[StressGroup, ...] | None
    """By `group_by`."""


class ReverseOutcome(Schema):
    reached: bool
    """Whether any severity up to `max_severity` uses the capital up."""
    severity: float
    """The least multiple of the shocks that does; if none does, the worst that was tried."""
    shocks: tuple[Shock, ...]
    """The shocks at that severity, as a scenario's `shocks` would give them."""
    outcome: StressOutcome
    """The figures there."""


class StressResult(Result):
    model: str
    """As in the request."""
    figure: str
    """What `value` shows."""
    confidence: float | None
    """The level at which a loss model is read: the highest of its own."""
    base: StressOutcome
    """With no shock."""
    scenarios: tuple[StressOutcome, ...]
    """In the request's order."""
    reverse: ReverseOutcome | None
    """If it was asked for."""
    macro: tuple[MacroProjection, ...] | None
    """One for each path."""
