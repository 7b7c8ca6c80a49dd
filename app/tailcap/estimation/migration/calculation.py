"""`estimation/migration`: a transition matrix for any horizon, from rating histories or from a published one."""

import math
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from scipy.linalg import expm

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.core.job import Job
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.credit.ratings import RatingScale
from tailcap.credit.transitions import TransitionMatrix, Transitions
from tailcap.estimation.intervals import Interval, percentile_interval
from tailcap.estimation.migration.estimators import RESAMPLES, Estimate, aalen_johansen, cohort, duration
from tailcap.estimation.migration.histories import Histories, read_histories
from tailcap.estimation.migration.parameters import MigrationParameters
from tailcap.estimation.migration.published import published_ratings, read_published
from tailcap.estimation.sample import Sample, date_of, warn_of_few_defaults
from tailcap.numerics.arrays import Floats

Rows = tuple[tuple[float, ...], ...]
IntervalRows = tuple[tuple[Interval, ...], ...]


class MigrationHorizon(Schema):
    years: float
    """One of the request's `horizons`."""
    rows: Rows
    """The matrix for that span, if each period moves as the estimate says."""
    cumulative_pd: tuple[float, ...]
    """For each performing rating."""
    cumulative_pd_interval: tuple[Interval, ...] | None
    """From resampling the moves."""


class MigrationResult(Result):
    """Rows and columns follow `transition_matrix.ratings`. A published matrix has no counts, and so no intervals."""

    transition_matrix: TransitionMatrix
    """For one year. It serves any model's `transition_matrix: {run_id}`."""
    transition_matrix_interval: IntervalRows | None
    """For each entry of the performing rows: exact for yearly cohorts, else from resampling the moves."""
    generator: Rows | None
    """Yearly intensities: estimated by the method `duration`, else the matrix's logarithm, if it has one."""
    generator_interval: IntervalRows | None = None
    """Exact Poisson intervals, with the method `duration`."""
    rating_scale: RatingScale
    """The one-year PDs of the ratings that someone held, for any model's `rating_scale: {run_id}`."""
    horizons: tuple[MigrationHorizon, ...]
    """In the order of the request."""
    start: date | None = None
    """Of the observation."""
    end: date | None = None
    """Of the observation: for a method with periods, of the last whole one."""
    counts: tuple[tuple[int, ...], ...] | None = None
    """The moves behind the performing rows. For cohorts the diagonal counts those who stayed."""
    withdrawn: tuple[int, ...] | None = None
    """The withdrawals from each performing rating that ended an observation."""
    years_at_risk: tuple[float, ...] | None = None
    """The obligor-years behind each performing row."""


@dataclass(frozen=True, eq=False)
class MigrationInputs:
    ratings: tuple[str, ...]
    source: Histories | Estimate
    boundaries: list[int]
    """The days on which periods start and end."""
    parameters: MigrationParameters


def prepare(dataset: Dataset, parameters: MigrationParameters, context: Context) -> MigrationInputs:
    sample = Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    if parameters.method == "published":
        ratings = published_ratings(sample, parameters)
        return MigrationInputs(ratings, read_published(sample, ratings, parameters), [], parameters)
    histories = read_histories(sample, parameters)
    start, end = histories.start, histories.end
    boundaries = (
        [start, end]
        if parameters.method == "duration"
        else _boundaries(start, end, parameters.period_months, context.diagnostics)
    )
    return MigrationInputs(histories.ratings, histories, boundaries, parameters)


def _boundaries(start: int, end: int, months: int, diagnostics: Diagnostics) -> list[int]:
    """Periods keep to the ends of months if they start on one. The last may lack a day: 1 January to 31 December."""
    dates = pl.date_range(date_of(start), date_of(end + 1), f"{months}mo", eager=True)
    if dates[0] == dates.dt.month_end()[0]:
        dates = dates.dt.month_end()
    dates = dates.filter(dates <= date_of(end + 1)).clip(upper_bound=date_of(end))
    if dates.len() < 2:
        message = f"The observation from {date_of(start)} to {date_of(end)} is shorter than one period."
        remedy = "Give a later end, a shorter period_months, or the method duration."
        raise InputError.of("short_history", message, parameter="end", remedy=remedy)
    if dates[-1] < date_of(end):
        diagnostics.warn("partial_period", f"The time after {dates[-1]} is less than a period, and is left out.")
    return dates.to_physical().to_list()


