"""Finds subtotals that stand above their rows, from one column of amounts. Reversed, it gives those below."""

from bisect import bisect_left
from collections.abc import Collection

import numpy as np

from tailcap.numerics.arrays import Bools, Floats

_MAX_SUMMARIES, _MAX_SUMMARY_LINES = 5, 200


def rounding_tolerance(amount: float, rows: int) -> float:
    """Return how far a total may be from the sum of its rows, each of which was rounded to cents."""
    return min(0.005 * (rows + 1), 1e-3 * abs(amount)) + 1e-9 * abs(amount)


def is_round(amount: float) -> bool:
    """Return whether an amount has at most three significant digits, so that it may equal a sum by chance."""
    return bool(float(f"{amount:.3g}") == amount)


def match_headings(amounts: Floats, headings: Collection[int], skipped: Collection[int]) -> dict[int, int]:
    """Return the `headings` whose amount is the sum of the rows below, with the number of those rows.

    The rows must end at another heading, at a `skipped` line or at the end. Headings may be nested, so the search runs
    upwards and leaves those that it has found out of the sums. One that does not add up is a row of data.
    """
    running, marked, left_out = np.append(0, np.cumsum(amounts)), sorted({*headings, *skipped}), set(skipped)
    found, end, amount_below, rows_below = {}, amounts.size, 0.0, 0
    ends = [(0.0, 0)]  # at each line where a section may end, the sum and the count of all rows from there down
    for at in reversed(marked):
        amount_below, rows_below, end = amount_below + running[end] - running[at + 1], rows_below + end - at - 1, at
        if at not in left_out:
            if rows := _count_section(amounts[at], amount_below, rows_below, ends):
                found[at] = rows
            else:
                amount_below, rows_below = amount_below + amounts[at], rows_below + 1
        ends.insert(bisect_left(ends, (amount_below, rows_below)), (amount_below, rows_below))
    return found


def _count_section(amount: float, amount_below: float, rows_below: int, ends: list[tuple[float, int]]) -> int:
    """Return how many of the rows below add up to `amount`, or 0 if they do at none of the sorted `ends`."""
    rest, tolerance = amount_below - amount, rounding_tolerance(amount, rows_below)
    near = ends[bisect_left(ends, (rest - tolerance, 0)) : bisect_left(ends, (rest + tolerance, rows_below + 1))]
    counts = (
        rows_below - rows for end, rows in near if abs(end - rest) <= rounding_tolerance(amount, rows_below - rows)
    )
    return max(counts, default=0) if amount else 0


def find_closing_summary(amounts: Floats, sparse: Bools) -> slice:
    """Return the `sparse` lines at the end that restate the sum of all rows above them, once or several times."""
    running = np.append(0, np.cumsum(amounts))
    after_full_rows = int(np.flatnonzero(~sparse).max(initial=1)) + 1
    for start in range(max(after_full_rows, amounts.size - _MAX_SUMMARY_LINES), amounts.size - 1):
        whole, end = running[start], start
        for times in range(2, _MAX_SUMMARIES + 2) if whole else ():
            fits = np.abs(running[end + 1 :] - times * whole) <= times * rounding_tolerance(whole, amounts.size)
            if not fits.any():
                break
            end += int(fits.argmax()) + 1
        if end > start + 1:
            return slice(start, end)
    return slice(0)


def split_into_sections(amounts: Floats) -> dict[int, int]:
    """Return the first row of each section with the number of its other rows, which add up to it.

    It is empty unless the whole table divides so, as a pivot table with no blank cells does.
    """
    running, sections, at = np.append(0, np.cumsum(np.maximum(amounts, 0))), {}, 0
    while at < amounts.size:
        wanted, tolerance = running[at + 1] + amounts[at], rounding_tolerance(amounts[at], amounts.size)
        end = int(np.searchsorted(running, wanted + tolerance, side="right")) - 1
        if end <= at + 1 or running[end] < wanted - tolerance:
            return {}
        sections[at], at = end - at - 1, end
    return sections
