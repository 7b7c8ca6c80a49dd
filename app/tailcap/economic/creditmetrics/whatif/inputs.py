"""Validates a what-if's changes and applies them to a run's portfolio, in which every obligor keeps its position."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, truncate_for_message
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.auto import try_exact
from tailcap.economic.creditmetrics.engine.conditional import BYTES_PER_SCENARIO, ConditionalMethod
from tailcap.economic.creditmetrics.engine.method import LossMethod
from tailcap.economic.creditmetrics.engine.sampler import GroupedPortfolio, group_obligors
from tailcap.economic.creditmetrics.engine.simulation import SimulationMethod, check_scenarios
from tailcap.economic.creditmetrics.engine.split import ObligorSizes, PortfolioSplit
from tailcap.economic.creditmetrics.inputs.model import METHODS, CreditMetricsModel, build_model, rebuild_model
from tailcap.economic.creditmetrics.schemas import DEFAULT_SCENARIOS, CreditMetricsRun, MethodName
from tailcap.economic.creditmetrics.whatif.engine import MAX_AVERAGED, PortfolioChange
from tailcap.economic.creditmetrics.whatif.schemas import WhatIfParameters
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.obligors import list_defaulters
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.selection import Selection
from tailcap.portfolio.table import Portfolio
from tailcap.tables.cells.notation import mask
from tailcap.tables.filters import apply_filter

_MAX_REPORTED_IDS = 20
_RISK_COLUMNS = ("pd", "rating", "sector", "sector_weights", "loading")

_NUMBERS_PER_SCENARIO = 4
"""Memory grows with the levels, so with more than this many the limit on scenarios falls."""


def _read_size_factors(model: CreditMetricsModel, parameters: WhatIfParameters, diagnostics: Diagnostics) -> Floats:
    """Return the factor by which each row of the run's model is multiplied."""
    ids, ead = model.parts.whole.ids, model.parts.sum_by_row(model.rows.ead)
    factor = np.ones(ead.size)
    requested = [*parameters.remove, *(each.id for each in parameters.resize)]
    rows = ids.is_in(requested).arg_true()
    row_of = dict(zip(ids.gather(rows).to_list(), rows.to_list(), strict=True))
    if unknown := [at for at, name in enumerate(requested) if name not in row_of]:
        fields = ["remove" if at < len(parameters.remove) else "resize" for at in unknown[:_MAX_REPORTED_IDS]]
        message = "The run has no such exposure."
        problems = [
            Problem(code="unknown_id", message=message, parameter=field, value=truncate_for_message(requested[at]))
            for at, field in zip(unknown, fields, strict=False)
        ]
        raise InputError(problems, len(unknown))
    if len(row_of) < len(requested):
        twice = pl.Series(requested).filter(pl.Series(requested).is_duplicated())[0]
        raise InputError.of("repeated_id", "An exposure is removed or resized twice.", parameter="resize", value=twice)
    factor[[row_of[name] for name in parameters.remove]] = 0
    for each in parameters.resize:
        row = row_of[each.id]
        if each.ead is not None and not each.ead < 1e12 * ead[row]:
            message = "This exposure's EAD is 0, or too small to scale so far."
            raise InputError.of("out_of_range", message, parameter="resize", value=each.id, remedy="Use add.")
        factor[row] = (each.factor or 0) if each.ead is None else each.ead / ead[row]
    factor = factor[model.parts.row]
    if ((factor != 1) & (factor != 0) & (model.parts.kind > 0)).any():
        message = "A resized exposure keeps its protected share. To keep the amounts, remove it and add it again."
        diagnostics.warn("protection_resized", message, severity="high")
    if model.parameters.recognise_protection and model.parameters.protections and (parameters.add or parameters.remove):
        message = "protections stays divided as in the run: an added exposure gets none, and a removed one frees none."
        diagnostics.warn("protection_not_reallocated", message)
    if model.rows.own_pd is not None and ((factor != 1) & (model.rows.own_pd != model.rows.pd)).any():
        message = "A changed exposure's group keeps the PD that it has in the run. A new run would weight it anew."
        diagnostics.warn("group_pd_kept", message)
    if ((factor != 1) & ~model.rows.performing).any():
        message = "A defaulted row is outside the loss distribution, so changing it has no effect."
        diagnostics.warn("defaulted_excluded", message, severity="low")
    return factor


