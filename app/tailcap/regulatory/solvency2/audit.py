"""Keeps track of which rule each holding came under, and of the rules whose figures are unverified."""

from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.rules import Rule
from tailcap.numerics.arrays import Bools, Ints

T = TypeVar("T")

_ORIGINS = {"second_hand": "one second-hand transcription", "memory": "memory alone"}


class Audit(Diagnostics):
    """Findings about a table of holdings, funds' holdings included."""

    def __init__(self, ids: pl.Series, lines: Ints | None = None, log: Diagnostics | None = None) -> None:
        super().__init__(ids, lines)
        if log is not None:
            self._log = log._log
        self.unverified: dict[str, str] = {}
        self._treatments: list[tuple[str | None, str | None]] = [(None, None)]
        self._treatment = np.zeros(ids.len(), dtype=np.uint8)

    def cite(self, rule: Rule[T], where: Bools | bool = True) -> T:
        """The rule's value. If it is unverified and applies anywhere, the result will say so."""
        if rule.trust != "checked" and np.any(where):
            self.unverified[rule.source] = rule.trust
            message = f"A figure comes from {_ORIGINS[rule.trust]}: {rule.source}."
            self.warn("unverified_rule", message, where if isinstance(where, np.ndarray) else None)
        return rule.value

    def treat(self, table: str, rule: Rule[T], where: Bools) -> T:
        """Cite the rule, and show it in these rows, unless they already show one."""
        self.label(table, rule.source, where)
        return self.cite(rule, where)

    def label(self, table: str, article: str | None, where: Bools) -> None:
        if where.any():
            self._treatment += (where & (self._treatment == 0)) * np.uint8(len(self._treatments))
            self._treatments.append((table, article))

    def treatments(self) -> list[pl.Series]:
        """Each row's `table` and `article`."""
        tables, articles = zip(*self._treatments, strict=True)
        return [labels("table", tables, self._treatment), labels("article", articles, self._treatment)]


def labels(name: str, texts: tuple[str | None, ...], codes: NDArray[np.integer]) -> pl.Series:
    """`texts[code]` for each row, as an Enum. The texts may repeat, and a code of −1 takes the last."""
    distinct = [text for text in dict.fromkeys(texts) if text is not None]
    return pl.Series(name, texts, dtype=pl.Enum(distinct))[codes]
