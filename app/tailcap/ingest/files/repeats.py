"""Tells a table that continues on a new page from one that is printed again."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.ingest.files.grid import Row, looks_numeric
from tailcap.numerics.arrays import Bools, Ints

_SAMPLE = 200
_MAX_PAGES = 2000
_MOST = 0.5


def find_repeated_titles(cells: pl.DataFrame, titles: Sequence[Row], headers: Sequence[int]) -> list[int]:
    """Return the positions of the lines just above each repeated header that repeat one of the `titles`.

    A title's digits and all but its first cell may differ, as a page number or a date does.
    """
    known, found = set(map(_describe_title, titles)), []
    for header in headers[:_MAX_PAGES]:
        for at in range(header - 1, max(header - 1 - len(titles), 0), -1):
            if _describe_title(cells.row(at)) not in known:
                break
            found.append(at)
    return found


def _describe_title(row: Row) -> tuple[str, tuple[bool, ...]]:
    """Return a line's first text without its digits, and which of its cells are empty."""
    return re.sub("[0-9]+", "0", next(filter(None, row), "")), tuple(cell is None for cell in row)


def check_repeated_table(
    cells: pl.DataFrame, lines: Ints, data: Bools, headers: Bools, titled: bool, diagnostics: Diagnostics
) -> None:
    """Report the first repeated header below which most rows repeat earlier ones, and so would count twice.

    It is an error if whole rows repeat, or if their names do and the title is repeated too (`titled`). Names that
    repeat under a bare header get a warning, since a history lists the same names for each date.
    """
    rows, page = cells.filter(data), np.cumsum(headers, dtype=np.int64)[data]
    if not rows.height or page[0] == page[-1]:
        return
    key = _find_key(rows.filter(page == page[0]))
    copied = _find_exact_copy(rows, page) if key is None else _find_repeating_page(rows, page)
    restated = None if key is None else _find_repeating_page(rows.select(key), page)
    if (repeating := copied or restated) is None:
        return
    header = np.flatnonzero(headers)[repeating - 1]
    last_row = lines[np.flatnonzero(data[:header])[-1]]
    what = "rows" if copied else f"values of {key}"
    message = f"A second table starts on line {lines[header]} and repeats {what} of the first, which would count twice."
    remedy = (
        f'To read the first alone, give "last_row": {last_row} in the mapping; for the second, "header_row": '
        f'{lines[header]}. To read both, give "skip_totals": false, and leave out the header with keep.'
    )
    if copied or titled:
        diagnostics.error("repeated_table", message, np.arange(len(lines)) == header, remedy=remedy)
    else:
        diagnostics.warn("may_be_repeated_table", f"{message} {remedy}", severity="high")


def _find_key(first_page: pl.DataFrame) -> str | None:
    """Return the first column that names the rows: text that differs on nearly all of them."""
    for column in first_page.head(_SAMPLE).iter_columns():
        names = {cell for cell in column if cell is not None and not looks_numeric(cell)}
        if len(names) > 1 and len(names) >= 0.8 * len(column):
            return column.name
    return None


def _find_exact_copy(rows: pl.DataFrame, page: Ints) -> int | None:
    """Return the page on which all earlier rows start again in order. Rows with no name may be equal by chance."""
    hashes = rows.hash_rows().to_numpy()
    for start in (np.flatnonzero(np.diff(page)) + 1).tolist():
        if hashes.size % start == 0 and np.array_equal(hashes[start:], hashes[:-start]):
            return int(page[start])
    return None


def _find_repeating_page(rows: pl.DataFrame, page: Ints) -> int | None:
    """Return the first page from which most of the rows, on it and to the end, are on earlier pages."""
    _, first, same = np.unique(rows.hash_rows().to_numpy(), return_index=True, return_inverse=True)
    repeats, sizes = np.bincount(page, weights=page[first][same] < page), np.bincount(page)
    to_end = np.cumsum(repeats[::-1])[::-1] >= _MOST * np.cumsum(sizes[::-1])[::-1]
    # A short last page may repeat a row or two by chance.
    long_enough = 2 * np.cumsum(sizes[::-1])[::-1] >= np.cumsum(sizes) - sizes
    found = np.flatnonzero((repeats > 0) & (repeats >= _MOST * sizes) & to_end & long_enough)
    return int(found[0]) if found.size else None
