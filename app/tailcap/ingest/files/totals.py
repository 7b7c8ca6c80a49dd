"""Finds the lines among a table's rows that are not data: totals, section headings and notes.

The word Total alone never decides, since it can be a company's name. The line must also have gaps, or add up.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import polars as pl

from tailcap.ingest.files.grid import Row, looks_numeric, text_pattern
from tailcap.ingest.files.marks import NOT_CALCULATED
from tailcap.ingest.files.subtotals import match_headings, rounding_tolerance, split_into_sections
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.cells.notation import Notation, mask
from tailcap.tables.cells.numbers import parse_numbers

_WORDS = (
    "(grand|sub)?[ -]?totals?|sum|summe|gesamt|gesamtsumme|zwischensumme|insgesamt|sous-total|total général|totale"
    "|totaal|subtotaal|suma|razem|celkem|součet|summa|итого|всего|合計|合计"
)
_IS_TOTAL = re.compile(rf"(?i)\W*({_WORDS})\W*")
_MENTIONS_TOTAL = rf"(?i)^({_WORDS})($|[ :(])|[ -]({_WORDS}):?$"
_GRAND_TOTAL = re.compile(r"(?i)\W*(grand[ -]?total|gesamtsumme|total général)\W*")
_ALWAYS_TOTAL = re.compile(r"(?i)\W*((grand|sub)[ -]?total|(gesamt|zwischen)summe|sous-total|total général)\W*")
_STATISTIC = re.compile(r"(?i)\W*((weighted )?(average|avg|mean)|median|count|min(imum)?|max(imum)?)\W*")
POSSIBLE_TOTAL = "possible_total"
"""The class of a line that has only some signs of a total. It is read as data, with a warning."""
_FOOTER_LABEL = re.compile(r"(?i):$|\b(rows|records|lines|count|page|date|as of|generated|exported|printed|created)\b")
_SAMPLE = 500
_MAX_CANDIDATES = 50_000
_MAX_STARTS = 200
_MAX_LEVELS = 5


@dataclass(frozen=True)
class _TypicalRow:
    """What the rows of data look like."""

    filled: list[int]
    """The columns that most rows fill."""
    numeric: list[int]
    """The columns that hold numbers or dates."""
    patterns: list[set[str]]
    """The `text_pattern` values seen in each column."""


def find_non_data_lines(table: pl.DataFrame, headers: Row, notation: Notation) -> dict[str, list[int]]:
    """Return the positions of the lines that are not data, by reason."""
    typical = _describe_typical_row(table, notation)
    candidates = np.flatnonzero(_find_candidates(table, headers, typical, notation))[-_MAX_CANDIDATES:].tolist()
    rows = dict(zip(candidates, _clear_missing(table[candidates], notation).rows(), strict=True))
    sums = _RunningSums(table, typical, notation)
    found = _classify_lines(table, rows, headers, typical, sums, {})
    skipped = {at for reason, lines in found.items() if reason != POSSIBLE_TOTAL for at in lines}
    if leading := _find_leading_totals(table, typical, sums, skipped, notation):
        positions = sorted({*rows, *leading})
        rows = dict(zip(positions, _clear_missing(table[positions], notation).rows(), strict=True))
        found = _classify_lines(table, rows, headers, typical, _RunningSums(table, typical, notation), leading)
    return found


def _classify_lines(
    table: pl.DataFrame,
    rows: dict[int, Row],
    headers: Row,
    typical: _TypicalRow,
    sums: "_RunningSums",
    known: dict[int, str],
) -> dict[str, list[int]]:
    """Classify the candidate `rows` from the top down. Some have a `known` reason already."""
    found: dict[str, list[int]] = defaultdict(list)
    for at, row in rows.items():
        reason = known.get(at) or _classify_line(at, row, headers, typical, sums)
        if reason is None and sums.follows_skipped_line(at) and row[0] and _STATISTIC.fullmatch(row[0]):
            reason = "note"
        if reason is None and at == table.height - 1:
            reason = _classify_unlabelled_total(at, row, typical, sums)
        if reason is not None:
            found[reason].append(at)
        if reason not in (None, POSSIBLE_TOTAL):
            sums.skip(at)
        is_grand_total = reason == "total" and any(cell and _GRAND_TOTAL.fullmatch(cell) for cell in row)
        if is_grand_total and sums.has_data_above(at) and at + 1 < table.height:
            found["below_total"] = list(range(at + 1, table.height))
            return found
    _add_closing_notes(found, rows, typical, table.height)
    return found


def _find_leading_totals(
    table: pl.DataFrame, typical: _TypicalRow, sums: "_RunningSums", skipped: Collection[int], notation: Notation
) -> dict[int, str]:
    """Return the lines that hold the sum of the rows below them, each as "total" or POSSIBLE_TOTAL.

    The first rows show what such lines look like: those that open the table with gaps, and those that are half empty.
    """
    first = [at for at in range(min(table.height, _SAMPLE)) if at not in skipped][:_MAX_LEVELS]
    if not first or not typical.numeric or not typical.filled:
        return {}
    empty_shares = _find_gaps(table.head(_SAMPLE), typical, notation).mean(axis=1)
    half_empty = [at for at in np.flatnonzero(empty_shares >= 0.5).tolist() if at not in skipped][:_MAX_LEVELS]
    if not half_empty and not sums.may_lead(first[0]):
        return {}
    gaps = _find_gaps(table, typical, notation)
    named_total = any(cell and _IS_TOTAL.fullmatch(cell) for cell in table.row(first[0]))
    sparse = {*takewhile(lambda at: gaps[at].any(), first), *half_empty}

    def find_alike(examples: Iterable[int]) -> set[int]:
        alike = (np.flatnonzero((gaps == gaps[at]).all(axis=1))[:_MAX_CANDIDATES].tolist() for at in examples)
        return set(first[:1] if named_total else ()).union(*alike).difference(skipped)

    for amounts in sums.amounts():
        # The first rows of data may have gaps too, so only those that add up serve as examples.
        examples = match_headings(amounts, find_alike(sparse), skipped).keys() & sparse
        headings = find_alike(examples)
        sections = match_headings(amounts, headings, skipped)
        if first[0] in sections or max(sections.values(), default=0) > 1:
            if _prove_headings(table, sections, len(headings), typical):
                return dict.fromkeys(sections, "total")
            certain = named_total and sections.get(first[0], 0) > 1
            return {first[0]: "total"} if certain else dict.fromkeys(sections, POSSIBLE_TOTAL)
        data = np.delete(np.arange(table.height), list(skipped))
        sections = split_into_sections(amounts[data])
        if sum(sections.values()) > max(1.5 * len(sections), 2):
            return dict.fromkeys(data[list(sections)].tolist(), POSSIBLE_TOTAL)
    return {}


def _find_gaps(table: pl.DataFrame, typical: _TypicalRow, notation: Notation) -> Bools:
    """Return, by row and column, which of the cells that most rows fill are empty."""
    filled = _clear_missing(table[:, typical.filled], notation)
    return np.column_stack([column.is_null().to_numpy() for column in filled])


def _prove_headings(table: pl.DataFrame, sections: dict[int, int], alike: int, typical: _TypicalRow) -> bool:
    """Return whether lines that add up are more than chance: most that look alike do, and none has an id."""
    for at in list(sections)[:_SAMPLE]:
        for index, cell in enumerate(table.row(at)):
            below = table[at + 1, index]
            is_code = index not in typical.numeric and cell and re.fullmatch(r"\S*[0-9]\S*", cell)
            if is_code and below and text_pattern(cell) == text_pattern(below) and at + 1 not in sections:
                return False
    return 2 * len(sections) >= alike and sum(sections.values()) > max(len(sections), 2)


def _mentions_total(cells: pl.Series) -> Bools:
    return mask(cells.str.contains(_MENTIONS_TOTAL))


def _clear_missing(table: pl.DataFrame, notation: Notation) -> pl.DataFrame:
    return pl.DataFrame(notation.clear_missing(column) for column in table.iter_columns())


def _describe_typical_row(table: pl.DataFrame, notation: Notation) -> _TypicalRow:
    """Describe the rows of data from the fullest of the first rows."""
    rows = _clear_missing(table.head(_SAMPLE), notation).rows()
    sizes = [sum(cell is not None for cell in row) for row in rows]
    least = 0.75 * sorted(sizes)[len(sizes) * 3 // 4]
    data = [row for row, size in zip(rows, sizes, strict=True) if size >= least][:100]
    columns = [[cell for cell in column if cell is not None] for column in zip(*data, strict=True)]
    return _TypicalRow(
        [index for index, cells in enumerate(columns) if len(cells) >= 0.6 * len(data)],
        [index for index, cells in enumerate(columns) if 2 * sum(map(looks_numeric, cells)) > len(cells)],
        [{text_pattern(cell[:40]) for cell in cells[:30]} for cells in columns],
    )


def _find_candidates(table: pl.DataFrame, headers: Row, typical: _TypicalRow, notation: Notation) -> Bools:
    """Return the few rows that need a closer look: the first, the last, and those with a label or few cells."""
    candidate = np.zeros(table.height, dtype=np.bool_)
    candidate[0] = candidate[-20:] = True
    columns = table.get_columns()
    words = [index for index in typical.filled if index not in typical.numeric]
    for index in {0, *words[:1]}:
        candidate |= _mentions_total(columns[index])
    for index in [index for index, header in enumerate(headers) if header is not None][:1]:
        candidate |= mask(columns[index] == headers[index])
    gaps = np.zeros(table.height, dtype=np.bool_)
    for index in typical.filled:
        if columns[index].has_nulls():
            gaps |= columns[index].is_null().to_numpy()
    if (at := np.flatnonzero(gaps)).size:
        sparse = _clear_missing(table[at], notation)
        candidate[at] |= sparse.select(pl.sum_horizontal(pl.all().is_not_null())).to_series().to_numpy() <= 1
        for column in sparse.iter_columns():
            candidate[at] |= _mentions_total(column)
        if words:
            candidate[at] |= sparse.select(pl.all_horizontal(pl.nth(words).is_null())).to_series().to_numpy()
    return candidate


def _classify_line(at: int, row: Row, headers: Row, typical: _TypicalRow, sums: "_RunningSums") -> str | None:
    """Return why a line is not data, or POSSIBLE_TOTAL, or None for a row of data."""
    cells = {index: cell for index, cell in enumerate(row) if cell is not None}
    if not cells:
        return "note" if len(row) > 1 else None
    if all(cell == headers[index] for index, cell in cells.items()) and 2 * len(cells) > len(typical.filled):
        return "repeated_header"
    words = {index: cell for index, cell in cells.items() if not looks_numeric(cell)}
    gaps = [index for index in typical.filled if index not in cells]
    if any(_ALWAYS_TOTAL.fullmatch(cell) for cell in words.values()):
        return "total"
    if any(_IS_TOTAL.fullmatch(cell) for cell in words.values()):
        sparse = len(words) <= 2 and 3 * len(gaps) >= len(typical.filled)
        return "total" if sparse or sums.adds_up(at, least_rows=1 if len(gaps) > 1 else 2) else POSSIBLE_TOTAL
    if any(re.search(_MENTIONS_TOTAL, cell) for cell in words.values()):
        bare = len(words) == 1 and 2 * len(gaps) > len(typical.filled)
        if bare or (len(words) <= 2 and sums.adds_up(at, least_rows=1 if len(gaps) > 1 else 2)):
            return "total"
        if gaps and len(cells) > len(words) == 1:
            return POSSIBLE_TOTAL
    uncalculated = set(cells.values()) == {NOT_CALCULATED}
    if not words and set(gaps) - set(typical.numeric) and (uncalculated or sums.adds_up(at)):
        return "total"
    if len(cells) == len(words) == 1 and len(typical.filled) > 2:
        ((index, cell),) = words.items()
        like_an_id = " " not in cell and text_pattern(cell) in typical.patterns[index]
        return None if like_an_id else "note"
    return None


def _classify_unlabelled_total(at: int, row: Row, typical: _TypicalRow, sums: "_RunningSums") -> str | None:
    """Classify a last line that is the sum of all above, under an unknown label such as `Portfolio`."""
    labels = sum(cell is not None and not looks_numeric(cell) for cell in row)
    gaps = any(row[index] is None for index in typical.filled)
    if labels != 1 or not sums.may_be_sum(row) or not sums.adds_up(at, least_rows=3):
        return None
    return "total" if gaps else POSSIBLE_TOTAL


def _add_closing_notes(found: dict[str, list[int]], rows: dict[int, Row], typical: _TypicalRow, height: int) -> None:
    """Add the notes at the end to `found`. They may have several cells, such as a label and a date."""
    taken = {at for indices in found.values() for at in indices}
    for at in range(height - 1, 0, -1):
        if at not in taken:
            if at not in rows or not _is_closing_note(rows[at], typical):
                return
            found["note"].append(at)


def _is_closing_note(row: Sequence[str | None], typical: _TypicalRow) -> bool:
    """Return whether a line at the end is mostly empty and starts with words."""
    cells = {index: cell for index, cell in enumerate(row) if cell is not None}
    first = next(iter(cells), None)
    if first is None or not re.search("[ :`]", cells[first]) or looks_numeric(cells[first]):
        return False
    if 2 * len(cells) > len(typical.filled):
        return False
    # A number under a column of figures makes it a row of data with gaps, unless its label says otherwise.
    figures = [cell for index, cell in cells.items() if index in typical.numeric and looks_numeric(cell)]
    return not figures or _FOOTER_LABEL.search(cells[first]) is not None


class _RunningSums:
    """Tests whether a line's amount is the sum of the rows above it, back to the top or to a skipped line."""

    def __init__(self, table: pl.DataFrame, typical: _TypicalRow, notation: Notation) -> None:
        self._table, self._typical, self._notation = table, typical, notation
        self._skipped: list[int] = []
        self._running: list[tuple[Floats, Floats]] | None = None

    def skip(self, at: int) -> None:
        """Leave a line out of later sums."""
        self._skipped.append(at)

    def follows_skipped_line(self, at: int) -> bool:
        """Return whether the line before this one was skipped."""
        return self._skipped[-1:] == [at - 1]

    def has_data_above(self, at: int) -> bool:
        """Return whether a row of data lies above a line that was skipped."""
        return at >= len(self._skipped)

    def may_lead(self, at: int) -> bool:
        """Return whether a line near the top may be the sum of rows below it. This spares a large table a full pass."""
        has_gaps = any(self._table[at, index] is None for index in self._typical.filled)
        for index in self._choose_columns():
            values = self._parse_numbers(self._table.to_series(index)[at : at + _SAMPLE])
            running = np.cumsum(values[1:])
            fits = np.abs(running - values[0]) <= rounding_tolerance(values[0], _SAMPLE)
            large = values[0] >= 0.1 * running.max(initial=0)
            if values[0] and (fits.any() or large or has_gaps):
                return True
        return False

    def amounts(self) -> list[Floats]:
        """Return the columns in which totals are sought."""
        return [values for values, _ in self._sum_columns()]

    def may_be_sum(self, row: Row) -> bool:
        """Return whether the last line is large enough to be a sum. This spares a large table a full pass."""
        rows = self._table.height - 1
        for index in self._typical.numeric:
            some = self._parse_numbers(self._table.to_series(index)[:rows].gather_every(rows // _SAMPLE + 1))
            last = self._parse_numbers(pl.Series([row[index]], dtype=pl.String))[0]
            if last > 1 and some.any() and last > max(some.max(), 0.25 * rows * np.median(some)):
                return True
        return False

    def adds_up(self, at: int, least_rows: int = 2) -> bool:
        """Return whether a number on this line is the sum of at least `least_rows` rows directly above it."""
        lines = np.array(self._skipped, dtype=np.int64)
        recent = np.arange(lines.size)[-_MAX_STARTS:]
        starts, passed = np.append(lines[recent] + 1, 0), np.append(recent + 1, 0)
        enough = at - starts - (lines.size - passed) >= least_rows
        for values, running in self._sum_columns():
            left_out = np.append(0, np.cumsum(values[lines]))
            sums = running[at] - running[starts] - (left_out[-1] - left_out[passed])
            rounding = rounding_tolerance(values[at], at)
            if values[at] != 0 and (enough & (np.abs(sums - values[at]) <= rounding)).any():
                return True
        return False

    def _sum_columns(self) -> list[tuple[Floats, Floats]]:
        """Return the columns in which totals are sought, with their running sums."""
        if self._running is None:
            amounts = (self._parse_numbers(self._table.to_series(index)) for index in self._choose_columns())
            self._running = [(values, np.append(0, np.cumsum(values))) for values in amounts]
        return self._running

    def _choose_columns(self) -> list[int]:
        """Return the positions of up to three columns of large numbers. Small numbers add up by chance."""
        sizes = {
            index: np.abs(self._parse_numbers(self._table.to_series(index).head(_SAMPLE))).mean()
            for index in self._typical.numeric
        }
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
        return [index for index in largest if index == largest[0] or sizes[index] > 100]

    def _parse_numbers(self, cells: pl.Series) -> Floats:
        values = parse_numbers(cells, self._notation).values.to_numpy()
        return np.where(np.abs(values) < 1e30, values, 0)
