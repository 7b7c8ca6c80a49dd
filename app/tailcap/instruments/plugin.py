"""Declares the instrument queries, and the curve and matrix assumptions that they use."""

import math

from tailcap.core.calculation import Plugin, Query
from tailcap.credit.curves import CURVES, ZERO_CURVE
from tailcap.credit.term_structures import SURVIVAL_CURVE
from tailcap.credit.transitions import TRANSITION_MATRIX
from tailcap.instruments import outputs, schemas
from tailcap.instruments.kmv import PD_TABLE
from tailcap.instruments.plausibility import with_checks


def _bootstrap_cost(request: schemas.BootstrapRequest) -> float:
    return 0.05 + 0.003 * len(request.tenors or request.bonds or ())


def _basket_cost(request: schemas.BasketRequest) -> float:
    obligors = len(request.pds or request.hazards or ())
    dates = 1 if request.recovery is None else 20 + request.maturity * request.payment_frequency
    correlation = max(map(abs, request.loadings)) ** 2 if request.loadings else request.correlation or 0
    return 0.05 + dates * obligors * (1e-4 + 1e-7 * (obligors + 40) * math.sqrt(obligors / (1 - correlation)))


_MARKET = {"debt": 80, "drift": 0.05, "rate": 0.03, "maturity": 1}
MERTON = Query(
    name="instruments/merton",
    summary="A firm's PD, recovery and spread by Merton's model",
    request=schemas.MertonRequest,
    response=schemas.MertonReply,
    respond=with_checks(outputs.value_merton),
    example={"asset_value": 100, "asset_volatility": 0.2, **_MARKET},
)
BLACK_COX = Query(
    name="instruments/black-cox",
    title="Black-Cox",
    summary="A firm's PD and spread when it defaults on first touching a barrier",
    request=schemas.BlackCoxRequest,
    response=schemas.BlackCoxReply,
    respond=with_checks(outputs.value_black_cox),
    example={"asset_value": 100, "asset_volatility": 0.2, "barrier": 72, **_MARKET},
)
KMV = Query(
    name="instruments/kmv",
    summary="A firm's assets, distance to default and PD from its equity",
    request=schemas.KmvRequest,
    response=schemas.KmvReply,
    respond=with_checks(outputs.solve_kmv),
    cost=lambda request: 0.1 + 1e-4 * len(request.prices or ()),
    example={"equity_value": 23.22, "equity_volatility": 0.787, **_MARKET},
)

JARROW_TURNBULL = Query(
    name="instruments/jarrow-turnbull",
    title="Jarrow-Turnbull",
    summary="A risky bond's price under four recovery conventions",
    request=schemas.JarrowTurnbullRequest,
    response=schemas.JarrowTurnbullReply,
    respond=with_checks(outputs.price_jarrow_turnbull),
    example={"coupon": 0.05, "maturity": 5, "hazard": 0.02, "recovery": 0.4, "rate": 0.03},
)
HAZARD = Query(
    name="instruments/hazard",
    summary="Hazard, spread and PD, each from any one of them",
    request=schemas.HazardRequest,
    response=schemas.HazardReply,
    respond=with_checks(outputs.convert_hazard),
    example={"spread": 0.02, "recovery": 0.4},
)

BOOTSTRAP = Query(
    name="instruments/bootstrap",
    title="Curve bootstrap",
    summary="Zero and forward curves from par yields or bond prices",
    request=schemas.BootstrapRequest,
    response=schemas.BootstrapReply,
    respond=with_checks(outputs.bootstrap_curve),
    cost=_bootstrap_cost,
    example={"tenors": [0.5, 1, 1.5, 2], "par_yields": [0.0344, 0.0305, 0.031, 0.0316], "coupon_frequency": 2},
)

BOND = Query(
    name="instruments/bond",
    summary="A bond's price, duration, and value at the horizon by rating",
    request=schemas.BondRequest,
    response=schemas.BondReply,
    respond=with_checks(outputs.value_bond),
    cost=lambda request: 0.1 + 0.002 * len(request.zero_curves or ()),
    example={
        "coupon": 0.06,
        "maturity": 5,
        "price": 102,
        "rating": "BBB",
        "lgd": 0.4887,
        "transition_matrix": "creditmetrics-1997",
        "curves": "creditmetrics-1997",
    },
)

BASKET = Query(
    name="instruments/basket",
    summary="The n-th default among correlated obligors, and its fair spread",
    request=schemas.BasketRequest,
    response=schemas.BasketReply,
    respond=with_checks(outputs.price_basket),
    cost=_basket_cost,
    example={"hazards": [0.01] * 10, "correlation": 0.3, "maturity": 5, "recovery": 0.4, "rate": 0.05},
)

PLUGIN = Plugin(
    title="Instruments",
    queries=(MERTON, KMV, BLACK_COX, JARROW_TURNBULL, HAZARD, BOOTSTRAP, BOND, BASKET),
    assumptions=(TRANSITION_MATRIX, CURVES, ZERO_CURVE, SURVIVAL_CURVE, PD_TABLE),
)
