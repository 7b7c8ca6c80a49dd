"""Builds the result of a PD estimation: default rates, a master scale, volatilities and asset correlation."""

import math
from statistics import fmean
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import join_names
from tailcap.core.job import Job
from tailcap.credit.correlation import Correlation
from tailcap.credit.pd_volatility import MAX_RELATIVE_VOLATILITY, PdVolatilityCurve
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.pd import engine
from tailcap.estimation.pd.engine import DefaultCohorts, MomentEstimates
from tailcap.estimation.pd.inputs import PdInputs
from tailcap.estimation.pd.schemas import GradePd, PdResult
from tailcap.estimation.statistics.intervals import binomial_interval, estimate_mean, percentile_interval
from tailcap.numerics.arrays import Floats


def compute(inputs: PdInputs, job: Job) -> Output[PdResult]:
    """Estimate each grade's default rates and PD, the asset correlation, and any macro regression."""
    cohorts, parameters = inputs.cohorts, inputs.parameters
    bounds = None
    if cohorts.counted:
        counts = cohorts.obligors.sum(axis=0), cohorts.defaults.sum(axis=0)
        level, correlation = parameters.low_default_confidence, parameters.low_default_correlation
        bounds = engine.most_prudent_bounds(*counts, level, correlation)
    pds, moments = _fit_master_scale(inputs, bounds, job.diagnostics), engine.estimate_by_moments(cohorts)
    grades = tuple(_report_grade(inputs, at, pd, bounds, moments) for at, pd in enumerate(pds))
    ratios = _relative_volatilities(grades, job.diagnostics)
    volatilities = {each.rating: min(each.pd * ratios[each.rating], 1) for each in grades if ratios}
    variances = {each.rating: ratios[each.rating] ** 2 for each in grades if each.pd_volatility is not None}
    scale = RatingScale(pd={each.rating: each.pd for each in grades}, pd_volatility=volatilities)
    curve = _volatility_curve(grades, ratios)
    result = PdResult(grades=grades, rating_scale=scale, pd_volatility_curve=curve, sector_variances=variances or None)
    tables = {"default_rates": _default_rate_table(inputs)}
    if moments.known.any():
        result = result.model_copy(update=_estimate_correlation(cohorts, moments, parameters.confidence, job))
    if inputs.macro is not None:
        model, fitted = engine.fit_macro_probit(inputs.macro, cohorts, parameters.confidence)
        result = result.model_copy(update={"macro": model})
        tables["macro_rates"] = pl.concat(
            pl.DataFrame({"year": inputs.macro.years, "rating": grade, "default_rate": inputs.annualise(rates)})
            for grade, rates in fitted.items()
        )
    return Output(result, tables=tables)


def _fit_master_scale(inputs: PdInputs, bounds: Floats | None, diagnostics: Diagnostics) -> Floats:
    """Smooth the long-run rates into one-year PDs that never fall from one grade to the next, and floor them."""
    cohorts, method, floor = inputs.cohorts, inputs.parameters.scale_method, inputs.parameters.pd_floor
    rates, weights = cohorts.rates.sum(axis=0) / cohorts.observed.sum(axis=0), cohorts.obligors.sum(axis=0)
    if bounds is not None and (method == "most_prudent" or not rates.any()):
        if method != "most_prudent":
            diagnostics.warn("most_prudent_scale", "There are no defaults, so the scale uses the low-default bounds.")
        rates, scale = bounds, np.maximum.accumulate(bounds)
    else:
        scale = engine.fit_log_linear(rates, weights) if method == "log_linear" else engine.fit_isotonic(rates, weights)
    if (np.diff(rates) < 0).any():
        pairs = [f"from {cohorts.grades[at]} to {cohorts.grades[at + 1]}" for at in np.flatnonzero(np.diff(rates) < 0)]
        diagnostics.warn("not_monotone", f"The scale smooths default rates that fall {join_names(pairs)}.")
    scale = inputs.annualise(scale)
    if floored := [grade for grade, pd in zip(cohorts.grades, scale, strict=True) if pd < floor]:
        diagnostics.warn(
            "pd_floored", f"The scale raises these grades to {floor:g}: {join_names(floored)}.", severity="low"
        )
    if (scale >= 1).any():
        diagnostics.warn("certain_default", "A grade's PD is 1, and the other models take that to mean in default.")
    return np.clip(scale, floor, 1)


