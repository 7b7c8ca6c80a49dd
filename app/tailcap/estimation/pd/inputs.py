"""Reads any of the accepted layouts as default rates by year and grade."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.credit.grades import grade_finder, warn_of_nearest_grades
from tailcap.credit.matrix_states import is_total
from tailcap.credit.ratings import are_agency_grades, normalise_rating, notch_range, warn_of_percent_pds
from tailcap.credit.term_structures import cumulative_pd
from tailcap.estimation.common import datasets, roles
from tailcap.estimation.common.datasets import require_numbers, view_columns
from tailcap.estimation.common.fields import DATE_TYPE, number_type
from tailcap.estimation.common.yearly import YEARS, complete_cases, read_year_index
from tailcap.estimation.pd.engine import MIN_YEARS, DefaultCohorts, MacroCovariates
from tailcap.estimation.pd.schemas import MAX_GRADES, MacroHistory, PdColumns, PdParameters
from tailcap.estimation.statistics.regression import build_design_matrix
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.numerics.sums import totals_by
from tailcap.tables.view import TableView

MAX_YEARS = 500
_LONG_RUN_YEARS = 5
_HISTORY = datasets.declare_table(PdColumns)
_MACRO = replace(datasets.RECORDS, name="macro")
_REPEATED_YEAR = "An earlier row has a rate for this year and grade."


@dataclass(frozen=True, eq=False)
class PdInputs:
    """The validated input of a PD estimation."""

    cohorts: DefaultCohorts
    macro: MacroCovariates | None
    parameters: PdParameters

    def annualise(self, rates: Floats) -> Floats:
        """Convert default rates over `outcome_years` to one-year rates."""
        return cumulative_pd(rates, 1 / self.parameters.outcome_years)


def prepare(dataset: Dataset, parameters: PdParameters, context: Context) -> PdInputs:
    """Validate the default history, and the macroeconomic history if there is one."""
    diagnostics = context.diagnostics
    view = datasets.open_dataset(dataset, diagnostics, parameters.where, _HISTORY, parameters.columns)
    cohorts = _drop_unobserved(_read_cohorts(view, dataset.table, parameters), diagnostics)
    if parameters.scale_method == "most_prudent" and not cohorts.counted:
        raise InputError.of("missing_column", "Low-default bounds need counts, not rates.", parameter="scale_method")
    if not cohorts.counted:
        unused = ("bad_values", "low_default_confidence", "low_default_correlation")
        warn_of_ignored_parameters(parameters, diagnostics, "the history has rates and no counts", *unused)
        means = cumulative_pd(cohorts.rates.sum(axis=0) / cohorts.observed.sum(axis=0), 1 / parameters.outcome_years)
        by_grade = dict(zip(cohorts.grades, means.tolist(), strict=True))
        warn_of_percent_pds(by_grade, "The default rates", diagnostics, observed=True)
    if len(cohorts.years) < _LONG_RUN_YEARS:
        message = f"The history has {len(cohorts.years)} of the {_LONG_RUN_YEARS} years that a long-run average needs."
        diagnostics.warn("short_history", f"{message} Volatility and correlation need {MIN_YEARS}.")
    if clean := [grade for grade, bads in zip(cohorts.grades, cohorts.defaults.sum(axis=0), strict=True) if not bads]:
        message = f"These grades have no defaults, so their rates are unreliable: {join_names(clean)}."
        diagnostics.warn("no_defaults", message)
    macro = None if parameters.macro is None else _read_macro(parameters.macro, cohorts, context)
    roles.warn_of_unread_columns(view, dataset.table)
    return PdInputs(cohorts, macro, parameters)


def _read_cohorts(view: TableView, table: pl.DataFrame, parameters: PdParameters) -> DefaultCohorts:
    years, year_index = _read_years(view)
    if parameters.rate_columns is not None:
        if parameters.ratings not in (None, parameters.rate_columns):
            message, remedy = "The grades and their order are those of rate_columns.", "Leave ratings out."
            raise InputError.of("invalid_parameter", message, parameter="ratings", remedy=remedy)
        return _read_rate_columns(view, list(dict.fromkeys(parameters.rate_columns)), years, year_index)
    grades, grade_index = _read_grades(view, parameters)
    cells, obligors = year_index * len(grades) + grade_index, np.ones(len(view))
    layout = datasets.choose_layout(view, parameters.columns, ("obligors", "default_rate", "defaulted"), "defaulted")
    if layout == "obligors":
        obligors, defaults = datasets.read_default_counts(view)
        roles.warn_of_repeated_rows(view, table, "obligors", "defaults")
        warn_of_ignored_parameters(parameters, view.diagnostics, "the history has counts", "bad_values")
    elif layout == "default_rate":
        defaults = _read_rates(view, "default_rate", needed=True)
        view.error("repeated_year", _REPEATED_YEAR, datasets.find_duplicates(cells), "year")
    else:
        defaults = datasets.read_outcomes(view, "defaulted", parameters.bad_values).astype(np.float64)
        roles.warn_of_repeated_ids(view, "year")
    view.diagnostics.raise_errors()
    if counted := layout != "default_rate":
        datasets.warn_of_few_defaults(view.diagnostics, defaults.sum())
    shape = len(years), len(grades)
    sizes, bads = (totals_by(cells, each, math.prod(shape)).reshape(shape) for each in (obligors, defaults))
    return DefaultCohorts(years, grades, sizes, bads, counted)


def _read_years(view: TableView) -> tuple[list[int | None], Ints]:
    """Return the distinct years of a column of years or dates, and each row's position among them."""
    if "year" not in view:
        return [None], np.zeros(len(view), dtype=np.int64)
    header, numeric = view.header("year"), view.text("year").cast(pl.Float64, strict=False).is_not_null().any()
    values = require_numbers(view_columns(view, [header], number_type(0, 9999) if numeric else DATE_TYPE), header)
    view.error("invalid_value", "A year must be a whole number.", values % 1 > 0, "year")
    view.diagnostics.raise_errors()
    calendar_years = values if numeric else datasets.to_dates(values).dt.year().to_numpy()
    years, index = np.unique(calendar_years.astype(np.int64), return_inverse=True)
    if years.size > MAX_YEARS:
        raise InputError.of("limit_exceeded", f"There are more than {MAX_YEARS} years.", column=header)
    return years.tolist(), index


