"""Finds the lines among a table's rows that are not data: totals, section headings and notes.

The word Total alone never decides, since it can be a company's name. The line must also have gaps, or add up.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from tailcap.ingest.files.grid import Row, looks_numeric, text_pattern
from tailcap.ingest.files.labels import (
    ALWAYS_TOTAL,
    GRAND_TOTAL,
    IS_TOTAL,
    MENTIONS_TOTAL,
    SECURITY_NAME,
)
from tailcap.ingest.files.marks import NOT_CALCULATED
from tailcap.ingest.files.rows import RunningSums, TypicalRow, clear_missing, describe_typical_row
from tailcap.ingest.files.sections import (
    POSSIBLE_TOTAL,
    find_leading_totals,
    find_trailing_totals,
    may_add_up_by_chance,
)
from tailcap.ingest.files.subtotals import match_headings
from tailcap.numerics.arrays import Bools
from tailcap.tables.cells.notation import Notation, mask

_STATISTIC = re.compile(r"(?i)\W*((weighted )?(average|avg|mean)|median|count|min(imum)?|max(imum)?)\W*")
DOUBTFUL_TOTAL = "doubtful_total"
"""The class of a total whose label could be a name, and which adds up to nothing. It is skipped, with a warning."""
_ROUNDED_TOTAL = 1e-3
_FOOTER_LABEL = re.compile(r"(?i):$|\b(rows|records|lines|count|page|date|as of|generated|exported|printed|created)\b")
_MAX_CANDIDATES = 50_000


def find_non_data_lines(table: pl.DataFrame, headers: Row, notation: Notation) -> dict[str, list[int]]:
    """Return the positions of the lines that are not data, by reason."""
    typical = describe_typical_row(table, notation)
    candidates = np.flatnonzero(_find_candidates(table, headers, typical, notation))[-_MAX_CANDIDATES:].tolist()
    rows = dict(zip(candidates, clear_missing(table[candidates], notation).rows(), strict=True))
    sums = RunningSums(table, typical, notation)
    found = _classify_lines(table, rows, headers, typical, sums, {})
    skipped = {at for reason, lines in found.items() if reason != POSSIBLE_TOTAL for at in lines}
    known = find_leading_totals(table, typical, sums, skipped, notation)
    skipped |= {at for at, reason in known.items() if reason == "total"}
    trailing = find_trailing_totals(table, typical, sums, skipped, notation)
    if known := known | trailing:
        positions = sorted({*rows, *known})
        rows = dict(zip(positions, clear_missing(table[positions], notation).rows(), strict=True))
        found = _classify_lines(table, rows, headers, typical, RunningSums(table, typical, notation), known)
    _confirm_totals(found, sums)
    return found


def _confirm_totals(found: dict[str, list[int]], sums: RunningSums) -> None:
    """Add the doubtful totals to the totals. Those that hold the sum of the rows below are no longer doubtful."""
    if doubtful := set(found.pop(DOUBTFUL_TOTAL, ())):
        skipped = {at for reason, lines in found.items() if reason != POSSIBLE_TOTAL for at in lines}
        found["total"] = sorted([*found["total"], *doubtful])
        confirmed = {at for amounts in sums.amounts() for at in match_headings(amounts, doubtful, skipped)}
        found[DOUBTFUL_TOTAL] = sorted(at for at in doubtful - confirmed if any(each[at] for each in sums.amounts()))


def _classify_lines(
    table: pl.DataFrame,
    rows: dict[int, Row],
    headers: Row,
    typical: TypicalRow,
    sums: RunningSums,
    known: dict[int, str],
) -> dict[str, list[int]]:
    """Classify the candidate `rows` from the top down. Some have a `known` reason already."""
    found: dict[str, list[int]] = defaultdict(list)
    for at, row in rows.items():
        reason = known.get(at) or _classify_line(at, row, headers, typical, sums)
        if reason is None and sums.follows_skipped_line(at) and row[0] and _STATISTIC.fullmatch(row[0]):
            reason = "note"
        if reason is None and at == table.height - 1:
            reason = _classify_unlabelled_total(at, row, table.row(at - 1), typical, sums)
        if reason is not None:
            found[reason].append(at)
        if reason not in (None, POSSIBLE_TOTAL):
            sums.skip(at)
        is_grand_total = reason == "total" and any(cell and GRAND_TOTAL.fullmatch(cell) for cell in row)
        if is_grand_total and sums.has_data_above(at) and at + 1 < table.height:
            found["below_total"] = list(range(at + 1, table.height))
            return found
    _add_closing_notes(found, rows, typical, table.height)
    return found


def _mentions_total(cells: pl.Series) -> Bools:
    return mask(cells.str.contains(MENTIONS_TOTAL))


def _find_candidates(table: pl.DataFrame, headers: Row, typical: TypicalRow, notation: Notation) -> Bools:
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
        sparse = clear_missing(table[at], notation)
        candidate[at] |= sparse.select(pl.sum_horizontal(pl.all().is_not_null())).to_series().to_numpy() <= 1
        for column in sparse.iter_columns():
            candidate[at] |= _mentions_total(column)
        if words:
            candidate[at] |= sparse.select(pl.all_horizontal(pl.nth(words).is_null())).to_series().to_numpy()
    return candidate


def _classify_line(at: int, row: Row, headers: Row, typical: TypicalRow, sums: RunningSums) -> str | None:
    """Return why a line is not data, or POSSIBLE_TOTAL or DOUBTFUL_TOTAL, or None for a row of data."""
    cells = {index: cell for index, cell in enumerate(row) if cell is not None}
    if not cells:
        return "note" if len(row) > 1 else None
    if all(cell == headers[index] for index, cell in cells.items()) and 2 * len(cells) > len(typical.filled):
        return "repeated_header"
    words = {index: cell for index, cell in cells.items() if not looks_numeric(cell)}
    gaps = [index for index in typical.filled if index not in cells]
    if any(ALWAYS_TOTAL.fullmatch(cell) for cell in words.values()):
        return "total"
    if any(IS_TOTAL.fullmatch(cell) for cell in words.values()):
        sparse = len(words) <= 2 and 3 * len(gaps) >= len(typical.filled)
        return "total" if sparse or sums.adds_up(at, least_rows=1 if len(gaps) > 1 else 2) else POSSIBLE_TOTAL
    if any(re.search(MENTIONS_TOTAL, cell) for cell in words.values()):
        bare = len(words) == 1 and 2 * len(gaps) > len(typical.filled)
        if len(words) <= 2 and sums.adds_up(at, 1 if len(gaps) > 1 else 2, _ROUNDED_TOTAL if bare else 0):
            return "total"
        if bare and (len(cells) == 1 or not any(map(SECURITY_NAME.search, words.values()))):
            return DOUBTFUL_TOTAL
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


def _classify_unlabelled_total(at: int, row: Row, above: Row, typical: TypicalRow, sums: RunningSums) -> str | None:
    """Classify a last line that is the sum of all above, under an unknown label such as `Portfolio`."""
    labels = sum(cell is not None and not looks_numeric(cell) for cell in row)
    gaps = any(row[index] is None for index in typical.filled)
    if labels != 1 or not sums.may_be_sum(row) or not sums.adds_up(at, least_rows=3):
        return None
    by_chance = may_add_up_by_chance(row, above, (amounts[at] for amounts in sums.amounts()))
    return "total" if gaps and not by_chance else POSSIBLE_TOTAL


def _add_closing_notes(found: dict[str, list[int]], rows: dict[int, Row], typical: TypicalRow, height: int) -> None:
    """Add the notes at the end to `found`. They may have several cells, such as a label and a date."""
    taken = {at for indices in found.values() for at in indices}
    for at in range(height - 1, 0, -1):
        if at not in taken:
            if at not in rows or not _is_closing_note(rows[at], typical):
                return
            found["note"].append(at)


def _is_closing_note(row: Sequence[str | None], typical: TypicalRow) -> bool:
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
