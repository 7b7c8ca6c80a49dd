"""Each number of a valid request is pushed to extremes. The outcome is a response or an InputError, never a crash."""

import json
import random

import pytest

from tailcap.catalogue import QUERIES
from tailcap.core.errors import InputError
from tests.support import run_query

EXTREMES = (
    -0.5,
    -0.2,
    0,
    5e-324,
    1e-300,
    1e-6,
    1e-4,
    0.01,
    0.5,
    0.999,
    1 - 1e-16,
    1,
    2,
    10,
    12,
    30,
    100,
    200,
    1e6,
    1e18,
)
CURVE = {"tenors": [1, 5], "rates": [0.01, 0.03]}
SURVIVAL = {"times": [1, 3], "survival": [0.9, 0.7]}
BOND = {"nominal": 100, "coupon": 0.05, "maturity": 5, "coupon_frequency": 2}
RATED = BOND | {"rating": "BB", "lgd": 0.4, "lgd_sd": 0.1, "horizon": 1}
MARKET = {"debt": 80, "rate": 0.03, "maturity": 1}
MARGIN = {"maturity": 5, "lgd": 0.5, "collateral_share": 0.2, "discount_rate": 0.03, "amortisation": "linear"}
LINE = {"exposure_class": "corporate", "drawn": 60, "undrawn": 40, "ccf": 0.5, "pd": 0.01, "lgd": 0.4, "maturity": 5}
LINE |= {
    "upfront_fee": 0.01,
    "annual_fee": 0.1,
    "commitment_fee": 0.01,
    "collateral_type": "cash",
    "collateral_value": 9,
    "guarantee_amount": 20,
    "guarantor_class": "institution",
    "guarantor_pd": 0.001,
}
ANNUITY = LINE | {"amortisation": "annuity", "payment_frequency": 2, "balloon": 0.1, "grace_period": 1}
BANK = {"hurdle_rate": 0.1, "tax_rate": 0.2, "upfront_cost": 1, "capital_return": 0.01, "offered_rate": 0.05}
BANK |= {"capital": {"regime": "crr", "target_ratio": 0.1}}
REPAYMENTS = [{"time": 1, "amount": 0}, {"time": 5, "amount": 60}]
REQUESTS = [
    ("pricing", BANK | {"exposure": ANNUITY, "funding_curve": CURVE, "survival_curve": SURVIVAL}),
    ("pricing", BANK | {"exposure": LINE, "funding_rate": 0.03, "repayments": REPAYMENTS}),
    *((name, query.example) for name, query in QUERIES.items() if name.startswith(("instruments/", "pricing"))),
    ("instruments/kmv", MARKET | {"prices": [20, 21, 19, 22, 20, 23, 21, 20, 22, 24], "prices_per_year": 52}),
    (
        "instruments/black-cox",
        MARKET | {"asset_value": 99, "asset_volatility": 0.2, "barrier": 70, "barrier_growth": 0},
    ),
    ("instruments/jarrow-turnbull", BOND | {"recovery": 0.4, "zero_curve": CURVE, "survival_curve": SURVIVAL}),
    ("instruments/hazard", {"maturity": [1, 5], "spread": [0.01, 0.02], "recovery": 0.4, "convention": "treasury"}),
    ("instruments/hazard", {"maturity": 2, "hazard": 0.1, "recovery": 0.4, "convention": "treasury"}),
    ("instruments/basket", {"pds": [0.1, 0.2], "loadings": [0.3, 0.5], "maturity": 1, "recovery": 0.4, "rate": 0.02}),
    ("instruments/bootstrap", {"bonds": [{"maturity": 1, "price": 97}, {"maturity": 4, "coupon": 0.1, "price": 99}]}),
    ("instruments/bond", BOND | {"yield_to_maturity": 0.04}),
    ("instruments/bond", RATED | {"zero_curves": dict.fromkeys(["AAA", "AA", "A", "BBB", "BB", "B", "CCC"], CURVE)}),
    (
        "instruments/bond",
        RATED
        | {"transition_matrix": {"ratings": ["BB", "D"], "rows": [[0.9, 0.1]], "horizon": 1}}
        | {"curves": {"tenors": [1, 5], "risk_free": [0.01, 0.02], "spreads": {"BB": 0.02}}},
    ),
    ("pricing/risk-margin", MARGIN | {"survival_curve": SURVIVAL}),
    ("pricing/risk-margin", MARGIN | {"term_pd": 0.1}),
    ("pricing/merton", QUERIES["pricing/merton"].example | {"maturity": 2, "required_return": 0.04}),
]


def number_places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        if isinstance(value, dict | list):
            yield from number_places(value)
        elif type(value) in (int, float):
            yield holder, key


def is_accepted(name, working, rng, changes):
    request = json.loads(json.dumps(working))
    for holder, key in rng.choices(list(number_places(request)), k=changes):
        holder[key] = rng.choice(EXTREMES)
    try:
        response = run_query(name, request)
    except InputError as error:
        assert all(problem.message.endswith(".") for problem in error.problems), request
        return False
    assert json.dumps(response, allow_nan=False)
    return True


@pytest.mark.parametrize(("name", "working"), REQUESTS, ids=[name for name, _ in REQUESTS])
def test_extreme_numbers_give_a_response_or_an_input_error(name, working):
    rng = random.Random(name)
    assert sum(is_accepted(name, working, rng, changes) for changes in [1] * 30 + [2, 3, 4, 5] * 5) >= 5
