"""Day count conventions, which turn dates and numbers of days into years. A date is given as its days from 1970."""

import numpy as np

from tailcap.numerics.arrays import Floats, Ints
from tailcap.tables.cells.numbers import DAYS_PER_YEAR

ACT_365_25 = 365.25
"""The mean length of a year, for a sum of many spans or an age that is given in days."""
ACT_365 = DAYS_PER_YEAR
"""For a term that a rule, a template or a file gives in days, and for the days beyond a term's whole months."""
ACT_360 = 360
"""The money market's convention, where a request asks for it."""

_FOUR_DECIMALS = 5e-5 * ACT_365
"""The days by which a term can be off if it is written in years with four decimals."""


def years_between(start: Floats | float, end: Floats) -> Floats:
    """Return the whole calendar months from `start` to `end` over 12, plus the remaining days over 365.

    A month runs to the same day of the next month, or to its last day if it has no such day. From the end of a month it
    also runs to the end of the next: 30 June to 30 or 31 December is half a year. The result is negative if `end` is
    earlier, and NaN if either date is.
    """
    if np.ndim(start) == 0 and end.size > 1:
        first, last = np.fmin.reduce(end), np.fmax.reduce(end)
        if last - first + 2 < end.size:  # each day is counted once
            by_day = _count_years(start, np.append(np.arange(first, last + 1), np.nan))
            return np.asarray(by_day[np.fmin(end - first, by_day.size - 1).astype(np.int64)])
    return _count_years(start, end)


def whole_months_between(start: Floats | float, end: Floats) -> Ints:
    """Return the whole calendar months from `start` to `end`, as `years_between` counts them. Neither may be NaN."""
    return np.floor(12 * years_between(start, end) + 1e-9).astype(np.int64)


def drop_odd_days(years: Floats, start: float | None) -> Floats:
    """Return the terms, with the calendar's figure for each that is days / 365 and so overshoots its whole months.

    1,096 days from 31 December 2026 are 3 years, and not 3.0027. Without `start`, only whole years and their leap days
    are recognised. A term with two decimals or fewer is never taken for a number of days.
    """
    off = years * ACT_365
    off -= np.rint(off)
    rows = np.flatnonzero((np.abs(off, out=off) < _FOUR_DECIMALS) & (years != np.rint(years)))
    rows = rows[years[rows] != years[rows].round(2)] if rows.size else rows
    if not rows.size:
        return years
    days = np.rint(years[rows] * ACT_365)
    if start is None:
        calendar = np.floor(years[rows])
        whole = np.abs(days - calendar * ACT_365_25) < 1
    else:
        calendar = years_between(start, start + days)
        whole = np.abs(12 * calendar - np.rint(12 * calendar)) < 1e-9
    whole &= (calendar > 0) & (calendar < years[rows] - 1e-9)
    corrected = years.copy()
    corrected[rows[whole]] = calendar[whole]
    return corrected


def _count_years(start: Floats | float, end: Floats) -> Floats:
    sign = np.sign(end - start)
    first, last = (np.where(np.isnan(sign), 0, pick(start, end)).astype(np.int64) for pick in (np.minimum, np.maximum))
    first_month, month = (day.astype("M8[D]").astype("M8[M]").astype(np.int64) for day in (first, last))
    day_of_month = first - _first_day(first_month)

    def anniversary(month: Ints) -> Ints:
        return np.minimum(_first_day(month) + day_of_month, _first_day(month + 1) - 1)

    month = month - (last < anniversary(month))
    from_month_end = first + 1 == _first_day(first_month + 1)
    odd_days = np.maximum(last - np.where(from_month_end, _first_day(month + 1) - 1, anniversary(month)), 0)
    years: Floats = sign * ((month - first_month) / 12 + odd_days / ACT_365)
    return years


def _first_day(month: Ints) -> Ints:
    return month.astype("M8[M]").astype("M8[D]").astype(np.int64)
