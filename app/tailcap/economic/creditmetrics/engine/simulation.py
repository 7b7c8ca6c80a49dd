"""The Monte Carlo method, and the scenarios that its runs store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.job import Job
from tailcap.economic.creditmetrics import schemas
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.contributions import estimate_contributions
from tailcap.economic.creditmetrics.engine.estimates import LossSample, Scenarios, fit_pareto_tail
from tailcap.economic.creditmetrics.engine.importance import fit_importance_sampler, pilot_size
from tailcap.economic.creditmetrics.engine.method import MethodOutput, OutputLabels, distribution_table
from tailcap.economic.creditmetrics.engine.rare_losses import warn_of_unseen_defaults
from tailcap.economic.creditmetrics.engine.sampler import (
    SAMPLER_VERSION,
    GroupedPortfolio,
    Sampler,
    group_obligors,
)
from tailcap.economic.creditmetrics.schemas import CreditMetricsMeasure, CreditMetricsParameters
from tailcap.economic.measures import LossTail
from tailcap.numerics.arrays import Floats, Ints

_BYTES_PER_SCENARIO = 80
_MAX_FOR_PRECISION = 10_000_000
_FIRST_ROUND = 10_000
_SAMPLING_SHARE = 0.866
"""With a pool, the sampling error may be this share of a target precision, which leaves half of it for the bias."""
_FEW_IN_TAIL = 30
_MIN_PATH_SIZE = 1000

SCENARIO_TABLE = "scenarios"
"""The table of scenarios that a run stores, so that a new loan's capital needs no second simulation.

