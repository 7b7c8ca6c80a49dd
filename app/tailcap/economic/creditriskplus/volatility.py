"""The standard deviation of each row's default rate."""

import numpy as np

from tailcap.core.context import Context
from tailcap.credit.pd_volatility import MAX_RELATIVE_VOLATILITY
from tailcap.credit.ratings import RatingScale
from tailcap.economic.creditriskplus.assumptions import PD_VOLATILITY_CURVE
from tailcap.economic.creditriskplus.parameters import CreditRiskPlusParameters
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.inputs import rating_scale
from tailcap.portfolio.table import Portfolio


def read_pd_volatility(
    portfolio: Portfolio, parameters: CreditRiskPlusParameters, context: Context, pd: Floats, needed: Bools
) -> Floats:
    """Return each row's `pd_volatility`, else that of the request's curve, its grade or the preset curve.

    It is NaN only on rows that are not `needed`. A grade gives its ratio of volatility to PD, so that it also serves a
    row with a PD of its own.
    """
    given = portfolio.numbers("pd_volatility")
    missing = needed & np.isnan(given)
    ratio = np.full(pd.size, np.nan)
    if parameters.pd_volatility_curve is None and (missing & portfolio.given("rating")).any():
        scale = rating_scale(portfolio, parameters, context)
        ratio = map_text(portfolio.text("rating"), lambda rating: _relative_volatility(scale, rating))
        context.diagnostics.warn(
            "pd_volatility_derived", "pd_volatility is missing, and comes from rating.", missing & (ratio >= 0)
        )
    ratio = np.where(np.isnan(ratio) & (pd == 0), 0, ratio)
    if (from_curve := missing & np.isnan(ratio)).any():
        ratio = np.where(from_curve, context.resolve(PD_VOLATILITY_CURVE, parameters.pd_volatility_curve).at(pd), ratio)
        context.diagnostics.warn(
            "pd_volatility_derived", "pd_volatility is missing, and comes from pd_volatility_curve.", from_curve
        )
    volatility = np.where(missing, ratio * pd, given)
    too_high = needed & ((given * given > pd) | (volatility > MAX_RELATIVE_VOLATILITY * pd))
    message = f"pd_volatility can be at most the square root of the PD, and {MAX_RELATIVE_VOLATILITY} times the PD."
    remedy = "Give it as a rate, not as a multiple of the PD: 0.01 for a PD of 2% ± 1%."
    context.diagnostics.error(
        "out_of_range", message, too_high, column="pd_volatility", values=volatility, remedy=remedy
    )
    return volatility


def _relative_volatility(scale: RatingScale, rating: str) -> float | None:
    grade = scale.grade_of(rating)
    if grade not in scale.pd_volatility or scale.pd[grade] == 0:
        return None
    # A ratio past the bound is rejected below, and must stay finite until then.
    return min(scale.pd_volatility[grade] / scale.pd[grade], 2 * MAX_RELATIVE_VOLATILITY)
