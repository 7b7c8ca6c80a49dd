"""The price of a loan that is a firm's only debt, from Merton's model (Novotný 2008, chapter 4)."""

import math

import numpy as np
from pydantic import Field
from scipy.optimize import elementwise
from scipy.special import ndtr

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.schema import Schema
from tailcap.core.units import Money, Proportion
from tailcap.credit.curves import Rate
from tailcap.instruments import (
    Numbers,
    PositiveAmount,
    QueryResponse,
    Volatility,
    distance_to_default,
    expected_recovery,
    merton_claims,
)
from tailcap.numerics.arrays import Floats

_MAX_REPAYMENT = 1e6
"""The largest repayment that is tried, as a multiple of the amount that the lender must expect back."""


class MertonLoanRequest(Schema):
    """A loan that is a firm's only debt, and is repaid in one sum."""

    loan: PositiveAmount
    """The amount lent."""
    asset_value: PositiveAmount
    """The value of the firm's assets, including the loan's proceeds."""
    asset_volatility: Volatility
    """The annual volatility of the assets."""
    drift: Rate
    """The assets' expected return, continuously compounded."""
    maturity: float = Field(1, ge=0.1, le=100)
    """The years until the loan is repaid, with its interest, in one sum."""
    required_return: Rate = 0
    """What the lender must expect to earn, compounded yearly."""
    repayment: PositiveAmount | None = None
    """An offered repayment: the sum that is due at maturity."""


def required_repayment(target: Numbers, assets: Numbers, volatility: Numbers, drift: Numbers, years: Numbers) -> Floats:
    """Return the repayment whose `expected_payment` is `target`, or NaN where the assets cannot pay that."""

    def shortfall(log_markup: Floats, target: Floats, *firm: Floats) -> Floats:
        return expected_payment(target * np.exp(log_markup), *firm) / target - 1

    bracket = (-1e-9, math.log(_MAX_REPAYMENT))
    root = elementwise.find_root(shortfall, bracket, args=(target, assets, volatility, drift, years))
    return np.where(root.success, target * np.exp(np.maximum(root.x, 0)), np.nan)


class MertonLoanReply(QueryResponse):
    """The rate that the loan needs, and its risk and return, by Merton's model."""

    rate: Proportion
    """The yearly compounded loan rate at which the lender expects `required_return`."""
    required_repayment: Money
    """The sum due at that rate."""
    pd: Proportion
    """The probability of default. This and the figures below are at `repayment`, or else at `required_repayment`."""
    expected_recovery: Proportion
    """The share of the repayment that the assets are expected to cover in default."""
    expected_profit: Money
    """What the lender expects to get at maturity, less the loan."""
    expected_return: Proportion
    """The expected profit as a yearly compounded rate."""


def expected_payment(
    repayment: Numbers, assets: Numbers, volatility: Numbers, drift: Numbers, years: Numbers
) -> Floats:
    """Return E[min(assets at maturity, repayment)]."""
    return np.asarray(merton_claims(assets, repayment, volatility, drift, years).debt * np.exp(drift * years))


def price_merton_loan(request: MertonLoanRequest, context: Context) -> MertonLoanReply:
    """Return the rate at which the lender expects the required return. Raise InputError if there is none."""
    volatility, years = request.asset_volatility, request.maturity
    firm = request.asset_value, volatility, request.drift, years
    required = float(required_repayment(request.loan * (1 + request.required_return) ** years, *firm))
    if math.isnan(required):
        message = "No repayment earns required_return: the firm's assets are not expected to be worth enough."
        raise InputError.of("no_convergence", message, remedy="Lend less, or lower required_return.")
    due = request.repayment or required
    distance = distance_to_default(request.asset_value, due, volatility, request.drift, years)
    payment = float(expected_payment(due, *firm))
    return MertonLoanReply(
        rate=(required / request.loan) ** (1 / years) - 1,
        required_repayment=required,
        pd=float(ndtr(-distance)),
        expected_recovery=float(expected_recovery(distance, volatility, years)),
        expected_profit=payment - request.loan,
        expected_return=(payment / request.loan) ** (1 / years) - 1,
    )


MERTON_LOAN = Query(
    name="pricing/merton",
    title="Merton loan rate",
    summary="The rate that a loan to a firm needs, by Merton's model",
    request=MertonLoanRequest,
    response=MertonLoanReply,
    respond=price_merton_loan,
    example={"loan": 80, "asset_value": 100, "asset_volatility": 0.3821, "drift": 0.1, "repayment": 85},
)
