"""Zero and forward curves from par yields or bond prices."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.schema import Fraction, Schema
from tailcap.credit.cashflows import accrued_interest, payments
from tailcap.credit.curves import Compounding, Rate, Term, ZeroCurve
from tailcap.instruments.bootstrap import PricedFlows, bootstrap, par_bond
from tailcap.instruments.queries.common import Answer, Frequency, check_one_of

_BONDS = Field(min_length=1, max_length=200)


class PricedBond(Schema):
    maturity: Term
    """In years."""
    coupon: Fraction = 0
    """A year, as a share of the nominal."""
    price: float = Field(ge=1e-6, le=1e6)
    """For 100 of nominal."""


class BootstrapRequest(Schema):
    tenors: Annotated[tuple[Term, ...], _BONDS] | None = None
    """The maturities of `par_yields`, in years."""
    par_yields: Annotated[tuple[Rate, ...], _BONDS] | None = None
    """The coupons at which new bonds would sell at par."""
    bonds: Annotated[tuple[PricedBond, ...], _BONDS] | None = None
    """Instead of those two."""
    clean_prices: bool = False
    """Whether the bonds' prices leave out accrued interest."""
    coupon_frequency: Frequency = 1
    """Coupons a year."""
    compounding: Compounding = "continuous"
    """Of the rates in the reply."""
    horizon: Term = 1
    """In years: where `horizon_rates` start."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        check_one_of(self, "par_yields", "bonds")
        if len(self.tenors or ()) != len(self.par_yields or ()):
            raise ValueError("Give one par yield for each tenor")
        maturities = sorted(self.tenors or [bond.maturity for bond in self.bonds or ()])
        if any(later - earlier < 1e-4 for earlier, later in pairwise(maturities)):
            raise ValueError("Two bonds have the same maturity")
        return self


class BootstrapReply(Answer):
    tenors: tuple[float, ...]
    """The maturities, rising."""
    zero_rates: tuple[float, ...]
    """From today to each tenor."""
    discount_factors: tuple[float, ...]
    """Today's value of 1 at each tenor."""
    forward_rates: tuple[float, ...]
    """From the tenor before to each tenor."""
    horizon_tenors: tuple[float, ...]
    """The tenors that lie past the horizon, counted from it."""
    horizon_rates: tuple[float, ...]
    """From the horizon to each of those: one rating's `forward` in `curves`."""
    zero_curve: ZeroCurve
    """The zero rates in the form that other routes take."""


def bootstrap_curve(request: BootstrapRequest, context: Context) -> BootstrapReply:
    curve = bootstrap(sorted(_flows(request), key=lambda bond: bond.times[-1]), request.compounding)
    tenors = np.array(curve.tenors)
    later = tenors[tenors > request.horizon + 1e-9]
    return BootstrapReply(
        tenors=curve.tenors,
        zero_rates=curve.rates,
        discount_factors=tuple(curve.discount(tenors).tolist()),
        forward_rates=tuple(curve.forward(np.concatenate([[0], tenors[:-1]]), tenors).tolist()),
        horizon_tenors=tuple((later - request.horizon).tolist()),
        horizon_rates=tuple(curve.forward(np.array(request.horizon), later).tolist()),
        zero_curve=curve,
    )


def _flows(request: BootstrapRequest) -> list[PricedFlows]:
    frequency = request.coupon_frequency
    pairs = zip(request.par_yields or (), request.tenors or (), strict=True)
    flows = [par_bond(rate, tenor, frequency) for rate, tenor in pairs]
    for bond in request.bonds or ():
        accrued = accrued_interest(bond.coupon, bond.maturity, frequency) if request.clean_prices else 0
        flows.append(PricedFlows(*payments(bond.coupon, bond.maturity, frequency), bond.price / 100 + accrued))
    return flows


BOOTSTRAP = Query(
    name="instruments/bootstrap",
    title="Curve bootstrap",
    summary="Zero and forward curves from par yields or bond prices",
    request=BootstrapRequest,
    response=BootstrapReply,
    respond=bootstrap_curve,
    example={"tenors": [0.5, 1, 1.5, 2], "par_yields": [0.0344, 0.0305, 0.031, 0.0316], "coupon_frequency": 2},
)
