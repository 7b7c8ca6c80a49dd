"""Builds the result of a scorecard: its points, its performance and the score of each row."""

from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit

from tailcap.core.calculation import Output
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import truncate_for_message
from tailcap.core.job import Job
from tailcap.estimation.common.datasets import to_label, view_subject
from tailcap.estimation.scorecard.engine import fitting
from tailcap.estimation.scorecard.engine.binning import BinnedVariable, CandidateVariable, information_values
from tailcap.estimation.scorecard.engine.fitting import CrossValidation, ScorecardFit
from tailcap.estimation.scorecard.inputs import ScorecardInputs
from tailcap.estimation.scorecard.schemas import LeftOutVariable, ScorecardBin, ScorecardResult, ScorecardVariable
from tailcap.estimation.scorecard.scoring import Scorecard, ScoreScaling
from tailcap.estimation.statistics.intervals import binomial_interval, normal_interval, report_coefficient
from tailcap.estimation.statistics.performance import DiscriminationCurves, PdBuckets, RiskRanking, range_labels
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total

SUSPICIOUS_INFORMATION = 1.0
OVERFIT_SLOPE = 0.9
_CALIBRATION_BUCKETS = 10


def compute(inputs: ScorecardInputs, job: Job) -> Output[ScorecardResult]:
    """Fit and cross-validate the scorecard, scale it to points, and score the development sample."""
    parameters, bad = inputs.parameters, inputs.bad
    candidates = [
        CandidateVariable.from_column(column, parameters.special_values_of(column.name))
        for column in inputs.table.iter_columns()
    ]
    first = 1 / (parameters.folds + 1)
    rows = _canonical_order(candidates, bad)
    model = fitting.fit_scorecard(candidates, rows, bad[rows], parameters, job.part(0, first).progress)
    validation = fitting.cross_validate(candidates, bad, parameters, job.part(first, 1))
    model, scaling = _correct_overfit(model, validation, rows, inputs, job.diagnostics), ScoreScaling(parameters)
    shift = _calibration_shift(model.log_odds(rows), scaling, parameters.central_tendency)
    variables = tuple(_report_variable(term, scaling.factor, parameters.confidence) for term in model.terms)
    scorecard = Scorecard(scaling.offset - scaling.factor * (model.intercept + shift), variables, parameters)
    scores = scorecard.scores(view_subject(Dataset(inputs.table), Diagnostics()))
    pd, counts = scorecard.pds(scores), (np.ones(bad.size), bad.astype(np.float64))
    ranking = RiskRanking.from_counts(-scores, *counts)
    _warn_about_model(model, ranking, job.diagnostics)
    roc, cap, ks = ranking.curves(by_score=True)
    buckets = PdBuckets.from_pd_quantiles(_CALIBRATION_BUCKETS, expit(scaling.log_odds(scores)), *counts)
    base_error = scaling.factor * model.intercept_error
    result = ScorecardResult(
        **dict(ranking.discrimination(parameters.confidence)),
        count=bad.size,
        bad=int(bad.sum()),
        mean_pd=total(pd) / pd.size,
        base_points=scorecard.base_points,
        base_points_interval=normal_interval(scorecard.base_points, base_error, parameters.confidence),
        calibration_shift=shift,
        variables=variables,
        left_out=tuple(
            LeftOutVariable(name=each.candidate.name, reason=reason, information_value=each.information_value)
            for each, reason in model.left_out
        ),
        **asdict(validation),
        curves=DiscriminationCurves(roc=roc, cap=cap, ks=ks, calibration=buckets.curve()),
    )
    rated = pl.DataFrame({"id": inputs.ids, "bad": bad, "pd": pd, "score": scores})
    return Output(result, rated, {"points": _points_table(variables)})


def _correct_overfit(
    model: ScorecardFit, validation: CrossValidation, rows: Ints, inputs: ScorecardInputs, diagnostics: Diagnostics
) -> ScorecardFit:
    """Shrink the model by its calibration slope if the request asks for that, or else warn if it is overfitted."""
    slope, interval = validation.calibration_slope, validation.calibration_slope_interval
    if slope is None or interval is None or slope >= 1:
        return model
    if inputs.parameters.shrink:
        diagnostics.warn(
            "points_shrunk", f"All points are multiplied by the calibration slope, {max(slope, 0):.3f}.", severity="low"
        )
        return fitting.shrink_effects(model, max(slope, 0), rows, float(inputs.bad.mean()))
    if slope < OVERFIT_SLOPE and interval[1] < 1:
        message = f"Out of sample the log-odds differ only {slope:.2f} times as much as the scorecard predicts."
        diagnostics.warn(
            "overfitted", f"{message} Its PDs are too extreme: give shrink, or fewer variables.", severity="high"
        )
    return model


