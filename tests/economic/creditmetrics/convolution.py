"""Varied one-factor portfolios with whole losses, and their exact distributions by convolution and quadrature."""

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

OPPOSED = {"sectors": ["A", "B"], "matrix": [[1, -1], [-1, 1]]}


def loans(count, spread, loading, pd=0.02, mean=20, seed=0, **columns):
    """Loans whose losses are whole numbers, with this standard deviation of their logarithms, and their own PDs."""
    rng = np.random.default_rng(seed)
    eads = np.ceil(mean * rng.lognormal(-(spread**2) / 2, spread, count))
    pds = np.minimum(pd * rng.lognormal(-0.32, 0.8, count), 0.5)
    return [
        {"ead": float(ead), "pd": float(own), "lgd": 1, "loading": loading, "sector": "A", **columns}
        for ead, own in zip(eads, pds, strict=True)
    ]


PORTFOLIOS = {
    "granular": loans(1500, 0.5, 0.4),
    "lumpy": loans(1000, 1.7, 0.4, mean=40),
    "opposed sectors": loans(700, 0.8, 0.5) + loans(700, 0.8, 0.5, seed=1, sector="B"),
    "low correlation": loans(1500, 0.9, 0.05, mean=60),
    "one giant name": loans(1200, 0.8, 0.4) + loans(1, 0, 0.4, pd=0.004, mean=6000),
}
"""They take the correlation OPPOSED, under which sector B has the opposite of sector A's factor."""


def _conditional_pd(exposure, nodes):
    loading = exposure["loading"] * (1 if exposure["sector"] == "A" else -1)
    return ndtr((ndtri(exposure["pd"]) - loading * nodes) / np.sqrt(1 - loading**2))


def exact_distribution(exposures, most, step=0.125, given_default=None):
    """The probability of each whole loss up to `most`, by the trapezoid rule over the factor.

    With `given_default`, it is the joint probability with the default of that further loan.
    """
    nodes = np.arange(-6.4, 6.4 + step / 2, step)
    given_factor, reach = np.zeros((most + 1, nodes.size)), 1
    given_factor[0] = 1
    for each in sorted(exposures, key=lambda each: each["ead"]):
        loss, defaults = int(each["ead"]), given_factor[:reach] * _conditional_pd(each, nodes)
        given_factor[:reach] -= defaults
        reach = min(reach + loss, most + 1)
        given_factor[loss:reach] += defaults[: max(reach - loss, 0)]
    return given_factor @ (
        stats.norm.pdf(nodes) * step * (_conditional_pd(given_default, nodes) if given_default else 1)
    )


def exact_tail(exposures, probability, confidence):
    """VaR and ES. The losses beyond the distribution's end follow from the expected loss."""
    var = int(np.argmax(np.cumsum(probability) >= confidence))
    assert var > 0 or probability[0] >= confidence, "the distribution ends before VaR"
    mean = sum(each["ead"] * each["pd"] for each in exposures)
    excess = mean - var + probability[:var] @ (var - np.arange(var))
    return var, var + excess / (1 - confidence)
