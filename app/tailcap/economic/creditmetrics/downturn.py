"""What an LGD that follows the factor adds to the covariances within an obligor."""

from itertools import product

import numpy as np
from scipy.special import ndtr

from tailcap.core.job import Job
from tailcap.credit.vasicek import conditional_threshold
from tailcap.economic.creditmetrics.book import Book
from tailcap.economic.creditmetrics.distributions import normal_nodes, t_scale_nodes
from tailcap.economic.creditmetrics.recovery import lgd_law
from tailcap.numerics.arrays import Floats


def downturn_moments(book: Book, job: Job) -> Floats:
    """Beyond what a fixed mean and variance of LGD give, for each exposure, by quadrature over its obligor's factor.

    The first row is for its covariance with its obligor's loss given the factors, and the second for its variance.
    """
    names, exposures, added = book.names, book.exposures, np.zeros((2, len(book.exposures)))
    if not book.lgd_correlation:
        return added
    at, owner, whole = np.flatnonzero(exposures.lgd_sd), exposures.owner, book.loss[exposures.owner]
    law, span = lgd_law(exposures.lgd[at], exposures.lgd_sd[at], book.lgd_correlation), exposures.span[at]
    scales, shares = t_scale_nodes(book.freedom, 0.75, 6)
    nodes = list(product(zip(*normal_nodes(0.3, 6), strict=True), zip(scales, shares, strict=True)))
    more, spread = np.zeros((2, len(exposures)))
    for done, ((factor, weight), (scale, share)) in enumerate(nodes):
        job.progress(done / len(nodes))
        below = ndtr(conditional_threshold(names.threshold * scale, np.abs(names.loading[:, None]), factor))
        chances, lgd = np.diff(below, axis=1, prepend=0, append=1)[owner], ndtr(law.level - law.pull * factor)
        more[at] = span * (lgd - exposures.lgd_on_default[at])
        spread[at] = span**2 * (lgd * (1 - lgd) / (law.precision + 1) - exposures.lgd_sd[at] ** 2)
        pd, theirs = chances[:, 0], book.by_obligor(more)[owner]
        own_gap, whole_gap = (each[:, 0] - (chances * each).sum(axis=1) for each in (exposures.loss, whole))
        added[0] += weight * share * pd * (own_gap * theirs + whole_gap * more + (1 - pd) * more * theirs + spread)
        added[1] += weight * share * pd * (2 * exposures.loss[:, 0] * more + more**2 + spread)
    return added
