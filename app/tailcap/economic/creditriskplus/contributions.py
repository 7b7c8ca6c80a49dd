"""Exact Euler contributions of the obligors.

A Poisson count N with rate r S has E[N · 1{L = n}] = r E[S · 1{L = n − band}], so one more inversion for each sector
gives every obligor's mean loss at VaR and beyond it.
"""

from collections.abc import Callable

import numpy as np

from tailcap.economic.creditriskplus.grid import GridSolution
from tailcap.economic.creditriskplus.model import part_members
from tailcap.economic.measures import LossTail
from tailcap.numerics.arrays import Floats


def euler_contributions(solution: GridSolution, tail: LossTail, progress: Callable[[float], None]) -> dict[str, Floats]:
    """Return each obligor's exact contributions to VaR, ES and the standard deviation, as amounts, by column name.

    A Poisson count N with rate r S has E[N · 1{L = n}] = r E[S · 1{L = n − band}], so one more inversion for each
    sector gives every obligor's mean loss at VaR and beyond it.
    """
    model, rates = solution.model, solution.model.banded.rates
    var, band = int(tail.var), np.arange(rates.shape[1])
    of_var, of_es = np.zeros((2, rates.shape[0]))
    for done, part in enumerate(model.compound.parts):
        progress(done / len(model.compound.parts))
        masses = solution.distribution.weighted_by_factor(part)
        at, above = _at_and_above(masses, var, band.size)
        for_var = at / solution.distribution.probability[var]
        for_es = (above + tail.atom_share * at) / (1 - tail.confidence)
        obligors, weights = part_members(model.unbanded.arrays.weights, part)
        own = rates[obligors]
        of_var[obligors] += weights * (own @ (band * for_var))
        of_es[obligors] += weights * (own @ (band * for_es))
    deviation = model.standard_deviation / model.unit
    return {
        "var_contribution": of_var * model.unit,
        "es_contribution": of_es * model.unit,
        "sd_contribution": model.covariances / (deviation or 1) * model.unit,
    }


def _at_and_above(masses: Floats, var: int, bands: int) -> tuple[Floats, Floats]:
    """Return for each band from 0 on the mass at var − band, and all the mass above that."""
    at = np.zeros(bands)
    at[: var + 1] = masses[var::-1][:bands]
    return at, masses[var + 1 :].sum() + np.append(0, np.cumsum(at[:-1]))
