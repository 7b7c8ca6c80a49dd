"""Finds the totals that no word marks: lines that hold the sum of the rows below or above them."""

import re
from collections.abc import Collection, Iterable
from itertools import takewhile

import numpy as np
import polars as pl

from tailcap.ingest.files.grid import Row, looks_numeric, text_pattern
from tailcap.ingest.files.labels import IS_TOTAL, WHOLE_PORTFOLIO, names_total
from tailcap.ingest.files.rows import SAMPLE, RunningSums, TypicalRow, find_gaps
from tailcap.ingest.files.subtotals import (
    find_closing_summary,
    is_round,
    match_headings,
    split_into_sections,
)
from tailcap.numerics.arrays import Floats
from tailcap.tables.cells.notation import Notation

POSSIBLE_TOTAL = "possible_total"
"""The class of a line that has only some signs of a total. It is read as data, with a warning."""
_MAX_CANDIDATES = 50_000
_MAX_LEVELS = 5
_MAX_ALIKE, _FEW_ALIKE = 5000, 100
_MAX_PATTERNS = 10
_CODE = re.compile(r"\S|\S*[0-9]\S*")


def find_leading_totals(
    table: pl.DataFrame, typical: TypicalRow, sums: RunningSums, skipped: Collection[int], notation: Notation
) -> dict[int, str]:
    """Return the lines that hold the sum of the rows below them, each as "total" or POSSIBLE_TOTAL.

    The first rows show what such lines look like: those that open the table with gaps, and those that are half empty.
    """
    first = [at for at in range(min(table.height, SAMPLE)) if at not in skipped][:_MAX_LEVELS]
    if not first or not typical.numeric or not typical.filled:
        return {}
    empty_shares = find_gaps(table.head(SAMPLE), typical, notation).mean(axis=1)
    half_empty = [at for at in np.flatnonzero(empty_shares >= 0.5).tolist() if at not in skipped][:_MAX_LEVELS]
    if not half_empty and not sums.may_lead(first[0]):
        return {}
    gaps = find_gaps(table, typical, notation)
    named_total = any(cell and IS_TOTAL.fullmatch(cell) for cell in table.row(first[0]))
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
            if _prove_sections(table, sections, len(headings), typical, amounts, 1):
                return dict.fromkeys(sections, "total")
            certain = named_total and sections.get(first[0], 0) > 1
            return {first[0]: "total"} if certain else dict.fromkeys(sections, POSSIBLE_TOTAL)
        data = np.setdiff1d(np.flatnonzero(amounts), list(skipped))  # lines without an amount prove no section
        sections = split_into_sections(amounts[data])
        if sum(sections.values()) > max(1.5 * len(sections), 2):
            return dict.fromkeys(data[list(sections)].tolist(), POSSIBLE_TOTAL)
    return {}


def find_trailing_totals(
    table: pl.DataFrame, typical: TypicalRow, sums: RunningSums, skipped: Collection[int], notation: Notation
) -> dict[int, str]:
    """Return the subtotals below their rows and the lines of a closing summary, as "total" or POSSIBLE_TOTAL."""
    if not typical.numeric or not typical.filled:
        return {}
    groups = _group_sparse_lines(table, typical, skipped, notation)
    if not groups and table.height > _MAX_ALIKE:
        return {}
    last = table.height - 1
    for amounts in (each for each in sums.amounts() if np.abs(each).max() > 1):  # fractions are no amounts
        found: dict[int, str] = {}
        for alike in groups:
            left_out = [*skipped, *(at for at in found if found[at] == "total")]
            mirrored = match_headings(amounts[::-1], [last - at for at in alike], [last - at for at in left_out])
            sections = {last - at: rows for at, rows in mirrored.items()}
            several = {at for at, rows in sections.items() if rows > 1}
            if _prove_sections(table, sections, len(alike), typical, amounts, -1):
                found |= dict.fromkeys(sections, "total")
            elif several and 2 * len(sections) >= len(alike):
                found |= dict.fromkeys(sections, POSSIBLE_TOTAL)
            elif len(alike) <= _FEW_ALIKE:
                found |= {at: POSSIBLE_TOTAL for at in several if not is_round(amounts[at])}
        data = np.delete(np.arange(table.height), [*skipped, *(at for at in found if found[at] == "total")])
        sparse = np.isin(data, [at for alike in groups for at in alike])
        if summary := data[find_closing_summary(amounts[data], sparse)].tolist():
            certain = not all(is_round(amounts[at]) or amounts[at] in amounts[: summary[0]] for at in summary)
            found |= dict.fromkeys(summary, "total" if certain else POSSIBLE_TOTAL)
        data = data[amounts[data] != 0]
        if not found and len(sections := split_into_sections(amounts[data][::-1])) > 1:
            enough = sum(sections.values()) > 1.5 * len(sections)
            found = dict.fromkeys(data[::-1][list(sections)].tolist(), POSSIBLE_TOTAL) if enough else {}
        if found:
            return found
    return {}


