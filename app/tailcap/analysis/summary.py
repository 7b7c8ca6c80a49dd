"""Summaries: the figures of several runs on one portfolio, side by side, for any grouping and filter of its rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from tailcap.core.calculation import AnyCalculation
from tailcap.core.dataset import Columns
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Notice, join_names
from tailcap.core.groups import index_groups
from tailcap.core.joined import PORTFOLIO, JoinedColumns
from tailcap.core.measures import RunFigures
from tailcap.core.schema import Cell, Schema
from tailcap.core.units import Unit
from tailcap.numerics.arrays import Floats
from tailcap.tables.filters import RowFilter, apply_filters

Figures = dict[str, dict[str, float | None]]
_ROUNDING = 1e-9


class SummaryTotal(Schema):
    """The figures of some exposures."""

    count: int
    """The number of exposures."""
    figures: Figures
    """Each figure by model and measure. A ratio is computed from sums, and is null if its denominator is 0."""


class SummaryItem(SummaryTotal):
    """The figures of the exposures that share their values of `group_by`."""

    key: dict[str, Cell]


class Summary(Schema):
    """The figures of several runs on one portfolio. `items` and `other` add up to `total`."""

    portfolio_id: str | None
    as_of: date | None
    currency: str
    runs: dict[str, str]
    """The id of each model's run."""
    confidence: dict[str, float]
    """The confidence level of each loss model's figures."""
    items: list[SummaryItem]
    other: SummaryTotal
    """The groups that `limit` left out."""
    total: SummaryTotal
    """All exposures that pass `where`."""
    unallocated: dict[str, dict[str, float]]
    """The part of a run's figure that no row owns, such as other risks' RWA. It is left out if there is a `where`."""
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class SummarisedRun:
    """What a summary reads of a run."""

    calculation: AnyCalculation
    figures: RunFigures
    rows: Columns


@dataclass(frozen=True)
class GroupSums:
    """A summary as tables. Those of figures have a column `count` and a column `model.measure` for each figure."""

    keys: pl.DataFrame
    items: pl.DataFrame
    other: pl.DataFrame
    total: pl.DataFrame
    unallocated: dict[str, float]
    units: dict[str, Unit]

    def to_fields(self) -> dict[str, object]:
        """Return the fields of a Summary that hold figures."""
        keys = self.keys.with_columns(pl.selectors.temporal().cast(pl.String)).to_dicts() or [{}] * self.items.height
        items = [{"key": key, **row} for key, row in zip(keys, _to_totals(self.items), strict=True)]
        (other,), (total,) = _to_totals(self.other), _to_totals(self.total)
        return {"items": items, "other": other, "total": total, "unallocated": _nest(self.unallocated)}

    def to_table(self) -> pl.DataFrame:
        """Return the items, `other` and what is unallocated as lines, whose amounts add up to the whole."""
        parts = {"item": self.items.hstack(self.keys.rename(lambda name: _key_header(name, self.items.columns)))}
        parts |= {"other": self.other} if self.other["count"].item() else {}
        parts |= {"unallocated": pl.DataFrame([self.unallocated])} if self.unallocated else {}
        table = pl.concat([each.with_columns(line=pl.lit(line)) for line, each in parts.items()], how="diagonal")
        keys = parts["item"].columns[self.items.width :]
        return table[["line", *keys, *(name for name in table.columns if name != "line" and name not in keys)]]


def summarise(
    portfolio: Columns,
    runs: Sequence[SummarisedRun],
    group_by: Sequence[str],
    where: Sequence[RowFilter],
    sort: str | None,
    limit: int | None,
    diagnostics: Diagnostics,
) -> GroupSums:
    """Add the runs' measures up by group. `sort` is a figure, `count` or one of `group_by`; a leading `-` descends."""
    columns = JoinedColumns({PORTFOLIO: portfolio} | {run.calculation.name: run.rows for run in runs}, diagnostics)
    values, units = _read_measures(runs, diagnostics)
    size = next(iter(values.values())).size
    keyed = pl.DataFrame([columns.read(name, "group_by") for name in dict.fromkeys(group_by)])
    read = partial(columns.read, parameter="where")
    rows = np.flatnonzero(apply_filters(where, read, diagnostics)) if where else None
    count = size if rows is None else rows.size
    if keyed.width:
        keys, index = index_groups(keyed if rows is None else keyed[rows])
    else:
        keys, index = keyed, np.zeros(count, dtype=np.int64)
    # The rows of a stored run have a fixed order, so these plain sums always give the same digits.
    sums = pl.DataFrame(
        {"count": np.bincount(index)}
        | {
            name: np.bincount(index, each if rows is None else each[rows]).astype(float)
            for name, each in values.items()
        }
    )
    _warn_of_spellings(keys, diagnostics)
    ratios = _build_ratios(runs, sums.columns)
    items = sums.with_columns(ratios)
    order = _sort_groups(keys, items, sort, limit)
    rest = np.ones(items.height, dtype=np.bool_)
    rest[order] = False
    other, total = (each.sum().with_columns(ratios) for each in (sums.filter(rest), sums))
    unallocated = {} if where else _find_unallocated(runs, total.row(0, named=True))
    units |= {ratio.meta.output_name(): "fraction" for ratio in ratios}
    return GroupSums(keys[order] if keys.width else keys, items[order], other, total, unallocated, units)


