import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.errors import parse
from tailcap.credit.cashflows import horizon_values, present_value, price_at_yield, yield_and_duration
from tailcap.credit.curves import CURVES, ZERO_CURVE, Curves, ZeroCurve
from tests.support import ask, refusal

CREDITMETRICS = {"transition_matrix": "creditmetrics-1997", "curves": "creditmetrics-1997", "lgd": 0.4887}
HALF_YEARS = [half / 2 for half in range(1, 11)]
BONDS = st.lists(
    st.tuples(st.just(0) | st.floats(0.001, 0.2), st.floats(0.01, 40), st.sampled_from([1, 2, 4, 12])),
    min_size=1,
    max_size=8,
)


def flows(coupon, maturity, frequency):
    dates = [maturity - back / frequency for back in range(1000) if (maturity * frequency - back) > 1e-9]
    return [(maturity, 1), *((date, coupon / frequency) for date in dates)]


def test_bbb_bond_of_boksic():
    bond = CREDITMETRICS | {"coupon": 0.06, "maturity": 5, "rating": "BBB"}
    reply = ask("instruments/bond", bond)
    values = [109.353, 109.172, 108.643, 107.531, 102.006, 98.086, 83.626, 51.13]
    assert [state["value"] for state in reply["horizon_values"]] == pytest.approx(values, abs=5e-4)
    assert reply["mean"] == pytest.approx(107.069, abs=5e-4)
    assert reply["standard_deviation"] == pytest.approx(2.9905, abs=5e-5)
    assert reply["price"] is None
    assert ask("instruments/bond", bond | {"lgd_sd": 0.2545})["standard_deviation"] == pytest.approx(3.179, abs=5e-4)


def test_a_bond_of_boksic():
    reply = ask("instruments/bond", CREDITMETRICS | {"coupon": 0.05, "maturity": 3, "rating": "A2"})
    assert (reply["mean"], reply["standard_deviation"]) == pytest.approx((106.201, 1.417), abs=5e-4)


def test_bond_of_novotny():
    zero = {
        "Aaa": [3.41, 3.02, 3.08, 3.14, 3.38, 3.62, 3.77, 3.93, 4.09, 4.26],
        "Aa": [3.45, 3.05, 3.11, 3.18, 3.42, 3.68, 3.81, 3.95, 4.12, 4.28],
        "A": [3.62, 3.17, 3.20, 3.22, 3.46, 3.70, 3.84, 3.97, 4.14, 4.31],
        "Baa": [4.10, 3.67, 3.69, 3.70, 3.87, 4.04, 4.20, 4.35, 4.56, 4.77],
        "Ba": [5.72, 5.40, 5.44, 5.47, 5.71, 5.94, 6.14, 6.35, 6.59, 6.84],
        "B": [7.25, 6.91, 6.97, 7.03, 7.27, 7.52, 7.77, 8.03, 8.30, 8.57],
    }
    rows = np.eye(7).tolist()
    rows[2] = [0.0006, 0.0255, 0.9179, 0.0495, 0.0051, 0.001, 0.0004]  # his table 10
    curves = {
        rating: {"tenors": HALF_YEARS, "rates": [rate / 100 for rate in rates], "compounding": "continuous"}
        for rating, rates in zero.items()
    }
    bond = {"coupon": 0.05, "coupon_frequency": 2, "maturity": 5, "rating": "A", "lgd": 0.5116, "zero_curves": curves}
    reply = ask("instruments/bond", bond | {"transition_matrix": {"ratings": [*zero, "Default"], "rows": rows}})
    assert (reply["mean"], reply["standard_deviation"]) == pytest.approx((106.32, 1.44), abs=0.005)


def test_price_duration_and_convexity_agree_with_differences():
    bond = {"coupon": 0.07, "coupon_frequency": 2, "maturity": 7.3}
    low, reply, high = (ask("instruments/bond", bond | {"yield_to_maturity": y}) for y in (0.0499, 0.05, 0.0501))
    price = 100 * sum(amount * 1.025 ** (-2 * time) for time, amount in flows(0.07, 7.3, 2))
    assert (reply["price"], reply["clean_price"]) == pytest.approx((price, price - 7 * 0.2))
    assert reply["duration"] == pytest.approx((low["price"] - high["price"]) / 2e-4 / price)
    assert reply["convexity"] == pytest.approx((low["price"] + high["price"] - 2 * price) / 1e-8 / price, rel=1e-5)
    assert ask("instruments/bond", bond | {"price": price})["yield_to_maturity"] == pytest.approx(0.05)


def test_default_curves_price_today_and_say_that_they_are_a_preset():
    reply = ask("instruments/bond", {"maturity": 2, "rating": "A", "lgd": 0.7})
    assert reply["price"] == pytest.approx(100 / 1.036**2)
    assert reply["horizon_values"][3]["value"] == pytest.approx(100 / (1.016**2 / 1.015 + 0.03))
    assert "curves_defaulted" in {notice["code"] for notice in reply["warnings"]}


