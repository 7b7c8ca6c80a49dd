"""Fits a macro model to histories of default rates and of the economy, by least squares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, parse, truncate_for_message
from tailcap.core.job import Job
from tailcap.estimation.intervals import coefficient
from tailcap.estimation.macro.model import MacroModel
from tailcap.estimation.macro.schemas import MacroEquation, MacroFitParameters, MacroFitResult, MacroVariable
from tailcap.estimation.sample import Sample, second_sample
from tailcap.estimation.years import YEARS, History, history, known_in_all, lagged
from tailcap.numerics.arrays import Bools, Floats

_SPARE_YEARS = 3
"""Years beyond the number of coefficients that a regression must have."""
_YEARS_A_COEFFICIENT = 8
_MEAN_GAP = 0.15


@dataclass(frozen=True, eq=False)
class Series:
    """By sorted name, each over YEARS."""

    rates: dict[str, Floats]
    logits: dict[str, Floats]
    variables: dict[str, Floats]
    parameters: MacroFitParameters


@dataclass(frozen=True, eq=False)
class Regressions:
    """Several equations on the same years."""

    used: Bools
    fits: dict[str, Any]
    reports: dict[str, MacroEquation]

    def covariance(self) -> Floats:
        residuals = np.array([fit.resid / np.sqrt(fit.df_resid) for fit in self.fits.values()])
        covariance: Floats = residuals @ residuals.T
        return covariance


def _prepare(dataset: Dataset, parameters: MacroFitParameters, context: Context) -> Series:
    own = history(Sample.of(dataset, context.diagnostics, parameters.where), parameters.time)
    own.sample.require(*parameters.sectors)
    whole = 100 if parameters.unit == "percent" else 1
    given = {name: own.sample.numbers(name, 0, whole, needed=False) / whole for name in sorted(parameters.sectors)}
    if context.diagnostics.errors:
        context.diagnostics.error("invalid_value", "Default rates in percent need unit: percent.", parameter="unit")
    context.diagnostics.raise_errors()
    if parameters.macro_data is None:
        variables = _variables(own, parameters)
    else:
        with second_sample(parameters.macro_data, "macro_data", context) as sample:
            variables = _variables(history(sample, parameters.macro_time or parameters.time), parameters)
    rates = {name: own.yearly(name, values) for name, values in given.items()}
    used = known_in_all([*rates.values(), *variables.values()])
    _check_years(used, len(variables) + 1, "Default rates and variables have", context.diagnostics)
    logits = {
        name: _logits(name, np.where(used, rate, np.nan), parameters, context.diagnostics)
        for name, rate in rates.items()
    }
    return Series(rates, logits, variables, parameters)


def _variables(source: History, parameters: MacroFitParameters) -> dict[str, Floats]:
    asked = [MacroVariable(column=each) if isinstance(each, str) else each for each in parameters.variables]
    source.sample.require(*(each.column for each in asked))
    series = {}
    for each in asked:
        low = 1e-9 if each.transform == "growth" else -1e12
        level = source.yearly(each.column, source.sample.numbers(each.column, low, 1e12, needed=False))
        before = lagged(level, 1)
        transformed = {"level": level, "change": level - before}.get(each.transform)
        series[each.name or each.column] = 100 * (level / before - 1) if transformed is None else transformed
    if len(series) < len(asked):
        raise InputError.of("invalid_parameter", "Two variables have the same name.", parameter="variables")
    source.sample.diagnostics.raise_errors()
    return dict(sorted(series.items()))


def _logits(sector: str, rates: Floats, parameters: MacroFitParameters, diagnostics: Diagnostics) -> Floats:
    if not (rates > 0).any() or (rates >= 1).any():
        message = "In the years used, this sector has no defaults at all, or a year of nothing else."
        raise InputError.of("no_variation", message, column=sector, remedy="Leave it out, or join it with another.")
    floor = parameters.zero_rate or rates[rates > 0].min() / 2
    if zeros := np.count_nonzero(rates == 0):
        diagnostics.warn(
            "zero_rate", f"{truncate_for_message(sector)} has no defaults in {zeros} years, which count as {floor:.3g}."
        )
    logits: Floats = logit(np.maximum(np.where(rates == 0, floor, rates), 1e-12))
    return logits


def _check_years(used: Bools, coefficients: int, subject: str, diagnostics: Diagnostics) -> None:
    years = int(used.sum())
    message = f"{subject} {years} usable years in common, for {coefficients} coefficients."
    if years < coefficients + _SPARE_YEARS:
        raise InputError.of("too_few_years", message, remedy="Give a longer history, or fewer variables or lags.")
    if years < coefficients * _YEARS_A_COEFFICIENT:
        diagnostics.warn("few_years", f"{message} Read their intervals.")


def _compute(series: Series, job: Job) -> Output[MacroFitResult]:
    lags, level = range(1, series.parameters.lags + 1), series.parameters.confidence
    sectors = _regressions({name: (values, series.variables) for name, values in series.logits.items()}, level)
    pasts = {name: (x, {f"lag {lag}": lagged(x, lag) for lag in lags}) for name, x in series.variables.items()}
    complete = known_in_all([lagged(x, lag) for x in series.variables.values() for lag in (0, *lags)])
    _check_years(complete, len(lags) + 1, "The variables and their lags have", job.diagnostics)
    variables, last = _regressions(pasts, level), int(np.flatnonzero(complete)[-1])
    for name, fit in variables.fits.items():
        if (np.abs(np.roots([1, *-fit.params[1:]])) >= 1).any():
            job.diagnostics.warn(
                "not_stationary", f"{truncate_for_message(name)} does not return to a mean. Use its change or growth."
            )
    means = {name: _mean_rates(fit.fittedvalues, fit.scale) for name, fit in sectors.fits.items()}
    _warn_of_poor_fits(series, sectors, means, job.diagnostics)
    model = {
        "variables": {
            name: {
                "intercept": fit.params[0],
                "lags": fit.params[1:].tolist(),
                "recent": [series.variables[name][last + 1 - lag] for lag in lags],
            }
            for name, fit in variables.fits.items()
        },
        "variable_covariance": variables.covariance().tolist(),
        "sectors": {
            name: {
                "intercept": fit.params[0],
                "coefficients": dict(zip(series.variables, fit.params[1:].tolist(), strict=True)),
                "mean_rate": means[name].mean(),
            }
            for name, fit in sectors.fits.items()
        },
        "sector_covariance": sectors.covariance().tolist(),
        "last_year": int(YEARS[last]),
    }
    fitted = pl.concat(
        pl.DataFrame(
            {"sector": name, "year": YEARS[sectors.used], "observed": series.rates[name][sectors.used], "fitted": mean}
        )
        for name, mean in means.items()
    )
    result = MacroFitResult(
        macro_model=parse(MacroModel, model, under="macro_model"), sectors=sectors.reports, variables=variables.reports
    )
    return Output(result, tables={"fitted": fitted})


def _warn_of_poor_fits(
    series: Series, sectors: Regressions, means: dict[str, Floats], diagnostics: Diagnostics
) -> None:
    for name, fit in sectors.fits.items():
        modelled, observed = means[name].mean(), series.rates[name][sectors.used].mean()
        if abs(modelled / observed - 1) > _MEAN_GAP:
            diagnostics.warn(
                "mean_missed",
                f"The model's mean default rate for {truncate_for_message(name)} is {modelled:.3g}, and the history's {observed:.3g}. "
                "A few years with almost no defaults can do that, and overstate the tail too: check zero_rate.",
            )
        if fit.ssr > 0 and fit.f_pvalue > 1 - series.parameters.confidence:
            diagnostics.warn(
                "not_significant", f"The variables explain no more of {truncate_for_message(name)} than chance could."
            )


def _regressions(equations: dict[str, tuple[Floats, dict[str, Floats]]], confidence: float) -> Regressions:
    """Each equation is what it explains, and its terms by name."""
    from statsmodels.regression.linear_model import OLS  # takes seconds to import

    used = known_in_all([each for target, terms in equations.values() for each in (target, *terms.values())])
    fits, reports = {}, {}
    for name, (target, terms) in equations.items():
        design = np.column_stack([np.ones(used.sum()), *(each[used] for each in terms.values())])
        sized = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
        if np.linalg.matrix_rank(sized, 1e-8) < design.shape[1] or np.ptp(target[used]) < 1e-12:
            message = "This series does not vary, or one of its terms is constant or follows from the others."
            raise InputError.of(
                "no_variation", message, column=truncate_for_message(name), remedy="Use fewer variables or lags."
            )
        fits[name] = fit = OLS(target[used], design).fit(method="qr")
        rows = zip(("intercept", *terms), fit.params.tolist(), fit.bse.tolist(), strict=True)
        reports[name] = MacroEquation(
            coefficients=tuple(coefficient(*row, confidence) for row in rows),
            r_squared=fit.rsquared,
            residual_sd=np.sqrt(fit.scale),
            durbin_watson=np.square(np.diff(fit.resid)).sum() / max(fit.ssr, 1e-300),
            first_year=YEARS[used][0],
            last_year=YEARS[used][-1],
            years=used.sum(),
        )
    return Regressions(used, fits, reports)


def _mean_rates(logits: Floats, variance: float) -> Floats:
    """The mean over the sector's noise, which is above the rate with no noise."""
    points, weights = hermegauss(40)
    means: Floats = expit(logits[:, None] + np.sqrt(variance) * points) @ weights / weights.sum()
    return means


MACRO_FIT = Calculation(
    name="estimation/macro",
    title="Macroeconomic model",
    summary="Sectors' default rates as functions of the economy (CreditPortfolioView)",
    subject="dataset",
    parameters=MacroFitParameters,
    result=MacroFitResult,
    prepare=_prepare,
    compute=_compute,
    cost=lambda series: 1.5,
    example={
        "sectors": ["industry"],
        "variables": ["gdp_growth"],
        "lags": 1,
        "records": [
            {"year": 2005 + at, "gdp_growth": growth, "industry": rate / 1000}
            for at, (growth, rate) in enumerate(
                zip(
                    (2.9, 3.4, 2.6, 0.3, -3.8, 1.9, 1.7, -0.6, 0.1, 1.5, 2.2, 1.9, 2.7, 1.8, 1.6, -4.9, 4.8, 3.1),
                    (9, 7, 8, 17, 44, 15, 12, 22, 18, 11, 10, 13, 8, 10, 14, 39, 6, 9),
                    strict=True,
                )
            )
        ],
    },
)
