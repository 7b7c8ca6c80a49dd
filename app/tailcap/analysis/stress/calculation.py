"""The stress test as a calculation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tailcap.analysis.inner import forward_warnings, inner_parameters, run_model, split_job, with_origin
from tailcap.analysis.macro.projection import Outlook, RiskWeights, outlook, project
from tailcap.analysis.macro.schemas import MacroProjection, MacroStress
from tailcap.analysis.stress.bench import Bench, Trial
from tailcap.analysis.stress.credit import Credit
from tailcap.analysis.stress.parameters import ShockSet, StressParameters
from tailcap.analysis.stress.results import StressResult
from tailcap.analysis.stress.reverse import USUAL_TRIALS, reverse
from tailcap.analysis.stress.shocks import Shocked, Shocker
from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, parse
from tailcap.core.execution import prepare
from tailcap.core.groups import group_rows
from tailcap.core.job import Job
from tailcap.economic.creditmetrics import CreditMetricsParameters
from tailcap.numerics.sums import total
from tailcap.portfolio.table import Portfolio
from tailcap.registry import PORTFOLIO_MODELS

_ROWS_TRIED = 1000
_SECONDS_A_SHOCK, _SECONDS_A_SHOCKED_ROW = 0.004, 5e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class StressInputs:
    parameters: StressParameters
    bench: Bench
    outlook: Outlook | None
    model_cost: float

    @property
    def costs(self) -> list[float]:
        """Of the base, each scenario, the reverse test and the projection."""
        macro, model = 0.0, self.bench.shocker.model
        if self.outlook is not None:
            grades = len(self.outlook.book.chain.ratings) if model.find_measure("rwa") else 0
            macro = self.outlook.cost + grades * self.model_cost
        shocking = _SECONDS_A_SHOCK + len(self.bench.shocker.base) * _SECONDS_A_SHOCKED_ROW

        def trial(shocks: ShockSet) -> float:
            runs = 1 + (model.stress.cost_needs_rows and any(each.default_largest for each in shocks.sequence))
            return runs * self.model_cost + len(shocks.sequence) * shocking

        searching = 0 if self.parameters.reverse is None else USUAL_TRIALS * trial(self.parameters.reverse)
        return [self.model_cost, *map(trial, self.parameters.scenarios), searching, macro]


def _prepare(portfolio: Portfolio, parameters: StressParameters, context: Context) -> StressInputs:
    model, given = PORTFOLIO_MODELS[parameters.model], inner_parameters(parameters, parameters.parameters)
    own = parse(model.parameters, given, under="parameters")
    portfolio, fixed = model.stress.fix_inputs(portfolio, own, context)
    given, own = given | dict.fromkeys(fixed), own.model_copy(update=dict.fromkeys(fixed))
    measure, confidence = model.measure(parameters.figure), max(own.confidence) if model.has_confidence else None
    group_by = parameters.group_by or parameters.parameters.group_by
    if group_by and measure.needs_contributions:
        given["contributions"] = confidence
    dependence = CreditMetricsParameters(
        correlation=parameters.correlation or getattr(own, "correlation", None),
        repair_correlation=getattr(own, "repair_correlation", False),
    )
    base = prepare(model, portfolio, given, context.nested())
    forward_warnings(context.diagnostics, base.context.diagnostics.warnings)
    staged = portfolio.with_columns(model.stress.derived_columns(base.inputs))
    bench = Bench(
        shocker=Shocker(portfolio, model, Credit(own, dependence, parameters.ratings_follow_pd, model.stress)),
        parameters=given,
        measure=measure,
        confidence=confidence,
        grouping=group_rows(staged.for_grouping(group_by), group_by, context),
        context=context,
    )
    _try_shocks(bench, parameters)
    return StressInputs(
        parameters=parameters,
        bench=bench,
        outlook=None if parameters.macro is None else _outlook(bench, parameters.macro, context),
        model_cost=base.cost,
    )


def _outlook(bench: Bench, macro: MacroStress, context: Context) -> Outlook:
    portfolio, shocker = bench.shocker.base, bench.shocker
    live = shocker.can_default(portfolio)
    return outlook(
        portfolio,
        live,
        shocker.default_cost(portfolio, live, partial(bench.rows, portfolio), context).loss,
        macro,
        context,
    )


def _try_shocks(bench: Bench, parameters: StressParameters) -> None:
    """On the first rows alone, which is quick and finds what is wrong with the request itself."""
    whole = bench.shocker.base
    trying = replace(bench, shocker=replace(bench.shocker, base=replace(whole, table=whole.table.head(_ROWS_TRIED))))
    named: list[tuple[str, ShockSet | None]] = [(each.name, each) for each in parameters.scenarios]
    for name, shocks in [*named, ("reverse", parameters.reverse)]:
        if shocks is not None:  # a default's cost may need the model, whose second tables need all the rows
            trying.shocked(
                name, [each.model_copy(update={"default_largest": 0}) for each in shocks.sequence], Diagnostics()
            )


def _compute(inputs: StressInputs, job: Job) -> Output[StressResult]:
    parameters, bench, portfolio = inputs.parameters, inputs.bench, inputs.bench.shocker.base
    first, *jobs, searching, projecting = split_job(job, inputs.costs)
    base = Trial(Shocked(portfolio, np.zeros(len(portfolio))), run_model(bench.prepared(portfolio), first))
    forward_warnings(job.diagnostics, base.output.warnings)
    unshocked, outcomes, columns = (
        bench.outcome("base", base, base),
        [],
        {"base": bench.measure.row_values(base.output.rows)},
    )
    for scenario, part in zip(parameters.scenarios, jobs, strict=True):
        trial = bench.trial(scenario.name, scenario.sequence, part)
        outcomes.append(bench.outcome(scenario.name, trial, base))
        columns[scenario.name] = bench.measure.row_values(trial.output.rows)
        if trial.shocked.portfolio is not portfolio and outcomes[-1].figures == unshocked.figures:
            job.diagnostics.warn("no_effect", f"{scenario.name}: The shocks change none of this model's figures.")
    if bench.grouping is not None and columns["base"] is None:
        job.diagnostics.warn("not_split", "The model's rows do not add up to this figure, so it has no groups.")
    found = None if parameters.reverse is None else reverse(bench, parameters.reverse, base, searching)
    projections, tables = _projections(bench, inputs.outlook, base, projecting) if inputs.outlook else (None, {})
    result = StressResult(
        model=parameters.model,
        figure=bench.measure.name,
        confidence=bench.confidence,
        base=unshocked,
        scenarios=tuple(outcomes),
        reverse=found,
        macro=projections,
    )
    rows = pl.DataFrame({"id": portfolio.ids} | {n: parts for n, parts in columns.items() if parts is not None})
    return Output(result, rows if rows.width > 1 else None, tables)


def _projections(
    bench: Bench, ahead: Outlook, base: Trial, job: Job
) -> tuple[tuple[MacroProjection, ...], dict[str, pl.DataFrame]]:
    weighing, *jobs = split_job(job, [1.0] * (1 + len(ahead.macro.paths)))
    weights = _risk_weights(bench, ahead, base, weighing) if bench.shocker.model.find_measure("rwa") else None
    paths = [
        project(ahead, path, weights, bench.grouping, part) for path, part in zip(ahead.macro.paths, jobs, strict=True)
    ]
    return tuple(projection for projection, _ in paths), {"matrices": pl.concat(table for _, table in paths)}


def _risk_weights(bench: Bench, ahead: Outlook, base: Trial, job: Job) -> RiskWeights:
    """The model is run once for each grade, with every performing row in it. RWA is before the output floor."""
    book, columns = ahead.book, []
    last, shocker, rows = len(book.chain.ratings) - 1, bench.shocker, base.output.rows
    assert rows is not None, "every Basel model gives rows"
    context = bench.context.nested(bench.context.diagnostics.ids)
    cost = shocker.default_cost(book.portfolio, book.live, lambda: rows, context)
    for grade, part in enumerate(split_job(job, [1.0] * (last + 1))):
        origin = f"In grade {book.chain.ratings[grade]}"
        try:
            moved = (
                book.moved_to(grade) if grade < last else shocker.in_default(book.portfolio, book.live, cost, context)
            )
            columns.append(book.sums(bench.rows(moved, job=part)["rwa"].to_numpy()))
        except InputError as error:
            raise with_origin(error, origin) from None
    return RiskWeights(np.column_stack(columns), total(rows["rwa"].to_numpy()[~book.live]))


STRESS = Calculation(
    name="stress",
    title="Stress test",
    summary="Stress tests through any model: named shocks, a reverse test, and macroeconomic paths",
    subject="portfolio",
    parameters=StressParameters,
    result=StressResult,
    prepare=_prepare,
    compute=_compute,
    cost=lambda inputs: sum(inputs.costs),
    example={
        "model": "irb",
        "parameters": {"regime": "crr3"},
        "scenarios": [
            {"name": "one grade down", "downgrade": 3},
            {"name": "energy", "where": [{"column": "sector", "op": "==", "value": "energy"}], "pd_multiplier": 4},
            {"name": "largest fails", "default_largest": 1},
        ],
        "reverse": {"capital": 900_000, "pd_multiplier": 2, "lgd_add": 0.02},
        "exposures": [
            {"id": name, "exposure_class": "corporate", "sector": sector, "ead": ead, "rating": rating}
            | {"lgd": 0.4, "maturity": 3}
            for name, sector, ead, rating in (
                ("mill", "industry", 4_000_000, "BBB"),
                ("grid", "energy", 2_500_000, "A"),
                ("wells", "energy", 1_500_000, "BB"),
            )
        ],
    },
)
