"""Builds the result of an LGD estimation: the averages of all cases and of each pool."""

import math

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.estimation.common.datasets import report_groups
from tailcap.estimation.lgd.engine import fit_beta, to_normal_scores
from tailcap.estimation.lgd.inputs import LgdInputs
from tailcap.estimation.lgd.schemas import BetaFit, LgdFigures, LgdGroup, LgdResult
from tailcap.estimation.statistics.intervals import estimate_mean, estimate_ratio, rate_interval
from tailcap.estimation.statistics.regression import Regression, fit_least_squares
from tailcap.numerics.arrays import Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.columns.general import SENIORITIES
from tailcap.portfolio.lgd_table import LgdTable


def compute(inputs: LgdInputs, job: Job) -> Output[LgdResult]:
    """Average the cases' LGDs, overall, by pool and by seniority, and fit any regression."""
    pools = report_groups(inputs.groups, LgdGroup, lambda rows: _report_figures(inputs, rows))
    figures = _report_figures(inputs, np.arange(inputs.cases.height))
    table, regression = _build_lgd_table(inputs), _fit_regression(inputs, figures.beta)
    return Output(LgdResult(**dict(figures), groups=pools, lgd_table=table, regression=regression), inputs.cases)


def _report_figures(inputs: LgdInputs, rows: Ints) -> LgdFigures:
    cases, weights, confidence = inputs.cases[rows], inputs.weights[rows], inputs.parameters.confidence
    lgd, status = cases["lgd"].to_numpy(), cases.get_column("status", default=pl.Series(dtype=pl.String))
    mean, interval = estimate_mean(lgd, confidence)
    weighted, weighted_interval = estimate_ratio(weights * lgd, weights, confidence)
    cured, ended = int((status == "cured").sum()), int((status != "open").sum())
    return LgdFigures(
        count=rows.size,
        ead=total(cases["ead"].to_numpy()),
        lgd=mean,
        lgd_interval=interval,
        weighted_lgd=weighted,
        weighted_lgd_interval=weighted_interval,
        recovery_rate=1 - weighted,
        lgd_sd=math.sqrt(total((lgd - mean) ** 2) / (rows.size - 1)) if rows.size > 1 else None,
        cure_rate=cured / ended if ended else None,
        cure_rate_interval=rate_interval(cured, ended, confidence) if ended else None,
        beta=fit_beta(lgd, confidence),
    )


def _build_lgd_table(inputs: LgdInputs) -> LgdTable | None:
    """Return the LGD by seniority. The variance divides by the count, so a distribution on 0 to 1 can have it."""
    means, deviations = {}, {}
    for seniority in sorted(SENIORITIES[code] for code in np.unique(inputs.seniority) if code >= 0):
        lgd = inputs.cases["lgd"].to_numpy()[inputs.seniority == SENIORITIES.index(seniority)].clip(0, 1)
        means[seniority] = total(lgd) / lgd.size
        deviations[seniority] = math.sqrt(total((lgd - means[seniority]) ** 2) / lgd.size)
    return LgdTable(lgd=means, lgd_sd=deviations) if means else None


def _fit_regression(inputs: LgdInputs, fit: BetaFit | None) -> Regression | None:
    if inputs.covariates is None:
        return None
    values = inputs.cases["lgd"].to_numpy()
    if inputs.parameters.transform == "beta":
        if fit is None:
            raise InputError.of("no_beta_fit", "No beta distribution fits these LGDs.", parameter="transform")
        values = to_normal_scores(values, fit)
    return fit_least_squares(values, inputs.covariates, inputs.parameters.confidence)
