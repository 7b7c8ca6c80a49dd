"""CreditMetrics request parameters and results."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.credit.correlation import Correlation
from tailcap.credit.curves import Curves
from tailcap.credit.transitions import MAX_RATINGS, TransitionMatrix
from tailcap.economic.parameters import LossParameters

DEFAULT_SCENARIOS = 100_000
FEWEST_SCENARIOS = 100
MOST_SCENARIOS = 10**10


class Copula(Schema):
    """The copula that joins the obligors' asset returns."""

    family: Literal["normal", "t"] = "normal"
    """Under `t`, one chi-square draw scales every asset return, so that bad outcomes come together more often."""
    degrees_of_freedom: float | None = Field(None, ge=1, le=1000)
    """The degrees of freedom of the `t` family."""

    @model_validator(mode="after")
    def _check_degrees_of_freedom(self) -> Self:
        if (self.family == "t") != (self.degrees_of_freedom is not None):
            raise ValueError("The t family needs degrees_of_freedom, and the normal family has none")
        return self


class CreditMetricsParameters(LossParameters):
    """A portfolio's loss from defaults, or from defaults and rating changes, in a factor model of asset returns.

    A portfolio alone is enough. Each simulated figure comes with its standard error.
    """

    mode: Literal["default", "migration"] = "default"
    """`default` counts only defaults. `migration` also revalues each exposure at its rating at the horizon."""
    method: Literal["simulation", "exact", "asymptotic"] = "simulation"
    """`exact` lists every joint outcome of a few obligors. `asymptotic` is Vasicek's limit with Pykhtin's
    adjustments, for a cross-check."""
    horizon: float = Field(1, ge=1 / 366, le=30)
    """The horizon in years. A one-year PD is extended to it at a constant hazard, and a matrix by its powers."""
    correlation: RunReference | Correlation | Name | None = Field(None, union_mode="left_to_right")
    """The factor model. By default the preset `irb`: one factor, with the IRB correlation of each row's class."""
    repair_correlation: bool = False
    """Whether a matrix that is not positive semi-definite is replaced by the nearest that is, instead of rejected."""
    copula: Copula = Copula()
    """The copula of the asset returns. By default the normal copula."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """The rating transition matrix of migration mode. By default the preset `sp`."""
    curves: Curves | Name | RunReference | None = None
    """The discount curves by rating of migration mode. By default the preset `vojtova-2012`."""
    drawdown: dict[Name, Fraction] | None = Field(None, max_length=MAX_RATINGS)
    """The share of `undrawn` that is drawn on a downgrade to each rating. A rating with no entry takes that of the
    nearest better one. The entry of default serves a row with no `ccf`."""
    lgd_correlation: float = Field(0, ge=0, le=0.999)
    """The share of a random LGD's standard deviation that moves with the obligor's factor, as in Frye's model."""
    scenarios: int | None = Field(None, ge=FEWEST_SCENARIOS, le=MOST_SCENARIOS)
    """The number of scenarios, by default 100,000. With `target_precision` it is the maximum, by default 10,000,000."""
    target_precision: float | None = Field(None, ge=1e-5, le=0.5)
    """Draw scenarios until the standard error of the highest VaR is at most this share of it."""
    sampling: Literal["importance", "plain"] = "importance"
    """`importance` draws most scenarios from the tail and weights them back."""
    seed: int = Field(1, ge=0, lt=2**63)
    """The random seed. The same seed gives the same figures, on any number of threads or machines."""
    pareto_tail: float | None = Field(None, ge=0.5, le=0.99999)
    """Fit a generalised Pareto distribution to the simulated losses above the VaR at this level."""

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        unused = {
            "migration mode": (self.mode != "migration", ("transition_matrix", "curves")),
            "default mode": (self.mode != "default", ("scorecard",)),
            "the simulation method": (self.method != "simulation", ("target_precision", "pareto_tail")),
        }
        for position, (elsewhere, names) in unused.items():
            for name in names:
                if elsewhere and getattr(self, name) is not None:
                    raise ValueError(f"{name} is only for {position}")
        if self.lgd_correlation and self.method != "simulation":
            raise ValueError("lgd_correlation is only for the simulation method")
        if self.copula.family == "t" and self.method == "asymptotic":
            raise ValueError("The asymptotic method needs the normal copula")
        if self.pareto_tail is not None and self.pareto_tail >= max(self.levels):
            raise ValueError("pareto_tail must be below the highest confidence")
        return self
