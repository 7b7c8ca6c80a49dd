"""CSV and its kin: finds the separator, and splits the text into cells."""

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
from tailcap.ingest.files.grid import Grid, trimmed
from tailcap.numerics.arrays import Ints
from tailcap.portfolio.records import check_shape

_SEPARATORS = "\t;|,"  # in a tie the comma loses, since it also marks decimals
_QUOTE, _LINE_FEED = b'"\n'
_SAMPLE_BYTES, _SAMPLE_ROWS = 2**18, 200
_CHUNK = 2**18
_GUARDED_CODE = re.compile(r'^="([\w./-]+)"$')  # how an export keeps a spreadsheet from dropping the zeros of 007


def separator_of(data: bytes) -> str:
    """The one that gives most lines the same number of cells."""
    if told := re.match(rb'"?sep=([!#-~\t])"?\n', data):
        return told[1].decode()
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    agreeing = {separator: _agreeing(sample, separator) for separator in _SEPARATORS}
    best = max(agreeing, key=agreeing.__getitem__)
    lines = [line.strip() for line in sample.split("\n") if line.strip()][:_SAMPLE_ROWS]
    by_spaces = _agreeing("\n".join(lines), " ")
    if by_spaces >= 0.9 * len(lines) and by_spaces > 2 * agreeing[best]:
        return " "
    return best if agreeing[best] else ","


def read_delimited(data: bytes, separator: str, limits: Limits) -> Grid:
    if separator == " ":
        data, separator = _rewritten(re.sub(rb"(?m)^ +| +$", b"", data.replace(b"\t", b" ")), " "), ","
    elif not _soundly_quoted(data, separator):
        data, separator = _rewritten(data, separator), ","
    grid = _rectangular(data, separator, limits) or _of_any_shape(data, separator, limits)
    spaced = not data.isascii() or any(mark in data for mark in (b" ", b'"', b"\t") if mark != separator.encode())
    return replace(grid, cells=trimmed(grid.cells)) if spaced else grid


def _rectangular(data: bytes, separator: str, limits: Limits) -> Grid | None:
    """The quick way for a clean file. If the separators add up and no row is short, none is long either."""
    if b'"' in data or b"\n" not in data:
        return None
    rows = _count(data, _LINE_FEED) + (not data.endswith(b"\n"))
    width = data.count(separator.encode(), 0, data.index(b"\n")) + 1
    if _count(data, ord(separator)) != rows * (width - 1):
        return None
    try:
        cells = _cells(data, separator, rows, width, limits)
    except pl.exceptions.PolarsError:
        return None
    return None if cells.to_series(-1).has_nulls() else Grid(cells, np.arange(1, rows + 1))


def _of_any_shape(data: bytes, separator: str, limits: Limits) -> Grid:
    lines, widths = _shape(data, ord(separator), limits)
    return Grid(_cells(data, separator, len(lines), int(widths.max()), limits), lines, widths)


def _cells(data: bytes, separator: str, rows: int, width: int, limits: Limits) -> pl.DataFrame:
    check_shape(rows - 1, width, limits)
    schema = {str(place): pl.String for place in range(width)}
    return pl.read_csv(data, has_header=False, separator=separator, schema=schema, missing_columns="insert")


def _count(data: bytes, byte: int) -> int:
    text = np.frombuffer(data, dtype=np.uint8)
    return sum(int(np.count_nonzero(text[start : start + _CHUNK] == byte)) for start in range(0, text.size, _CHUNK))


def _agreeing(sample: str, separator: str) -> int:
    try:
        rows = list(islice(_rows(io.StringIO(sample), separator), _SAMPLE_ROWS))
    except csv.Error:
        rows = [line.split(separator) for line in sample.split("\n")[:_SAMPLE_ROWS]]
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _rows(lines: Iterator[str], separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _soundly_quoted(data: bytes, separator: str) -> bool:
    """Whether every quotation mark opens or closes a whole cell, or doubles another. Polars takes that for granted."""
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


def _rewritten(data: bytes, separator: str) -> bytes:
    """As sound CSV with the same lines. A quotation mark inside a cell is text; one left open is refused."""
    lines, out = io.StringIO(data.decode().removesuffix("\n") + "\n"), io.StringIO()
    writer, line, start = csv.writer(out, lineterminator="\n"), 1, 0
    try:
        for row in _rows(iter(lines.readline, ""), separator):
            breaks, end = sum(cell.count("\n") for cell in row), lines.tell()
            if breaks:  # only a cell that is properly closed may span lines
                lines.seek(start)
                list(_rows(io.StringIO(lines.read(end - start)), separator, strict=True))
            writer.writerow([_GUARDED_CODE.sub(r"\1", cell) if cell[:1] == "=" else cell for cell in row])
            line, start = line + breaks + 1, end
    except csv.Error:
        message = "A quotation mark opens a cell here, and is not closed where the cell ends."
        remedy = 'Close it, and write a quotation mark inside a cell twice: "".'
        raise InputError([Problem(code="open_quote", message=message, row=line, remedy=remedy)]) from None
    return out.getvalue().encode()


def _shape(data: bytes, separator: int, limits: Limits) -> tuple[Ints, Ints]:
    """Each row's first line and its number of cells. Polars tells neither, and pads a short row in silence."""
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
        places = np.flatnonzero(marks)
        next_lines.append(line + ends + 1)
        separators_before.append(separators + np.searchsorted(places, feeds[ends]))
        line, rows, separators = line + feeds.size, rows + ends.size, separators + places.size
        limits.check("max_rows", rows - 1, remedy="Split the file")
    if not data.endswith(b"\n"):
        next_lines.append(np.array([line + 1]))
        separators_before.append(np.array([separators]))
    return np.concatenate(next_lines)[:-1], np.diff(np.concatenate(separators_before)) + 1
