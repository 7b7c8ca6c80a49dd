"""The Monte Carlo method, from a book to its figures."""

from dataclasses import dataclass

import numpy as np

from tailcap.core.context import Context
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.book import Book
from tailcap.economic.creditmetrics.contributions import contributions
from tailcap.economic.creditmetrics.figures import Figures, Labels, distribution
from tailcap.economic.creditmetrics.importance import aimed, pilot_size
from tailcap.economic.creditmetrics.kept import KEPT, kept_scenarios
from tailcap.economic.creditmetrics.layout import Arrangement, arranged, scenario_seconds
from tailcap.economic.creditmetrics.parameters import DEFAULT_SCENARIOS, CreditMetricsParameters
from tailcap.economic.creditmetrics.pareto import pareto_tail
from tailcap.economic.creditmetrics.results import ConvergencePoint, CreditMetricsMeasure
from tailcap.economic.creditmetrics.sample import Sample
from tailcap.economic.creditmetrics.sampler import SAMPLER_VERSION, Sampler
from tailcap.economic.measures import Tail

_MOST_FOR_PRECISION = 10_000_000
_FIRST_ROUND = 10_000
_FEW_IN_TAIL = 30
_SHORTEST_PATH = 1000


@dataclass(frozen=True)
class Simulation:
    parameters: CreditMetricsParameters
    arrangement: Arrangement
    scenarios: int
    """With a target precision, the most."""

    @property
    def cost(self) -> float:
        seconds, passes = scenario_seconds(self.arrangement), 1 + 2 * (self.parameters.contributions is not None)
        scenarios = self.scenarios
        if (target := self.parameters.target_precision) is not None:
            # About what a large book takes: VaR's relative error is then 0.4 or 7 over the root of the scenarios.
            spread = 0.4 if self.parameters.sampling == "importance" else 7
            scenarios = min(scenarios, max(int((2 * spread / target) ** 2), _FIRST_ROUND))
        return seconds * (scenarios * passes + pilot_size(seconds))

    def sampler(self, job: Job) -> Sampler:
        plain = Sampler.plain(self.arrangement, self.parameters.seed)
        if self.parameters.sampling == "plain":
            return plain
        levels = [*self.parameters.levels, *filter(None, [self.parameters.pareto_tail])]
        return aimed(plain, self.arrangement, levels, job)

    def figures(self, labels: Labels, job: Job) -> Figures:
        parameters, book = self.parameters, self.arrangement.book
        drawn = 0.95 if parameters.contributions is None else 0.5
        sampler = self.sampler(job.part(0, 0.05))
        sample = _sample(self, sampler, job.part(0.05, drawn))
        deviation, deviation_error = sample.deviation(book.expected_loss)
        measures = tuple(measure(sample, level, book.expected_loss) for level in parameters.levels)
        if min(each.effective_tail_size or 0 for each in measures) < _FEW_IN_TAIL:
            message = (
                f"Fewer than {_FEW_IN_TAIL} effective scenarios are in the tail, so its standard errors are unreliable."
            )
            job.diagnostics.warn("few_tail_scenarios", f"{message} Ask for more scenarios.")
        more = {
            "standard_deviation_standard_error": deviation_error,
            "scenarios": len(sample),
            "effective_sample_size": sample.weights.effective_size(),
            "sampler_version": SAMPLER_VERSION,
            "convergence": _convergence(sample, max(parameters.levels)),
            "pareto_tail": None if parameters.pareto_tail is None else pareto_tail(sample, parameters, job.diagnostics),
        }
        split = None
        if parameters.contributions is not None:
            split = contributions(book, sampler, sample, parameters.contributions, labels.groups, job.part(drawn, 1))
        tables = {
            "distribution": distribution(sample.loss, sample.probability),
            KEPT: kept_scenarios(book, sampler, sample, parameters.levels, labels),
        }
        return Figures(deviation, measures, split, tables, more)


