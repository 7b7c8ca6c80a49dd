"""Validates a CreditRisk+ request, derives its obligors and sectors, and estimates its run time."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.economic.creditriskplus.assumptions import SECTOR_VARIANCES
from tailcap.economic.creditriskplus.parameters import CreditRiskPlusParameters
from tailcap.economic.creditriskplus.severity import LossSeverity, read_severity
from tailcap.economic.creditriskplus.volatility import read_pd_volatility
from tailcap.economic.lgd_spread import read_lgd_sd
from tailcap.economic.obligors import Obligors, group_by_obligor_unsorted, warn_of_defaults
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.inputs import (
    default_probability,
    defaulted,
    exposure_at_default,
    loss_given_default,
    notches,
    sector_weights,
)
from tailcap.portfolio.table import Portfolio

NO_SECTOR = "(none)"
"""The sector of the rows that have none."""
HIGH_PD = 0.1
WEIGHT_ROUNDING = 1e-9
WEIGHT_SLACK = 1e-3


@dataclass(frozen=True)
class CreditRiskPlusRows:
    """The inputs as they were used, with one entry for each row of the portfolio."""

    ead: Floats
    pd: Floats
    pd_volatility: Floats
    """NaN where it is neither given nor needed."""
    lgd: Floats
    lgd_sd: Floats
    loss: Floats
    """The loss on default."""


@dataclass(frozen=True)
class SectorArrays:
    """A portfolio's obligors, with their PDs, losses and sector weights."""

    rows: CreditRiskPlusRows
    obligors: Obligors
    sectors: list[str]
    given_variance: Floats
    """Each sector's variance, or NaN where it comes from the PD volatilities."""
    weights: csc_array
    """The weights as obligors × parts: the sectors, then the idiosyncratic rest. Each obligor's add up to 1."""
    pd: Floats
    pd_volatility: Floats
    losses: LossSeverity


def read_portfolio(portfolio: Portfolio, parameters: CreditRiskPlusParameters, context: Context) -> SectorArrays:
    """Validate the rows, derive what is missing, and group them into obligors."""
    diagnostics = context.diagnostics
    performing = ~defaulted(portfolio)
    ead = exposure_at_default(portfolio, diagnostics)
    pd = default_probability(portfolio, parameters, context)
    lgd = loss_given_default(portfolio, parameters, context)
    sectors, weights = read_sector_weights(portfolio, performing, diagnostics)
    diagnostics.raise_errors()
    context.limits.check("max_groups", len(sectors), remedy="Use fewer sectors")
    performing &= pd < 1
    given_variance = _given_variance(sectors, parameters, context)
    derived = performing & (weights @ np.isnan(given_variance).astype(np.float64) > 0)
    volatility = read_pd_volatility(portfolio, parameters, context, pd, derived)
    lgd_sd = read_lgd_sd(portfolio, parameters, context, lgd, performing)
    losses = read_severity(portfolio, ead, lgd, lgd_sd)
    warn_of_defaults(portfolio, performing, diagnostics)
    message = (
        f"CreditRisk+ lets an obligor default more than once. At a PD above {HIGH_PD:.0%} this overstates the tail "
        "of a large obligor; CreditMetrics in default mode does not."
    )
    diagnostics.warn("poisson_approximation", message, performing & (pd > HIGH_PD))

    obligors = group_by_obligor_unsorted(portfolio, performing)
    if len(obligors) < performing.sum():
        obligors.common_value(notches(portfolio), "rating", diagnostics)
    arrays = SectorArrays(
        rows=CreditRiskPlusRows(ead, pd, volatility, lgd, lgd_sd, losses.mean),
        obligors=obligors,
        sectors=sectors,
        given_variance=given_variance,
        weights=_with_idiosyncratic(obligors.common_weights(weights, diagnostics)),
        pd=obligors.common_value(pd, "pd", diagnostics),
        pd_volatility=obligors.common_value(np.where(derived, volatility, 0), "pd_volatility", diagnostics),
        losses=losses.aggregate(obligors.sum_by_obligor),
    )
    diagnostics.raise_errors()
    return arrays


def read_sector_weights(
    portfolio: Portfolio, performing: Bools, diagnostics: Diagnostics
) -> tuple[list[str], csr_array]:
    """Return the sectors and each row's weights in them, which add up to at most 1."""
    unplaced = performing & ~portfolio.given("sector") & ~portfolio.given("sector_weights")
    if unplaced.any():
        diagnostics.warn("sector_missing", f"These rows have no sector, and share one named {NO_SECTOR}.", unplaced)
        portfolio = portfolio.with_columns({"sector": portfolio.text("sector", NO_SECTOR)})
    sectors, weights = sector_weights(portfolio)
    if not portfolio.given("sector_weights").any():
        return sectors, weights
    sums = weights.sum(axis=1)
    negative, excessive = performing & ((weights < 0).sum(axis=1) > 0), performing & (sums > 1 + WEIGHT_SLACK)
    message = "In CreditRisk+ a sector weight cannot be negative."
    remedy = "Give each sector's share of the default rate."
    diagnostics.error("out_of_range", message, negative, column="sector_weights", remedy=remedy)
    message = "In CreditRisk+ a row's sector weights add up to at most 1."
    remedy = "Scale them down. Any remainder below 1 is idiosyncratic."
    diagnostics.error("out_of_range", message, excessive, column="sector_weights", values=sums, remedy=remedy)
    message = "The sector weights add up to a little over 1, and are scaled to 1."
    diagnostics.warn("sector_weights_normalised", message, performing & (sums > 1 + WEIGHT_ROUNDING))
    weights.data /= np.repeat(np.maximum(sums, 1), np.diff(weights.indptr))
    return sectors, weights


def _with_idiosyncratic(weights: csr_array) -> csc_array:
    rest = np.maximum(1 - weights @ np.ones(weights.shape[1]), 0)
    return hstack([weights.tocsc(), csc_array(rest[:, None])], format="csc")


def _given_variance(sectors: list[str], parameters: CreditRiskPlusParameters, context: Context) -> Floats:
    given = parameters.sector_variances
    if given is None or isinstance(given, float):
        return np.full(len(sectors), np.nan if given is None else given)
    variances = context.resolve(SECTOR_VARIANCES, given)
    if unused := sorted(set(variances) - set(sectors)):
        context.diagnostics.warn(
            "sector_variance_unused", f"sector_variances names sectors that no row has: {format_names(unused)}."
        )
    if absent := [sector for sector in sectors if sector not in variances]:
        message = (
            f"sector_variances lacks these sectors, whose variance comes from pd_volatility: {format_names(absent)}."
        )
        context.diagnostics.warn("sector_variance_derived", message)
    return np.array([variances.get(sector, np.nan) for sector in sectors], dtype=np.float64)


def format_names(names: list[str], most: int = 20) -> str:
    """Join names for a message, and cut a long list short."""
    return ", ".join(name[:60] for name in names[:most]) + (", …" if len(names) > most else "")
