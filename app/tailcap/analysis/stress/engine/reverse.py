"""The reverse stress test: the least multiple of some shocks that exhausts a given capital."""

from dataclasses import replace

from scipy.optimize import brentq

from tailcap.analysis.inner import forward_warnings
from tailcap.analysis.stress.engine.runner import StressedOutput, StressRunner
from tailcap.analysis.stress.schemas import ReverseOutcome, ReverseStress, Shock, StressOutcome
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job

USUAL_TRIALS = 20

_NAME = "reverse"
_FIRST_SEVERITY = 0.25
_TOLERANCE, _SIMULATED_TOLERANCE = 1e-7, 1e-3


class _SeveritySearch:
    def __init__(self, runner: StressRunner, test: ReverseStress, base: StressedOutput, job: Job) -> None:
        self.runner, self.test, self.base, self.job = runner, test, base, job
        self.outcomes: dict[str, tuple[StressOutcome, Diagnostics]] = {}
        self.excesses: dict[float, float] = {}

    def shocks(self, severity: float) -> tuple[Shock, ...]:
        scaled = (shock.scaled(severity) for shock in self.test.sequence if severity > 0)
        return tuple(shock for shock in scaled if shock != Shock(where=shock.where))

    def outcome(self, severity: float) -> tuple[StressOutcome, Diagnostics]:
        """Return the outcome at a severity, with its own warnings. Rounded shocks repeat, so they are cached."""
        shocks = self.shocks(severity)
        if repr(shocks) not in self.outcomes:
            done, diagnostics = len(self.outcomes), Diagnostics()
            start, end = (count / (count + USUAL_TRIALS / 2) for count in (done, done + 1))
            trial = self.runner.run_scenario(_NAME, shocks, replace(self.job.part(start, end), diagnostics=diagnostics))
            self.outcomes[repr(shocks)] = self.runner.outcome(_NAME, trial, self.base), diagnostics
        return self.outcomes[repr(shocks)]

    def excess(self, severity: float) -> float:
        self.excesses[severity] = getattr(self.outcome(severity)[0], self.test.used_by) - self.test.capital
        return self.excesses[severity]


def run_reverse_test(runner: StressRunner, test: ReverseStress, base: StressedOutput, job: Job) -> ReverseOutcome:
    """Double the severity until the capital is exhausted, and then find the crossing by Brent's method."""
    search, low, high = _SeveritySearch(runner, test, base, job), 0.0, 0.0
    while search.excess(high) < 0 and high < test.max_severity:
        low, high = high, min(max(2 * high, _FIRST_SEVERITY), test.max_severity)
    reached = search.excesses[high] >= 0
    if not reached:
        severity = max(search.excesses, key=search.excesses.__getitem__)
        job.diagnostics.warn("capital_not_used_up", f"No severity up to {test.max_severity:g} exhausts the capital.")
    elif high == 0:
        severity = 0
        job.diagnostics.warn("capital_short_in_base", "The capital is exhausted even with no shock.")
    else:
        simulated = runner.measure.error(base.output.result, runner.confidence) is not None
        brentq(search.excess, low, high, xtol=high * (_SIMULATED_TOLERANCE if simulated else _TOLERANCE), disp=False)
        severity = min(each for each, excess in search.excesses.items() if excess >= 0)
    outcome, diagnostics = search.outcome(severity)
    known_codes = {notice.code for notice in base.output.warnings}
    forward_warnings(job.diagnostics, (notice for notice in diagnostics.warnings if notice.code not in known_codes))
    return ReverseOutcome(reached=reached, severity=severity, shocks=search.shocks(severity), outcome=outcome)
