"""Builds the response of each instrument query."""

import math

import numpy as np
from scipy.special import ndtr

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.credit.cashflows import accrued_interest, continuous_yield, payments, price_at_yield, yield_and_duration
from tailcap.credit.curves import CURVES, ZERO_CURVE, ZeroCurve
from tailcap.credit.grades import values_for_ratings, warn_of_nearest_grades
from tailcap.credit.term_structures import SURVIVAL_CURVE, from_hazard, from_segment, hazard_of
from tailcap.credit.transitions import resolve_transitions
from tailcap.instruments import schemas
from tailcap.instruments.engine import basket, structural
from tailcap.instruments.engine.bootstrap import PricedFlows, bootstrap_zero_curve, par_bond
from tailcap.instruments.engine.reduced_form import hazard_from_spread, jarrow_turnbull_prices, spread_from_hazard
from tailcap.instruments.kmv import PD_TABLE, annual_volatility, estimate_asset_history, implied_assets
from tailcap.numerics.arrays import Floats


def _report_claims(claims: structural.FirmClaims) -> dict[str, float]:
    return {"equity_value": float(claims.equity), "debt_value": float(claims.debt), "spread": float(claims.spread)}


def _merton_figures(
    assets: float, debt: float, volatility: float, market: schemas.StructuralRequest, diagnostics: Diagnostics
) -> dict[str, float]:
    drift = market.expected_return(diagnostics)
    distance, risk_neutral = (
        structural.distance_to_default(assets, debt, volatility, each, market.maturity) for each in (drift, market.rate)
    )
    return {
        "pd": float(ndtr(-distance)),
        "risk_neutral_pd": float(ndtr(-risk_neutral)),
        "distance_to_default": float(distance),
        "expected_recovery": float(structural.expected_recovery(distance, volatility, market.maturity)),
        **_report_claims(structural.merton_claims(assets, debt, volatility, market.rate, market.maturity)),
    }


def value_merton(request: schemas.MertonRequest, context: Context) -> schemas.MertonReply:
    """Return a firm's PD, expected recovery, and values of equity and debt by Merton's model."""
    figures = _merton_figures(request.asset_value, request.debt, request.asset_volatility, request, context.diagnostics)
    return schemas.MertonReply.model_validate(figures)


def value_black_cox(request: schemas.BlackCoxRequest, context: Context) -> schemas.BlackCoxReply:
    """Return a firm's PD and its values of equity and debt by Black and Cox's first-passage model."""
    if request.barrier * math.exp(-request.barrier_growth * request.maturity) >= request.asset_value:
        message = "The assets are at or below the barrier today, so the firm is already in default."
        raise InputError.of("out_of_range", message, parameter="barrier", value=request.barrier)
    firm = structural.FirstPassage(
        assets=request.asset_value,
        debt=request.debt,
        barrier=request.barrier,
        volatility=request.asset_volatility,
        maturity=request.maturity,
        growth=request.barrier_growth,
    )
    drift = request.expected_return(context.diagnostics)
    pds = {"pd": firm.pd(drift), "barrier_pd": firm.barrier_pd(drift), "risk_neutral_pd": firm.pd(request.rate)}
    figures = {name: float(pd) for name, pd in pds.items()} | _report_claims(firm.claims(request.rate))
    return schemas.BlackCoxReply.model_validate(figures)


def solve_kmv(request: schemas.KmvRequest, context: Context) -> schemas.KmvReply:
    """Infer a firm's assets from its equity, and return Merton's figures for them."""
    firm = _assets_from_equity(request) if request.prices is None else _assets_from_prices(request)
    if firm is None:
        message = "No value and volatility of the assets were found that explain this equity."
        remedy = "Check that equity and debt are in the same units, and that the prices move."
        raise InputError.of("no_convergence", message, remedy=remedy)
    assets, volatility = firm["asset_value"], firm["asset_volatility"]
    figures = _merton_figures(assets, request.default_point, volatility, request, context.diagnostics)
    figures |= {"default_point": request.default_point, "normal_pd": figures["pd"]}
    if request.pd_table is not None:
        table, distance = context.resolve(PD_TABLE, request.pd_table), figures["distance_to_default"]
        figures["pd"] = float(table.pd(np.array(distance)))
        if not table.distances[0] <= distance <= table.distances[-1]:
            message = "The distance to default is outside pd_table, so pd is that of its nearer end."
            context.diagnostics.warn("outside_table", message)
    return schemas.KmvReply.model_validate(figures | firm)


