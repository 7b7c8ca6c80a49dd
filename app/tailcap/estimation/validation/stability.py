"""The population stability index."""

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Schema
from tailcap.estimation.validation.calibration import chi_square_test, equal_cuts
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total


class Stability(Schema):
    """How far one column's distribution lies from the reference's."""

    column: str
    """What is compared."""
    psi: float
    """Σ (share − reference share) × ln(share / reference share). Above 0.25 is commonly read as a large shift."""
    p_value: float
    """Of the chi-square test, on the index, that both samples come from one distribution."""
    labels: tuple[str, ...]
    """Grades, bins or ranges."""
    shares: tuple[float, ...]
    """Of the sample, one for each label."""
    reference_shares: tuple[float, ...]
    """Of the reference."""


def stability(column: str, labels: list[str], counts: Floats, reference: Floats, diagnostics: Diagnostics) -> Stability:
    """A class that only one sample has counts half a row in the other."""
    if ((counts == 0) != (reference == 0)).any():
        diagnostics.warn(
            "empty_class", "For the stability index, a class that one sample lacks counts half a row there."
        )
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


def compared(
    sample: tuple[pl.Series, Floats], reference: tuple[pl.Series, Floats], ranges: int, diagnostics: Diagnostics
) -> Stability:
    """Each side is a column and its rows' weights. Numbers go in ranges of equal weight in the reference."""
    both = pl.concat([sample[0], reference[0]])
    if both.dtype.is_numeric():
        cuts = equal_cuts(reference[0].to_numpy(), reference[1], ranges)
        labels, index = range_labels(cuts.tolist()), np.searchsorted(cuts, both.to_numpy(), side="right")
    else:
        labels, index = both.unique().sort().to_list(), both.rank("dense").to_numpy().astype(np.int64) - 1
    now, before = np.split(index, [sample[0].len()])
    counts = (np.bincount(at, side[1], len(labels)).astype(float) for at, side in ((now, sample), (before, reference)))
    return stability(sample[0].name, labels, next(counts), next(counts), diagnostics)


def range_labels(cuts: list[float]) -> list[str]:
    ends = ["−∞", *(f"{cut:.10g}" for cut in cuts), "∞"]
    return [f"{'[' if at else '('}{ends[at]}, {ends[at + 1]})" for at in range(len(cuts) + 1)]
