"""Default rates explained by the economy: Φ⁻¹(rate) = the grade's level + coefficients · variables."""

import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.schema import Schema
from tailcap.estimation.intervals import Coefficient
from tailcap.estimation.pd.cohorts import Cohorts
from tailcap.estimation.pd.parameters import MacroHistory
from tailcap.estimation.regression import Design, design
from tailcap.estimation.sample import second_sample
from tailcap.estimation.years import YEARS, history, known_in_all
from tailcap.numerics.arrays import Floats, Ints


class MacroRegression(Schema):
    years: int
    """Those with both default rates and economic figures."""
    levels: dict[str, float]
    """Each grade's probit with all variables at 0. A grade with no default in those years has none."""
    coefficients: tuple[Coefficient, ...]
    """The change in every grade's probit for one unit of a variable. Errors are clustered by year."""


@dataclass(frozen=True, eq=False)
class Economy:
    years: Ints
    """Of defaults, so after the lag."""
    figures: Floats
    """Years × variables."""
    cohort_rows: Ints
    """The cohorts that have figures."""
    covariates: Design
    """Of those cohorts."""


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


def macro_model(economy: Economy, cohorts: Cohorts, confidence: float) -> tuple[MacroRegression, dict[str, Floats]]:
    """A fractional probit, which a year without defaults does not upset, and each grade's fitted rates."""
    from statsmodels.genmod.families import Binomial, links
    from statsmodels.genmod.generalized_linear_model import GLM

    rates, observed = cohorts.rates[economy.cohort_rows], cohorts.observed[economy.cohort_rows]
    grades = np.flatnonzero((rates > 0).any(axis=0) & ((rates < 1) & observed).any(axis=0))
    year, grade = np.nonzero(observed[:, grades])
    covariates, count = economy.covariates, grades.size
    terms = np.column_stack([np.eye(count)[grade], covariates.standardised[year]])
    message = "These default rates do not determine the regression: too few years have defaults."
    failure = InputError.of("too_few_defaults", message, parameter="macro")
    if (rates[:, grades] > 0).any(axis=1).sum() < len(covariates.terms) + 2 or np.linalg.matrix_rank(terms) < len(
        terms.T
    ):
        raise failure
    with warnings.catch_warnings(action="ignore"):  # convergence is checked below
        model = GLM(rates[:, grades][year, grade], terms, Binomial(links.Probit()))
        found = model.fit(cov_type="cluster", cov_kwds={"groups": year}, tol=1e-12)
    if not (found.converged and np.isfinite(found.cov_params()).all()):
        raise failure
    slopes = found.params[count:] / covariates.scales
    levels = {
        cohorts.grades[at]: level - slopes @ covariates.means for at, level in zip(grades, found.params, strict=False)
    }
    coefficients = covariates.coefficients(found.params[count:], found.cov_params()[count:, count:], confidence)
    fitted = {name: ndtr(level + economy.figures @ slopes) for name, level in levels.items()}
    return MacroRegression(years=economy.cohort_rows.size, levels=levels, coefficients=coefficients), fitted