def apply_changes(
    model: CreditMetricsModel, base: GroupedPortfolio, factor: Floats, records: list[dict[str, Any]], context: Context
) -> tuple[PortfolioChange, pl.DataFrame]:
    """Multiply each row by its `factor`, add the new `records`, and return the change and the exposures that differ.

    `context` has the run's assumptions.
    """
    arrays, first = base.arrays, base.first
    moved = np.flatnonzero(factor[arrays.exposures.row] != 1)
    table = _change_table(model, arrays, moved, np.ones(moved.size), factor[arrays.exposures.row[moved]])
    before, after = arrays.exposures, arrays.exposures.scale_by(factor[arrays.exposures.row])
    obligors, touched = arrays.obligors, arrays.exposures.owner[moved]
    if records:
        added, known = _build_added_model(model, arrays, factor, records, context)
        grouped = group_obligors(added.arrays, np.flatnonzero(known >= 0))
        # Known obligors come first in `grouped`, and take their old positions. The others follow the run's own.
        old = grouped.large
        position = np.append(known[known >= 0], len(obligors) + np.arange(len(grouped.arrays.obligors) - old))
        extra = grouped.arrays.exposures
        extra = replace(extra, owner=position[extra.owner], key=extra.key + len(before))
        before = before.concat(extra.scale_by(np.zeros(len(extra)))).sort_by_obligor()
        after = after.concat(extra).sort_by_obligor()
        first = np.append(first, len(obligors) + grouped.first[1:] - old)
        new = grouped.arrays.obligors
        obligors = obligors.concat(new.take(np.arange(old, len(new))))
        every = np.arange(len(extra))
        table = table.vstack(_change_table(added, added.arrays, every, np.zeros(every.size), np.ones(every.size)))
        touched = np.append(touched, position)
    was, now = (replace(arrays, obligors=obligors, exposures=side) for side in (before, after))
    return PortfolioChange(GroupedPortfolio(was, base.large, first), now, np.unique(touched)), _sum_by_id(table)


def _change_table(
    model: CreditMetricsModel, arrays: PortfolioArrays, exposures: Ints, before: Floats, after: Floats
) -> pl.DataFrame:
    rows, expected = arrays.exposures.row[exposures], arrays.expected_losses[exposures]
    figures = {"ead": model.rows.ead[rows], "expected_loss": expected}
    sides = {"before": before, "after": after}
    columns = {f"{name}_{side}": values * size for name, values in figures.items() for side, size in sides.items()}
    return pl.DataFrame({"id": model.portfolio.ids.gather(rows), **columns})


def _sum_by_id(changes: pl.DataFrame) -> pl.DataFrame:
    """Add up the changes of each exposure's parts, and of an exposure that is removed and added again."""
    index, count = factorise_sorted(changes["id"])
    sums = {each.name: totals_by(index, each.to_numpy(), count) for each in changes.drop("id")}
    return pl.DataFrame({"id": changes["id"].unique().sort(), **sums})


