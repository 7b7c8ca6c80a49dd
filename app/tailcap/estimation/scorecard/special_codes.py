"""Recognises the numbers that stand for "unknown" or "not applicable" in a variable, such as 9999 and −1."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from tailcap.core.errors import truncate_for_message
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.view import TableView

_NINES = [10.0**digits - less for digits in range(2, 13) for less in (1, 2, 3)]
_CODES = np.array([-1, -2, -7, -8, -9, *_NINES, *(-code for code in _NINES)])
_MIN_VALUES = 5
"""With fewer other values, −1 is more likely a step of a scale."""
_SPIKE_ROWS = 10


def warn_of_codes_in_sample(view: TableView, column: pl.Series, named: Collection[float]) -> None:
    """Warn of the usual codes that lie apart from a variable's other values, or are far more frequent than they."""
    if not column.is_in(_CODES.tolist()).any():
        return
    values = column.to_numpy()
    distinct, counts = np.unique(values[~np.isnan(values) & ~np.isin(values, list(named))], return_counts=True)
    is_code = np.isin(distinct, _CODES)
    if (others := distinct[~is_code]).size < _MIN_VALUES:
        return
    low, high = others[0], others[-1]
    margin = (high - low) / 2
    # A short scale about 0, such as from −2 to 4, has no code.
    negative = (distinct < 0) & (low >= 0) & ~(np.isin(distinct, (-1, -2)) & (high <= -2 * distinct[0]))
    spike = (np.abs(distinct) >= 9997) & (counts >= _SPIKE_ROWS * np.median(counts))
    found = distinct[is_code & ((distinct > high + margin) | (distinct < low - margin) | negative | spike)]
    _warn(view, column.name, values, np.isin(values, found), "Name it in special_values to give it a bin of its own.")


def warn_of_codes_in_scoring(view: TableView, name: str, values: Floats, cuts: Sequence[float], rows: Bools) -> None:
    """Warn of the usual codes among `rows` that lie far outside the cuts between a variable's bins."""
    if cuts:
        far = (np.abs(values) > max(10 * max(map(abs, cuts)), 996)) | ((values < 0) & (cuts[0] > 0))
        suspect = rows & far
        suspect[suspect] = np.isin(values[suspect], _CODES)
        _warn(view, name, values, suspect, "Leave the cell empty, or fit the scorecard with special_values.")


def _warn(view: TableView, name: str, values: Floats, rows: Bools, remedy: str) -> None:
    codes = ", ".join(f"{code:.0f}" for code in np.unique(values[rows]))
    message = f"{truncate_for_message(name)} has {codes}, which may be a special code, and is binned as a number."
    view.warn("special_code", f"{message} {remedy}", rows, severity="high")
