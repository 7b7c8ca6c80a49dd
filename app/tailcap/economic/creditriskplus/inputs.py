"""Validates a CreditRisk+ request, derives its obligors and sectors, and estimates its run time."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.limits import Limits
from tailcap.credit.pd_volatility import MAX_RELATIVE_VOLATILITY
from tailcap.credit.ratings import RatingScale
from tailcap.economic.connected_groups import connect_obligors
from tailcap.economic.creditriskplus import schemas
from tailcap.economic.creditriskplus.engine import solver
from tailcap.economic.creditriskplus.engine.banding import read_severity
from tailcap.economic.creditriskplus.engine.solver import SectorArrays, UnbandedModel
from tailcap.economic.creditriskplus.schemas import CreditRiskPlusParameters, SectorFactorCorrelation
from tailcap.economic.inputs import group_by_obligor, group_by_obligor_unsorted, read_lgd_sd, warn_of_defaults
from tailcap.economic.parts import ExposureParts, split_into_parts
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.portfolio import inputs as portfolio_inputs
from tailcap.portfolio.protection import apply_recognised_protections, read_recognised_protection
from tailcap.portfolio.table import Portfolio

NO_SECTOR = "(none)"
"""The sector of the rows that have none."""
HIGH_PD = 0.1
WEIGHT_ROUNDING = 1e-9
WEIGHT_SLACK = 1e-3

_MASS_BEYOND = 1e-9
"""The probability that may lie past the grid, as a share of that of the furthest tail."""
_SECONDS_PER_WEIGHT = 3e-7
_SECONDS_PER_POINT = 5e-8
_SECONDS_PER_PART = 1e-3
_SECONDS_PER_BETA_STEP = 1e-6


def read_parts(
    portfolio: Portfolio, parameters: CreditRiskPlusParameters, context: Context
) -> tuple[ExposureParts, Floats, Floats, Floats]:
    """Validate the rows and split the protected ones. Return the parts, and the EAD, PD and LGD of each."""
    diagnostics, every = context.diagnostics, ~portfolio.nowhere()
    ead = portfolio_inputs.exposure_at_default(portfolio, diagnostics)
    pd = portfolio_inputs.default_probability(portfolio, parameters, context)
    lgd = portfolio_inputs.loss_given_default(portfolio, parameters, context)
    if parameters.protections is not None:
        claim = portfolio_inputs.claim_on_default(portfolio, ead)
        portfolio = apply_recognised_protections(portfolio, parameters, context, claim)
    protection = read_recognised_protection(portfolio, parameters, context, rows=every, pd=pd, lgd=lgd)
    if protection is not None:
        diagnostics.raise_errors()
    claim = ead if protection is None else portfolio_inputs.claim_on_default(portfolio, ead)
    parts = split_into_parts(portfolio, protection, diagnostics, claim=claim, pd=pd, lgd=lgd)
    if parts.is_split:
        ead = portfolio_inputs.exposure_at_default(parts.portfolio, Diagnostics())
        pd, lgd = parts.portfolio.numbers("pd"), parts.portfolio.numbers("lgd")
    return parts, ead, pd, lgd


def read_portfolio(
    whole: Portfolio, parameters: CreditRiskPlusParameters, context: Context
) -> tuple[ExposureParts, SectorArrays]:
    """Validate the rows, derive what is missing, and group their parts into obligors."""
    parts, ead, pd, lgd = read_parts(whole, parameters, context)
    portfolio, context = parts.portfolio, parts.context(context)
    diagnostics, performing = context.diagnostics, ~portfolio_inputs.defaulted(portfolio)
    sectors, weights = read_sector_weights(portfolio, performing, diagnostics)
    diagnostics.raise_errors()
    context.limits.check("max_groups", len(sectors), remedy="Use fewer sectors")
    performing &= pd < 1
    given_variance = _given_variance(sectors, parameters, context)
    derived = performing & (weights @ np.isnan(given_variance).astype(np.float64) > 0)
    volatility = read_pd_volatility(portfolio, parameters, context, pd, derived)
    lgd_sd = read_lgd_sd(portfolio, parameters, context, lgd, performing)
    losses = read_severity(portfolio, ead, lgd, lgd_sd)
    warn_of_defaults(performing, diagnostics)
    message = (
        f"CreditRisk+ lets an obligor default more than once. At a PD above {HIGH_PD:.0%} this overstates the tail "
        "of a large obligor; CreditMetrics in default mode does not."
    )
    diagnostics.warn("poisson_approximation", message, performing & (pd > HIGH_PD))

    obligors = (group_by_obligor if parameters.group_default else group_by_obligor_unsorted)(portfolio, performing)
    if len(obligors) < performing.sum():
        obligors.common_value(portfolio_inputs.notches(portfolio), "rating", diagnostics)
    weights, own_pd, used = obligors.common_weights(weights, diagnostics), None, np.where(derived, volatility, 0)
    for name, values in (("pd", pd), ("pd_volatility", used)):
        obligors.common_value(values, name, diagnostics)
    diagnostics.raise_errors()
    if parameters.group_default and (groups := connect_obligors(portfolio, obligors, losses.mean, context)):
        obligors, weights = groups.names, groups.share_weights(weights, diagnostics)
        own_pd, pd, leading = pd, groups.share_pd(pd, diagnostics), groups.leading_rows
        volatility = groups.mean(np.where(np.isnan(volatility), _scale_volatility(used, own_pd, leading), volatility))
        used = np.where(derived[leading], volatility, 0)
    return parts, SectorArrays(
        rows=solver.CreditRiskPlusRows(ead, pd, own_pd, volatility, lgd, lgd_sd, losses.mean),
        obligors=obligors,
        sectors=sectors,
        given_variance=given_variance,
        weights=_with_idiosyncratic(weights),
        pd=pd[obligors.first],
        pd_volatility=used[obligors.first],
        losses=losses.aggregate(obligors.sum_by_obligor),
    )


def _scale_volatility(volatility: Floats, pd: Floats, leading: Ints) -> Floats:
    """Return each row's PD times the ratio of volatility to PD of its row in `leading`."""
    return pd * (volatility / np.where(pd > 0, pd, 1))[leading]


