"""Kim and Kim's LGD in a downturn (Selementová 2009, equations 130 to 136).

The deeper an obligor's asset return lies below its default threshold, the higher its LGD's rank in a beta distribution.
Both integrals run over (0, 1) by the tanh-sinh rule, which their steep ends do not upset.
"""

import numpy as np
from scipy.special import betaincc, betainccinv, expit, log_ndtr, ndtr, ndtri, ndtri_exp

from tailcap.estimation.lgd.beta import beta_parameters
from tailcap.numerics.arrays import Floats

_STEPS = np.arange(-24, 25) / 8
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) * _NODES * (1 - _NODES) / (np.cosh(_STEPS) * _NODES * (1 - _NODES)).sum()


def downturn_lgd(pd: Floats, lgd: Floats, lgd_sd: Floats, correlation: Floats, confidence: float) -> Floats:
    """The mean LGD of those who default when the factor is at its `confidence` worst.

    `pd` lies above 0 and below 1, and `lgd_sd`² above 0 and below lgd × (1 − lgd).
    """
    alpha, beta = beta_parameters(lgd, lgd_sd**2)
    arguments = np.column_stack([pd, alpha, beta, np.sqrt(correlation) * ndtri(confidence), np.sqrt(1 - correlation)])
    result, u_shaped = np.empty(pd.size), alpha + beta < 2
    for rows, integrand in ((u_shaped, _exceedance), (~u_shaped, _quantile)):
        result[rows] = (integrand(*arguments[rows].T[..., None]) * _WEIGHTS).sum(axis=1)
    return result


def _quantile(pd: Floats, alpha: Floats, beta: Floats, shift: Floats, noise: Floats) -> Floats:
    """The LGD at each rank among the downturn's defaults. It is smooth unless the beta distribution is U-shaped."""
    returns = noise * ndtri_exp(np.log(_NODES) + log_ndtr((ndtri(pd) + shift) / noise)) - shift
    lgds: Floats = betainccinv(alpha, beta, np.clip(ndtr(returns) / pd, 1e-30, 1))
    return lgds


def _exceedance(pd: Floats, alpha: Floats, beta: Floats, shift: Floats, noise: Floats) -> Floats:
    """The probability that such a default's LGD exceeds each level. It is smooth unless the distribution is narrow."""
    deeper = (ndtri(pd * betaincc(alpha, beta, _NODES)) + shift) / noise
    probabilities: Floats = np.exp(log_ndtr(deeper) - log_ndtr((ndtri(pd) + shift) / noise))
    return probabilities
