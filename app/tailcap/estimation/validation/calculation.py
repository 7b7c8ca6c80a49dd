"""`estimation/validation`: back-tests PDs, scores or grades against the outcomes that followed."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from pydantic import Field

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset, TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.core.run import Result
from tailcap.core.schema import Name, RunReference, Schema
from tailcap.credit.ratings import RATING_SCALE, RatingScale
from tailcap.estimation.intervals import Interval, rate_interval
from tailcap.estimation.parameters import EstimationParameters, Labels, OutcomeYears
from tailcap.estimation.sample import Sample, second_sample, warn_of_few_defaults
from tailcap.estimation.scorecard.card import Card, stored_card
from tailcap.estimation.validation.calibration import (
    Buckets,
    CalibrationBucket,
    ChiSquareTest,
    DiscriminationCurves,
    brier,
)
from tailcap.estimation.validation.discrimination import Discrimination, Ranking
from tailcap.estimation.validation.stability import Stability, compared, stability
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import factorise_sorted, map_text
from tailcap.numerics.sums import total

MAX_GRADES = 200


class ValidationColumns(Schema):
    defaulted: Name = "defaulted"
    """The outcome: 1 for bad and 0 for good. With a `scorecard` it is by default the scorecard's target."""
    pd: Name = "pd"
    """The one-year PD that was given beforehand."""
    score: Name = "score"
    """Higher is better. If it is there it ranks the rows; alone it allows no test of calibration."""
    rating: Name = "rating"
    """If it is there, calibration and stability are tested by grade."""
    obligors: Name = "obligors"
    """With `defaults`, for a row that stands for many obligors."""
    defaults: Name = "defaults"
    """How many of `obligors` defaulted."""


class ValidationParameters(EstimationParameters):
    """Takes a row for each obligor, or counts by grade, with what was forecast and what followed."""

    columns: ValidationColumns = ValidationColumns()
    """Which column plays which role."""
    bad_values: Labels | None = None
    """The values of the outcome that mean bad, if it is not 1 and 0."""
    scorecard: RunReference | None = None
    """Gives the rows their PDs and scores. Stability is then against the scorecard's own sample."""
    rating_scale: RunReference | RatingScale | Name | None = Field(None, union_mode="left_to_right")
    """Gives the rows the PDs of their ratings."""
    reference: TableSource | None = None
    """An earlier sample with the same columns, for the stability index. It needs no outcomes."""
    outcome_years: OutcomeYears | None = None
    """The span of the outcome, to which PDs are taken at a constant hazard. By default the scorecard's, else 1."""
    buckets: int = Field(10, ge=1, le=100)
    """Ranges of about equal size for calibration and stability, where there are no grades."""
    asset_correlation: float = Field(0, ge=0, le=0.99)
    """For the binomial test. With 0, defaults are independent, and a bad year fails a sound PD."""
    in_sample: bool = False
    """Whether the PDs were fitted to these rows, which takes 2 degrees of freedom from Hosmer and Lemeshow's test."""


