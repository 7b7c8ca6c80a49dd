"""Parses numbers with either decimal mark, thousands marks, brackets, percent signs and currency signs."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.tables.cells.notation import Notation, nullify

AMBIGUOUS_NUMBER = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""A number such as 1.234, which is either a little over one or a little over a thousand."""

_EXPONENT = "([eE][+-]?[0-9]+)?"
_WHOLE = "[0-9]+|[1-9][0-9]{0,2}(( [0-9]{3})+|('[0-9]{3})+)"
_GROUPED_BY_COMMAS = "[1-9][0-9]{0,2}(,[0-9]{3})+|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # the second is India's way
_WITH_POINT = rf"^[+-]?(({_WHOLE}|{_GROUPED_BY_COMMAS})(\.[0-9]*)?|\.[0-9]+){_EXPONENT}$"
_WITH_COMMA = rf"^[+-]?(({_WHOLE}|[1-9][0-9]{{0,2}}(\.[0-9]{{3}})+)(,[0-9]+)?|,[0-9]+){_EXPONENT}$"

CURRENCY_SIGNS = {"€": "EUR", "£": "GBP", "₹": "INR", "¥": "JPY CNY", "Kč": "CZK", "zł": "PLN", "US$": "USD"}
CURRENCY_SIGNS["$"] = "USD CAD AUD NZD SGD HKD MXN"
CURRENCY_CODES = frozenset(
    {"EUR", "USD", "GBP", "CHF", "JPY", "CNY", "INR", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN", "BRL", "ZAR", "KRW"}
    | {"SEK", "NOK", "DKK", "ISK", "PLN", "CZK", "HUF", "RON", "BGN", "RSD", "TRY", "UAH", "AED", "SAR", "ILS"}
)
RATE_SIGNS = {"%": 0.01, "bp": 1e-4, "bps": 1e-4}
DAYS_PER_YEAR = 365
"""The length of a year for a term that is given in days."""
TERM_SIGNS = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), 1.0),
    **dict.fromkeys(("m", "mo", "month", "months"), 1 / 12),
    **dict.fromkeys(("d", "day", "days"), 1 / DAYS_PER_YEAR),
}