def _build_added_model(
    model: CreditMetricsModel, arrays: PortfolioArrays, factor: Floats, records: list[dict[str, Any]], context: Context
) -> tuple[CreditMetricsModel, Ints]:
    """Return the new rows' own model, and the position of each of its obligors in `arrays`, or −1.

    An obligor all of whose rows are removed counts as new, so that a what-if can change its PD or its rating.
    """
    old = model.portfolio
    records = [
        {**each, "id": f"added-{at}" if each.get("id") is None else each["id"]} for at, each in enumerate(records, 1)
    ]
    if sources := old.selection.get("columns"):  # as in the run, an empty source leaves its column empty
        records = [each | {name: each[own] for name, own in sources.items() if own in each} for each in records]
    given = portfolio_from_records(records, old.terms, old.rating_scale, context.nested())
    ids, context = given.ids, context.with_diagnostics(context.diagnostics.for_rows(given.ids))
    repeated = ids.is_in(old.ids.filter(factor > 0).implode()).to_numpy()
    remedy = "Give another id, with obligor_id for further lending, or remove the old exposure too."
    message = "The run has an exposure with this id."
    context.diagnostics.error("repeated_id", message, repeated, column="id", values=ids, remedy=remedy)
    context.diagnostics.raise_errors()
    _warn_of_other_scope(model, factor, given, context.diagnostics)
    staying = np.flatnonzero(factor[arrays.exposures.row] > 0)
    obligor_ids, owners = old.obligor_ids().gather(arrays.exposures.row[staying]), given.obligor_ids()
    if model.parameters.group_default:
        groups = old.group_ids().gather(arrays.exposures.row[staying])
        records, owners = _join_groups(records, given, obligor_ids, groups, context.diagnostics)
    matching = obligor_ids.is_in(owners.clone().append(given.text("guarantor_id")).implode())
    exposure_of = dict(zip(obligor_ids.filter(matching), staying[matching.to_numpy()], strict=True))
    found = [exposure_of.get(name) for name in owners]
    guarantors = [exposure_of.get(name) for name in given.text("guarantor_id")]
    records = [
        each if at is None else _inherit_from_obligor(each, model, arrays, at)
        for each, at in zip(records, found, strict=True)
    ]
    records = [
        each if at is None else _inherit_guarantor(each, model, arrays, at)
        for each, at in zip(records, guarantors, strict=True)
    ]
    portfolio = portfolio_from_records(records, old.terms, old.rating_scale, context)
    parameters = model.parameters.model_copy(update={"protections": None})
    if portfolio.given("pd").all():
        parameters = parameters.model_copy(update={"scorecard": None})
    added = build_model(portfolio, parameters, context)
    rows = added.arrays.obligors.row
    found = [exposure_of.get(name) for name in added.portfolio.obligor_ids().gather(rows)]
    known = np.array([-1 if at is None else arrays.exposures.owner[at] for at in found], dtype=np.int64)
    checked = (known >= 0) & (rows < len(portfolio))  # a guarantor keeps the run's sector and loading
    differs = np.zeros(len(portfolio), dtype=np.bool_)
    differs[rows[checked]] = added.arrays.obligors.cells[checked] != arrays.obligors.cells[known[checked]]
    message = "The run has another PD, rating, sector or loading for this obligor."
    remedy = "Leave them out, and the row takes the obligor's."
    context.diagnostics.error("obligor_disagrees", message, differs, remedy=remedy)
    context.diagnostics.raise_errors()
    portfolio.columns_read.update(given.columns_read, set(portfolio.headers) - set(given.headers))
    portfolio.warn_of_unused_columns((), context.diagnostics)
    return added, known


