"""Fits a macro model to histories of default rates and of the economy, by least squares."""

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import parse, truncate_for_message
from tailcap.core.job import Job
from tailcap.estimation.common.yearly import YEARS, known_in_all, lagged
from tailcap.estimation.macro.engine import Regressions, _check_years, _mean_rates, _regressions
from tailcap.estimation.macro.inputs import Series
from tailcap.estimation.macro.model import MacroModel
from tailcap.estimation.macro.schemas import MacroFitResult
from tailcap.numerics.arrays import Floats

_MEAN_GAP = 0.15


def compute(series: Series, job: Job) -> Output[MacroFitResult]:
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
