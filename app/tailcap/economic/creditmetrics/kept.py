"""The scenarios that a run keeps, so that a new loan's capital needs no second simulation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.economic.creditmetrics.book import PortfolioArrays
from tailcap.economic.creditmetrics.figures import OutputLabels
from tailcap.economic.creditmetrics.sample import LossSample
from tailcap.economic.creditmetrics.sampler import Sampler
from tailcap.numerics.arrays import Floats, Ints

SCENARIO_TABLE = "scenarios"
"""The table of scenarios that a run stores, so that a new loan's capital needs no second simulation.

Its rows ascend in `loss`, and have `probability`, the factors and the largest obligors' losses.
"""
SCALE_COLUMN, FACTOR_PREFIX, OBLIGOR_PREFIX = "threshold_scale", "factor:", "obligor:"

_MIN_STORED, _MAX_STORED, _MAX_STORED_CELLS = 4096, 32_768, 2**21
_THINNING_POWER = 1.75
"""Below VaR, the share that is stored falls with this power of the tail probability."""


def build_scenario_table(
    arrays: PortfolioArrays, sampler: Sampler, sample: LossSample, confidences: Sequence[float], labels: OutputLabels
) -> pl.DataFrame:
    """Return the thinned scenarios that the run stores, with their factors and the largest obligors' losses."""
    large, factors = np.arange(sampler.layout.large), arrays.factors.names or ("all",)
    wanted = min(max(len(sample) // 3, _MIN_STORED), _MAX_STORED, _MAX_STORED_CELLS // (len(factors) + large.size))
    positions, probability = _thin_sample(sample, confidences, wanted)
    draws = sampler.draw(sample.number[positions])
    columns: dict[str, np.ndarray] = {"loss": sample.loss[positions], "probability": probability}
    if arrays.dof is not None:
        columns[SCALE_COLUMN] = draws.scale
    columns |= {
        FACTOR_PREFIX + name: values for name, values in zip(factors, draws.factors.T.astype("f4", "C"), strict=True)
    }
    only_large = replace(sampler, layout=sampler.layout._replace(homogeneous=sampler.layout.homogeneous[:0]))
    own = only_large.simulate_tracked(draws, large, sampler.severities).own[0]
    columns |= {
        OBLIGOR_PREFIX + id: loss for id, loss in zip(labels.obligor_ids(arrays.obligors.row[large]), own, strict=True)
    }
    return pl.DataFrame(columns)


def _thin_sample(sample: LossSample, confidences: Sequence[float], wanted: int) -> tuple[Ints, Floats]:
    """Take a systematic sample in the order of loss, densest in the tails, and reweight it to stand for the rest."""
    if wanted >= len(sample):
        return np.arange(len(sample)), sample.probability
    beyond, importance = sample.reaching, np.zeros(len(sample))
    for size in {1 - confidence for confidence in confidences}:
        importance += np.minimum(size / beyond, 1) ** _THINNING_POWER / size
    importance *= sample.probability
    prob = np.minimum(importance * (wanted / importance.sum()), 1)
    positions = np.flatnonzero(np.diff(np.floor(np.cumsum(prob) + 0.5), prepend=0))
    return positions, sample.probability[positions] / prob[positions]
