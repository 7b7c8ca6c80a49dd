"""The provision matrix, on Example 12 of IFRS 9's illustrative examples."""

import pytest

from tests.support import problems_of, run, warning_codes

MATRIX = {"days_past_due": [0, 30, 60, 90], "loss_rates": [0.003, 0.016, 0.036, 0.066, 0.106]}
AMOUNTS = [15e6, 7.5e6, 4e6, 2.5e6, 1e6]


def provisions(*exposures, **parameters):
    return run("impairment", {"standard": "ifrs9", "provision_matrix": MATRIX, "exposures": exposures} | parameters)


@pytest.mark.parametrize("days", [(0, 1, 31, 61, 91), (0, 30, 60, 90, 400)], ids=["first days", "last days"])
def test_example_12(days):
    found = provisions(*({"ead": amount, "days_past_due": each} for amount, each in zip(AMOUNTS, days, strict=True)))
    assert found.tables["rows"]["provision"].to_list() == pytest.approx([45e3, 120e3, 144e3, 165e3, 106e3])
    assert found.result.provision == pytest.approx(580_000) and not found.warnings
    assert [each.count for each in found.result.stages.values()] == [0, 4, 1]


def test_scenarios_scale_the_rates():
    scenarios = [{"name": "base", "weight": 0.5}, {"name": "bad", "weight": 0.5, "lgd_multiplier": 2}]
    assert provisions({"ead": 1000, "days_past_due": 5}, scenarios=scenarios).result.provision == pytest.approx(24)


def test_a_bankrupt_customer_is_not_taken_for_a_current_one():
    bankrupt = {"ead": 1000, "days_past_due": 0, "bankrupt": True}
    found = provisions(bankrupt, bankrupt | {"elbe": 0.8})
    assert found.tables["rows"]["provision"].to_list() == pytest.approx([106, 800])
    assert (found.warnings[0].code, found.warnings[0].rows) == ("default_in_provision_matrix", (1,))


def test_credit_insurance_is_a_guarantee():
    insured = {"ead": 1000, "days_past_due": 70, "guarantee_amount": 900, "guarantor_pd": 0.001, "guarantor_lgd": 0.5}
    assert provisions(insured, recognise_protection=True).result.provision == pytest.approx(6.6 + 0.45)


def test_days_past_due_are_needed():
    assert [each.column for each in problems_of(provisions, {"ead": 1000})] == ["days_past_due"]
    assert "days_past_due_assumed" in warning_codes(provisions({"ead": 1}, {"ead": 1, "days_past_due": 3}))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"provision_matrix": MATRIX | {"days_past_due": [0, 30]}}, "one more loss rate"),
        ({"provision_matrix": MATRIX | {"days_past_due": [0, 60, 30, 90]}}, "must rise"),
        ({"standard": "ias39"}, "Only ifrs9"),
        ({"scenarios": [{"name": "bad", "weight": 1, "pd_multiplier": 2}]}, "lgd_multiplier"),
    ],
)
def test_a_matrix_that_cannot_work_is_rejected(parameters, words):
    assert words in problems_of(provisions, {"ead": 1, "days_past_due": 0}, **parameters)[0].message
