"""Any of the accepted layouts as default rates by year and grade."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.credit.grades import grade_finder
from tailcap.credit.ratings import NOTCHES, RatingScale, agency_notch
from tailcap.estimation.common.datasets import Sample, second_sample, warn_of_few_defaults
from tailcap.estimation.common.yearly import YEARS, history, known_in_all
from tailcap.estimation.pd.engine import MIN_YEARS, Cohorts, Economy
from tailcap.estimation.pd.schemas import MAX_GRADES, MacroHistory, PdParameters
from tailcap.estimation.statistics.regression import design
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.numerics.sums import totals_by

MAX_YEARS = 500


def read_cohorts(sample: Sample, parameters: PdParameters) -> Cohorts:
    columns = parameters.columns
    years, year_index = _years(sample, columns.year)
    if parameters.rate_columns is not None:
        if parameters.ratings not in (None, parameters.rate_columns):
            message, remedy = "The grades and their order are those of rate_columns.", "Leave ratings out."
            raise InputError.of("invalid_parameter", message, parameter="ratings", remedy=remedy)
        return _by_columns(sample, list(dict.fromkeys(parameters.rate_columns)), years, year_index)
    grades, grade_index = _grades(sample, parameters)
    cells, counted = year_index * len(grades) + grade_index, True
    layout = sample.layout(columns, ("obligors", "default_rate", "defaulted"), "defaulted")
    if layout == "obligors":
        obligors, defaults = sample.counted_defaults(columns.obligors, columns.defaults)
    elif layout == "default_rate":
        obligors, defaults, counted = np.ones(len(sample)), _rates(sample, columns.default_rate, True), False
        _refuse_repeats(sample, cells, columns.year)
    else:
        obligors, defaults = np.ones(len(sample)), sample.defaults(columns.defaulted, parameters.bad_values)
    sample.diagnostics.raise_errors()
    if counted:
        warn_of_few_defaults(sample.diagnostics, defaults.sum())
    shape = len(years), len(grades)
    sizes, bads = (totals_by(cells, each, math.prod(shape)).reshape(shape) for each in (obligors, defaults))
    return _observed(sample, Cohorts(years, grades, sizes, bads, counted))


def _calendar_years(sample: Sample, name: str) -> Ints:
    """A column of years, or the years of a column of dates."""
    sample.require(name)
    if sample.labels(name, needed=False).cast(pl.Float64, strict=False).is_not_null().any():
        years = sample.numbers(name, 0, 9999)
        sample.diagnostics.error(
            "invalid_value", "A year must be a whole number.", years % 1 > 0, column=name, values=years
        )
        sample.diagnostics.raise_errors()
        return years.astype(np.int64)
    days = sample.days(name)
    sample.diagnostics.raise_errors()
    return days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


def _years(sample: Sample, name: str) -> tuple[list[int | None], Ints]:
    if not sample.has(name):
        return [None], np.zeros(len(sample), dtype=np.int64)
    years, index = np.unique(_calendar_years(sample, name), return_inverse=True)
    if years.size > MAX_YEARS:
        raise InputError.of("limit_exceeded", f"There are more than {MAX_YEARS} years.", column=name)
    return years.tolist(), index


def _grades(sample: Sample, parameters: PdParameters) -> tuple[list[str], Ints]:
    name = parameters.columns.rating
    if not sample.has(name) and parameters.ratings is None:
        sample.diagnostics.warn("no_grades", "There is no column rating, so all rows have one grade. See columns.")
        return ["all"], np.zeros(len(sample), dtype=np.int64)
    labels = sample.labels(name)
    sample.diagnostics.raise_errors()
    grades = list(dict.fromkeys(parameters.ratings)) if parameters.ratings else _in_order(labels, sample)
    exact, similar = {grade: at for at, grade in enumerate(grades)}, grade_finder(grades, _own(grades))
    places = map_text(labels, lambda label: exact.get(label, similar(label)))
    remedy = "Add it to ratings, or leave its rows out with where."
    sample.diagnostics.error(
        "unknown_rating", "This is none of the grades.", np.isnan(places), column=name, values=labels, remedy=remedy
    )
    sample.diagnostics.raise_errors()
    return grades, places.astype(np.int64)


def _in_order(labels: pl.Series, sample: Sample) -> list[str]:
    distinct = labels.unique().sort()
    if distinct.len() > MAX_GRADES or not distinct.str.contains(r"^[^\x00-\x1f]{1,200}$").all():
        message = f"There may be at most {MAX_GRADES} grades, each a short name."
        raise InputError.of("limit_exceeded", message, column=labels.name)
    if not _own(distinct.to_list()):
        return sorted(distinct, key=lambda grade: NOTCHES.index(agency_notch(grade) or ""))
    number, word = pl.first().str.extract(r"(\d+(?:\.\d+)?)").cast(pl.Float64), pl.first().str.extract(r"^(\D*)")
    grades: list[str] = distinct.to_frame().sort(word, number, pl.first()).to_series().to_list()
    if len(grades) > 1:
        message = f"The grades are taken to run from best to worst as {truncate_for_message(', '.join(grades))}."
        sample.diagnostics.warn("grade_order_assumed", f"{message} Give ratings if they do not.")
    return grades


def _own(grades: list[str]) -> bool:
    return RatingScale(pd=dict.fromkeys(grades, 0)).own_grades


def _rates(sample: Sample, name: str, needed: bool) -> Floats:
    rates = sample.numbers(name, low=0, needed=needed)
    remedy = "For percent, upload the file with a mapping whose units say so."
    sample.diagnostics.error(
        "out_of_range", "A rate is at most 1.", rates > 1, column=name, values=rates, remedy=remedy
    )
    return rates


def _refuse_repeats(sample: Sample, cells: Ints, column: str) -> None:
    repeated = ~pl.Series(cells).is_first_distinct().to_numpy()
    sample.diagnostics.error(
        "repeated_year", "An earlier row has a rate for this year and grade.", repeated, column=column
    )


def _by_columns(sample: Sample, grades: list[str], years: list[int | None], index: Ints) -> Cohorts:
    sample.require(*grades)
    _refuse_repeats(sample, index, "year")
    rates = np.column_stack([_rates(sample, grade, False) for grade in grades])[np.argsort(index)]
    sample.diagnostics.raise_errors()
    return _observed(sample, Cohorts(years, grades, 1.0 - np.isnan(rates), np.nan_to_num(rates), counted=False))


def _observed(sample: Sample, cohorts: Cohorts) -> Cohorts:
    """Without the grades and the years that hold no one."""
    years, grades = np.flatnonzero(cohorts.observed.any(axis=1)), np.flatnonzero(cohorts.observed.any(axis=0))
    if not grades.size:
        raise InputError.of("empty", "There are no default rates.")
    if empty := [grade for at, grade in enumerate(cohorts.grades) if at not in grades]:
        sample.diagnostics.warn(
            "no_observations", f"These grades hold no one, and get no PD: {truncate_for_message(', '.join(empty))}."
        )
    kept = np.ix_(years, grades)
    labels = [cohorts.years[at] for at in years], [cohorts.grades[at] for at in grades]
    return Cohorts(*labels, cohorts.obligors[kept], cohorts.defaults[kept], cohorts.counted)


def read_economy(source: MacroHistory, cohorts: Cohorts, context: Context) -> Economy:
    names = list(dict.fromkeys(source.variables))
    with second_sample(source, "macro", context) as sample:
        sample.require(*names)
        values, by_year = [sample.numbers(name, needed=False) for name in names], history(sample, source.year)
        series = [by_year.yearly(name, each) for name, each in zip(names, values, strict=True)]
        message = "A year is left out unless it has every variable, and these rows lack one."
        sample.diagnostics.warn("incomplete_rows", message, ~known_in_all(values))
    complete = known_in_all(series)
    years, figures = YEARS[complete] + source.lag, np.column_stack(series)[complete]
    _, rows, shared = np.intersect1d([year or -1 for year in cohorts.years], years, return_indices=True)
    if rows.size < len(names) + 3:
        message = f"The regression needs {len(names) + 3} years that both tables have, and there are {rows.size}."
        raise InputError.of("too_few_years", message, parameter="macro")
    return Economy(years, figures, rows, design(pl.DataFrame(figures[shared], names, orient="row")))


_LONG_RUN_YEARS = 5


@dataclass(frozen=True, eq=False)
class PdInputs:
    cohorts: Cohorts
    economy: Economy | None
    parameters: PdParameters

    def yearly(self, rates: Floats) -> Floats:
        years = self.parameters.outcome_years
        return rates if years == 1 else 1 - (1 - rates) ** (1 / years)


def prepare(dataset: Dataset, parameters: PdParameters, context: Context) -> PdInputs:
    cohorts = read_cohorts(Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns), parameters)
    if parameters.scale_method == "most_prudent" and not cohorts.counted:
        raise InputError.of("missing_column", "Low-default bounds need counts, not rates.", parameter="scale_method")
    if len(cohorts.years) < _LONG_RUN_YEARS:
        message = f"The history has {len(cohorts.years)} of the {_LONG_RUN_YEARS} years that a long-run average needs."
        context.diagnostics.warn("short_history", f"{message} Volatility and correlation need {MIN_YEARS}.")
    if clean := [grade for grade, bads in zip(cohorts.grades, cohorts.defaults.sum(axis=0), strict=True) if not bads]:
        context.diagnostics.warn(
            "no_defaults",
            f"These grades have no default, so their rates say little: {truncate_for_message(', '.join(clean))}.",
        )
    economy = None if parameters.macro is None else read_economy(parameters.macro, cohorts, context)
    return PdInputs(cohorts, economy, parameters)
