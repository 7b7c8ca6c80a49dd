"""Merton, Black-Cox and KMV."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.schema import Amount, Name, Schema
from tailcap.credit.curves import Rate, Term
from tailcap.instruments.kmv import (
    PD_TABLE,
    DefaultFrequencies,
    asset_history,
    default_point,
    implied_assets,
    yearly_volatility,
)
from tailcap.instruments.queries.common import Answer, PositiveAmount, Volatility, check_one_of
from tailcap.instruments.structural import Claims, FirstPassage, distance_to_default, expected_recovery, merton_claims
from tailcap.numerics.arrays import Floats


class StructuralRequest(Schema):
    rate: Rate
    """The risk-free rate, continuous. Values and spreads use it."""
    drift: Rate | None = None
    """The assets' expected return, continuous. PDs and recoveries use it. By default `rate`, with a warning."""
    maturity: Term = 1
    """The years until the debt is due."""

    def expected_return(self, diagnostics: Diagnostics) -> float:
        if self.drift is None:
            diagnostics.warn(
                "drift_defaulted", "drift is missing, so it is the risk-free rate, and the PD is risk-neutral."
            )
        return self.rate if self.drift is None else self.drift


class MertonRequest(StructuralRequest):
    asset_value: PositiveAmount
    """The market value of the firm's assets."""
    asset_volatility: Volatility
    """A year."""
    debt: PositiveAmount
    """What is due at maturity."""


class StructuralReply(Answer):
    pd: float
    """The probability of default by maturity."""
    risk_neutral_pd: float
    """The same with the risk-free rate as the drift."""
    equity_value: float
    """Today's value of the owners' claim."""
    debt_value: float
    """Today's value of the lenders' claim."""
    spread: float
    """The debt's continuous yield above `rate`."""


class MertonReply(StructuralReply):
    distance_to_default: float
    """In standard deviations."""
    expected_recovery: float
    """The share of the debt that the assets are expected to cover in default."""


def _values(claims: Claims) -> dict[str, float]:
    return {"equity_value": float(claims.equity), "debt_value": float(claims.debt), "spread": float(claims.spread)}


def _merton_figures(
    assets: float, debt: float, volatility: float, market: StructuralRequest, diagnostics: Diagnostics
) -> dict[str, float]:
    distance = distance_to_default(assets, debt, volatility, market.expected_return(diagnostics), market.maturity)
    return {
        "pd": float(ndtr(-distance)),
        "risk_neutral_pd": float(ndtr(-distance_to_default(assets, debt, volatility, market.rate, market.maturity))),
        "distance_to_default": float(distance),
        "expected_recovery": float(expected_recovery(distance, volatility, market.maturity)),
        **_values(merton_claims(assets, debt, volatility, market.rate, market.maturity)),
    }


def merton(request: MertonRequest, context: Context) -> MertonReply:
    figures = _merton_figures(request.asset_value, request.debt, request.asset_volatility, request, context.diagnostics)
    return MertonReply.model_validate(figures)


class BlackCoxRequest(MertonRequest):
    barrier: PositiveAmount
    """The firm defaults when its assets first touch this."""
    barrier_growth: float = Field(0, ge=0, le=1)
    """With t years left, the barrier is `barrier` × exp(−`barrier_growth` × t)."""


class BlackCoxReply(StructuralReply):
    barrier_pd: float
    """The probability of touching the barrier. The rest of `pd` is that of only ending below the debt."""


def black_cox(request: BlackCoxRequest, context: Context) -> BlackCoxReply:
    if request.barrier * math.exp(-request.barrier_growth * request.maturity) >= request.asset_value:
        message = "The assets are at or below the barrier today, so the firm is already in default."
        raise InputError.of("out_of_range", message, parameter="barrier", value=request.barrier)
    firm = FirstPassage(
        assets=request.asset_value,
        debt=request.debt,
        barrier=request.barrier,
        volatility=request.asset_volatility,
        maturity=request.maturity,
        growth=request.barrier_growth,
    )
    drift = request.expected_return(context.diagnostics)
    pds = {"pd": firm.pd(drift), "barrier_pd": firm.barrier_pd(drift), "risk_neutral_pd": firm.pd(request.rate)}
    return BlackCoxReply.model_validate(
        {name: float(pd) for name, pd in pds.items()} | _values(firm.claims(request.rate))
    )