Its rows ascend in `loss`, and have `probability`, the factors and the largest obligors' losses.
"""
SCALE_COLUMN, FACTOR_PREFIX, OBLIGOR_PREFIX = "threshold_scale", "factor:", "obligor:"
_MIN_STORED, _MAX_STORED, _MAX_STORED_CELLS = 4096, 32_768, 2**21
_THINNING_POWER = 1.75
"""Below VaR, the share that is stored falls with this power of the tail probability."""


@dataclass(frozen=True)
class SimulationMethod:
    """The Monte Carlo method, prepared for one portfolio."""

    parameters: CreditMetricsParameters
    grouped: GroupedPortfolio
    scenarios: int
    """The number of scenarios, or with a target precision the maximum."""

    @property
    def cost(self) -> float:
        """The estimated run time in seconds."""
        seconds, passes = self.grouped.scenario_seconds, 1 + 2 * (self.parameters.contributions is not None)
        scenarios = expected_scenarios(
            self.parameters, self.scenarios, 7 if self.parameters.sampling == "plain" else 0.4
        )
        return seconds * (scenarios * passes + pilot_size(seconds))

    def build_sampler(self, job: Job) -> Sampler:
        """Build the sampler, and fit its importance sampling unless the request asks for plain sampling."""
        plain = Sampler.plain(self.grouped, self.parameters.seed)
        if self.parameters.sampling == "plain":
            return plain
        fitted = fit_importance_sampler(plain, self.grouped, target_levels(self.parameters), job)
        return replace(fitted, is_sobol=self.parameters.sampling == "sobol")

    def compute(self, labels: OutputLabels, job: Job) -> MethodOutput:
        """Simulate the scenarios, and estimate the measures and contributions."""
        parameters, arrays = self.parameters, self.grouped.arrays
        drawn = 0.95 if parameters.contributions is None else 0.5
        sampler = self.build_sampler(job.part(0, 0.05))
        sample = draw_sample(sampler, parameters, self.scenarios, arrays.expected_loss, job.part(0.05, drawn))
        output = summarise_sample(parameters, arrays, sampler, sample, arrays.expected_loss, labels, job)
        if (level := parameters.contributions) is None:
            return output
        contributions = estimate_contributions(arrays, sampler, sample, level, labels.groups, job.part(drawn, 1))
        return replace(output, contributions=contributions)


def target_levels(parameters: CreditMetricsParameters) -> list[float]:
    """Return the confidence levels at which importance sampling aims."""
    return [*parameters.levels, *filter(None, [parameters.pareto_tail])]


def summarise_sample(
    parameters: CreditMetricsParameters,
    arrays: PortfolioArrays,
    sampler: Sampler,
    sample: LossSample,
    expected_loss: float,
    labels: OutputLabels,
    job: Job,
) -> MethodOutput:
    """Estimate the measures and build the tables. `arrays` are the obligors that the sampler draws, in its order."""
    deviation, deviation_error = sample.deviation(expected_loss)
    measures = tuple(_estimate_measure(sample, level, expected_loss) for level in parameters.levels)
    if min(each.effective_tail_size or 0 for each in measures) < _FEW_IN_TAIL:
        message = f"Fewer than {_FEW_IN_TAIL} effective scenarios are in the tail, so its errors are unreliable."
        job.diagnostics.warn("few_tail_scenarios", f"{message} Ask for more scenarios.", severity="high")
    warn_of_unseen_defaults(arrays, sample, max(parameters.levels), expected_loss, job.diagnostics)
    extra = {
        "standard_deviation_standard_error": deviation_error,
        "scenarios": len(sample),
        "effective_sample_size": sample.weights.effective_size(),
        "sampler_version": SAMPLER_VERSION,
        "convergence": _convergence(sample, max(parameters.levels)),
    }
    if parameters.pareto_tail is not None:
        extra["pareto_tail"] = fit_pareto_tail(sample.tail(parameters.pareto_tail), sample, parameters.levels, job)
    tables = {
        "distribution": distribution_table(sample.loss, sample.probability),
        SCENARIO_TABLE: build_scenario_table(arrays, sampler, sample, parameters.levels, labels),
    }
    return MethodOutput(deviation, measures, None, tables, extra)


def plan_simulation(arrays: PortfolioArrays, parameters: CreditMetricsParameters, context: Context) -> SimulationMethod:
    """Prepare the simulation, and validate its number of scenarios."""
    context.mark_used("scenarios", "sampling", "seed")
    grouped, obligors = group_obligors(arrays), len(arrays.obligors)
    scenarios = choose_scenarios(parameters, schemas.DEFAULT_SCENARIOS, obligors, grouped.scenario_seconds, context)
    if parameters.sampling == "plain" and scenarios * (1 - max(parameters.levels)) < 1 - 1e-9:
        message = "With plain sampling, fewer than one of these scenarios would lie beyond the highest confidence."
        remedy = "Ask for more scenarios, or use importance sampling."
        context.diagnostics.error("too_few_scenarios", message, parameter="scenarios", remedy=remedy)
    return SimulationMethod(parameters, grouped, scenarios)


def choose_scenarios(
    parameters: CreditMetricsParameters,
    default: int,
    obligors: int,
    seconds: float,
    context: Context,
    memory: int = _BYTES_PER_SCENARIO,
) -> int:
    """Return the validated number of scenarios, or with a target precision the maximum.

    Each scenario draws these `obligors`, and takes these `seconds` and bytes of `memory`.
    """
    limits, scenarios = context.limits, parameters.scenarios
    if scenarios is None:
        scenarios = min(default, limits.max_scenarios)
        if parameters.target_precision is not None:
            in_time = int(limits.max_run_seconds / seconds / 4)
            allowed = min(_MAX_FOR_PRECISION, limits.max_scenarios, limits.max_draws // max(obligors, 1), in_time)
            scenarios = max(min(allowed, limits.spare_memory // memory), min(_FIRST_ROUND, limits.max_scenarios))
    check_scenarios(scenarios, max(obligors, 1), context, memory)
    return scenarios


def check_scenarios(scenarios: int, obligors: int, context: Context, memory: int = _BYTES_PER_SCENARIO) -> None:
    """Raise InputError if the scenarios, scenarios × obligors, or scenarios × bytes of `memory` exceed the limits."""
    for limit, size in (("max_scenarios", scenarios), ("max_draws", scenarios * obligors)):
        context.limits.check(limit, size, parameter="scenarios", remedy="Ask for fewer scenarios")
    context.limits.check_memory(memory * scenarios, parameter="scenarios", remedy="Ask for fewer scenarios")


def expected_scenarios(parameters: CreditMetricsParameters, most: int, spread: float) -> int:
    """Estimate how many scenarios a run draws, if VaR's relative error is `spread` over the root of their number."""
    if parameters.target_precision is None:
        return most
    return min(most, max(int((2 * spread / parameters.target_precision) ** 2), _FIRST_ROUND))


