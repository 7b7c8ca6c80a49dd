"""PDs given the level of the systematic factors."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.core.context import Context
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.economic import Obligors
from tailcap.economic.creditmetrics import (
    HIGHEST_LOADING,
    CreditMetricsParameters,
    Factors,
    factors,
    obligor_loadings,
    row_weights,
)
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.table import Portfolio


def conditional_pds(
    portfolio: Portfolio,
    pd: Floats,
    rows: Bools,
    level: float | Mapping[str, float],
    dependence: CreditMetricsParameters,
    context: Context,
) -> Floats:
    """The PDs of `rows` when every factor, or each named one, is at its level. The others follow by correlation."""
    model, at = factors(dependence, context), np.flatnonzero(rows)
    weights = row_weights(portfolio, model, rows, context.diagnostics)
    context.diagnostics.raise_errors()
    each_alone = Obligors(rows, np.arange(at.size), at)
    loading = obligor_loadings(portfolio, model, each_alone, weights[at], np.nan_to_num(pd), context.diagnostics)
    loading = np.clip(loading, -HIGHEST_LOADING, HIGHEST_LOADING)
    if isinstance(level, Mapping):
        named = _places(model, level)
        whitening = _whitening(model.matrix[np.ix_(named, named)])
        exposure = weights[at] @ (model.matrix[:, named] @ whitening)
        mean = (exposure * (np.array([level[model.names[place]] for place in named]) @ whitening)).sum(axis=1)
        explained = np.minimum((exposure**2).sum(axis=1), 1)
    else:
        mean, explained = np.full(at.size, level), np.ones(at.size)
    stressed = pd.copy()
    stressed[at] = ndtr((ndtri(pd[at]) - loading * mean) / np.sqrt(1 - loading**2 * explained))
    stressed[at[loading**2 * explained == 0]] = pd[at[loading**2 * explained == 0]]
    return stressed


def _places(model: Factors, level: Mapping[str, float]) -> list[int]:
    if unknown := set(level) - set(model.names) or not level:
        remedy = (
            f"Its sectors are: {truncate_for_message(', '.join(model.names))}."
            if model.names
            else "Give correlation a matrix."
        )
        value = min(unknown) if isinstance(unknown, set) else None
        message = "A factor shock must name sectors that the correlation has."
        raise InputError.of("unknown_sector", message, parameter="factor", value=value, remedy=remedy)
    return [at for at, name in enumerate(model.names) if name in level]


def _whitening(correlation: Floats) -> Floats:
    """Turns these factors into independent ones. Factors that move as one share their shocks."""
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-10
    whitening: Floats = vectors[:, kept] / np.sqrt(values[kept])
    return whitening
