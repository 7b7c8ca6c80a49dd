"""The factor model: each obligor's asset return is loading × its factor + √(1 − loading²) × its own noise."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.credit.correlation import CORRELATION, Correlation
from tailcap.economic.creditmetrics.matrices import NEGLIGIBLE, eigen, nearest_correlation, root
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.creditmetrics.results import CorrelationRepair
from tailcap.economic.obligors import Obligors
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.inputs import require, sector_weights
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.table import Portfolio

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Factors:
    """Correlated standard normal factors: independent ones, as a row, times `root`."""

    given: Correlation
    matrix: Floats
    root: Floats
    obligor_loading: float | None
    """A matrix of obligors is held as a factor for each, which all follow with this loading."""
    repair: CorrelationRepair | None

    @property
    def names(self) -> tuple[str, ...]:
        """Empty if there is one factor for all."""
        return self.given.names

    def variance(self, weights: csr_array) -> Floats:
        """Of each row's weighted sum of the factors."""
        variance: Floats = weights.power(2).sum(axis=1)
        mixed = np.flatnonzero(np.diff(weights.indptr) > 1)
        for begin in range(0, mixed.size, _ROWS_AT_ONCE):
            rows = mixed[begin : begin + _ROWS_AT_ONCE]
            variance[rows] = weights[rows].multiply(weights[rows] @ self.matrix).sum(axis=1)
        return variance


def factors(parameters: CreditMetricsParameters, context: Context) -> Factors:
    """The request's `correlation`, looked up, checked and, if asked, repaired."""
    given = context.resolve(CORRELATION, parameters.correlation)
    matrix = np.array(given.matrix or [[1.0]])
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    (values, vectors), repair = eigen(matrix), None
    if values[0] < -NEGLIGIBLE * len(matrix):
        matrix, repair = _repaired(matrix, float(values[0]), parameters.repair_correlation, context.diagnostics)
        values, vectors = eigen(matrix)
    if given.obligors is None:
        return Factors(given, matrix, root(values, vectors), None, repair)
    # The smallest eigenvalue is the most variance that can be every obligor's own noise.
    own = max(float(values[0]), 0)
    if own > 1 - 1e-9:
        return Factors(given, matrix, root(values, vectors), 0, repair)
    shared = (matrix - own * np.eye(len(matrix))) / (1 - own)
    return Factors(given, shared, root((values - own) / (1 - own), vectors), float(np.sqrt(1 - own)), repair)


def _repaired(
    matrix: Floats, smallest: float, allowed: bool, diagnostics: Diagnostics
) -> tuple[Floats, CorrelationRepair]:
    if not allowed:
        raise InputError.of(
            "not_positive_semi_definite",
            f"The matrix is not positive semi-definite: its smallest eigenvalue is {smallest:.3g}.",
            parameter="correlation.matrix",
            remedy="Correct it, or set repair_correlation to use the nearest matrix that is.",
        )
    nearest = nearest_correlation(matrix)
    largest, distance = float(np.abs(nearest - matrix).max()), float(np.sqrt(((nearest - matrix) ** 2).sum()))
    message = f"The correlation matrix is not positive semi-definite. Its repair moves an entry by up to {largest:.3g}."
    diagnostics.warn("correlation_repaired", message)
    return nearest, CorrelationRepair(smallest_eigenvalue=smallest, largest_change=largest, distance=distance)


