"""Reads CSV and other delimited text: finds the separator, and splits the text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, Problem
from tailcap.core.limits import Limits
from tailcap.ingest.files.grid import CellGrid, trim_cells
from tailcap.numerics.arrays import Ints
from tailcap.portfolio.records import check_shape

_SEPARATORS = "\t;|,"  # in a tie the comma loses, since it also marks decimals
_QUOTE, _LINE_FEED = b'"\n'
_SAMPLE_BYTES, _SAMPLE_ROWS = 2**18, 200
_CHUNK = 2**18
_GUARDED_CODE = re.compile(r'^="([\w./-]+)"$')  # how an export keeps a spreadsheet from dropping the zeros of 007


def detect_separator(data: bytes) -> str:
    """Return the separator that a `sep=` line names, else the one that gives most lines equal widths."""
    if declared := re.match(rb'"?sep=([!#-~\t])"?\n', data):
        return declared[1].decode()
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    agreeing = {separator: _count_consistent_rows(sample, separator) for separator in _SEPARATORS}
    best = max(agreeing, key=agreeing.__getitem__)
    lines = [line.strip() for line in sample.split("\n") if line.strip()][:_SAMPLE_ROWS]
    by_spaces = _count_consistent_rows("\n".join(lines), " ")
    if by_spaces >= 0.9 * len(lines) and by_spaces > 2 * agreeing[best]:
        return " "
    return best if agreeing[best] else ","


def read_delimited(data: bytes, separator: str, limits: Limits) -> CellGrid:
    """Split UTF-8 text into cells. A space as `separator` means any run of spaces."""
    if separator == " ":
        data, separator = _normalise_quoting(re.sub(rb"(?m)^ +| +$", b"", data.replace(b"\t", b" ")), " "), ","
    elif not _is_well_quoted(data, separator):
        data, separator = _normalise_quoting(data, separator), ","
    grid = _read_rectangular(data, separator, limits) or _read_ragged(data, separator, limits)
    spaced = not data.isascii() or any(mark in data for mark in (b" ", b'"', b"\t") if mark != separator.encode())
    return replace(grid, cells=trim_cells(grid.cells)) if spaced else grid


def _read_rectangular(data: bytes, separator: str, limits: Limits) -> CellGrid | None:
    """Read an unquoted file whose rows are all of one width, or return None for any other.

    This is the fast path. If the separators add up and no row is short, none is long either.
    """
    if b'"' in data or b"\n" not in data:
        return None
    rows = _count_bytes(data, _LINE_FEED) + (not data.endswith(b"\n"))
    width = data.count(separator.encode(), 0, data.index(b"\n")) + 1
    if _count_bytes(data, ord(separator)) != rows * (width - 1):
        return None
    try:
        cells = _parse_cells(data, separator, rows, width, limits)
    except pl.exceptions.PolarsError:
        return None
    return None if cells.to_series(-1).has_nulls() else CellGrid(cells, np.arange(1, rows + 1))


def _read_ragged(data: bytes, separator: str, limits: Limits) -> CellGrid:
    """Read any well-quoted file, with the line and width of each row."""
    lines, widths = _measure_rows(data, ord(separator), limits)
    return CellGrid(_parse_cells(data, separator, len(lines), int(widths.max()), limits), lines, widths)


def _parse_cells(data: bytes, separator: str, rows: int, width: int, limits: Limits) -> pl.DataFrame:
    check_shape(rows - 1, width, limits)
    schema = {str(index): pl.String for index in range(width)}
    return pl.read_csv(data, has_header=False, separator=separator, schema=schema, missing_columns="insert")


def _count_bytes(data: bytes, byte: int) -> int:
    text = np.frombuffer(data, dtype=np.uint8)
    return sum(int(np.count_nonzero(text[start : start + _CHUNK] == byte)) for start in range(0, text.size, _CHUNK))


def _count_consistent_rows(sample: str, separator: str) -> int:
    """Return the largest number of rows that this separator splits into the same number of cells."""
    try:
        rows = list(islice(_csv_reader(io.StringIO(sample), separator), _SAMPLE_ROWS))
    except csv.Error:
        rows = [line.split(separator) for line in sample.split("\n")[:_SAMPLE_ROWS]]
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _csv_reader(lines: Iterator[str], separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _is_well_quoted(data: bytes, separator: str) -> bool:
    """Return whether every quotation mark opens or closes a whole cell, or doubles another, as Polars assumes."""
    if b'"' not in data:
        return True
    text = np.frombuffer(data, dtype=np.uint8)
    edge = np.zeros(256, dtype=np.bool_)
    edge[[ord(separator), _QUOTE, _LINE_FEED]] = True
    seen = 0
    for start in range(0, text.size, _CHUNK):
        quotes = np.flatnonzero(text[start : start + _CHUNK] == _QUOTE) + start
        opening, closing = quotes[seen % 2 :: 2], quotes[1 - seen % 2 :: 2]
        if not (edge[text.take(opening - 1, mode="clip")].all() and edge[text.take(closing + 1, mode="clip")].all()):
            return False
        seen += quotes.size
    return seen % 2 == 0


def _normalise_quoting(data: bytes, separator: str) -> bytes:
    """Return valid CSV with the same lines. A quotation mark inside a cell is text; an open one is an error."""
    lines, out = io.StringIO(data.decode().removesuffix("\n") + "\n"), io.StringIO()
    writer, line, start = csv.writer(out, lineterminator="\n"), 1, 0
    try:
        for row in _csv_reader(iter(lines.readline, ""), separator):
            breaks, end = sum(cell.count("\n") for cell in row), lines.tell()
            if breaks:  # only a cell that is properly closed may span lines
                lines.seek(start)
                list(_csv_reader(io.StringIO(lines.read(end - start)), separator, strict=True))
            writer.writerow([_GUARDED_CODE.sub(r"\1", cell) if cell[:1] == "=" else cell for cell in row])
            line, start = line + breaks + 1, end
    except csv.Error:
        message = "A quotation mark opens a cell here, and is not closed where the cell ends."
        remedy = 'Close it, and write a quotation mark inside a cell twice: "".'
        raise InputError([Problem(code="open_quote", message=message, row=line, remedy=remedy)]) from None
    return out.getvalue().encode()


def _measure_rows(data: bytes, separator: int, limits: Limits) -> tuple[Ints, Ints]:
    """Return each row's first line and its number of cells. Polars gives neither, and silently pads a short row."""
    text = np.frombuffer(data, dtype=np.uint8)
    next_lines, separators_before = [np.array([1])], [np.array([0])]
    line, rows, separators, quoted, has_quotes = 1, 0, 0, False, b'"' in data
    for start in range(0, text.size, _CHUNK):
        chunk = text[start : start + _CHUNK]
        feeds, marks = np.flatnonzero(chunk == _LINE_FEED), chunk == separator
        ends = np.arange(feeds.size)
        if has_quotes:
            inside = np.bitwise_xor.accumulate(chunk == _QUOTE) ^ quoted
            quoted, marks, ends = inside[-1], marks & ~inside, ends[~inside[feeds]]
        indices = np.flatnonzero(marks)
        next_lines.append(line + ends + 1)
        separators_before.append(separators + np.searchsorted(indices, feeds[ends]))
        line, rows, separators = line + feeds.size, rows + ends.size, separators + indices.size
        limits.check("max_rows", rows - 1, remedy="Split the file")
    if not data.endswith(b"\n"):
        next_lines.append(np.array([line + 1]))
        separators_before.append(np.array([separators]))
    return np.concatenate(next_lines)[:-1], np.diff(np.concatenate(separators_before)) + 1