@given(BONDS)
def test_values_are_the_sums_of_their_payments(bonds):
    curve, curves = ZeroCurve(tenors=(1, 10), rates=(0.01, 0.04)), CURVES.presets["creditmetrics-1997"].value

    def forward(time):
        return (1 + np.interp(time - 1, curves.tenors, curves.forward["BB"])) ** -max(time - 1, 0)

    terms = np.array(bonds, dtype=float).T
    today = [sum(paid * (1 + np.interp(t, [1, 10], [0.01, 0.04])) ** -t for t, paid in flows(*bond)) for bond in bonds]
    assert present_value(*terms, curve.discount) == pytest.approx(today, rel=1e-12)
    later = [sum(paid * forward(time) for time, paid in flows(*bond)) for bond in bonds]
    assert horizon_values(*terms, curves, ["A", "Ba2"])[:, 1] == pytest.approx(later, rel=1e-12)


@given(BONDS, st.sampled_from([0, 1e-9, -1e-5]) | st.floats(-0.2, 1.5))
def test_yield_and_duration_are_those_of_the_payments(bonds, rate):
    worth = [
        np.array([(t, paid * (1 + rate / bond[2]) ** (-bond[2] * t)) for t, paid in flows(*bond)]) for bond in bonds
    ]
    prices, terms = np.array([each[:, 1].sum() for each in worth]), np.array(bonds, dtype=float).T
    found, duration = yield_and_duration(prices, *terms)
    assert price_at_yield(np.full(len(bonds), rate), *terms) == pytest.approx(prices, rel=1e-11)
    assert found == pytest.approx(rate, abs=1e-9)
    assert duration == pytest.approx([each.prod(axis=1).sum() for each in worth] / prices / (1 + rate / terms[2]))


def test_a_bond_that_is_due_or_worthless_has_no_yield():
    rate, duration = yield_and_duration(np.array([1.0, 0]), np.zeros(2), np.array([0.0, 1]), np.ones(2))
    assert np.isnan(rate).all()
    assert duration[0] == 0
    assert math.isnan(duration[1])


def test_bootstrap_of_novotny():
    par = [0.0344, 0.0305, 0.031, 0.0316, 0.034, 0.0363, 0.0378, 0.0393, 0.0409, 0.0425]
    reply = ask("instruments/bootstrap", {"tenors": HALF_YEARS, "par_yields": par, "coupon_frequency": 2})
    printed = [3.41, 3.02, 3.08, 3.14, 3.38, 3.62, 3.77, 3.93, 4.09, 4.26]
    assert np.array(reply["zero_rates"]) * 100 == pytest.approx(printed, abs=0.005)
    assert np.exp(-np.cumsum(reply["forward_rates"]) / 2) == pytest.approx(reply["discount_factors"])
    assert reply["horizon_rates"][-1] == pytest.approx((5 * reply["zero_rates"][-1] - reply["zero_rates"][1]) / 4)


@pytest.mark.parametrize("clean", [False, True])
@pytest.mark.parametrize("compounding", ["annual", "monthly", "continuous"])
def test_a_curve_with_gaps_gives_its_bonds_prices_back(clean, compounding):
    bonds = [{"maturity": 9.6, "coupon": 0.04, "price": 96}, {"maturity": 0.4, "coupon": 0, "price": 100.2}]
    request = {"bonds": bonds, "clean_prices": clean, "compounding": compounding}
    curve = ask("instruments/bootstrap", request)["zero_curve"]
    for bond in bonds:
        reply = ask("instruments/bond", bond | {"price": None, "zero_curve": curve})
        assert reply["clean_price" if clean else "price"] == pytest.approx(bond["price"], rel=1e-12)


def test_a_price_below_the_earlier_coupons_is_refused():
    bonds = [{"maturity": 5, "price": 90}, {"maturity": 6, "coupon": 0.1, "price": 20}]
    assert refusal(ask, "instruments/bootstrap", {"bonds": bonds})[0].code == "no_convergence"


@pytest.mark.parametrize(
    "wrong",
    [
        {"risk_free": [0.01, 0.02]},
        {"forward": {"A": [0.01]}},
        {"tenors": [2, 1], "forward": {"A": [0.01, 0.01]}},
        {"risk_free": [0.01, 0.02], "spreads": {"A": 0.01}, "forward": {"A": [0.01, 0.01]}},
    ],
)
def test_curves_of_no_known_form_are_refused(wrong):
    assert refusal(parse, Curves, {"tenors": [1, 2]} | wrong)


def test_curves_name_the_ratings_that_they_lack():
    assert refusal(Curves(tenors=(1,), forward={"A": (0.01,)}).at_horizon, ["A+", "BB", "B"])[0].value == "BB, B"


def test_curves_come_from_tables():
    table = pl.DataFrame({"Tenor": [1.0, 2], "Risk free": [0.01, 0.01], "A": [0.02, 0.04]})
    assert CURVES.from_table(table).at_horizon(["A"])(np.array([2.5])) == pytest.approx(1.04**-1.5)
    assert CURVES.from_table(table.drop("Risk free")).forward == {"A": (0.02, 0.04)}
    assert ZERO_CURVE.from_table(table.drop("A")).rates == (0.01, 0.01)
    problem = refusal(CURVES.from_table, table.with_columns(A=pl.Series(["0.02", "n/a"])))[0]
    assert (problem.row, problem.column, problem.value) == (2, "A", "n/a")