class KmvRequest(StructuralRequest):
    equity_value: PositiveAmount | None = None
    """The market value of all shares. It goes with `equity_volatility`."""
    equity_volatility: Volatility | None = None
    """A year."""
    prices: Annotated[tuple[PositiveAmount, ...], Field(min_length=10, max_length=5000)] | None = None
    """Instead of those two: the share price at even intervals, oldest first."""
    shares: PositiveAmount = 1
    """The number of shares, by which `prices` are multiplied."""
    prices_per_year: float = Field(252, ge=1, le=100_000)
    """252 for trading days, 52 for weeks."""
    debt: PositiveAmount | None = None
    """The default point."""
    short_term_debt: Amount | None = None
    """Instead of `debt`: the default point is this and half of `long_term_debt`."""
    long_term_debt: Amount | None = None
    """Due after more than a year."""
    pd_table: DefaultFrequencies | Name | None = None
    """Maps the distance to default to `pd`. Without it, the normal distribution does."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        check_one_of(self, "equity_value", "prices")
        check_one_of(self, "equity_volatility", "prices")
        check_one_of(self, "debt", "short_term_debt")
        check_one_of(self, "debt", "long_term_debt")
        if self.default_point < 1e-6:
            raise ValueError("A firm without debt has no default point")
        return self

    @property
    def default_point(self) -> float:
        return self.debt or float(default_point(self.short_term_debt or 0, self.long_term_debt or 0))


class KmvReply(MertonReply):
    asset_value: float
    """Implied by the equity; from `prices`, on the last day."""
    asset_volatility: float
    """A year."""
    equity_volatility: float
    """As given, or that of `prices`."""
    default_point: float
    """The debt that the assets must cover."""
    normal_pd: float
    """N(−`distance_to_default`). It is `pd` too, unless there is a `pd_table`."""
    estimated_drift: float | None = None
    """The assets' mean return over `prices`. A short series says little about it, so it is not used."""


def kmv(request: KmvRequest, context: Context) -> KmvReply:
    firm = _from_equity(request) if request.prices is None else _from_prices(np.array(request.prices), request)
    if firm is None:
        message = "No value and volatility of the assets were found that explain this equity."
        remedy = "Check that equity and debt are in the same units, and that the prices move."
        raise InputError.of("no_convergence", message, remedy=remedy)
    figures = _merton_figures(
        firm["asset_value"], request.default_point, firm["asset_volatility"], request, context.diagnostics
    )
    figures |= {"default_point": request.default_point, "normal_pd": figures["pd"]}
    if request.pd_table is not None:
        table, distance = context.resolve(PD_TABLE, request.pd_table), figures["distance_to_default"]
        figures["pd"] = float(table.pd(np.array(distance)))
        if not table.distances[0] <= distance <= table.distances[-1]:
            context.diagnostics.warn(
                "outside_table", "The distance to default is outside pd_table, so pd is that of its nearer end."
            )
    return KmvReply.model_validate(figures | firm)


def _from_equity(request: KmvRequest) -> dict[str, float] | None:
    assert request.equity_value is not None and request.equity_volatility is not None
    assets, volatility = implied_assets(
        request.equity_value, request.equity_volatility, request.default_point, request.rate, request.maturity
    )
    if np.isnan(assets):
        return None
    return {
        "asset_value": float(assets),
        "asset_volatility": float(volatility),
        "equity_volatility": request.equity_volatility,
    }


def _from_prices(prices: Floats, request: KmvRequest) -> dict[str, float] | None:
    equity = prices * request.shares
    history = asset_history(equity, request.default_point, request.rate, request.maturity, request.prices_per_year)
    if history is None:
        return None
    return {
        "asset_value": float(history.values[-1]),
        "asset_volatility": history.volatility,
        "equity_volatility": yearly_volatility(equity, request.prices_per_year),
        "estimated_drift": history.drift,
    }


_MARKET = {"debt": 80, "drift": 0.05, "rate": 0.03, "maturity": 1}

MERTON = Query(
    name="instruments/merton",
    summary="A firm's PD, recovery and spread by Merton's model",
    request=MertonRequest,
    response=MertonReply,
    respond=merton,
    example={"asset_value": 100, "asset_volatility": 0.2, **_MARKET},
)
BLACK_COX = Query(
    name="instruments/black-cox",
    title="Black-Cox",
    summary="A firm's PD and spread when it defaults on first touching a barrier",
    request=BlackCoxRequest,
    response=BlackCoxReply,
    respond=black_cox,
    example={"asset_value": 100, "asset_volatility": 0.2, "barrier": 72, **_MARKET},
)
KMV = Query(
    name="instruments/kmv",
    summary="A firm's assets, distance to default and PD from its equity",
    request=KmvRequest,
    response=KmvReply,
    respond=kmv,
    example={"equity_value": 23.22, "equity_volatility": 0.787, **_MARKET},
)
