"""What a stress test's `macro` may say, and what it answers."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tailcap.core.groups import Group
from tailcap.core.schema import Name, RunReference, Schema, SignedAmount
from tailcap.credit.transitions import TransitionMatrix
from tailcap.estimation import MAX_VARIABLES, MacroModel

MAX_YEARS = 30
SIMULATED = "simulated"


class MacroPath(Schema):
    name: Name
    """Names it in the result."""
    values: dict[Name, Annotated[tuple[SignedAmount, ...], Field(max_length=MAX_YEARS)]] = Field(
        default_factory=dict, max_length=MAX_VARIABLES
    )
    """By variable, the first years' values, transformed as in the fit. All that is left out is simulated."""


class MacroStress(Schema):
    model: MacroModel | Name | RunReference
    """Inline, saved, or an `estimation/macro` run's."""
    years: int = Field(3, ge=1, le=MAX_YEARS)
    """How many to project."""
    paths: tuple[MacroPath, ...] = Field((MacroPath(name=SIMULATED),), min_length=1, max_length=20)
    """Each is projected apart. By default there is one, on which everything is simulated."""
    simulations: int = Field(10_000, ge=100, le=1_000_000)
    """For each path."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Every path takes the same random numbers."""
    sector_noise: bool = True
    """Whether default rates vary around their equations. Without it they are medians, and losses are understated."""
    confidence: float = Field(0.99, ge=0.5, le=0.9999)
    """The level of each figure's `quantile`."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """The matrix of an average year. By default the preset `sp`."""
    sector_column: Name = "sector"
    """The portfolio's column that tells which of the model's sectors a row follows."""
    sectors: dict[Name, Name] = Field(default_factory=dict, max_length=10_000)
    """`{value in that column: the model's sector}`, where the two differ. The key `*` stands for any other value."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({path.name for path in self.paths}) < len(self.paths):
            raise ValueError("Two paths have the same name")
        return self


class SimulatedFigure(Schema):
    mean: float
    """Over the simulations."""
    standard_error: float
    """Of the mean."""
    quantile: float
    """At `confidence`."""
    quantile_interval: tuple[float, float]
    """A 95% interval for it, from the order of the simulations."""


class MacroYear(Schema):
    year: int
    """Counted on from the model's `last_year`."""
    variables: dict[str, float]
    """Each variable's mean."""
    default_rates: dict[str, float]
    """Each sector's mean default rate. The table `matrices` has the mean of its shifted transition matrix."""
    loss: SimulatedFigure
    """From the year's defaults, undiscounted."""
    cumulative_loss: SimulatedFigure
    """From all defaults so far."""
    rwa: SimulatedFigure | None
    """Credit RWA at the year's end, before any output floor, if the model is one of Basel's."""


class MacroGroup(Group):
    cumulative_loss: float
    """The mean over the simulations, for all the years."""


class MacroProjection(Schema):
    name: str
    """The path's."""
    years: tuple[MacroYear, ...]
    """In order."""
    groups: tuple[MacroGroup, ...] | None
    """By `group_by`."""
