"""The arrays that the kernels read. Obligors are numbered by their position in the layout."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcap.numerics.arrays import Bools, Floats, Ints

Positions = NDArray[np.uint32]
"""Unsigned, so that an index needs no test for counting from the end."""

Index = int | np.int64


class ObligorLayout(NamedTuple):
    """The obligors as the kernels read them.

    An obligor ends in state k or below if its own noise is under cut[k] × scale − Σ slope × factor. State 0 is default.
    The first `large` obligors draw their own noise. The others are in groups, each with bounds on its members' cuts and
    slopes.
    """

    cut: Floats
    """Obligors × (states − 1)."""
    initial_state: Ints
    """Each obligor's state today."""
    start: Positions
    """Where each obligor's entries of `sector` and `slope` begin, and where the last one's end."""
    sector: Positions
    slope: Floats
    large: int
    first: Ints
    """Each group's first obligor, and the end of the last group."""
    homogeneous: Bools
    """Whether a group's members have the same cuts and slopes."""
    banded: bool
    """Whether some group is not homogeneous."""
    down: Floats
    """A group's highest cut below today's state."""
    up: Floats
    """A group's lowest cut above today's state."""
    box_start: Positions
    """Like `start`, for a group's entries of the next three arrays."""
    box_sector: Positions
    least_slope: Floats
    most_slope: Floats


class Severities(NamedTuple):
    """The loss from each move. The arrays after `start` have one entry for each exposure whose LGD is random."""

    loss: Floats
    """States × obligors, with the mean loss on default."""
    start: Positions
    """Where each obligor's random exposures begin, and where the last one's end."""
    key: Ints
    """The number of the exposure's own random stream."""
    loss_per_lgd: Floats
    """The loss for each unit of LGD."""
    mean: Floats
    """The mean LGD that `loss` includes."""
    intercept: Floats
    lgd_factor_loading: Floats
    """Given the factors, the mean LGD is Φ(intercept − lgd_factor_loading × Σ slope × factor)."""
    precision: Floats
    """The sum of the beta distribution's two shapes."""


class Draws(NamedTuple):
    """The random draws that all obligors share, with one row for each scenario."""

    seed: int
    number: Ints
    factors: Floats
    scale: Floats
    """The multiplier of every threshold, which is 1 under the normal copula."""
    noise: Floats
    """The idiosyncratic noise of the large obligors."""
    weight: Floats
    """The scenario's likelihood ratio."""
    pool_noise: Floats
    """The idiosyncratic noise of the conditional method's pool. It is empty if there is none."""
    marginal_ratio: Floats
    """The likelihood ratio of all draws but `pool_noise`, over `weight`. It is empty if there is no pool."""


class ContributionArrays(NamedTuple):
    """The exposures to which risk is allocated, sorted by obligor."""

    loss: Floats
    """Exposures × states."""
    owner: Ints
    entry: Ints
    """Its position among the severities' random exposures, or −1."""
    start: Ints
    """Where each obligor's exposures begin, and where the last one's end."""
    by_cell: Ints
    """The exposures, with those together whose probabilities and mean LGD are the same in every scenario."""
    cell_start: Ints
    probability: Floats
    """Obligors × states."""
    max_abs_loss: Floats
    """A bound on what each obligor can lose or gain."""


class TailBounds(NamedTuple):
    """The portfolio losses that bound the tail and the window around VaR."""

    under_var: float
    over_var: float
    """A loss between these two is at VaR."""
    atom_share: float
    low: float
    high: float
    """A loss between these two is near enough to VaR to count for its contributions."""
    mean: float


class Moves(NamedTuple):
    """Buffers for the obligors that leave their state in one scenario. All but the first two are scratch."""

    movers: Positions
    state: Positions
    group: Positions
    tag: NDArray[np.int32]
    """Each candidate's uniform draw."""
    wait: Floats
    """The next few exponential draws."""
    odds: Floats
    """Each group's figures in this scenario, in the columns that `simulation.ODDS` lists."""
    ends: Positions
    """The end of each group's candidates."""
    bounds: NDArray[np.int32]
    """The groups' cuts as tags, end to end."""
