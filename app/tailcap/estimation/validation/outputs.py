"""Builds the result of a back-test of PDs, scores or grades against the outcomes that followed."""

import numpy as np

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.estimation.statistics.intervals import rate_interval
from tailcap.estimation.statistics.performance import DiscriminationCurves, PdBuckets, RiskRanking, brier_score
from tailcap.estimation.validation.inputs import ValidationInputs
from tailcap.estimation.validation.schemas import ValidationResult
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import total


def compute(inputs: ValidationInputs, job: Job) -> Output[ValidationResult]:
    """Measure discrimination, and calibration if there are PDs, and report them with the stability indices."""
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
        ranking = RiskRanking.from_counts(forecasts.risk, forecasts.obligors, inputs.defaults)
        measures = ranking.discrimination(confidence)
        if ranking.risk.size == 1:
            job.diagnostics.warn("constant_column", "Every row ranks the same, so the AUC is 0.5.")
        elif ranking.auc()[0] < 0.5:
            job.diagnostics.warn(
                "ranking_reversed", "The AUC is below 0.5. A higher score should mean lower risk.", severity="high"
            )
        roc, cap, ks = ranking.curves(by_score=forecasts.score is not None)
        result = result.model_copy(update={**dict(measures), "curves": DiscriminationCurves(roc=roc, cap=cap, ks=ks)})
    else:
        job.diagnostics.warn("one_outcome", "All rows have the same outcome, so there is no AUC, Gini or KS.")
    return Output(result if forecasts.pd is None else _add_calibration(result, forecasts.pd, inputs, job.diagnostics))


def _add_calibration(
    result: ValidationResult, pd: Floats, inputs: ValidationInputs, diagnostics: Diagnostics
) -> ValidationResult:
    parameters, rating = inputs.parameters, inputs.forecasts.rating
    counts = inputs.forecasts.obligors, inputs.defaults
    if rating is None:
        buckets = PdBuckets.from_pd_quantiles(parameters.buckets, pd, *counts)
    else:
        buckets = PdBuckets.from_index(rating.unique().sort().to_list(), factorise_sorted(rating)[0], pd, *counts)
    if (buckets.variances == 0).any():
        diagnostics.warn(
            "certain_bucket", "Hosmer and Lemeshow's test leaves out the buckets whose PD is 0 or 1.", severity="low"
        )
    overall = PdBuckets.from_index(["all"], np.zeros(pd.size, dtype=np.int64), pd, *counts)
    score, interval, p_value = brier_score(pd, *counts, parameters.confidence)
    figures = {
        "brier": score,
        "brier_interval": interval,
        "brier_p_value": p_value,
        "overall": overall.run_tests(parameters.asset_correlation, parameters.confidence)[0],
        "buckets": buckets.run_tests(parameters.asset_correlation, parameters.confidence),
        "hosmer_lemeshow": buckets.hosmer_lemeshow(2 * parameters.in_sample),
        "curves": result.curves.model_copy(update={"calibration": buckets.curve()}),
    }
    return result.model_copy(update=figures)
