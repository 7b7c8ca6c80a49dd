"""What each defaulted case recovered, net of costs and discounted to its default (Novotný 2008, section 3.3)."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping
from tailcap.estimation.common.datasets import (
    Sample,
    date_of,
    day_of,
    read_covariates,
    second_sample,
    segments,
    warn_of_few_defaults,
)
from tailcap.estimation.lgd.engine import _DAYS_A_MONTH, _discount, _further_recovery
from tailcap.estimation.lgd.schemas import STATUSES, LgdParameters, WorkoutFlows
from tailcap.estimation.statistics.regression import Design
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns.general import SENIORITIES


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


_LEAST = 1e-9
"""An exposure or a PD that a loss can be divided by."""


@dataclass(frozen=True, eq=False)
class LgdInputs:
    cases: pl.DataFrame
    """`id`, `ead` and `lgd`, with the method's steps to it."""
    weights: Floats
    seniority: pl.Series
    groups: Grouping | None
    covariates: Design | None
    parameters: LgdParameters


def prepare(dataset: Dataset, parameters: LgdParameters, context: Context) -> LgdInputs:
    sample = Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    context.diagnostics.ids = sample.labels(parameters.columns.id, needed=False)
    if parameters.flows is not None and parameters.method != "workout":
        raise InputError.of("invalid_parameter", "Only the method workout takes flows.", parameter="flows")
    ead = _exposure(sample, parameters)
    steps, weights, used = _steps(sample, ead, parameters, context)
    if not used.any():
        raise InputError.of("too_few_defaults", "Every case is open and left out.", parameter="open_cases")
    cases = pl.DataFrame({"id": sample.ids(parameters.columns.id), "ead": ead}).hstack(steps).filter(used)
    sample, lgd = sample.only(used), cases["lgd"].to_numpy()
    fate = "and are held there" if parameters.bounded else "and count as they are. Give bounded to hold them there"
    context.diagnostics.warn(
        "lgd_out_of_range", f"These LGDs do not lie between 0 and 1, {fate}.", (lgd < -1e-12) | (lgd > 1 + 1e-12)
    )
    if parameters.bounded:
        cases = cases.with_columns(pl.col("lgd").clip(0, 1))
    if parameters.method in ("workout", "market"):
        warn_of_few_defaults(context.diagnostics, cases.height)
    seniority = sample.choices(parameters.columns.seniority, SENIORITIES)
    covariates, groups = read_covariates(sample, parameters.covariates), segments(sample, parameters.group_by, context)
    return LgdInputs(cases, weights[used], seniority, groups, covariates, parameters)


def _exposure(sample: Sample, parameters: LgdParameters) -> Floats:
    columns = parameters.columns
    if parameters.method in ("market", "implied_market") and not sample.has(columns.ead):
        return np.ones(len(sample))
    ead = sample.amounts(columns.ead) - np.nan_to_num(sample.amounts(columns.repaid, needed=False))
    sample.diagnostics.error(
        "out_of_range", "An exposure must be above 0.", ead < _LEAST, column=columns.ead, values=ead
    )
    sample.diagnostics.raise_errors()
    return ead


def _steps(
    sample: Sample, ead: Floats, parameters: LgdParameters, context: Context
) -> tuple[pl.DataFrame, Floats, Bools]:
    """Each case's `lgd` with the steps to it, its weight, and whether it is used."""
    columns, every = parameters.columns, np.ones(len(sample), dtype=np.bool_)
    if parameters.method == "workout":
        done = read_workouts(sample, ead, parameters, context)
        net = done.recovered - done.costs + done.expected
        steps = {"recovered": done.recovered, "costs": done.costs, "expected_recovery": done.expected}
        table = pl.DataFrame({"status": done.status, **steps, "net_recovery": net, "lgd": 1 - net / ead})
        return table, ead, done.used
    if parameters.method == "market":
        price = sample.amounts(columns.price)
        if (price < parameters.par / 50).all():
            context.diagnostics.warn(
                "price_scale", f"Every price is below 2% of par, which is {parameters.par:g}. Check par."
            )
        return pl.DataFrame({"price": price, "lgd": 1 - price / parameters.par}), ead, every
    pd = sample.numbers(columns.pd, _LEAST, 1)
    if parameters.method == "implied_historical":
        loss = sample.amounts(columns.loss)
        return pl.DataFrame({"pd": pd, "loss": loss, "lgd": loss / (ead * pd)}), ead * pd, every
    spread = sample.numbers(columns.spread, 0, 1)
    years = sample.numbers(columns.maturity, 0.001, 200) if sample.has(columns.maturity) else np.ones(len(sample))
    lgd = -np.expm1(-spread * years) / (1 - (1 - pd) ** years)
    return pl.DataFrame({"pd": pd, "spread": spread, "maturity": years, "lgd": lgd}), ead, every
