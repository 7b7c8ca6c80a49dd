"""Accepts a bridge's request: the two runs, the figure, the matching and the groups."""

from dataclasses import dataclass

from tailcap.analysis.bridge.groups import BridgeGrouping, bridge_grouping
from tailcap.analysis.bridge.matching import Matching, match
from tailcap.analysis.bridge.schemas import BridgeParameters
from tailcap.analysis.bridge.setups import Setup
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.run import AnyRun
from tailcap.portfolio.model import AnyPortfolioModel, MeasureSpec, Stages, load_model_run
from tailcap.portfolio.table import Portfolio

MOST_RUNS = 11
"""Of the model, in one bridge."""


@dataclass(frozen=True, eq=False)
class End:
    run: AnyRun
    value: float
    setup: Setup
    """The run's own, asked for contributions where the figure needs them and the model gives them."""
    cost: float

    @property
    def stages(self) -> Stages | None:
        """The classes into which the run sorted its exposures, if its model has any."""
        find = self.setup.calculation.stages
        return None if find is None else find(self.run.result)


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    earlier: End
    later: End
    measure: MeasureSpec
    confidence: float | None
    matching: Matching
    grouping: BridgeGrouping | None
    top_movers: int
    context: Context


def plan(_: None, parameters: BridgeParameters, context: Context) -> Plan:
    earlier, _model = load_model_run(parameters.from_run_id, context, "from_run_id")
    later, model = load_model_run(parameters.to_run_id, context, "to_run_id")
    old, new = Portfolio.from_run(earlier), Portfolio.from_run(later)
    if old.terms.currency != new.terms.currency:
        message = f"One portfolio is in {old.terms.currency} and the other in {new.terms.currency}."
        raise InputError.of("wrong_run", message, parameter="to_run_id", remedy="Upload both in one currency.")
    confidence = _confidence(earlier, later, model, parameters.confidence)
    measure = model.measure(parameters.figure)
    start = _end(earlier, old, measure, confidence, "from_run_id", context)
    end = _end(later, new, measure, confidence, "to_run_id", context)
    matching = match(old, new, parameters.key_columns, context.diagnostics)
    return Plan(
        earlier=start,
        later=end,
        measure=measure,
        confidence=confidence,
        matching=matching,
        grouping=bridge_grouping(
            [(each.run, each.stages) for each in (start, end)], matching, parameters.group_by, context
        ),
        top_movers=parameters.top_movers,
        context=context,
    )


def _confidence(earlier: AnyRun, later: AnyRun, model: AnyPortfolioModel, given: float | None) -> float | None:
    if not model.has_confidence:
        if given is not None:
            raise InputError.of("invalid_parameter", f"{later.model} has no confidence.", parameter="confidence")
        return None
    old, new = ({each.confidence for each in getattr(run.result, "measures", ())} for run in (earlier, later))
    return given or max(old & new or new)


def _end(
    run: AnyRun, portfolio: Portfolio, measure: MeasureSpec, confidence: float | None, parameter: str, context: Context
) -> End:
    setup = Setup.of(run)
    own = setup.calculation.find_measure(measure.name)
    if own is None or (value := own.value(run.result, run.tables.get("rows"), confidence)) is None:
        message = f"This {run.model} run has no {measure.name}{f' at {confidence}' if measure.by_confidence else ''}."
        raise InputError.of("wrong_run", message, parameter=parameter, value=run.id, remedy="Choose another figure.")
    if measure.needs_contributions:
        split = setup.asking(contributions=confidence)
        try:
            return End(run, value, split, split.on(portfolio, context).cost)
        except InputError as error:
            context.diagnostics.warn(
                "no_contributions", f"The figure is not split among positions. {error.problems[0].message}"
            )
    return End(run, value, setup, setup.on(portfolio, context).cost)
