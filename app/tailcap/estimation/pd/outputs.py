"""`estimation/pd`: default rates, a master scale, and the correlation that the years show."""

import math
from statistics import fmean
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import truncate_for_message
from tailcap.core.job import Job
from tailcap.credit.correlation import Correlation
from tailcap.credit.pd_volatility import MAX_RELATIVE_VOLATILITY, PdVolatilityCurve
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.pd.engine import (
    Cohorts,
    Moments,
    by_likelihood,
    by_moments,
    isotonic,
    log_linear,
    macro_model,
    most_prudent,
)
from tailcap.estimation.pd.inputs import PdInputs
from tailcap.estimation.pd.schemas import GradePd, PdResult
from tailcap.estimation.statistics.intervals import binomial_interval, mean, percentile_interval, within
from tailcap.numerics.arrays import Floats


def compute(inputs: PdInputs, job: Job) -> Output[PdResult]:
    cohorts, parameters = inputs.cohorts, inputs.parameters
    bounds = None
    if cohorts.counted:
        counts = cohorts.obligors.sum(axis=0), cohorts.defaults.sum(axis=0)
        bounds = most_prudent(*counts, parameters.low_default_confidence, parameters.low_default_correlation)
    pds, moments = _master_scale(inputs, bounds, job.diagnostics), by_moments(cohorts)
    grades = tuple(_grade(inputs, at, pd, bounds, moments) for at, pd in enumerate(pds))
    ratios = _relative_volatilities(grades, job.diagnostics)
    volatilities = {each.rating: min(each.pd * ratios[each.rating], 1) for each in grades if ratios}
    result = PdResult(
        grades=grades,
        rating_scale=RatingScale(pd={each.rating: each.pd for each in grades}, pd_volatility=volatilities),
        pd_volatility_curve=_volatility_curve(grades, ratios),
        sector_variances={each.rating: ratios[each.rating] ** 2 for each in grades if each.pd_volatility is not None}
        or None,
    )
    tables = {"default_rates": _by_year(inputs)}
    if moments.known.any():
        result = result.model_copy(update=_correlation(cohorts, moments, parameters.confidence, job))
    if inputs.economy is not None:
        model, fitted = macro_model(inputs.economy, cohorts, parameters.confidence)
        result = result.model_copy(update={"macro": model})
        tables["macro_rates"] = pl.concat(
            pl.DataFrame({"year": inputs.economy.years, "rating": grade, "default_rate": inputs.yearly(rates)})
            for grade, rates in fitted.items()
        )
    return Output(result, tables=tables)


def _master_scale(inputs: PdInputs, bounds: Floats | None, diagnostics: Diagnostics) -> Floats:
    cohorts, method, floor = inputs.cohorts, inputs.parameters.scale_method, inputs.parameters.pd_floor
    rates, weights = cohorts.long_run_rates, cohorts.obligors.sum(axis=0)
    if bounds is not None and (method == "most_prudent" or not rates.any()):
        if method != "most_prudent":
            diagnostics.warn(
                "most_prudent_scale", "There is no default at all, so the scale takes the low-default bounds."
            )
        rates, scale = bounds, np.maximum.accumulate(bounds)
    else:
        scale = log_linear(rates, weights) if method == "log_linear" else isotonic(rates, weights)
    if (np.diff(rates) < 0).any():
        pairs = [f"{cohorts.grades[at]} and {cohorts.grades[at + 1]}" for at in np.flatnonzero(np.diff(rates) < 0)]
        diagnostics.warn(
            "not_monotone", f"The scale evens out rates that fall between {truncate_for_message('; '.join(pairs))}."
        )
    scale = inputs.yearly(scale)
    if floored := [grade for grade, pd in zip(cohorts.grades, scale, strict=True) if pd < floor]:
        diagnostics.warn(
            "pd_floored", f"The scale raises these grades to {floor:g}: {truncate_for_message(', '.join(floored))}."
        )
    if (scale >= 1).any():
        diagnostics.warn("certain_default", "A grade's PD is 1, and the other models take that to mean in default.")
    return np.clip(scale, floor, 1)


