"""The population stability index and the Brier score."""

import math

import numpy as np
import polars as pl
from scipy.special import ndtr

from tailcap.core.diagnostics import Diagnostics
from tailcap.estimation.statistics.intervals import Interval, chi_square_test, normal_interval
from tailcap.estimation.statistics.performance import quantile_cuts, range_labels
from tailcap.estimation.validation.schemas import Stability
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import total


def stability_index(
    column: str, labels: list[str], counts: Floats, reference: Floats, diagnostics: Diagnostics
) -> Stability:
    """Return the stability index of class counts. A class that only one sample has counts half a row in the other."""
    if ((counts == 0) != (reference == 0)).any():
        diagnostics.warn("empty_class", "In the stability index, a class that one sample lacks counts as half a row.")
    used = counts + reference > 0
    shares, before = (np.maximum(each[used], 0.5) / each.sum() for each in (counts, reference))
    psi = total((shares - before) * np.log(shares / before))
    test = chi_square_test(psi / (1 / counts.sum() + 1 / reference.sum()), max(int(used.sum()) - 1, 1))
    return Stability(
        column=column,
        psi=psi,
        p_value=test.p_value,
        labels=tuple(labels),
        shares=tuple(counts / counts.sum()),
        reference_shares=tuple(reference / reference.sum()),
    )


def compare_distributions(
    sample: tuple[pl.Series, Floats], reference: tuple[pl.Series, Floats], ranges: int, diagnostics: Diagnostics
) -> Stability:
    """Return the stability index of a column. Each side is the column and its rows' weights.

    Numbers are grouped into ranges of equal weight in the reference.
    """
    both = pl.concat([sample[0], reference[0]])
    if both.dtype.is_numeric():
        cuts = quantile_cuts(reference[0].to_numpy(), reference[1], ranges)
        labels, index = range_labels(cuts.tolist()), np.searchsorted(cuts, both.to_numpy(), side="right")
    else:
        labels, index = both.unique().sort().to_list(), factorise_sorted(both)[0]
    now, before = np.split(index, [sample[0].len()])
    counts = (np.bincount(at, side[1], len(labels)).astype(float) for at, side in ((now, sample), (before, reference)))
    return stability_index(sample[0].name, labels, next(counts), next(counts), diagnostics)


def brier_score(
    pd: Floats, obligors: Floats, defaults: Floats, confidence: float
) -> tuple[float, Interval, float | None]:
    """Return the mean squared error of the PDs, its interval, and the two-sided p-value of Spiegelhalter's test."""
    size = total(obligors)
    score, fourth = (total(defaults * (1 - pd) ** n + (obligors - defaults) * pd**n) / size for n in (2, 4))
    interval = normal_interval(score, math.sqrt(max(fourth - score**2, 0) / size), confidence, 0, 1)
    spread = math.sqrt(total(obligors * pd * (1 - pd) * (1 - 2 * pd) ** 2))
    excess = total((defaults - obligors * pd) * (1 - 2 * pd))
    return score, interval, float(2 * ndtr(-abs(excess) / spread)) if spread > 0 else None
