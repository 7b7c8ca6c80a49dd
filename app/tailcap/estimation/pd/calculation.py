"""`estimation/pd`: default rates, a master scale, and the correlation that the years show."""

import math
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Literal

import numpy as np
import polars as pl

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.core.job import Job
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.credit.correlation import Correlation
from tailcap.credit.pd_volatility import MAX_RELATIVE_VOLATILITY, PdVolatilityCurve
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.intervals import Interval, binomial_interval, mean, percentile_interval, within
from tailcap.estimation.pd.cohorts import Cohorts, read_cohorts
from tailcap.estimation.pd.correlation import MIN_YEARS, Moments, by_likelihood, by_moments
from tailcap.estimation.pd.macro import Economy, MacroRegression, macro_model, read_economy
from tailcap.estimation.pd.parameters import PdParameters
from tailcap.estimation.pd.scale import isotonic, log_linear, most_prudent
from tailcap.estimation.regression import STATSMODELS_SECONDS
from tailcap.estimation.sample import Sample
from tailcap.numerics.arrays import Floats

_LONG_RUN_YEARS = 5


class GradePd(Schema):
    """Every rate is for one year. What needs counts is null without them, and what needs three years without those."""

    rating: str
    """The grade."""
    pd: float
    """On the master scale."""
    years: int
    """In which the grade was observed."""
    long_run_rate: float
    """The mean of the yearly default rates."""
    long_run_rate_interval: Interval | None = None
    """Student's interval over the years, and at least as wide as `pooled_rate_interval`."""
    obligors: int | None = None
    """Added up over the years."""
    defaults: int | None = None
    """Added up over the years."""
    pooled_rate: float | None = None
    """From `defaults` over `obligors`."""
    pooled_rate_interval: Interval | None = None
    """Clopper and Pearson's, which takes defaults to be independent."""
    most_prudent_pd: float | None = None
    """Pluto and Tasche's upper bound."""
    pd_volatility: float | None = None
    """The standard deviation of the yearly rate, less its binomial noise, as CreditRisk+ takes it."""
    pd_volatility_interval: Interval | None = None
    """From resampling the years."""
    asset_correlation: float | None = None
    """The one-factor correlation that gives `pd_volatility`."""
    asset_correlation_interval: Interval | None = None
    """From resampling the years."""


class PdResult(Result):
    grades: tuple[GradePd, ...]
    """Best first. The table `default_rates` has each year."""
    rating_scale: RatingScale
    """The master scale, for any model's `rating_scale: {run_id}`."""
    pd_volatility_curve: PdVolatilityCurve | None = None
    """The scale's volatility over its PD, for CreditRisk+'s `pd_volatility_curve: {run_id}`."""
    sector_variances: dict[str, float] | None = None
    """Each series' (volatility / mean)², for CreditRisk+'s `sector_variances: {run_id}` if the grades are sectors."""
    correlation: Correlation | None = None
    """One factor whose loading is the root of `asset_correlation`, for CreditMetrics' `correlation: {run_id}`."""
    asset_correlation: float | None = None
    """One for all grades."""
    asset_correlation_interval: Interval | None = None
    """By profile likelihood, or from resampling the years."""
    asset_correlation_method: Literal["likelihood", "moments"] | None = None
    """Maximum likelihood if there are counts, else the mean of the grades' own."""
    macro: MacroRegression | None = None
    """The table `macro_rates` has its default rates for every year of the economic series."""


@dataclass(frozen=True, eq=False)
class PdInputs:
    cohorts: Cohorts
    economy: Economy | None
    parameters: PdParameters

    def yearly(self, rates: Floats) -> Floats:
        years = self.parameters.outcome_years
        return rates if years == 1 else 1 - (1 - rates) ** (1 / years)


def prepare(dataset: Dataset, parameters: PdParameters, context: Context) -> PdInputs:
    cohorts = read_cohorts(Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns), parameters)
    if parameters.scale_method == "most_prudent" and not cohorts.counted:
        raise InputError.of("missing_column", "Low-default bounds need counts, not rates.", parameter="scale_method")
    if len(cohorts.years) < _LONG_RUN_YEARS:
        message = f"The history has {len(cohorts.years)} of the {_LONG_RUN_YEARS} years that a long-run average needs."
        context.diagnostics.warn("short_history", f"{message} Volatility and correlation need {MIN_YEARS}.")
    if clean := [grade for grade, bads in zip(cohorts.grades, cohorts.defaults.sum(axis=0), strict=True) if not bads]:
        context.diagnostics.warn(
            "no_defaults",
            f"These grades have no default, so their rates say little: {truncate_for_message(', '.join(clean))}.",
        )
    economy = None if parameters.macro is None else read_economy(parameters.macro, cohorts, context)
    return PdInputs(cohorts, economy, parameters)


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


def cost(inputs: PdInputs) -> float:
    years, grades = len(inputs.cohorts.years), len(inputs.cohorts.grades)
    likelihood = 0.2 + 3e-4 * years * math.pow(grades, 1.5) if inputs.cohorts.counted and years >= MIN_YEARS else 0
    return 0.03 * grades + likelihood + (STATSMODELS_SECONDS if inputs.economy else 0)


PD = Calculation(
    name="estimation/pd",
    title="PD and master scale",
    summary="Default rates by grade and year, a master scale, and asset correlation",
    subject="dataset",
    parameters=PdParameters,
    result=PdResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    example={
        "ratings": ["1", "2"],
        "records": [
            {"year": year, "rating": rating, "obligors": 1000, "defaults": defaults}
            for rating, counts in (("1", (3, 9, 2, 5, 1)), ("2", (21, 48, 17, 30, 14)))
            for year, defaults in enumerate(counts, 2020)
        ],
    },
)
