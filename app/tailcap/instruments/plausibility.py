"""Warns of an instrument's figures that may be in percent, and of the parameters that its method ignores."""

from collections.abc import Callable
from functools import wraps

import numpy as np

from tailcap.core.calculation import Response
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.run import P
from tailcap.core.schema import Schema
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.credit.cashflows import payment_count
from tailcap.credit.curves import HIGH_RATE, warn_of_percent_rates
from tailcap.credit.day_counts import drop_odd_days
from tailcap.instruments.schemas import BondTerms

_RATES = ("rate", "yield_to_maturity", "par_yields")
_HIGHEST_USUAL = {
    **dict.fromkeys(("coupon", "spread", "barrier_growth"), HIGH_RATE),
    **dict.fromkeys(("drift", "hazard", "hazards"), 0.5),
    "asset_volatility": 1.5,
    "equity_volatility": 3,
}
"""The size above which a field's median is more likely in percent."""
_NEEDS = {
    "prices": ("shares", "prices_per_year"),
    "survival_curve": ("segment",),
    "bonds": ("clean_prices",),
    "rating": ("lgd_sd", "horizon"),
    "recovery": ("payment_frequency",),
}
"""The fields that change no figure without another, in any request that has both."""


def with_checks(respond: Callable[[P, Context], Response]) -> Callable[[P, Context], Response]:
    """Return a query's function that first checks its request. A field means the same in every request that has it."""

    @wraps(respond)
    def check_and_respond(request: P, context: Context) -> Response:
        _check(request, context.diagnostics)
        return respond(request, context)

    return check_and_respond


def _check(request: Schema, diagnostics: Diagnostics) -> None:
    fields = dict(request)
    for needed, names in _NEEDS.items():
        if needed in fields and fields[needed] is None:
            present = (name for name in names if name in fields)
            warn_of_ignored_parameters(request, diagnostics, f"{needed} is not given", *present)
    if bonds := fields.get("bonds"):
        fields["coupon"] = [bond.coupon for bond in bonds if bond.coupon] or None
    for name, value in fields.items():
        if value is None:
            continue
        if name in _RATES:
            warn_of_percent_rates(np.atleast_1d(value).tolist(), name, diagnostics)
        elif name == "zero_curves":
            warn_of_percent_rates(min((curve.rates for curve in value.values()), key=max), name, diagnostics)
        elif name in _HIGHEST_USUAL and abs(typical := np.median(value)) > _HIGHEST_USUAL[name]:
            message = f"{name} may be in percent. It is read as a fraction, which gives {typical:.0%}."
            diagnostics.warn("may_be_percent", message, severity="high")
    if isinstance(request, BondTerms) and request.coupon:
        _warn_of_early_coupon(request, diagnostics)


def _warn_of_early_coupon(bond: BondTerms, diagnostics: Diagnostics) -> None:
    """Warn if the term may be whole years with their leap days. A query has no date that could settle it."""
    terms = np.array([bond.maturity, drop_odd_days(np.array([bond.maturity]), None).item()])
    if np.ptp(payment_count(terms, np.array(bond.coupon_frequency))):
        message = f"This maturity has a coupon within days. If it is {terms[1]:g} years counted in days, give that."
        diagnostics.warn("coupon_due_now", message, severity="high")
