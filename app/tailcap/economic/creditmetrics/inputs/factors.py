"""Reads the factor model: the factors' correlations, and each obligor's weights and loading.

An obligor's asset return is loading × its factor + √(1 − loading²) × idiosyncratic noise.
"""

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.credit.correlation import CORRELATION
from tailcap.economic.creditmetrics.engine.arrays import NEGLIGIBLE, FactorModel, eigen, matrix_root
from tailcap.economic.creditmetrics.schemas import CorrelationRepair, CreditMetricsParameters
from tailcap.economic.inputs import Obligors
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.inputs import require, sector_weights
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.table import Portfolio


def resolve_factors(parameters: CreditMetricsParameters, context: Context) -> FactorModel:
    """Resolve and validate the request's `correlation`, and repair it if the request allows that."""
    given = context.resolve(CORRELATION, parameters.correlation)
    matrix = np.array(given.matrix or [[1.0]])
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    (values, vectors), repair = eigen(matrix), None
    if values[0] < -NEGLIGIBLE * len(matrix):
        matrix, repair = _repair_matrix(matrix, float(values[0]), parameters.repair_correlation, context.diagnostics)
        values, vectors = eigen(matrix)
    if given.obligors is None:
        return FactorModel(given, matrix, matrix_root(values, vectors), None, repair)
    # The smallest eigenvalue is the most variance that can be every obligor's own noise.
    own = max(float(values[0]), 0)
    if own > 1 - 1e-9:
        return FactorModel(given, matrix, matrix_root(values, vectors), 0, repair)
    shared = (matrix - own * np.eye(len(matrix))) / (1 - own)
    return FactorModel(given, shared, matrix_root((values - own) / (1 - own), vectors), float(np.sqrt(1 - own)), repair)


def _repair_matrix(
    matrix: Floats, smallest: float, allowed: bool, diagnostics: Diagnostics
) -> tuple[Floats, CorrelationRepair]:
    if not allowed:
        message = f"The matrix is not positive semi-definite: its smallest eigenvalue is {smallest:.3g}."
        remedy = "Correct it, or set repair_correlation to use the nearest matrix that is."
        raise InputError.of("not_positive_semi_definite", message, parameter="correlation.matrix", remedy=remedy)
    nearest = nearest_correlation(matrix)
    largest, distance = float(np.abs(nearest - matrix).max()), float(np.sqrt(((nearest - matrix) ** 2).sum()))
    message = f"The correlation matrix is not positive semi-definite. Its repair moves an entry by up to {largest:.3g}."
    diagnostics.warn("correlation_repaired", message)
    return nearest, CorrelationRepair(smallest_eigenvalue=smallest, largest_change=largest, distance=distance)


def read_factor_weights(
    portfolio: Portfolio, factors: FactorModel, needed: Bools, diagnostics: Diagnostics
) -> csr_array:
    """Return each row's weights on the factors, scaled so that the weighted sum has unit variance."""
    if factors.given.obligors:
        ids = portfolio.obligor_ids()
        positions = map_text(ids, {name: at for at, name in enumerate(factors.names)}.get)
        message = "This obligor is not in the correlation matrix."
        diagnostics.error("unknown_obligor", message, needed & np.isnan(positions), column="obligor_id", values=ids)
        return _one_hot_weights(np.nan_to_num(positions), len(factors.names))
    has_sector = portfolio.given("sector") | portfolio.given("sector_weights")
    if not factors.names:
        message = "The correlation has one factor for all, so sectors are not used. Give it a matrix of sectors."
        diagnostics.warn("sectors_unused", message, needed & has_sector)
    if not factors.names or (len(factors.names) == 1 and not has_sector.any()):
        return _one_hot_weights(np.zeros(len(portfolio)), 1)
    remedy = "The correlation is by sector. Give sector or sector_weights."
    require(portfolio, diagnostics, "sector", needed & ~has_sector, remedy)
    weights, unknown = _align_weights(portfolio, factors, needed, diagnostics)
    variance = factors.variance(weights)
    message = "These weights are all 0, or cancel, so they give the obligor no factor."
    empty = variance <= NEGLIGIBLE * weights.power(2).sum(axis=1)
    remedy = "For an obligor that is independent of the others, give a sector and a loading of 0."
    invalid = needed & has_sector & ~unknown & empty
    diagnostics.error("invalid_value", message, invalid, column="sector_weights", remedy=remedy)
    weights.data /= np.repeat(np.sqrt(np.where(empty, 1, variance)), np.diff(weights.indptr))
    return weights