class ValidationResult(Discrimination, Result):
    obligors: int
    """All that were tested."""
    defaults: int
    """How many of them defaulted."""
    default_rate: float
    """`defaults` over `obligors`."""
    default_rate_interval: Interval
    """Clopper and Pearson's."""
    brier: float | None = None
    """The mean of (PD − outcome)²."""
    brier_interval: Interval | None = None
    """By the normal approximation."""
    brier_p_value: float | None = None
    """Of Spiegelhalter's two-sided test that each row's PD is right."""
    overall: CalibrationBucket | None = None
    """The binomial and Jeffreys tests of all rows together."""
    buckets: tuple[CalibrationBucket, ...] = ()
    """The same by grade or range, from the lowest PD."""
    hosmer_lemeshow: ChiSquareTest | None = None
    """Of all buckets at once, with independent defaults."""
    psi: float | None = None
    """The population stability index: the first of `stability`."""
    stability: tuple[Stability, ...] = ()
    """Of the grade, score or PD, and then of each variable of a `scorecard` against its own sample."""
    curves: DiscriminationCurves = DiscriminationCurves()
    """For charts."""


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What was said of each row beforehand. There is a PD or a score."""

    obligors: Floats
    pd: Floats | None
    score: Floats | None
    rating: pl.Series | None

    @property
    def risk(self) -> Floats:
        return np.asarray(self.pd if self.score is None else -self.score)

    def distribution(self) -> tuple[pl.Series, Floats]:
        if self.rating is not None:
            return self.rating.alias("rating"), self.obligors
        return pl.Series("pd", self.pd) if self.score is None else pl.Series("score", self.score), self.obligors


@dataclass(frozen=True, eq=False)
class ValidationInputs:
    forecasts: Forecasts
    defaults: Floats
    stability: tuple[Stability, ...]
    parameters: ValidationParameters


def prepare(dataset: Dataset, parameters: ValidationParameters, context: Context) -> ValidationInputs:
    columns, sample = parameters.columns, Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    if parameters.scorecard and parameters.rating_scale:
        raise InputError.of("invalid_parameter", "Give a scorecard or a rating_scale, not both.", parameter="scorecard")
    card = stored_card(parameters.scorecard.run_id, context) if parameters.scorecard else None
    scale = context.resolve(RATING_SCALE, parameters.rating_scale) if parameters.rating_scale else None
    if sample.has(columns.obligors):
        obligors, defaults = sample.counted_defaults(columns.obligors, columns.defaults)
        sample, defaults = sample.only(obligors > 0), defaults[obligors > 0]
    elif card and columns.defaulted == "defaulted" and sample.has(card.parameters.target):
        defaults = sample.defaults(card.parameters.target, parameters.bad_values or card.parameters.bad_values)
    else:
        defaults = sample.defaults(columns.defaulted, parameters.bad_values)
    forecasts = _forecasts(sample, parameters, card, scale)
    context.diagnostics.raise_errors()
    warn_of_few_defaults(context.diagnostics, defaults.sum())
    reference = None
    if parameters.reference is not None:
        with second_sample(parameters.reference, "reference", context) as earlier:
            reference = _forecasts(earlier, parameters, card, scale).distribution()
    elif parameters.scorecard is not None:
        fitted = context.load_run(parameters.scorecard.run_id).tables["rows"]["score"]
        reference = fitted, np.ones(fitted.len())
    stabilities = (
        [] if reference is None else [_stability(forecasts, reference, parameters.buckets, context.diagnostics)]
    )
    if card is not None:
        stabilities += _variables_stability(card, sample, forecasts.obligors)
    return ValidationInputs(forecasts, defaults, tuple(stabilities), parameters)


def _forecasts(
    sample: Sample, parameters: ValidationParameters, card: Card | None, scale: RatingScale | None
) -> Forecasts:
    columns, years = parameters.columns, parameters.outcome_years
    obligors = sample.counts(columns.obligors) if sample.has(columns.obligors) else np.ones(len(sample))
    if card is not None:
        scores = card.scores(sample.table, sample.diagnostics)
        return Forecasts(obligors, _over(card.pds(scores), years or card.parameters.outcome_years), scores, None)
    rating = sample.labels(columns.rating) if scale or sample.has(columns.rating) else None
    if rating is not None and rating.n_unique() > MAX_GRADES:
        sample.diagnostics.error("limit_exceeded", f"There are more than {MAX_GRADES} grades.", column=columns.rating)
    if scale is not None and rating is not None:
        pd = map_text(rating, lambda grade: scale.pd.get(scale.grade_of(grade) or ""))
        unknown = np.isnan(pd) & rating.is_not_null().to_numpy()
        message = "The rating scale has no PD for this."
        sample.diagnostics.error("unknown_rating", message, unknown, column=columns.rating, values=rating)
        return Forecasts(obligors, _over(pd, years or 1), None, rating)
    score = sample.numbers(columns.score) if sample.has(columns.score) else None
    if score is not None and not sample.has(columns.pd):
        return Forecasts(obligors, None, score, rating)
    if score is not None:
        sample.diagnostics.warn(
            "ranked_by_score", "There are PDs and scores. AUC, Gini, KS and their curves are the score's."
        )
    if not sample.has(columns.pd):
        remedy = "Give pd or score, or name its column in columns. Or give a scorecard, or a rating_scale for ratings."
        raise InputError.of("missing_column", "There is no forecast to test.", column=columns.pd, remedy=remedy)
    return Forecasts(obligors, _over(sample.numbers(columns.pd, 0, 1), years or 1), score, rating)


def _over(pd: Floats, years: float) -> Floats:
    return pd if years == 1 else 1 - (1 - pd) ** years


def _stability(
    forecasts: Forecasts, reference: tuple[pl.Series, Floats], ranges: int, diagnostics: Diagnostics
) -> Stability:
    now, (before, weights) = forecasts.distribution(), reference
    if now[0].name != before.name or not weights.any():
        message = f"The sample is compared by its {now[0].name}, and the reference does not give that."
        raise InputError.of("missing_column", message, parameter="reference", remedy="Give both the same columns.")
    return compared(now, reference, ranges, diagnostics)


def _variables_stability(card: Card, sample: Sample, obligors: Floats) -> list[Stability]:
    found = []
    for variable, bins in card.bins(sample.table, Diagnostics()):
        labels, before = zip(*((each.label, each.count) for each in variable.bins), ("unseen", 0), strict=True)
        counts = np.bincount(bins % len(labels), obligors, len(labels)).astype(float)
        found.append(stability(variable.name, list(labels), counts, np.array(before, dtype=float), sample.diagnostics))
    return found


def compute(inputs: ValidationInputs, job: Job) -> Output[ValidationResult]:
    forecasts, confidence = inputs.forecasts, inputs.parameters.confidence
    obligors, defaults = total(forecasts.obligors), total(inputs.defaults)
    result = ValidationResult(
        obligors=int(obligors),
        defaults=int(defaults),
        default_rate=defaults / obligors,
        default_rate_interval=rate_interval(defaults, obligors, confidence),
        psi=inputs.stability[0].psi if inputs.stability else None,
        stability=inputs.stability,
    )
    if 0 < defaults < obligors:
        ranking = Ranking.of(forecasts.risk, forecasts.obligors, inputs.defaults)
        measures = ranking.discrimination(confidence)
        if ranking.risk.size == 1:
            job.diagnostics.warn("constant_column", "Every row ranks the same, so the AUC is 0.5.")
        elif ranking.auc()[0] < 0.5:
            job.diagnostics.warn(
                "ranking_reversed", "The AUC is below 0.5. A higher score should mean a better obligor."
            )
        roc, cap, ks = ranking.curves(by_score=forecasts.score is not None)
        result = result.model_copy(update={**dict(measures), "curves": DiscriminationCurves(roc=roc, cap=cap, ks=ks)})
    else:
        job.diagnostics.warn("one_outcome", "All rows have the same outcome, so there is no AUC, Gini or KS.")
    return Output(result if forecasts.pd is None else _with_calibration(result, forecasts.pd, inputs, job.diagnostics))


def _with_calibration(
    result: ValidationResult, pd: Floats, inputs: ValidationInputs, diagnostics: Diagnostics
) -> ValidationResult:
    parameters, rating = inputs.parameters, inputs.forecasts.rating
    counts = inputs.forecasts.obligors, inputs.defaults
    if rating is None:
        buckets = Buckets.by_pd(parameters.buckets, pd, *counts)
    else:
        buckets = Buckets.of(rating.unique().sort().to_list(), factorise_sorted(rating)[0], pd, *counts)
    if (buckets.variances == 0).any():
        diagnostics.warn("certain_bucket", "Hosmer and Lemeshow's test leaves out the buckets whose PD is 0 or 1.")
    overall = Buckets.of(["all"], np.zeros(pd.size, dtype=np.int64), pd, *counts)
    score, interval, p_value = brier(pd, *counts, parameters.confidence)
    figures = {
        "brier": score,
        "brier_interval": interval,
        "brier_p_value": p_value,
        "overall": overall.tested(parameters.asset_correlation, parameters.confidence)[0],
        "buckets": buckets.tested(parameters.asset_correlation, parameters.confidence),
        "hosmer_lemeshow": buckets.hosmer_lemeshow(2 * parameters.in_sample),
        "curves": result.curves.model_copy(update={"calibration": buckets.curve()}),
    }
    return result.model_copy(update=figures)


VALIDATION = Calculation(
    name="estimation/validation",
    summary="Discrimination, calibration and stability of PDs, scores or grades",
    subject="dataset",
    parameters=ValidationParameters,
    result=ValidationResult,
    prepare=prepare,
    compute=compute,
    cost=lambda inputs: 0.01 + 1e-6 * inputs.defaults.size,
    example={
        "records": [
            {"rating": "1", "pd": 0.005, "obligors": 2000, "defaults": 8},
            {"rating": "2", "pd": 0.02, "obligors": 1000, "defaults": 24},
            {"rating": "3", "pd": 0.08, "obligors": 300, "defaults": 33},
        ]
    },
)
