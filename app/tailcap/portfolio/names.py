"""Finds the known column that a header means, or nearly means."""

import difflib
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import TypeVar

from tailcap.portfolio.columns import COLUMNS
from tailcap.tables.cells.notation import normalise_header

T = TypeVar("T")

AMERICAN = {other: name for name in COLUMNS if (other := re.sub("is(?=ation|ed)", "iz", name)) != name}
"""`amortization` is `amortisation`, wherever a column is named."""
SECURITY_CODES = ("isin", "cusip", "sedol")


BY_NAME = {normalise_header(name): name for name in COLUMNS} | {
    normalise_header(other): name for other, name in AMERICAN.items()
}
BY_ALIAS = {normalise_header(alias): name for name, column in COLUMNS.items() for alias in column.aliases}


def respelt(name: str) -> str:
    """Return the British spelling of a column's name."""
    return AMERICAN.get(name, name)


def with_keys_respelt(given: Mapping[str, T]) -> dict[str, T]:
    """Return a record with American spellings of columns replaced, unless it has the British one too."""
    return {key if respelt(key) in given else respelt(key): value for key, value in given.items()}


@lru_cache(maxsize=4096)
def near_miss(header: str) -> str | None:
    """Return the known column that an unknown header may have been meant for."""
    word = normalise_header(header)
    if known := BY_NAME.get(word) or BY_ALIAS.get(word):
        return known
    alike = [known for known in BY_NAME if known.endswith("date") or not word.endswith("date")]
    if close := difflib.get_close_matches(word, alike, n=1, cutoff=0.85):
        return BY_NAME[close[0]]
    # Names of three letters are too short for that measure: here two letters are swapped.
    return next((name for known, name in BY_NAME.items() if len(word) > 2 and sorted(known) == sorted(word)), None)
