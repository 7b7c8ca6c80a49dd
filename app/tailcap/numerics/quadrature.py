"""Integrals over time of functions that are smooth between known dates."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from tailcap.numerics.arrays import Floats

_HALVINGS = 24


def time_nodes(breaks: Floats, end: float, order: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre times and weights from 0 to `end`, with `order` of them between any two `breaks`.

    The intervals shrink towards 0, where a high hazard rate puts most of its probability.
    """
    edges = np.union1d(breaks[(breaks > 0) & (breaks < end)], [0, *end / 2.0 ** np.arange(_HALVINGS)])
    points, weights = leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()
