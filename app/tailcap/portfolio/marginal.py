"""The arguments and results of `MarginalModel`, through which a new loan is priced against a loss model's run."""

from collections.abc import Mapping
from dataclasses import dataclass

from tailcap.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class NewLoan:
    """One loan to one obligor, in a few states (its later balances). The arrays have one value for each state."""

    ead: Floats
    lgd: Floats
    maturity: Floats
    coupon: float
    pd: float
    rating: str | None
    obligor_id: str | None
    sector: str | None
    sector_weights: Mapping[str, float] | None
    loading: float | None
    pd_volatility: float | None
    lgd_sd: float | None
    irb_correlation: float | None = None
    """That of the loan's exposure class, for a CreditMetrics run whose loadings are the IRB ones. None: a corporate."""


@dataclass(frozen=True)
class KnownObligor:
    """An obligor's PD, rating and total EAD in a run."""

    pd: float
    rating: str | None
    ead: float


@dataclass(frozen=True)
class MarginalCapital:
    """The capital that a new loan adds to a run's portfolio."""

    capital: Floats
    """For each state, the rise in ES less expected loss, in money."""
    standard_error: Floats | None
    """None if nothing was simulated."""
