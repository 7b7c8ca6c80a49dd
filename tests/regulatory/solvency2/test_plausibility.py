"""Parameters that are valid, and probably wrong."""

import pytest

from tests.regulatory.solvency2.helpers import BUSINESS, CURVES, PORTFOLIO, flat, solve
from tests.support import warning_codes

TAIL = {"first_smoothing_point": 20, "ultimate_forward_rate": 0.033}


def implausible(**parameters):
    finished = solve(*PORTFOLIO, **{"risk_free_curves": CURVES, **BUSINESS, **parameters})
    return [each.message.split()[0] for each in finished.warnings if each.code == "implausible_parameter"]


def test_an_ordinary_undertaking_gets_no_such_warning():
    assert implausible(regime="2027", total_assets=5000, extrapolation={"EUR": TAIL}) == []


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ({"risk_free_curves": CURVES | {"EUR": flat(0.45)}}, "risk_free_curves.EUR"),
        (
            {"extrapolation": {"EUR": TAIL | {"ultimate_forward_rate": 0.0003}}},
            "extrapolation.EUR.ultimate_forward_rate",
        ),
        ({"extrapolation": {"EUR": TAIL | {"convergence": 1}}}, "extrapolation.EUR.convergence"),
        ({"total_assets": 5000, "life": 300_000, "own_funds": None}, "life"),
        ({"operational": {"life_premium": 1000, "prior_life_premium": 1}}, "operational.life_premium"),
        ({"total_assets": 5000, "liabilities": {"records": [{"time": 5, "amount": 1e5}]}}, "liabilities"),
        ({"liabilities": {"records": [{"time": 5, "amount": -100}]}}, "liabilities"),
        ({"own_funds": 2}, "own_funds"),
        ({"own_funds": 2e6}, "own_funds"),
        ({"deferred_tax_adjustment": -1000, "own_funds": None}, "deferred_tax_adjustment"),
        ({"capital_add_on": 5000}, "capital_add_on"),
    ],
)
def test_the_warning_names_the_parameter(parameters, name):
    assert implausible(**parameters) == [name]


def test_a_solvency_ratio_that_may_be_in_percent():
    assert "implausible_solvency_ratio" in warning_codes(solve({"duration": 1, "solvency_ratio": 45}))
