"""The bridge's request parameters and result."""

from typing import Annotated

from pydantic import Field

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Cell, Confidence, Name, Schema
from tailcap.core.units import Count, Money, Proportion
from tailcap.core.unused import WHEN_NEEDED

FxRates = dict[Annotated[str, Field(pattern=r"^[A-Z]{3}$")], Annotated[float, Field(ge=1e-12, le=1e12)]]


class BridgeParameters(Schema):
    """Splits the change in a figure between two finished runs into causes, by running the model for each cause."""

    from_run_id: Name
    """The earlier run."""
    to_run_id: Name
    """The later run."""
    match_on: Name | Annotated[tuple[Name, ...], Field(min_length=1, max_length=10)] = "id"
    """The column or columns that name the same position in both portfolios."""
    figure: Name | None = None
    """The figure to explain. By default the model's headline: `rwa`, `scr`, `es` or `provision`."""
    confidence: Confidence | None = None
    """The level of a loss model's figure. By default the highest that both runs have."""
    group_by: tuple[Name, ...] = Field((), max_length=10)
    """Columns by whose values `result.groups` adds the steps up."""
    top_movers: int = Field(10, ge=0, le=1000)
    """How many positions `result.movers` lists."""
    from_fx_rates: Annotated[FxRates, WHEN_NEEDED] = Field(default_factory=dict)
    """The portfolio's currency for one unit of each other, at the earlier date. By default its mapping's `fx_rates`."""
    to_fx_rates: Annotated[FxRates, WHEN_NEEDED] = Field(default_factory=dict)
    """The same at the later date."""

    @property
    def key_columns(self) -> list[str]:
        """The distinct columns of `match_on`."""
        return [self.match_on] if isinstance(self.match_on, str) else list(dict.fromkeys(self.match_on))


class BridgeSpan(Schema, validate_by_name=True, serialize_by_alias=True):
    """A figure in both runs, and its change by cause. `from` and the steps add up to `to`."""

    from_: Money = Field(alias="from")
    """The figure in the earlier run."""
    to: Money
    """The figure in the later run."""
    steps: dict[str, Money]
    """The change by cause: `new`, `gone`, `amount`, `pd`, `lgd`, `maturity`, `other`, `method`.

    Provisions have `stage` too, and runs whose `other_risks` differ have a step of that name. `fx` is there
    if exchange rates are known at both dates.
    """


class BridgeGroup(BridgeSpan, Group):
    """One group's figures. A position that changes group leaves one and enters the other, under `stage` or `other`."""


class IrbRwaSpan(BridgeSpan):
    """The RWA under the IRB approach, before the output floor, and its change by cause."""

    model_updates: Money
    """The part of `method` that comes from another rating scale, LGD table or scorecard."""


class BridgeMover(BridgeSpan):
    """A position whose figure changed much."""

    key: dict[str, Cell]
    """The position's values of `match_on`."""
    change: Money
    """`to` less `from`."""


class BridgePositions(Schema):
    """Counts of distinct keys."""

    matched: Count
    """The positions in both portfolios."""
    new: Count
    """The positions only in the later portfolio."""
    gone: Count
    """The positions only in the earlier portfolio."""


class StageMovement(Schema):
    """The exposures that went from one stage, or IAS 39 category, to another."""

    from_stage: str
    """The earlier stage, or `new`."""
    to_stage: str
    """The later stage, or `gone`."""
    count: Count
    """Rows of the later portfolio, or of the earlier one if they are gone."""
    from_ead: Money
    """Their exposure in the earlier run."""
    to_ead: Money
    """Their exposure in the later run."""
    from_provision: Money
    """Their provision in the earlier run."""
    to_provision: Money
    """Their provision in the later run."""


class BridgeResult(BridgeSpan, Result):
    """The change in a figure between two runs, by cause."""

    model: str
    """The model of the later run."""
    from_model: str | None = None
    """The model of the earlier run."""
    figure: str
    """The figure that is explained."""
    confidence: Proportion | None
    """The figure's confidence level, if it has one."""
    standard_errors: dict[str, Money] | None
    """For a simulated figure, each step's standard error, if the simulations at its two ends are independent."""
    changed_parameters: tuple[str, ...]
    """The parameters and assumptions that differ between the runs."""
    model_updates: Money
    """The part of `method` that comes from another rating scale, LGD table or scorecard."""
    positions: BridgePositions
    """How the portfolios' keys matched."""
    movers: tuple[BridgeMover, ...]
    """The positions with the largest rises and falls."""
    groups: tuple[BridgeGroup, ...] | None
    """The steps for each value of `group_by`. A bank's `other_risks` are a last group, with that name as its key."""
    unallocated: BridgeSpan | None
    """What is in no row and no group, such as an insurer's life risk. With it, each of those adds up to the whole."""
    stage_movements: tuple[StageMovement, ...] | None
    """The moves between stages, if both runs are impairment runs under one standard."""
    irb_rwa: IrbRwaSpan | None = None
    """If `rwa` is bridged between a `basel` run and a `basel` or `irb` run, the bridge of `irb_rwa`, for CR8."""
    has_cr8: bool | None = None
    """Whether the run has the template CR8."""
