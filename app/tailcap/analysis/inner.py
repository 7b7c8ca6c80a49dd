"""Runs a portfolio model inside an analysis, on changed inputs, and passes on its warnings and errors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset, TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Notice
from tailcap.core.execution import Prepared
from tailcap.core.job import Job
from tailcap.core.schema import Schema
from tailcap.core.sources import MemorySources
from tailcap.core.unused import WHEN_NEEDED
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.linked import align_keys, match_headers, select_kept_tables
from tailcap.portfolio.model import AnyPortfolioModel, PortfolioModel
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.portfolio.records import load_dataset
from tailcap.portfolio.table import Portfolio
from tailcap.tables.cells.notation import as_text
from tailcap.tables.spec import TableSpec


class AnalysisParameters(PortfolioParameters):
    """The parameters that an analysis passes on to each model that it runs, unless that has its own."""

    protections: Annotated[TableSource | None, WHEN_NEEDED] = None
    """The table of collateral and guarantees."""


@dataclass(frozen=True)
class ModelOutput:
    """What a portfolio model computed. Its measures are read by name."""

    model: AnyPortfolioModel
    result: Any
    rows: pl.DataFrame | None
    distribution: pl.DataFrame | None
    warnings: tuple[Notice, ...]

    def values(self, confidence: float | None) -> dict[str, float]:
        """Return every measure that the model gave, by name."""
        values = {each.name: each.value(self.result, self.rows, confidence) for each in self.model.measures}
        return {name: value for name, value in values.items() if value is not None}

    def row_values(self, measure: str) -> Floats | None:
        """Return each row's part of a measure, if the rows show it."""
        return self.model.measure(measure).row_values(self.rows)

    def standard_error(self, measure: str, confidence: float | None) -> float | None:
        """Return a measure's standard error, if it was simulated."""
        return self.model.measure(measure).error(self.result, confidence)


def run_model(prepared: Prepared[Any], job: Job) -> ModelOutput:
    """Compute a prepared portfolio model."""
    assert isinstance(prepared.calculation, PortfolioModel)
    job.progress(0)
    output = prepared.compute(job)
    warnings = prepared.context.diagnostics.warnings
    return ModelOutput(prepared.calculation, output.result, output.rows, output.tables.get("distribution"), warnings)


def split_job(job: Job, costs: Sequence[float]) -> list[Job]:
    """Return a job for each of several steps, whose shares of the progress follow their costs."""
    ends = np.cumsum([0, *costs]) / max(sum(costs), 1e-12)
    return [job.part(start, end) for start, end in pairwise(ends.tolist())]


def inner_parameters(
    outer: AnalysisParameters, inner: Schema | None, model: AnyPortfolioModel, portfolio: Portfolio, context: Context
) -> dict[str, Any]:
    """Return the inner model's parameters, without groups. The outer ones, then the portfolio's tables, fill gaps."""
    names = AnalysisParameters.model_fields.keys() & model.parameters.model_fields
    shared = outer.model_dump(mode="json", include=names, exclude_none=True)
    own = {} if inner is None else inner.model_dump(mode="json", exclude_defaults=True)
    context.mark_used(*{"protections"} & shared.keys() - own.keys())
    kept = select_kept_tables(portfolio, model.parameters, shared | own, context.diagnostics)
    return shared | own | {name: table.model_dump() for name, table in kept.items()} | {"group_by": ()}


def forward_warnings(diagnostics: Diagnostics, warnings: Iterable[Notice], origin: str | None = None) -> None:
    """Log an inner calculation's warnings, except those that were logged already from any origin."""
    for notice in warnings:
        if not any(each.code == notice.code and each.message.endswith(notice.message) for each in diagnostics.warnings):
            diagnostics.add_warnings([notice], origin)


def with_origin(error: InputError, origin: str) -> InputError:
    """Return an inner calculation's error, with where it arose before each message."""
    problems = [each.model_copy(update={"message": f"{origin}: {each.message}"}) for each in error.problems]
    return type(error)(problems, error.count)


def with_changed_tables(
    parameters: Mapping[str, Any],
    specs: Iterable[TableSpec],
    change: Callable[[TableSpec, pl.DataFrame], pl.DataFrame],
    context: Context,
) -> tuple[dict[str, Any], Context]:
    """Return the parameters with each of these tables changed, and a context whose sources hold the copies."""
    changed, copies = dict(parameters), {}
    for spec in specs:
        if changed.get(spec.name) is not None:
            dataset = load_dataset(TableSource.model_validate(changed[spec.name]), context)
            names = {header: name for name, header in match_headers(spec, dataset.table.columns).items()}
            stated, named, units = (
                {names.get(header, header): code for header, code in each.items()}
                for each in (dataset.currencies, dataset.named_currencies, dataset.named_units)
            )
            table = change(spec, dataset.table.rename(names))
            copies[spec.name] = Dataset(table, currencies=stated, named_currencies=named, named_units=units)
            changed[spec.name] = None if copies[spec.name].table.is_empty() else {"dataset_id": spec.name}
    return changed, context.with_sources(MemorySources(datasets=copies, fallback=context.sources))


def key_values(table: pl.DataFrame, column: str, ids: pl.Series) -> pl.Series:
    """Return a secondary table's column of keys as the portfolio's `ids` spell them, all null if it is absent."""
    if column not in table.columns:
        return pl.repeat(None, table.height, dtype=pl.String, eager=True)
    return align_keys(as_text(table[column]), ids)
