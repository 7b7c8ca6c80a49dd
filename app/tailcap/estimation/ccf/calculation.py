"""`estimation/ccf`: the share of an undrawn amount that defaulted facilities went on to draw."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.groups import Group, Grouping
from tailcap.core.job import Job
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.credit.day_counts import ACT_365_25
from tailcap.estimation.ccf.parameters import CcfParameters, Estimator
from tailcap.estimation.ccf.references import read_references
from tailcap.estimation.intervals import Interval, ratio
from tailcap.estimation.regression import STATSMODELS_SECONDS, Design, Regression, least_squares, read_covariates
from tailcap.estimation.sample import Sample, warn_of_few_defaults
from tailcap.estimation.segments import members, segments
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import totals_by

_LEAST_UNDRAWN = 1e-9


class CcfEstimate(Schema):
    ccf: float
    """A weighted mean of the realised factors."""
    ccf_interval: Interval | None
    """Student's, with a facility's balances counting as one observation. Null with one facility."""


class CcfFigures(CcfEstimate):
    facilities: int
    """The defaults that were used."""
    references: int
    """Their reference balances."""
    estimates: dict[Estimator, CcfEstimate]
    """`mean` weighs each factor equally, `weighted` by the undrawn amount, and `regression` by the square of the
    undrawn share: the slope through 0 of further drawing on undrawn amount, both over the limit. `long_run` takes
    `weighted` on each reference date, and averages those by their numbers of defaults."""


class CcfGroup(CcfFigures, Group):
    """A pool."""


class CcfResult(CcfFigures, Result):
    groups: tuple[CcfGroup, ...] | None = None
    """With `group_by`."""
    regression: Regression | None = None
    """With `covariates`."""


@dataclass(frozen=True, eq=False)
class CcfInputs:
    references: pl.DataFrame
    facility: Ints
    day: Floats
    groups: Grouping | None
    covariates: Design | None
    parameters: CcfParameters


def prepare(dataset: Dataset, parameters: CcfParameters, context: Context) -> CcfInputs:
    columns, sample = parameters.columns, Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    context.diagnostics.ids = sample.labels(columns.id, needed=False)
    drawn, limit = sample.numbers(columns.drawn), sample.amounts(columns.limit)
    context.diagnostics.warn("credit_balance", "These balances are in credit, so nothing is drawn.", drawn < 0)
    drawn = np.maximum(drawn, 0)
    found = read_references(sample, drawn, parameters)
    context.diagnostics.raise_errors()
    used = found.chosen & (limit - drawn > np.maximum(parameters.min_undrawn_share * limit, _LEAST_UNDRAWN))
    context.diagnostics.warn(
        "fully_drawn", "Too little is undrawn on these dates for a factor: left out.", found.chosen & ~used
    )
    if not used.any():
        message = "No defaulted facility has a reference balance with something undrawn, and a balance at default."
        raise InputError.of("too_few_defaults", message, remedy="Check horizon_months and tolerance_days.")
    sample, drawn, limit, ead = sample.only(used), drawn[used], limit[used], found.ead[used]
    warn_of_few_defaults(context.diagnostics, np.unique(found.facility[used]).size)
    references = pl.DataFrame(
        {
            "id": sample.ids(columns.id),
            "date": pl.Series(found.day[used], nan_to_null=True).cast(pl.Int32).cast(pl.Date),
            "drawn": drawn,
            "limit": limit,
            "ead": ead,
            "ccf": _bounded((ead - drawn) / (limit - drawn), parameters, context.diagnostics),
        }
    )
    if not sample.has("utilisation"):
        sample = Sample(sample.table.with_columns(utilisation=drawn / limit), context.diagnostics)
    covariates, groups = read_covariates(sample, parameters.covariates), segments(sample, parameters.group_by, context)
    return CcfInputs(references, found.facility[used], np.nan_to_num(found.day[used]), groups, covariates, parameters)


def _bounded(factors: Floats, parameters: CcfParameters, diagnostics: Diagnostics) -> Floats:
    held = np.clip(factors, parameters.floor, parameters.cap)
    diagnostics.warn("ccf_bounded", "These realised factors are held at the floor or the cap.", held != factors)
    message = "These realised factors do not lie between 0 and 1, and count as they are. See floor and cap."
    diagnostics.warn("ccf_out_of_range", message, (held == factors) & ((held < 0) | (held > 1)))
    return held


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


def _long_run_weights(day: Floats, undrawn: Floats, decay: float) -> Floats:
    """Selementová (2009), equations 86 and 87, as one weight for each reference balance."""
    days, index, defaults = np.unique(day, return_inverse=True, return_counts=True)
    by_date = defaults * decay ** ((days[-1] - days) / ACT_365_25) / totals_by(index, undrawn, days.size)
    weights: Floats = undrawn * by_date[index]
    return weights


CCF = Calculation(
    name="estimation/ccf",
    summary="Credit conversion factors by fixed horizon, variable horizon or cohort",
    subject="dataset",
    parameters=CcfParameters,
    result=CcfResult,
    prepare=prepare,
    compute=compute,
    cost=lambda inputs: 0.01 + 1e-6 * inputs.references.height + (STATSMODELS_SECONDS if inputs.covariates else 0),
    example={
        "records": [
            {"id": "1", "date": "2023-06-30", "drawn": 400, "limit": 1000, "default_date": "2024-06-30"},
            {"id": "1", "date": "2024-06-30", "drawn": 850, "limit": 1000, "default_date": "2024-06-30"},
            {"id": "2", "date": "2023-09-30", "drawn": 100, "limit": 500, "default_date": "2024-09-30"},
            {"id": "2", "date": "2024-09-30", "drawn": 300, "limit": 500, "default_date": "2024-09-30"},
        ]
    },
)