def read_sector_weights(
    portfolio: Portfolio, performing: Bools, diagnostics: Diagnostics
) -> tuple[list[str], csr_array]:
    """Return the sectors and each row's weights in them, which add up to at most 1."""
    unplaced = performing & ~portfolio.given("sector") & ~portfolio.given("sector_weights")
    if unplaced.any():
        diagnostics.warn("sector_missing", f"These rows have no sector, and share one named {NO_SECTOR}.", unplaced)
        portfolio = portfolio.with_columns({"sector": portfolio.text("sector", NO_SECTOR)})
    sectors, weights = portfolio_inputs.sector_weights(portfolio)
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
    diagnostics.warn("sector_weights_normalised", message, performing & (sums > 1 + WEIGHT_ROUNDING), severity="low")
    weights.data /= np.repeat(np.maximum(sums, 1), np.diff(weights.indptr))
    return sectors, weights


def _with_idiosyncratic(weights: csr_array) -> csc_array:
    rest = np.maximum(1 - weights @ np.ones(weights.shape[1]), 0)
    return hstack([weights.tocsc(), csc_array(rest[:, None])], format="csc")


def _given_variance(sectors: list[str], parameters: CreditRiskPlusParameters, context: Context) -> Floats:
    given = parameters.sector_variances
    if given is None or isinstance(given, float):
        return np.full(len(sectors), np.nan if given is None else given)
    variances = context.resolve(schemas.SECTOR_VARIANCES, given)
    if unused := sorted(set(variances) - set(sectors)):
        message = f"sector_variances names sectors that no row has: {join_names(unused)}."
        context.diagnostics.warn("sector_variance_unused", message, severity="high")
    if absent := [sector for sector in sectors if sector not in variances]:
        message = f"These sectors are not in sector_variances, so pd_volatility is used: {join_names(absent)}."
        context.diagnostics.warn("sector_variance_derived", message)
    return np.array([variances.get(sector, np.nan) for sector in sectors], dtype=np.float64)