def _assets_from_equity(request: schemas.KmvRequest) -> dict[str, float] | None:
    equity, equity_volatility = request.equity_value, request.equity_volatility
    assert equity is not None and equity_volatility is not None
    value, volatility = implied_assets(equity, equity_volatility, request.default_point, request.rate, request.maturity)
    firm = {"asset_value": float(value), "asset_volatility": float(volatility), "equity_volatility": equity_volatility}
    return None if np.isnan(value) else firm


def _assets_from_prices(request: schemas.KmvRequest) -> dict[str, float] | None:
    equity, per_year = np.array(request.prices) * request.shares, request.prices_per_year
    history = estimate_asset_history(equity, request.default_point, request.rate, request.maturity, per_year)
    if history is None:
        return None
    values, volatility, drift = history
    return {
        "asset_value": float(values[-1]),
        "asset_volatility": volatility,
        "equity_volatility": annual_volatility(equity, per_year),
        "estimated_drift": drift,
    }


def price_jarrow_turnbull(request: schemas.JarrowTurnbullRequest, context: Context) -> schemas.JarrowTurnbullReply:
    """Return a risky bond's price and spread under each recovery convention."""
    if request.hazard is None:
        survival = context.resolve(SURVIVAL_CURVE, request.survival_curve)
        issuer = from_segment(survival, request.segment)
        if request.segment is not None and issuer.curve[0] == len(survival.segments):
            context.diagnostics.warn(
                "overall_curve", "survival_curve has no such segment, so its overall curve is used."
            )
        elif request.segment is not None:
            warn_of_nearest_grades([request.segment], list(survival.segments), "survival_curve", context.diagnostics)
        issuer.warn_if_short(np.array([request.maturity]), context.diagnostics)
    else:
        issuer = from_hazard(np.array([request.hazard]))
    if request.rate is None:
        curve = context.resolve(ZERO_CURVE, request.zero_curve)
    else:
        curve = ZeroCurve(tenors=(0,), rates=(request.rate,), compounding="continuous")
    terms = request.coupon, request.maturity, request.coupon_frequency
    risk_free, conventions = jarrow_turnbull_prices(issuer, curve, np.array([request.recovery]), *terms)
    prices = np.concatenate([[risk_free], *conventions.values()])
    yields, _ = continuous_yield(prices, *request.arrays(prices.size))
    by_convention = {
        name: schemas.RiskyPrice(price=request.nominal * price, spread=None if math.isnan(spread) else spread)
        for name, price, spread in zip(conventions, prices[1:], yields[1:] - yields[0], strict=True)
    }
    pd = -math.expm1(-issuer.cumulative_hazard(np.array([request.maturity])).item())
    return schemas.JarrowTurnbullReply(pd=pd, risk_free_price=request.nominal * risk_free, **by_convention)


def convert_hazard(request: schemas.HazardRequest, context: Context) -> schemas.HazardReply:
    """Return the spread, hazard and PD at each maturity, from whichever one the request gives."""
    times = np.array(request.maturity, ndmin=1, dtype=np.float64)
    hazard = np.broadcast_to(_mean_hazard(request, times), times.shape)
    forward = np.diff(hazard * times, prepend=0) / np.diff(times, prepend=0)
    if (falls := np.diff(hazard * times) < -1e-13).any():
        message = f"This makes default less likely by {times[1:][falls][0]:g} years than by the maturity before."
        raise InputError.of("out_of_range", message, parameter="maturity", remedy="Check the figures of those two.")
    figures = {
        "spread": spread_from_hazard(hazard, request.recovery, times, request.convention),
        "hazard": hazard,
        "forward_hazard": np.maximum(forward, 0),
        "pd": -np.expm1(-hazard * times),
    }
    is_list = isinstance(request.maturity, tuple)
    return schemas.HazardReply.model_validate(
        {name: values.tolist() if is_list else values.item() for name, values in figures.items()}
        | {"survival_curve": {"times": times.tolist(), "survival": np.exp(-hazard * times).tolist()}}
    )


