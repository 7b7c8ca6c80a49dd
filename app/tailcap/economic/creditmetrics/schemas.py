"""CreditMetrics request parameters and results."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tailcap.core.run import Run
from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.core.units import Count, Money, Number, Ordinal, Proportion
from tailcap.core.unused import WHEN_NEEDED
from tailcap.credit.correlation import Correlation
from tailcap.credit.curves import Curves
from tailcap.credit.transitions import MAX_RATINGS, TransitionMatrix
from tailcap.economic.schemas import LossGroup, LossParameters, LossResult, Measure

DEFAULT_SCENARIOS = 100_000
FEWEST_SCENARIOS = 100
MOST_SCENARIOS = 10**10
MethodName = Literal["simulation", "conditional", "exact", "asymptotic"]
Sampling = Literal["importance", "plain", "sobol"]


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
    method: Literal["simulation", "conditional", "exact", "asymptotic", "auto"] = "simulation"
    """`conditional` simulates only the factors and the largest obligors, and is far quicker for many obligors. `exact`
    lists every joint outcome of a few. `auto` chooses among these and `simulation`. `asymptotic` is Vasicek's limit
    with Pykhtin's adjustments, for a cross-check."""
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
    drawdown: Annotated[dict[Name, Fraction] | None, WHEN_NEEDED] = Field(None, max_length=MAX_RATINGS)
    """The share of `undrawn` that is drawn on a downgrade to each rating. A rating with no entry takes that of the
    nearest better one. The entry of default serves a row with no `ccf`."""
    lgd_correlation: float = Field(0, ge=0, le=0.999)
    """The share of a random LGD's standard deviation that moves with the obligor's factor, as in Frye's model."""
    scenarios: Annotated[int | None, WHEN_NEEDED] = Field(None, ge=FEWEST_SCENARIOS, le=MOST_SCENARIOS)
    """The number of scenarios, by default 100,000 in a simulation and up to 262,144 in the conditional method. With
    `target_precision` it is the maximum, by default 10,000,000."""
    target_precision: float | None = Field(None, ge=1e-5, le=0.5)
    """Draw scenarios until the standard error of the highest VaR is at most this share of it."""
    sampling: Annotated[Sampling, WHEN_NEEDED] = "importance"
    """How a simulation draws. `importance` draws most scenarios from the tail and weights them back. `sobol` does so
    from scrambled Sobol points, as the conditional method always does."""
    seed: Annotated[int, WHEN_NEEDED] = Field(1, ge=0, lt=2**63)
    """The random seed. The same seed gives the same figures, on any number of threads or machines."""
    pareto_tail: float | None = Field(None, ge=0.5, le=0.99999)
    """Fit a generalised Pareto distribution to the simulated losses above the VaR at this level."""

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        is_analytic = self.method in ("exact", "asymptotic")
        unused = {
            "migration mode": (self.mode != "migration", ("transition_matrix", "curves")),
            "default mode": (self.mode != "default", ("scorecard",)),
            "the simulation method and the conditional method": (is_analytic, ("target_precision", "pareto_tail")),
        }
        for option, (elsewhere, names) in unused.items():
            for name in names:
                if elsewhere and getattr(self, name) is not None:
                    raise ValueError(f"{name} is only for {option}")
        if self.lgd_correlation and is_analytic:
            raise ValueError("lgd_correlation is only for the simulation method and the conditional method")
        if self.copula.family == "t" and self.method == "asymptotic":
            raise ValueError("The asymptotic method needs the normal copula")
        if self.pareto_tail is not None and self.pareto_tail >= max(self.levels):
            raise ValueError("pareto_tail must be below the highest confidence")
        return self


class AsymptoticParts(Schema):
    """Three terms that add up to a figure of the asymptotic method."""

    one_factor: Money
    """Vasicek's limit, for infinitely many small loans and the one factor that fits the portfolio best."""
    multi_factor_adjustment: Money
    """The adjustment for the systematic risk that the one factor does not capture."""
    granularity_adjustment: Money
    """The adjustment for the obligors' idiosyncratic risk."""


class CreditMetricsMeasure(Measure):
    """VaR and ES at one confidence level. Only the simulation and the conditional method have standard errors."""

    var_standard_error: Money | None = None
    """The standard error of `var` and of `economic_capital`."""
    es_standard_error: Money | None = None
    """The standard error of `es`."""
    var_interval: tuple[Money, Money] | None = None
    """A 95% confidence interval of VaR. It holds for a lumpy distribution too, where it need not be symmetric."""
    effective_tail_size: Number | None = None
    """The effective sample size of the scenarios at or beyond VaR."""
    var_approximation_error: Money | None = None
    """The conditional method's estimate of its bias in `var`, which `var_standard_error` and `var_interval` include."""
    es_approximation_error: Money | None = None
    """The conditional method's estimate of its bias in `es`, which `es_standard_error` includes."""
    var_parts: AsymptoticParts | None = None
    """The terms of `var`, under the asymptotic method."""
    es_parts: AsymptoticParts | None = None
    """The terms of `es`, under the asymptotic method."""


