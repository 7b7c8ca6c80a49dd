"""The units of rates, amounts and terms, and their spellings in headers."""

import re

from tailcap.tables.cells.numbers import CURRENCY_CODES, DAYS_PER_YEAR

RATE_UNITS = {"fraction": 1.0, "percent": 0.01, "basis_points": 1e-4}
AMOUNT_UNITS = {
    "units": 1.0,
    "cents": 0.01,
    "thousands": 1e3,
    "lakhs": 1e5,
    "millions": 1e6,
    "crores": 1e7,
    "billions": 1e9,
}
TERM_UNITS = {"years": 1.0, "months": 1 / 12, "days": 1 / DAYS_PER_YEAR}
UNITS_BY_KIND = {"rate": RATE_UNITS, "amount": AMOUNT_UNITS, "years": TERM_UNITS}
FACTORS = RATE_UNITS | AMOUNT_UNITS | TERM_UNITS

_CODES = "|".join(sorted(CURRENCY_CODES))
_THOUSANDS = r"thousands?|000s?|tsd|tausend|tis|tisíc\w*|tys|tysi[ąę]\w+|milliers|en miles|miles de|migliaia|tkr"
_MILLIONS = r"mill?i[oó]n\w*|millones|mn|mio|mln|mm|mil(?=\.| kč)|mkr"
_SPELLINGS = {
    "percent": r"%|\b(percent|per cent|pct)\b",
    "basis_points": r"\b(bps?|basis points)\b",
    "billions": rf"\b(billions?|bn|mrd|mld|mill?iard\w*|mil(es de)? millones|({_CODES})bn)\b",
    "thousands": rf"\b({_THOUSANDS}|[kt]({_CODES})|({_CODES})k)\b|\bk\b|\bt(?=€)",
    "millions": rf"\b({_MILLIONS}|m({_CODES})|({_CODES}) ?m)\b|[(€$£]m\b|\bm(?=[€$£])",
    "lakhs": r"\b(lakhs?|lacs?)\b",
    "crores": r"\bcrores?\b",
    "cents": r"\bcents\b",
    "years": r"\b(years?|yrs?)\b|\(y\)",
    "months": r"\b(months?|mths?)\b",
    "days": r"\bdays?\b",
    "fraction": r"\b(fraction|decimal)\b",
    "units": rf"\b({_CODES})\b|[€$£]",
}
_PATTERNS = {unit: re.compile(pattern, re.IGNORECASE) for unit, pattern in _SPELLINGS.items()}
_ANY = re.compile("|".join(_SPELLINGS.values()) + r"|\bin\b", re.IGNORECASE)


def find_unit(text: str, among: dict[str, float] = FACTORS) -> str | None:
    """Return the unit that a header such as `EAD (EUR m)` or `pd_pct` names."""
    words = text.replace("_", " ")
    return next((unit for unit, pattern in _PATTERNS.items() if unit in among and pattern.search(words)), None)


def find_scale(text: str) -> str | None:
    """Return the unit of amounts that a header or a title names, unless that is the plain currency unit."""
    unit = find_unit(text, AMOUNT_UNITS)
    return None if unit == "units" else unit


def find_rate_scale(text: str) -> str | None:
    """Return `percent` or `basis_points` if a header or a title names it, and else None."""
    unit = find_unit(text, RATE_UNITS)
    return None if unit == "fraction" else unit


def strip_unit(header: str) -> str:
    """Return a header without the words for its unit."""
    return _ANY.sub("", header.replace("_", " "))