def _grade(inputs: PdInputs, at: int, pd: float, bounds: Floats | None, moments: Moments) -> GradePd:
    cohorts, confidence = inputs.cohorts, inputs.parameters.confidence
    rates = cohorts.rates[cohorts.observed[:, at], at]
    average, figures = mean(rates, confidence), dict[str, Any]()
    long_run, interval = float(inputs.yearly(np.array(average.value))), within(average.interval, 0, 1)
    if bounds is not None:
        obligors, defaults = cohorts.obligors[:, at].sum(), cohorts.defaults[:, at].sum()
        exact = binomial_interval(defaults, obligors, confidence)
        ends = np.r_[exact, interval or ()]
        interval = ends.min(), ends.max()
        figures |= {
            "obligors": int(obligors),
            "defaults": int(defaults),
            "pooled_rate": inputs.yearly(defaults / obligors),
            "pooled_rate_interval": tuple(inputs.yearly(exact)),
            "most_prudent_pd": inputs.yearly(bounds[at]),
        }
    if moments.known[at]:
        volatility = np.minimum(moments.volatility[:, at] * long_run / average.value, 1)
        for name, values in (("pd_volatility", volatility), ("asset_correlation", moments.correlation[:, at])):
            figures |= {name: values[0], f"{name}_interval": tuple(percentile_interval(values[1:], confidence))}
    return GradePd(
        rating=cohorts.grades[at],
        pd=pd,
        years=rates.size,
        long_run_rate=long_run,
        long_run_rate_interval=interval and tuple(inputs.yearly(np.array(interval))),
        **figures,
    )


def _relative_volatilities(grades: tuple[GradePd, ...], diagnostics: Diagnostics) -> dict[str, float]:
    """Each grade keeps its ratio of volatility to mean. One that has none takes that of the nearest that has."""
    ratios = {
        at: min(each.pd_volatility / each.long_run_rate, MAX_RELATIVE_VOLATILITY)
        for at, each in enumerate(grades)
        if each.pd_volatility is not None and each.long_run_rate > 0
    }
    if not ratios:
        return {}
    if steady := [grades[at].rating for at, ratio in ratios.items() if ratio == 0]:
        message = f"The rates of these grades vary no more than by chance: {truncate_for_message(', '.join(steady))}."
        diagnostics.warn(
            "no_volatility", f"{message} Their volatility and correlation are 0, which understates a tail."
        )
    if borrowed := [each.rating for at, each in enumerate(grades) if at not in ratios]:
        message = f"These grades take the nearest grade's ratio of volatility to PD: {truncate_for_message(', '.join(borrowed))}."
        diagnostics.warn("pd_volatility_borrowed", message)
    nearest = [min(ratios, key=lambda other: abs(other - at)) for at in range(len(grades))]
    return {each.rating: ratios[at] for each, at in zip(grades, nearest, strict=True)}


def _volatility_curve(grades: tuple[GradePd, ...], ratios: dict[str, float]) -> PdVolatilityCurve | None:
    """Grades that share a PD share the mean of their ratios."""
    pds = sorted({each.pd for each in grades if ratios and each.pd > 0})
    means = [fmean(ratios[each.rating] for each in grades if each.pd == pd) for pd in pds]
    return PdVolatilityCurve(pd=tuple(pds), relative_volatility=tuple(means)) if pds else None


def _correlation(cohorts: Cohorts, moments: Moments, confidence: float, job: Job) -> dict[str, Any]:
    if cohorts.counted:
        counts = cohorts.obligors[:, moments.known], cohorts.defaults[:, moments.known]
        estimate, (low, high) = by_likelihood(*counts, confidence, job)
    else:
        means = moments.correlation[:, moments.known].mean(axis=1)
        estimate, (low, high) = float(means[0]), percentile_interval(means[1:], confidence).tolist()
    return {
        "correlation": Correlation(loading=math.sqrt(estimate)),
        "asset_correlation": estimate,
        "asset_correlation_interval": (low, high),
        "asset_correlation_method": "likelihood" if cohorts.counted else "moments",
    }


def _by_year(inputs: PdInputs) -> pl.DataFrame:
    cohorts, cells = inputs.cohorts, np.nonzero(inputs.cohorts.observed)
    table = pl.DataFrame(
        {
            "year": pl.Series(cohorts.years, dtype=pl.Int64).gather(cells[0]),
            "rating": pl.Series(cohorts.grades).gather(cells[1]),
            "default_rate": inputs.yearly(cohorts.rates[cells]),
        }
    )
    if not cohorts.counted:
        return table
    obligors, defaults = cohorts.obligors[cells], cohorts.defaults[cells]
    low, high = inputs.yearly(binomial_interval(defaults, obligors, inputs.parameters.confidence)).T
    return table.with_columns(
        low=low, high=high, obligors=obligors.astype(np.int64), defaults=defaults.astype(np.int64)
    )