def compute(inputs: MigrationInputs, job: Job) -> Output[MigrationResult]:
    estimate, ratings, diagnostics = _estimate(inputs, job), inputs.ratings, job.diagnostics
    confidence, chain = inputs.parameters.confidence, Transitions(ratings, estimate.matrix, estimate.years)
    observed = _observed(inputs, estimate, diagnostics)
    matrix, intervals = _over(1, estimate, chain, confidence, diagnostics)
    horizons = []
    for years in inputs.parameters.horizons:
        job.progress(1)
        rows, ends = _over(years, estimate, chain, confidence, diagnostics)
        pds = {"cumulative_pd": rows[:-1, -1].tolist(), "cumulative_pd_interval": _listed(ends, np.s_[:, -1])}
        horizons.append(MigrationHorizon(years=years, rows=rows.tolist(), **pds))
    result = MigrationResult(
        transition_matrix=TransitionMatrix(ratings=ratings, rows=matrix.tolist()),
        transition_matrix_interval=_listed(intervals),
        generator=_listed(_generator(estimate, chain, diagnostics)),
        generator_interval=None if estimate.generator is None else _listed(estimate.exact_intervals),
        rating_scale=_rating_scale(ratings, matrix, estimate, diagnostics),
        horizons=tuple(horizons),
        **observed,
    )
    return Output(result, tables={"periods": _periods(inputs, estimate)} if estimate.periods else {})


def _estimate(inputs: MigrationInputs, job: Job) -> Estimate:
    source, parameters = inputs.source, inputs.parameters
    if isinstance(source, Estimate):
        return source
    if parameters.method == "duration":
        return duration(source, parameters.confidence)
    if parameters.method == "cohort":
        return cohort(source, inputs.boundaries, parameters.period_months / 12, parameters.confidence, job)
    return aalen_johansen(source, inputs.boundaries, parameters.period_months / 12, job)


def _observed(inputs: MigrationInputs, estimate: Estimate, diagnostics: Diagnostics) -> dict[str, Any]:
    if estimate.counts is None or estimate.years_at_risk is None:
        return {}
    if not estimate.years_at_risk.any():
        message = "No one holds a performing rating for long enough within the observation."
        raise InputError.of("no_observations", message, parameter="start")
    if empty := [inputs.ratings[at] for at in np.flatnonzero(estimate.years_at_risk == 0)]:
        message = (
            f"No one was observed in {truncate_for_message(', '.join(empty))}. Those rows stay in place, with a PD of 0"
        )
        diagnostics.warn("no_observations", f"{message}, and rating_scale leaves them out.")
    warn_of_few_defaults(diagnostics, estimate.counts[:, -2].sum())
    return {
        "start": date_of(inputs.boundaries[0]),
        "end": date_of(inputs.boundaries[-1]),
        "counts": estimate.counts[:, :-1].tolist(),
        "withdrawn": estimate.counts[:, -1].tolist(),
        "years_at_risk": estimate.years_at_risk.tolist(),
    }


def _rating_scale(
    ratings: tuple[str, ...], matrix: Floats, estimate: Estimate, diagnostics: Diagnostics
) -> RatingScale:
    """Without the ratings that no one held, so that another model refuses them and does not take their PD to be 0."""
    scale = RatingScale(pd=dict(zip(ratings[:-1], matrix[:-1, -1].tolist(), strict=True)))
    if estimate.years_at_risk is not None and not estimate.years_at_risk.all():
        held = {ratings[at]: scale.pd[ratings[at]] for at in np.flatnonzero(estimate.years_at_risk)}
        scale = RatingScale(pd=held, agency=not scale.own_grades)
    if safe := [rating for rating, pd in scale.pd.items() if pd == 0]:
        message = f"These ratings have a PD of 0: {truncate_for_message(', '.join(safe))}."
        diagnostics.warn("no_defaults", f"{message} For capital, take a floored scale from estimation/pd.")
    return scale


