"""Derives each case's realised or implied LGD.

A workout's LGD comes from its recoveries, net of costs and discounted to the default (Novotný 2008, section 3.3).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.credit.curves import HIGH_RATE
from tailcap.credit.day_counts import years_between
from tailcap.credit.term_structures import cumulative_pd
from tailcap.estimation.common import datasets, roles
from tailcap.estimation.lgd.engine import discount_factors, extrapolate_recovery
from tailcap.estimation.lgd.schemas import MIN_DIVISOR, STATUSES, FlowColumns, LgdColumns, LgdParameters, WorkoutFlows
from tailcap.estimation.statistics.regression import DesignMatrix
from tailcap.numerics.arrays import MISSING, Array, Bools, Floats, Ints
from tailcap.numerics.factorise import find_positions
from tailcap.numerics.sums import totals_by
from tailcap.tables.view import TableView

_CASES = datasets.declare_table(LgdColumns, key="id")
_FLOWS = datasets.declare_table(FlowColumns, "flows")


@dataclass(frozen=True, eq=False)
class LgdInputs:
    """The validated cases of an LGD estimation."""

    cases: pl.DataFrame
    """`id`, `ead` and `lgd`, with the method's intermediate columns."""
    weights: Floats
    """Each case's weight in the weighted LGD."""
    seniority: Array
    """Each case's position in SENIORITIES, or MISSING."""
    groups: Grouping | None
    covariates: DesignMatrix | None
    parameters: LgdParameters


@dataclass(frozen=True, eq=False)
class _Recoveries:
    """What each workout recovered and cost, valued on the day of default."""

    recovered: Floats
    """This includes the balance of a cured case."""
    costs: Floats
    expected: Floats
    """What an open case is still expected to recover, net of costs."""
    used: Bools


@dataclass(frozen=True, eq=False)
class _DatedFlows:
    """The recoveries and costs of all workouts, with one entry for each flow."""

    case: Ints
    days: Floats
    """The days from the default to the flow."""
    recovery: Floats
    cost: Floats

    def __getitem__(self, rows: Bools) -> "_DatedFlows":
        return _DatedFlows(self.case[rows], self.days[rows], self.recovery[rows], self.cost[rows])


def prepare(dataset: Dataset, parameters: LgdParameters, context: Context) -> LgdInputs:
    """Validate the cases, and derive the LGD of each by the request's method."""
    view = datasets.open_dataset(dataset, context.diagnostics, parameters.where, _CASES, parameters.columns)
    if parameters.flows is not None and parameters.method != "workout":
        raise InputError.of("invalid_parameter", "Only the method workout takes flows.", parameter="flows")
    _warn_of_ignored_parameters(parameters, view.diagnostics)
    if parameters.flows is None:
        roles.warn_of_repeated_ids(view)
    ead = _read_exposure(view, parameters)
    if parameters.method == "workout":
        columns, used = _derive_workout_lgd(view, ead, parameters, context)
    else:
        columns, used = _derive_implied_lgd(view, ead, parameters), ~view.nowhere()
    if not used.any():
        raise InputError.of("too_few_defaults", "Every case is open and excluded.", parameter="open_cases")
    weights = ead * view.numbers("pd") if parameters.method == "implied_historical" else ead
    cases = pl.DataFrame({"id": datasets.read_ids(view), "ead": ead}).hstack(columns).filter(used)
    view, lgd = view.where(used), cases["lgd"].to_numpy()
    effect = "are clipped to that range" if parameters.bounded else "are used as they are. Give bounded to clip them"
    view.warn("lgd_out_of_range", f"These LGDs are outside 0 to 1, and {effect}.", (lgd < -1e-12) | (lgd > 1 + 1e-12))
    if parameters.bounded:
        cases = cases.with_columns(pl.col("lgd").clip(0, 1))
    if parameters.method in ("workout", "market"):
        datasets.warn_of_few_defaults(view.diagnostics, cases.height)
    seniority, covariates = view.codes("seniority"), datasets.read_covariates(view, parameters.covariates)
    groups = datasets.read_groups(view, parameters.group_by, context)
    roles.warn_of_unread_columns(view, dataset.table)
    return LgdInputs(cases, weights[used], seniority, groups, covariates, parameters)


def _warn_of_ignored_parameters(parameters: LgdParameters, diagnostics: Diagnostics) -> None:
    ignore, method = partial(warn_of_ignored_parameters, parameters, diagnostics), f"the method is {parameters.method}"
    dated = ("compounding", "day_count", "observed_until")
    if parameters.method != "market":
        ignore(method, "par")
    if parameters.method != "workout":
        ignore(method, "discount_rate", *dated, "open_cases", "min_open_months")
    elif parameters.flows is None:
        ignore("there are no flows", *dated)
    elif parameters.open_cases == "exclude":
        ignore("open cases are excluded", "observed_until", "min_open_months")
    if not parameters.covariates:
        ignore("there are no covariates", "transform")


def _warn_of_percent(view: TableView, name: str, rates: Floats, highest: float) -> None:
    if (typical := np.median(rates)) > highest:
        message = f"{name} may be in percent. It is read as a fraction, which gives a median of {typical:.0%}."
        view.diagnostics.warn("may_be_percent", message, severity="high")


