"""The n-th default in a basket, and its fair spread."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.schema import Fraction, Schema
from tailcap.credit.term_structures import hazard_of
from tailcap.instruments.basket import at_least, default_counts, fair_spreads, work
from tailcap.instruments.queries.common import Answer, Frequency, Hazard, check_one_of

_NAMES = Field(min_length=1, max_length=125)
_MOST_WORK = 1e9
"""About a second."""


class BasketRequest(Schema):
    pds: Annotated[tuple[Fraction, ...], _NAMES] | None = None
    """Each name's probability of default by `maturity`."""
    hazards: Annotated[tuple[Hazard, ...], _NAMES] | None = None
    """Instead of `pds`: each name's constant default intensity, a year."""
    correlation: float | None = Field(None, ge=0, le=0.999)
    """The asset correlation of any two names."""
    loadings: Annotated[tuple[Annotated[float, Field(ge=-0.9995, le=0.9995)], ...], _NAMES] | None = None
    """Instead of `correlation`: each name's weight on the factor. Two names' correlation is the product of theirs."""
    maturity: float = Field(1, ge=0.01, le=30)
    """In years."""
    recovery: Fraction | None = None
    """The share that is recovered of any name. With `rate`, it asks for the spreads."""
    rate: float | None = Field(None, ge=-0.2, le=0.5)
    """The risk-free rate, continuous."""
    payment_frequency: Frequency = 4
    """Premiums a year, paid in arrears and accrued to default."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        check_one_of(self, "pds", "hazards")
        check_one_of(self, "correlation", "loadings")
        if self.loadings is not None and len(self.loadings) != len(self.pds or self.hazards or ()):
            raise ValueError("Give one loading for each name")
        if (self.recovery is None) != (self.rate is None):
            raise ValueError("The spreads need both recovery and rate")
        if self.rate is not None and 1 in (self.pds or ()):
            raise ValueError("A name with a PD of 1 has no hazard, so the basket has no spread")
        return self


class BasketReply(Answer):
    nth_to_default: tuple[float, ...]
    """Entry n − 1 is the probability of n defaults or more by maturity."""
    default_counts: tuple[float, ...]
    """Entry n is the probability of exactly n defaults."""
    spreads: tuple[float, ...] | None
    """Entry n − 1 is the fair yearly premium for the n-th default, as a fraction. Null without `recovery`."""


def basket(request: BasketRequest, context: Context) -> BasketReply:
    if request.pds is None:
        hazards = np.array(request.hazards)
        pds = -np.expm1(-hazards * request.maturity)
    else:
        pds = np.array(request.pds)
        hazards = hazard_of(1 - pds) / request.maturity
    loadings = np.broadcast_to(request.loadings or math.sqrt(request.correlation or 0), pds.shape).astype(np.float64)
    spreads = None
    if request.recovery is not None and request.rate is not None:
        terms = request.maturity, request.payment_frequency
        if work(loadings, *terms) > _MOST_WORK:
            message = "The spreads of this basket take too long to be answered at once."
            raise InputError.of("limit_exceeded", message, remedy="Give fewer names or premiums, or less correlation.")
        spreads = tuple(fair_spreads(hazards, loadings, request.recovery, request.rate, *terms).tolist())
    counts = default_counts(pds, loadings)
    return BasketReply(
        nth_to_default=tuple(at_least(counts).tolist()), default_counts=tuple(counts.tolist()), spreads=spreads
    )


BASKET = Query(
    name="instruments/basket",
    summary="The n-th default among correlated names, and its fair spread",
    request=BasketRequest,
    response=BasketReply,
    respond=basket,
    example={"hazards": [0.01] * 10, "correlation": 0.3, "maturity": 5, "recovery": 0.4, "rate": 0.05},
)