def _mean_hazard(request: schemas.HazardRequest, times: Floats) -> Floats:
    if request.hazard is not None:
        return np.array(request.hazard)
    if request.pd is not None:
        return hazard_of(1 - np.array(request.pd)) / times
    hazard = hazard_from_spread(np.array(request.spread), request.recovery, times, request.convention)
    if np.isnan(hazard).any():
        message = "At this recovery, not even certain default explains so wide a spread."
        raise InputError.of("out_of_range", message, parameter="spread", remedy="Give a lower recovery.")
    return hazard


def bootstrap_curve(request: schemas.BootstrapRequest, context: Context) -> schemas.BootstrapReply:
    """Return the zero and forward curves that reprice the request's bonds."""
    curve = bootstrap_zero_curve(sorted(_priced_bonds(request), key=lambda bond: bond.times[-1]), request.compounding)
    tenors = np.array(curve.tenors)
    later = tenors[tenors > request.horizon + 1e-9]
    return schemas.BootstrapReply(
        tenors=curve.tenors,
        zero_rates=curve.rates,
        discount_factors=tuple(curve.discount(tenors).tolist()),
        forward_rates=tuple(curve.forward(np.concatenate([[0], tenors[:-1]]), tenors).tolist()),
        horizon_tenors=tuple((later - request.horizon).tolist()),
        horizon_rates=tuple(curve.forward(np.array(request.horizon), later).tolist()),
        zero_curve=curve,
    )


def _priced_bonds(request: schemas.BootstrapRequest) -> list[PricedFlows]:
    frequency = request.coupon_frequency
    pairs = zip(request.par_yields or (), request.tenors or (), strict=True)
    flows = [par_bond(rate, tenor, frequency) for rate, tenor in pairs]
    for bond in request.bonds or ():
        accrued = accrued_interest(bond.coupon, bond.maturity, frequency) if request.clean_prices else 0
        flows.append(PricedFlows(*payments(bond.coupon, bond.maturity, frequency), bond.price / 100 + accrued))
    return flows


def value_bond(request: schemas.BondRequest, context: Context) -> schemas.BondReply:
    """Return a bond's price and duration today, and the distribution of its value at the horizon."""
    price, figures = _given_price(request, context), {}
    if request.rating is not None:
        figures = _report_horizon(request, request.rating, context)
        price = _price_by_rating(request, request.rating, context) if price is None else price
    return schemas.BondReply.model_validate(figures if price is None else figures | _report_today(request, price))


def _payments(bond: schemas.BondTerms) -> tuple[Floats, Floats]:
    return payments(bond.coupon, bond.maturity, bond.coupon_frequency)


def _given_price(request: schemas.BondRequest, context: Context) -> float | None:
    """Return the price for 1 of nominal that the request's price, yield or zero curve gives, if any."""
    if request.yield_to_maturity is not None:
        return float(price_at_yield(np.array([request.yield_to_maturity]), *request.arrays(1)).item())
    if request.zero_curve is not None:
        times, amounts = _payments(request)
        return float(context.resolve(ZERO_CURVE, request.zero_curve).discount(times) @ amounts)
    return None if request.price is None else request.price / request.nominal


def _price_by_rating(request: schemas.BondRequest, rating: str, context: Context) -> float | None:
    times, amounts = _payments(request)
    if request.zero_curves is not None:
        return float(values_for_ratings(request.zero_curves, [rating], "zero_curves")[0].discount(times) @ amounts)
    curves = context.resolve(CURVES, request.curves)
    return None if curves.risk_free is None else float(curves.today([rating])(times)[0] @ amounts)


