"""Chooses between the exact method, the conditional method and the simulation, and says why."""

from dataclasses import dataclass, replace

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.conditional import accepted_error, plan_split
from tailcap.economic.creditmetrics.engine.exact import ExactMethod, plan_exact
from tailcap.economic.creditmetrics.engine.method import LossMethod, MethodOutput, OutputLabels
from tailcap.economic.creditmetrics.engine.simulation import SCENARIO_TABLE, SimulationMethod, plan_simulation
from tailcap.economic.creditmetrics.engine.split import ObligorSizes, PortfolioSplit
from tailcap.economic.creditmetrics.schemas import CreditMetricsParameters, MethodName

_MAX_EXACT_SECONDS = 1.0


@dataclass(frozen=True)
class ChosenMethod:
    """The method that `auto` chose."""

    name: MethodName
    reason: str
    method: LossMethod
    for_pricing: SimulationMethod | None = None
    """A simulation beside the exact method, so that the run stores scenarios whichever method is chosen."""

    @property
    def cost(self) -> float:
        """The estimated run time in seconds."""
        return self.method.cost + (0 if self.for_pricing is None else self.for_pricing.cost)

    def compute(self, labels: OutputLabels, job: Job) -> MethodOutput:
        """Compute the chosen method's figures and tables."""
        share = self.method.cost / max(self.cost, 1e-12)
        output = self.method.compute(labels, job.part(0, share))
        if self.for_pricing is not None:
            quiet = replace(job.part(share, 1), diagnostics=Diagnostics())  # its warnings are not of the run's figures
            scenarios = self.for_pricing.compute(labels, quiet).tables[SCENARIO_TABLE]
            output = replace(output, tables={**output.tables, SCENARIO_TABLE: scenarios})
        return replace(output, extra={**output.extra, "method": self.name, "method_reason": self.reason})


def plan_auto(arrays: PortfolioArrays, parameters: CreditMetricsParameters, context: Context) -> ChosenMethod:
    """Prepare the exact method if it is quick, else the conditional method if it is accurate, else the simulation."""
    if exact := try_exact(arrays, parameters, context):
        tail_only = {"confidence": parameters.levels, "contributions": None, "target_precision": None}
        reason = f"There are few enough obligors ({len(arrays.obligors)}) to list every joint outcome."
        for_pricing = plan_simulation(arrays, parameters.model_copy(update=tail_only), context)
        return ChosenMethod("exact", reason, exact, for_pricing)
    split = PortfolioSplit.of(ObligorSizes(arrays), max(parameters.levels))
    if objection := _find_objection(split, parameters):
        return ChosenMethod("simulation", objection, plan_simulation(arrays, parameters, context))
    reason = "There are enough small obligors to pool them, as far as accuracy allows, and draw only the largest."
    return ChosenMethod("conditional", reason, plan_split(split, parameters, context))


def try_exact(arrays: PortfolioArrays, parameters: CreditMetricsParameters, context: Context) -> ExactMethod | None:
    """Return the exact method if it is quick and exact for this request."""
    if parameters.pareto_tail is not None or arrays.exposures.lgd_sd.any():  # it would only approximate a random LGD
        return None
    try:
        exact = plan_exact(arrays, parameters, context)
    except InputError:
        return None
    return exact if exact.cost <= _MAX_EXACT_SECONDS else None


def _find_objection(split: PortfolioSplit, parameters: CreditMetricsParameters) -> str | None:
    """Return why the conditional method does not suit this request, or None if it does."""
    arrays = split.sizes.arrays
    if parameters.sampling == "plain":
        return "The request asks for plain sampling, which only the simulation has."
    if split.plan is None or not split.sizes.is_smooth[split.positions.size]:
        return "Too few small obligors default or migrate for the conditional method to pool them."
    # VaR is rarely below the expected loss, or below a third of the loss if all factors were adverse at once.
    stressed = float((arrays.obligors.stressed_pd * split.sizes.size).sum())
    typical = max(abs(arrays.expected_loss), stressed / 3 if min(parameters.levels) >= 0.99 else 0)
    if split.step_error > accepted_error(parameters) * typical:
        return "The loss comes in steps, from equal loans or few defaults, which the conditional method would smooth."
    return None
