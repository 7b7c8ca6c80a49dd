"""The conditional method: a simulation of the factors and the largest obligors, in which the others are one pool.

Given the factors, the pool's loss follows from its cumulants and one more normal draw. So a scenario costs the same for
any number of obligors, and has few enough dimensions for Sobol points.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tailcap.core.context import Context
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine import simulation
from tailcap.economic.creditmetrics.engine.approximation import (
    INTERPOLATION_ERROR,
    estimate_deviation_bias,
    estimate_tail_bias,
)
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.contributions import estimate_contributions
from tailcap.economic.creditmetrics.engine.estimates import Z_95, LossSample
from tailcap.economic.creditmetrics.engine.importance import fit_importance_sampler, pilot_size
from tailcap.economic.creditmetrics.engine.method import MethodOutput, OutputLabels
from tailcap.economic.creditmetrics.engine.pool_contributions import estimate_conditional_contributions
from tailcap.economic.creditmetrics.engine.sampler import Sampler
from tailcap.economic.creditmetrics.engine.split import ObligorSizes, PortfolioSplit
from tailcap.economic.creditmetrics.schemas import CreditMetricsMeasure, CreditMetricsParameters

_ACCEPTED_ERROR = 1e-3
_WANTED_BIAS = 1e-4
"""No more obligors are drawn once the estimated bias is within this share of each figure."""
_FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT, _SECONDS_BY_DEFAULT = 2**14, 2**18, 2.0
_TRIALS = 4
BYTES_PER_SCENARIO = 280


@dataclass(frozen=True)
class ConditionalMethod:
    """The conditional method, prepared for one portfolio."""

    parameters: CreditMetricsParameters
    split: PortfolioSplit
    """The first split that is tried."""
    scenarios: int
    """The number of scenarios, or with a target precision the maximum."""

    @property
    def cost(self) -> float:
        """The estimated run time in seconds."""
        seconds, passes = self.split.scenario_seconds, 1 + 2 * (self.parameters.contributions is not None)
        scenarios = simulation.expected_scenarios(self.parameters, self.scenarios, 0.1)
        tables = 0 if self.split.plan is None else self.split.plan.table_seconds * (2 * passes - 1)
        return tables + seconds * (scenarios * passes + 2 * pilot_size(seconds))

    def build_sampler(self, job: Job) -> tuple[PortfolioSplit, Sampler]:
        """Split the portfolio and fit its sampler. While a short run finds too much bias, draw more obligors."""
        parameters, split, levels = self.parameters, self.split, simulation.target_levels(self.parameters)
        for trial in range(_TRIALS):
            start, step = trial / _TRIALS, 1 / _TRIALS / 3
            plain = split.build_plain_sampler(parameters.seed, job.part(start, start + step))
            fitted = fit_importance_sampler(
                plain, split.build_similar_portfolio(), levels, job.part(start + step, start + 2 * step)
            )
            sampler = replace(fitted, is_sobol=True)
            if split.plan is None or split.positions.size == split.sizes.ranking.size or trial == _TRIALS - 1:
                break
            mean = split.sizes.arrays.expected_loss
            if (excess := _measure_bias(sampler, parameters, mean, job.part(start + 2 * step, start + 3 * step))) <= 1:
                break
            split = split.draw_more(0.5 / excess)
        return split, sampler

    def compute(self, labels: OutputLabels, job: Job) -> MethodOutput:
        """Simulate the scenarios, and estimate the measures and contributions with errors that include the bias."""
        parameters, mean = self.parameters, self.split.sizes.arrays.expected_loss
        drawn = 0.95 if parameters.contributions is None else 0.6
        split, sampler = self.build_sampler(job.part(0, 0.3))
        sample = simulation.draw_sample(sampler, parameters, self.scenarios, mean, job.part(0.3, drawn))
        output = simulation.summarise_sample(parameters, split.drawn.arrays, sampler, sample, mean, labels, job)
        measures = tuple(_add_approximation_errors(each, split, sample) for each in output.measures)
        deviation = output.standard_deviation
        interpolation = 0 if sample.pool is None else INTERPOLATION_ERROR * deviation
        bias = math.hypot(estimate_deviation_bias(sample, mean), interpolation)
        extra = {
            **output.extra,
            "drawn_obligors": split.positions.size,
            "standard_deviation_standard_error": math.hypot(output.extra["standard_deviation_standard_error"], bias),
        }
        warn_if_rough([pair for each in measures for pair in _pair_with_errors(each)], deviation, parameters, job)
        output = replace(output, measures=measures, extra=extra)
        if (level := parameters.contributions) is None:
            return output
        job = job.part(drawn, 1)
        if split.plan is None:
            contributions = estimate_contributions(split.drawn.arrays, sampler, sample, level, labels.groups, job)
        else:
            contributions = estimate_conditional_contributions(split, sampler, sample, level, labels.groups, job)
        return replace(output, contributions=contributions)


def plan_conditional(
    arrays: PortfolioArrays, parameters: CreditMetricsParameters, context: Context
) -> ConditionalMethod:
    """Prepare the conditional method, and validate its number of scenarios."""
    return plan_split(PortfolioSplit.of(ObligorSizes(arrays), max(parameters.levels)), parameters, context)


def plan_split(split: PortfolioSplit, parameters: CreditMetricsParameters, context: Context) -> ConditionalMethod:
    """Prepare the conditional method from a first split. By default it takes a power of 2 of scenarios."""
    context.mark_used("scenarios", "seed", *(["sampling"] if parameters.sampling == "sobol" else []))
    seconds, memory = split.scenario_seconds, BYTES_PER_SCENARIO
    default = int(np.clip(2 ** int(math.log2(_SECONDS_BY_DEFAULT / seconds + 1)), _FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT))
    if parameters.contributions is not None:
        memory += 8 * len(split.sizes.arrays.factors.matrix)
    scenarios = simulation.choose_scenarios(parameters, default, split.obligors_per_scenario, seconds, context, memory)
    return ConditionalMethod(parameters, split, scenarios)


def _measure_bias(sampler: Sampler, parameters: CreditMetricsParameters, expected_loss: float, job: Job) -> float:
    """Return the largest ratio of a VaR's or ES's bias in a short run to what is wanted of it.

    Drawing more obligors adds sampling error, so the bias need not be far below that of a long run.
    """
    sample = LossSample.sort(sampler.simulate(np.arange(pilot_size(sampler.seconds)), job), is_sobol=True)
    deviation, ratios, shrinkage = sample.deviation(expected_loss)[0], [], math.sqrt(len(sample) / _MOST_BY_DEFAULT)
    for level in simulation.target_levels(parameters):
        estimate = sample.estimate(level)
        figures = (estimate.var, estimate.var_error), (estimate.tail.es, estimate.es_error)
        for terms, (value, error) in zip(estimate_tail_bias(sample, level), figures, strict=True):
            scale = max(abs(value), deviation, 1e-300)
            wanted = min(max(_WANTED_BIAS, error * shrinkage / scale / 3), accepted_error(parameters) / 2)
            ratios.append(math.hypot(*terms) / scale / wanted)
    return max(ratios)


def accepted_error(parameters: CreditMetricsParameters) -> float:
    """Return the share of a figure beyond which its approximation error gives a warning."""
    return min(_ACCEPTED_ERROR, (parameters.target_precision or 1) / 2)


def _add_approximation_errors(
    measure: CreditMetricsMeasure, split: PortfolioSplit, sample: LossSample
) -> CreditMetricsMeasure:
    assert measure.var_interval is not None
    var, es, (low, high), var_error, es_error = measure.var, measure.es, measure.var_interval, 0.0, 0.0
    if sample.pool is not None:
        bias = estimate_tail_bias(sample, measure.confidence)
        var_error, es_error = bias.errors((var, es), split.step_error, es - var)
    least = 0 if split.drawn.arrays.states == 2 else -math.inf
    below, above = (math.hypot(side, Z_95 * var_error) for side in (var - low, high - var))
    errors = {
        "var_standard_error": (below + above) / (2 * Z_95),
        "es_standard_error": math.hypot(measure.es_standard_error or 0, es_error),
        "var_interval": (max(var - below, least), var + above) if var_error else (low, high),
        "var_approximation_error": var_error,
        "es_approximation_error": es_error,
    }
    return measure.model_copy(update=errors)


def _pair_with_errors(measure: CreditMetricsMeasure) -> list[tuple[float, float]]:
    return [(measure.var, measure.var_approximation_error or 0), (measure.es, measure.es_approximation_error or 0)]


def warn_if_rough(
    figures: list[tuple[float, float]], deviation: float, parameters: CreditMetricsParameters, job: Job
) -> None:
    """Warn if the approximation error of a figure is too large a share of it, or of the standard deviation."""
    share = max(error / max(abs(value), deviation, 1e-300) for value, error in figures)
    if share > accepted_error(parameters):
        message = (
            f"The conditional method's approximation has a relative error of {share:.2g}, which the standard errors "
            "include. Few defaults and equal loans are the usual causes. The simulation method has no such error."
        )
        job.diagnostics.warn("conditional_rough", message, severity="high")