def row_weights(portfolio: Portfolio, model: Factors, needed: Bools, diagnostics: Diagnostics) -> csr_array:
    """Each row's weights on the factors, scaled so that their sum has unit variance."""
    if model.given.obligors:
        ids = portfolio.obligor_ids()
        places = map_text(ids, {name: at for at, name in enumerate(model.names)}.get)
        message = "This obligor is not in the correlation matrix."
        diagnostics.error("unknown_obligor", message, needed & np.isnan(places), column="obligor_id", values=ids)
        return _single(np.nan_to_num(places), len(model.names))
    named = portfolio.given("sector") | portfolio.given("sector_weights")
    if not model.names:
        message = "The correlation has one factor for all, so sectors are not used. Give it a matrix of sectors."
        diagnostics.warn("sectors_unused", message, needed & named)
    if not model.names or (len(model.names) == 1 and not named.any()):
        return _single(np.zeros(len(portfolio)), 1)
    remedy = "The correlation is by sector. Give sector or sector_weights."
    require(portfolio, diagnostics, "sector", needed & ~named, remedy)
    weights, unknown = _on_factors(portfolio, model, needed, diagnostics)
    variance = model.variance(weights)
    message = "These weights are all 0, or cancel, so they give the obligor no factor."
    empty = variance <= NEGLIGIBLE * weights.power(2).sum(axis=1)
    remedy = "For an obligor that is independent of the others, give a sector and a loading of 0."
    invalid = needed & named & ~unknown & empty
    diagnostics.error("invalid_value", message, invalid, column="sector_weights", remedy=remedy)
    weights.data /= np.repeat(np.sqrt(np.where(empty, 1, variance)), np.diff(weights.indptr))
    return weights


def _single(places: Floats, factors: int) -> csr_array:
    entries = np.ones(places.size), places.astype(np.int64), np.arange(places.size + 1)
    return csr_array(entries, shape=(places.size, factors))


def _on_factors(
    portfolio: Portfolio, model: Factors, needed: Bools, diagnostics: Diagnostics
) -> tuple[csr_array, Bools]:
    """The rows' weights in the order of the model's sectors, and the rows that name a sector which it lacks."""
    sectors, given = sector_weights(portfolio)
    place = {name: at for at, name in enumerate(model.names)}
    places = np.array([place.get(name, -1) for name in sectors], dtype=np.int64)[given.indices]
    rows = np.repeat(np.arange(len(portfolio)), np.diff(given.indptr))
    lacking = np.full(len(portfolio), -1)
    lacking[rows[places < 0]] = given.indices[places < 0]
    if (lacking >= 0).any():
        diagnostics.error(
            "unknown_sector",
            "This sector is not in the correlation matrix.",
            needed & (lacking >= 0),
            column="sector",
            values=np.array(sectors, dtype=object)[lacking],
            remedy=f"Its sectors are: {truncate_for_message(', '.join(model.names))}.",
        )
    known = places >= 0
    sizes = given.data[known] * np.array(model.given.volatilities or [1.0] * len(place))[places[known]]
    return csr_array((sizes, (rows[known], places[known])), shape=(len(portfolio), len(place))), lacking >= 0


def obligor_loadings(
    portfolio: Portfolio, model: Factors, names: Obligors, weights: csr_array, pd: Floats, diagnostics: Diagnostics
) -> Floats:
    """The column, else what the correlation gives. `weights` are the obligors', and `pd` is each row's for a year."""
    if model.obligor_loading is not None:
        message = "The matrix of obligors gives their correlations, so loading is not used."
        diagnostics.warn("loading_unused", message, names.live & portfolio.given("loading"))
        return np.full(len(names), model.obligor_loading)
    given = names.common(portfolio.numbers("loading"), "loading", diagnostics)
    if not np.isnan(given).any():
        return given
    if model.given.loading != "irb":
        return np.where(np.isnan(given), stated_loading(model, weights), given)
    missing = names.live & ~portfolio.given("loading")
    diagnostics.warn("loading_derived", "loading is missing, and is the root of the IRB correlation.", missing)
    by_row, highest = np.sqrt(asset_correlation(portfolio, pd))[names.live], np.zeros(len(names))
    np.maximum.at(highest, names.index, by_row)
    missing[names.live] &= by_row < highest[names.index]
    message = "This obligor's rows have different IRB correlations, and all take the highest."
    diagnostics.warn("loading_raised", message, missing)
    return np.where(np.isnan(given), highest, given)


def stated_loading(model: Factors, weights: csr_array | Floats) -> Floats:
    """The correlation's own loading for each row of `weights`. Loadings by sector are averaged by those weights."""
    stated = model.given.loading
    if not isinstance(stated, dict):
        return np.full(weights.shape[0], float(stated))
    sizes: csr_array | Floats = abs(weights) if isinstance(weights, csr_array) else np.abs(weights)
    mean: Floats = sizes @ np.array([stated[name] for name in model.names]) / np.maximum(sizes.sum(axis=1), 1e-300)
    return mean
