import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from tailcap.instruments.engine.reduced_form import hazard_from_spread, spread_from_hazard
from tests.support import problems_of, run_query

ZERO_BOND = {"nominal": 1, "maturity": 5, "recovery": 0.4}


def test_each_convention_has_its_closed_form_for_a_zero_coupon_bond():
    response = run_query("instruments/jarrow-turnbull", ZERO_BOND | {"hazard": 0.02, "rate": 0.03})
    survived = math.exp(-0.05 * 5)
    assert {name: response[name]["price"] for name in ("zero", "treasury", "face", "market")} == pytest.approx(
        {
            "zero": survived,
            "treasury": 0.4 * math.exp(-0.15) + 0.6 * survived,
            "face": survived + 0.4 * 0.02 / 0.05 * (1 - survived),
            "market": math.exp(-(0.03 + 0.6 * 0.02) * 5),
        },
        rel=1e-12,
    )
    assert (response["zero"]["spread"], response["market"]["spread"]) == pytest.approx((0.02, 0.012))
    assert response["pd"] == pytest.approx(1 - math.exp(-0.1))


def test_recovery_of_face_on_curves_is_the_integral_over_the_time_of_default():
    curves = {
        "survival_curve": {"times": [1.3, 4], "survival": [0.97, 0.8]},
        "zero_curve": {"tenors": [1, 5], "rates": [0.01, 0.05]},
    }
    response = run_query("instruments/jarrow-turnbull", ZERO_BOND | curves | {"coupon": 0.06})
    early, late = -math.log(0.97) / 1.3, math.log(0.97 / 0.8) / 2.7

    def risky(t):
        return math.exp(-early * min(t, 1.3) - late * max(t - 1.3, 0)) * (1 + np.interp(t, [1, 5], [0.01, 0.05])) ** -t

    at_default = early * quad(risky, 0, 1.3, points=[1])[0] + late * quad(risky, 1.3, 5)[0]
    assert response["face"]["price"] == pytest.approx(0.06 * sum(map(risky, range(1, 6))) + risky(5) + 0.4 * at_default)
    assert response["warnings"][0]["code"] == "survival_curve_extended"


def test_hazard_example_of_boksic():
    assert run_query("instruments/hazard", {"spread": 0.02, "recovery": 0.4})["hazard"] == pytest.approx(
        0.0333, abs=5e-5
    )


def test_spreads_of_boksic_table_4_6():
    # The table follows from recovery of a risk-free bond, not from the formula that is printed above it.
    pds = [0.0315, 0.0397, 0.0452, 0.0625, 0.1032, 0.1585, 0.4238]
    responses = [
        run_query("instruments/hazard", {"pd": pd, "recovery": 0.5113, "convention": "treasury"}) for pd in pds
    ]
    printed = [0.0155, 0.0196, 0.0223, 0.0310, 0.0518, 0.0806, 0.2321]
    assert [response["spread"] for response in responses] == pytest.approx(printed, abs=5e-5)


@given(st.floats(0, 0.5), st.floats(0, 0.95), st.floats(0.1, 20), st.sampled_from(["market", "treasury"]))
def test_hazard_to_spread_and_back(hazard, recovery, years, convention):
    spread = spread_from_hazard(hazard, recovery, years, convention)
    assert hazard_from_spread(spread, recovery, years, convention) == pytest.approx(hazard, rel=1e-7, abs=1e-12)


def test_a_spread_curve_gives_a_survival_curve_that_prices_back():
    response = run_query("instruments/hazard", {"maturity": [3, 5], "spread": [0.005, 0.006], "recovery": 0.4})
    assert response["forward_hazard"] == pytest.approx([0.005 / 0.6, (0.03 - 0.015) / 2 / 0.6])
    bond = run_query(
        "instruments/jarrow-turnbull", ZERO_BOND | {"survival_curve": response["survival_curve"], "rate": 0.03}
    )
    assert bond["market"]["spread"] == pytest.approx(0.006)


@pytest.mark.parametrize(
    "wrong",
    [
        {"maturity": [1, 2], "spread": [0.05, 0.01]},
        {"maturity": 10, "spread": 0.2, "convention": "treasury"},
        {"maturity": [1, 2], "spread": [0.05]},
        {"spread": 0.01, "hazard": 0.01},
    ],
)
def test_spreads_that_no_hazard_explains_are_rejected(wrong):
    assert problems_of(run_query, "instruments/hazard", wrong | {"recovery": 0.4})