def _join_groups(
    records: list[dict[str, Any]], given: Portfolio, obligors: pl.Series, groups: pl.Series, diagnostics: Diagnostics
) -> tuple[list[dict[str, Any]], pl.Series]:
    """Make each added row of one of the run's groups a row of that group's first obligor, without a risk of its own.

    `obligors` and `groups` are those of the exposures that stay. Return the rows, and the obligor of each.
    """
    held, own = pl.DataFrame([obligors, groups]), given.obligor_ids()
    known = own.replace_strict(*held.unique("obligor_id", keep="first"), default=None, return_dtype=pl.String)
    message, remedy = "The run has this obligor in another group.", "Leave group_id out."
    moved = mask(given.text("group_id") != known)
    diagnostics.error("obligor_disagrees", message, moved, column="group_id", remedy=remedy)
    diagnostics.raise_errors()
    group = known.fill_null(given.group_ids())
    by_group = held.filter(groups.is_in(group.implode())).group_by("group_id").agg(pl.col("obligor_id").unique().sort())
    members, joined, replaced = dict(by_group.iter_rows()), [], np.zeros(len(records), dtype=np.bool_)
    for at, (record, obligor, name) in enumerate(zip(records, own, group, strict=True)):
        if (others := members.get(name, [obligor])) != [obligor]:
            replaced[at] = any(record.get(column) is not None for column in _RISK_COLUMNS)
            record = {key: value for key, value in record.items() if key not in _RISK_COLUMNS} | {
                "obligor_id": others[0]
            }
        joined.append(record)
    message = "The row takes the PD, rating, sector and loading that its group has in the run, and not its own."
    diagnostics.warn("group_pd_used", message, replaced, severity="high")
    owners = [members.get(name, [obligor])[0] for obligor, name in zip(own, group, strict=True)]
    return joined, pl.Series("obligor_id", owners)


def _warn_of_other_scope(model: CreditMetricsModel, factor: Floats, added: Portfolio, diagnostics: Diagnostics) -> None:
    """Warn of added rows that the run's `where` would leave out, or whose obligor is in default."""
    old, added = model.portfolio, added.untracked()
    outside = added.nowhere()
    for test in Selection.model_validate(old.selection).where:
        if test.column in added.table.columns:
            cells = added.table[test.column]
            outside = outside | (~apply_filter(test, cells) & mask(cells.is_not_null()))
    message = "The run's where would leave this row out, but it is added."
    diagnostics.warn("added_outside_where", message, outside, severity="high")
    defaulters = list_defaulters(old, ~model.rows.performing & (factor > 0))
    message = "Another row of this obligor is in default, and this one counts as performing."
    partly = mask(added.obligor_ids().is_in(defaulters.implode())) & ~added.in_default()
    diagnostics.warn("obligor_partly_defaulted", message, partly, severity="high")


def _inherit_guarantor(
    record: Mapping[str, Any], model: CreditMetricsModel, arrays: PortfolioArrays, exposure: int
) -> dict[str, Any]:
    """Give a new row's guarantor the PD that it has in the run. In migration mode that PD then gives its grade."""
    return {**record, "guarantor_pd": float(model.rows.pd[arrays.exposures.row[exposure]]), "guarantor_rating": None}


def _inherit_from_obligor(
    record: Mapping[str, Any], model: CreditMetricsModel, arrays: PortfolioArrays, exposure: int
) -> dict[str, Any]:
    row, own = int(arrays.exposures.row[exposure]), {name: value for name, value in record.items() if value is not None}
    if model.rows.own_pd is not None:  # a group has the risk of its largest member
        row = int(arrays.obligors.row[arrays.exposures.owner[exposure]])
    column = model.portfolio.series
    inherited = {"rating": column("rating")[row]}
    if not own.keys() & {"sector", "sector_weights"}:
        weights = {name: weight for name, weight in (column("sector_weights")[row] or {}).items() if weight is not None}
        inherited |= {"sector": column("sector")[row], "sector_weights": weights or None}
    # A row with another rating gets that rating's PD, which must then agree with the obligor's.
    if model.parameters.mode == "default" and own.get("rating", inherited["rating"]) == inherited["rating"]:
        inherited["pd"] = float(model.rows.pd[row])
    if not arrays.factors.given.obligors:
        inherited["loading"] = float(arrays.obligors.loading[arrays.exposures.owner[exposure]])
    return {name: value for name, value in inherited.items() if value is not None} | own


