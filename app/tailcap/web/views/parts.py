"""What the views are given, and the tiles and charts that several of them make."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tailcap.core.run import AnyRun
from tailcap.core.units import Unit
from tailcap.web.blocks import Bars, BarSeries, Block, Heading, Json, Step, Table, Tile, Tiles, Waterfall
from tailcap.web.formats import brief, cell, compact, number, percent

MOST_BARS = 12
_ROUNDING = 1e-12
"""A step this small beside the total is what floating point leaves of 0."""


@dataclass(frozen=True)
class Shown:
    """A result, of a run or of a query."""

    result: Json
    currency: str | None = None

    def money(self, label: str, value: float | None, note: str = "") -> Tile | None:
        return None if value is None else Tile(label, compact(value), note, self.currency, number(value))

    def in_money(self, text: str) -> str:
        return f"{text} ({self.currency})" if self.currency else text


@dataclass(frozen=True, kw_only=True)
class ShownRun(Shown):
    run: AnyRun


View = Callable[[Any], Iterator[Block | None]]


def tiles(*items: Tile | None) -> Tiles:
    return Tiles([item for item in items if item is not None])


def rate(label: str, value: float | None, note: str = "") -> Tile | None:
    return None if value is None else Tile(label, percent(value), note)


def share_of(part: float, whole: float, name: str) -> str:
    return f"{percent(round(part / whole, 4))} of {name}" if whole > 0 else ""


def key_text(key: Json) -> str:
    return " · ".join("(none)" if value is None else cell(value) for value in key.values())


def bars(
    title: str, labels: Sequence[str], figures: Mapping[str, Sequence[float]], unit: Unit = "amount", note: str = ""
) -> Bars | None:
    """In the order given."""
    series = [BarSeries(name, values, [brief(each, unit) for each in values]) for name, values in figures.items()]
    return Bars(title=title, note=note, labels=labels, series=series, unit=unit) if labels else None


def largest_bars(
    title: str, labels: Sequence[str], figures: Mapping[str, Sequence[float]], unit: Unit = "amount", note: str = ""
) -> Bars | None:
    """Those with the largest first figure, either way."""
    first = next(iter(figures.values()))
    order = sorted(range(len(labels)), key=lambda at: -abs(first[at]))[:MOST_BARS]
    chosen = {name: [values[at] for at in order] for name, values in figures.items()}
    return bars(title, [labels[at] for at in order], chosen, unit, with_cut(note, len(labels)))


def with_cut(note: str, count: int) -> str:
    return f"{note} The largest {MOST_BARS} of {count:,}.".strip() if count > MOST_BARS else note


def group_bars(shown: Shown, title: str, figures: Mapping[str, str]) -> Bars | None:
    """`result.groups`, if the run has them. `figures` gives each series' field."""
    groups = shown.result.get("groups")
    if not groups:
        return None
    values = {name: [group[field] for group in groups] for name, field in figures.items()}
    labels = [key_text(group["key"]) for group in groups]
    return largest_bars(f"{title} by {' and '.join(groups[0]['key'])}", labels, values)


def waterfall(
    title: str,
    first: tuple[str, float] | None,
    changes: Sequence[tuple[str, float]],
    last: tuple[str, float],
    unit: Unit = "amount",
    note: str = "",
) -> Waterfall:
    steps, level = ([], 0.0) if first is None else ([_total(*first, unit)], first[1])
    for name, change in changes:
        text = brief(change if abs(change) > _ROUNDING * abs(last[1]) else 0, unit, signed=True)
        steps.append(Step(name, level, change, text, total=False))
        level += change
    return Waterfall(title=title, note=note, steps=[*steps, _total(*last, unit)], unit=unit, wide=True)


def table(title: str, columns: Mapping[str, Unit], rows: Sequence[Sequence[Any]], note: str = "") -> Table:
    units = list(columns.values())
    texts = [[cell(value, unit) for value, unit in zip(row, units, strict=True)] for row in rows]
    headings = [Heading(name, unit != "text") for name, unit in columns.items()]
    return Table(title=title, note=note, headings=headings, rows=texts, wide=len(columns) > 6)


def _total(name: str, value: float, unit: Unit) -> Step:
    return Step(name, 0, value, brief(value, unit), total=True)
