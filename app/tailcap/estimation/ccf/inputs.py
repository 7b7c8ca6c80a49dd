"""Selects the reference balances, which are from before the default, and derives their realised conversion factors."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.estimation.ccf.schemas import CcfColumns, CcfParameters
from tailcap.estimation.common import datasets, roles
from tailcap.estimation.statistics.regression import DesignMatrix
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.tables.view import TableView

_BALANCES = datasets.declare_table(CcfColumns, key="id")
_MIN_UNDRAWN = 1e-9


@dataclass(frozen=True, eq=False)
class CcfInputs:
    """The validated input of a CCF estimation, with one entry for each reference balance."""

    references: pl.DataFrame
    facility: Ints
    day: Floats
    groups: Grouping | None
    covariates: DesignMatrix | None
    parameters: CcfParameters


def prepare(dataset: Dataset, parameters: CcfParameters, context: Context) -> CcfInputs:
    """Validate the balances, select the reference balances and derive their realised factors."""
    view = datasets.open_dataset(dataset, context.diagnostics, parameters.where, _BALANCES, parameters.columns)
    drawn, limit = datasets.require_numbers(view, "drawn"), datasets.require_numbers(view, "limit")
    view.warn("credit_balance", "These balances are in credit, so nothing is drawn.", drawn < 0, severity="low")
    drawn = np.maximum(drawn, 0)
    selected, facility, ead = _read_references(view, drawn, parameters)
    view.diagnostics.raise_errors()
    used = selected & (limit - drawn > np.maximum(parameters.min_undrawn_share * limit, _MIN_UNDRAWN))
    view.warn("fully_drawn", "These balances have too little undrawn for a factor, and are excluded.", selected & ~used)
    if not used.any():
        message = "No defaulted facility has a reference balance with something undrawn, and a balance at default."
        raise InputError.of("too_few_defaults", message, remedy="Check horizon_months and tolerance_days.")
    view, facility, drawn, limit, ead = view.where(used), facility[used], drawn[used], limit[used], ead[used]
    datasets.warn_of_few_defaults(view.diagnostics, np.unique(facility).size)
    day, factors = view.numbers("date"), _clip_factors(view, (ead - drawn) / (limit - drawn), parameters)
    amounts = {"drawn": drawn, "limit": limit, "ead": ead, "ccf": factors}
    references = pl.DataFrame({"id": datasets.read_ids(view), "date": datasets.to_dates(day), **amounts})
    derived = {} if "utilisation" in view.headers else {"utilisation": pl.Series(drawn / limit)}
    covariates = datasets.read_covariates(view, parameters.covariates, **derived)
    groups = datasets.read_groups(view, parameters.group_by, context, **derived)
    roles.warn_of_unread_columns(view, dataset.table)
    return CcfInputs(references, facility, np.nan_to_num(day), groups, covariates, parameters)


def _read_references(view: TableView, drawn: Floats, parameters: CcfParameters) -> tuple[Bools, Ints, Floats]:
    """Return for each row whether it is a reference balance, its facility's number, and that facility's EAD."""
    if parameters.method != "cohort":
        warn_of_ignored_parameters(parameters, view.diagnostics, f"the method is {parameters.method}", "cohort_start")
    if "date" not in view:
        dated = ("horizon_months", "tolerance_days", "yearly_decay")
        warn_of_ignored_parameters(parameters, view.diagnostics, "the balances have no dates", *dated)
        roles.warn_of_repeated_ids(view)
        if parameters.method != "fixed_horizon":
            datasets.require_headers(view, view.header("date"))
        return ~view.nowhere(), factorise_sorted(datasets.read_ids(view))[0], datasets.require_numbers(view, "ead")
    datasets.require_headers(view, view.header("default_date"))
    ids, day = datasets.require_text(view, "id"), datasets.require_numbers(view, "date")
    default, ead = view.numbers("default_date"), view.numbers("ead")
    view.diagnostics.raise_errors()
    facility = factorise_sorted(ids)[0]
    repeated = datasets.find_duplicates(facility * 2**20 + day.astype(np.int64))
    view.error("repeated_date", "An earlier row has this facility's balance on this day.", repeated, "date")
    default, ead = _fill_facility(view, facility, default, "default_date"), _fill_facility(view, facility, ead, "ead")
    view.diagnostics.raise_errors()
    view.warn(
        "not_defaulted", "These facilities have no default_date, and are excluded.", np.isnan(default), severity="low"
    )
    view.warn(
        "after_default", "These balances are dated after the default, and are ignored.", day > default, severity="low"
    )
    gives_ead = _select_latest(facility, default - day, parameters.tolerance_days) & np.isnan(ead)
    message = "There is no balance on the day of default. This last one is used as the EAD, and not as a reference."
    view.warn("ead_derived", message, gives_ead & (default > day))
    ead = _fill_facility(view, facility, np.where(gives_ead, drawn, ead), "ead")
    message = "These facilities have no ead and no balance at or shortly before their default, and are excluded."
    view.warn("no_ead", message, np.isnan(ead) & ~np.isnan(default), severity="high")
    # The balance that gives the EAD would have a factor of 0 against itself, whatever was drawn.
    selected = _select_references(facility, day, default, parameters) & ~gives_ead
    if parameters.method == "cohort" and parameters.cohort_start is None:
        message = f"The cohorts are assumed to start from {datasets.to_date(day.min())}. See cohort_start."
        view.diagnostics.warn("window_derived", message)
    message = "These facilities have no balance at or shortly before their reference date, and are excluded."
    view.warn("no_reference", message, ~np.isnan(default) & (np.bincount(facility, selected)[facility] == 0))
    return selected & ~np.isnan(ead), facility, ead


def _fill_facility(view: TableView, facility: Ints, values: Floats, role: str) -> Floats:
    """Copy a value that some of a facility's rows have to all of them, and log an error if they disagree."""
    highest = np.full(facility.max() + 1, np.nan)
    np.fmax.at(highest, facility, values)
    message = "Another row of this facility has a different value in this column."
    remedy = "Give each default of a facility an id of its own."
    view.error("conflicting_values", message, values < highest[facility], role, remedy)
    return highest[facility]


