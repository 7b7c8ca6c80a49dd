"""Reads the forecasts to back-test and their outcomes, and compares the sample with its reference."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.credit.grades import warn_of_nearest_grades
from tailcap.credit.ratings import RATING_SCALE, RatingScale
from tailcap.credit.term_structures import cumulative_pd
from tailcap.estimation.common import datasets, roles
from tailcap.estimation.scorecard import SCORECARD, Scorecard
from tailcap.estimation.statistics.performance import Stability, compare_distributions, stability_index
from tailcap.estimation.validation.schemas import ValidationColumns, ValidationParameters
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import map_text
from tailcap.tables.view import TableView

MAX_GRADES = 200
_PERCENT_RATIO = 25
"""PDs that expect so many times the defaults are more likely in percent than prudent."""
_SAMPLE = datasets.declare_table(ValidationColumns)
_REFERENCE = replace(datasets.RECORDS, name="reference")


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What was forecast for each row. There is always a PD or a score."""

    obligors: Floats
    """The number of obligors that each row stands for."""
    pd: Floats | None
    """The PD over the outcome period."""
    score: Floats | None
    rating: pl.Series | None

    @property
    def risk(self) -> Floats:
        """The figure that ranks the rows, where higher is worse: the negated score, or else the PD."""
        return np.asarray(self.pd if self.score is None else -self.score)

    def distribution(self) -> tuple[pl.Series, Floats]:
        """Return the column whose stability is tested (rating, else score, else PD), and the rows' weights."""
        if self.rating is not None:
            return self.rating.alias("rating"), self.obligors
        return pl.Series("pd", self.pd) if self.score is None else pl.Series("score", self.score), self.obligors


@dataclass(frozen=True, eq=False)
class ValidationInputs:
    """The validated input of a back-test."""

    forecasts: Forecasts
    defaults: Floats
    stability: tuple[Stability, ...]
    parameters: ValidationParameters


def prepare(dataset: Dataset, parameters: ValidationParameters, context: Context) -> ValidationInputs:
    """Validate the forecasts and outcomes, and compute the stability indices, which need the reference sample."""
    view = datasets.open_dataset(dataset, context.diagnostics, parameters.where, _SAMPLE, parameters.columns)
    if parameters.scorecard and parameters.rating_scale:
        raise InputError.of("invalid_parameter", "Give a scorecard or a rating_scale, not both.", parameter="scorecard")
    link = parameters.scorecard
    run = context.load_run(link.run_id, [SCORECARD.name], parameter="scorecard") if link else None
    scorecard = Scorecard.from_run(run) if run else None
    scale = context.resolve(RATING_SCALE, parameters.rating_scale) if parameters.rating_scale else None
    if "obligors" in view:
        obligors, defaults = datasets.read_default_counts(view)
        roles.warn_of_repeated_rows(view, dataset.table, "obligors", "defaults")
        warn_of_ignored_parameters(parameters, view.diagnostics, "the table has counts", "bad_values")
        view, defaults = view.where(obligors > 0), defaults[obligors > 0]
    elif scorecard and parameters.columns.defaulted == "defaulted" and scorecard.parameters.target in view.headers:
        target, bad_values = scorecard.parameters.target, parameters.bad_values or scorecard.parameters.bad_values
        defaults = datasets.read_outcomes(datasets.view_columns(view, [target]), target, bad_values).astype(np.float64)
    else:
        defaults = datasets.read_outcomes(view, "defaulted", parameters.bad_values).astype(np.float64)
    roles.warn_of_repeated_ids(view)
    forecasts = _read_forecasts(view, parameters.outcome_years, scorecard, scale)
    view.diagnostics.raise_errors()
    datasets.warn_of_few_defaults(view.diagnostics, defaults.sum())
    _check_forecasts(forecasts, defaults, parameters, view.diagnostics)
    reference, stability = None, []
    if parameters.reference is not None:
        with datasets.open_secondary_table(parameters.reference, _REFERENCE, context) as earlier:
            # It may lack the renamed outcome column.
            earlier = earlier.bind(_SAMPLE, roles.match_roles(dict(parameters.columns), earlier.headers))
            reference = _read_forecasts(earlier, parameters.outcome_years, scorecard, scale).distribution()
    elif run:
        reference = run.tables["rows"]["score"], np.ones(run.tables["rows"].height)
    if reference is not None:
        current = forecasts.distribution()
        if current[0].name != reference[0].name or not reference[1].any():
            message = f"The sample is compared by its {current[0].name}, and the reference does not give that."
            raise InputError.of("missing_column", message, parameter="reference", remedy="Give both the same columns.")
        stability.append(compare_distributions(current, reference, parameters.buckets, view.diagnostics))
    if scorecard is not None:
        stability += _compare_variables(view, scorecard, forecasts.obligors)
    roles.warn_of_unread_columns(view, dataset.table)
    return ValidationInputs(forecasts, defaults, tuple(stability), parameters)


