"""The request and the result of a bridge."""

from typing import Annotated

from pydantic import Field

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Cell, Confidence, Name, Schema


class BridgeParameters(Schema):
    """Splits the change in a figure between two finished runs into causes, by running the model on the way between."""

    from_run_id: Name
    """The earlier run."""
    to_run_id: Name
    """The later run."""
    match_on: Name | Annotated[tuple[Name, ...], Field(min_length=1, max_length=10)] = "id"
    """The column or columns that name the same position in both portfolios."""
    figure: Name | None = None
    """By default the model's headline: `rwa`, `scr`, `es` or `provision`."""
    confidence: Confidence | None = None
    """The level of a loss model's figure. By default the highest that both runs have."""
    group_by: tuple[Name, ...] = Field((), max_length=10)
    """Columns by whose values `result.groups` adds the steps up."""
    top_movers: int = Field(10, ge=0, le=1000)
    """How many positions `result.movers` lists."""

    @property
    def key_columns(self) -> list[str]:
        return [self.match_on] if isinstance(self.match_on, str) else list(dict.fromkeys(self.match_on))


class BridgeSpan(Schema, validate_by_name=True, serialize_by_alias=True):
    """`from` and the steps add up to `to`."""

    from_: float = Field(alias="from")
    """The figure in the earlier run."""
    to: float
    """The figure in the later run."""
    steps: dict[str, float]
    """The change by cause: `new`, `gone`, `amount`, `pd`, `lgd`, `maturity`, `other`, `method`; and `stage`."""


class BridgeGroup(BridgeSpan, Group):
    """A position that changes its group leaves the one and enters the other: under `stage` or `other`."""


class BridgeMover(BridgeSpan):
    key: dict[str, Cell]
    """The position's values of `match_on`."""
    change: float
    """`to` less `from`."""


class BridgePositions(Schema):
    """Counts of distinct keys."""

    matched: int
    """In both portfolios."""
    new: int
    """Only in the later one."""
    gone: int
    """Only in the earlier one."""


class StageMovement(Schema):
    """The exposures that went from one stage, or IAS 39 category, to another."""

    from_stage: str
    """The earlier stage, or `new`."""
    to_stage: str
    """The later stage, or `gone`."""
    count: int
    """Rows of the later portfolio, or of the earlier one if they are gone."""
    from_ead: float
    """Their exposure in the earlier run."""
    to_ead: float
    """Their exposure in the later run."""
    from_provision: float
    """Their provision in the earlier run."""
    to_provision: float
    """Their provision in the later run."""


class BridgeResult(BridgeSpan, Result):
    model: str
    """That of the later run."""
    figure: str
    """The figure that is explained."""
    confidence: float | None
    """Its level, if it has one."""
    standard_errors: dict[str, float] | None
    """For a simulated figure, the noise in each step, taking the simulations at its two ends as independent."""
    changed_parameters: tuple[str, ...]
    """The parameters and assumptions that differ between the runs."""
    model_updates: float
    """The part of `method` that comes from another rating scale, LGD table or scorecard."""
    positions: BridgePositions
    """How the portfolios' keys matched."""
    movers: tuple[BridgeMover, ...]
    """The positions that changed most, either way."""
    groups: tuple[BridgeGroup, ...] | None
    """By `group_by`."""
    unallocated: BridgeSpan | None
    """What belongs to no row, such as an insurer's life risk. With it, the rows and the groups add up to the whole."""
    stage_movements: tuple[StageMovement, ...] | None
    """Between two impairment runs under one standard."""