def _over(
    years: float, estimate: Estimate, chain: Transitions, confidence: float, diagnostics: Diagnostics
) -> tuple[Floats, Floats | None]:
    """The matrix for a span, and the intervals of its performing rows."""
    matrix = (
        chain.over(years, diagnostics) if estimate.generator is None else expm(estimate.generator * years).clip(0, 1)
    )
    if estimate.draws is None or estimate.years_at_risk is None:
        return matrix, None
    if estimate.generator is not None:
        draws = expm(estimate.draws * years)
    elif estimate.exact_intervals is not None and years == estimate.years:
        return matrix, estimate.exact_intervals
    else:
        draws = matrix + _power(estimate.draws, years / estimate.years) - _power(chain.matrix, years / estimate.years)
    low, high = np.moveaxis(percentile_interval(draws, confidence).clip(0, 1)[:-1], -1, 0)
    # Resampling never shows a move that was never seen, so every entry reaches at least the bound for no event.
    unseen = 1 - ((1 - confidence) / 2) ** (min(years, 1) / np.maximum(estimate.years_at_risk, 1e-9)[:, None])
    low, high = np.minimum(np.minimum(low, 1 - unseen), matrix[:-1]), np.maximum(np.maximum(high, unseen), matrix[:-1])
    return matrix, np.stack([low, high], -1)


def _power(matrices: Floats, periods: float) -> Floats:
    """Linear within a period. That is close enough for a resample's departure from the estimate, and always exists."""
    whole = np.linalg.matrix_power(matrices, math.floor(periods))
    power: Floats = whole + periods % 1 * (whole @ matrices - whole)
    return power


def _generator(estimate: Estimate, chain: Transitions, diagnostics: Diagnostics) -> Floats | None:
    if estimate.generator is not None:
        return estimate.generator
    try:
        return chain.generator(diagnostics)
    except InputError:
        diagnostics.warn("no_generator", "The matrix has no real logarithm, and so no generator.")
        return None


def _listed(values: Floats | None, part: Any = ...) -> Any:
    return None if values is None else values[part].tolist()


def _periods(inputs: MigrationInputs, estimate: Estimate) -> pl.DataFrame:
    matrices = np.array(estimate.periods)
    period, before, after = np.nonzero(~np.isnan(matrices))
    starts, ends = (pl.Series(days).cast(pl.Date) for days in zip(*pairwise(inputs.boundaries), strict=True))
    ratings = pl.Series(inputs.ratings, dtype=pl.Enum(inputs.ratings))
    columns = {"start": starts[period], "end": ends[period], "from": ratings[before], "to": ratings[after]}
    return pl.DataFrame({**columns, "probability": matrices[period, before, after]})


def cost(inputs: MigrationInputs) -> float:
    source, size = inputs.source, len(inputs.ratings)
    if isinstance(source, Estimate):
        return 0.02
    seconds = RESAMPLES * (1 + len(inputs.parameters.horizons)) * (5e-5 + 1e-8 * size**3) + 2e-7 * source.day.size
    if inputs.parameters.method == "aalen_johansen":
        days = min(source.day.size, source.end - source.start)
        return seconds + days * RESAMPLES * 4e-8 * size**2
    return seconds + 2e-8 * source.day.size * len(inputs.boundaries)


MIGRATION = Calculation(
    name="estimation/migration",
    title="Transition matrix",
    summary="A transition matrix from rating histories",
    subject="dataset",
    parameters=MigrationParameters,
    result=MigrationResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    example={
        "method": "duration",
        "ratings": ["A", "B", "D"],
        "start": "2020-01-01",
        "end": "2024-01-01",
        "horizons": [0.5, 5],
        "records": [
            {"id": "1", "date": "2020-01-01", "rating": "A"},
            {"id": "1", "date": "2022-03-15", "rating": "B"},
            {"id": "2", "date": "2020-01-01", "rating": "B"},
            {"id": "2", "date": "2021-09-30", "rating": "D"},
            {"id": "3", "date": "2020-06-01", "rating": "A"},
        ],
    },
)
