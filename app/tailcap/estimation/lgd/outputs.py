"""`estimation/lgd`: each case's LGD by one of four methods, and the averages of pools."""

import math

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.estimation.common.datasets import members
from tailcap.estimation.lgd.engine import beta_fit, normalised
from tailcap.estimation.lgd.inputs import LgdInputs
from tailcap.estimation.lgd.schemas import BetaFit, LgdFigures, LgdGroup, LgdResult
from tailcap.estimation.statistics.intervals import mean, rate_interval, ratio
from tailcap.estimation.statistics.regression import Regression, least_squares
from tailcap.numerics.arrays import Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.lgd_table import LgdTable


def compute(inputs: LgdInputs, job: Job) -> Output[LgdResult]:
    groups, pools = inputs.groups, None
    if groups is not None:
        keyed = zip(groups.keys, members(groups), strict=True)
        pools = tuple(LgdGroup(key=key, **dict(_figures(inputs, rows))) for key, rows in keyed)
    figures = _figures(inputs, np.arange(inputs.cases.height))
    result = LgdResult(
        **dict(figures), groups=pools, lgd_table=_by_seniority(inputs), regression=_regression(inputs, figures.beta)
    )
    return Output(result, inputs.cases)


def _figures(inputs: LgdInputs, rows: Ints) -> LgdFigures:
    cases, weights, confidence = inputs.cases[rows], inputs.weights[rows], inputs.parameters.confidence
    lgd, status = cases["lgd"].to_numpy(), cases.get_column("status", default=pl.Series(dtype=pl.String))
    average, weighted = mean(lgd, confidence), ratio(weights * lgd, weights, confidence)
    cured, ended = int((status == "cured").sum()), int((status != "open").sum())
    return LgdFigures(
        count=rows.size,
        ead=total(cases["ead"].to_numpy()),
        lgd=average.value,
        lgd_interval=average.interval,
        weighted_lgd=weighted.value,
        weighted_lgd_interval=weighted.interval,
        recovery_rate=1 - weighted.value,
        lgd_sd=math.sqrt(total((lgd - average.value) ** 2) / (rows.size - 1)) if rows.size > 1 else None,
        cure_rate=cured / ended if ended else None,
        cure_rate_interval=rate_interval(cured, ended, confidence) if ended else None,
        beta=beta_fit(lgd, confidence),
    )


def _by_seniority(inputs: LgdInputs) -> LgdTable | None:
    """The deviation divides by the count, so that it is one that a distribution between 0 and 1 can have."""
    means, deviations = {}, {}
    for seniority in inputs.seniority.drop_nulls().unique().sort():
        lgd = inputs.cases["lgd"].filter(inputs.seniority == seniority).to_numpy().clip(0, 1)
        means[seniority] = total(lgd) / lgd.size
        deviations[seniority] = math.sqrt(total((lgd - means[seniority]) ** 2) / lgd.size)
    return LgdTable(lgd=means, lgd_sd=deviations) if means else None


def _regression(inputs: LgdInputs, fit: BetaFit | None) -> Regression | None:
    if inputs.covariates is None:
        return None
    values = inputs.cases["lgd"].to_numpy()
    if inputs.parameters.transform == "beta":
        if fit is None:
            raise InputError.of("no_beta_fit", "No beta distribution fits these LGDs.", parameter="transform")
        values = normalised(values, fit)
    return least_squares(values, inputs.covariates, inputs.parameters.confidence)