def _read_exposure(view: TableView, parameters: LgdParameters) -> Floats:
    if parameters.method in ("market", "implied_market") and "ead" not in view:
        return np.ones(len(view))
    ead = datasets.require_numbers(view, "ead") - view.numbers("repaid", 0)
    view.error("out_of_range", "An exposure, less what was repaid, must be above 0.", ead < MIN_DIVISOR, "ead")
    view.diagnostics.raise_errors()
    return ead


def _derive_implied_lgd(view: TableView, ead: Floats, parameters: LgdParameters) -> pl.DataFrame:
    """Return the LGD that each row's price, spread or pool loss implies, with the columns that it comes from."""
    if parameters.method == "market":
        price, par = datasets.require_numbers(view, "price"), parameters.par
        if (price < par / 50).all():
            view.diagnostics.warn(
                "price_scale", f"Every price is below 2% of par, which is {par:g}. Check par.", severity="high"
            )
        return pl.DataFrame({"price": price, "lgd": 1 - price / par})
    pd = datasets.require_numbers(view, "pd")
    _warn_of_percent(view, "pd", pd, HIGH_RATE)
    if parameters.method == "implied_historical":
        loss = datasets.require_numbers(view, "loss")
        return pl.DataFrame({"pd": pd, "loss": loss, "lgd": loss / (ead * pd)})
    spread = datasets.require_numbers(view, "spread")
    _warn_of_percent(view, "spread", spread, HIGH_RATE)
    years = datasets.require_numbers(view, "maturity") if "maturity" in view else np.ones(len(view))
    lgd = -np.expm1(-spread * years) / cumulative_pd(pd, years)
    return pl.DataFrame({"pd": pd, "spread": spread, "maturity": years, "lgd": lgd})


def _derive_workout_lgd(
    view: TableView, ead: Floats, parameters: LgdParameters, context: Context
) -> tuple[pl.DataFrame, Bools]:
    """Return each workout's LGD with the columns that it comes from, and which cases are used."""
    if "status" in view or "end_date" in view:
        message = "These cases have no status and no end_date, and count as closed. If they are open, give that status."
        view.warn("status_assumed", message, (view.codes("status") == MISSING) & ~view.given("end_date"))
    if parameters.flows is None:
        amounts = _read_undated_recoveries(view, ead, parameters)
    else:
        amounts = _discount_recoveries(view, ead, parameters.flows, parameters, context)
    view.warn("open_cases_excluded", "These open cases are excluded, which favours quick workouts.", ~amounts.used)
    open_and_used = view.among("status", "open") & amounts.used
    if parameters.open_cases == "extrapolate":
        message = "These open cases are assumed to recover what older cases did at later ages, up to the oldest age."
        view.warn("open_cases_extrapolated", message, open_and_used)
    else:
        view.warn("open_cases_as_is", "These open cases are assumed to recover nothing more.", open_and_used)
    status, net = pl.Series(STATUSES).gather(view.codes("status", "closed")), amounts.recovered - amounts.costs
    columns = {"recovered": amounts.recovered, "costs": amounts.costs, "expected_recovery": amounts.expected}
    net += amounts.expected
    return pl.DataFrame({"status": status, **columns, "net_recovery": net, "lgd": 1 - net / ead}), amounts.used


def _read_undated_recoveries(view: TableView, ead: Floats, parameters: LgdParameters) -> _Recoveries:
    still_open = view.among("status", "open")
    if parameters.discount_rate or parameters.min_open_months:
        raise InputError.of("missing_parameter", "Discounting and a case's age need dated flows.", parameter="flows")
    if still_open.any() and parameters.open_cases == "extrapolate":
        message, remedy = "Open cases cannot be extrapolated without dated flows.", "Give flows, or open_cases."
        raise InputError.of("missing_parameter", message, parameter="flows", remedy=remedy)
    recovered, costs = datasets.require_numbers(view, "recovery"), np.nan_to_num(view.numbers("cost"))
    at_cure = _read_balance_at_cure(view, ead - recovered)
    view.diagnostics.warn("not_discounted", "There are no dated flows, so recoveries and costs are not discounted.")
    used = ~still_open | (parameters.open_cases == "as_is")
    return _Recoveries(recovered + at_cure, costs, np.zeros(len(view)), used)


