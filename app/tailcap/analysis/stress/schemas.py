"""The stress test's request parameters and result."""

import math
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from tailcap.analysis.inner import AnalysisParameters
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import MAX_AMOUNT, Fraction, Name, RunReference, Schema, SignedAmount
from tailcap.core.units import Count, Money, Number, Ordinal, Proportion
from tailcap.credit.correlation import Correlation
from tailcap.credit.transitions import TransitionMatrix
from tailcap.estimation import MAX_VARIABLES, MacroModel
from tailcap.impairment import FactorLevel, Multiplier
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.registry import find_portfolio_models
from tailcap.tables.filters import RowFilter

MAX_YEARS = 30
SIMULATED = "simulated"


class MacroPath(Schema):
    """One course of the macroeconomic variables."""

    name: Name
    """The path's name in the result."""
    values: dict[Name, Annotated[tuple[SignedAmount, ...], Field(max_length=MAX_YEARS)]] = Field(
        default_factory=dict, max_length=MAX_VARIABLES
    )
    """By variable, the first years' values, transformed as in the fit. All that is left out is simulated."""


class MacroStress(Schema):
    """A projection of losses and RWA along macroeconomic paths."""

    model: MacroModel | Name | RunReference
    """The macro model: inline, saved, or from an `estimation/macro` run."""
    years: int = Field(3, ge=1, le=MAX_YEARS)
    """The number of years to project."""
    paths: tuple[MacroPath, ...] = Field((MacroPath(name=SIMULATED),), min_length=1, max_length=20)
    """The paths, each projected on its own. By default there is one, on which every variable is simulated."""
    simulations: Count = Field(10_000, ge=100, le=1_000_000)
    """The number of simulations for each path."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The random seed. Every path takes the same random numbers."""
    sector_noise: bool = True
    """Whether default rates vary around their equations. Without it they are medians, and losses are understated."""
    confidence: Proportion = Field(0.99, ge=0.5, le=0.9999)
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
    """The distribution of a figure over the simulations."""

    mean: Money
    """The mean over the simulations."""
    standard_error: Money
    """The standard error of the mean."""
    quantile: Money
    """The quantile at `confidence`."""
    quantile_interval: tuple[Money, Money]
    """A 95% interval for the quantile, from the order statistics."""


class MacroYear(Schema):
    """One year of a projection."""

    year: Ordinal
    """The year, counted on from the model's `last_year`."""
    variables: dict[str, Number]
    """Each variable's mean."""
    default_rates: dict[str, Proportion]
    """Each sector's mean default rate. The table `matrices` has the mean of its shifted transition matrix."""
    loss: SimulatedFigure
    """The undiscounted loss from the year's defaults."""
    cumulative_loss: SimulatedFigure
    """The loss from all defaults so far."""
    rwa: SimulatedFigure | None
    """Credit RWA at the year's end, before any output floor, if the model is one of Basel's."""


class MacroGroup(Group):
    """One group's loss along a path."""

    cumulative_loss: Money
    """The loss over all the years, as a mean over the simulations."""


class MacroProjection(Schema):
    """The projection along one path."""

    name: str
    """The path's name."""
    years: tuple[MacroYear, ...]
    """The projected years, in order."""
    groups: tuple[MacroGroup, ...] | None
    """The loss for each value of `group_by`."""


_WORST_FACTOR = 10
_MAX_SHOCKS = 500
if TYPE_CHECKING:
    ModelName = str
    ModelParameters = PortfolioParameters
else:
    ModelName = Literal[tuple(find_portfolio_models())]
    ModelParameters = reduce(or_, (model.parameters for model in find_portfolio_models().values()))


class Shock(Schema):
    """Changes to the rows that pass `where`, made in the order of these fields."""

    where: tuple[RowFilter, ...] = Field((), max_length=20)
    """Tests on the portfolio's columns as they were given. A row must pass all. With none, every row does."""
    downgrade: Count = Field(0, ge=-30, le=30)
    """Notches, of which three make a letter grade; on a lender's own scale, grades. It stops short of default."""
    factor: FactorLevel | dict[Name, FactorLevel] | None = None
    """The systematic factor in standard deviations, for all or by sector. Below 0 is a downturn."""
    pd_multiplier: Multiplier = 1
    """Scales the PD."""
    pd_add: Proportion = Field(0, ge=-1, le=1)
    """An addition to the PD."""
    lgd_multiplier: Multiplier = 1
    """Scales LGD, and `elbe`."""
    lgd_add: Proportion = Field(0, ge=-1, le=1)
    """An addition to LGD, and to `elbe`."""
    collateral_fall: Fraction = 0
    """The share of their value that collateral and property lose."""
    drawdown: Fraction = 0
    """The share of `undrawn` that is drawn."""
    ead_multiplier: Multiplier = 1
    """Scales every amount of the exposure."""
    default_largest: Count = Field(0, ge=0, le=10**8)
    """How many obligor groups (by `group_id`) default: those that would cost most."""

    def scaled(self, severity: float) -> "Shock":
        """Return the shock with each change `severity` times as large, within its range. Counts are rounded down."""

        def within(value: float, low: float, high: float) -> float:
            return min(max(value, low), high)

        def level(value: float) -> float:
            return within(value * severity, -_WORST_FACTOR, _WORST_FACTOR)

        fields: dict[str, Any] = {"where": self.where}
        if isinstance(self.factor, dict):
            fields["factor"] = {sector: level(value) for sector, value in self.factor.items()}
        elif self.factor is not None:
            fields["factor"] = level(self.factor)
        for name in ("pd_multiplier", "lgd_multiplier", "ead_multiplier"):
            fields[name] = within(1 + severity * (getattr(self, name) - 1), 0, 1000)
        for name in ("pd_add", "lgd_add", "collateral_fall", "drawdown"):
            fields[name] = within(severity * getattr(self, name), -1, 1)
        for name, most in (("downgrade", 30), ("default_largest", 10**8)):
            fields[name] = math.trunc(within(severity * getattr(self, name) * (1 + 1e-12), -most, most))
        return Shock(**fields)