def _canonical_order(candidates: list[CandidateVariable], bad: Bools) -> Ints:
    """Return a row order that does not depend on the input's, so that the model is the same to the last digit."""
    keys = pl.DataFrame([bad, *(each.codes for each in candidates)], orient="col")
    return keys.select(pl.arg_sort_by(keys.columns)).to_series().to_numpy().astype(np.int64)


def _calibration_shift(log_odds: Floats, scaling: ScoreScaling, central_tendency: float | None) -> float:
    """Return the shift of the log-odds that brings the mean one-year PD to `central_tendency`."""
    if central_tendency is None:
        return 0.0
    bound = float(np.abs(log_odds).max()) + 1000
    return float(brentq(lambda shift: scaling.one_year_pd(log_odds + shift).mean() - central_tendency, -bound, bound))


def _report_variable(term: fitting.ScorecardTerm, factor: float, confidence: float) -> ScorecardVariable:
    variable = term.variable
    counts, points = variable.good + variable.bad, 0.0 - factor * term.effects
    intervals = binomial_interval(variable.bad, counts, confidence)
    woe, information = variable.woe, information_values(variable.good, variable.bad)
    bins = tuple(
        ScorecardBin(
            **contents,
            count=int(counts[at]),
            bad=int(variable.bad[at]),
            bad_rate=variable.bad[at] / counts[at],
            bad_rate_interval=tuple(intervals[at]),
            woe=woe[at],
            information_value=information[at],
            points=points[at],
            points_interval=normal_interval(points[at], factor * term.errors[at], confidence),
        )
        for at, contents in enumerate(_describe_bins(variable))
    )
    return ScorecardVariable(
        name=variable.candidate.name,
        numeric=variable.candidate.numeric,
        information_value=variable.information_value,
        weight=term.weight and report_coefficient(variable.candidate.name, *term.weight, confidence),
        bins=bins,
    )


def _describe_bins(variable: BinnedVariable) -> list[dict[str, Any]]:
    """Return the fields that say which values each bin holds."""
    values, bin_of = variable.candidate.values, variable.bin_of[: variable.candidate.ordinary]
    contents: list[dict[str, Any]]
    if variable.candidate.numeric:
        cuts = values.gather(np.flatnonzero(np.diff(bin_of)) + 1).to_list()
        ranges = zip(range_labels(cuts), [None, *cuts], [*cuts, None], strict=True)
        contents = [{"label": label, "low": low, "high": high} for label, low, high in ranges if bin_of.size]
        contents += [{"label": f"special {to_label(code)}", "special": code} for code in values[bin_of.size :]]
    else:
        sets = [values.filter(bin_of == at).to_list() for at in range(bin_of.max() + 1)]
        contents = [{"label": truncate_for_message(", ".join(each)), "categories": each} for each in sets]
    return [*contents, {"label": "missing", "missing": True}] if variable.bin_of[-1] >= 0 else contents


def _warn_about_model(model: ScorecardFit, ranking: RiskRanking, diagnostics: Diagnostics) -> None:
    if not model.terms:
        diagnostics.warn(
            "no_variables",
            "No candidate tells bad from good, so every row gets the sample's bad rate.",
            severity="high",
        )
    elif ranking.auc()[0] > 1 - 1e-12:
        message = "Together the variables separate bad from good perfectly. Only the prior keeps the points finite."
        diagnostics.warn("perfect_separation", message, severity="high")
    for variable in (term.variable for term in model.terms):
        name = truncate_for_message(variable.candidate.name)
        if ((variable.good == 0) | (variable.bad == 0)).any():
            message = f"A bin of {name} has only goods or only bads. To compute its weight of evidence, half a row of"
            diagnostics.warn("pure_bin", f"{message} the rarer outcome is added, and rows of the other in proportion.")
        if variable.information_value > SUSPICIOUS_INFORMATION:
            message = f"{name} has an information value of {variable.information_value:.2f}."
            diagnostics.warn(
                "suspicious_variable", f"{message} Check that it was known before the outcome.", severity="high"
            )


def _points_table(variables: tuple[ScorecardVariable, ...]) -> pl.DataFrame:
    text = dict.fromkeys(("variable", "bin"), pl.String)
    schema = pl.Schema({**text, "count": pl.Int64, "bad": pl.Int64, "woe": pl.Float64, "points": pl.Float64})
    bins = [(variable.name, each) for variable in variables for each in variable.bins]
    rows = [(name, each.label, each.count, each.bad, each.woe, each.points) for name, each in bins]
    return pl.DataFrame(rows, schema, orient="row")