class ConvergencePoint(Schema):
    """VaR and ES at the highest confidence level, from the first scenarios alone."""

    scenarios: Count
    """The number of scenarios used."""
    var: Money
    """The VaR of these scenarios."""
    var_standard_error: Money
    """The standard error of `var`."""
    es: Money
    """The ES of these scenarios."""
    es_standard_error: Money
    """The standard error of `es`."""


class ParetoMeasure(Schema):
    """VaR and ES of the fitted tail at one confidence level."""

    confidence: Proportion
    """The confidence level."""
    var: Money
    """The quantile of the fitted tail."""
    var_standard_error: Money
    """The standard error of `var`. It does not reflect how well the distribution fits."""
    es: Money
    """The mean of the fitted tail beyond `var`."""
    es_standard_error: Money
    """The standard error of `es`. It does not reflect how well the distribution fits."""


class ParetoTail(Schema):
    """A generalised Pareto distribution of the losses above a threshold."""

    threshold: Money
    """The VaR at the level `pareto_tail`."""
    probability: Proportion
    """The probability of a loss above the threshold."""
    shape: Number
    """The shape ξ. Above 0 the tail is heavier than an exponential's, and below 0 it is bounded."""
    shape_standard_error: Number
    """The standard error of `shape`."""
    scale: Money
    """The scale β, in the portfolio's currency."""
    scale_standard_error: Money
    """The standard error of `scale`."""
    measures: tuple[ParetoMeasure, ...]
    """The fitted VaR and ES at each of the run's confidence levels above `pareto_tail`."""


class CorrelationRepair(Schema):
    """How far the matrix that was used is from the one that was given."""

    smallest_eigenvalue: Number
    """The smallest eigenvalue of the given matrix."""
    largest_change: Number
    """The largest absolute change in one entry."""
    distance: Number
    """The Frobenius distance: the root of the sum of the squared changes."""


class ObligorPair(Schema):
    """The dependence between two obligors."""

    obligors: tuple[str, str]
    """The ids of the two obligors."""
    asset_correlation: Proportion
    """The correlation of their asset returns."""
    joint_default_probability: Proportion
    """The probability that both default by the horizon."""
    default_correlation: Proportion | None
    """The correlation of their default indicators. Null if either cannot default."""


class CreditMetricsGroup(LossGroup):
    """The CreditMetrics figures of the rows that share a key."""

    var_contribution_standard_error: Money | None = None
    """The standard error of `var_contribution`, in a simulation."""
    es_contribution_standard_error: Money | None = None
    """The standard error of `es_contribution`, in a simulation."""
    sd_contribution_standard_error: Money | None = None
    """The standard error of `sd_contribution`, in a simulation."""
    expected_value: Money | None = None
    """The group's mean value at the horizon, in migration mode."""


class CreditMetricsResult(LossResult):
    """The loss distribution's figures from a CreditMetrics run."""

    mode: Literal["default", "migration"]
    """The requested mode."""
    method: MethodName
    """The method that was used."""
    method_reason: str | None = None
    """Why `auto` chose this method."""
    horizon: Number
    """The horizon in years."""
    obligors: Count
    """The number of performing obligors."""
    measures: tuple[CreditMetricsMeasure, ...]
    """VaR and ES at each level, in the order of `confidence`."""
    expected_value: Money | None = None
    """In migration mode, the performing rows' mean value at the horizon."""
    standard_deviation_standard_error: Money | None = None
    """The standard error of a simulated `standard_deviation`. `expected_loss` and `expected_value` are exact."""
    drawn_obligors: Count | None = None
    """The number of obligors that the conditional method draws one by one. They are the largest."""
    scenarios: Count | None = None
    """The number of scenarios drawn."""
    effective_sample_size: Number | None = None
    """The effective sample size of all scenarios, which applies to the body of the distribution."""
    sampler_version: Ordinal | None = None
    """The version of the sampler. A seed gives the same figures for as long as this is the same."""
    convergence: tuple[ConvergencePoint, ...] | None = None
    """How a simulation's figures converged. Each point has twice the scenarios of the one before."""
    pareto_tail: ParetoTail | None = None
    """The fitted tail, if the request has `pareto_tail`."""
    correlation_repair: CorrelationRepair | None = None
    """The changes to the correlation matrix, if it was repaired."""
    pairs: tuple[ObligorPair, ...] | None = None
    """The dependence of every pair of obligors, under the exact method."""
    groups: tuple[CreditMetricsGroup, ...] | None = None
    """The figures of each group, if the request has `group_by`."""


CreditMetricsRun = Run[CreditMetricsParameters, CreditMetricsResult]
