"""What an LGD that follows the factor adds to the covariances within an obligor."""

from itertools import product

import numpy as np
from scipy.special import ndtr

from tailcap.core.job import Job
from tailcap.credit.vasicek import conditional_threshold
from tailcap.economic.creditmetrics.book import PortfolioArrays
from tailcap.economic.creditmetrics.distributions import normal_nodes, t_scale_nodes
from tailcap.economic.creditmetrics.recovery import fit_lgd
from tailcap.numerics.arrays import Floats


def downturn_moments(arrays: PortfolioArrays, job: Job) -> Floats:
    """Return what an LGD that follows the factor adds to each exposure's moments, by quadrature over the factor.

    The additions are to those of an LGD with a fixed mean and variance. The first row is for the exposure's covariance
    with its obligor's loss given the factors, and the second for its variance.
    """
    obligors, exposures, added = arrays.obligors, arrays.exposures, np.zeros((2, len(arrays.exposures)))
    if not arrays.lgd_correlation:
        return added
    at, owner, whole = np.flatnonzero(exposures.lgd_sd), exposures.owner, arrays.loss[exposures.owner]
    lgds, loss_per_lgd = (
        fit_lgd(exposures.lgd[at], exposures.lgd_sd[at], arrays.lgd_correlation),
        exposures.loss_per_lgd[at],
    )
    scales, shares = t_scale_nodes(arrays.dof, 0.75, 6)
    nodes = list(product(zip(*normal_nodes(0.3, 6), strict=True), zip(scales, shares, strict=True)))
    more, spread = np.zeros((2, len(exposures)))
    for done, ((factor, weight), (scale, share)) in enumerate(nodes):
        job.progress(done / len(nodes))
        below = ndtr(conditional_threshold(obligors.threshold * scale, np.abs(obligors.loading[:, None]), factor))
        probs, lgd = (
            np.diff(below, axis=1, prepend=0, append=1)[owner],
            ndtr(lgds.intercept - lgds.lgd_factor_loading * factor),
        )
        more[at] = loss_per_lgd * (lgd - exposures.lgd_on_default[at])
        spread[at] = loss_per_lgd**2 * (lgd * (1 - lgd) / (lgds.precision + 1) - exposures.lgd_sd[at] ** 2)
        pd, theirs = probs[:, 0], arrays.sum_by_obligor(more)[owner]
        own_gap, whole_gap = (each[:, 0] - (probs * each).sum(axis=1) for each in (exposures.loss, whole))
        added[0] += weight * share * pd * (own_gap * theirs + whole_gap * more + (1 - pd) * more * theirs + spread)
        added[1] += weight * share * pd * (2 * exposures.loss[:, 0] * more + more**2 + spread)
    return added
