"""Portfolios for the tests, and Panjer's recursion, which is their oracle."""

import numpy as np

from tailcap.core.context import Context
from tailcap.core.execution import calculate
from tailcap.core.limits import Limits
from tailcap.economic.creditriskplus.plugin import CREDITRISKPLUS
from tailcap.portfolio.records import portfolio_from_records
from tests.support import run


def crplus(exposures, points=None, **parameters):
    """`points` lowers the limit on the grid."""
    if points is None:
        return run("creditriskplus", {"exposures": exposures, **parameters})
    context = Context(limits=Limits(max_grid_points=points))
    return calculate(CREDITRISKPLUS, portfolio_from_records(exposures), parameters, context)


def probabilities(finished):
    return finished.tables["distribution"]["probability"].to_numpy()


def loan(ead, pd, **columns):
    return {"ead": ead, "lgd": 1.0, "pd": pd, **columns}


def random_portfolio(count, seed=0, sectors="ABC", whole=False):
    rng = np.random.default_rng(seed)
    ead = 1000 * rng.lognormal(0, 1, count)
    ead = np.ceil(ead / 100) if whole else ead
    pd = rng.choice([0.002, 0.01, 0.04, 0.09], count)
    return [
        loan(float(ead[at]), float(pd[at]), id=f"L{at}", pd_volatility=pd[at] / 2, sector=sectors[at % len(sectors)])
        for at in range(count)
    ]


def panjer(rates, variance, points):
    """The compound negative binomial, or Poisson, with `rates[n]` expected defaults of n units."""
    rates = np.pad(np.asarray(rates, dtype=float), (0, points))[:points]
    mean = rates[1:].sum()
    result = np.zeros(points)
    result[0] = np.exp(-np.log1p(variance * mean) / variance if variance else -mean)
    for n in range(1, points):
        j = np.arange(1, n + 1)
        result[n] = ((variance + (1 - variance) * j / n) * rates[j]) @ result[n - j] / (1 + variance * mean)
    return result


def convolved(distributions):
    points, result = len(distributions[0]), np.ones(1)
    for each in distributions:
        result = np.convolve(result, each)[:points]
    return result
