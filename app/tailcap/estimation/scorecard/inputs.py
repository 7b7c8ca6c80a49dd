"""Selects and validates a scorecard's target and candidate variables."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.estimation.common import datasets, roles
from tailcap.estimation.scorecard.engine.binning import RARE_ROWS
from tailcap.estimation.scorecard.schemas import ScorecardParameters
from tailcap.estimation.scorecard.special_codes import warn_of_codes_in_sample
from tailcap.numerics.arrays import Bools
from tailcap.tables.view import TableView

MAX_CATEGORIES = 2000
"""The result lists every category of a selected variable, so their number is limited."""
_ADVISED_BADS = {"independence": 75, "woe": 150, "full": 1200}
"""The fewest bads for which Selementová (2009), section 4.1.2, advises each model."""


@dataclass(frozen=True, eq=False)
class ScorecardInputs:
    """The validated development sample of a scorecard."""

    ids: pl.Series
    table: pl.DataFrame
    """The candidate variables, each Float64 or String."""
    bad: Bools
    parameters: ScorecardParameters


def prepare(dataset: Dataset, parameters: ScorecardParameters, context: Context) -> ScorecardInputs:
    """Validate the target, and select the columns that can be candidate variables."""
    diagnostics, target = context.diagnostics, parameters.target
    view = datasets.open_dataset(dataset, diagnostics, parameters.where)
    for_numbers = [
        *parameters.trends,
        *(parameters.special_values if isinstance(parameters.special_values, dict) else ()),
    ]
    named = (*(parameters.variables or ()), *parameters.exclude, *parameters.categorical, *for_numbers)
    bad = datasets.read_outcomes(datasets.view_columns(view, [target, *named]), target, parameters.bad_values)
    diagnostics.raise_errors()
    _check_outcomes(bad, parameters, diagnostics)
    candidates = datasets.view_columns(view, _list_candidates(dataset, view.header("id"), parameters, diagnostics))
    columns = [_read_candidate(candidates, name, parameters) for name in candidates.spec.columns]
    columns = _drop(columns, lambda each: each.n_unique() < 2, "constant_column", "one value", diagnostics)
    columns = _drop(columns, _is_free_text, "too_many_categories", "names or free text", diagnostics)
    if not columns:
        raise InputError.of("no_variables", "No column is left that could tell bad from good.", parameter="variables")
    for column in columns:
        if _separates_perfectly(column, bad):
            message = "This column separates bad from good perfectly, so it probably leaks the outcome."
            diagnostics.error("perfect_separation", message, column=column.name, remedy="Name it in exclude.")
    numeric = {column.name: column for column in columns if column.dtype.is_numeric()}
    for name, column in numeric.items():
        warn_of_codes_in_sample(view, column, parameters.special_values_of(name))
    if others := [name for name in dict.fromkeys(for_numbers) if name not in numeric]:
        message = f"trends and special_values apply only to numeric candidates, and so not to: {join_names(others)}."
        diagnostics.warn("parameters_not_used", message, severity="high")
    if parameters.model == "independence":
        warn_of_ignored_parameters(parameters, diagnostics, "the model is independence", "max_p_value")
    roles.warn_of_repeated_ids(view)
    return ScorecardInputs(datasets.read_ids(view), pl.DataFrame(columns), bad, parameters)


def _check_outcomes(bad: Bools, parameters: ScorecardParameters, diagnostics: Diagnostics) -> None:
    bads, goods = int(bad.sum()), int((~bad).sum())
    if min(bads, goods) < 2:
        message = f"A scorecard needs at least 2 bad and 2 good rows, and there are {bads:,} and {goods:,}."
        raise InputError.of("too_few_defaults", message, column=parameters.target)
    datasets.warn_of_few_defaults(diagnostics, bads)
    if (advised := _ADVISED_BADS[parameters.model]) > min(bads, goods):
        message = f"The {parameters.model} model is advised from {advised:,} bads, and as many goods."
        diagnostics.warn("small_sample", f"{message} There are {bads:,} and {goods:,}.")
    if min(bads, goods) < parameters.folds:
        diagnostics.warn(
            "not_cross_validated",
            "There is no cross-validation, since some fold would lack an outcome.",
            severity="low",
        )


def _list_candidates(
    dataset: Dataset, id_header: str, parameters: ScorecardParameters, diagnostics: Diagnostics
) -> list[str]:
    excluded = {parameters.target, *parameters.exclude}
    if parameters.variables is not None:
        if parameters.target in parameters.variables:
            raise InputError.of("invalid_parameter", "The target cannot be a candidate.", parameter="variables")
        return [name for name in parameters.variables if name not in excluded]
    columns = [each for each in dataset.table.clear() if each.name not in {*excluded, id_header}]
    columns = _drop(columns, lambda each: each.dtype.is_temporal(), "date_column", "dates", diagnostics)
    return [each.name for each in columns]


def _read_candidate(view: TableView, name: str, parameters: ScorecardParameters) -> pl.Series:
    if name not in parameters.categorical and (cells := view.series(name)).dtype.is_numeric():
        return cells.cast(pl.Float64) + 0.0  # turns −0 into 0
    return view.text(name)


def _drop(
    columns: list[pl.Series], is_unfit: Callable[[pl.Series], bool], code: str, content: str, diagnostics: Diagnostics
) -> list[pl.Series]:
    """Return the columns without the unfit ones, and warn that those hold `content`."""
    if unfit := [column.name for column in columns if is_unfit(column)]:
        message = f"Columns that hold {content} are not candidates ({len(unfit)}): {join_names(unfit)}."
        diagnostics.warn(code, message)
    return [column for column in columns if column.name not in unfit]


def _is_free_text(column: pl.Series) -> bool:
    return column.dtype == pl.String and column.n_unique() > min(MAX_CATEGORIES, max(RARE_ROWS, column.count() / 2))


def _separates_perfectly(column: pl.Series, bad: Bools) -> bool:
    """Return whether no good and no bad share a category, or a range of numbers. Missing counts as a value."""
    bads, goods = column.filter(bad), column.filter(~bad)
    if bads.has_nulls() and goods.has_nulls():
        return False
    bads, goods = bads.drop_nulls(), goods.drop_nulls()
    if column.dtype == pl.String or bads.is_empty() or goods.is_empty():
        return not bads.is_in(goods.unique().implode()).any()
    ends = np.array([[side.min(), side.max()] for side in (bads, goods)])
    return bool(ends[:, 0].max() > ends[:, 1].min())