_CURRENCY = "|".join([*(sign.replace("$", r"\$") for sign in CURRENCY_SIGNS), *sorted(CURRENCY_CODES)])
_NUMBER_WITH_SIGNS = (
    rf"^(?<open>\()?(?<sign>[+-])? ?(?<before>{_CURRENCY})? ?(?<inner>[-(])?"
    r"(?<digits>[0-9.,' ]*[0-9](?:[eE][+-]?[0-9]+)?)(?<shut>\))? ?"
    rf"(?<after>{_CURRENCY}|(?i:{'|'.join([*RATE_SIGNS, *TERM_SIGNS])}))?(?<close>[-)])?$"
)
_RATE = re.compile(rf"([+-]?[0-9]{{1,20}}(?:[.,][0-9]+)?) ?({'|'.join(RATE_SIGNS)})")
_PLAIN_CHARACTERS = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "–": "-", "’": "'"}
_PLAIN_CHARACTERS |= {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,+-%()"}  # full-width forms


@dataclass(frozen=True)
class ParsedNumbers:
    """A column of numbers, with the signs beside them and the cells that are ambiguous."""

    values: pl.Series
    """The numbers, before `signs` are applied. Null where the cell is empty, unreadable or ambiguous."""
    ambiguous: pl.Series | None = None
    signs: pl.Series | None = None
    """The text beside each number: a percent sign, a unit of time, or a currency's sign or code."""


def parse_numbers(cells: pl.Series, notation: Notation) -> ParsedNumbers:
    """Parse a column of numbers. The decimal mark is the mapping's, else the one that the column or the file proves."""
    presumed = notation.decimal or notation.file_decimal
    point = presumed == "." or (presumed is None and notation.point_by_default)
    if presumed == "," and not cells.str.contains(".", literal=True).any():
        plain = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        if plain.null_count() == cells.null_count():
            return ParsedNumbers(plain)
    plain = cells.cast(pl.Float64, strict=False)
    if point and plain.null_count() == cells.null_count():
        return ParsedNumbers(plain)
    cells = notation.clear_missing(cells)
    digits, signs = _split_signs(cells)
    native = _find_native(cells, notation)
    written = nullify(digits, native)
    decimal = notation.decimal or _infer_decimal(written) or presumed
    ambiguous = written.str.contains(AMBIGUOUS_NUMBER) if decimal is None else None
    if ambiguous is not None and point:
        ambiguous &= written.str.contains(",", literal=True)
    values = plain.zip_with(native, _parse_digits(written, decimal or "."))
    if ambiguous is None or not ambiguous.any():
        return ParsedNumbers(values, None, signs)
    return ParsedNumbers(nullify(values, ambiguous), ambiguous, signs)


def parse_rate(text: str) -> float | None:
    """Return the fraction that a text with a rate's sign stands for, such as 1.5 for `150.00%`, or None."""
    if (match := _RATE.fullmatch(text.strip().lower())) is None:
        return None
    return float(f"{match[1].replace(',', '.')}e{round(math.log10(RATE_SIGNS[match[2]]))}")


def match_rate(text: str, keys: Iterable[str]) -> str | None:
    """Return the key that has the value of a cell with a rate's sign: `150.00%` or `1.5` for `150%`."""
    if (rate := parse_rate(text)) is None:
        return None
    for key in keys:
        if rate == (float(key) if re.fullmatch(r"[+-]?[0-9]+(\.[0-9]+)?", key) else parse_rate(key)):
            return key
    return None


def detect_decimal(sample: pl.DataFrame, notation: Notation) -> str | None:
    """Return the decimal mark that a file's columns of numbers prove, if they all agree."""
    marks = set()
    for cells in sample.select(pl.selectors.string()).iter_columns():
        if cells.str.contains("[0-9][.,][0-9]").any():
            given = notation.clear_missing(cells).drop_nulls()
            digits = _split_signs(given)[0]
            if 2 * digits.null_count() < len(digits):
                marks.add(_infer_decimal(nullify(digits, _find_native(given, notation))))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def apply_factor(values: pl.Series, factor: float) -> pl.Series:
    """Return `values` × `factor`. A power of ten moves the point, so that 1.1% is exactly the number 0.011."""
    if factor == 1:
        return values
    # NumPy divides; Polars would multiply by the rounded inverse, and 36 months would not be 3 years.
    whole_inverse = factor < 1 and (1 / factor).is_integer()
    with np.errstate(over="ignore"):  # the caller rejects infinity
        product = values.to_numpy() / (1 / factor) if whole_inverse else values.to_numpy() * factor
    result = pl.Series(values.name, product, nan_to_null=True)
    power = round(math.log10(factor))
    if factor != float(f"1e{power}"):
        return result
    return (values.cast(pl.String) + f"e{power}").cast(pl.Float64, strict=False).fill_null(result)


def _find_native(cells: pl.Series, notation: Notation) -> pl.Series:
    """Return the cells that were numbers in a workbook or in JSON, and so always have a decimal point."""
    if not notation.native:
        return pl.repeat(False, len(cells), eager=True)
    return cells.cast(pl.Float64, strict=False).is_not_null() & ~cells.str.contains(AMBIGUOUS_NUMBER).fill_null(False)


def _split_signs(cells: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """Split each cell into its signed digits and marks, and the text beside them."""
    at = (~cells.str.contains(r"^-?[0-9.,' ]+$")).arg_true()
    if at.is_empty():
        return cells, None
    parts = cells.gather(at).str.replace_many(_PLAIN_CHARACTERS).str.extract_groups(_NUMBER_WITH_SIGNS).struct.unnest()
    marks = pl.concat_str("open", "sign", "inner", "shut", "close", ignore_nulls=True)
    digits = pl.when(marks.is_in(["", "+"])).then("digits").when(marks.is_in(["-", "()"])).then("-" + pl.col("digits"))
    one_sign = pl.col("before").is_null() | pl.col("after").is_null()
    read = parts.select(digits=pl.when(one_sign).then(digits), signs=pl.coalesce("before", "after"))
    signs = cells.clear(len(cells)).scatter(at, read["signs"]) if read["signs"].is_not_null().any() else None
    return cells.clone().scatter(at, read["digits"]), signs


def _infer_decimal(digits: pl.Series) -> str | None:
    """Return the decimal mark that most unambiguous cells have, or None if no cell proves one."""
    as_point, as_comma = digits.str.contains(_WITH_POINT), digits.str.contains(_WITH_COMMA)
    points, commas = (as_point & ~as_comma).sum(), (as_comma & ~as_point).sum()
    return None if not points and not commas else "." if points >= commas else ","


def _parse_digits(digits: pl.Series, decimal: str) -> pl.Series:
    """Parse digits with this decimal mark. A cell with misplaced thousands marks becomes null."""
    valid = nullify(digits, ~digits.str.contains(_WITH_POINT if decimal == "." else _WITH_COMMA))
    marks = {" ": "", "'": "", ",": ""} if decimal == "." else {" ": "", "'": "", ".": "", ",": "."}
    return valid.str.replace_many(marks).cast(pl.Float64, strict=False)
