"""What the views are given, and the tiles, tables and charts that several of them build."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.run import AnyRun
from tailcap.core.units import Unit
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.table import Portfolio
from tailcap.web.blocks import Bars, BarSeries, Block, Heading, Json, Table, Tile, Tiles, Waterfall, WaterfallStep
from tailcap.web.formats import brief, cell, compact, number, percent

MAX_BARS = 12
_ROUNDING = 1e-12
"""A step this small beside the total is what floating point leaves of 0."""


@dataclass(frozen=True)
class ResultData:
    """The result of a run or of a query, as JSON."""

    result: Json
    currency: str | None = None

    def money_tile(self, label: str, value: float | None, note: str = "") -> Tile | None:
        """Return a tile for an amount, or None if there is no amount."""
        return None if value is None else Tile(label, compact(value), note, self.currency, number(value))

    def with_currency(self, text: str) -> str:
        """Return a title with the currency after it."""
        return f"{text} ({self.currency})" if self.currency else text


@dataclass(frozen=True, kw_only=True)
class RunData(ResultData):
    """The result of a run, with the run's rows and portfolio."""

    run: AnyRun


View = Callable[[Any], Iterator[Block | None]]
VIEWS: dict[type, View] = {}
"""The view of each class of result that has one."""


def view_of(*results: type) -> Callable[[View], View]:
    """Register a function as the view of these classes of result, and of their subclasses."""

    def register(view: View) -> View:
        VIEWS.update(dict.fromkeys(results, view))
        return view

    return register


def tiles(*items: Tile | None) -> Tiles:
    """Return a row of the tiles that are not None."""
    return Tiles([item for item in items if item is not None])


def rate_tile(label: str, value: float | None, note: str = "") -> Tile | None:
    """Return a tile for a fraction, or None if there is no value."""
    return None if value is None else Tile(label, percent(value), note)


def share_text(part: float, whole: float, name: str) -> str:
    """Return text such as `12% of exposure`, or nothing if the whole is not positive."""
    return f"{percent(round(part / whole, 4))} of {name}" if whole > 0 else ""


def key_text(key: Json) -> str:
    """Return a group's key as one line."""
    return " · ".join("(none)" if value is None else cell(value) for value in key.values())


def bars(
    title: str, labels: Sequence[str], figures: Mapping[str, Sequence[float]], unit: Unit = "amount", note: str = ""
) -> Bars | None:
    """Return a bar chart in the order given, or None if there are no labels."""
    series = [BarSeries(name, values, [brief(each, unit) for each in values]) for name, values in figures.items()]
    return Bars(title=title, note=note, labels=labels, series=series, unit=unit) if labels else None


def largest_bars(
    title: str, labels: Sequence[str], figures: Mapping[str, Sequence[float]], unit: Unit = "amount", note: str = ""
) -> Bars | None:
    """Return a bar chart of the labels whose first figure is largest in absolute value."""
    first = next(iter(figures.values()))
    order = sorted(range(len(labels)), key=lambda at: -abs(first[at]))[:MAX_BARS]
    chosen = {name: [values[at] for at in order] for name, values in figures.items()}
    return bars(title, [labels[at] for at in order], chosen, unit, truncation_note(note, len(labels)))


def truncation_note(note: str, count: int) -> str:
    """Return the note, and say so if only the largest of `count` bars are shown."""
    return f"{note} The largest {MAX_BARS} of {count:,}.".strip() if count > MAX_BARS else note


def group_bars(data: ResultData, title: str, figures: Mapping[str, str]) -> Bars | None:
    """Return a chart of `result.groups`, if the run has them. `figures` gives each series' field."""
    groups = data.result.get("groups")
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
    """Return a waterfall from the `first` total, or from 0, through the changes to the `last`."""
    steps, level = ([], 0.0) if first is None else ([_total(*first, unit)], first[1])
    for name, change in changes:
        text = brief(change if abs(change) > _ROUNDING * abs(last[1]) else 0, unit, signed=True)
        steps.append(WaterfallStep(name, level, change, text, total=False))
        level += change
    return Waterfall(title=title, note=note, steps=[*steps, _total(*last, unit)], unit=unit, wide=True)


def table(title: str, columns: Mapping[str, Unit], rows: Sequence[Sequence[Any]], note: str = "") -> Table:
    """Return a table with each column formatted in its unit."""
    units = list(columns.values())
    texts = [[cell(value, unit) for value, unit in zip(row, units, strict=True)] for row in rows]
    headings = [Heading(name, unit != "text") for name, unit in columns.items()]
    return Table(title=title, note=note, headings=headings, rows=texts, wide=len(columns) > 6)


def _total(name: str, value: float, unit: Unit) -> WaterfallStep:
    return WaterfallStep(name, 0, value, brief(value, unit), total=True)


def by_sector(data: RunData, what: str, figures: Mapping[str, str], note: str = "") -> Bars | None:
    """Chart the rows by sector, unless the portfolio has none or the run's own groups are by sector."""
    portfolio = Portfolio.from_run(data.run)
    if not portfolio.given("sector").any() or data.run.parameters_json["group_by"] == ["sector"]:
        return None
    return _by_key(data, portfolio.text("sector", "(none)"), f"{what} by sector", figures, note)


def by_obligor_group(data: RunData, what: str, figures: Mapping[str, str], note: str = "") -> Bars | None:
    """Chart the rows of the largest obligor groups."""
    return _by_key(data, Portfolio.from_run(data.run).group_ids(), f"{what} by name", figures, note)


def row_figures(rows: pl.DataFrame, column: str) -> Floats:
    """Return a column of the rows, with 0 where a row lacks the figure."""
    return rows[column].fill_null(0).to_numpy()


def _by_key(data: RunData, keys: pl.Series, title: str, figures: Mapping[str, str], note: str) -> Bars | None:
    """Chart the rows' sums by `keys`. `figures` gives each series' column, and the first decides the order."""
    rows = data.run.tables["rows"]
    index, count = factorise_sorted(keys)
    sums = {name: totals_by(index, row_figures(rows, column), count) for name, column in figures.items()}
    largest = np.argsort(-np.abs(next(iter(sums.values()))), kind="stable")[:MAX_BARS]
    one_row = np.empty(count, dtype=np.int64)
    one_row[index] = np.arange(index.size)
    chosen = {name: values[largest].tolist() for name, values in sums.items()}
    return bars(title, keys.gather(one_row[largest]).to_list(), chosen, note=truncation_note(note, count))
