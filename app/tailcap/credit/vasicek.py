"""The one-factor Gaussian model of default (Vasicek). These take arrays, and the caller validates them."""

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.numerics.arrays import Floats


def conditional_threshold(threshold: Floats | float, loading: Floats | float, factor: Floats | float) -> Floats:
    """Return the standardised distance below which an obligor defaults, given the factor. A low factor is adverse."""
    distance: Floats = (threshold - loading * factor) / np.sqrt(1 - loading * loading)
    return distance


def pd_given_factor(pd: Floats | float, correlation: Floats | float, factor: Floats | float) -> Floats:
    """Return the default rate given the systematic factor, a standard normal whose low values are adverse."""
    rate: Floats = ndtr((ndtri(pd) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
    return rate


def conditional_pd(pd: Floats, correlation: Floats | float, confidence: float) -> Floats:
    """Return the default rate when the systematic factor is at its adverse `confidence` quantile."""
    return pd_given_factor(pd, correlation, -ndtri(confidence))
