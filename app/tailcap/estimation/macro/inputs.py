"""TODO."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.estimation.common.datasets import Sample, second_sample
from tailcap.estimation.common.yearly import History, history, known_in_all, lagged
from tailcap.estimation.macro.engine import _check_years
from tailcap.estimation.macro.schemas import MacroFitParameters, MacroVariable
from tailcap.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """By sorted name, each over YEARS."""

    rates: dict[str, Floats]
    logits: dict[str, Floats]
    variables: dict[str, Floats]
    parameters: MacroFitParameters


def prepare(dataset: Dataset, parameters: MacroFitParameters, context: Context) -> Series:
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
