import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import lognorm, norm

from tailcap.instruments.engine.structural import FirstPassage, distance_to_default, expected_recovery, merton_claims
from tailcap.instruments.kmv import implied_assets
from tests.support import cases, check_case, problems_of, run_query

FIRM = {"asset_value": 100, "debt": 80, "asset_volatility": 0.2, "drift": 0.05, "rate": 0.03}
EQUITY = {"equity_value": 23.223991292486772, "equity_volatility": 0.7871052000240555, "drift": 0.05, "rate": 0.03}


@cases("instruments/*")
def test_reference_case(case):
    check_case(case)


def test_merton_example_of_truksova():
    response = run_query("instruments/merton", FIRM)
    assert (response["pd"], response["expected_recovery"]) == pytest.approx((0.102807, 0.912163), abs=5e-7)


@pytest.mark.parametrize("debt", [30, 80, 100, 300])
def test_recovery_and_debt_are_integrals_of_the_lognormal(debt):
    response = run_query("instruments/merton", FIRM | {"debt": debt, "drift": 0.03, "maturity": 3})
    law = lognorm(0.2 * math.sqrt(3), scale=100 * math.exp(0.01 * 3))
    below = quad(lambda value: value * law.pdf(value), 0, debt, epsabs=0)[0]
    assert response["expected_recovery"] == pytest.approx(below / debt / law.cdf(debt), rel=1e-8)
    assert response["debt_value"] == pytest.approx(math.exp(-0.09) * (below + debt * law.sf(debt)), rel=1e-8)
    assert response["debt_value"] + response["equity_value"] == pytest.approx(100)


def test_a_firm_far_from_default_keeps_its_digits():
    # Mills' ratio tends to 1 / d, so the recovery tends to d / (d + σ).
    assert expected_recovery(1000.0, 0.2, 1.0) == pytest.approx(1000 / 1000.2, rel=1e-8)
    response = run_query("instruments/merton", FIRM | {"debt": 10})
    assert response["spread"] == pytest.approx(
        response["risk_neutral_pd"] * (1 - response["expected_recovery"]), rel=0.02, abs=0
    )


def test_a_missing_drift_is_the_rate_and_is_reported():
    response = run_query("instruments/merton", FIRM | {"drift": None})
    assert response["pd"] == response["risk_neutral_pd"]
    assert [notice["code"] for notice in response["warnings"]] == ["drift_defaulted"]


@pytest.mark.parametrize(("barrier", "growth"), [(72, 0), (85, 0), (80, 0.08)])
def test_black_cox_meets_a_simulation_with_a_brownian_bridge(barrier, growth):
    request = FIRM | {"drift": 0.03, "maturity": 2, "barrier": barrier, "barrier_growth": growth}
    response, steps = run_query("instruments/black-cox", request), 40
    times = np.linspace(0, 2, steps + 1)
    shocks = np.random.default_rng(1).normal(0.01 * times[1], 0.2 * math.sqrt(times[1]), (50_000, steps))
    logs = math.log(100) + np.cumsum(np.pad(shocks, ((0, 0), (1, 0))), axis=1)
    fence = math.log(barrier) - growth * (2 - times)
    room = np.maximum(logs - fence, 0)
    alive = np.cumprod(-np.expm1(-2 * room[:, 1:] * room[:, :-1] / (0.04 * times[1])), axis=1)[:, -1]
    final = np.exp(logs[:, -1])
    assert response["barrier_pd"] == pytest.approx(1 - alive.mean(), abs=0.007)
    assert response["pd"] == pytest.approx(1 - (alive * (final > 80)).mean(), abs=0.007)
    assert response["equity_value"] == pytest.approx(
        math.exp(-0.06) * (alive * np.maximum(final - 80, 0)).mean(), abs=0.4
    )


def test_a_barrier_at_nothing_gives_mertons_model():
    firms = FirstPassage(assets=np.array([90.0, 100, 150]), debt=80, barrier=1e-6, volatility=0.2, maturity=2)
    assert firms.pd(0.05) == pytest.approx(norm.cdf(-distance_to_default(firms.assets, 80, 0.2, 0.05, 2)))
    assert firms.claims(0.03).spread == pytest.approx(merton_claims(firms.assets, 80, 0.2, 0.03, 2).spread)


def test_a_firm_at_its_barrier_is_rejected():
    assert problems_of(run_query, "instruments/black-cox", FIRM | {"barrier": 100})[0].parameter == "barrier"


@given(st.lists(st.tuples(st.floats(0.01, 1.3), st.floats(0.1, 1.5), st.floats(0.5, 20)), min_size=1, max_size=5))
def test_kmv_gives_back_the_firms_that_made_the_equity(firms):
    debt, volatility, years = np.array(firms).T
    equity = merton_claims(1, debt, volatility, 0.03, years).equity
    delta = norm.cdf(distance_to_default(1, debt, volatility, 0.03, years) + volatility * np.sqrt(years))
    assets, implied = implied_assets(equity, volatility * delta / equity, debt, 0.03, years)
    assert assets == pytest.approx(1, rel=1e-6)
    assert implied == pytest.approx(volatility, rel=1e-6)


def test_kmv_recovers_the_assets_behind_a_price_series():
    returns = np.random.default_rng(3).normal(0, 1, 500)
    returns = (returns - returns.mean()) / returns.std(ddof=1) * 0.25 / math.sqrt(252) + 0.02 / 252
    assets = 100 * np.exp(np.cumsum(np.append(0, returns)))
    prices = merton_claims(assets, 80, 0.25, 0.03, 1).equity / 4
    response = run_query(
        "instruments/kmv", {"prices": prices.tolist(), "shares": 4, "debt": 80, "rate": 0.03, "drift": 0.05}
    )
    assert (response["asset_value"], response["asset_volatility"]) == pytest.approx((assets[-1], 0.25), rel=1e-8)
    assert response["estimated_drift"] == pytest.approx(0.02 + 0.25**2 / 2)


def test_the_default_point_is_short_debt_and_half_of_long():
    response = run_query("instruments/kmv", EQUITY | {"short_term_debt": 50, "long_term_debt": 60})
    assert (response["default_point"], response["asset_value"]) == pytest.approx((80, 100))


def test_a_table_maps_the_distance_to_a_pd_by_its_logarithm():
    response = run_query(
        "instruments/kmv", EQUITY | {"debt": 80, "pd_table": {"distances": [1, 2], "pds": [0.1, 0.01]}}
    )
    assert response["pd"] == pytest.approx(10 ** -response["distance_to_default"])
    assert response["normal_pd"] == pytest.approx(0.102807, abs=1e-6)
    outside = run_query("instruments/kmv", EQUITY | {"debt": 80, "pd_table": {"distances": [2, 3], "pds": [0.1, 0.01]}})
    assert outside["pd"] == pytest.approx(0.1)
    assert outside["warnings"][0]["code"] == "outside_table"


@pytest.mark.parametrize(
    "firm",
    [{"prices": [10] * 20, "debt": 80}, {"equity_value": 1e-6, "equity_volatility": 0.3, "debt": 1e18}],
    ids=["prices that never move", "equity lost in the debt's rounding"],
)
def test_kmv_rejects_what_it_cannot_solve(firm):
    assert problems_of(run_query, "instruments/kmv", firm | {"rate": 0.03})[0].code == "no_convergence"
