"""PDs given the level of the systematic factors, for a stress test."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.context import Context
from tailcap.core.errors import InputError, join_names
from tailcap.credit.vasicek import conditional_threshold
from tailcap.economic import Obligors
from tailcap.economic.creditmetrics import (
    HIGHEST_LOADING,
    CreditMetricsParameters,
    FactorModel,
    read_factor_weights,
    read_loadings,
    resolve_factors,
)
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.table import Portfolio


def pds_given_factors(
    portfolio: Portfolio,
    pd: Floats,
    rows: Bools,
    level: float | Mapping[str, float],
    parameters: CreditMetricsParameters,
    context: Context,
) -> Floats:
    """Return the PDs of `rows` when every factor, or each named one, is at its level. Others follow by correlation."""
    factors, at = resolve_factors(parameters, context), np.flatnonzero(rows)
    weights = read_factor_weights(portfolio, factors, rows, context.diagnostics)[at]
    context.diagnostics.raise_errors()
    each_alone = Obligors(rows, np.arange(at.size), at)
    loading = read_loadings(portfolio, factors, each_alone, weights, np.nan_to_num(pd), context.diagnostics)
    loading, factor = np.clip(loading, -HIGHEST_LOADING, HIGHEST_LOADING), np.zeros(at.size)
    if isinstance(level, Mapping):  # only the part of each row's factor that the named ones explain is fixed
        named = _find_factors(factors, level)
        whitening = _whitening_matrix(factors.matrix[np.ix_(named, named)])
        exposure = weights @ (factors.matrix[:, named] @ whitening)
        mean = (exposure * (np.array([level[factors.names[each]] for each in named]) @ whitening)).sum(axis=1)
        explained = np.sqrt(np.minimum((exposure**2).sum(axis=1), 1))
        loading, factor = loading * explained, np.divide(mean, explained, out=factor, where=explained > 0)
    else:
        factor += level
    stressed = pd.copy()
    stressed[at] = np.where(loading == 0, pd[at], ndtr(conditional_threshold(ndtri(pd[at]), loading, factor)))
    return stressed


def _find_factors(factors: FactorModel, level: Mapping[str, float]) -> list[int]:
    if (unknown := set(level) - set(factors.names)) or not level:
        known = join_names(factors.names)
        remedy = f"Its sectors are: {known}." if factors.names else "Give correlation a matrix."
        message, value = "A factor shock must name sectors that the correlation has.", min(unknown, default=None)
        raise InputError.of("unknown_sector", message, parameter="factor", value=value, remedy=remedy)
    return [at for at, name in enumerate(factors.names) if name in level]


def _whitening_matrix(correlation: Floats) -> Floats:
    """Return the matrix that makes these factors independent. Perfectly correlated ones share their shocks."""
    values, vectors = np.linalg.eigh(correlation)
    positive = values > 1e-10
    whitening: Floats = vectors[:, positive] / np.sqrt(values[positive])
    return whitening
