"""What the requests about one name share."""

from typing import Annotated

import numpy as np
from pydantic import Field

from tailcap.core.errors import Notice
from tailcap.core.schema import MAX_AMOUNT, Fraction, Schema
from tailcap.credit.curves import Term
from tailcap.numerics.arrays import Floats

PositiveAmount = Annotated[float, Field(ge=1e-6, le=MAX_AMOUNT)]
Volatility = Annotated[float, Field(ge=1e-4, le=10)]
Hazard = Annotated[float, Field(ge=0, le=10)]
Frequency = Annotated[float, Field(ge=1, le=12)]


class Answer(Schema):
    warnings: tuple[Notice, ...] = ()
    """What was derived, defaulted or mended."""


class BondTerms(Schema):
    nominal: PositiveAmount = 100
    """The face value."""
    coupon: Fraction = 0
    """A year, as a share of `nominal`."""
    maturity: Term
    """In years. Coupon dates are counted back from it."""
    coupon_frequency: Frequency = 1
    """Coupons a year."""

    def arrays(self, size: int) -> tuple[Floats, Floats, Floats]:
        """Coupon, maturity and frequency, as the cash flow functions take them."""
        return np.full(size, self.coupon), np.full(size, self.maturity), np.full(size, self.coupon_frequency)


def check_one_of(request: Schema, *fields: str, optional: bool = False) -> None:
    """For a model validator: exactly one of `fields` is given, or if `optional` at most one."""
    given = sum(getattr(request, field) is not None for field in fields)
    if given > 1 or not (given or optional):
        raise ValueError(f"Give {'at most' if optional else 'exactly'} one of: {', '.join(fields)}")