def read_pd_volatility(
    portfolio: Portfolio, parameters: CreditRiskPlusParameters, context: Context, pd: Floats, needed: Bools
) -> Floats:
    """Return each row's `pd_volatility`, else that of the request's curve, its grade or the preset curve.

    It is NaN only on rows that are not `needed`. A grade gives its ratio of volatility to PD, so that it also serves a
    row with a PD of its own.
    """
    given, diagnostics = portfolio.numbers("pd_volatility"), context.diagnostics
    missing = needed & np.isnan(given)
    ratio = np.full(pd.size, np.nan)
    if parameters.pd_volatility_curve is None and (missing & portfolio.given("rating")).any():
        scale = portfolio_inputs.rating_scale(portfolio, parameters, context)
        ratio = map_text(portfolio.text("rating"), lambda rating: _relative_volatility(scale, rating))
        message = "pd_volatility is missing, and comes from rating."
        diagnostics.warn("pd_volatility_derived", message, missing & (ratio >= 0))
    ratio = np.where(np.isnan(ratio) & (pd == 0), 0, ratio)
    if (from_curve := missing & np.isnan(ratio)).any():
        curve = context.resolve(schemas.PD_VOLATILITY_CURVE, parameters.pd_volatility_curve)
        ratio = np.where(from_curve, curve.at(pd), ratio)
        message = "pd_volatility is missing, and comes from pd_volatility_curve."
        diagnostics.warn("pd_volatility_derived", message, from_curve)
    volatility = np.where(missing, ratio * pd, given)
    too_high = needed & ((given * given > pd) | (volatility > MAX_RELATIVE_VOLATILITY * pd))
    message = f"pd_volatility can be at most the square root of the PD, and {MAX_RELATIVE_VOLATILITY} times the PD."
    remedy = "Give it as a rate, not as a multiple of the PD: 0.01 for a PD of 2% ± 1%."
    diagnostics.error("out_of_range", message, too_high, column="pd_volatility", values=volatility, remedy=remedy)
    return volatility


def _relative_volatility(scale: RatingScale, rating: str) -> float | None:
    grade = scale.grade_of(rating)
    if grade not in scale.pd_volatility or scale.pd[grade] == 0:
        return None
    # A ratio past the bound is rejected below, and must stay finite until then.
    return min(scale.pd_volatility[grade] / scale.pd[grade], 2 * MAX_RELATIVE_VOLATILITY)


@dataclass(frozen=True)
class CreditRiskPlusInputs:
    """A validated request, with a first banding of its model."""

    parts: ExposureParts
    parameters: CreditRiskPlusParameters
    unbanded: UnbandedModel
    draft: solver.BandedModel
    """The model with every LGD fixed, which is quick to band."""
    groups: Grouping | None
    limits: Limits


def prepare(portfolio: Portfolio, parameters: CreditRiskPlusParameters, context: Context) -> CreditRiskPlusInputs:
    """Validate the portfolio, and check that its grid fits within the limits."""
    parts, arrays = read_portfolio(portfolio, parameters, context)
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    correlation = _align_correlation(parameters.sector_correlation, arrays)
    mass_beyond = _MASS_BEYOND * (1 - max(parameters.levels))
    unbanded = UnbandedModel(arrays, parameters.banding_used, parameters.sector_covariance, correlation, mass_beyond)
    fixed = unbanded.with_fixed_losses() if arrays.losses.random.any() else unbanded
    if parameters.loss_unit is not None:
        solver.check_span(unbanded, parameters.loss_unit, context.limits)
    draft = solver.band_model(fixed, parameters, context.limits)
    return CreditRiskPlusInputs(parts, parameters, unbanded, draft, parts.grouping(groups), context.limits)


def cost(inputs: CreditRiskPlusInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    arrays, draft, parameters = inputs.unbanded.arrays, inputs.draft, inputs.parameters
    parts = len(draft.compound.parts) + 1
    passes = 1 if parameters.contributions is None else 2
    unit = parameters.loss_unit or solver.estimate_unit(inputs.unbanded, min(parameters.levels))
    beta_steps = float(arrays.losses.most[arrays.losses.random].sum()) / max(unit, schemas.SMALLEST_UNIT)
    per_part = draft.points * _SECONDS_PER_POINT + _SECONDS_PER_PART
    per_pass = arrays.weights.nnz * _SECONDS_PER_WEIGHT + parts * per_part
    return float(passes * per_pass + min(beta_steps, inputs.limits.max_grid_points) * _SECONDS_PER_BETA_STEP)


def _align_correlation(given: float | SectorFactorCorrelation | None, arrays: SectorArrays) -> float | Floats:
    if not isinstance(given, SectorFactorCorrelation):
        return given or 0.0
    positions = {sector: position for position, sector in enumerate(given.sectors)}
    used = np.diff(arrays.weights.indptr)[:-1] > 0
    if absent := [sector for sector, has in zip(arrays.sectors, used, strict=True) if has and sector not in positions]:
        message = f"The matrix lacks these sectors: {join_names(absent)}."
        remedy = "Add them, or give one number for all."
        raise InputError.of("unknown_sector", message, parameter="sector_correlation", remedy=remedy)
    # A sector of defaulted rows alone has no expected loss, so any row of the matrix serves for it.
    order = [positions.get(sector, 0) for sector in arrays.sectors]
    return np.array(given.matrix)[np.ix_(order, order)]
