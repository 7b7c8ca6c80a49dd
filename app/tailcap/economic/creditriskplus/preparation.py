"""Accepts or refuses a CreditRisk+ request, and estimates its work."""

from dataclasses import dataclass

import numpy as np

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.limits import Limits
from tailcap.economic.creditriskplus.book import Book, listed, read_book
from tailcap.economic.creditriskplus.grid import check_span, first_unit, model_near_unit, model_with_unit
from tailcap.economic.creditriskplus.model import Model, Unbanded
from tailcap.economic.creditriskplus.parameters import SMALLEST_UNIT, CreditRiskPlusParameters, SectorFactorCorrelation
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.table import Portfolio

_MASS_BEYOND = 1e-9
"""The probability that may lie past the grid, as a share of that of the furthest tail."""

_SECONDS_A_WEIGHT = 3e-7
_SECONDS_A_POINT = 5e-8
_SECONDS_A_SECTOR = 1e-3
_SECONDS_A_BETA_STEP = 1e-6


@dataclass(frozen=True)
class Inputs:
    portfolio: Portfolio
    parameters: CreditRiskPlusParameters
    unbanded: Unbanded
    draft: Model
    """With every LGD fixed, which is quick to band."""
    groups: Grouping | None
    limits: Limits


def prepare(portfolio: Portfolio, parameters: CreditRiskPlusParameters, context: Context) -> Inputs:
    book = read_book(portfolio, parameters, context)
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    unbanded = Unbanded(
        book,
        parameters.banding_used,
        parameters.sector_covariance,
        _correlation(parameters.sector_correlation, book),
        _MASS_BEYOND * (1 - max(parameters.levels)),
    )
    fixed = unbanded.with_fixed_losses() if book.losses.random.any() else unbanded
    if parameters.loss_unit is None:
        draft = model_near_unit(fixed, first_unit(fixed, min(parameters.levels)), context.limits)
    else:
        check_span(unbanded, parameters.loss_unit, context.limits)
        draft = model_with_unit(fixed, parameters.loss_unit, context.limits)
    return Inputs(portfolio, parameters, unbanded, draft, groups, context.limits)


def cost(inputs: Inputs) -> float:
    book, draft = inputs.unbanded.book, inputs.draft
    parts = len(draft.compound.parts) + 1
    passes = 1 if inputs.parameters.contributions is None else 2
    beta_steps = float(book.losses.most[book.losses.random].sum()) / unit_to_start_from(inputs)
    return float(
        passes * (book.weights.nnz * _SECONDS_A_WEIGHT + parts * (draft.points * _SECONDS_A_POINT + _SECONDS_A_SECTOR))
        + min(beta_steps, inputs.limits.max_grid_points) * _SECONDS_A_BETA_STEP
    )


def unit_to_start_from(inputs: Inputs) -> float:
    """For a book with random losses, to which the draft's unit, perhaps a divisor of their means, means nothing."""
    given = inputs.parameters.loss_unit
    return given or max(first_unit(inputs.unbanded, min(inputs.parameters.levels)), SMALLEST_UNIT)


def _correlation(given: float | SectorFactorCorrelation | None, book: Book) -> float | Floats:
    if not isinstance(given, SectorFactorCorrelation):
        return given or 0.0
    places = {sector: place for place, sector in enumerate(given.sectors)}
    used = np.diff(book.weights.indptr)[:-1] > 0
    if absent := [sector for sector, has in zip(book.sectors, used, strict=True) if has and sector not in places]:
        message, remedy = f"The matrix lacks these sectors: {listed(absent)}.", "Add them, or give one number for all."
        raise InputError.of("unknown_sector", message, parameter="sector_correlation", remedy=remedy)
    # A sector of defaulted rows alone has no expected loss, so any row of the matrix serves for it.
    order = [places.get(sector, 0) for sector in book.sectors]
    return np.array(given.matrix)[np.ix_(order, order)]
