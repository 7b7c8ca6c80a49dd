"""The mathematics of LGD: its beta distribution, its value in a downturn, and the recoveries of workouts."""

import numpy as np
from scipy.special import betainc, betaincc, betainccinv, expit, log_ndtr, ndtr, ndtri, ndtri_exp

from tailcap.credit.day_counts import ACT_360, ACT_365, whole_months_between
from tailcap.credit.vasicek import conditional_threshold
from tailcap.estimation.lgd.schemas import BetaFit, LgdParameters
from tailcap.estimation.statistics.intervals import Interval, normal_quantile
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total, totals_by

_MIN_TAIL_PROBABILITY = 1e-3
"""This keeps the normal score of an LGD of 0 or 1 finite."""


def beta_parameters(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return alpha and beta by the method of moments. The variance must lie above 0 and below mean × (1 − mean)."""
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size


def fit_beta(lgds: Floats, confidence: float) -> BetaFit | None:
    """Fit a beta distribution by moments. Return None if the LGDs are all the same, or all 0 or 1."""
    values = np.sort(lgds.clip(0, 1))
    mean = total(values) / values.size
    variance = total((values - mean) ** 2) / values.size
    if not 1e-12 < variance < mean * (1 - mean) * (1 - 1e-9):
        return None
    alpha, beta = map(float, beta_parameters(np.array(mean), np.array(variance)))
    in_mean, in_variance = values - mean, (values - mean) ** 2 - variance
    in_size = ((1 - 2 * mean) * in_mean - mean * (1 - mean) * in_variance / variance) / (variance * (alpha + beta))

    def interval(value: float, influence: Floats) -> Interval:
        half_width = min(normal_quantile(confidence) * float(np.linalg.norm(influence)) / values.size, 100)
        return value * np.exp(-half_width), value * np.exp(half_width)

    gaps = np.arange(1, values.size + 1) / values.size - betainc(alpha, beta, values)
    return BetaFit(
        alpha=alpha,
        alpha_interval=interval(alpha, in_size + in_mean / mean),
        beta=beta,
        beta_interval=interval(beta, in_size - in_mean / (1 - mean)),
        distance=max(gaps.max(), 1 / values.size - gaps.min()),
    )


def to_normal_scores(lgds: Floats, fit: BetaFit) -> Floats:
    """Transform LGDs through their fitted beta distribution to standard normal scores."""
    ranks = betainc(fit.alpha, fit.beta, lgds.clip(0, 1))
    return ndtri(ranks.clip(_MIN_TAIL_PROBABILITY, 1 - _MIN_TAIL_PROBABILITY))


_STEPS = np.arange(-24, 25) / 8
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES) / (np.cosh(_STEPS) * _NODES * (1 - _NODES)).sum()


def downturn_lgd(pd: Floats, lgd: Floats, lgd_sd: Floats, correlation: Floats, confidence: float) -> Floats:
    """Return Kim and Kim's mean LGD of the obligors that default when the factor is at its `confidence` quantile.

    The deeper an obligor's asset return lies below its default threshold, the higher its LGD's rank in a beta
    distribution (Selementová 2009, equations 130 to 136). Both integrals run over (0, 1) by the tanh-sinh rule, which
    copes with their steep ends.

    `pd` lies above 0 and below 1, and `lgd_sd`² above 0 and below lgd × (1 − lgd).
    """
    alpha, beta = beta_parameters(lgd, lgd_sd**2)
    arguments = np.column_stack([pd, alpha, beta, np.sqrt(correlation)])
    result, u_shaped, factor = np.empty(pd.size), alpha + beta < 2, -ndtri(confidence)
    for rows, integrand in ((u_shaped, _exceedance), (~u_shaped, _quantile)):
        result[rows] = (integrand(factor, *arguments[rows].T[..., None]) * _WEIGHTS).sum(axis=1)
    return result


def _quantile(factor: float, pd: Floats, alpha: Floats, beta: Floats, loading: Floats) -> Floats:
    """Return the LGD at each rank among the downturn's defaults. It is smooth unless the distribution is U-shaped."""
    noise = ndtri_exp(np.log(_NODES) + log_ndtr(conditional_threshold(ndtri(pd), loading, factor)))
    returns = np.sqrt(1 - loading**2) * noise + loading * factor
    return np.asarray(betainccinv(alpha, beta, np.clip(ndtr(returns) / pd, 1e-30, 1)), np.float64)


def _exceedance(factor: float, pd: Floats, alpha: Floats, beta: Floats, loading: Floats) -> Floats:
    """Return the probability that a downturn LGD exceeds each level. It is smooth unless the distribution is narrow."""
    deeper = conditional_threshold(ndtri(pd * betaincc(alpha, beta, _NODES)), loading, factor)
    return np.exp(log_ndtr(deeper) - log_ndtr(conditional_threshold(ndtri(pd), loading, factor)))


def discount_factors(rates: Floats, days: Floats, parameters: LgdParameters) -> Floats:
    """Return the value at default of 1 paid `days` later, by the request's day count and compounding."""
    years = days / (ACT_360 if parameters.day_count == "act/360" else ACT_365)
    if parameters.compounding == "simple":
        return 1 / (1 + rates * years)
    return np.exp(-years * (np.log1p(rates) if parameters.compounding == "annual" else rates))


def extrapolate_recovery(
    case: Ints, days: Floats, shares: Floats, default: Floats, age: Floats, length: Floats
) -> Floats:
    """Return for each case the share of its exposure that a case still open at its `age` goes on to recover.

    Each calendar month of age has a mean recovery and a rate of closing, both over the cases that were open at its
    start and are observed to its end. Closed cases alone would be the quick ones, and so would bias the estimate.

    `case`, `days` and `shares` describe the flows. `days`, `age` and `length` count from the day of `default`. `age` is
    infinite for a closed case, which ran for its `length` or until its last flow: one that paid nothing for years was
    open all that time.
    """
    month, closed = whole_months_between(default[case], default[case] + days), np.isinf(age)
    last = whole_months_between(default, default + length)
    np.maximum.at(last, case, month)
    months = np.where(closed, last + 1, whole_months_between(default, default + np.where(closed, 0, age)))
    size = int(months.max()) + 1
    running = np.maximum(age.size - np.bincount(months, minlength=size).cumsum(), 1)
    whole = month < months[case]
    recovery = totals_by(month[whole], shares[whole], size) / running
    staying = 1 - np.bincount(last[closed], minlength=size) / running
    further = np.zeros(size + 1)
    for at in reversed(range(size)):
        further[at] = recovery[at] + staying[at] * further[at + 1]
    this_month = totals_by(case[~whole], shares[~whole], age.size)
    return np.where(further[months] > 0, np.maximum(further[months] - this_month, 0), further[months])