def draw_sample(
    sampler: Sampler, parameters: CreditMetricsParameters, most: int, expected_loss: float, job: Job
) -> LossSample:
    """Draw all scenarios, or with a target precision, further rounds of as many as the square-root law needs."""
    target, level, done = parameters.target_precision, max(parameters.levels), 0.25
    share = 1 if sampler.pool is None else _SAMPLING_SHARE
    if target is None:
        return LossSample.sort(sampler.simulate(np.arange(most), job), is_sobol=sampler.is_sobol)
    drawn = sampler.simulate(np.arange(wanted := min(_FIRST_ROUND, most)), job.part(0, done))
    while True:
        sample = LossSample.sort(drawn, is_sobol=sampler.is_sobol)
        estimate = sample.estimate(level)
        precision = estimate.var_error / max(abs(estimate.var), estimate.var_error, 1e-300)
        in_tail = _tail_size(sample, estimate.tail, expected_loss)
        lacking = max((precision / target / share) ** 2, 4 * _FEW_IN_TAIL / max(in_tail, 1))
        if lacking <= 1:
            return sample
        if wanted == most:
            message = f"After {most:,} scenarios the relative standard error of VaR is {precision:.2g}."
            remedy = "To reach target_precision, raise scenarios."
            job.diagnostics.warn("precision_not_reached", f"{message} {remedy}", severity="high")
            return sample
        wanted = min(int(wanted * min(1.2 * lacking, 10)), most)
        more = sampler.simulate(np.arange(len(sample), wanted), job.part(done, done := (1 + 3 * done) / 4))
        drawn = Scenarios.concat([drawn, more])


def _estimate_measure(sample: LossSample, confidence: float, expected_loss: float) -> CreditMetricsMeasure:
    estimate = sample.estimate(confidence)
    return CreditMetricsMeasure(
        confidence=confidence,
        var=estimate.var,
        es=estimate.tail.es,
        economic_capital=estimate.var - expected_loss,
        var_standard_error=estimate.var_error,
        es_standard_error=estimate.es_error,
        var_interval=estimate.interval,
        effective_tail_size=_tail_size(sample, estimate.tail, expected_loss),
    )


def _tail_size(sample: LossSample, tail: LossTail, expected_loss: float) -> float:
    """Return the tail's effective sample size.

    Where VaR is the smallest loss drawn and the mean lies above it, only the scenarios beyond VaR inform ES.
    """
    start = tail.stop if tail.start == 0 and expected_loss > tail.var + sample.tolerance(tail.var) else tail.start
    return sample.weights.effective_size(start) if start < len(sample) else 0.0


def _convergence(sample: LossSample, confidence: float) -> tuple[schemas.ConvergencePoint, ...]:
    estimate = sample.estimate(confidence)
    point = schemas.ConvergencePoint(
        scenarios=len(sample),
        var=estimate.var,
        var_standard_error=estimate.var_error,
        es=estimate.tail.es,
        es_standard_error=estimate.es_error,
    )
    if len(sample) < 2 * _MIN_PATH_SIZE or sample.weights.effective_size(estimate.tail.start) < _FEW_IN_TAIL:
        return (point,)
    return (*_convergence(sample.head(len(sample) // 2), confidence), point)


def build_scenario_table(
    arrays: PortfolioArrays, sampler: Sampler, sample: LossSample, confidences: Sequence[float], labels: OutputLabels
) -> pl.DataFrame:
    """Return the thinned scenarios that the run stores, with their factors and the largest obligors' losses."""
    large, factors = np.arange(sampler.layout.large), arrays.factors.names or ("all",)
    wanted = min(max(len(sample) // 3, _MIN_STORED), _MAX_STORED, _MAX_STORED_CELLS // (len(factors) + large.size))
    positions, probability = _thin_sample(sample, confidences, wanted)
    draws = sampler.draw(sample.number[positions])
    columns: dict[str, np.ndarray] = {"loss": sample.loss[positions], "probability": probability}
    if arrays.dof is not None:
        columns[SCALE_COLUMN] = draws.scale
    columns.update(zip([FACTOR_PREFIX + name for name in factors], draws.factors.T.astype("f4", "C"), strict=True))
    only_large = replace(sampler, layout=sampler.layout._replace(homogeneous=sampler.layout.homogeneous[:0]))
    own = only_large.simulate_tracked(draws, large, sampler.severities).own[0]
    ids = labels.obligor_ids(arrays.obligors.row[large])
    columns.update(zip([OBLIGOR_PREFIX + id for id in ids], own, strict=True))
    return pl.DataFrame(columns)


def _thin_sample(sample: LossSample, confidences: Sequence[float], wanted: int) -> tuple[Ints, Floats]:
    """Take a systematic sample in the order of loss, densest in the tails, and reweight it to stand for the rest."""
    if wanted >= len(sample):
        return np.arange(len(sample)), sample.probability
    beyond, importance = sample.from_top[::-1], np.zeros(len(sample))
    for size in {1 - confidence for confidence in confidences}:
        importance += np.minimum(size / beyond, 1) ** _THINNING_POWER / size
    importance *= sample.probability
    prob = np.minimum(importance * (wanted / importance.sum()), 1)
    positions = np.flatnonzero(np.diff(np.floor(np.cumsum(prob) + 0.5), prepend=0))
    return positions, sample.probability[positions] / prob[positions]