def _group_sparse_lines(
    table: pl.DataFrame, typical: TypicalRow, skipped: Collection[int], notation: Notation
) -> list[list[int]]:
    """Return the lines with gaps and at most one text, grouped by their gaps. The emptiest come first."""
    nulls = [column.is_null() for column in table[:, typical.filled] if column.has_nulls()]
    if not nulls:
        return []
    words = [pl.nth(index).is_not_null() for index in range(table.width) if index not in typical.numeric]
    few_words = table.select(pl.sum_horizontal(words) <= 1).to_series().to_numpy() if words else True
    at = np.setdiff1d(np.flatnonzero(np.logical_or.reduce(nulls) & few_words), list(skipped), assume_unique=True)
    if not 0 < at.size <= _MAX_CANDIDATES:
        return []
    patterns, group = np.unique(find_gaps(table[at], typical, notation), axis=0, return_inverse=True)
    groups = (at[group == each] for each in np.argsort(-patterns.sum(axis=1), kind="stable")[:_MAX_PATTERNS])
    return [lines.tolist() for lines in groups if lines.size <= _MAX_ALIKE]


def _prove_sections(
    table: pl.DataFrame, sections: dict[int, int], alike: int, typical: TypicalRow, amounts: Floats, side: int
) -> bool:
    """Return whether lines that add up are more than chance: most that look alike do, and none has an id.

    `side` is 1 if their rows are below them, and −1 if above.
    """
    for at in list(sections)[:SAMPLE]:
        for index, cell in enumerate(table.row(at)):
            beside = table[at + side, index]
            is_code = index not in typical.numeric and cell and re.fullmatch(r"\S*[0-9]\S*", cell)
            if is_code and beside and text_pattern(cell) == text_pattern(beside) and at + side not in sections:
                return False
    several = [at for at, rows in sections.items() if rows > 1]
    if len(several) == 1 and may_add_up_by_chance(
        table.row(several[0]), table.row(several[0] + side), amounts[several]
    ):
        return False
    return 2 * len(sections) >= alike and sum(sections.values()) > max(len(sections), 2)


def may_add_up_by_chance(row: Row, neighbour: Row, amounts: Iterable[float]) -> bool:
    """Return whether a line that equals a sum may still be a holding: it has a name, and its amounts are round.

    `neighbour` is a row of data.
    """
    return any(map(_may_be_name, row, neighbour)) and not names_total(row) and all(map(is_round, amounts))


def _may_be_name(cell: str | None, beside: str | None) -> bool:
    """Return whether a cell may name a holding. Beside a code, such as `a` or `L-17`, it must look like that code."""
    if cell is None or looks_numeric(cell) or WHOLE_PORTFOLIO.fullmatch(cell):
        return False
    return beside is None or not _CODE.fullmatch(beside) or text_pattern(cell) == text_pattern(beside)