def _discount_recoveries(
    view: TableView, ead: Floats, source: WorkoutFlows, parameters: LgdParameters, context: Context
) -> _Recoveries:
    cured, still_open = view.among("status", "cured"), view.among("status", "open")
    default, end = datasets.require_numbers(view, "default_date"), datasets.require_numbers(view, "end_date", cured)
    view.error("dates_out_of_order", "The case ends before its default.", end < default, "end_date")
    roles.warn_of_ignored_columns(view, "there are flows", "recovery", "cost")
    rates = view.numbers("discount_rate", np.nan if parameters.discount_rate is None else parameters.discount_rate)
    if np.isnan(rates).any():
        message, remedy = "Dated flows need a discount rate for every case.", "Give discount_rate, which may be 0."
        view.diagnostics.error("missing_parameter", message, parameter="discount_rate", remedy=remedy)
    _warn_of_percent(view, "discount_rate", rates, 2 * HIGH_RATE)
    flows = _read_flows(view, default, source, context)
    flows = _drop_flows_after_cure(view, flows, np.where(still_open, np.nan, end - default))
    factors = discount_factors(rates[flows.case], flows.days, parameters)
    recovered, costs = (totals_by(flows.case, each * factors, len(view)) for each in (flows.recovery, flows.cost))
    at_cure = _read_balance_at_cure(view, ead - totals_by(flows.case, flows.recovery, len(view)))
    at_cure *= discount_factors(rates, np.where(cured, end - default, 0), parameters)
    expected, used = np.zeros(len(view)), ~still_open
    if still_open.any() and parameters.open_cases != "exclude":
        last = float(np.nanmax(np.r_[default, end, default[flows.case] + flows.days]))
        age = _observation_end(last, parameters, view.diagnostics) - default
        used |= years_between(default, default + age) >= parameters.min_open_months / 12
        if parameters.open_cases == "extrapolate":
            net = np.r_[(flows.recovery - flows.cost) * factors, at_cure[cured]]
            case, days = np.r_[flows.case, np.flatnonzero(cured)], np.r_[flows.days, (end - default)[cured]]
            message = "These cases have no end_date, and end with their last flow. That flatters the open cases."
            view.warn("end_date_derived", message, ~still_open & np.isnan(end))
            ages = np.where(still_open, age, np.inf), np.nan_to_num(end - default)
            further = ead * extrapolate_recovery(case, days, net / ead[case], default, *ages)
            expected = np.where(still_open, np.minimum(further, np.maximum(ead - recovered, 0)), 0)
    return _Recoveries(recovered + at_cure, costs, expected, used)


def _read_flows(cases: TableView, default: Floats, source: WorkoutFlows, context: Context) -> _DatedFlows:
    ids = datasets.require_text(cases, "id")
    cases.error("repeated_id", "An earlier case has this id.", datasets.find_duplicates(ids) & cases.given("id"), "id")
    with datasets.open_secondary_table(source, _FLOWS, context, source.columns, summed=True) as view:
        if "cost" not in view:
            datasets.require_headers(view, view.header("recovery"))
        recovery, cost = view.numbers("recovery"), view.numbers("cost")
        empty = np.isnan(recovery) & np.isnan(cost)
        view.error("missing_value", "A flow needs a recovery or a cost.", empty, "recovery")
        view.warn("negative_flow", "These amounts are negative, and count as reversals.", (recovery < 0) | (cost < 0))
        dates, case = datasets.require_numbers(view, "date"), find_positions(datasets.require_text(view, "id"), ids)
        known, days = case >= 0, dates - default[case]
        if not known.any():
            view.diagnostics.error("unknown_case", "No flow has the id of a case.", column=view.header("id"))
        view.warn(
            "unknown_case", "These flows belong to no case that is used, and are excluded.", ~known, severity="high"
        )
        view.error("dates_out_of_order", "The flow is dated before its case's default.", known & (days < 0), "date")
    cases.warn("no_flows", "These cases have no flows.", np.bincount(case[known], minlength=len(cases)) == 0)
    return _DatedFlows(case, days, np.nan_to_num(recovery), np.nan_to_num(cost))[known]


def _drop_flows_after_cure(view: TableView, flows: _DatedFlows, length: Floats) -> _DatedFlows:
    """Remove what is paid after a cure, which the balance at cure already includes. `length` is in days."""
    late, cured = flows.days > length[flows.case], view.among("status", "cured")
    has_late = np.bincount(flows.case[late], minlength=length.size) > 0
    view.warn("flow_after_cure", "These cases have flows after their cure, which are excluded.", has_late & cured)
    view.warn("flow_after_end", "These cases have flows after their end_date, which are included.", has_late & ~cured)
    return flows[~(late & cured[flows.case])]


def _read_balance_at_cure(view: TableView, unpaid: Floats) -> Floats:
    given, cured = view.numbers("balance_at_cure"), view.among("status", "cured")
    message = "balance_at_cure is missing, and is assumed to be the exposure less what was paid."
    view.warn("balance_at_cure_derived", message, cured & np.isnan(given))
    return np.where(cured, np.where(np.isnan(given), np.maximum(unpaid, 0), given), 0)


def _observation_end(last: float, parameters: LgdParameters, diagnostics: Diagnostics) -> float:
    """Return the day up to which open cases are observed, given the `last` day in the data."""
    if parameters.observed_until is None:
        diagnostics.warn("window_derived", f"Open cases are assumed to be observed up to {datasets.to_date(last)}.")
        return last
    if datasets.to_day(parameters.observed_until) < last:
        message = f"The data run to {datasets.to_date(last)}, which is after observed_until."
        raise InputError.of("dates_out_of_order", message, parameter="observed_until", value=parameters.observed_until)
    return datasets.to_day(parameters.observed_until)