def _check_forecasts(
    forecasts: Forecasts, defaults: Floats, parameters: ValidationParameters, diagnostics: Diagnostics
) -> None:
    """Warn of the parameters that these forecasts do not need, and of PDs that are far too high for the outcomes."""
    if forecasts.rating is not None:
        warn_of_ignored_parameters(parameters, diagnostics, "the tests are by grade", "buckets")
    if forecasts.pd is None:
        unused = ("outcome_years", "asset_correlation", "in_sample")
        warn_of_ignored_parameters(parameters, diagnostics, "there are no PDs to calibrate", *unused)
    elif (expected := forecasts.pd @ forecasts.obligors) > _PERCENT_RATIO * (defaults.sum() + 1):
        message = f"The PDs may be in percent. As fractions they expect {expected:,.0f} defaults, and there are"
        diagnostics.warn("may_be_percent", f"{message} {defaults.sum():,.0f}.", severity="high")


def _read_forecasts(
    view: TableView, years: float | None, scorecard: Scorecard | None, scale: RatingScale | None
) -> Forecasts:
    """Return the forecasts of the scorecard, else those of the rating scale, else the table's own."""
    obligors = datasets.read_counts(view, "obligors") if "obligors" in view else np.ones(len(view))
    if scorecard is not None:
        scores, years = scorecard.scores(view), years or scorecard.parameters.outcome_years
        roles.warn_of_ignored_columns(view, "the scorecard gives the forecasts", "pd", "score", "rating")
        return Forecasts(obligors, cumulative_pd(scorecard.pds(scores), years), scores, None)
    rating = datasets.require_text(view, "rating") if scale or "rating" in view else None
    if rating is not None and rating.n_unique() > MAX_GRADES:
        view.diagnostics.error("limit_exceeded", f"There are more than {MAX_GRADES} grades.", column=rating.name)
    if scale is not None and rating is not None:
        pd = map_text(rating, lambda grade: scale.pd.get(scale.grade_of(grade) or ""))
        unknown = np.isnan(pd) & view.given("rating")
        view.error("unknown_rating", "The rating scale has no PD for this rating.", unknown, "rating")
        warn_of_nearest_grades(rating.drop_nulls().unique().sort(), list(scale.pd), "rating_scale", view.diagnostics)
        roles.warn_of_ignored_columns(view, "rating_scale gives the forecasts", "pd", "score")
        return Forecasts(obligors, cumulative_pd(pd, years or 1), None, rating)
    score = datasets.require_numbers(view, "score") if "score" in view else None
    if "pd" not in view:
        if score is not None:
            return Forecasts(obligors, None, score, rating)
        remedy = "Give pd or score, or name its column in columns. Or give a scorecard, or a rating_scale for ratings."
        raise InputError.of("missing_column", "There is no forecast to test.", column=view.header("pd"), remedy=remedy)
    if score is not None:
        view.diagnostics.warn("ranked_by_score", "There are PDs and scores. AUC, Gini and KS use the scores.")
    return Forecasts(obligors, cumulative_pd(datasets.require_numbers(view, "pd"), years or 1), score, rating)


def _compare_variables(view: TableView, scorecard: Scorecard, obligors: Floats) -> list[Stability]:
    """Return the stability index of each scorecard variable against the development sample."""
    indices = []
    for variable, bins in scorecard.assign_bins(view):
        labels, before = zip(*((each.label, each.count) for each in variable.bins), ("unseen", 0), strict=True)
        counts = np.bincount(bins % len(labels), obligors, len(labels)).astype(float)
        indices.append(stability_index(variable.name, list(labels), counts, np.array(before, float), view.diagnostics))
    return indices