def _read_grades(view: TableView, parameters: PdParameters) -> tuple[list[str], Ints]:
    """Return the grades, best first, and each row's position among them."""
    if "rating" not in view and parameters.ratings is None:
        view.diagnostics.warn(
            "no_grades", "There is no rating column, so all rows have one grade. See columns.", severity="high"
        )
        return ["all"], np.zeros(len(view), dtype=np.int64)
    labels = datasets.require_text(view, "rating")
    view.diagnostics.raise_errors()
    grades = list(dict.fromkeys(parameters.ratings)) if parameters.ratings else _sort_grades(labels, view.diagnostics)
    exact, similar = {grade: at for at, grade in enumerate(grades)}, grade_finder(grades, not are_agency_grades(grades))
    positions = map_text(labels, lambda label: exact.get(label, similar(label)))
    remedy = "Add it to ratings, or exclude its rows with where."
    view.error("unknown_rating", "This rating is not one of the grades.", np.isnan(positions), "rating", remedy)
    view.diagnostics.raise_errors()
    warn_of_nearest_grades(labels.unique().sort(), grades, "ratings", view.diagnostics)
    return grades, positions.astype(np.int64)


def _sort_grades(labels: pl.Series, diagnostics: Diagnostics) -> list[str]:
    """Return the distinct grades in an agency's order, or else by their prefix and then their number."""
    distinct = labels.unique().sort()
    if distinct.len() > MAX_GRADES or not distinct.str.contains(r"^[^\x00-\x1f]{1,200}$").all():
        message = f"There may be at most {MAX_GRADES} grades, each a short name."
        raise InputError.of("limit_exceeded", message, column=labels.name)
    if sums := list(filter(is_total, distinct)):
        message = f"These may be sums of the other rows, and count as grades: {join_names(sums)}."
        diagnostics.warn("total_as_grade", f"{message} The parameter where can leave them out.", severity="high")
    if len(spellings := {normalise_rating(grade): grade for grade in distinct.reverse()}) < distinct.len():
        message = "Grades that differ only in case or spacing count as one. To keep them apart, give ratings."
        diagnostics.warn("grades_merged", message)
        distinct = pl.Series(list(spellings.values())).sort()
    if are_agency_grades(distinct):
        return sorted(distinct, key=lambda grade: span.named[0] if (span := notch_range(grade)) else 0)
    number, word = pl.first().str.extract(r"(\d+(?:\.\d+)?)").cast(pl.Float64), pl.first().str.extract(r"^(\D*)")
    grades: list[str] = distinct.to_frame().sort(word, number, pl.first()).to_series().to_list()
    if len(grades) > 1:
        message = f"The grades are assumed to run from best to worst as {join_names(grades)}."
        diagnostics.warn("grade_order_assumed", f"{message} Give ratings if they do not.")
    return grades


