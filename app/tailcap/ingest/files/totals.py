"""Finds the lines among and below a table's rows that are no data: totals, section headings and notes.

The word total alone never decides, since a company can be called so. The line must also lack what rows have, or add up.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.ingest.files.header import Row, is_figure, shape_of
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.cells.notation import Notation, mask
from tailcap.tables.cells.numbers import parse_numbers

_WORDS = (
    "(grand|sub)?[ -]?totals?|sum|summe|gesamt|gesamtsumme|zwischensumme|insgesamt|sous-total|total général|totale"
    "|totaal|subtotaal|suma|razem|celkem|součet|summa|итого|всего|合計|合计"
)
_IS_TOTAL = re.compile(rf"(?i)\W*({_WORDS})\W*")
_SAYS_TOTAL = rf"(?i)^({_WORDS})($|[ :(])|[ -]({_WORDS}):?$"
_CLOSES = re.compile(r"(?i)\W*(grand[ -]?total|gesamtsumme|total général)\W*")
_NO_NAME = re.compile(r"(?i)\W*((grand|sub)[ -]?total|(gesamt|zwischen)summe|sous-total|total général)\W*")
_STATISTIC = re.compile(r"(?i)\W*((weighted )?(average|avg|mean)|median|count|min(imum)?|max(imum)?)\W*")
DOUBTFUL = "doubtful"
"""Not a reason to skip: the line has one mark of a total, and lacks the others."""
_ABOUT_THE_FILE = re.compile(
    r"(?i):$|\b(rows|records|lines|count|page|date|as of|generated|exported|printed|created)\b"
)
_SAMPLE = 500
_MOST_SUSPECTS = 50_000
_MOST_STARTS = 200


@dataclass(frozen=True)
class _Usual:
    """What the rows of data look like."""

    filled: list[int]
    """The columns that nearly all fill."""
    figures: list[int]
    """Those that hold numbers or dates."""
    shapes: list[set[str]]


def lines_of_no_data(table: pl.DataFrame, headers: Row, notation: Notation) -> dict[str, list[int]]:
    """Their places, by reason."""
    usual = _usual(table, notation)
    suspects = np.flatnonzero(_suspects(table, headers, usual, notation))[-_MOST_SUSPECTS:].tolist()
    rows = dict(zip(suspects, _blanked(table[suspects], notation).rows(), strict=True))
    sums = _Sums(table, usual, notation)
    found: dict[str, list[int]] = defaultdict(list)
    for at, row in rows.items():
        reason = _reason(at, row, headers, usual, sums)
        if reason is None and sums.follows_no_data(at) and row[0] and _STATISTIC.fullmatch(row[0]):
            reason = "note"
        if reason is None and at == table.height - 1:
            reason = _unnamed_total(at, row, usual, sums)
        if reason is not None:
            found[reason].append(at)
        if reason not in (None, DOUBTFUL):
            sums.leave_out(at)
        if reason == "total" and any(cell and _CLOSES.fullmatch(cell) for cell in row) and at + 1 < table.height:
            found["below_total"] = list(range(at + 1, table.height))
            return found
    _add_closing_notes(found, rows, usual, table.height)
    return found


def _says_total(cells: pl.Series) -> Bools:
    return mask(cells.str.contains(_SAYS_TOTAL))


def _blanked(table: pl.DataFrame, notation: Notation) -> pl.DataFrame:
    return pl.DataFrame(notation.blanked(column) for column in table.iter_columns())


def _usual(table: pl.DataFrame, notation: Notation) -> _Usual:
    rows = _blanked(table.head(_SAMPLE), notation).rows()
    sizes = [sum(cell is not None for cell in row) for row in rows]
    least = 0.75 * sorted(sizes)[len(sizes) * 3 // 4]
    data = [row for row, size in zip(rows, sizes, strict=True) if size >= least][:100]
    columns = [[cell for cell in column if cell is not None] for column in zip(*data, strict=True)]
    return _Usual(
        [place for place, cells in enumerate(columns) if len(cells) >= 0.6 * len(data)],
        [place for place, cells in enumerate(columns) if 2 * sum(map(is_figure, cells)) > len(cells)],
        [{shape_of(cell[:40]) for cell in cells[:30]} for cells in columns],
    )


def _suspects(table: pl.DataFrame, headers: Row, usual: _Usual, notation: Notation) -> Bools:
    """Few rows of a large table, found without a loop: the last ones, and those with a label or with little else."""
    suspect = np.zeros(table.height, dtype=np.bool_)
    suspect[0] = suspect[-20:] = True
    columns = table.get_columns()
    words = [place for place in usual.filled if place not in usual.figures]
    for place in {0, *words[:1]}:
        suspect |= _says_total(columns[place])
    if headers[0] is not None:
        suspect |= mask(columns[0] == headers[0])
    gaps = sum(
        (columns[place].is_null().to_numpy().astype(np.int16) for place in usual.filled if columns[place].has_nulls()),
        np.zeros(table.height, dtype=np.int16),
    )
    if (at := np.flatnonzero(gaps)).size:
        sparse = _blanked(table[at], notation)
        suspect[at] |= sparse.select(pl.sum_horizontal(pl.all().is_not_null())).to_series().to_numpy() <= 1
        for column in sparse.iter_columns():
            suspect[at] |= _says_total(column)
        if words:
            suspect[at] |= sparse.select(pl.all_horizontal(pl.nth(words).is_null())).to_series().to_numpy()
    return suspect


def _reason(at: int, row: Row, headers: Row, usual: _Usual, sums: "_Sums") -> str | None:
    cells = {place: cell for place, cell in enumerate(row) if cell is not None}
    if not cells:
        return "note" if len(row) > 1 else None
    if all(cell == headers[place] for place, cell in cells.items()) and 2 * len(cells) > len(usual.filled):
        return "repeated_header"
    words = {place: cell for place, cell in cells.items() if not is_figure(cell)}
    gaps = [place for place in usual.filled if place not in cells]
    if any(_NO_NAME.fullmatch(cell) for cell in words.values()):
        return "total"
    if any(_IS_TOTAL.fullmatch(cell) for cell in words.values()):
        sparse = len(words) <= 2 and 3 * len(gaps) >= len(usual.filled)
        return "total" if sparse or sums.adds_up(at, least_rows=1 if len(gaps) > 1 else 2) else DOUBTFUL
    if any(re.search(_SAYS_TOTAL, cell) for cell in words.values()):
        bare = len(words) == 1 and 2 * len(gaps) > len(usual.filled)
        if bare or (len(words) <= 2 and sums.adds_up(at, least_rows=1 if len(gaps) > 1 else 2)):
            return "total"
        if gaps and len(cells) > len(words) == 1:
            return DOUBTFUL
    if not words and set(gaps) - set(usual.figures) and sums.adds_up(at):
        return "total"
    if len(cells) == len(words) == 1 and len(usual.filled) > 2:
        ((place, cell),) = words.items()
        like_an_id = " " not in cell and shape_of(cell) in usual.shapes[place]
        return None if like_an_id else "note"
    return None


def _unnamed_total(at: int, row: Row, usual: _Usual, sums: "_Sums") -> str | None:
    """A last line that is the sum of all above, under a label such as `Portfolio` or one in another language."""
    labels = sum(cell is not None and not is_figure(cell) for cell in row)
    gaps = any(row[place] is None for place in usual.filled)
    if labels != 1 or not sums.may_be_sum(row) or not sums.adds_up(at, least_rows=3):
        return None
    return "total" if gaps else DOUBTFUL


def _add_closing_notes(found: dict[str, list[int]], rows: dict[int, Row], usual: _Usual, height: int) -> None:
    """At the end, a note may have several cells: a sentence with commas, or a label and a date."""
    taken = {at for places in found.values() for at in places}
    for at in range(height - 1, 0, -1):
        if at not in taken:
            if at not in rows or not _closing_note(rows[at], usual):
                return
            found["note"].append(at)


def _closing_note(row: Sequence[str | None], usual: _Usual) -> bool:
    cells = {place: cell for place, cell in enumerate(row) if cell is not None}
    first = next(iter(cells), None)
    if first is None or not re.search("[ :`]", cells[first]) or is_figure(cells[first]):
        return False
    if 2 * len(cells) > len(usual.filled):
        return False
    # A number under a column of figures makes it a row of data with gaps, unless its label says otherwise.
    figures = [cell for place, cell in cells.items() if place in usual.figures and is_figure(cell)]
    return not figures or _ABOUT_THE_FILE.search(cells[first]) is not None


class _Sums:
    """Tells whether a line's amount is the sum of the rows above it, back to the top or to an earlier line."""

    def __init__(self, table: pl.DataFrame, usual: _Usual, notation: Notation) -> None:
        self._table, self._usual, self._notation = table, usual, notation
        self._left_out: list[int] = []
        self._running: list[tuple[Floats, Floats]] | None = None

    def leave_out(self, at: int) -> None:
        self._left_out.append(at)

    def follows_no_data(self, at: int) -> bool:
        return self._left_out[-1:] == [at - 1]

    def may_be_sum(self, row: Row) -> bool:
        """A quick test that spares a large table: a sum is at least half the median for each row, and is no rate."""
        rows = self._table.height - 1
        for place in self._usual.figures:
            some = self._numbers(self._table.to_series(place)[:rows].gather_every(rows // _SAMPLE + 1))
            last = self._numbers(pl.Series([row[place]], dtype=pl.String))[0]
            if last > 1 and some.any() and last > max(some.max(), 0.25 * rows * np.median(some)):
                return True
        return False

    def adds_up(self, at: int, least_rows: int = 2) -> bool:
        lines = np.array(self._left_out, dtype=np.int64)
        recent = np.arange(lines.size)[-_MOST_STARTS:]
        starts, passed = np.append(lines[recent] + 1, 0), np.append(recent + 1, 0)
        enough = at - starts - (lines.size - passed) >= least_rows
        for values, running in self._columns():
            left_out = np.append(0, np.cumsum(values[lines]))
            sums = running[at] - running[starts] - (left_out[-1] - left_out[passed])
            rounding = min(0.005 * (at + 1), 1e-3 * abs(values[at])) + 1e-9 * abs(values[at])
            if values[at] != 0 and (enough & (np.abs(sums - values[at]) <= rounding)).any():
                return True
        return False

    def _columns(self) -> list[tuple[Floats, Floats]]:
        """The three columns of largest numbers, and their running sums. Small whole numbers add up by chance."""
        if self._running is None:
            columns = self._table.get_columns()
            sizes = {place: np.abs(self._numbers(columns[place].head(_SAMPLE))).mean() for place in self._usual.figures}
            largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
            amounts = [self._numbers(columns[place]) for place in largest if place == largest[0] or sizes[place] > 100]
            self._running = [(values, np.append(0, np.cumsum(values))) for values in amounts]
        return self._running

    def _numbers(self, cells: pl.Series) -> Floats:
        values = parse_numbers(cells, self._notation).values.to_numpy()
        return np.where(np.abs(values) < 1e30, values, 0)
