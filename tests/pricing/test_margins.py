"""The expected values are the closed forms of Selementová (2009), by their numbers there, and Novotný's (2008) loan."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from tailcap.core.context import Context
from tailcap.credit.transitions import resolve_transitions
from tests.support import problems_of, run_query

FIRM = {"loan": 80, "asset_value": 100, "asset_volatility": 0.02 * math.sqrt(365), "drift": 0.1}


def margin(**request):
    return run_query("pricing/risk-margin", {"maturity": 1, "lgd": 1} | request)["margin"]


@pytest.mark.parametrize("p", [0, 0.02, 0.5, 1])
def test_a_uniform_time_to_default(p):
    assert margin(term_pd=p) == pytest.approx(2 * p / (2 - p), rel=1e-12)
    assert margin(term_pd=p, amortisation="linear") == pytest.approx(3 * p / (3 - p), rel=1e-12)


@pytest.mark.parametrize("amortisation", ["bullet", "linear"])
@pytest.mark.parametrize("hazard", [0.03, 10])
def test_a_constant_hazard_needs_hazard_times_lgd_whatever_the_schedule_96(amortisation, hazard):
    found = margin(hazard=hazard, lgd=0.45, maturity=30, amortisation=amortisation, discount_rate=0.05)
    assert found == pytest.approx(hazard * 0.45, rel=1e-7)
    assert margin(pd=0.02, amortisation=amortisation) == pytest.approx(-math.log(0.98))


@pytest.mark.parametrize(("amortisation", "power"), [("bullet", 1), ("linear", 2)])
@pytest.mark.parametrize("share", [0.3, 1, 1.5])
def test_collateral_99_and_101(amortisation, power, share):
    loan = {"term_pd": 0.1, "maturity": 4, "amortisation": amortisation}
    assert margin(**loan, collateral_share=share) == pytest.approx(max(1 - share, 0) ** power * margin(**loan))


def test_a_markov_chain_109_and_110():
    matrix = resolve_transitions("sp", Context()).matrix
    powers = [np.linalg.matrix_power(matrix[:-1, :-1], year) for year in range(6)]
    alive, default = np.array([p.sum(axis=1) for p in powers[1:]]), np.array([p @ matrix[:-1, -1] for p in powers[:-1]])
    loan = {"maturity": 5, "lgd": 1, "transition_matrix": "sp"}
    bullet = run_query("pricing/risk-margin", loan)
    assert list(bullet["by_rating"].values()) == pytest.approx(default.sum(axis=0) / (alive + default / 2).sum(axis=0))
    assert bullet["margin"] is None
    whole = np.array([1 - (k - 0.5) / 5 for k in range(1, 6)])
    part = np.array([quad(lambda t, k=k: (k - t) * (1 - t / 5), k - 1, k)[0] for k in range(1, 6)])
    linear = whole @ default / (whole @ alive + part @ default)
    assert margin(**loan, amortisation="linear", rating="Ba1") == pytest.approx(linear[4])


def test_a_survival_curve_94():
    curve = {"times": [1, 3], "survival": [0.9, 0.9 * 0.64]}
    first, later = -math.log(0.9), -math.log(0.8)
    early = quad(lambda t: math.exp(-(first + 0.04) * t), 0, 1)[0]
    late = quad(lambda t: 0.9 * math.exp(-later * (t - 1) - 0.04 * t), 1, 3)[0]
    found = margin(survival_curve=curve, maturity=3, discount_rate=0.04)
    assert found == pytest.approx((first * early + later * late) / (early + late))


def test_the_merton_loan_of_novotny():
    response = run_query("pricing/merton", FIRM | {"repayment": 85})
    assert (response["pd"], response["expected_recovery"]) == pytest.approx((0.30995, 0.79680), abs=5e-6)
    assert response["expected_profit"] == pytest.approx(-0.353, abs=5e-4)
    assert 85 < response["required_repayment"] < 86  # where the profit of his table 16 turns positive


@pytest.mark.parametrize(("due", "pd", "recovery", "profit"), [(80, 0.255, 0.807, -3.94), (96, 0.433, 0.7729, 6.56)])
def test_his_table_16_of_10_000_simulations(due, pd, recovery, profit):
    response = run_query("pricing/merton", FIRM | {"repayment": due})
    assert (response["pd"], response["expected_recovery"]) == pytest.approx((pd, recovery), abs=0.01)
    assert response["expected_profit"] == pytest.approx(profit, abs=0.25)


def test_the_required_rate_earns_the_required_return():
    response = run_query("pricing/merton", FIRM | {"required_return": 0.04, "maturity": 3})
    assert response["expected_return"] == pytest.approx(0.04)
    assert 80 * (1 + response["rate"]) ** 3 == pytest.approx(response["required_repayment"])
    assert run_query("pricing/merton", FIRM | {"loan": 1, "required_return": 0.04})["rate"] == pytest.approx(0.04)


def test_a_loan_that_no_rate_can_pay_for_is_rejected():
    assert problems_of(run_query, "pricing/merton", FIRM | {"loan": 111})[0].code == "no_convergence"
