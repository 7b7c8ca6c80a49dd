"""The arrays that the kernels read. Obligors are numbered by their place in the layout."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.jit import kernel

Places = NDArray[np.uint32]
"""Unsigned, so that an index needs no test for counting from the end."""

Index = int | np.int64

# Without reference counts, passing a record of arrays from kernel to kernel costs nothing.
compiled = kernel(_nrt=False)
inlined = kernel(_nrt=False, forceinline=True)
fused = kernel(_nrt=False, forceinline=True, fastmath={"contract"})
"""Multiplies and adds in one step where the processor can."""
vectorised = kernel(_nrt=False, fastmath={"reassoc"})
"""Adds in another order than written, but always in the same one for the same length."""


class Layout(NamedTuple):
    """An obligor ends in state k or below if its own noise is under cut[k] × scale − Σ slope × factor.

    State 0 is default. The first `named` obligors draw their noise themselves. The others stand in groups, each
    with bounds on its members' cuts and slopes.
    """

    cut: Floats
    """Obligors × (states − 1)."""
    home: Ints
    """Each obligor's state today."""
    start: Places
    """Where each obligor's entries of `sector` and `slope` begin, and where the last one's end."""
    sector: Places
    slope: Floats
    named: int
    first: Ints
    """Each group's first obligor, and the end of the last group."""
    alike: Bools
    """Whether a group's members have the same cuts and slopes."""
    banded: bool
    """Whether some group's have not."""
    down: Floats
    """A group's highest cut below today's state."""
    up: Floats
    """A group's lowest cut above today's state."""
    box_start: Places
    """As `start`, for a group's entries of the next three."""
    box_sector: Places
    least_slope: Floats
    most_slope: Floats


class Claims(NamedTuple):
    """What each move costs. The arrays after `start` have one entry for each exposure whose LGD is random."""

    loss: Floats
    """States × obligors, with the mean loss on default."""
    start: Places
    """Where each obligor's random exposures begin, and where the last one's end."""
    key: Ints
    """Names the exposure's own random stream."""
    span: Floats
    """The loss for each unit of LGD."""
    mean: Floats
    """The LGD that `loss` has counted."""
    level: Floats
    pull: Floats
    """Given the factors, the mean LGD is Φ(level − pull × Σ slope × factor)."""
    precision: Floats
    """The sum of the beta distribution's two shapes."""


class Draws(NamedTuple):
    """What the obligors share in some scenarios, one scenario to a row."""

    number: Ints
    factors: Floats
    scale: Floats
    """Of every threshold: 1 under the normal copula."""
    noise: Floats
    """Of the named obligors."""
    weight: Floats
    """The scenario's likelihood ratio."""


class Holdings(NamedTuple):
    """The exposures among which risk is split. Those of one obligor stand together."""

    loss: Floats
    """Exposures × states."""
    owner: Ints
    entry: Ints
    """Its place among the claims' random exposures, or −1."""
    start: Ints
    """Where each obligor's exposures begin, and where the last one's end."""
    by_cell: Ints
    """The exposures, with those together whose probabilities and mean LGD are the same in every scenario."""
    cell_start: Ints
    probability: Floats
    """Obligors × states."""
    swing: Floats
    """A bound on what each obligor can lose or gain."""


class Marks(NamedTuple):
    """The portfolio losses that contributions refer to."""

    under_var: float
    over_var: float
    """A loss between these two is at VaR."""
    atom_share: float
    low: float
    high: float
    """A loss between these two is near enough to VaR to count for its contributions."""
    mean: float


class Moves(NamedTuple):
    """Room for one scenario's obligors that leave their state. All but the first two are scratch."""

    who: Places
    state: Places
    group: Places
    tag: NDArray[np.int32]
    """Each candidate's uniform draw."""
    wait: Floats
    """The next few exponential draws."""
    odds: Floats
    """For each group, in this scenario: see `moves.LEAST` and the next."""
    ends: Places
    """The end of each group's candidates."""
    bounds: NDArray[np.int32]
    """The groups' cuts as tags, end to end."""
