"""Selects reference balances by the fixed-horizon, variable-horizon and cohort methods, and weights them."""

import numpy as np
import polars as pl

from tailcap.credit.day_counts import ACT_365_25
from tailcap.estimation.ccf.schemas import CcfParameters
from tailcap.estimation.common.datasets import to_date, to_dates
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by


def select_references(facility: Ints, day: Floats, default: Floats, parameters: CcfParameters) -> Bools:
    """Return which balances the method takes as references. `day` and `default` are in days from 1970."""
    if parameters.method == "cohort":
        return select_latest(facility, _cohort_starts(day, default, parameters) - day, parameters.tolerance_days)
    dates = to_dates(default)
    horizon = dates.dt.offset_by(f"-{parameters.horizon_months}mo")
    if parameters.method == "variable_horizon":
        return (day >= _to_days(horizon)) & (day < default)
    # A year before 28 February is 29 February where there is one: a month-end default needs a month-end reference.
    at_month_end = (dates == dates.dt.month_end()).fill_null(False).to_numpy()
    reference_day = np.where(at_month_end, _to_days(horizon.dt.month_end()), _to_days(horizon))
    return select_latest(facility, reference_day - day, parameters.tolerance_days)


def select_latest(facility: Ints, days_before: Floats, tolerance: int) -> Bools:
    """Return a mask of each facility's last row on a target day, or up to `tolerance` days before it."""
    gaps = np.where((days_before >= 0) & (days_before <= tolerance), days_before, np.nan)
    least = np.full(facility.max() + 1, np.nan)
    np.fmin.at(least, facility, gaps)
    latest: Bools = gaps == least[facility]
    return latest


def long_run_weights(day: Floats, undrawn: Floats, decay: float) -> Floats:
    """Return each reference balance's weight in the long-run CCF (Selementová 2009, equations 86 and 87)."""
    days, index, defaults = np.unique(day, return_inverse=True, return_counts=True)
    by_date = defaults * decay ** ((days[-1] - days) / ACT_365_25) / totals_by(index, undrawn, days.size)
    weights: Floats = undrawn * by_date[index]
    return weights


def _cohort_starts(day: Floats, default: Floats, parameters: CcfParameters) -> Floats:
    """Return the last cohort start before each default. Starts stay on month ends if the first is one."""
    anchor, months = parameters.cohort_start or to_date(day.min()), parameters.horizon_months
    periods = 401 * 12 // months + 1  # enough to cover every allowed date
    offsets = pl.format("{}mo", pl.int_range(-periods, periods + 1) * months)
    starts = pl.select(pl.lit(anchor).dt.offset_by(offsets)).to_series()
    days = _to_days(starts.dt.month_end() if starts[periods] == starts.dt.month_end()[periods] else starts)
    return np.where(np.isnan(default), np.nan, days[np.searchsorted(days, default) - 1])


def _to_days(dates: pl.Series) -> Floats:
    return dates.to_physical().cast(pl.Float64).to_numpy()
