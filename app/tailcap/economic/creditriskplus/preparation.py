"""Accepts or refuses a CreditRisk+ request, and estimates its work."""

from dataclasses import dataclass

import numpy as np

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.limits import Limits
from tailcap.economic.creditriskplus.book import SectorArrays, format_names, read_portfolio
from tailcap.economic.creditriskplus.grid import band_near_unit, band_with_unit, check_span, estimate_unit
from tailcap.economic.creditriskplus.model import BandedModel, UnbandedModel
from tailcap.economic.creditriskplus.parameters import SMALLEST_UNIT, CreditRiskPlusParameters, SectorFactorCorrelation
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.table import Portfolio

_MASS_BEYOND = 1e-9
"""The probability that may lie past the grid, as a share of that of the furthest tail."""

_SECONDS_PER_WEIGHT = 3e-7
_SECONDS_PER_POINT = 5e-8
_SECONDS_PER_SECTOR = 1e-3
_SECONDS_PER_BETA_STEP = 1e-6


@dataclass(frozen=True)
class CreditRiskPlusInputs:
    """A validated request, with a first banding of its model."""

    portfolio: Portfolio
    parameters: CreditRiskPlusParameters
    unbanded: UnbandedModel
    draft: BandedModel
    """The model with every LGD fixed, which is quick to band."""
    groups: Grouping | None
    limits: Limits


def prepare(portfolio: Portfolio, parameters: CreditRiskPlusParameters, context: Context) -> CreditRiskPlusInputs:
    """Validate the portfolio, and check that its grid fits within the limits."""
    arrays = read_portfolio(portfolio, parameters, context)
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    unbanded = UnbandedModel(
        arrays,
        parameters.banding_used,
        parameters.sector_covariance,
        _align_correlation(parameters.sector_correlation, arrays),
        _MASS_BEYOND * (1 - max(parameters.levels)),
    )
    fixed = unbanded.with_fixed_losses() if arrays.losses.random.any() else unbanded
    if parameters.loss_unit is None:
        draft = band_near_unit(fixed, estimate_unit(fixed, min(parameters.levels)), context.limits)
    else:
        check_span(unbanded, parameters.loss_unit, context.limits)
        draft = band_with_unit(fixed, parameters.loss_unit, context.limits)
    return CreditRiskPlusInputs(portfolio, parameters, unbanded, draft, groups, context.limits)


def cost(inputs: CreditRiskPlusInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    arrays, draft = inputs.unbanded.arrays, inputs.draft
    parts = len(draft.compound.parts) + 1
    passes = 1 if inputs.parameters.contributions is None else 2
    beta_steps = float(arrays.losses.most[arrays.losses.random].sum()) / initial_unit(inputs)
    return float(
        passes
        * (arrays.weights.nnz * _SECONDS_PER_WEIGHT + parts * (draft.points * _SECONDS_PER_POINT + _SECONDS_PER_SECTOR))
        + min(beta_steps, inputs.limits.max_grid_points) * _SECONDS_PER_BETA_STEP
    )


def initial_unit(inputs: CreditRiskPlusInputs) -> float:
    """Return the first unit to try with random losses. The draft's unit may only divide their means."""
    given = inputs.parameters.loss_unit
    return given or max(estimate_unit(inputs.unbanded, min(inputs.parameters.levels)), SMALLEST_UNIT)


def _align_correlation(given: float | SectorFactorCorrelation | None, arrays: SectorArrays) -> float | Floats:
    if not isinstance(given, SectorFactorCorrelation):
        return given or 0.0
    positions = {sector: position for position, sector in enumerate(given.sectors)}
    used = np.diff(arrays.weights.indptr)[:-1] > 0
    if absent := [sector for sector, has in zip(arrays.sectors, used, strict=True) if has and sector not in positions]:
        message, remedy = (
            f"The matrix lacks these sectors: {format_names(absent)}.",
            "Add them, or give one number for all.",
        )
        raise InputError.of("unknown_sector", message, parameter="sector_correlation", remedy=remedy)
    # A sector of defaulted rows alone has no expected loss, so any row of the matrix serves for it.
    order = [positions.get(sector, 0) for sector in arrays.sectors]
    return np.array(given.matrix)[np.ix_(order, order)]
