import numpy as np
import pytest

from tests.support import problems_of, run_query

CREDITMETRICS = {"transition_matrix": "creditmetrics-1997", "curves": "creditmetrics-1997", "lgd": 0.4887}
HALF_YEARS = [half / 2 for half in range(1, 11)]


def test_bbb_bond_of_boksic():
    bond = CREDITMETRICS | {"coupon": 0.06, "maturity": 5, "rating": "BBB"}
    response = run_query("instruments/bond", bond)
    values = [109.353, 109.172, 108.643, 107.531, 102.006, 98.086, 83.626, 51.13]
    assert [state["value"] for state in response["horizon_values"]] == pytest.approx(values, abs=5e-4)
    assert response["mean"] == pytest.approx(107.069, abs=5e-4)
    assert response["standard_deviation"] == pytest.approx(2.9905, abs=5e-5)
    assert response["price"] is None
    assert run_query("instruments/bond", bond | {"lgd_sd": 0.2545})["standard_deviation"] == pytest.approx(
        3.179, abs=5e-4
    )


def test_a_bond_of_boksic():
    response = run_query("instruments/bond", CREDITMETRICS | {"coupon": 0.05, "maturity": 3, "rating": "A2"})
    assert (response["mean"], response["standard_deviation"]) == pytest.approx((106.201, 1.417), abs=5e-4)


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
    response = run_query(
        "instruments/bond", bond | {"transition_matrix": {"ratings": [*zero, "Default"], "rows": rows}}
    )
    assert (response["mean"], response["standard_deviation"]) == pytest.approx((106.32, 1.44), abs=0.005)


def test_price_duration_and_convexity_agree_with_differences():
    bond = {"coupon": 0.07, "coupon_frequency": 2, "maturity": 7.3}
    low, response, high = (
        run_query("instruments/bond", bond | {"yield_to_maturity": y}) for y in (0.0499, 0.05, 0.0501)
    )
    price = 100 / 1.025**14.6 + sum(3.5 / 1.025 ** (14.6 - back) for back in range(15))
    assert (response["price"], response["clean_price"]) == pytest.approx((price, price - 7 * 0.2))
    assert response["duration"] == pytest.approx((low["price"] - high["price"]) / 2e-4 / price)
    assert response["convexity"] == pytest.approx((low["price"] + high["price"] - 2 * price) / 1e-8 / price, rel=1e-5)
    assert run_query("instruments/bond", bond | {"price": price})["yield_to_maturity"] == pytest.approx(0.05)


def test_default_curves_price_today_and_say_that_they_are_a_preset():
    response = run_query("instruments/bond", {"maturity": 2, "rating": "A", "lgd": 0.7})
    assert response["price"] == pytest.approx(100 / 1.036**2)
    assert response["horizon_values"][3]["value"] == pytest.approx(100 / (1.016**2 / 1.015 + 0.03))
    assert "curves_defaulted" in {notice["code"] for notice in response["warnings"]}


def test_bootstrap_of_novotny():
    par = [0.0344, 0.0305, 0.031, 0.0316, 0.034, 0.0363, 0.0378, 0.0393, 0.0409, 0.0425]
    response = run_query("instruments/bootstrap", {"tenors": HALF_YEARS, "par_yields": par, "coupon_frequency": 2})
    printed = [3.41, 3.02, 3.08, 3.14, 3.38, 3.62, 3.77, 3.93, 4.09, 4.26]
    assert np.array(response["zero_rates"]) * 100 == pytest.approx(printed, abs=0.005)
    assert np.exp(-np.cumsum(response["forward_rates"]) / 2) == pytest.approx(response["discount_factors"])
    assert response["horizon_rates"][-1] == pytest.approx(
        (5 * response["zero_rates"][-1] - response["zero_rates"][1]) / 4
    )


@pytest.mark.parametrize("clean", [False, True])
@pytest.mark.parametrize("compounding", ["annual", "monthly", "continuous"])
def test_a_curve_with_gaps_gives_its_bonds_prices_back(clean, compounding):
    bonds = [{"maturity": 9.6, "coupon": 0.04, "price": 96}, {"maturity": 0.4, "coupon": 0, "price": 100.2}]
    request = {"bonds": bonds, "clean_prices": clean, "compounding": compounding}
    curve = run_query("instruments/bootstrap", request)["zero_curve"]
    for bond in bonds:
        response = run_query("instruments/bond", bond | {"price": None, "zero_curve": curve})
        assert response["clean_price" if clean else "price"] == pytest.approx(bond["price"], rel=1e-12)


def test_a_price_below_the_earlier_coupons_is_rejected():
    bonds = [{"maturity": 5, "price": 90}, {"maturity": 6, "coupon": 0.1, "price": 20}]
    assert problems_of(run_query, "instruments/bootstrap", {"bonds": bonds})[0].code == "no_convergence"
