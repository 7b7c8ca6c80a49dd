"""Judges the unit of a column of rates or terms from the bulk of its numbers, and finds the cells that differ from it.

One mistyped cell is no evidence about the others, so nothing here depends on a column's maximum. Zeros and missing
values are the same in every unit, and do not count.
"""

import numpy as np

from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.spec import Column

_USUAL_RATE_LIMITS = {"pd": 0.2, "coupon": 0.25, "rate": 0.25, "spread": 0.25, "fee": 0.25}
"""The fraction that most values stay below, by the last word of a column's name. Other rates range up to 1."""
_USUAL_YEARS, _ODD_YEARS = 35, 60
_LONGEST_MONTHS = 600
_ODD_SHARE, _ODD_GAP, _FEWEST_OTHERS = 0.1, 10, 2


def usual_limit(column: Column) -> float:
    """Return the value that most cells of a column of rates or terms stay below."""
    return _USUAL_YEARS if column.kind == "years" else _USUAL_RATE_LIMITS.get(column.name.rpartition("_")[2], 1)


def suggest_unit(column: Column, values: Floats) -> str | None:
    """Return the unit in which most of these rates or terms seem to be, or None if they fit the column as they are."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if column.kind not in ("rate", "years") or not _is_majority(sizes > usual_limit(column)):
        return None
    if column.kind == "years":
        if _is_majority((sizes > 1990) & (sizes < 2200)):  # calendar years
            return None
        like_months = _is_majority(sizes % 6 == 0) or _is_majority(sizes <= column.bounds[1])
        return "months" if like_months and np.quantile(sizes, 0.9, method="lower") <= _LONGEST_MONTHS else "days"
    if _is_majority(sizes > 100):
        return "basis_points" if _is_majority(sizes <= 10_000) else None
    # PDs and coupons in percent are often below 1, so a large minority above 1 is evidence too.
    above_one = np.count_nonzero(sizes > 1)
    return "percent" if above_one > min(sizes.size / 3, max(1, _ODD_SHARE * sizes.size)) else None


def find_odd_cells(column: Column, values: Floats, factor: float = 1) -> Bools:
    """Return the few cells that seem to be in another unit than the rest of their column.

    `values` are as the file has them, and `factor` is that of the column's unit. Examples are 0.45 among 45s in
    percent, an LGD of 0.0045 among 0.45s, an interest rate of 0.45 among 0.04s, and a term of 150 among 2.5s.
    """
    nowhere = np.zeros(values.size, dtype=np.bool_)
    if column.kind == "years":
        return _find_outliers(values * factor, _ODD_YEARS)
    if column.kind != "rate":
        return nowhere
    if factor < 1:
        # A PD of 100% marks a default, whatever the other rows have.
        others = np.where(values * factor == 1, np.nan, values) if column.name.endswith("pd") else values
        return _find_outliers(others, 1) | _find_outliers(others, 1, low=True)
    if column.name.endswith("pd"):
        return nowhere
    limit = usual_limit(column)
    high = _find_outliers(values * factor, limit if limit < 1 else 2)
    return high | _find_outliers(values * factor, 0.01, low=True) if column.name.endswith(("lgd", "ccf")) else high


def _is_majority(where: Bools) -> bool:
    return bool(2 * np.count_nonzero(where) > where.size)


def _find_outliers(values: Floats, threshold: float, *, low: bool = False) -> Bools:
    """Return the values above `threshold`, or with `low` up to it, if they are few and far from the others."""
    above, below = values > threshold, (values > 0) & (values <= threshold)
    few, rest = (below, above) if low else (above, below)
    count, others = np.count_nonzero(few), np.count_nonzero(rest)
    if not count or others < _FEWEST_OTHERS or count > max(1, _ODD_SHARE * others):
        return np.zeros(values.size, dtype=np.bool_)
    edge = np.quantile(values[rest], 0.1 if low else 0.9, method="nearest")
    far: Bools = values * _ODD_GAP <= edge if low else values >= edge * _ODD_GAP
    return few & far
