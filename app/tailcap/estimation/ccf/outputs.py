"""Builds the result of a CCF estimation: the share of the undrawn amount that facilities drew before default."""

import numpy as np

from tailcap.core.calculation import Output
from tailcap.core.job import Job
from tailcap.credit.day_counts import years_between
from tailcap.estimation.ccf.inputs import CcfInputs
from tailcap.estimation.ccf.schemas import CcfEstimate, CcfFigures, CcfGroup, CcfResult, Estimator
from tailcap.estimation.common.datasets import report_groups
from tailcap.estimation.statistics.intervals import estimate_ratio
from tailcap.estimation.statistics.regression import fit_least_squares
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import totals_by


def compute(inputs: CcfInputs, job: Job) -> Output[CcfResult]:
    """Average the realised factors by each estimator, overall and by pool, and fit any regression."""
    pools, regression = report_groups(inputs.groups, CcfGroup, lambda rows: _report_figures(inputs, rows)), None
    if inputs.covariates is not None:
        factors = inputs.references["ccf"].to_numpy()
        regression = fit_least_squares(factors, inputs.covariates, inputs.parameters.confidence, inputs.facility)
    figures = _report_figures(inputs, np.arange(inputs.references.height))
    return Output(CcfResult(**dict(figures), groups=pools, regression=regression), inputs.references)


def _report_figures(inputs: CcfInputs, rows: Ints) -> CcfFigures:
    parameters, facility = inputs.parameters, inputs.facility[rows]
    factors, drawn, limit = (inputs.references[name].to_numpy()[rows] for name in ("ccf", "drawn", "limit"))
    weights: dict[Estimator, Floats] = {
        "mean": np.ones(rows.size),
        "weighted": limit - drawn,
        "regression": ((limit - drawn) / limit) ** 2,
        "long_run": _long_run_weights(inputs.day[rows], limit - drawn, parameters.yearly_decay),
    }
    estimates = {}
    for name, weight in weights.items():
        ccf, interval = estimate_ratio(weight * factors, weight, parameters.confidence, facility)
        estimates[name] = CcfEstimate(ccf=ccf, ccf_interval=interval)
    counts = {"facilities": np.unique(facility).size, "references": rows.size}
    return CcfFigures(**dict(estimates[parameters.estimator]), **counts, estimates=estimates)


def _long_run_weights(day: Floats, undrawn: Floats, decay: float) -> Floats:
    """Return each reference balance's weight in the long-run CCF (Selementová 2009, equations 86 and 87)."""
    days, index, defaults = np.unique(day, return_inverse=True, return_counts=True)
    by_date = defaults * decay ** -years_between(days[-1], days) / totals_by(index, undrawn, days.size)
    weights: Floats = undrawn * by_date[index]
    return weights
