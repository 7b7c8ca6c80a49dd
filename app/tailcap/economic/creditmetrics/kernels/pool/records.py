"""The arrays that the pool's kernels read."""

from typing import NamedTuple

from tailcap.numerics.arrays import Floats, Ints

ORDERS = 5
"""The number of cumulants. The last one serves only to estimate the error of leaving it out."""
NOISE, REST, MARGINAL_RATIO = range(ORDERS, STATE_ROWS := ORDERS + 3)
"""The pool's *state* in a scenario is a column of its cumulants and these: its own standard normal noise, the loss of
all other obligors, and the likelihood ratio of all draws but that noise over the ratio of all draws."""
MATCHED = 4
"""The number of cumulants that the pool's loss has."""
MEASURES = 3
"""Contributions are to VaR, ES and the standard deviation."""
BATCHES = 16
"""The number of independent batches of scenarios that give the contributions' standard errors."""


class OwnFactors(NamedTuple):
    """Weighted sums of the factors, as the arrays of a compressed sparse row matrix."""

    start: Ints
    sector: Ints
    weight: Floats


class PoolObligors(NamedTuple):
    """Obligors and their exposures.

    An obligor ends in state k or below with the probability Φ(cut[k] × scale − slope × its own factor).
    """

    cut: Floats
    """Obligors × (states − 1)."""
    slope: Floats
    own: OwnFactors
    loss: Floats
    """Obligors × states, with the mean loss on default."""
    start: Ints
    """Where each obligor's exposures begin, and where the last one's end."""
    exposure_loss: Floats
    """Exposures × states."""
    lgd_start: Ints
    """Where each exposure's row of `lgds` begins. It has one if its LGD is random, and otherwise none."""
    lgds: Floats
    """The loss per unit of LGD, the mean LGD that `loss` includes, then the intercept, loading and precision."""


class Grids(NamedTuple):
    """For each segment of the pool, an even grid over its own factor and over log(scale + offset).

    A segment's nodes are numbered by scale, and within a scale by factor. The normal copula has one scale.
    """

    own: OwnFactors
    first: Ints
    """Each segment's first node, and the end of the last segment."""
    size: Ints
    """Segments × 2: the number of factor values and of scales."""
    origin: Floats
    """Segments × 2: the coordinates of the first node."""
    step: Floats
    """Segments × 2."""
    offset: Floats