def _read_rates(view: TableView, name: str, *, needed: bool) -> Floats:
    rates = require_numbers(view, name, needed)
    remedy = "For percent, upload the file with a mapping whose units say so."
    view.error("out_of_range", "A rate is at most 1.", rates > 1, name, remedy)
    return rates


def _read_rate_columns(view: TableView, grades: list[str], years: list[int | None], index: Ints) -> DefaultCohorts:
    """Read a table that has a row for each year and a column of default rates for each grade."""
    by_grade = view_columns(view, grades, view.spec["default_rate"])
    view.error("repeated_year", _REPEATED_YEAR, datasets.find_duplicates(index), "year")
    rates = np.column_stack([_read_rates(by_grade, grade, needed=False) for grade in grades])[np.argsort(index)]
    view.diagnostics.raise_errors()
    return DefaultCohorts(years, grades, 1.0 - np.isnan(rates), np.nan_to_num(rates), counted=False)


def _drop_unobserved(cohorts: DefaultCohorts, diagnostics: Diagnostics) -> DefaultCohorts:
    """Remove the grades and the years that have no obligors."""
    years, grades = np.flatnonzero(cohorts.observed.any(axis=1)), np.flatnonzero(cohorts.observed.any(axis=0))
    if not grades.size:
        raise InputError.of("empty", "There are no default rates.")
    if empty := [grade for at, grade in enumerate(cohorts.grades) if at not in grades]:
        diagnostics.warn("no_observations", f"These grades have no obligors, and get no PD: {join_names(empty)}.")
    cells, labels = np.ix_(years, grades), ([cohorts.years[at] for at in years], [cohorts.grades[at] for at in grades])
    return DefaultCohorts(*labels, cohorts.obligors[cells], cohorts.defaults[cells], cohorts.counted)


def _read_macro(source: MacroHistory, cohorts: DefaultCohorts, context: Context) -> MacroCovariates:
    names = list(dict.fromkeys(source.variables))
    with datasets.open_secondary_table(source, _MACRO, context) as view:
        values = list(map(view_columns(view, names, number_type()).numbers, names))
        series = list(map(read_year_index(view, source.year).annual_means, names, values))
        message = "A year is excluded unless it has every variable, and these rows lack one."
        view.warn("incomplete_rows", message, ~complete_cases(values))
    complete = complete_cases(series)
    years, figures = YEARS[complete] + source.lag, np.column_stack(series)[complete]
    _, rows, shared = np.intersect1d([year or -1 for year in cohorts.years], years, return_indices=True)
    if rows.size < len(names) + 3:
        message = f"The regression needs {len(names) + 3} years that both tables have, and there are {rows.size}."
        raise InputError.of("too_few_years", message, parameter="macro")
    design = build_design_matrix(pl.DataFrame(figures[shared], names, orient="row"))
    return MacroCovariates(years, figures, rows, design)
