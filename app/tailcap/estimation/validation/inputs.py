"""TODO."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.credit.ratings import RATING_SCALE, RatingScale
from tailcap.estimation.common.datasets import Sample, second_sample, warn_of_few_defaults
from tailcap.estimation.scorecard.scoring import Card, stored_card
from tailcap.estimation.validation.engine import compared, stability
from tailcap.estimation.validation.schemas import Stability, ValidationParameters
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import map_text

MAX_GRADES = 200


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
