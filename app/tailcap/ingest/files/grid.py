"""The raw cells of a text file or a sheet, and the search for the header among them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.ingest.files.marks import ERROR_TEXT, Mark
from tailcap.numerics.arrays import Ints
from tailcap.tables.spec import is_usable_name

Row = Sequence[str | None]
SEARCHED_ROWS = 200
_UPPER_CASE, _LOWER_CASE, _DIGITS = re.compile("[A-Z]+"), re.compile("[a-z]+"), re.compile("[0-9]+")
_NUMBER_OR_DATE = re.compile(
    rf"[-+(]?[$€£]?[0-9][0-9.,'/: \u00a0T-]*([eE][+-]?[0-9]+)? ?([%)€Z]|bp)?|-?\.[0-9]+|{ERROR_TEXT}"
)


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The cells of a text file or a sheet, before it is known where the table starts."""

    cells: pl.DataFrame
    """Text with no space around it, or null."""
    lines: Ints
    """Where each row starts in the file, counted from 1."""
    widths: Ints | None = None
    """How many cells each row of a text file has, unless all have the same."""
    marks: Mapping[tuple[Mark, int], Ints] = field(default_factory=dict)
    """The lines of a sheet's marked cells, by mark and by the position of their column."""
    currencies: Mapping[tuple[str, int], Ints] = field(default_factory=dict)
    """The lines whose number format shows a currency, by its sign or code and by the position of their column."""
    marks_unread: bool = False
    """Whether this is a sheet whose marks could not be read."""
    hidden: bool = False


def trim_cells(cells: pl.DataFrame) -> pl.DataFrame:
    """Return the cells with the space around text removed, and null where nothing is left."""
    text = pl.selectors.string().as_expr().str.strip_chars()
    return cells.with_columns(pl.when(text != "").then(text).name.keep())


def find_header_row(rows: Sequence[Row], known: Callable[[str], bool]) -> tuple[int, bool]:
    """Return where the table starts among the first `rows`, and whether that row is a header.

    The data start at the first full row with a number. The header is the row up to there with most `known` names, else
    the first with many different cells. A row of data is no header just because some of its values are known names.
    """
    sizes = [sum(cell is not None for cell in row) for row in rows]
    typical = sorted(filter(None, sizes))
    least = 0.8 * typical[len(typical) * 3 // 4]
    full = [at for at, row in enumerate(rows) if sizes[at] + (row[0] is None and sizes[at] > 1) >= least]
    if _starts_with_title([rows[at] for at in full[:3]]):
        full = full[1:]
    data = next((at for at in full if any(map(looks_numeric, rows[at]))), None)
    candidates = rows[: (full[0] if data is None else data) + 1]
    names = [sum(cell is not None and known(cell) for cell in row) for row in candidates]
    if data is not None and _is_data_under_header(rows, data, full, names[data]):
        names[data] = 0
    best = names.index(max(names))
    if names[best] > 1 or (names[best] and best in full):
        return best, True
    if data is None:
        return full[0], True
    if above := [at for at in full if at < data]:
        different = {at: len(set(rows[at]) - {None}) for at in above}  # a row of group names has few
        return next(at for at in above if different[at] >= 0.75 * max(different.values())), True
    if _is_numeric_header(rows[data], rows[data + 1 :]):
        return data, True
    # With no header, the first rows may well have gaps.
    return next(at for at, row in enumerate(rows) if at == data or sum(map(looks_numeric, row)) > 1), False


def _starts_with_title(rows: Sequence[Row]) -> bool:
    """Return whether the first of three full rows is a title and a year, such as `Master scale, 2026` in a CSV file."""
    cells = [[cell for cell in row if cell is not None] for row in rows]
    if len(cells) < 3 or len(cells[0]) != 2 or " " not in cells[0][0] or not re.search(r"(19|20)\d\d", cells[0][1]):
        return False
    return not any(map(looks_numeric, cells[1])) and any(map(looks_numeric, cells[2]))


def _is_data_under_header(rows: Sequence[Row], at: int, full: Sequence[int], known_names: int) -> bool:
    """Return whether a row has words above its numbers, and is not mostly known names, as a header with years is."""
    above = [row for row in full if row < at]
    if not above or 2 * known_names > sum(cell is not None for cell in rows[at]):
        return False
    return any(
        all(label is not None for label, cell in zip(rows[row], rows[at], strict=True) if cell is not None)
        for row in above
    ) and not _is_numeric_header(rows[at], rows[at + 1 :])


def looks_numeric(cell: str | None) -> bool:
    """Return whether a cell looks like a number or a date, or is the error of a formula for one."""
    return cell is not None and len(cell) < 50 and _NUMBER_OR_DATE.fullmatch(cell) is not None


def text_pattern(cell: str) -> str:
    """Return a cell's pattern of letters and digits: both `L-0017` and `M-9` give `A-9`."""
    return _DIGITS.sub("9", _LOWER_CASE.sub("a", _UPPER_CASE.sub("A", cell)))


def make_column_names(headers: Row, diagnostics: Diagnostics) -> list[str]:
    """Return a distinct one-line name for each header. An empty one becomes `column_3`, and a repeat `ead #2`."""
    names: dict[str, None] = {}
    for index, header in enumerate(headers, 1):
        name = " ".join("".join(c for c in header or "" if c.isprintable() or c.isspace()).split())[:200]
        first = name = name if is_usable_name(name) else f"column_{index}"
        copy = 1
        while name in names:
            copy += 1
            name = f"{first} #{copy}"
        if copy == 2:
            message = f"The header {first} appears more than once. The next is named {name}."
            diagnostics.warn("repeated_header", message, severity="high")
        names[name] = None
    return list(names)


def _is_numeric_header(row: Row, below: Sequence[Row]) -> bool:
    """Return whether a row is a header although it holds numbers, as a row of years or tenors does."""
    unlike = row[0] is None and all(other[0] is not None for other in below[:5])
    for index, cell in enumerate(row):
        under = [other for each in below if (other := each[index]) is not None]
        if cell is not None and under and not looks_numeric(cell):
            if len(cell) > 4 and all(map(looks_numeric, under)):
                return True
            unlike = unlike or text_pattern(cell) not in set(map(text_pattern, under))
    figures = [cell for cell in row if cell is not None and looks_numeric(cell)]
    steps = [float(cell) for cell in figures if re.fullmatch(r"[0-9]{1,4}(\.[0-9]+)?", cell)]
    return unlike and len(steps) == len(figures) > 1 and all(a < b for a, b in pairwise(steps))
