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
    """For the systematic risk that the one factor leaves."""
    granularity_adjustment: Money
    """For the obligors' own risk."""


class CreditMetricsMeasure(Measure):
    """Standard errors are those of sampling, so only a simulation has them."""

    var_standard_error: Money | None = None
    """Also that of `economic_capital`."""
    es_standard_error: Money | None = None
    """Of `es`."""
    var_interval: tuple[Money, Money] | None = None
    """A 95% confidence interval of VaR. It holds for a lumpy distribution too, where it need not be symmetric."""
    effective_tail_size: Number | None = None
    """The number of equally weighted scenarios that those at or beyond VaR are worth."""
    var_parts: AsymptoticParts | None = None
    """Of the asymptotic method."""
    es_parts: AsymptoticParts | None = None
    """Of the asymptotic method."""


class ConvergencePoint(Schema):
    """The highest confidence's figures from the first scenarios alone."""

    scenarios: Count
    """How many."""
    var: Money
    """Their VaR."""
    var_standard_error: Money
    """Of `var`."""
    es: Money
    """Their ES."""
    es_standard_error: Money
    """Of `es`."""


class ParetoMeasure(Schema):
    """The fitted tail at one level."""

    confidence: Proportion
    """The level."""
    var: Money
    """The quantile of the fitted tail."""
    var_standard_error: Money
    """Of `var`. It leaves out how well the distribution fits."""
    es: Money
    """The mean of the fitted tail beyond `var`."""
    es_standard_error: Money
    """Of `es`. It leaves out how well the distribution fits."""


class ParetoTail(Schema):
    """A generalised Pareto distribution of the losses above a threshold."""

    threshold: Money
    """The VaR at the level `pareto_tail`."""
    probability: Proportion
    """Of a loss above the threshold."""
    shape: Number
    """ξ. Above 0 the tail is heavier than an exponential's; below 0 it ends."""
    shape_standard_error: Number
    """Of `shape`."""
    scale: Money
    """β, in money."""
    scale_standard_error: Money
    """Of `scale`."""
    measures: tuple[ParetoMeasure, ...]
    """At each of the run's levels above `pareto_tail`."""


class CorrelationRepair(Schema):
    """How far the matrix that was used is from the one that was given."""

    smallest_eigenvalue: Number
    """Of the given matrix."""
    largest_change: Number
    """Of one entry."""
    distance: Number
    """The root of the sum of the squared changes."""


class ObligorPair(Schema):
    """The dependence between two obligors."""

    obligors: tuple[str, str]
    """Their ids."""
    asset_correlation: Proportion
    """Of their asset returns."""
    joint_default_probability: Proportion
    """That both default by the horizon."""
    default_correlation: Proportion | None
    """Of their default indicators. There is none if one cannot default."""


class CreditMetricsGroup(LossGroup):
    var_contribution_standard_error: Money | None = None
    """Of a simulation."""
    es_contribution_standard_error: Money | None = None
    """Of a simulation."""
    sd_contribution_standard_error: Money | None = None
    """Of a simulation."""
    expected_value: Money | None = None
    """At the horizon, in migration mode."""


class CreditMetricsResult(LossResult):
    mode: Literal["default", "migration"]
    """As asked for."""
    method: Literal["simulation", "exact", "asymptotic"]
    """As asked for."""
    horizon: Number
    """In years."""
    obligors: Count
    """The performing ones."""
    measures: tuple[CreditMetricsMeasure, ...]
    """In the order of `confidence`."""
    expected_value: Money | None = None
    """In migration mode, the performing rows' mean value at the horizon."""
    standard_deviation_standard_error: Money | None = None
    """Of a simulation. `expected_loss` and `expected_value` are exact."""
    scenarios: Count | None = None
    """How many were drawn."""
    effective_sample_size: Number | None = None
    """The number of equally weighted scenarios that they are worth for the body of the distribution."""
    sampler_version: Ordinal | None = None
    """A seed gives the same figures for as long as this is the same."""
    convergence: tuple[ConvergencePoint, ...] | None = None
    """Of a simulation. Each point has twice the scenarios of the one before."""
    pareto_tail: ParetoTail | None = None
    """If it was asked for."""
    correlation_repair: CorrelationRepair | None = None
    """If the matrix was repaired."""
    pairs: tuple[ObligorPair, ...] | None = None
    """Of the exact method: every two obligors."""
    groups: tuple[CreditMetricsGroup, ...] | None = None
    """If `group_by` was given."""


CreditMetricsRun = Run[CreditMetricsParameters, CreditMetricsResult]
