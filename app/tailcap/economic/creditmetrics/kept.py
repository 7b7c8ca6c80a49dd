"""The scenarios that a run keeps, so that a new loan's capital needs no second simulation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.economic.creditmetrics.book import Book
from tailcap.economic.creditmetrics.figures import Labels
from tailcap.economic.creditmetrics.sample import Sample
from tailcap.economic.creditmetrics.sampler import Sampler
from tailcap.numerics.arrays import Floats, Ints

KEPT = "scenarios"
"""The table's name. Its rows ascend in `loss`, and have `probability`, the factors and the largest obligors' losses."""
SCALE, FACTOR, OBLIGOR = "threshold_scale", "factor:", "obligor:"

_FEWEST, _MOST, _CELLS = 4096, 32_768, 2**21
_FALL = 1.75
"""Below VaR, the share that is kept falls with this power of the tail probability."""


def kept_scenarios(
    book: Book, sampler: Sampler, sample: Sample, confidences: Sequence[float], labels: Labels
) -> pl.DataFrame:
    named, factors = np.arange(sampler.layout.named), book.factors.names or ("all",)
    wanted = min(max(len(sample) // 3, _FEWEST), _MOST, _CELLS // (len(factors) + named.size))
    places, probability = _thinned(sample, confidences, wanted)
    draws = sampler.draws(sample.number[places])
    columns: dict[str, np.ndarray] = {"loss": sample.loss[places], "probability": probability}
    if book.freedom is not None:
        columns[SCALE] = draws.scale
    columns |= {FACTOR + name: values for name, values in zip(factors, draws.factors.T.astype("f4", "C"), strict=True)}
    only_named = replace(sampler, layout=sampler.layout._replace(alike=sampler.layout.alike[:0]))
    own = only_named.watch(draws, named, sampler.claims).own[0]
    columns |= {OBLIGOR + id: loss for id, loss in zip(labels.obligor_ids(book.names.row[named]), own, strict=True)}
    return pl.DataFrame(columns)


def _thinned(sample: Sample, confidences: Sequence[float], wanted: int) -> tuple[Ints, Floats]:
    """A systematic sample in the order of loss, densest in the tails, with probabilities that make up for the rest."""
    if wanted >= len(sample):
        return np.arange(len(sample)), sample.probability
    beyond, worth = sample.reaching, np.zeros(len(sample))
    for size in {1 - confidence for confidence in confidences}:
        worth += np.minimum(size / beyond, 1) ** _FALL / size
    worth *= sample.probability
    chance = np.minimum(worth * (wanted / worth.sum()), 1)
    places = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    return places, sample.probability[places] / chance[places]
