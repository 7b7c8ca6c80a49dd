"""Picks the balances before default against which a facility's further drawing is measured."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.estimation.ccf.parameters import CcfParameters
from tailcap.estimation.sample import Sample, date_of
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted


@dataclass(frozen=True, eq=False)
class References:
    """Each array has one entry for each row of the sample."""

    chosen: Bools
    facility: Ints
    day: Floats
    """NaN without dates."""
    ead: Floats


def read_references(sample: Sample, drawn: Floats, parameters: CcfParameters) -> References:
    columns, diagnostics = parameters.columns, sample.diagnostics
    if not sample.has(columns.date):
        if parameters.method != "fixed_horizon":
            sample.require(columns.date)
        every, undated = np.ones(len(sample), dtype=np.bool_), np.full(len(sample), np.nan)
        return References(every, factorise_sorted(sample.ids(columns.id))[0], undated, sample.amounts(columns.ead))
    sample.require(columns.default_date)
    ids, day = sample.labels(columns.id), sample.days(columns.date)
    given = sample.days(columns.default_date, needed=False), sample.amounts(columns.ead, needed=False)
    diagnostics.raise_errors()
    facility = factorise_sorted(ids)[0]
    repeated = ~pl.Series(facility * 2**20 + day.astype(np.int64)).is_first_distinct().to_numpy()
    diagnostics.error(
        "repeated_date", "An earlier row has this facility's balance on this day.", repeated, column=columns.date
    )
    default = _shared(sample, facility, given[0], columns.default_date)
    ead = _shared(sample, facility, given[1], columns.ead)
    diagnostics.raise_errors()
    diagnostics.warn("not_defaulted", "These facilities have no default_date, and are left out.", np.isnan(default))
    diagnostics.warn("after_default", "These balances are dated after the default, and play no part.", day > default)
    last = _latest(facility, default - day, parameters.tolerance_days) & np.isnan(ead)
    ead = _at_default(sample, facility, default - day, np.where(last, drawn, ead), last, columns.ead)
    # The balance that stands for the exposure would have a factor of 0 against itself, whatever was drawn.
    chosen = _chosen(facility, day, default, parameters) & ~last
    if parameters.method == "cohort" and parameters.cohort_start is None:
        diagnostics.warn(
            "window_derived", f"The cohorts are taken to start from {date_of(day.min())}. See cohort_start."
        )
    message = "These facilities have no balance at or shortly before their reference date, and are left out."
    diagnostics.warn("no_reference", message, ~np.isnan(default) & (np.bincount(facility, chosen)[facility] == 0))
    return References(chosen & ~np.isnan(ead), facility, day, ead)


def _shared(sample: Sample, facility: Ints, values: Floats, name: str) -> Floats:
    """A value that stands on some of a facility's rows, on all of them."""
    highest = np.full(facility.max() + 1, np.nan)
    np.fmax.at(highest, facility, values)
    message = "Another row of this facility has another value here."
    remedy = "Give each default of a facility an id of its own."
    sample.diagnostics.error("conflicting_values", message, values < highest[facility], column=name, remedy=remedy)
    return highest[facility]


def _at_default(sample: Sample, facility: Ints, days_before: Floats, ead: Floats, last: Bools, name: str) -> Floats:
    message = "There is no balance on the day of default. This last one stands for the exposure, and is no reference."
    sample.diagnostics.warn("ead_derived", message, last & (days_before > 0))
    ead = _shared(sample, facility, ead, name)
    message = "These facilities have no ead and no balance at or shortly before their default, and are left out."
    sample.diagnostics.warn("no_ead", message, np.isnan(ead) & ~np.isnan(days_before))
    return ead


def _chosen(facility: Ints, day: Floats, default: Floats, parameters: CcfParameters) -> Bools:
    months = parameters.horizon_months
    if parameters.method == "cohort":
        return _latest(facility, _cohort_starts(day, default, parameters) - day, parameters.tolerance_days)
    dates = pl.Series(default, nan_to_null=True).cast(pl.Int32).cast(pl.Date)
    horizon = dates.dt.offset_by(f"-{months}mo").to_physical().cast(pl.Float64).to_numpy()
    if parameters.method == "variable_horizon":
        return (day >= horizon) & (day < default)
    # A horizon before 28 February is 29 February where there is one: month-end balances must find their month's end.
    month_end = dates.dt.offset_by(f"-{months}mo").dt.month_end().to_physical().cast(pl.Float64).to_numpy()
    horizon = np.where((dates == dates.dt.month_end()).fill_null(False).to_numpy(), month_end, horizon)
    return _latest(facility, horizon - day, parameters.tolerance_days)


def _cohort_starts(day: Floats, default: Floats, parameters: CcfParameters) -> Floats:
    """The last start before each default. Starts keep to the ends of months if the first is one."""
    anchor, months = parameters.cohort_start or date_of(day.min()), parameters.horizon_months
    reach = 401 * 12 // months + 1
    offsets = pl.format("{}mo", pl.int_range(-reach, reach + 1) * months)
    starts = pl.select(pl.lit(anchor).dt.offset_by(offsets)).to_series()
    if starts[reach] == starts.dt.month_end()[reach]:
        starts = starts.dt.month_end()
    days = starts.to_physical().cast(pl.Float64).to_numpy()
    return np.where(np.isnan(default), np.nan, days[np.searchsorted(days, default) - 1])


def _latest(facility: Ints, days_before: Floats, tolerance: int) -> Bools:
    """Each facility's last row on a day or up to `tolerance` days before it."""
    gaps = np.where((days_before >= 0) & (days_before <= tolerance), days_before, np.nan)
    least = np.full(facility.max() + 1, np.nan)
    np.fmin.at(least, facility, gaps)
    latest: Bools = gaps == least[facility]
    return latest