@dataclass(frozen=True)
class WhatIfInputs:
    """A validated what-if request."""

    model: CreditMetricsModel
    change: PortfolioChange
    table: pl.DataFrame
    """The exposures that differ."""
    sampled: SimulationMethod | ConditionalMethod | None
    """The run's method, if it draws scenarios."""
    methods: tuple[LossMethod, ...] = ()
    """Otherwise, the methods for the portfolios before and after."""


def prepare_what_if(_: None, parameters: WhatIfParameters, context: Context) -> WhatIfInputs:
    """Rebuild the run's model, and validate and apply the changes."""
    run: CreditMetricsRun = context.load_run(parameters.run_id, ["creditmetrics"])
    model, method = rebuild_model(run, context), run.result.method
    factor, inner = _read_size_factors(model, parameters, context.diagnostics), context.nested(repeating=run)
    in_one_group = GroupedPortfolio(model.arrays, 0, np.array([0, len(model.arrays.obligors)]))
    base = in_one_group if method == "conditional" else group_obligors(model.arrays)
    change, table = apply_changes(model, base, factor, parameters.add, inner)
    context.diagnostics.add_warnings(inner.diagnostics.warnings)
    if method in ("simulation", "conditional"):
        scenarios = parameters.scenarios or run.result.scenarios or 0
        return WhatIfInputs(model, change, table, _plan_sampling(model, base, change, method, scenarios, context))
    totals_only = model.parameters.model_copy(update={"contributions": None, "confidence": model.parameters.levels})
    if model.parameters.method == "auto" and not try_exact(change.after, totals_only, context):
        message = "The changed portfolio is beyond the exact method, so both sides are simulated."
        context.diagnostics.warn("what_if_simulated", message, severity="low")
        scenarios = parameters.scenarios or model.parameters.scenarios or DEFAULT_SCENARIOS
        return WhatIfInputs(model, change, table, _plan_sampling(model, base, change, "simulation", scenarios, context))
    if parameters.scenarios is not None:
        message = "The run did not use the simulation method or the conditional method."
        context.diagnostics.error("invalid_parameter", message, parameter="scenarios", remedy="Leave it out.")
    methods = tuple(METHODS[method](arrays, totals_only, context) for arrays in (model.arrays, change.after))
    return WhatIfInputs(model, change, table, None, methods)


def _plan_sampling(
    model: CreditMetricsModel,
    base: GroupedPortfolio,
    change: PortfolioChange,
    method: MethodName,
    scenarios: int,
    context: Context,
) -> SimulationMethod | ConditionalMethod:
    """Prepare the run's method for these scenarios, and validate their number."""
    parameters, sampled = model.parameters, None
    if method == "conditional":
        split = PortfolioSplit.of(ObligorSizes(model.arrays), max(parameters.levels))
        check_scenarios(scenarios, split.obligors_per_scenario, context, 2 * BYTES_PER_SCENARIO)
        sampled = ConditionalMethod(parameters, split, scenarios)
    else:
        check_scenarios(scenarios, len(change.after.obligors), context)
    held = scenarios * len(parameters.levels) / _NUMBERS_PER_SCENARIO
    context.limits.check("max_scenarios", held, parameter="scenarios", remedy="Ask for fewer scenarios")
    return sampled or SimulationMethod(parameters, base, scenarios)


def what_if_cost(inputs: WhatIfInputs) -> float:
    """Estimate the seconds that `compute_what_if` takes on one core."""
    if inputs.sampled is None:
        return sum(method.cost for method in inputs.methods)
    change, levels = inputs.change, len(inputs.model.parameters.levels)
    tracked = change.changed.size * (change.changed.size <= MAX_AVERAGED)
    averaging = inputs.sampled.scenarios * (1 + tracked * change.after.states) * levels * 1e-7
    if isinstance(inputs.sampled, ConditionalMethod):
        return averaging + 2 * inputs.sampled.cost
    return averaging + inputs.sampled.scenarios * 1.3 * change.before.scenario_seconds
