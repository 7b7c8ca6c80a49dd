"""Reads the histories of default rates and of macroeconomic variables as annual series."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.credit.ratings import warn_of_percent_pds
from tailcap.estimation.common import datasets
from tailcap.estimation.common.fields import number_type
from tailcap.estimation.common.yearly import YearIndex, complete_cases, lag_series, read_year_index
from tailcap.estimation.macro.schemas import MacroFitParameters, MacroVariable
from tailcap.numerics.arrays import Bools, Floats

_MACRO_DATA = replace(datasets.RECORDS, name="macro_data")
_SPARE_YEARS = 3
"""A regression needs this many years more than it has coefficients."""
_YEARS_PER_COEFFICIENT = 8


@dataclass(frozen=True, eq=False)
class MacroFitInputs:
    """The annual series of a macro fit, sorted by name. Each has one entry for each of YEARS."""

    rates: dict[str, Floats]
    logits: dict[str, Floats]
    """The logits of the default rates, in the years that every series has."""
    variables: dict[str, Floats]
    parameters: MacroFitParameters


def prepare(dataset: Dataset, parameters: MacroFitParameters, context: Context) -> MacroFitInputs:
    """Validate the histories, and turn them into annual series."""
    diagnostics, scale = context.diagnostics, 100 if parameters.unit == "percent" else 1
    years = read_year_index(datasets.open_dataset(dataset, diagnostics, parameters.where), parameters.time)
    sectors = datasets.view_columns(years.view, parameters.sectors, number_type(0, scale))
    given = {name: sectors.numbers(name) / scale for name in sorted(parameters.sectors)}
    if diagnostics.errors:
        diagnostics.error("invalid_value", "Default rates in percent need unit: percent.", parameter="unit")
    diagnostics.raise_errors()
    if parameters.unit == "fraction":
        means = {name: float(np.nanmean(rates)) for name, rates in given.items() if not np.isnan(rates).all()}
        warn_of_percent_pds(means, "The default rates", diagnostics, observed=True)
    if parameters.macro_data is None:
        warn_of_ignored_parameters(parameters, diagnostics, "there is no macro_data", "macro_time")
        variables = _read_variables(years, parameters)
    else:
        with datasets.open_secondary_table(parameters.macro_data, _MACRO_DATA, context) as view:
            variables = _read_variables(read_year_index(view, parameters.macro_time or parameters.time), parameters)
    rates = {name: years.annual_means(name, values) for name, values in given.items()}
    used = complete_cases([*rates.values(), *variables.values()])
    check_sample_years(used, len(variables) + 1, "Default rates and variables have", diagnostics)
    logits = {name: _to_logits(name, np.where(used, rates[name], np.nan), parameters, diagnostics) for name in rates}
    return MacroFitInputs(rates, logits, variables, parameters)


def _read_variables(years: YearIndex, parameters: MacroFitParameters) -> dict[str, Floats]:
    requested = [MacroVariable(column=each) if isinstance(each, str) else each for each in parameters.variables]
    headers, series = [each.column for each in requested], {}
    signed, positive = (datasets.view_columns(years.view, headers, number_type(low, 1e12)) for low in (-1e12, 1e-9))
    for each in requested:
        values = (positive if each.transform == "growth" else signed).numbers(each.column)
        level = years.annual_means(each.column, values)
        before = lag_series(level, 1)
        transformed = {"level": level, "change": level - before}.get(each.transform)
        series[each.name or each.column] = 100 * (level / before - 1) if transformed is None else transformed
    if len(series) < len(requested):
        raise InputError.of("invalid_parameter", "Two variables have the same name.", parameter="variables")
    years.view.diagnostics.raise_errors()
    return dict(sorted(series.items()))


def _to_logits(sector: str, rates: Floats, parameters: MacroFitParameters, diagnostics: Diagnostics) -> Floats:
    if not (rates > 0).any() or (rates >= 1).any():
        message = "In the years used, this sector has no defaults at all, or has a default rate of 100%."
        raise InputError.of("no_variation", message, column=sector, remedy="Leave it out, or merge it with another.")
    floor = parameters.zero_rate or rates[rates > 0].min() / 2
    if zeros := np.count_nonzero(rates == 0):
        message = f"{truncate_for_message(sector)} has no defaults in {zeros} years, which count as {floor:.3g}."
        diagnostics.warn("zero_rate", message)
    return logit(np.maximum(np.where(rates == 0, floor, rates), 1e-12))


def check_sample_years(used: Bools, coefficients: int, subject: str, diagnostics: Diagnostics) -> None:
    """Raise InputError if there are too few usable years for the coefficients, and warn if there are few."""
    years = int(used.sum())
    message = f"{subject} {years} usable years in common, for {coefficients} coefficients."
    if years < coefficients + _SPARE_YEARS:
        raise InputError.of("too_few_years", message, remedy="Give a longer history, or fewer variables or lags.")
    if years < coefficients * _YEARS_PER_COEFFICIENT:
        diagnostics.warn("few_years", f"{message} Read their intervals.")
