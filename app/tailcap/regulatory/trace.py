"""Records which rules a run applied to which rows, and which of those rules are unverified."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, Self, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.rules import Rule
from tailcap.numerics.arrays import Bools, Floats, Ints

T = TypeVar("T")
Citations = NDArray[np.uint8]
"""The code of a citation for each row, as `RuleTrace.cite` gives it. 0 means that the row cites nothing."""

_ORIGINS = {"second_hand": "one second-hand transcription", "memory": "memory alone"}
_TEXT_AND_REFERENCE = re.compile(r"(.*?(?:Article|paragraph) |)(.*)")


class RuleTrace:
    """The rules that one regime applied to one table.

    `cite` numbers a citation, so that a row carries a byte and not a text. A model keeps a column of these codes for
    each figure (see TracedValues) and passes the final columns to `record`. Where a row comes under one rule only,
    `apply` keeps that column here instead, for a table of `size` rows.
    """

    def __init__(self, diagnostics: Diagnostics, size: int = 0) -> None:
        self.diagnostics = diagnostics
        self.treatment: Citations = np.zeros(size, dtype=np.uint8)
        """The first citation that `apply` or `assign` gave each row."""
        self.unverified_rows: Bools = np.zeros(size, dtype=np.bool_)
        """The rows for which `use` or `apply` took a rule that was not read in the official text."""
        self._codes: dict[tuple[str, str | None], int] = {}
        self._cited_unverified: dict[int, Rule[Any]] = {}
        self._unverified: dict[str, str] = {}
        self._recorded: list[Sequence[Citations]] = []

    @property
    def citations(self) -> list[tuple[str, str | None]]:
        """The subject and the source of each citation, in the order of their codes from 1."""
        return list(self._codes)

    @property
    def unverified(self) -> dict[str, str]:
        """The trust of each unverified rule that was used, by its source."""
        self._search_recorded()
        return self._unverified

    def cite(self, subject: str, rule: Rule[Any] | str | None = None) -> int:
        """Return the code of a citation of a rule, or of a bare source. Citing a rule does not yet count as its use."""
        code = self._codes.setdefault((subject, rule.source if isinstance(rule, Rule) else rule), len(self._codes) + 1)
        if isinstance(rule, Rule) and rule.trust != "checked":
            self._cited_unverified[code] = rule
        return code

    def record(self, columns: Sequence[Citations]) -> None:
        """Count as used each rule that a row cites in one of these columns."""
        self._recorded.append(columns)

    def use(self, rule: Rule[T], where: Bools | bool = True) -> T:
        """Return a rule's value, and count the rule as used if it applies to any row."""
        if rule.trust != "checked" and np.any(where):
            self._unverified[rule.source] = rule.trust
            if np.shape(where) == self.unverified_rows.shape:
                self.unverified_rows |= where
        return rule.value

    def apply(self, subject: str, rule: Rule[T], where: Bools) -> T:
        """Use a rule, make it the treatment of the rows in `where` that have none yet, and return its value."""
        self.assign(subject, rule.source, where)
        return self.use(rule, where)

    def assign(self, subject: str, source: str | None, where: Bools) -> None:
        """Give a treatment that has no figures to the rows in `where` that have none yet."""
        if where.any():
            self.treatment += (where & (self.treatment == 0)) * np.uint8(self.cite(subject, source))

    def _search_recorded(self) -> None:
        while self._recorded:
            columns = self._recorded.pop()
            if not self._cited_unverified:
                continue
            cited = b"".join(column.tobytes() for column in columns)  # far quicker to search than the arrays
            for code, rule in self._cited_unverified.items():
                if code in cited:
                    self.use(rule)


def warn_of_unverified_rules(traces: Iterable[RuleTrace], diagnostics: Diagnostics) -> None:
    """Log one warning that names every unverified rule that these traces used, if there is any.

    The traces are of one table. If they know its size, the warning has the rows that come under those rules.
    """
    traces = list(traces)
    used = {source: trust for trace in traces for source, trust in trace.unverified.items()}
    if not used:
        return
    sentences = ["The result rests on rules that were not verified against the official text."]
    for trust, origin in _ORIGINS.items():
        if sources := [source for source in used if used[source] == trust]:
            sentences.append(f"From {origin}: {_join_sources(sources)}.")
    rows = np.logical_or.reduce([trace.unverified_rows for trace in traces])
    diagnostics.warn("unverified_rule", " ".join(sentences), rows if rows.any() else None)


def _join_sources(sources: Iterable[str]) -> str:
    """Join citations, and name each legal text once: `Basel II, paragraph 66; 69`."""
    by_text: dict[str, list[str]] = {}
    for source in sorted(sources, key=lambda each: re.sub(r"\d+", lambda number: number[0].zfill(4), each)):
        [(text, reference)] = _TEXT_AND_REFERENCE.findall(source)[:1]
        by_text.setdefault(text, []).append(reference)
    return "; ".join(text + "; ".join(references) for text, references in by_text.items())


class TracedValues:
    """A figure for each row, with the citation of the rule that last set it."""

    def __init__(self, values: Floats, citation: int = 0) -> None:
        self.values = np.array(values, dtype=np.float64)
        self.citation = repeat_citation(values.size, citation)

    @classmethod
    def blank(cls, size: int) -> Self:
        """Return NaN with no citation for each of `size` rows."""
        blank = cls.__new__(cls)
        blank.values, blank.citation = np.full(size, np.nan), np.zeros(size, dtype=np.uint8)
        return blank

    def take(self, at: Ints) -> "TracedValues":
        """Return a copy of the rows at these positions."""
        part = TracedValues(self.values[at])
        part.citation = self.citation[at]
        return part

    def put(self, where: Bools, values: Floats | float, citation: Citations | int) -> None:
        """Set the rows in `where`. `values` and `citation` are each a scalar, or an array over all rows."""
        (at,) = where.nonzero()
        if at.size:
            self.values[at] = values[at] if isinstance(values, np.ndarray) else values
            self.citation[at] = citation[at] if isinstance(citation, np.ndarray) else citation

    def fill(self, where: Bools, part: "TracedValues") -> None:
        """Set the rows in `where` from `part`, which has only those rows."""
        at = np.flatnonzero(where)
        self.values[at], self.citation[at] = part.values, part.citation

    def raise_to(self, where: Bools, floor: Floats | float, citation: int) -> Bools:
        """Apply a floor to the rows in `where`, and return those on which it binds."""
        bound = where & (self.values < floor)
        self.put(bound, floor, citation)
        return bound

    def lower_to(self, where: Bools, cap: Floats | float, citation: int) -> Bools:
        """Apply a cap to the rows in `where`, and return those on which it binds."""
        bound = where & (self.values > cap)
        self.put(bound, cap, citation)
        return bound


def repeat_citation(size: int, citation: int) -> Citations:
    """Return a column in which each of `size` rows has this citation."""
    return np.full(size, citation, dtype=np.uint8)


def decode_labels(name: str, texts: Sequence[str | None], codes: NDArray[np.integer]) -> pl.Series:
    """Return `texts[code]` for each row, as an Enum. The texts may repeat, and a code of −1 takes the last."""
    distinct = [text for text in dict.fromkeys(texts) if text is not None]
    return pl.Series(name, texts, dtype=pl.Enum(distinct))[codes]
