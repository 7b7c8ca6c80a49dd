"""Turns covariates into a design matrix, and fits least squares on it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, join_names
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Number
from tailcap.estimation.statistics.intervals import Coefficient, report_coefficient
from tailcap.numerics.arrays import Bools, Floats, Ints

STATSMODELS_SECONDS = 2.0
"""The time that importing statsmodels takes. The import is deferred until a regression needs it."""
MAX_TERMS = 100


class Regression(Schema):
    """An ordinary least squares regression."""

    count: Count
    """The number of rows that have every covariate."""
    coefficients: tuple[Coefficient, ...]
    """The terms, with heteroscedasticity-robust standard errors."""
    r_squared: Number
    """The share of the variance that the regression explains."""


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """Covariates as standardised numeric terms, with the means and scales that undo the standardisation."""

    terms: list[str]
    rows: Bools
    """A mask of the rows that have every covariate."""
    standardised: Floats
    """The matrix of those rows × terms. Each term has mean 0 and variance 1."""
    means: Floats
    scales: Floats

    def coefficients(self, estimates: Floats, covariance: Floats, confidence: float) -> tuple[Coefficient, ...]:
        """Return the coefficients in the covariates' own units, from a fit to `standardised`.

        If there is one estimate more than there are terms, the first is the intercept.
        """
        terms, to_original = self.terms, np.diag(1 / self.scales)
        if estimates.size > len(terms):
            terms = ["intercept", *terms]
            to_original = np.block([[1, -self.means / self.scales], [np.zeros((len(to_original), 1)), to_original]])
        errors = np.sqrt(np.maximum((to_original @ covariance * to_original).sum(axis=1), 0))
        rows = zip(terms, to_original @ estimates, errors, strict=True)
        return tuple(report_coefficient(*row, confidence) for row in rows)


def build_design_matrix(table: pl.DataFrame) -> DesignMatrix:
    """Return the design matrix of a table of covariates. A category gets a dummy for each value but the first.

    Raise InputError if a covariate is constant, if terms are collinear, or if there are too many terms.
    """
    rows = table.select(pl.all_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    table = table.filter(rows)
    columns: dict[str, pl.Series] = {}
    for column in table.iter_columns():
        if column.n_unique() < 2 or (column.dtype.is_numeric() and np.ptp(column.to_numpy()) < 1e-100):
            message = "This covariate has fewer than two values in the complete rows, so it has no effect to estimate."
            raise InputError.of("constant_column", message, column=column.name, remedy="Leave it out.")
        levels = [] if column.dtype.is_numeric() else column.unique().sort().head(MAX_TERMS + 2)[1:].to_list()
        columns |= {f"{column.name}={level}": column == level for level in levels} or {column.name: column}
        if len(columns) > min(MAX_TERMS, table.height - 2):
            message = f"A regression takes at most {MAX_TERMS} terms, and needs 2 rows more than it has terms."
            raise InputError.of("too_many_terms", message, column=column.name, remedy="Use fewer covariates.")
    matrix = pl.DataFrame(columns).cast(pl.Float64).to_numpy()
    means, scales = matrix.mean(axis=0), matrix.std(axis=0)
    standardised = (matrix - means) / scales
    eigenvalues, eigenvectors = np.linalg.eigh(standardised.T @ standardised / len(matrix))
    if eigenvalues[0] < 1e-10:
        collinear = [term for term, part in zip(columns, eigenvectors[:, 0], strict=True) if abs(part) > 1e-3]
        message = f"These terms are collinear: {join_names(collinear)}."
        raise InputError.of("collinear", message, parameter="covariates", remedy="Leave one out.")
    return DesignMatrix(list(columns), rows, standardised, means, scales)


def fit_least_squares(
    values: Floats, covariates: DesignMatrix, confidence: float, clusters: Ints | None = None
) -> Regression:
    """Regress `values` on the covariates and an intercept, with standard errors that are clustered, or else HC1."""
    from statsmodels.regression.linear_model import OLS

    values, clusters = values[covariates.rows], None if clusters is None else clusters[covariates.rows]
    if np.ptp(values) < 1e-12:
        message = "Every case has the same outcome, so there is nothing for covariates to explain."
        raise InputError.of("constant_column", message, parameter="covariates")
    model = OLS(values, np.column_stack([np.ones(values.size), covariates.standardised]), hasconst=True)
    if clusters is None or np.unique(clusters).size in (1, clusters.size):
        fit = model.fit(cov_type="HC1")
    else:
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": clusters})
    coefficients = covariates.coefficients(fit.params, fit.cov_params(), confidence)
    return Regression(count=values.size, coefficients=coefficients, r_squared=fit.rsquared)
