"""Fits the equations of a macro model by least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.estimation.common.yearly import YEARS, complete_cases
from tailcap.estimation.macro.schemas import MacroEquation
from tailcap.estimation.statistics.intervals import report_coefficient
from tailcap.numerics.arrays import Bools, Floats

_SPARE_YEARS = 3
"""A regression needs this many years more than it has coefficients."""
_YEARS_PER_COEFFICIENT = 8


@dataclass(frozen=True, eq=False)
class EquationSystem:
    """Several equations that were fitted on the same years."""

    used: Bools
    fits: dict[str, Any]
    reports: dict[str, MacroEquation]

    def covariance(self) -> Floats:
        """Return the covariance of the equations' residuals."""
        residuals = np.array([fit.resid / np.sqrt(fit.df_resid) for fit in self.fits.values()])
        covariance: Floats = residuals @ residuals.T
        return covariance


def check_sample_years(used: Bools, coefficients: int, subject: str, diagnostics: Diagnostics) -> None:
    """Raise InputError if there are too few usable years for the coefficients, and warn if there are few."""
    years = int(used.sum())
    message = f"{subject} {years} usable years in common, for {coefficients} coefficients."
    if years < coefficients + _SPARE_YEARS:
        raise InputError.of("too_few_years", message, remedy="Give a longer history, or fewer variables or lags.")
    if years < coefficients * _YEARS_PER_COEFFICIENT:
        diagnostics.warn("few_years", f"{message} Read their intervals.")


def fit_equations(equations: dict[str, tuple[Floats, dict[str, Floats]]], confidence: float) -> EquationSystem:
    """Fit each equation on the years that all of them have. An equation is its target and its terms by name."""
    from statsmodels.regression.linear_model import OLS  # takes seconds to import

    used = complete_cases([each for target, terms in equations.values() for each in (target, *terms.values())])
    fits, reports = {}, {}
    for name, (target, terms) in equations.items():
        design = np.column_stack([np.ones(used.sum()), *(each[used] for each in terms.values())])
        sized = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
        if np.linalg.matrix_rank(sized, 1e-8) < design.shape[1] or np.ptp(target[used]) < 1e-12:
            message = "This series does not vary, or one of its terms is constant or follows from the others."
            remedy = "Use fewer variables or lags."
            raise InputError.of("no_variation", message, column=truncate_for_message(name), remedy=remedy)
        fits[name] = fit = OLS(target[used], design).fit(method="qr")
        rows = zip(("intercept", *terms), fit.params.tolist(), fit.bse.tolist(), strict=True)
        reports[name] = MacroEquation(
            coefficients=tuple(report_coefficient(*row, confidence) for row in rows),
            r_squared=fit.rsquared,
            residual_sd=np.sqrt(fit.scale),
            durbin_watson=np.square(np.diff(fit.resid)).sum() / max(fit.ssr, 1e-300),
            first_year=YEARS[used][0],
            last_year=YEARS[used][-1],
            years=used.sum(),
        )
    return EquationSystem(used, fits, reports)


def mean_default_rates(logits: Floats, variance: float) -> Floats:
    """Return the mean default rate at each logit over the sector's noise, which is above the rate with no noise."""
    points, weights = hermegauss(40)
    means: Floats = expit(logits[:, None] + np.sqrt(variance) * points) @ weights / weights.sum()
    return means