def _report_grade(inputs: PdInputs, at: int, pd: float, bounds: Floats | None, moments: MomentEstimates) -> GradePd:
    cohorts, confidence = inputs.cohorts, inputs.parameters.confidence
    rates = cohorts.rates[cohorts.observed[:, at], at]
    (mean, student), figures = estimate_mean(rates, confidence), dict[str, Any]()
    long_run, interval = float(inputs.annualise(np.array(mean))), student and tuple(np.clip(student, 0, 1))
    if bounds is not None:
        obligors, defaults = cohorts.obligors[:, at].sum(), cohorts.defaults[:, at].sum()
        exact = binomial_interval(defaults, obligors, confidence)
        ends = np.r_[exact, interval or ()]
        interval = ends.min(), ends.max()
        figures |= {
            "obligors": int(obligors),
            "defaults": int(defaults),
            "pooled_rate": inputs.annualise(defaults / obligors),
            "pooled_rate_interval": tuple(inputs.annualise(exact)),
            "most_prudent_pd": inputs.annualise(bounds[at]),
        }
    if moments.known[at]:
        volatility = np.minimum(moments.volatility[:, at] * long_run / mean, 1)
        for name, values in (("pd_volatility", volatility), ("asset_correlation", moments.correlation[:, at])):
            figures |= {name: values[0], f"{name}_interval": tuple(percentile_interval(values[1:], confidence))}
    figures["long_run_rate_interval"] = interval and tuple(inputs.annualise(np.array(interval)))
    return GradePd(rating=cohorts.grades[at], pd=pd, years=rates.size, long_run_rate=long_run, **figures)


def _relative_volatilities(grades: tuple[GradePd, ...], diagnostics: Diagnostics) -> dict[str, float]:
    """Return each grade's ratio of volatility to mean. A grade without one takes that of the nearest grade with one."""
    ratios = {
        at: min(each.pd_volatility / each.long_run_rate, MAX_RELATIVE_VOLATILITY)
        for at, each in enumerate(grades)
        if each.pd_volatility is not None and each.long_run_rate > 0
    }
    if not ratios:
        return {}
    if constant := [grades[at].rating for at, ratio in ratios.items() if ratio == 0]:
        message = f"The rates of these grades vary no more than by chance: {join_names(constant)}."
        diagnostics.warn("no_volatility", f"{message} Their volatility and correlation are 0, which understates risk.")
    if borrowed := [each.rating for at, each in enumerate(grades) if at not in ratios]:
        message = f"These grades take the nearest grade's ratio of volatility to PD: {join_names(borrowed)}."
        diagnostics.warn("pd_volatility_borrowed", message)
    nearest = [min(ratios, key=lambda other: abs(other - at)) for at in range(len(grades))]
    return {each.rating: ratios[at] for each, at in zip(grades, nearest, strict=True)}


def _volatility_curve(grades: tuple[GradePd, ...], ratios: dict[str, float]) -> PdVolatilityCurve | None:
    """Return the relative volatility by PD. Grades that share a PD share the mean of their ratios."""
    pds = sorted({each.pd for each in grades if ratios and each.pd > 0})
    means = [fmean(ratios[each.rating] for each in grades if each.pd == pd) for pd in pds]
    return PdVolatilityCurve(pd=tuple(pds), relative_volatility=tuple(means)) if pds else None


def _estimate_correlation(
    cohorts: DefaultCohorts, moments: MomentEstimates, confidence: float, job: Job
) -> dict[str, Any]:
    if cohorts.counted:
        counts = cohorts.obligors[:, moments.known], cohorts.defaults[:, moments.known]
        estimate, (low, high) = engine.estimate_by_likelihood(*counts, confidence, job)
    else:
        means = moments.correlation[:, moments.known].mean(axis=1)
        estimate, (low, high) = float(means[0]), percentile_interval(means[1:], confidence).tolist()
    return {
        "correlation": Correlation(loading=math.sqrt(estimate)),
        "asset_correlation": estimate,
        "asset_correlation_interval": (low, high),
        "asset_correlation_method": "likelihood" if cohorts.counted else "moments",
    }


def _default_rate_table(inputs: PdInputs) -> pl.DataFrame:
    cohorts, cells = inputs.cohorts, np.nonzero(inputs.cohorts.observed)
    year, rating = pl.Series(cohorts.years, dtype=pl.Int64).gather(cells[0]), pl.Series(cohorts.grades).gather(cells[1])
    table = pl.DataFrame({"year": year, "rating": rating, "default_rate": inputs.annualise(cohorts.rates[cells])})
    if not cohorts.counted:
        return table
    obligors, defaults = cohorts.obligors[cells], cohorts.defaults[cells]
    low, high = inputs.annualise(binomial_interval(defaults, obligors, inputs.parameters.confidence)).T
    return table.with_columns(low=low, high=high, obligors=obligors.astype(int), defaults=defaults.astype(int))
