"""Fits the equations of a macro model by least squares, and builds the model and its diagnostics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, parse, truncate_for_message
from tailcap.core.job import Job
from tailcap.estimation.common.yearly import YEARS, complete_cases, lag_series
from tailcap.estimation.macro.inputs import MacroFitInputs, check_sample_years
from tailcap.estimation.macro.model import MacroModel
from tailcap.estimation.macro.schemas import MacroEquation, MacroFitResult
from tailcap.estimation.statistics.intervals import report_coefficient
from tailcap.numerics.arrays import Bools, Floats

_MAX_MEAN_ERROR = 0.15


@dataclass(frozen=True, eq=False)
class _EquationSystem:
    """Several equations that were fitted on the same years."""

    used: Bools
    fits: dict[str, Any]
    reports: dict[str, MacroEquation]

    def covariance(self) -> Floats:
        """Return the covariance of the equations' residuals."""
        residuals = np.array([fit.resid / np.sqrt(fit.df_resid) for fit in self.fits.values()])
        covariance: Floats = residuals @ residuals.T
        return covariance


def _fit_equations(equations: dict[str, tuple[Floats, dict[str, Floats]]], confidence: float) -> _EquationSystem:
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
    return _EquationSystem(used, fits, reports)


def _mean_default_rates(logits: Floats, variance: float) -> Floats:
    """Return the mean default rate at each logit over the sector's noise, which is above the rate with no noise."""
    points, weights = hermegauss(40)
    means: Floats = expit(logits[:, None] + np.sqrt(variance) * points) @ weights / weights.sum()
    return means


def compute(inputs: MacroFitInputs, job: Job) -> Output[MacroFitResult]:
    """Regress each sector on the variables and each variable on its own past, and assemble the model."""
    lags, level = range(1, inputs.parameters.lags + 1), inputs.parameters.confidence
    sectors = _fit_equations({name: (values, inputs.variables) for name, values in inputs.logits.items()}, level)
    equations = {name: (x, {f"lag {lag}": lag_series(x, lag) for lag in lags}) for name, x in inputs.variables.items()}
    complete = complete_cases([lag_series(x, lag) for x in inputs.variables.values() for lag in (0, *lags)])
    check_sample_years(complete, len(lags) + 1, "The variables and their lags have", job.diagnostics)
    variables, last = _fit_equations(equations, level), int(np.flatnonzero(complete)[-1])
    for name, fit in variables.fits.items():
        if (np.abs(np.roots([1, *-fit.params[1:]])) >= 1).any():
            message = f"{truncate_for_message(name)} is not stationary. Use its change or growth."
            job.diagnostics.warn("not_stationary", message, severity="high")
    means = {name: _mean_default_rates(fit.fittedvalues, fit.scale) for name, fit in sectors.fits.items()}
    _warn_of_poor_fits(inputs, sectors, means, job.diagnostics)
    model = {
        "variables": {
            name: {
                "intercept": fit.params[0],
                "lags": fit.params[1:].tolist(),
                "recent": [inputs.variables[name][last + 1 - lag] for lag in lags],
            }
            for name, fit in variables.fits.items()
        },
        "variable_covariance": variables.covariance().tolist(),
        "sectors": {
            name: {
                "intercept": fit.params[0],
                "coefficients": dict(zip(inputs.variables, fit.params[1:].tolist(), strict=True)),
                "mean_rate": means[name].mean(),
            }
            for name, fit in sectors.fits.items()
        },
        "sector_covariance": sectors.covariance().tolist(),
        "last_year": int(YEARS[last]),
    }
    years, observed = YEARS[sectors.used], {name: rates[sectors.used] for name, rates in inputs.rates.items()}
    fitted = pl.concat(
        pl.DataFrame({"sector": name, "year": years, "observed": observed[name], "fitted": mean})
        for name, mean in means.items()
    )
    macro_model = parse(MacroModel, model, under="macro_model")
    result = MacroFitResult(macro_model=macro_model, sectors=sectors.reports, variables=variables.reports)
    return Output(result, tables={"fitted": fitted})


def _warn_of_poor_fits(
    inputs: MacroFitInputs, sectors: _EquationSystem, means: dict[str, Floats], diagnostics: Diagnostics
) -> None:
    for name, fit in sectors.fits.items():
        modelled, observed = means[name].mean(), inputs.rates[name][sectors.used].mean()
        sector = truncate_for_message(name)
        if abs(modelled / observed - 1) > _MAX_MEAN_ERROR:
            message = f"The model's mean default rate for {sector} is {modelled:.3g}, and the history's {observed:.3g}."
            cause = "A few years with almost no defaults can do that, and overstate the tail too: check zero_rate."
            diagnostics.warn("mean_missed", f"{message} {cause}", severity="high")
        if fit.ssr > 0 and fit.f_pvalue > 1 - inputs.parameters.confidence:
            diagnostics.warn("not_significant", f"The variables explain no more of {sector} than chance could.")
