"""`estimation/ccf`: the share of an undrawn amount that defaulted facilities went on to draw."""

import numpy as np

from tailcap.core.calculation import Output
from tailcap.core.job import Job
from tailcap.estimation.ccf.engine import _long_run_weights
from tailcap.estimation.ccf.inputs import CcfInputs
from tailcap.estimation.ccf.schemas import CcfEstimate, CcfFigures, CcfGroup, CcfResult, Estimator
from tailcap.estimation.common.datasets import members
from tailcap.estimation.statistics.intervals import ratio
from tailcap.estimation.statistics.regression import least_squares
from tailcap.numerics.arrays import Floats, Ints


def compute(inputs: CcfInputs, job: Job) -> Output[CcfResult]:
    groups, pools, regression = inputs.groups, None, None
    if groups is not None:
        keyed = zip(groups.keys, members(groups), strict=True)
        pools = tuple(CcfGroup(key=key, **dict(_figures(inputs, rows))) for key, rows in keyed)
    if inputs.covariates is not None:
        factors = inputs.references["ccf"].to_numpy()
        regression = least_squares(factors, inputs.covariates, inputs.parameters.confidence, inputs.facility)
    figures = _figures(inputs, np.arange(inputs.references.height))
    return Output(CcfResult(**dict(figures), groups=pools, regression=regression), inputs.references)


def _figures(inputs: CcfInputs, rows: Ints) -> CcfFigures:
    parameters, facility = inputs.parameters, inputs.facility[rows]
    factors, drawn, limit = (inputs.references[name].to_numpy()[rows] for name in ("ccf", "drawn", "limit"))
    weights: dict[Estimator, Floats] = {
        "mean": np.ones(rows.size),
        "weighted": limit - drawn,
        "regression": ((limit - drawn) / limit) ** 2,
        "long_run": _long_run_weights(inputs.day[rows], limit - drawn, parameters.yearly_decay),
    }
    ratios = {name: ratio(each * factors, each, parameters.confidence, facility) for name, each in weights.items()}
    estimates = {name: CcfEstimate(ccf=each.value, ccf_interval=each.interval) for name, each in ratios.items()}
    return CcfFigures(
        **dict(estimates[parameters.estimator]),
        facilities=np.unique(facility).size,
        references=rows.size,
        estimates=estimates,
    )