class ShockSet(Shock):
    """One or more shocks, applied in order."""

    shocks: tuple[Shock, ...] = Field((), max_length=100)
    """More shocks, each with its own `where`. They follow the one that this object's own fields make."""

    @property
    def sequence(self) -> tuple[Shock, ...]:
        """All the shocks, in order."""
        return Shock(**{name: getattr(self, name) for name in Shock.model_fields}), *self.shocks


class StressScenario(ShockSet):
    """A named set of shocks."""

    name: Name
    """The scenario's name in the result, and its column in the rows."""


class ReverseStress(ShockSet):
    """A reverse stress test. It finds how many times as large the shocks must be to exhaust `capital`."""

    capital: Money = Field(gt=0, le=MAX_AMOUNT)
    """The capital that is available."""
    used_by: Literal["capital_needed", "loss", "requirement"] = "capital_needed"
    """The scenario's figure that must reach `capital`."""
    max_severity: float = Field(100, ge=0.001, le=10**6)
    """The largest multiple of the shocks that is tried."""

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if all(shock == Shock(where=shock.where) for shock in self.sequence):
            raise ValueError("A reverse test needs a shock to scale, such as pd_multiplier: 2")
        return self


class StressParameters(AnalysisParameters):
    """Runs a model on the portfolio as it is, and under each of `scenarios`, `reverse` and `macro`."""

    model: ModelName
    """The calculation to stress."""
    parameters: ModelParameters = Field(default_factory=dict, validate_default=True)
    """That calculation's own parameters, such as its `regime`."""
    figure: Name | None = None
    """The figure that `value` shows. By default the model's headline: `rwa`, `scr`, `es` or `provision`."""
    scenarios: tuple[StressScenario, ...] = Field((), max_length=100)
    """The scenarios. Each starts from the unshocked portfolio."""
    reverse: ReverseStress | None = None
    """Finds the least shock that exhausts a given capital."""
    macro: MacroStress | None = None
    """CreditPortfolioView: losses and RWA year by year, on simulated or given paths of the economy."""
    correlation: RunReference | Correlation | Name | None = Field(None, union_mode="left_to_right")
    """The correlations for `factor` shocks. By default those of a CreditMetrics `parameters`, else the preset `irb`."""
    ratings_follow_pd: bool = True
    """Whether a shock to the PD moves the rating too, so that it reaches the models that read only ratings."""

    @field_validator("parameters", mode="before")
    @classmethod
    def _of_the_model(cls, given: Any, info: ValidationInfo) -> Any:
        if "model" not in info.data:
            raise ValueError("These cannot be checked without a valid model")
        return find_portfolio_models()[info.data["model"]].parameters.model_validate(given)

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not (self.scenarios or self.reverse or self.macro):
            raise ValueError("Give scenarios, reverse or macro")
        if sum(len(scenario.sequence) for scenario in self.scenarios) > _MAX_SHOCKS:
            raise ValueError(f"The scenarios can have at most {_MAX_SHOCKS} shocks in all")
        names = ["id", "base", *(scenario.name for scenario in self.scenarios)]
        if len(set(names)) < len(names):
            raise ValueError("Each scenario needs a name of its own, other than id and base")
        return self


class StressGroup(Group):
    """One group's figure in a scenario. Rows keep the group that they have before any shock."""

    value: Money
    """The group's part of the figure."""
    change: Money
    """The change from the base case."""


class StressOutcome(Schema):
    """The model's figures in one scenario."""

    name: str
    """The scenario's name, or `base` or `reverse`."""
    value: Money
    """The chosen figure."""
    change: Money
    """The change from the base case."""
    standard_error: Money | None
    """The standard error of a simulated `value`."""
    figures: dict[str, Money]
    """All the model's main figures."""
    requirement: Money
    """The capital that the model requires: 8% of RWA, the SCR, or economic capital. It is 0 for provisions."""
    loss: Money
    """What the scenario takes from own funds: the rise in expected loss or provisions, with the defaults' cost."""
    capital_needed: Money
    """`requirement` plus `loss`."""
    default_loss: Money
    """The loss on the obligor groups that the scenario defaults."""
    defaulted_names: tuple[str, ...]
    """Up to 100 of those groups, with the largest loss first."""
    exposures_changed: Count
    """The rows in which the scenario changes some input."""
    groups: tuple[StressGroup, ...] | None
    """The figure for each value of `group_by`."""


class ReverseOutcome(Schema):
    """The result of a reverse stress test."""

    reached: bool
    """Whether any severity up to `max_severity` exhausts the capital."""
    severity: Number
    """The least multiple of the shocks that exhausts the capital; if none does, the worst that was tried."""
    shocks: tuple[Shock, ...]
    """The shocks at that severity, as a scenario's `shocks` would give them."""
    outcome: StressOutcome
    """The figures at that severity."""


class StressResult(Result):
    """The figures of the base case and of each scenario."""

    model: str
    """The model that was stressed."""
    figure: str
    """The figure that `value` shows."""
    confidence: Proportion | None
    """The confidence level at which a loss model is read: the highest of its request."""
    base: StressOutcome
    """The figures with no shock."""
    scenarios: tuple[StressOutcome, ...]
    """The figures of each scenario, in the request's order."""
    reverse: ReverseOutcome | None
    """The reverse test, if it was requested."""
    macro: tuple[MacroProjection, ...] | None
    """The projection along each path, if one was requested."""
