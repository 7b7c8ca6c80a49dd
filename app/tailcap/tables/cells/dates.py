"""Parses dates in their usual spellings. Each distinct spelling is parsed once."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import polars as pl

from tailcap.tables.cells.notation import Notation, distinct, map_cells

ORDERS = ("DMY", "MDY", "YMD")
_TIME = r"(?i)[T, ]+[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)? ?([AP]M)? ?(Z|UTC|GMT|[+-][0-9]{2}(:?[0-9]{2})?)?$"
_MONTH_NAMES = (  # English, German, French, Spanish, Italian and Dutch
    "january januar janvier enero gennaio januari",
    "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_D, _Y, _NAME, _GAP = "([0-9]{1,2})", "([0-9]{4}|[0-9]{2})", r"([^\W\d_]{3,10})\.?", r"[-/., ]{0,2}"
_YEAR_FIRST = re.compile(rf"([0-9]{{4}})[-/.] ?{_D}(?:[-/.] ?{_D})?")
_YEAR_LAST = re.compile(rf"{_D}([-/.]) ?{_D}\2 ?{_Y}")
_MONTH_YEAR = re.compile(rf"{_D}[-/]([0-9]{{4}})")
_DAY_NAME = re.compile(rf"{_D}(?:st|nd|rd|th)?{_GAP}{_NAME}{_GAP}{_Y}")
_NAME_DAY = re.compile(rf"{_NAME}{_GAP}(?:{_D}(?:st|nd|rd|th)?[-/., ]{{1,2}}{_Y}|([0-9]{{4}}))")
_SERIAL = re.compile(r"([2-8][0-9]{4})(?:\.[0-9]+)?")
_SERIAL_ZERO = date(1899, 12, 30)
_YEAR_WITHOUT_AS_OF = 2026  # not the clock's, so that a file reads the same on any day
_FUTURE_DATE_HEADER = re.compile("matur|expir|redemp", re.IGNORECASE)


@dataclass(frozen=True)
class ParsedDate:
    """A date, with what had to be assumed to read it."""

    value: date
    assumed: str | None = None
    """What the cell left open: `century`, `day`, or that it is a `serial` number."""


@dataclass(frozen=True)
class ParsedDates:
    """A column of dates, with the cells that are ambiguous and what was assumed for each cell."""

    values: pl.Series
    """Null where the cell is empty, unreadable or ambiguous."""
    ambiguous: pl.Series | None = None
    assumed: pl.Series | None = None


def parse_dates(cells: pl.Series, notation: Notation, *, declared: bool = True) -> ParsedDates:
    """Parse a column of dates, in the mapping's format or in the order that the file proves.

    Bare numbers, such as 20261231 and a spreadsheet's 46387, are dates only in a column `declared` to hold them.
    """
    date_format = notation.date_formats.get(cells.name) or notation.date_formats.get("*")
    pattern = date_format if date_format not in ORDERS else None
    if pattern is None and (iso := parse_iso_dates(cells)).null_count() == cells.null_count():
        return ParsedDates(iso)
    parser = _DateParser(century_start(cells.name, notation.as_of), declared, pattern)
    if pattern is None or "%H" not in pattern:
        cells = cells.str.replace(_TIME, "")
    spellings = distinct(cells)
    orders = (date_format,) if date_format in ORDERS else _list_possible_orders(cells)
    readings = _keep_best_orders({order: {text: parser.parse(text, order) for text in spellings} for order in orders})
    if notation.file_date_order in readings:
        readings = {notation.file_date_order: readings[notation.file_date_order]}
    first, *others = readings.values()
    ambiguous_texts = {text for other in others for text in spellings if other[text] != first[text]}
    days = {text: day for text, day in first.items() if day is not None and text not in ambiguous_texts}
    return ParsedDates(
        map_cells(cells, {text: day.value for text, day in days.items()}, pl.Date()),
        cells.is_in(list(ambiguous_texts)) if ambiguous_texts else None,
        map_cells(cells, {text: day.assumed for text, day in days.items()}, pl.String()),
    )


def parse_iso_dates(cells: pl.Series) -> pl.Series:
    """Parse dates such as 2026-12-31, with or without a time. Any other cell becomes null."""
    days = cells.str.replace(_TIME, "") if cells.str.contains(":", literal=True).any() else cells
    exact = days.str.contains("^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}$")
    return days.zip_with(exact.fill_null(False), days.clear(len(days))).str.to_date("%Y-%m-%d", strict=False)


def detect_date_order(sample: pl.DataFrame) -> str | None:
    """Return the order of day and month that a file's dates prove, if they all agree."""
    columns = sample.select(pl.selectors.string()).get_columns()
    if not columns:
        return None
    cells = pl.concat([column.alias("") for column in columns])
    rest, over_12 = "[-/](19|20)[0-9]{2}($| )", "(1[3-9]|2[0-9]|3[01])"
    day_first = cells.str.contains(f"^{over_12}[-/][0-9]{{1,2}}{rest}").any()
    month_first = cells.str.contains(f"^[0-9]{{1,2}}[-/]{over_12}{rest}").any()
    return None if day_first == month_first else "DMY" if day_first else "MDY"


