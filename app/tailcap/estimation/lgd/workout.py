"""What each defaulted case recovered, net of costs and discounted to its default (Novotný 2008, section 3.3)."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.credit.day_counts import ACT_360, ACT_365, ACT_365_25
from tailcap.estimation.lgd.parameters import LgdParameters, WorkoutFlows
from tailcap.estimation.sample import Sample, date_of, day_of, second_sample
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by

STATUSES = ("closed", "cured", "open")
_DAYS_A_MONTH = ACT_365_25 / 12


@dataclass(frozen=True, eq=False)
class Workouts:
    """Amounts are values on the day of default."""

    status: pl.Series
    recovered: Floats
    """With the balance of a cure."""
    costs: Floats
    expected: Floats
    """What an open case has yet to recover, net."""
    used: Bools


@dataclass(frozen=True, eq=False)
class _Flows:
    case: Ints
    days: Floats
    """Since the default."""
    recovery: Floats
    cost: Floats


def read_workouts(sample: Sample, ead: Floats, parameters: LgdParameters, context: Context) -> Workouts:
    columns = parameters.columns
    status = _status(sample, parameters)
    cured, still_open = (status == "cured").to_numpy(), (status == "open").to_numpy()
    if parameters.flows is None:
        return _undated(sample, ead, status, parameters)
    default, end = sample.days(columns.default_date), sample.days(columns.end_date, needed=cured)
    context.diagnostics.error(
        "dates_out_of_order", "The case ends before its default.", end < default, column=columns.end_date
    )
    sample.ignore("there are flows", columns.recovery, columns.cost)
    rates = _rates(sample, parameters)
    flows = _read_flows(_case_ids(sample, columns.id), default, parameters.flows, context)
    flows = _until_the_end(flows, np.where(still_open, np.nan, end - default), cured, context.diagnostics)
    factors = _discount(rates[flows.case], flows.days, parameters)
    recovered, costs = (totals_by(flows.case, each * factors, len(sample)) for each in (flows.recovery, flows.cost))
    unpaid = ead - totals_by(flows.case, flows.recovery, len(sample))
    at_cure = _balance_at_cure(sample, cured, unpaid, parameters)
    at_cure *= _discount(rates, np.where(cured, end - default, 0), parameters)
    expected, used = np.zeros(len(sample)), ~still_open
    if still_open.any() and parameters.open_cases != "exclude":
        age = _last_day(default, end, flows, parameters, context.diagnostics) - default
        used |= age >= parameters.min_open_months * _DAYS_A_MONTH
        if parameters.open_cases == "extrapolate":
            net = np.r_[(flows.recovery - flows.cost) * factors, at_cure[cured]]
            case, days = np.r_[flows.case, np.flatnonzero(cured)], np.r_[flows.days, (end - default)[cured]]
            message = "These cases have no end_date, and end with their last flow. That flatters the open cases."
            context.diagnostics.warn("end_date_derived", message, ~still_open & np.isnan(end))
            ages = np.where(still_open, age, np.inf), np.nan_to_num(end - default)
            further = ead * _further_recovery(case, days, net / ead[case], *ages)
            expected = np.where(still_open, np.minimum(further, np.maximum(ead - recovered, 0)), 0)
    _warn_of_open_cases(sample, still_open, used, parameters)
    return Workouts(status, recovered + at_cure, costs, expected, used)


def _status(sample: Sample, parameters: LgdParameters) -> pl.Series:
    columns = parameters.columns
    status = sample.choices(columns.status, STATUSES)
    if sample.has(columns.status) or sample.has(columns.end_date):
        unended = status.is_null() & sample.labels(columns.end_date, needed=False).is_null()
        message = (
            "These cases have no status and no end_date, and count as closed. Give the status open if they are not."
        )
        sample.diagnostics.warn("status_assumed", message, unended.to_numpy())
    return status.fill_null("closed")


def _until_the_end(flows: _Flows, length: Floats, cured: Bools, diagnostics: Diagnostics) -> _Flows:
    """Without what is paid after a cure, which the balance at cure already holds."""
    late = flows.days > length[flows.case]
    has_late = np.bincount(flows.case[late], minlength=length.size) > 0
    diagnostics.warn(
        "flow_after_cure", "These cases have flows after their cure, which are left out.", has_late & cured
    )
    diagnostics.warn("flow_after_end", "These cases have flows after their end_date, which count.", has_late & ~cured)
    kept = ~(late & cured[flows.case])
    return _Flows(flows.case[kept], flows.days[kept], flows.recovery[kept], flows.cost[kept])


def _undated(sample: Sample, ead: Floats, status: pl.Series, parameters: LgdParameters) -> Workouts:
    columns, still_open = parameters.columns, (status == "open").to_numpy()
    if parameters.discount_rate or parameters.min_open_months:
        raise InputError.of("missing_parameter", "Discounting and a case's age need dated flows.", parameter="flows")
    if still_open.any() and parameters.open_cases == "extrapolate":
        message, remedy = "Open cases cannot be extrapolated without dated flows.", "Give flows, or open_cases."
        raise InputError.of("missing_parameter", message, parameter="flows", remedy=remedy)
    recovered, costs = sample.amounts(columns.recovery), np.nan_to_num(sample.amounts(columns.cost, needed=False))
    at_cure = _balance_at_cure(sample, (status == "cured").to_numpy(), ead - recovered, parameters)
    sample.diagnostics.warn("not_discounted", "There are no dated flows, so recoveries and costs count as they stand.")
    used = ~still_open | (parameters.open_cases == "as_is")
    _warn_of_open_cases(sample, still_open, used, parameters)
    return Workouts(status, recovered + at_cure, costs, np.zeros(len(sample)), used)


def _rates(sample: Sample, parameters: LgdParameters) -> Floats:
    own, common = sample.numbers(parameters.columns.discount_rate, 0, 2, needed=False), parameters.discount_rate
    if common is None and np.isnan(own).any():
        message, remedy = "Dated flows need a discount rate for every case.", "Give discount_rate, which may be 0."
        sample.diagnostics.error("missing_parameter", message, parameter="discount_rate", remedy=remedy)
    return np.where(np.isnan(own), common or 0, own)


def _discount(rates: Floats, days: Floats, parameters: LgdParameters) -> Floats:
    years = days / (ACT_360 if parameters.day_count == "act/360" else ACT_365)
    if parameters.compounding == "simple":
        return 1 / (1 + rates * years)
    return np.exp(-years * (np.log1p(rates) if parameters.compounding == "annual" else rates))


def _read_flows(ids: pl.Series, default: Floats, source: WorkoutFlows, context: Context) -> _Flows:
    columns = source.columns
    context.diagnostics.raise_errors()
    with second_sample(source, "flows", context, columns) as sample:
        if not sample.has(columns.cost):
            sample.require(columns.recovery)
        recovery, cost = (sample.numbers(name, needed=False) for name in (columns.recovery, columns.cost))
        message = "A flow needs a recovery or a cost."
        sample.diagnostics.error("missing_value", message, np.isnan(recovery) & np.isnan(cost), column=columns.recovery)
        sample.diagnostics.warn(
            "negative_flow", "These amounts are negative, and count as reversals.", (recovery < 0) | (cost < 0)
        )
        days, named = sample.days(columns.date), sample.labels(columns.id)
        case = named.replace_strict(ids, pl.int_range(ids.len(), eager=True), default=-1).to_numpy()
        known = case >= 0
        if not known.any():
            sample.diagnostics.error("unknown_case", "No flow has the id of a case.", column=columns.id)
        sample.diagnostics.warn("unknown_case", "These flows belong to no case that is used, and are left out.", ~known)
        days = days - default[case]
        dates = sample.table.get_column(columns.date, default=None)
        message = "The flow is dated before its case's default."
        sample.diagnostics.error("dates_out_of_order", message, known & (days < 0), column=columns.date, values=dates)
    context.diagnostics.warn(
        "no_flows", "These cases have no flows.", np.bincount(case[known], minlength=ids.len()) == 0
    )
    return _Flows(case[known], days[known], np.nan_to_num(recovery[known]), np.nan_to_num(cost[known]))


def _balance_at_cure(sample: Sample, cured: Bools, unpaid: Floats, parameters: LgdParameters) -> Floats:
    given = sample.amounts(parameters.columns.balance_at_cure, needed=False)
    message = "balance_at_cure is missing, and is taken to be the exposure less what was paid."
    sample.diagnostics.warn("balance_at_cure_derived", message, cured & np.isnan(given))
    return np.where(cured, np.where(np.isnan(given), np.maximum(unpaid, 0), given), 0)


def _last_day(
    default: Floats, end: Floats, flows: _Flows, parameters: LgdParameters, diagnostics: Diagnostics
) -> float:
    last = float(np.nanmax(np.r_[default, end, default[flows.case] + flows.days]))
    if parameters.observed_until is None:
        diagnostics.warn("window_derived", f"Open cases are taken to be known up to {date_of(last)}.")
        return last
    if day_of(parameters.observed_until) < last:
        message = f"The data run to {date_of(last)}, which is after this."
        raise InputError.of("dates_out_of_order", message, parameter="observed_until", value=parameters.observed_until)
    return day_of(parameters.observed_until)


def _further_recovery(case: Ints, days: Floats, shares: Floats, age: Floats, length: Floats) -> Floats:
    """For each case, the share of its exposure that one still open at its `age` goes on to recover.

    Each month of age has a mean recovery and a rate of closing, both over the cases that were open at its start and
    are known to its end. Closed cases alone would be the quick ones, and so mislead. `age` is infinite once closed.
    A closed case ran for its `length` or until its last flow: one that paid nothing for years was open all that time.
    """
    month, closed = (days // _DAYS_A_MONTH).astype(np.int64), np.isinf(age)
    last = (length // _DAYS_A_MONTH).astype(np.int64)
    np.maximum.at(last, case, month)
    months = np.where(closed, last + 1, np.where(closed, 0, age) // _DAYS_A_MONTH).astype(np.int64)
    size = int(months.max()) + 1
    running = np.maximum(age.size - np.bincount(months, minlength=size).cumsum(), 1)
    whole = month < months[case]
    recovery = totals_by(month[whole], shares[whole], size) / running
    staying = 1 - np.bincount(last[closed], minlength=size) / running
    further = np.zeros(size + 1)
    for at in reversed(range(size)):
        further[at] = recovery[at] + staying[at] * further[at + 1]
    this_month = totals_by(case[~whole], shares[~whole], age.size)
    return np.where(further[months] > 0, np.maximum(further[months] - this_month, 0), further[months])


def _warn_of_open_cases(sample: Sample, still_open: Bools, used: Bools, parameters: LgdParameters) -> None:
    sample.diagnostics.warn(
        "open_cases_excluded", "These open cases are left out, which favours quick workouts.", ~used
    )
    if parameters.open_cases == "extrapolate":
        message = "These open cases get what older cases recovered at later ages, and nothing past the oldest."
        sample.diagnostics.warn("open_cases_extrapolated", message, still_open & used)
    else:
        sample.diagnostics.warn(
            "open_cases_as_is", "These open cases count as if nothing more came in.", still_open & used
        )


def _case_ids(sample: Sample, name: str) -> pl.Series:
    ids = sample.labels(name)
    repeated = (~ids.is_first_distinct() & ids.is_not_null()).to_numpy()
    sample.diagnostics.error("repeated_id", "An earlier case has this id.", repeated, column=name, values=ids)
    return ids
