"""`estimation/lgd`: each case's LGD by one of four methods, and the averages of pools."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.errors import InputError
from tailcap.core.groups import Group, Grouping
from tailcap.core.job import Job
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.estimation.intervals import Interval, mean, rate_interval, ratio
from tailcap.estimation.lgd.beta import BetaFit, beta_fit, normalised
from tailcap.estimation.lgd.parameters import LgdParameters
from tailcap.estimation.lgd.workout import read_workouts
from tailcap.estimation.regression import STATSMODELS_SECONDS, Design, Regression, least_squares, read_covariates
from tailcap.estimation.sample import Sample, warn_of_few_defaults
from tailcap.estimation.segments import members, segments
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.columns.general import SENIORITIES
from tailcap.portfolio.lgd_table import LgdTable

_LEAST = 1e-9
"""An exposure or a PD that a loss can be divided by."""


class LgdFigures(Schema):
    count: int
    """The cases that were used."""
    ead: float
    """Their exposure."""
    lgd: float
    """The mean over the cases, each counting once, as Basel asks."""
    lgd_interval: Interval | None
    """Student's. Null with one case."""
    weighted_lgd: float
    """Their loss over their exposure; for `implied_historical`, over their exposure times PD."""
    weighted_lgd_interval: Interval | None
    """By the delta method."""
    recovery_rate: float
    """1 − `weighted_lgd`."""
    lgd_sd: float | None
    """The standard deviation over the cases."""
    cure_rate: float | None
    """The cured share of the workouts that have ended."""
    cure_rate_interval: Interval | None
    """Clopper and Pearson's."""
    beta: BetaFit | None
    """Null if the LGDs are all the same, or all 0 or 1."""


class LgdGroup(LgdFigures, Group):
    """A pool."""


class LgdResult(LgdFigures, Result):
    groups: tuple[LgdGroup, ...] | None = None
    """With `group_by`."""
    lgd_table: LgdTable | None = None
    """The mean and deviation of each seniority, held between 0 and 1, for any model's `lgd_table: {run_id}`."""
    regression: Regression | None = None
    """With `covariates`."""


@dataclass(frozen=True, eq=False)
class LgdInputs:
    cases: pl.DataFrame
    """`id`, `ead` and `lgd`, with the method's steps to it."""
    weights: Floats
    seniority: pl.Series
    groups: Grouping | None
    covariates: Design | None
    parameters: LgdParameters


def prepare(dataset: Dataset, parameters: LgdParameters, context: Context) -> LgdInputs:
    sample = Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    context.diagnostics.ids = sample.labels(parameters.columns.id, needed=False)
    if parameters.flows is not None and parameters.method != "workout":
        raise InputError.of("invalid_parameter", "Only the method workout takes flows.", parameter="flows")
    ead = _exposure(sample, parameters)
    steps, weights, used = _steps(sample, ead, parameters, context)
    if not used.any():
        raise InputError.of("too_few_defaults", "Every case is open and left out.", parameter="open_cases")
    cases = pl.DataFrame({"id": sample.ids(parameters.columns.id), "ead": ead}).hstack(steps).filter(used)
    sample, lgd = sample.only(used), cases["lgd"].to_numpy()
    fate = "and are held there" if parameters.bounded else "and count as they are. Give bounded to hold them there"
    context.diagnostics.warn(
        "lgd_out_of_range", f"These LGDs do not lie between 0 and 1, {fate}.", (lgd < -1e-12) | (lgd > 1 + 1e-12)
    )
    if parameters.bounded:
        cases = cases.with_columns(pl.col("lgd").clip(0, 1))
    if parameters.method in ("workout", "market"):
        warn_of_few_defaults(context.diagnostics, cases.height)
    seniority = sample.choices(parameters.columns.seniority, SENIORITIES)
    covariates, groups = read_covariates(sample, parameters.covariates), segments(sample, parameters.group_by, context)
    return LgdInputs(cases, weights[used], seniority, groups, covariates, parameters)


def _exposure(sample: Sample, parameters: LgdParameters) -> Floats:
    columns = parameters.columns
    if parameters.method in ("market", "implied_market") and not sample.has(columns.ead):
        return np.ones(len(sample))
    ead = sample.amounts(columns.ead) - np.nan_to_num(sample.amounts(columns.repaid, needed=False))
    sample.diagnostics.error(
        "out_of_range", "An exposure must be above 0.", ead < _LEAST, column=columns.ead, values=ead
    )
    sample.diagnostics.raise_errors()
    return ead


def _steps(
    sample: Sample, ead: Floats, parameters: LgdParameters, context: Context
) -> tuple[pl.DataFrame, Floats, Bools]:
    """Each case's `lgd` with the steps to it, its weight, and whether it is used."""
    columns, every = parameters.columns, np.ones(len(sample), dtype=np.bool_)
    if parameters.method == "workout":
        done = read_workouts(sample, ead, parameters, context)
        net = done.recovered - done.costs + done.expected
        steps = {"recovered": done.recovered, "costs": done.costs, "expected_recovery": done.expected}
        table = pl.DataFrame({"status": done.status, **steps, "net_recovery": net, "lgd": 1 - net / ead})
        return table, ead, done.used
    if parameters.method == "market":
        price = sample.amounts(columns.price)
        if (price < parameters.par / 50).all():
            context.diagnostics.warn(
                "price_scale", f"Every price is below 2% of par, which is {parameters.par:g}. Check par."
            )
        return pl.DataFrame({"price": price, "lgd": 1 - price / parameters.par}), ead, every
    pd = sample.numbers(columns.pd, _LEAST, 1)
    if parameters.method == "implied_historical":
        loss = sample.amounts(columns.loss)
        return pl.DataFrame({"pd": pd, "loss": loss, "lgd": loss / (ead * pd)}), ead * pd, every
    spread = sample.numbers(columns.spread, 0, 1)
    years = sample.numbers(columns.maturity, 0.001, 200) if sample.has(columns.maturity) else np.ones(len(sample))
    lgd = -np.expm1(-spread * years) / (1 - (1 - pd) ** years)
    return pl.DataFrame({"pd": pd, "spread": spread, "maturity": years, "lgd": lgd}), ead, every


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


LGD = Calculation(
    name="estimation/lgd",
    summary="LGD from workouts, prices or spreads, by pool and with a beta fit",
    subject="dataset",
    parameters=LgdParameters,
    result=LgdResult,
    prepare=prepare,
    compute=compute,
    cost=lambda inputs: 0.01 + 2e-6 * inputs.cases.height + (STATSMODELS_SECONDS if inputs.covariates else 0),
    example={
        "discount_rate": 0.042,
        "compounding": "simple",
        "day_count": "act/360",
        "records": [{"id": "1", "ead": 10000, "default_date": "2008-04-01"}],
        "flows": {
            "records": [
                {"id": "1", "date": "2008-04-15", "cost": 500},
                {"id": "1", "date": "2008-04-28", "recovery": 2000},
                {"id": "1", "date": "2008-05-03", "cost": 1000},
                {"id": "1", "date": "2008-05-10", "recovery": 6000},
            ]
        },
    },
)