def century_start(column: str, as_of: date | None) -> int:
    """Return the first of the hundred years in which a two-digit year falls. Maturities lie in the future."""
    year = _YEAR_WITHOUT_AS_OF if as_of is None else as_of.year
    return year - 1 if _FUTURE_DATE_HEADER.search(column) else year - 69


def _list_possible_orders(cells: pl.Series) -> tuple[str, ...]:
    """Return the orders in use: nobody writes the month first with points, or a short year first without dashes."""
    if cells.str.contains("^[0-9]{2}-[0-9]{2}-[0-9]{2}$").any():
        return ORDERS
    return ORDERS[:2] if cells.str.contains("^[0-9]{1,2}[-/] ?[0-9]").any() else ORDERS[:1]


def _keep_best_orders(readings: dict[str, dict[str, ParsedDate | None]]) -> dict[str, dict[str, ParsedDate | None]]:
    """Keep the orders under which most cells are dates."""
    counts = {order: sum(day is not None for day in days.values()) for order, days in readings.items()}
    return {order: days for order, days in readings.items() if counts[order] == max(counts.values())}


@dataclass(frozen=True)
class _DateParser:
    """Parses one cell at a time, by the mapping's `pattern` or by the usual shapes of dates."""

    century_start: int
    bare_numbers: bool
    pattern: str | None

    def parse(self, text: str, order: str) -> ParsedDate | None:
        try:
            return self._parse_by_pattern(text) or self._parse_by_shape(text, order)
        except (ValueError, KeyError):  # no such day, or no such month
            return None

    def _parse_by_pattern(self, text: str) -> ParsedDate | None:
        if self.pattern is None:
            return None
        try:
            read = datetime.strptime(text, self.pattern)
        except (ValueError, re.error):
            return None
        year = f"{read.year % 100:02}" if "%y" in self.pattern else f"{read.year:04}"
        return self._build(year, read.month, read.day)

    def _parse_by_shape(self, text: str, order: str) -> ParsedDate | None:
        if found := _YEAR_FIRST.fullmatch(text):
            return self._build(*found.groups()) if found[3] or "." not in text else None
        if self.pattern is not None:  # apart from the mapping's pattern, only a workbook's own dates can be trusted
            return None
        if found := _YEAR_LAST.fullmatch(text):
            return self._build_in_order(found[1], found[3], found[4], order)
        if found := _DAY_NAME.fullmatch(text):
            return self._build(found[3], _MONTHS[found[2].lower()], found[1])
        if found := _NAME_DAY.fullmatch(text):
            return self._build(found[3] or found[4], _MONTHS[found[1].lower()], found[2])
        if found := _MONTH_YEAR.fullmatch(text):
            return self._build(found[2], found[1], None)
        if self.bare_numbers and re.fullmatch("(19|2[01])[0-9]{6}", text):
            return self._build(text[:4], text[4:6], text[6:])
        if self.bare_numbers and (found := _SERIAL.fullmatch(text)):
            return ParsedDate(_SERIAL_ZERO + timedelta(int(found[1])), "serial")
        return None

    def _build_in_order(self, first: str, second: str, last: str, order: str) -> ParsedDate | None:
        if order == "YMD":
            return self._build(first, second, last) if len(first) == len(last) == 2 else None
        return self._build(last, second, first) if order == "DMY" else self._build(last, first, second)

    def _build(self, year: str, month: int | str, day: int | str | None) -> ParsedDate | None:
        if len(year) == 2:
            full = self.century_start + (int(year) - self.century_start) % 100
            return ParsedDate(date(full, int(month), int(day or 1)), "century")
        if int(year) < 1000:
            return None
        return ParsedDate(date(int(year), int(month), int(day or 1)), None if day else "day")
