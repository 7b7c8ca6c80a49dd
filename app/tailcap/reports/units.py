"""How a figure is shown, known by its name. This chooses a number format only; a value is never changed."""

import re
from functools import lru_cache

from tailcap.core.units import Unit
from tailcap.portfolio.columns import COLUMNS

_BY_KIND: dict[str, Unit] = {"amount": "amount", "rate": "fraction"}
_BY_LAST_WORDS: dict[Unit, str] = {
    "fraction": (
        "pd|lgd|ccf|k|risk_weight|rate|ratio|share|stress|confidence|correlation|coverage|density|raroc"
        "|survival|cumulative_(default|prepayment)"
    ),
    "amount": (
        "ead|rwa|capital|loss|value|amount|var|es|scr|bscr|provisions?|contribution|spread|concentration|default"
        "|standard_deviation|charge|assets|funds|profit|shortfall|excess"
    ),
    "count": "count|rows|scenarios|obligors|exposures|defaults",
}
_NO_FRACTION = re.compile(
    r"(^|[.])(capital_at_\w+|(eur|usd)_rate|(hazard|pd)_ratio|type[12]_lgd)$|(^|[./])(bridge|steps)[./].*\b(pd|lgd)$"
    r"|solvency2/.*[.]lgd$"
)
"""Amounts and plain numbers whose names end as a rate's do."""
_NO_QUANTITY = re.compile(r"[._](id|seed|year|row|line|version|cohort)$")
_PERCENT = re.compile(r"^components\.|[.](contributions|solvency_ratio\w*|(pd|lgd)_floor)$|[._]probability$")


@lru_cache(maxsize=4096)
def unit_of(name: str) -> Unit:
    """`name` is a column, a path into a result such as `measures.0.var`, or `model/table.column`."""
    if _NO_FRACTION.search(name):
        return "number"
    if (column := COLUMNS.get(name.rpartition(".")[2] if "/" in name else name)) is not None:
        return _BY_KIND.get(column.kind, "number")
    stem = re.sub(r"_(standard_error|given|used)$", "", name)
    return next((unit for unit, words in _BY_LAST_WORDS.items() if re.search(f"(^|[._])({words})$", stem)), "number")


def shown_unit(name: str, parent: str = "") -> Unit:
    """The unit of a field or column that the service named. A user's name says nothing about its unit.

    `parent` is the field that holds it, or `model/table`.
    """
    stem = name.removesuffix("_interval")
    path = f"{parent}.{stem}"
    if _NO_FRACTION.search(path):
        return "number"
    return "text" if _NO_QUANTITY.search(path) else "fraction" if _PERCENT.search(path) else unit_of(stem)
