"""What a stress test's request may say."""

import math
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from tailcap.analysis.macro.schemas import MacroStress
from tailcap.core.schema import MAX_AMOUNT, Fraction, Name, RunReference, Schema
from tailcap.credit.correlation import Correlation
from tailcap.impairment import FactorLevel, Multiplier
from tailcap.ingest import RowFilter
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.registry import PORTFOLIO_MODELS

_WORST_FACTOR = 10
_MOST_SHOCKS = 500


if TYPE_CHECKING:
    ModelName = str
    ModelParameters = PortfolioParameters
else:
    ModelName = Literal[tuple(PORTFOLIO_MODELS)]
    ModelParameters = reduce(or_, (model.parameters for model in PORTFOLIO_MODELS.values()))


class Shock(Schema):
    """Changes to the rows that pass `where`, made in the order of these fields."""

    where: tuple[RowFilter, ...] = Field((), max_length=20)
    """Tests on the portfolio's columns as they were given. A row must pass all. With none, every row does."""
    downgrade: int = Field(0, ge=-30, le=30)
    """Notches, of which three make a letter grade; on a lender's own scale, grades. It stops short of default."""
    factor: FactorLevel | dict[Name, FactorLevel] | None = None
    """The systematic factor in standard deviations, for all or by sector. Below 0 is a downturn."""
    pd_multiplier: Multiplier = 1
    """Scales the PD."""
    pd_add: float = Field(0, ge=-1, le=1)
    """Is added to the PD."""
    lgd_multiplier: Multiplier = 1
    """Scales LGD, and `elbe`."""
    lgd_add: float = Field(0, ge=-1, le=1)
    """Is added to LGD, and to `elbe`."""
    collateral_fall: Fraction = 0
    """The share of their value that collateral and property lose."""
    drawdown: Fraction = 0
    """The share of `undrawn` that is drawn."""
    ead_multiplier: Multiplier = 1
    """Scales every amount of the exposure."""
    default_largest: int = Field(0, ge=0, le=10**8)
    """How many names default: those that would cost most. A name is a `group_id`."""

    def scaled(self, severity: float) -> "Shock":
        """Each change `severity` times as large, within its range. Notches and names are rounded down."""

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
    shocks: tuple[Shock, ...] = Field((), max_length=100)
    """More shocks, each with its own `where`. They follow the one that this object's own fields make."""

    @property
    def sequence(self) -> tuple[Shock, ...]:
        return Shock(**{name: getattr(self, name) for name in Shock.model_fields}), *self.shocks


class StressScenario(ShockSet):
    name: Name
    """Names it in the result, and its column in the rows."""


class ReverseStress(ShockSet):
    """The shocks give the direction. The search is for how many times as large they must be."""

    capital: float = Field(gt=0, le=MAX_AMOUNT)
    """What there is to use up."""
    used_by: Literal["capital_needed", "loss", "requirement"] = "capital_needed"
    """The scenario's figure that must reach it."""
    max_severity: float = Field(100, ge=0.001, le=10**6)
    """Where the search gives up."""

    @model_validator(mode="after")
    def _has_direction(self) -> Self:
        if all(shock == Shock(where=shock.where) for shock in self.sequence):
            raise ValueError("A reverse test needs a shock to scale, such as pd_multiplier: 2")
        return self


class StressParameters(PortfolioParameters):
    """Runs a model on the portfolio as it is, and under each of `scenarios`, `reverse` and `macro`."""

    model: ModelName
    """The calculation to stress."""
    parameters: ModelParameters = Field(default_factory=dict, validate_default=True)
    """That calculation's own parameters, such as its `regime`."""
    figure: Name | None = None
    """What `value` shows. By default the model's headline: `rwa`, `scr`, `es` or `provision`."""
    scenarios: tuple[StressScenario, ...] = Field((), max_length=100)
    """Each starts from the portfolio as it is."""
    reverse: ReverseStress | None = None
    """Finds the least shock that uses up a given capital."""
    macro: MacroStress | None = None
    """CreditPortfolioView: losses and RWA year by year, on simulated or given paths of the economy."""
    correlation: RunReference | Correlation | Name | None = Field(None, union_mode="left_to_right")
    """For `factor` shocks. By default that of a CreditMetrics `parameters`, else the preset `irb`."""
    ratings_follow_pd: bool = True
    """Whether a shock to the PD moves the rating too, so that it reaches the models that read only ratings."""

    @field_validator("parameters", mode="before")
    @classmethod
    def _of_the_model(cls, given: Any, info: ValidationInfo) -> Any:
        if "model" not in info.data:
            raise ValueError("These cannot be checked without a valid model")
        return PORTFOLIO_MODELS[info.data["model"]].parameters.model_validate(given)

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if not (self.scenarios or self.reverse or self.macro):
            raise ValueError("Give scenarios, reverse or macro")
        if sum(len(scenario.sequence) for scenario in self.scenarios) > _MOST_SHOCKS:
            raise ValueError(f"The scenarios can have at most {_MOST_SHOCKS} shocks in all")
        names = ["id", "base", *(scenario.name for scenario in self.scenarios)]
        if len(set(names)) < len(names):
            raise ValueError("Each scenario needs a name of its own, other than id and base")
        return self
