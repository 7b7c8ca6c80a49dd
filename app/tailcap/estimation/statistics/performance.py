"""Measures the performance of PDs and scores: their discrimination, their calibration and their stability."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy.special import betainc, expit, kolmogorov, logit, ndtr

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.vasicek import pd_given_factor
from tailcap.estimation.statistics import intervals
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import total, totals_by

CURVE_POINTS = 100
_FACTOR_GRID = np.linspace(-8, 8, 4001)


class ChartCurve(Schema):
    """The points of a chart's curve, to be joined with straight lines."""

    x: tuple[Proportion, ...]
    """The horizontal coordinates."""
    y: tuple[Proportion, ...]
    """The vertical coordinates, one for each of `x`."""


class KsCurve(Schema):
    """The cumulative shares of goods and of bads that rank at each threshold or worse."""

    threshold: tuple[Number, ...]
    """The thresholds, worst first. They are scores if the rows are ranked by score, and otherwise PDs."""
    good: tuple[Proportion, ...]
    """The share of all goods."""
    bad: tuple[Proportion, ...]
    """The share of all bads."""


class Discrimination(Schema):
    """The discriminatory power of a ranking."""

    auc: Number | None = None
    """The probability that a bad ranks worse than a good, with ties counting half. Null unless both outcomes occur."""
    auc_interval: intervals.Interval | None = None
    """DeLong's confidence interval, computed on the logit scale."""
    gini: Number | None = None
    """The Gini coefficient, 2 × `auc` − 1, also called the accuracy ratio."""
    gini_interval: intervals.Interval | None = None
    """The confidence interval that follows from `auc_interval`."""
    ks: Number | None = None
    """The Kolmogorov-Smirnov distance between the distributions of goods and of bads."""
    ks_interval: intervals.Interval | None = None
    """The normal interval of the gap at the threshold where it is widest."""
    ks_p_value: Number | None = None
    """The p-value of the asymptotic test that the two distributions are the same."""


@dataclass(frozen=True, eq=False)
class RiskRanking:
    """The numbers of goods and of bads at each distinct level of risk, worst first. Both outcomes must occur."""

    risk: Floats
    good: Floats
    bad: Floats

    @classmethod
    def from_counts(cls, risk: Floats, rows: Floats, bad: Floats) -> Self:
        """Rank entries by `risk`. Each entry stands for `rows` obligors, of which `bad` are bad."""
        negated, index = np.unique(-risk, return_inverse=True)
        return cls(-negated, np.bincount(index, rows - bad).astype(float), np.bincount(index, bad).astype(float))

    def auc(self) -> tuple[float, float]:
        """Return the area under the ROC curve, and DeLong's variance of it."""
        goods, bads = self.good.sum(), self.bad.sum()
        goods_better = 1 - (self.good.cumsum() - self.good / 2) / goods
        bads_worse = (self.bad.cumsum() - self.bad / 2) / bads
        area = total(self.bad * goods_better) / bads
        variance = total(self.bad * (goods_better - area) ** 2) / (bads * max(bads - 1, 1))
        variance += total(self.good * (bads_worse - area) ** 2) / (goods * max(goods - 1, 1))
        return area, variance

    def shares(self) -> tuple[Floats, Floats]:
        """Return the cumulative shares of goods and of bads at each level of risk."""
        return self.good.cumsum() / self.good.sum(), self.bad.cumsum() / self.bad.sum()

    def discrimination(self, confidence: float) -> Discrimination:
        """Return AUC, Gini and KS with their confidence intervals."""
        area, variance = self.auc()
        goods, bads = self.good.sum(), self.bad.sum()
        low, high = auc_interval(area, variance, min(goods, bads), confidence)
        good, bad = self.shares()
        widest = np.abs(bad - good).argmax()
        ks = abs(bad[widest] - good[widest])
        error = math.sqrt(good[widest] * (1 - good[widest]) / goods + bad[widest] * (1 - bad[widest]) / bads)
        return Discrimination(
            auc=area,
            auc_interval=(low, high),
            gini=2 * area - 1,
            gini_interval=(2 * low - 1, 2 * high - 1),
            ks=ks,
            ks_interval=intervals.normal_interval(ks, error, confidence, 0, 1),
            ks_p_value=kolmogorov(ks * math.sqrt(goods * bads / (goods + bads))),
        )

    def curves(self, by_score: bool) -> tuple[ChartCurve, ChartCurve, KsCurve]:
        """Return the ROC, CAP and KS curves at about CURVE_POINTS thresholds, including that of the widest gap."""
        good, bad = self.shares()
        rows = (self.good + self.bad).cumsum() / (self.good + self.bad).sum()
        at = np.arange(good.size)
        if at.size > CURVE_POINTS:
            evenly = np.searchsorted(good + bad, np.linspace(0, 2, CURVE_POINTS))
            at = np.union1d(np.minimum(evenly, at[-1]), [np.abs(bad - good).argmax()])
        thresholds = -self.risk[at] if by_score else self.risk[at]
        return (
            ChartCurve(x=(0, *good[at]), y=(0, *bad[at])),
            ChartCurve(x=(0, *rows[at]), y=(0, *bad[at])),
            KsCurve(threshold=tuple(thresholds), good=tuple(good[at]), bad=tuple(bad[at])),
        )


