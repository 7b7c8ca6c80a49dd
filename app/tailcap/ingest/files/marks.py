"""What a workbook knows about a cell beyond its value: an error, a missing result, or a unit in its number format."""

import re
from enum import StrEnum

from tailcap.tables.cells.currencies import find_currency

NOT_CALCULATED = "#formula not calculated"
"""The text that stands in for the result of a formula that has none."""
ERROR_TEXT = rf"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!)|{NOT_CALCULATED}"
UNKNOWN_ERROR = "#ERROR!"
BINARY_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
"""The errors by their codes in XLS and XLSB."""
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%", 67: "0%", 68: "0.00%"}
"""The formats with a unit that Excel's files give by number alone."""


class Mark(StrEnum):
    """Why a cell's stored value is not all that a reader of the sheet sees."""

    ERROR = "error"
    """The cell holds an error, or a formula with no result."""
    DOUBTFUL_RESULT = "doubtful_result"
    """A formula's result may be the placeholder of a program that does not calculate."""
    PERCENT = "percent"
    """0.012 shows as 1.2%."""
    PERCENT_SIGN = "percent_sign"
    """1.2 shows as 1.2%."""
    BASIS_POINTS = "basis_points"
    """45 shows as 45 bp."""
    SCALED = "scaled"
    """2,000,000 shows as 2,000 or 2."""
    MONTHS_OR_DAYS = "months_or_days"
    """36 shows as 36 months, or as 36M."""
    CURRENCY = "currency"
    """100 shows as $100."""


FormatMarks = tuple[tuple[Mark, str | None], ...]
"""The marks of one number format, each with its text: the sign or code of a currency, and else None."""


RATE_MARKS = {Mark.PERCENT: (100, "%"), Mark.PERCENT_SIGN: (1, "%"), Mark.BASIS_POINTS: (1, " bp")}
"""The factor and the sign with which a stored number is shown."""

# Quoted text, an escaped character, padding, a colour or condition, and any other character.
_FORMAT_TOKEN = re.compile(r'"([^"]*)"?|\\(.)|[_*].|\[[^\]]*\]|(.)', re.DOTALL)
_CURRENCY_IN_BRACKETS = re.compile(r"\[\$([^\]-]*)[^\]]*\]")
_TERM_UNIT = re.compile(r"(?i)(?<![a-z])(m|mos?|mths?|mons?|months?|monate?|mois|d|days?|tage?|w|wks?|weeks?)\b")


def read_format_marks(code: str) -> FormatMarks:
    """Return the marks of an Excel number format: its unit or scale, and its currency."""
    _, text = _split_format(_CURRENCY_IN_BRACKETS.sub(r'" \1 "', code))
    mark, currency = classify_number_format(code), find_currency(re.sub("[0#?]", " ", text))
    has_currency = currency and mark not in RATE_MARKS
    return (*([(mark, None)] if mark else []), *([(Mark.CURRENCY, currency)] if has_currency else []))


def _split_format(code: str) -> tuple[str, str]:
    """Return the symbols of a format for positive numbers, without and with its literal text."""
    symbols = text = ""
    for quoted, escaped, symbol in _FORMAT_TOKEN.findall(code):
        if symbol == ";":
            break
        symbols, text = symbols + symbol, text + quoted + escaped + symbol
    return symbols, text


def classify_number_format(code: str) -> Mark | None:
    """Return what an Excel number format such as `0.00%` adds to a positive number, if it changes its meaning."""
    symbols, text = _split_format(code)
    if "%" in symbols:
        return Mark.PERCENT
    if re.search(r"[0#?],+(\.[0#?]*)?[^0#?]*$", symbols):
        return Mark.SCALED
    if "%" in text or "％" in text:
        return Mark.PERCENT_SIGN
    if re.search(r"(?i)(?<![a-z])bps?\b", text):
        return Mark.BASIS_POINTS
    is_date = re.search("(?i)[dmy]", symbols)
    return Mark.MONTHS_OR_DAYS if not is_date and _TERM_UNIT.search(text.replace("General", "0")) else None
