"""Collateral and guarantees in provisions, against hand working and against the quote of the same loan."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.pricing.helpers import quote
from tests.support import run, warning_codes

LOAN = {"ead": 1000, "pd": 0.1, "lgd": 0.5, "maturity": 2, "collateral_value": 600}


def provisions(*exposures, standard="ifrs9", **parameters):
    return run("impairment", {"standard": standard, "recognise_protection": True, "exposures": exposures} | parameters)


def test_collateral_covers_more_as_the_loan_is_repaid():
    # 400 is uncovered in the first year, and nothing of the 500 that is left in the second.
    assert provisions(LOAN | {"stage": 2, "amortisation": "linear"}).result.provision == pytest.approx(0.1 * 0.5 * 400)


@pytest.mark.parametrize("standard", ["ifrs9", "ias39"])
def test_a_defaulted_loan_loses_its_lgd_on_the_rest_and_the_guarantors_expected_loss(standard):
    loan = LOAN | {"pd": 1, "guarantee_amount": 300, "guarantor_pd": 0.02}
    assert provisions(loan, standard=standard).result.provision == pytest.approx(0.5 * 100 + 0.02 * 0.5 * 300)


def test_a_best_estimate_of_loss_is_not_netted_again():
    found = provisions(LOAN | {"pd": 1, "elbe": 0.2})
    assert found.result.provision == pytest.approx(200) and "protection_not_netted" in warning_codes(found)


def test_without_the_option_the_run_says_that_protection_is_not_used():
    found = provisions(LOAN, recognise_protection=False)
    assert found.result.provision == pytest.approx(50) and found.warnings[0].code == "protection_not_used"


@given(
    loan=st.fixed_dictionaries(
        {
            "maturity": st.floats(0.3, 8),
            "amortisation": st.sampled_from(["bullet", "linear"]),
            "payment_frequency": st.sampled_from([1, 4]),
            "collateral_value": st.floats(0, 1200),
            "collateral_pledge_maturity": st.floats(0, 9),
            "guarantee_amount": st.floats(0, 1200),
            "guarantee_maturity": st.floats(0, 9),
            "guarantor_pd": st.floats(0, 0.2),
        }
    )
)
def test_an_undiscounted_lifetime_provision_is_the_quotes_expected_loss(loan):
    loan = LOAN | loan | {"stage": 2, "guarantor_class": "corporate", "collateral_type": "cash"}
    expected = quote(loan, capital={"regime": "basel1"})["expected_loss"]
    assert provisions(loan).result.provision == pytest.approx(expected, rel=1e-7, abs=1e-7)