def _report_today(bond: schemas.BondTerms, price: float) -> dict[str, object]:
    rate, duration = (float(each.item()) for each in yield_and_duration(np.array([price]), *bond.arrays(1)))
    growth = 1 + rate / bond.coupon_frequency
    if not growth > 1e-6:
        remedy = "Give the price of the whole nominal, which is 100 by default."
        raise InputError.of("no_convergence", "No yield gives this price.", parameter="price", remedy=remedy)
    times, amounts = _payments(bond)
    paid = amounts > 0
    times = times[paid]
    weights = np.exp(np.log(amounts[paid] / price) - bond.coupon_frequency * math.log(growth) * times)
    return {
        "price": bond.nominal * price,
        "clean_price": bond.nominal * (price - accrued_interest(bond.coupon, bond.maturity, bond.coupon_frequency)),
        "yield_to_maturity": rate,
        "duration": duration,
        "macaulay_duration": duration * growth,
        "convexity": float(weights @ (times * (times + 1 / bond.coupon_frequency))) / growth**2,
    }


def _report_horizon(request: schemas.BondRequest, rating: str, context: Context) -> dict[str, object]:
    assert request.lgd is not None
    chain = resolve_transitions(request.transition_matrix, context)
    row = chain.performing_position(rating)
    warn_of_nearest_grades([rating], chain.ratings, "transition_matrix", context.diagnostics)
    probabilities = chain.over(request.horizon, context.diagnostics)[row]
    values = request.nominal * np.append(_performing_values(request, chain.ratings[:-1], context), 1 - request.lgd)
    mean = float(probabilities @ values)
    recovery_risk = math.sqrt(probabilities[-1]) * request.nominal * request.lgd_sd
    return {
        "horizon_values": [
            schemas.HorizonState(rating=name, probability=probability, value=value)
            for name, probability, value in zip(chain.ratings, probabilities, values, strict=True)
        ],
        "mean": mean,
        "standard_deviation": math.hypot(*np.sqrt(probabilities) * (values - mean), recovery_risk),
        "expected_loss": float(values[row]) - mean,
    }


def _performing_values(request: schemas.BondRequest, ratings: tuple[str, ...], context: Context) -> Floats:
    times, amounts = _payments(request)
    if request.zero_curves is not None:
        curves = values_for_ratings(request.zero_curves, ratings, "zero_curves", context.diagnostics)
        horizon = np.array(request.horizon)
        return np.array([curve.discount(times) @ amounts / curve.discount(horizon) for curve in curves])
    if request.curves is None:
        message = f"curves is missing, so the preset {CURVES.default} is used. It is not market data."
        context.diagnostics.warn("curves_defaulted", message, severity="high")
    return (
        context.resolve(CURVES, request.curves).at_horizon(ratings, request.horizon, context.diagnostics)(times)
        @ amounts
    )


_MAX_OPERATIONS = 1e9
"""This many operations take about a second."""


def price_basket(request: schemas.BasketRequest, context: Context) -> schemas.BasketReply:
    """Return the distribution of the number of defaults in a basket, and the fair n-th-to-default spreads."""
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
        if basket.estimate_operations(loadings, *terms) > _MAX_OPERATIONS:
            message = "The spreads of this basket take too long to compute in a query."
            remedy = "Give fewer obligors or premiums, or less correlation."
            raise InputError.of("limit_exceeded", message, remedy=remedy)
        spreads = tuple(basket.fair_spreads(hazards, loadings, request.recovery, request.rate, *terms).tolist())
    counts = basket.default_counts(pds, loadings)
    nth_to_default = tuple(basket.nth_default_probabilities(counts).tolist())
    return schemas.BasketReply(nth_to_default=nth_to_default, default_counts=tuple(counts.tolist()), spreads=spreads)
