"""Chooses and checks a scorecard's target and candidates."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.estimation.common.datasets import Sample, warn_of_few_defaults
from tailcap.estimation.scorecard.engine.binning import RARE_ROWS
from tailcap.estimation.scorecard.schemas import ScorecardParameters
from tailcap.numerics.arrays import Bools

MAX_CATEGORIES = 2000
"""Every category of a chosen variable stands in the result."""
_ADVISED_BADS = {"independence": 75, "woe": 150, "full": 1200}
"""The fewest bads for which Selementová (2009), section 4.1.2, advises each model."""


@dataclass(frozen=True, eq=False)
class ScorecardInputs:
    ids: pl.Series
    table: pl.DataFrame
    """The candidates, each Float64 or String."""
    bad: Bools
    parameters: ScorecardParameters


def prepare(dataset: Dataset, parameters: ScorecardParameters, context: Context) -> ScorecardInputs:
    sample = Sample.of(dataset, context.diagnostics, parameters.where)
    named = (*(parameters.variables or ()), *parameters.exclude, *parameters.categorical, *parameters.trends)
    sample.require(parameters.target, *named)
    bad = sample.outcomes(parameters.target, parameters.bad_values)
    context.diagnostics.raise_errors()
    _check_outcomes(bad, parameters, context.diagnostics)
    columns = [_candidate(sample, name, parameters) for name in _names(sample, parameters)]
    columns = _without(
        context.diagnostics, columns, "constant_column", "hold one value", [each.n_unique() < 2 for each in columns]
    )
    many = [each.dtype == pl.String and _names_rows(each) for each in columns]
    columns = _without(
        context.diagnostics, columns, "too_many_categories", "hold names or free text, not categories", many
    )
    if not columns:
        raise InputError.of("no_variables", "No column is left that could tell bad from good.", parameter="variables")
    for column in columns:
        if _separates(column, bad):
            message = "This column tells bad from good without error, so it gives the outcome away."
            context.diagnostics.error("perfect_separation", message, column=column.name, remedy="Name it in exclude.")
    return ScorecardInputs(sample.ids("id"), pl.DataFrame(columns), bad, parameters)


def _check_outcomes(bad: Bools, parameters: ScorecardParameters, diagnostics: Diagnostics) -> None:
    bads, goods = int(bad.sum()), int((~bad).sum())
    if min(bads, goods) < 2:
        message = f"A scorecard needs at least 2 bad and 2 good rows, and there are {bads:,} and {goods:,}."
        raise InputError.of("too_few_defaults", message, column=parameters.target)
    warn_of_few_defaults(diagnostics, bads)
    if (advised := _ADVISED_BADS[parameters.model]) > min(bads, goods):
        message = f"The {parameters.model} model is advised from {advised:,} bads, and as many goods."
        diagnostics.warn("small_sample", f"{message} There are {bads:,} and {goods:,}.")
    if min(bads, goods) < parameters.folds:
        diagnostics.warn("not_cross_validated", "There is no cross-validation, since some fold would lack an outcome.")


def _names(sample: Sample, parameters: ScorecardParameters) -> list[str]:
    barred = {parameters.target, *parameters.exclude}
    if parameters.variables is not None:
        if parameters.target in parameters.variables:
            raise InputError.of("invalid_parameter", "The target cannot be a candidate.", parameter="variables")
        return [name for name in dict.fromkeys(parameters.variables) if name not in barred]
    columns = [each for each in sample.table.iter_columns() if each.name not in {*barred, "id"}]
    dated = [each.dtype.is_temporal() for each in columns]
    return [each.name for each in _without(sample.diagnostics, columns, "date_column", "hold dates", dated)]


def _candidate(sample: Sample, name: str, parameters: ScorecardParameters) -> pl.Series:
    if sample.table[name].dtype.is_numeric() and name not in parameters.categorical:
        return sample.table[name].cast(pl.Float64) + 0.0  # −0 is 0
    return sample.labels(name, needed=False)


def _without(
    diagnostics: Diagnostics, columns: list[pl.Series], code: str, fault: str, faulty: list[bool]
) -> list[pl.Series]:
    if names := [column.name for column, dropped in zip(columns, faulty, strict=True) if dropped]:
        diagnostics.warn(
            code, f"Columns that {fault} are no candidates ({len(names)}): {truncate_for_message(', '.join(names))}."
        )
    return [column for column, dropped in zip(columns, faulty, strict=True) if not dropped]


def _names_rows(column: pl.Series) -> bool:
    distinct = column.n_unique()
    return distinct > MAX_CATEGORIES or distinct > max(RARE_ROWS, column.count() / 2)


def _separates(column: pl.Series, bad: Bools) -> bool:
    """Whether no good and no bad share a category, or a range of numbers. Missing counts as a value."""
    bads, goods = column.filter(bad), column.filter(~bad)
    if bads.has_nulls() and goods.has_nulls():
        return False
    bads, goods = bads.drop_nulls(), goods.drop_nulls()
    if column.dtype == pl.String or bads.is_empty() or goods.is_empty():
        return not bads.is_in(goods.unique().implode()).any()
    ends = np.array([[side.min(), side.max()] for side in (bads, goods)])
    return bool(ends[:, 0].max() > ends[:, 1].min())
