"""The distribution of the number of defaults: the loss of the same book if every default cost one unit."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from tailcap.economic.creditriskplus.compound import CompoundPoisson, PartBands
from tailcap.economic.creditriskplus.model import BandedModel
from tailcap.economic.creditriskplus.results import DefaultCount, DefaultCountQuantile
from tailcap.economic.measures import find_tails
from tailcap.numerics.sums import total

_MAX_COUNT_POINTS = 2**22


def count_defaults(
    model: BandedModel, levels: Sequence[float], progress: Callable[[float], None]
) -> tuple[DefaultCount, pl.DataFrame]:
    """Return the distribution of the number of defaults, which is the loss if every default cost one unit.

    It uses the PDs as given, before banding. Where there may be millions of defaults, it counts in tens or more.
    """
    expected, factors, step = model.unbanded.expected_defaults, model.compound.factors, 1
    one_unit = np.ones(1, np.int64)
    while True:
        parts = {part: PartBands(one_unit, np.array([each / step])) for part, each in enumerate(expected) if each}
        compound = CompoundPoisson(parts, factors)
        if (points := compound.points_needed(model.unbanded.mass_beyond)) <= _MAX_COUNT_POINTS:
            break
        step *= 10
    probability = np.trim_zeros(compound.invert(points, progress).probability, "b")
    defaults = np.arange(probability.size) * step
    count = DefaultCount(
        expected=total(expected),
        standard_deviation=math.sqrt(total(expected * (1 + factors.covariance_with(expected)))),
        quantiles=tuple(
            DefaultCountQuantile(confidence=tail.confidence, defaults=int(tail.var))
            for tail in find_tails(defaults.astype(np.float64), probability, levels)
        ),
    )
    return count, pl.DataFrame({"defaults": defaults, "probability": probability})
