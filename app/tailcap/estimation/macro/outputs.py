"""Builds a macro model and its diagnostics from histories of default rates and of the economy."""

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import parse, truncate_for_message
from tailcap.core.job import Job
from tailcap.estimation.common.yearly import YEARS, complete_cases, lag_series
from tailcap.estimation.macro.engine import EquationSystem, check_sample_years, fit_equations, mean_default_rates
from tailcap.estimation.macro.inputs import MacroFitInputs
from tailcap.estimation.macro.model import MacroModel
from tailcap.estimation.macro.schemas import MacroFitResult
from tailcap.numerics.arrays import Floats

_MAX_MEAN_ERROR = 0.15


def compute(inputs: MacroFitInputs, job: Job) -> Output[MacroFitResult]:
    """Regress each sector on the variables and each variable on its own past, and assemble the model."""
    lags, level = range(1, inputs.parameters.lags + 1), inputs.parameters.confidence
    sectors = fit_equations({name: (values, inputs.variables) for name, values in inputs.logits.items()}, level)
    equations = {name: (x, {f"lag {lag}": lag_series(x, lag) for lag in lags}) for name, x in inputs.variables.items()}
    complete = complete_cases([lag_series(x, lag) for x in inputs.variables.values() for lag in (0, *lags)])
    check_sample_years(complete, len(lags) + 1, "The variables and their lags have", job.diagnostics)
    variables, last = fit_equations(equations, level), int(np.flatnonzero(complete)[-1])
    for name, fit in variables.fits.items():
        if (np.abs(np.roots([1, *-fit.params[1:]])) >= 1).any():
            message = f"{truncate_for_message(name)} is not stationary. Use its change or growth."
            job.diagnostics.warn("not_stationary", message)
    means = {name: mean_default_rates(fit.fittedvalues, fit.scale) for name, fit in sectors.fits.items()}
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
    inputs: MacroFitInputs, sectors: EquationSystem, means: dict[str, Floats], diagnostics: Diagnostics
) -> None:
    for name, fit in sectors.fits.items():
        modelled, observed = means[name].mean(), inputs.rates[name][sectors.used].mean()
        sector = truncate_for_message(name)
        if abs(modelled / observed - 1) > _MAX_MEAN_ERROR:
            message = f"The model's mean default rate for {sector} is {modelled:.3g}, and the history's {observed:.3g}."
            cause = "A few years with almost no defaults can do that, and overstate the tail too: check zero_rate."
            diagnostics.warn("mean_missed", f"{message} {cause}")
        if fit.ssr > 0 and fit.f_pvalue > 1 - inputs.parameters.confidence:
            diagnostics.warn("not_significant", f"The variables explain no more of {sector} than chance could.")
