"""The arguments and results of `MarginalModel`, through which a new loan is priced against a loss model's run."""

from collections.abc import Mapping
from dataclasses import dataclass

from tailcap.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class NewLoan:
    """A new loan to one obligor. Each array has one value for each state: one of the loan's later balances."""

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
    """The IRB correlation of the loan's class, for a run with IRB loadings. None means a corporate's."""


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
    """The rise in ES less expected loss in each state, in the portfolio's currency."""
    standard_error: Floats | None
    """The standard error of `capital`, or None if nothing was simulated."""
