"""Tests whether PDs match the default rates that followed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betainc

from tailcap.core.schema import Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.vasicek import pd_given_factor
from tailcap.estimation.statistics.discrimination import ChartCurve
from tailcap.estimation.statistics.intervals import ChiSquareTest, RateInterval, binomial_interval, chi_square_test
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total, totals_by

_FACTOR_GRID = np.linspace(-8, 8, 4001)


class CalibrationBucket(Schema):
    """The calibration tests of one grade or range of PDs. A small p-value says that its PD is too low."""

    label: str
    """The grade, or the range's number counted from the lowest PDs."""
    obligors: Count
    """The number of obligors in the bucket."""
    defaults: Count
    """The number of them that defaulted."""
    pd: Proportion
    """Their mean PD."""
    default_rate: Proportion
    """`defaults` divided by `obligors`."""
    default_rate_interval: RateInterval
    """The exact Clopper-Pearson confidence interval."""
    binomial_p_value: Number
    """The probability of at least this many defaults, given `pd` and the request's `asset_correlation`."""
    jeffreys_p_value: Number
    """The probability, under Jeffreys' prior, that the true rate is below `pd`."""


@dataclass(frozen=True, eq=False)
class PdBuckets:
    """The obligors, defaults and mean PD of each grade or range of PDs."""

    labels: list[str]
    obligors: Floats
    defaults: Floats
    pd: Floats

    @classmethod
    def from_index(cls, labels: list[str], index: Ints, pd: Floats, obligors: Floats, defaults: Floats) -> Self:
        """Add up rows into the buckets that `index` assigns, and sort the buckets by mean PD."""
        sizes, bads, expected = (totals_by(index, each, len(labels)) for each in (obligors, defaults, obligors * pd))
        means = np.minimum(expected / sizes, 1)
        order = np.argsort(means, kind="stable")
        return cls([labels[at] for at in order], sizes[order], bads[order], means[order])

    @classmethod
    def from_pd_quantiles(cls, count: int, pd: Floats, obligors: Floats, defaults: Floats) -> Self:
        """Divide rows into up to `count` buckets of about equal size. Equal PDs stay together."""
        index = np.searchsorted(quantile_cuts(pd, obligors, count), pd, side="right")
        return cls.from_index([str(at + 1) for at in range(index.max() + 1)], index, pd, obligors, defaults)

    def run_tests(self, correlation: float, confidence: float) -> tuple[CalibrationBucket, ...]:
        """Return the binomial and Jeffreys tests of each bucket."""
        intervals = binomial_interval(self.defaults, self.obligors, confidence)
        return tuple(
            CalibrationBucket(
                label=label,
                obligors=int(size),
                defaults=int(bad),
                pd=pd,
                default_rate=bad / size,
                default_rate_interval=tuple(interval),
                binomial_p_value=binomial_tail(bad, size, pd, correlation),
                jeffreys_p_value=betainc(bad + 0.5, size - bad + 0.5, pd),
            )
            for label, size, bad, pd, interval in zip(
                self.labels, self.obligors, self.defaults, self.pd, intervals, strict=True
            )
        )

    def curve(self) -> ChartCurve:
        """Return the calibration curve: each bucket's default rate against its mean PD."""
        return ChartCurve(x=tuple(self.pd), y=tuple(self.defaults / self.obligors))

    @property
    def variances(self) -> Floats:
        """The binomial variance of each bucket's defaults, or 0 where its PD is 0 or 1."""
        return np.where((self.pd > 1e-15) & (self.pd < 1 - 1e-15), self.obligors * self.pd * (1 - self.pd), 0)

    def hosmer_lemeshow(self, fitted: int) -> ChiSquareTest | None:
        """Return the Hosmer-Lemeshow test, or None if no degree of freedom is left.

        `fitted` is the number of degrees of freedom that fitting the PDs used. Buckets with a PD of 0 or 1 are
        excluded.
        """
        tested = self.variances > 0
        if tested.sum() <= fitted:
            return None
        gaps = (self.defaults - self.obligors * self.pd)[tested]
        return chi_square_test(total(gaps**2 / self.variances[tested]), int(tested.sum()) - fitted)


def quantile_cuts(values: Floats, weights: Floats, count: int) -> Floats:
    """Return the cut points of up to `count` ranges of about equal weight. Each is the lowest value of its range."""
    distinct, index = np.unique(values, return_inverse=True)
    if distinct.size <= count:
        return distinct[1:]
    sizes = np.bincount(index, weights)
    ranges = np.floor((sizes.cumsum() - sizes / 2) * count / sizes.sum())
    cuts: Floats = distinct[1:][np.diff(ranges) > 0]
    return cuts


def binomial_tail(defaults: float, obligors: float, pd: float, correlation: float) -> float:
    """Return the probability of at least `defaults` defaults, under the one-factor model if `correlation` is not 0."""
    if defaults == 0:
        return 1.0
    if correlation == 0:
        return float(betainc(defaults, obligors - defaults + 1, pd))
    rates = pd_given_factor(pd, correlation, -_FACTOR_GRID)
    return float(np.average(betainc(defaults, obligors - defaults + 1, rates), weights=np.exp(-(_FACTOR_GRID**2) / 2)))


def range_labels(cuts: list[float]) -> list[str]:
    """Return the label of each range between these cut points, such as `(−∞, 2)` and `[2, ∞)`."""
    ends = ["−∞", *(f"{cut:.10g}" for cut in cuts), "∞"]
    return [f"{'[' if at else '('}{ends[at]}, {ends[at + 1]})" for at in range(len(cuts) + 1)]
