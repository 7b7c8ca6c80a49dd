"""TODO."""

import numpy as np
import polars as pl

from tailcap.credit.day_counts import ACT_365_25
from tailcap.estimation.ccf.schemas import CcfParameters
from tailcap.estimation.common.datasets import date_of
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by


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


def _long_run_weights(day: Floats, undrawn: Floats, decay: float) -> Floats:
    """Selementová (2009), equations 86 and 87, as one weight for each reference balance."""
    days, index, defaults = np.unique(day, return_inverse=True, return_counts=True)
    by_date = defaults * decay ** ((days[-1] - days) / ACT_365_25) / totals_by(index, undrawn, days.size)
    weights: Floats = undrawn * by_date[index]
    return weights
