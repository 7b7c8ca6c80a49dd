"""Builds the result of a transition matrix estimation, for one year and for each requested horizon."""

from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.job import Job
from tailcap.credit.ratings import RatingScale
from tailcap.credit.transitions import TransitionMatrix, Transitions
from tailcap.estimation.common.datasets import to_date, warn_of_few_defaults
from tailcap.estimation.migration import engine
from tailcap.estimation.migration.engine import MatrixEstimate
from tailcap.estimation.migration.inputs import MigrationInputs
from tailcap.estimation.migration.schemas import MigrationHorizon, MigrationResult
from tailcap.numerics.arrays import Floats


def compute(inputs: MigrationInputs, job: Job) -> Output[MigrationResult]:
    """Estimate the matrix, and report it with its generator, intervals and cumulative PDs."""
    estimate, ratings, diagnostics = _estimate_matrix(inputs, job), inputs.ratings, job.diagnostics
    confidence, chain = inputs.parameters.confidence, Transitions(ratings, estimate.matrix, estimate.years)
    observed = _report_observations(inputs, estimate, diagnostics)
    matrix, intervals = engine.matrix_for_horizon(1, estimate, chain, confidence, diagnostics)
    horizons = []
    for years in inputs.parameters.horizons:
        job.progress(1)
        rows, ends = engine.matrix_for_horizon(years, estimate, chain, confidence, diagnostics)
        pds = {"cumulative_pd": rows[:-1, -1].tolist(), "cumulative_pd_interval": _to_list(ends, np.s_[:, -1])}
        horizons.append(MigrationHorizon(years=years, rows=rows.tolist(), **pds))
    result = MigrationResult(
        transition_matrix=TransitionMatrix(ratings=ratings, rows=matrix.tolist()),
        transition_matrix_interval=_to_list(intervals),
        generator=_to_list(_find_generator(estimate, chain, diagnostics)),
        generator_interval=None if estimate.generator is None else _to_list(estimate.exact_intervals),
        rating_scale=_rating_scale(ratings, matrix, estimate, diagnostics),
        horizons=tuple(horizons),
        **observed,
    )
    return Output(result, tables={"periods": _period_table(inputs, estimate)} if estimate.periods else {})


def _estimate_matrix(inputs: MigrationInputs, job: Job) -> MatrixEstimate:
    source, parameters, years = inputs.source, inputs.parameters, inputs.parameters.period_months / 12
    if isinstance(source, MatrixEstimate):
        return source
    if parameters.method == "duration":
        return engine.estimate_by_duration(source, parameters.confidence)
    if parameters.method == "cohort":
        return engine.estimate_by_cohort(source, inputs.boundaries, years, parameters.confidence, job)
    return engine.estimate_by_aalen_johansen(source, inputs.boundaries, years, job)


def _report_observations(inputs: MigrationInputs, estimate: MatrixEstimate, diagnostics: Diagnostics) -> dict[str, Any]:
    if estimate.counts is None or estimate.years_at_risk is None:
        return {}
    if not estimate.years_at_risk.any():
        message = "No obligor holds a performing rating for long enough within the observation."
        raise InputError.of("no_observations", message, parameter="start")
    if empty := [inputs.ratings[at] for at in np.flatnonzero(estimate.years_at_risk == 0)]:
        message = f"No obligor was observed in {join_names(empty)}. These ratings never migrate, have a PD of 0"
        diagnostics.warn("no_observations", f"{message}, and are omitted from rating_scale.")
    warn_of_few_defaults(diagnostics, estimate.counts[:, -2].sum())
    return {
        "start": to_date(inputs.boundaries[0]),
        "end": to_date(inputs.boundaries[-1]),
        "counts": estimate.counts[:, :-1].tolist(),
        "withdrawn": estimate.counts[:, -1].tolist(),
        "years_at_risk": estimate.years_at_risk.tolist(),
    }


def _rating_scale(
    ratings: tuple[str, ...], matrix: Floats, estimate: MatrixEstimate, diagnostics: Diagnostics
) -> RatingScale:
    """Return the one-year PDs. Unobserved ratings are omitted, so that other models do not take their PD to be 0."""
    scale = RatingScale(pd=dict(zip(ratings[:-1], matrix[:-1, -1].tolist(), strict=True)))
    if estimate.years_at_risk is not None and not estimate.years_at_risk.all():
        observed = {ratings[at]: scale.pd[ratings[at]] for at in np.flatnonzero(estimate.years_at_risk)}
        scale = RatingScale(pd=observed, agency=not scale.own_grades)
    if riskless := [rating for rating, pd in scale.pd.items() if pd == 0]:
        message = f"These ratings have a PD of 0: {join_names(riskless)}."
        diagnostics.warn("no_defaults", f"{message} For capital, take a floored scale from estimation/pd.")
    return scale


def _find_generator(estimate: MatrixEstimate, chain: Transitions, diagnostics: Diagnostics) -> Floats | None:
    if estimate.generator is not None:
        return estimate.generator
    try:
        return chain.generator(diagnostics)
    except InputError:
        diagnostics.warn("no_generator", "The matrix has no real logarithm, and so no generator.", severity="low")
        return None


def _to_list(values: Floats | None, part: Any = ...) -> Any:
    return None if values is None else values[part].tolist()


def _period_table(inputs: MigrationInputs, estimate: MatrixEstimate) -> pl.DataFrame:
    matrices = np.array(estimate.periods)
    period, before, after = np.nonzero(~np.isnan(matrices))
    starts, ends = (pl.Series(days).cast(pl.Date) for days in zip(*pairwise(inputs.boundaries), strict=True))
    ratings = pl.Series(inputs.ratings, dtype=pl.Enum(inputs.ratings))
    columns = {"start": starts[period], "end": ends[period], "from": ratings[before], "to": ratings[after]}
    return pl.DataFrame({**columns, "probability": matrices[period, before, after]})