def _one_hot_weights(positions: Floats, factors: int) -> csr_array:
    entries = np.ones(positions.size), positions.astype(np.int64), np.arange(positions.size + 1)
    return csr_array(entries, shape=(positions.size, factors))


def _align_weights(
    portfolio: Portfolio, factors: FactorModel, needed: Bools, diagnostics: Diagnostics
) -> tuple[csr_array, Bools]:
    """Return the rows' weights in the order of the model's sectors, and the rows that have an unknown sector."""
    sectors, given = sector_weights(portfolio)
    position = {name: at for at, name in enumerate(factors.names)}
    positions = np.array([position.get(name, -1) for name in sectors], dtype=np.int64)[given.indices]
    rows = np.repeat(np.arange(len(portfolio)), np.diff(given.indptr))
    unknown = np.full(len(portfolio), -1)
    unknown[rows[positions < 0]] = given.indices[positions < 0]
    if (invalid := needed & (unknown >= 0)).any():
        message, values = "This sector is not in the correlation matrix.", np.array(sectors, dtype=object)[unknown]
        remedy = f"Its sectors are: {join_names(factors.names)}."
        diagnostics.error("unknown_sector", message, invalid, column="sector", values=values, remedy=remedy)
    known = positions >= 0
    sizes = given.data[known] * np.array(factors.given.volatilities or [1.0] * len(position))[positions[known]]
    return csr_array((sizes, (rows[known], positions[known])), shape=(len(portfolio), len(position))), unknown >= 0


def read_loadings(
    portfolio: Portfolio,
    factors: FactorModel,
    obligors: Obligors,
    weights: csr_array,
    pd: Floats,
    diagnostics: Diagnostics,
) -> Floats:
    """Return each obligor's `loading`, or else the one that the correlation gives.

    `weights` has a row for each obligor, and `pd` is the one-year PD of each row of the portfolio.
    """
    if factors.obligor_loading is not None:
        message = "The matrix of obligors gives their correlations, so loading is not used."
        diagnostics.warn("loading_unused", message, obligors.performing & portfolio.given("loading"), severity="high")
        return np.full(len(obligors), factors.obligor_loading)
    given = obligors.common_value(portfolio.numbers("loading"), "loading", diagnostics)
    if not np.isnan(given).any():
        return given
    if factors.given.loading != "irb":
        return np.where(np.isnan(given), correlation_loading(factors, weights), given)
    missing = obligors.performing & ~portfolio.given("loading")
    diagnostics.warn("loading_derived", "loading is missing, and is the root of the IRB correlation.", missing)
    by_row, highest = np.sqrt(asset_correlation(portfolio, pd))[obligors.performing], np.zeros(len(obligors))
    np.maximum.at(highest, obligors.index, by_row)
    missing[obligors.performing] &= by_row < highest[obligors.index]
    message = "This obligor's rows have different IRB correlations, and all take the highest."
    diagnostics.warn("loading_raised", message, missing)
    return np.where(np.isnan(given), highest, given)


def correlation_loading(factors: FactorModel, weights: csr_array | Floats) -> Floats:
    """Return the correlation's loading for each row of `weights`. Loadings by sector are averaged by the weights."""
    given = factors.given.loading
    if not isinstance(given, dict):
        return np.full(weights.shape[0], float(given))
    sizes: csr_array | Floats = abs(weights) if isinstance(weights, csr_array) else np.abs(weights)
    mean: Floats = sizes @ np.array([given[name] for name in factors.names]) / np.maximum(sizes.sum(axis=1), 1e-300)
    return mean


_REPAIR_WORK = 4e9
_REPAIR_STEPS = 1000


def nearest_correlation(matrix: Floats) -> Floats:
    """Return the nearest correlation matrix, by Higham's alternating projections.

    A large matrix gets fewer steps, so the result is valid but less near.
    """
    nearest, correction = matrix, np.zeros_like(matrix)
    with threadpool_limits(1):
        for _ in range(int(np.clip(_REPAIR_WORK / len(matrix) ** 3, 1, _REPAIR_STEPS))):
            values, vectors = np.linalg.eigh(nearest - correction)
            definite = (vectors * np.maximum(values, 0)) @ vectors.T
            correction = definite - (nearest - correction)
            nearest = definite.copy()
            np.fill_diagonal(nearest, 1)
            if np.abs(definite.diagonal() - 1).max() < NEGLIGIBLE:
                break
    spread = np.sqrt(definite.diagonal())
    scaled: Floats = definite / np.outer(spread, spread)
    return (scaled + scaled.T) / 2
