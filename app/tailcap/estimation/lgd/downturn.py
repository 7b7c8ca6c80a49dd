"""Computes a portfolio's LGDs in a downturn, and the capital that follows from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.job import Job
from tailcap.credit.vasicek import conditional_pd
from tailcap.estimation.lgd.engine import downturn_lgd
from tailcap.estimation.lgd.schemas import DownturnGroup, DownturnLgdParameters, DownturnLgdResult
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.numerics.sums import total
from tailcap.portfolio import inputs as portfolio_inputs
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.lgd_table import LGD_TABLE
from tailcap.portfolio.table import Portfolio

_BLOCK_ROWS = 2000
_MIN_PD = 1e-12
_MIN_DEVIATION = 1e-5
_MAX_VARIANCE_SHARE = 1 - 1e-9
"""At this share of the highest possible variance an LGD is all but 0 or 1, and a beta distribution still exists."""


@dataclass(frozen=True, eq=False)
class DownturnInputs:
    """The validated input of a downturn LGD calculation."""

    rows: pl.DataFrame
    """`id`, `ead` and the four columns of `distinct`."""
    distinct: pl.DataFrame
    """Each distinct `pd`, `lgd`, `lgd_sd` and `correlation` among the rows whose LGD a downturn changes."""
    groups: Grouping | None
    confidence: float


def prepare(portfolio: Portfolio, parameters: DownturnLgdParameters, context: Context) -> DownturnInputs:
    """Validate the exposures, and derive each one's PD, LGD distribution and asset correlation."""
    diagnostics = context.diagnostics
    ead, pd = (
        portfolio_inputs.exposure_at_default(portfolio, diagnostics),
        portfolio_inputs.default_probability(portfolio, parameters, context),
    )
    lgd = portfolio_inputs.loss_given_default(portfolio, parameters, context)
    deviation = _read_lgd_deviation(portfolio, lgd, pd < 1, parameters, context)
    diagnostics.raise_errors()
    fixed = parameters.asset_correlation
    correlation = asset_correlation(portfolio, pd) if fixed is None else np.full(pd.size, fixed)
    diagnostics.warn(
        "defaulted",
        "These rows are in default. They keep their LGD, and are not in the totals.",
        pd >= 1,
        severity="low",
    )
    diagnostics.warn(
        "no_lgd_variance", "These rows have an lgd_sd of 0, so their LGD is unchanged.", deviation == 0, severity="low"
    )
    figures = pl.DataFrame({"pd": pd, "lgd": lgd, "lgd_sd": deviation, "correlation": correlation}, nan_to_null=True)
    varies = (pd < 1) & (deviation >= _MIN_DEVIATION)
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    rows = pl.DataFrame({"id": portfolio.ids, "ead": ead}).hstack(figures)
    return DownturnInputs(rows, figures.filter(varies).unique(), groups, parameters.confidence)


def _read_lgd_deviation(
    portfolio: Portfolio, lgd: Floats, performing: Bools, parameters: DownturnLgdParameters, context: Context
) -> Floats:
    """Return `lgd_sd`, or else the seniority's, where the LGD comes from the seniority too."""
    deviation, by_table = portfolio.numbers("lgd_sd"), ~portfolio.given("lgd_sd") & ~portfolio.given("lgd")
    if by_table.any():
        table = context.resolve(LGD_TABLE, parameters.lgd_table)
        deviation = np.where(by_table, map_text(portfolio.text("seniority", "senior"), table.lgd_sd.get), deviation)
        derived = by_table & ~np.isnan(deviation)
        context.diagnostics.warn("lgd_sd_derived", "lgd_sd is missing, and comes from seniority.", derived)
    remedy = "A downturn LGD depends on how much LGD varies."
    portfolio_inputs.require(portfolio, context.diagnostics, "lgd_sd", performing & np.isnan(deviation), remedy)
    portfolio_inputs.validate_lgd_deviation(lgd, np.where(performing, deviation, 0), context.diagnostics)
    return deviation


def compute(inputs: DownturnInputs, job: Job) -> Output[DownturnLgdResult]:
    """Compute each exposure's downturn LGD and capital, and their totals."""
    rows, distinct, parts = inputs.rows, inputs.distinct, [np.empty(0)]
    blocks = (block.to_numpy() for block in distinct.iter_slices(_BLOCK_ROWS))
    for part in job.map(_solve_block, inputs.confidence, blocks):
        job.progress((len(parts) - 1) * _BLOCK_ROWS / distinct.height)
        parts.append(part)
    solved = distinct.with_columns(downturn_lgd=np.concatenate(parts))
    rows = rows.join(solved, on=distinct.columns, how="left", maintain_order="left")
    rows = rows.with_columns(pl.coalesce("downturn_lgd", "lgd"))
    ead, pd, lgd, correlation, downturn = rows.select("ead", "pd", "lgd", "correlation", "downturn_lgd").to_numpy().T
    stressed, ead = conditional_pd(pd, correlation, inputs.confidence), np.where(pd < 1, ead, 0)
    k = stressed * downturn - pd * lgd
    amounts = {"expected_loss": ead * pd * lgd, "capital": ead * k, "capital_at_mean_lgd": ead * (stressed - pd) * lgd}
    summed = {"ead": ead, "lgd": ead * lgd, "downturn_lgd": ead * downturn, **amounts}
    groups = None
    if inputs.groups is not None:
        sums = {name: inputs.groups.sums(values) for name, values in summed.items()}
        groups = tuple(
            DownturnGroup(key=key, **_with_weighted_lgds({name: values[at] for name, values in sums.items()}))
            for at, key in enumerate(inputs.groups.keys)
        )
    totals = _with_weighted_lgds({name: total(values) for name, values in summed.items()})
    rows = rows.with_columns(conditional_pd=stressed, k=k, **amounts)
    return Output(DownturnLgdResult(**totals, groups=groups), rows)


def _solve_block(confidence: float, block: Floats) -> Floats:
    pd, lgd, deviation, correlation = block.T
    deviation = np.minimum(deviation, np.sqrt(lgd * (1 - lgd) * _MAX_VARIANCE_SHARE))
    return downturn_lgd(np.maximum(pd, _MIN_PD), lgd, deviation, correlation, confidence)


def _with_weighted_lgds(sums: dict[str, float]) -> dict[str, Any]:
    """Turn the exposure-weighted sums of LGD into means."""
    return sums | {name: sums[name] / sums["ead"] if sums["ead"] else None for name in ("lgd", "downturn_lgd")}
