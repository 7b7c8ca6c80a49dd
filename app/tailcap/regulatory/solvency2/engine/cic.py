"""Classifies holdings by their Complementary Identification Code (Implementing Regulation 2023/894, Annex VI).

A code is the country of listing, a category and a subcategory. In each table a subcategory overrides its category.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from tailcap.core.rules import Rule
from tailcap.numerics.arrays import Bools, Ints
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.table import Portfolio

PATTERN = r"^([A-Z]{2})?([0-9A-F][0-9])$"

INSTRUMENT: Rule[Mapping[str, str | None]] = Rule(
    {
        "1": "bond",
        "2": "bond",
        "27": "covered_bond",
        "3": "equity",
        "4": "fund",
        "54": "securitisation",
        "6": "securitisation",
        "71": "cash_in_hand",
        "72": "cash",
        "73": "term_deposit",
        "74": "term_deposit",
        "75": "cedant_deposit",
        "8": "loan",
        "86": "policy_loan",
        "9": "property",
        "95": None,
        **dict.fromkeys("ABCDE", "derivative"),
        "F": "credit_derivative",
    },
    "The CIC subcategories, and their routing to modules",
    "memory",
)
EXPOSURE_CLASS = {
    **dict.fromkeys(("11", "15", "16", "18"), "sovereign"),
    "12": "international_organisation",
    **dict.fromkeys(("13", "14"), "regional_government"),
    "17": "central_bank",
    **dict.fromkeys(("72", "73", "74"), "institution"),
    "84": "retail_mortgage",
}
UNDERLYING = {
    **dict.fromkeys(("A1", "B1", "B4", "C1", "C4", "D4"), "equity"),
    **dict.fromkeys(("A2", "B2", "B6", "C2", "C6", "D1", "E1"), "interest"),
    **dict.fromkeys(("A3", "B3", "C3", "D2", "D3", "E2"), "currency"),
    **dict.fromkeys(("A5", "B5", "C5"), "other"),
}
EQUITY = "3"
CONVERTIBLE = "22"
FOREIGN_CURRENCY_GOVERNMENT = "18"


class CicCodes:
    """The `cic` column of a portfolio. Each distinct code is parsed once."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.given = portfolio.given("cic")
        self._texts = portfolio.text("cic") if self.given.any() else None

    def malformed(self) -> Bools:
        """Return where a code is given and is not a valid CIC."""
        return self.given & ~self.listed_in(None)

    def listed_in(self, countries: frozenset[str] | None) -> Bools:
        """Return where the code is valid and starts with one of `countries`, or with anything if that is None."""
        if self._texts is None:
            return self.given
        found = map_text(self._texts, lambda code: _is_listed(code, countries))
        return np.asarray(found == 1)

    def positions(self, table: Mapping[str, str | None], choices: Sequence[str]) -> Ints:
        """Return each row's entry in `table` as its position in `choices`, or −1."""
        if self._texts is None:
            return np.full(self.given.size, -1)
        found = map_text(self._texts, lambda code: _choice_position(code, table, choices))
        return np.nan_to_num(found, nan=-1).astype(np.int64)

    def in_category(self, category: str) -> Bools:
        """Return where the code is in this category or subcategory."""
        return self.given if self._texts is None else self.positions({category: ""}, [""]) == 0


def _parse(code: str) -> re.Match[str] | None:
    return re.fullmatch(PATTERN, code.strip().upper())


def _is_listed(code: str, countries: frozenset[str] | None) -> float:
    parts = _parse(code)
    return float(parts is not None and (countries is None or parts[1] in countries))


def _choice_position(code: str, table: Mapping[str, str | None], choices: Sequence[str]) -> float | None:
    parts = _parse(code)
    entry = None if parts is None else table.get(parts[2], table.get(parts[2][0]))
    return None if entry is None else choices.index(entry)