def auc_interval(area: float, variance: float, pairs: float, confidence: float) -> intervals.Interval:
    """Return the confidence interval of an AUC, computed on the logit scale.

    `pairs` is the count of the rarer outcome. That many independent pairs give the bound for an AUC of exactly 0 or 1.
    """
    if not 0 < area < 1:
        bound = ((1 - confidence) / 2) ** (1 / pairs)
        return (bound, 1) if area >= 1 else (0, 1 - bound)
    half_width = intervals.normal_quantile(confidence) * math.sqrt(variance) / (area * (1 - area))
    return float(expit(logit(area) - half_width)), float(expit(logit(area) + half_width))


class DiscriminationCurves(Schema):
    """The curves with which to chart discrimination and calibration."""

    roc: ChartCurve | None = None
    """The share of bads (y) against the share of goods (x) at each threshold."""
    cap: ChartCurve | None = None
    """The share of bads (y) against the share of all rows (x), worst first."""
    ks: KsCurve | None = None
    """The two distributions whose widest gap is `ks`."""
    calibration: ChartCurve | None = None
    """The default rate (y) against the mean PD (x) of each bucket."""


class CalibrationBucket(Schema):
    """The calibration tests of one grade or range of PDs. A small p-value means that its PD is too low."""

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
    default_rate_interval: intervals.RateInterval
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
        ends = intervals.binomial_interval(self.defaults, self.obligors, confidence)
        buckets = zip(self.labels, self.obligors, self.defaults, self.pd, ends, strict=True)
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
            for label, size, bad, pd, interval in buckets
        )

    def curve(self) -> ChartCurve:
        """Return the calibration curve: each bucket's default rate against its mean PD."""
        return ChartCurve(x=tuple(self.pd), y=tuple(self.defaults / self.obligors))

    @property
    def variances(self) -> Floats:
        """The binomial variance of each bucket's defaults, or 0 where its PD is 0 or 1."""
        return np.where((self.pd > 1e-15) & (self.pd < 1 - 1e-15), self.obligors * self.pd * (1 - self.pd), 0)

    def hosmer_lemeshow(self, fitted: int) -> intervals.ChiSquareTest | None:
        """Return the Hosmer-Lemeshow test, or None if no degree of freedom is left.

        `fitted` is the number of degrees of freedom that fitting the PDs used. Buckets with a PD of 0 or 1 are
        excluded.
        """
        tested = self.variances > 0
        if tested.sum() <= fitted:
            return None
        gaps = (self.defaults - self.obligors * self.pd)[tested]
        return intervals.chi_square_test(total(gaps**2 / self.variances[tested]), int(tested.sum()) - fitted)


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


class Stability(Schema):
    """The population stability index of one column against the reference sample."""

    column: str
    """The column or scorecard variable that is compared."""
    psi: Number
    """Σ (share − reference share) × ln(share / reference share). Above 0.25 is commonly read as a large shift."""
    p_value: Number
    """The p-value of the chi-square test, on the index, that both samples come from the same distribution."""
    labels: tuple[str, ...]
    """The grades, bins or ranges that are compared."""
    shares: tuple[Proportion, ...]
    """The sample's share in each of `labels`."""
    reference_shares: tuple[Proportion, ...]
    """The reference's share in each of `labels`."""


def stability_index(
    column: str, labels: list[str], counts: Floats, reference: Floats, diagnostics: Diagnostics
) -> Stability:
    """Return the stability index of class counts. A class that only one sample has counts half a row in the other."""
    if ((counts == 0) != (reference == 0)).any():
        diagnostics.warn("empty_class", "In the stability index, a class that one sample lacks counts as half a row.")
    used = counts + reference > 0
    shares, before = (np.maximum(each[used], 0.5) / each.sum() for each in (counts, reference))
    psi = total((shares - before) * np.log(shares / before))
    test = intervals.chi_square_test(psi / (1 / counts.sum() + 1 / reference.sum()), max(int(used.sum()) - 1, 1))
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
) -> tuple[float, intervals.Interval, float | None]:
    """Return the mean squared error of the PDs, its interval, and the two-sided p-value of Spiegelhalter's test."""
    size = total(obligors)
    score, fourth = (total(defaults * (1 - pd) ** n + (obligors - defaults) * pd**n) / size for n in (2, 4))
    interval = intervals.normal_interval(score, math.sqrt(max(fourth - score**2, 0) / size), confidence, 0, 1)
    spread = math.sqrt(total(obligors * pd * (1 - pd) * (1 - 2 * pd) ** 2))
    excess = total((defaults - obligors * pd) * (1 - 2 * pd))
    return score, interval, float(2 * ndtr(-abs(excess) / spread)) if spread > 0 else None
