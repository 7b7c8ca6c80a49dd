"""What a CreditMetrics run answers."""

from typing import Literal

from tailcap.core.run import Run
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Number, Ordinal, Proportion
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.results import LossGroup, LossResult, Measure


class AsymptoticParts(Schema):
    """Three terms that add up to a figure of the asymptotic method."""

    one_factor: Money
    """Vasicek's limit, for infinitely many small loans and the one factor that fits the portfolio best."""
    multi_factor_adjustment: Money
    """The adjustment for the systematic risk that the one factor does not capture."""
    granularity_adjustment: Money
    """The adjustment for the obligors' idiosyncratic risk."""


class CreditMetricsMeasure(Measure):
    """VaR and ES at one confidence level. Standard errors measure sampling error, so only a simulation has them."""

    var_standard_error: Money | None = None
    """The standard error of `var` and of `economic_capital`."""
    es_standard_error: Money | None = None
    """The standard error of `es`."""
    var_interval: tuple[Money, Money] | None = None
    """A 95% confidence interval of VaR. It holds for a lumpy distribution too, where it need not be symmetric."""
    effective_tail_size: Number | None = None
    """The effective sample size of the scenarios at or beyond VaR."""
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
    method: Literal["simulation", "exact", "asymptotic"]
    """The requested method."""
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
