"""Splits a new loan into the claims that a loss model sees: one on its obligor, and one on a guarantor."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.marginal import KnownObligor, NewLoan
from tailcap.portfolio.single import ExposureGroup
from tailcap.pricing.capital.charges import ScheduledLoan

FACTOR_COLUMNS = ("sector", "sector_weights", "loading")
_OBLIGOR_COLUMNS = ("rating", "obligor_id", "group_id", *FACTOR_COLUMNS, "pd_volatility", "lgd_sd")


@dataclass(frozen=True, kw_only=True)
class Parties:
    """What a portfolio and its bookings hold of a new loan's obligor and guarantor."""

    obligor_ead: float = 0
    obligor_fields: Mapping[str, Any] = field(default_factory=dict)
    """The fields of NewLoan that come from the obligor, unless the loan gives them."""
    guarantor: KnownObligor | None = None
    guarantor_fields: Mapping[str, Any] = field(default_factory=dict)
    """The same for the guarantor. A new one has the obligor's sector here."""
    ignores_guarantee: bool = False
    """Whether the guarantee lowers no capital, as when the guarantor defaults together with the obligor."""


def split_claims(scheduled: ScheduledLoan, parties: Parties) -> list[NewLoan]:
    """Return the claim on the obligor, and then that on a guarantor if one counts. Each period is one state."""
    exposure, loan, periods, balances = scheduled.exposure, scheduled.loan, scheduled.periods, scheduled.balances
    values, protection, uncovered = exposure.values, loan.protection, balances.uncovered[0]
    whole = NewLoan(
        ead=uncovered,
        secured=balances.ead[0] - uncovered,
        lgd=np.full(uncovered.size, loan.lgd[0]),
        maturity=scheduled.average_life(),
        coupon=values.get("coupon", min(max(scheduled.cost.item(), 0), 1)),
        pd=float(loan.pd[0]),
        irb_correlation=_irb_correlation(exposure, float(loan.pd[0])),
        **{**parties.obligor_fields, **{name: values[name] for name in _OBLIGOR_COLUMNS if name in values}},
    )
    if not protection.relief[0] or parties.ignores_guarantee:
        return [whole]
    guaranteed = np.minimum(protection.covered_amounts(balances.ead, periods.start, periods.end)[1][0], uncovered)
    pd, lgd = float(protection.guarantor_pd[0]), float(protection.guarantor_lgd[0])
    on_guarantor = NewLoan(
        ead=guaranteed,
        lgd=np.full(uncovered.size, lgd),
        maturity=whole.maturity,
        coupon=whole.coupon,
        pd=pd,
        obligor_id=values.get("guarantor_id"),
        lgd_sd=whole.lgd_sd if lgd == loan.lgd[0] else None,
        **_describe_guarantor(exposure, whole, parties, pd),
    )
    return [replace(whole, ead=uncovered - guaranteed), on_guarantor]


def _describe_guarantor(exposure: ExposureGroup, whole: NewLoan, parties: Parties, pd: float) -> dict[str, Any]:
    """Return a guarantor's rating and factor. A new one is in the loan's sector, unless it has its own."""
    if parties.guarantor is not None:
        return {"rating": parties.guarantor.rating, **parties.guarantor_fields}
    values = exposure.values
    given = {"exposure_class": "guarantor_class", "turnover": "guarantor_turnover"}
    own = {name: values[column] for name, column in given.items() if column in values}
    return {
        "rating": None if exposure.own_grades else values.get("guarantor_rating"),
        "sector": values.get("guarantor_sector", whole.sector or parties.guarantor_fields.get("sector")),
        "sector_weights": None if "guarantor_sector" in values else whole.sector_weights,
        "irb_correlation": _irb_correlation(replace(exposure, values=own, columns_read=set()), pd),
    }


def _irb_correlation(exposure: ExposureGroup, pd: float) -> float | None:
    is_classed = "turnover" in exposure.values or exposure.values.get("exposure_class", "corporate") != "corporate"
    return asset_correlation(exposure, np.array([pd])).item() if is_classed else None
