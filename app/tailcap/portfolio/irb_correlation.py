"""The IRB asset correlation of each exposure, which Basel and the other models share."""

import numpy as np

from tailcap.credit.irb import (
    MORTGAGE_CORRELATION,
    QRRE_CORRELATION,
    other_retail_correlation,
    size_adjustment,
    wholesale_correlation,
)
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.portfolio.inputs import euros_per_unit
from tailcap.portfolio.table import Portfolio

_CORPORATE, _INSURER, _MORTGAGE, _QRRE, _OTHER_RETAIL = (
    EXPOSURE_CLASSES.index(name) for name in ("corporate", "insurer", "retail_mortgage", "retail_qrre", "retail_other")
)


def class_correlation(classes: Ints, pd: Floats, turnover: Floats | None = None) -> Floats:
    """Return the correlation for each row's position in EXPOSURE_CLASSES. Only a corporate's `turnover` (euros)
    counts.
    """
    correlation = wholesale_correlation(pd)
    if turnover is not None:
        correlation -= size_adjustment(turnover) * _is_corporate(classes)
    correlation[classes == _MORTGAGE] = MORTGAGE_CORRELATION
    correlation[classes == _QRRE] = QRRE_CORRELATION
    other_retail = np.flatnonzero(classes == _OTHER_RETAIL)
    correlation[other_retail] = other_retail_correlation(pd[other_retail])
    return correlation


def asset_correlation(portfolio: Portfolio, pd: Floats) -> Floats:
    """Return each row's IRB correlation by class, PD and turnover. An absent class is `corporate`."""
    classes = portfolio.codes("exposure_class", "corporate").astype(np.int64)
    if not (portfolio.given("turnover") & _is_corporate(classes)).any():
        return class_correlation(classes, pd)
    turnover = portfolio.numbers("turnover") * euros_per_unit(portfolio, "The SME threshold of the IRB correlation")
    return class_correlation(classes, pd, turnover)


def _is_corporate(classes: Ints) -> Bools:
    corporate: Bools = (classes == _CORPORATE) | (classes == _INSURER)
    return corporate