def _read_measures(
    runs: Sequence[SummarisedRun], diagnostics: Diagnostics
) -> tuple[dict[str, Floats], dict[str, Unit]]:
    """Return each row's part of each measure that the rows show, and the units of all. Warn of the others."""
    values: dict[str, Floats] = {}
    units: dict[str, Unit] = {"count": "count"}
    for run in runs:
        model, whole = run.calculation.name, []
        needed = {name for each in run.calculation.measures for name in each.find_columns(run.rows.columns)}
        rows = run.rows.select(sorted(needed))
        for measure in run.calculation.measures:
            units[name := f"{model}.{measure.name}"] = measure.unit
            if (parts := measure.row_values(rows)) is not None:
                values[name] = parts
            elif run.figures.values.get(measure.name):
                whole.append(measure)
        if whole:
            remedy = " Run it with contributions." if any(each.needs_contributions for each in whole) else ""
            message = f"The rows of {model} have no parts of {join_names(each.name for each in whole)}.{remedy}"
            diagnostics.warn("figures_not_by_row", message)
    return values, units


def _warn_of_spellings(keys: pl.DataFrame, diagnostics: Diagnostics) -> None:
    """Warn of texts that are different groups, and that a test takes for equal."""
    for cells in keys.select(pl.selectors.string()):
        texts = cells.drop_nulls().unique()
        if not (similar := texts.filter(texts.str.to_lowercase().str.strip_chars().is_duplicated())).is_empty():
            message = (
                f"In {cells.name}, values that differ only in case are separate groups: {join_names(similar.sort())}."
            )
            diagnostics.warn("similar_keys", message, severity="high")


def _build_ratios(runs: Sequence[SummarisedRun], summed: Sequence[str]) -> list[pl.Expr]:
    ratios = []
    for run in runs:
        for ratio in run.calculation.ratios:
            name, top, bottom = (f"{run.calculation.name}.{each}" for each in vars(ratio).values())
            if top in summed and bottom in summed:
                ratios.append(pl.when(pl.col(bottom) > 0).then(pl.col(top) / pl.col(bottom)).alias(name))
    return ratios


def _sort_groups(keys: pl.DataFrame, items: pl.DataFrame, sort: str | None, limit: int | None) -> list[int]:
    """Return the positions of the first `limit` groups. Ties are in the order of their keys."""
    by, name = keys.get_columns(), (sort or "").removeprefix("-")
    if sort is not None:
        if name not in (known := [*keys.columns, *items.columns]):
            message, remedy = "There is no such figure or key.", f"Sort by one of: {', '.join(known)}."
            raise InputError.of("unknown_column", message, parameter="sort", value=name, remedy=remedy)
        by = [(keys if name in keys.columns else items)[name], *by]
    table = pl.DataFrame({str(at): cells for at, cells in enumerate(by or [items["count"]])})
    descending = [at == 0 and sort != name and sort is not None for at in range(table.width)]
    ordered = table.with_row_index().lazy().sort(table.columns, descending=descending, nulls_last=True)
    return ordered.slice(0, limit).collect()["index"].to_list()


def _find_unallocated(runs: Sequence[SummarisedRun], allocated: Mapping[str, float]) -> dict[str, float]:
    wholes = {f"{run.calculation.name}.{name}": value for run in runs for name, value in run.figures.values.items()}
    return {
        name: whole - allocated.get(name, 0)
        for name, whole in wholes.items()
        if not math.isclose(whole, allocated.get(name, 0), rel_tol=_ROUNDING)
    }


def _key_header(name: str, figures: Sequence[str]) -> str:
    return f"key.{name}" if name == "line" or name in figures else name


def _to_totals(table: pl.DataFrame) -> list[dict[str, object]]:
    return [{"count": row.pop("count"), "figures": _nest(row)} for row in table.to_dicts()]


def _nest(figures: Mapping[str, float | None]) -> Figures:
    nested: Figures = {}
    for name, value in figures.items():
        model, _, measure = name.rpartition(".")
        nested.setdefault(model, {})[measure] = value
    return nested