def plan_simulation(book: Book, parameters: CreditMetricsParameters, context: Context) -> Simulation:
    obligors, limits = max(len(book.names), 1), context.limits
    arrangement, scenarios = arranged(book), parameters.scenarios
    if scenarios is None:
        scenarios = min(DEFAULT_SCENARIOS, limits.max_scenarios)
        if parameters.target_precision is not None:
            in_time = int(limits.max_run_seconds / scenario_seconds(arrangement) / 4)
            allowed = min(_MOST_FOR_PRECISION, limits.max_scenarios, limits.max_draws // obligors, in_time)
            scenarios = max(allowed, min(_FIRST_ROUND, limits.max_scenarios))
    check_scenarios(scenarios, obligors, context)
    if parameters.sampling == "plain" and scenarios * (1 - max(parameters.levels)) < 1 - 1e-9:
        message = "With plain sampling, fewer than one of these scenarios would lie beyond the highest confidence."
        remedy = "Ask for more scenarios, or use importance sampling."
        context.diagnostics.error("too_few_scenarios", message, parameter="scenarios", remedy=remedy)
    return Simulation(parameters, arrangement, scenarios)


def check_scenarios(scenarios: int, obligors: int, context: Context) -> None:
    for limit, size in (("max_scenarios", scenarios), ("max_draws", scenarios * obligors)):
        context.limits.check(limit, size, parameter="scenarios", remedy="Ask for fewer scenarios")


def _sample(simulation: Simulation, sampler: Sampler, job: Job) -> Sample:
    """All the scenarios, or with a target, rounds of as many more as its square law says are lacking."""
    target, most = simulation.parameters.target_precision, simulation.scenarios
    if target is None:
        return Sample.of(*sampler.losses(np.arange(most), job))
    level, loss, ratio = max(simulation.parameters.levels), np.empty(0), np.empty(0)
    wanted, done = min(_FIRST_ROUND, most), 0.0
    while True:
        more = sampler.losses(np.arange(loss.size, wanted), job.part(done, done := (1 + 3 * done) / 4))
        loss, ratio = np.append(loss, more[0]), np.append(ratio, more[1])
        sample = Sample.of(loss, ratio)
        estimate = sample.estimate(level)
        precision = estimate.var_error / max(abs(estimate.tail.var), estimate.var_error, 1e-300)
        in_tail = _tail_size(sample, estimate.tail, simulation.arrangement.book.expected_loss)
        lacking = max((precision / target) ** 2, 4 * _FEW_IN_TAIL / max(in_tail, 1))
        if lacking <= 1:
            return sample
        if wanted == most:
            message = f"After {most:,} scenarios the relative standard error of VaR is {precision:.2g}."
            job.diagnostics.warn("precision_not_reached", f"{message} Raise scenarios to allow more.")
            return sample
        wanted = min(int(wanted * min(1.2 * lacking, 10)), most)


def measure(sample: Sample, confidence: float, expected_loss: float) -> CreditMetricsMeasure:
    estimate = sample.estimate(confidence)
    return CreditMetricsMeasure(
        confidence=confidence,
        var=estimate.tail.var,
        es=estimate.tail.es,
        economic_capital=estimate.tail.var - expected_loss,
        var_standard_error=estimate.var_error,
        es_standard_error=estimate.es_error,
        var_interval=estimate.interval,
        effective_tail_size=_tail_size(sample, estimate.tail, expected_loss),
    )


def _tail_size(sample: Sample, tail: Tail, expected_loss: float) -> float:
    """Where VaR is the least loss drawn and the mean lies above it, only the scenarios beyond it tell of ES."""
    start = tail.stop if tail.start == 0 and expected_loss > tail.var + sample.tolerance else tail.start
    return sample.weights.effective_size(start) if start < len(sample) else 0.0


def _convergence(sample: Sample, confidence: float) -> tuple[ConvergencePoint, ...]:
    estimate = sample.estimate(confidence)
    point = ConvergencePoint(
        scenarios=len(sample),
        var=estimate.tail.var,
        var_standard_error=estimate.var_error,
        es=estimate.tail.es,
        es_standard_error=estimate.es_error,
    )
    if len(sample) < 2 * _SHORTEST_PATH or sample.weights.effective_size(estimate.tail.start) < _FEW_IN_TAIL:
        return (point,)
    return (*_convergence(sample.first(len(sample) // 2), confidence), point)