def _clip_factors(view: TableView, factors: Floats, parameters: CcfParameters) -> Floats:
    clipped = np.clip(factors, parameters.floor, parameters.cap)
    view.warn(
        "ccf_bounded", "These realised factors are clipped to the floor or the cap.", clipped != factors, severity="low"
    )
    message = "These realised factors are outside 0 to 1, and are used as they are. See floor and cap."
    view.warn("ccf_out_of_range", message, (clipped == factors) & ((clipped < 0) | (clipped > 1)))
    return clipped


def _select_references(facility: Ints, day: Floats, default: Floats, parameters: CcfParameters) -> Bools:
    """Return which balances the method takes as references. `day` and `default` are in days from 1970."""
    if parameters.method == "cohort":
        return _select_latest(facility, _cohort_starts(day, default, parameters) - day, parameters.tolerance_days)
    dates = datasets.to_dates(default)
    horizon = dates.dt.offset_by(f"-{parameters.horizon_months}mo")
    if parameters.method == "variable_horizon":
        return (day >= _to_days(horizon)) & (day < default)
    # A year before 28 February is 29 February where there is one: a month-end default needs a month-end reference.
    at_month_end = (dates == dates.dt.month_end()).fill_null(False).to_numpy()
    reference_day = np.where(at_month_end, _to_days(horizon.dt.month_end()), _to_days(horizon))
    return _select_latest(facility, reference_day - day, parameters.tolerance_days)


def _select_latest(facility: Ints, days_before: Floats, tolerance: int) -> Bools:
    """Return a mask of each facility's last row on a target day, or up to `tolerance` days before it."""
    gaps = np.where((days_before >= 0) & (days_before <= tolerance), days_before, np.nan)
    least = np.full(facility.max() + 1, np.nan)
    np.fmin.at(least, facility, gaps)
    latest: Bools = gaps == least[facility]
    return latest


def _cohort_starts(day: Floats, default: Floats, parameters: CcfParameters) -> Floats:
    """Return the last cohort start before each default. Starts stay on month ends if the first is one."""
    anchor, months = parameters.cohort_start or datasets.to_date(day.min()), parameters.horizon_months
    periods = 401 * 12 // months + 1  # enough to cover every allowed date
    offsets = pl.format("{}mo", pl.int_range(-periods, periods + 1) * months)
    starts = pl.select(pl.lit(anchor).dt.offset_by(offsets)).to_series()
    days = _to_days(starts.dt.month_end() if starts[periods] == starts.dt.month_end()[periods] else starts)
    return np.where(np.isnan(default), np.nan, days[np.searchsorted(days, default) - 1])


def _to_days(dates: pl.Series) -> Floats:
    return dates.to_physical().cast(pl.Float64).to_numpy()
