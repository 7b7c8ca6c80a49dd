"""Finds the currency that a table names for an amount: in a column beside it, in its header, or in its cells."""

import re
from collections.abc import Iterable

import polars as pl

from tailcap.tables.cells.notation import Notation, as_text, distinct, map_cells, normalise_header
from tailcap.tables.cells.numbers import CURRENCY_CODES, CURRENCY_SIGNS, parse_numbers
from tailcap.tables.cells.units import find_scale

PENCE = "GBX"
"""The code of a hundredth of a pound, which price sources also write as `GBp`."""

_CURRENCY_WORD = re.compile("(currency|ccy|curr|währung|waehrung|devise|valuta|měna)(code|iso)?")
_SIGNS = "|".join(sign.replace("$", r"\$") for sign in sorted(CURRENCY_SIGNS, key=len, reverse=True))
_CODES = "|".join(sorted(CURRENCY_CODES))
_NAMES = {
    PENCE: "(?-i:GBp)|gbx|pence",
    "USD": r"u\.?s\.? dollars?",
    "$": "dollars?",
    "EUR": "euros?",
    "GBP": "pounds sterling|pounds|sterling",
    "CHF": "swiss francs?|franken",
    "CZK": "korun(y|ách)?",
    "PLN": "z[łl]ot(ys?|ych)",
    "JPY": "yen",
}
_NAME_PATTERNS = {code: re.compile(rf"\b({names})\b", re.IGNORECASE) for code, names in _NAMES.items()}
_ATTACHED_CODE = re.compile(rf"(?:(?<=[a-z])|\b[KTM]|\b)({_CODES})(?:[kKmM]|bn|mn)?(?![^\W\d_])")
_CURRENCY = rf"([kKtTmM]?({_CODES})([kKmM]|bn|mn)?|{_SIGNS}|(?i:{'|'.join(_NAMES.values())}))(?![^\W\d_])"
_AFTER_LEAD = re.compile(
    rf"\b(?:in|en|em|v|w|amounts?|values?|figures|waluta|moneda|{_CURRENCY_WORD.pattern})\W+?(?=({_CURRENCY}))",
    re.IGNORECASE,
)
_ALONE = re.compile(rf"(?:^|[(\[,;:–-])\W*?({_CURRENCY})[^\w(]*(?:$|[)\]])")
_FUND = re.compile(r"\b(funds?|fonds|etf|ucits|sicav|class)\b", re.IGNORECASE)


def find_currency(header: str) -> str | None:
    """Return the currency that a header names by its code, name or sign, as in `Saldo TCHF` or `BalanceCZK`."""
    words = header.replace("_", " ")
    name = next((code for code, pattern in _NAME_PATTERNS.items() if pattern.search(words)), None)
    code = next((word for word in re.findall("[A-Z]+", header.upper()) if word in CURRENCY_CODES), None)
    attached = _ATTACHED_CODE.search(words)
    sign = re.search(rf"(?<![^\W\d_])[kKTmM]?({_SIGNS})(?![^\W\d_]{{3}})", header)
    return name if name == PENCE else code or (attached[1] if attached else name or (sign[1] if sign else None))


def find_title_currencies(title: str) -> set[str]:
    """Return the currencies that a title gives for a table's amounts. That in a fund's name is not among them.

    A currency counts after a word such as `in`, beside a unit such as `million`, and alone at the end or in brackets.
    """
    found = [match[_CURRENCY_WORD.groups + 1] for match in _AFTER_LEAD.finditer(title)]
    if not found and find_scale(title):
        found = [match[0] for match in re.finditer(rf"(?<![^\W\d_]){_CURRENCY}", title)][-1:]
    if not found and not _FUND.search(title):
        found = [match[1] for match in _ALONE.finditer(title)]
    return set(filter(None, map(find_currency, found)))


def possible_codes(sign: str) -> list[str]:
    """Return the ISO codes that a currency's sign or code may stand for, the most usual first."""
    return CURRENCY_SIGNS.get(sign, sign).split()


def find_currency_header(amount: Iterable[str], headers: Iterable[str], *, general: bool = False) -> str | None:
    """Return the header that names the currency of an amount, as `collateral_currency` does for `collateral_value`.

    `amount` holds the amount's names. With `general`, a plain `Currency` serves if the amount has none of its own.
    """
    names, plain = [normalise_header(name) for name in amount], None
    for header in headers:
        if normalise_header(header) in names:  # an amount such as `Balance in reporting currency`
            continue
        subject, count = _CURRENCY_WORD.subn("", normalise_header(header))
        subject = subject.removeprefix("of")
        if count and len(subject) > 2 and any(name.startswith(subject) for name in names):
            return header
        if count and not subject and general:
            plain = plain or header
    return plain


def read_codes(cells: pl.Series, notation: Notation | None = None) -> pl.Series:
    """Return a column of currencies in capitals, with a sign that only one currency has as that currency's code."""
    texts = as_text(cells)
    spellings = texts.unique().drop_nulls()
    present = (notation or Notation()).clear_missing(spellings, text=True)
    signs = {sign: codes for sign, codes in CURRENCY_SIGNS.items() if " " not in codes} | {"GBp": PENCE}
    codes = {text: signs.get(text.strip(), text.strip().upper()) or None for text in distinct(present)}
    return texts if all(codes.get(text) == text for text in spellings) else map_cells(texts, codes, pl.String())


def read_signs(cells: pl.Series, notation: Notation) -> list[str]:
    """Return the different currencies that stand beside the numbers of a column, as codes or else as signs."""
    is_plain = cells.dtype != pl.String or cells.cast(pl.Float64, strict=False).null_count() == cells.null_count()
    if is_plain or not cells.str.contains("[$A-Z€£₹¥ł]").any():
        return []
    signs = parse_numbers(cells, notation).signs
    found = [] if signs is None else distinct(read_codes(signs))
    return [each for each in found if each in CURRENCY_CODES or each in CURRENCY_SIGNS]


def contradicts(named: pl.Series | str, taken: pl.Series | str) -> pl.Series:
    """Return where a `named` code or sign cannot be the currency that an amount is `taken` to be in.

    Text stands for every row. The result has one element if both are text, and is false where either is missing.
    """
    named, taken = (pl.Series([each]) if isinstance(each, str) else each for each in (named, taken))
    differs = named != taken
    for sign in CURRENCY_SIGNS.keys() & distinct(named):
        differs &= (named != sign) | ~taken.is_in(possible_codes(sign))
    return differs.fill_null(False)
