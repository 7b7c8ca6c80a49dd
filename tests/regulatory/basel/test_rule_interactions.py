"""Where two rules meet. Each figure is worked by hand, or by `reference_k`."""

import pytest

from tailcap.core.errors import InputError
from tests.regulatory.basel.helpers import (
    NEWER,
    REGIMES,
    calculate_run,
    corporate,
    irb_row,
    modelled,
    reference_k,
    standardised_row,
    weights,
)
from tests.support import warning_codes

GUARANTEED = {"guarantee_amount": 1000.0, "guarantor_pd": 0.001}


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("facility", ["credit_substitute", "forward_purchase"])
def test_no_own_ccf_lowers_an_item_that_converts_in_full(regime, facility):
    assert irb_row(regime, ead=None, undrawn=1000.0, ccf=0.1, facility=facility)["ead"] == 1000


@pytest.mark.parametrize("regime", NEWER)
def test_a_guarantor_under_the_foundation_approach_has_its_maturity_too(regime):
    """CRE32.27: the weight is that of a direct claim on the guarantor."""
    row = irb_row(regime, pd=0.05, maturity=1, guarantor_class="institution", **GUARANTEED)
    assert row["rwa"] == pytest.approx(12_500 * reference_k(0.001, 0.45, 2.5))


@pytest.mark.parametrize("own", [{"exposure_class": "retail_other", "pd": 0.2}, {"defaulted": True, "elbe": 0.1}])
def test_the_guaranteed_part_of_a_row_without_m_measures_it(own):
    row = irb_row("crr3", maturity=8, guarantor_class="sovereign", **GUARANTEED, **own)
    assert row["rwa"] == pytest.approx(12_500 * reference_k(0.001, 0.45, 5))


def test_a_row_that_revolves_for_its_ccf_revolves_for_its_maturity():
    line = {"ead": None, "undrawn": 1000.0, "ccf": 0.5, "maturity": 4, "effective_maturity": 2}
    assert [irb_row("basel3", **line, revolving=each)["maturity"] for each in (None, False)] == [4, 2]


@pytest.mark.parametrize("regime", REGIMES)
def test_a_defaulted_item_off_the_balance_sheet_needs_a_fifth_provided(regime):
    item = {"ead": None, "undrawn": 1000.0, "facility": "credit_substitute", "defaulted": True}
    assert weights(regime, [item | {"provisions": each} for each in (1, 199, 200)]) == [150, 150, 100]


def test_the_eu_sets_provisions_against_the_exposure_value_without_them():
    """Article 127(1): 50% of 1,000 is 500, of which a fifth is 100."""
    item = {"ead": None, "undrawn": 1000.0, "facility": "performance_bond", "defaulted": True}
    assert weights("crr", [item | {"provisions": each} for each in (99, 100)]) == [150, 100]


def test_three_calendar_months_are_short_term_even_if_they_have_92_days():
    bank = {"exposure_class": "institution", "rating": "A"}
    dated = [bank | {"maturity_date": each} for each in ("2026-09-30", "2026-10-01")]
    assert weights("crr", dated, as_of="2026-06-30") == [20, 50]


def test_slotted_lending_is_no_general_corporate_inside_the_floor():
    finished = calculate_run("basel", "crr3", [modelled(slot="good", pd=0.001)])
    assert finished.tables["rows"]["standardised_rwa"].to_list() == [1000]
    assert "specialised_unknown" in warning_codes(finished)


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"adc": True, "property_type": "commercial", "property_value": 5000.0}, "adc_ignored"),
        ({"guarantor_rating": "AA"}, "guarantee_ignored"),
        ({"turnover": 800}, "low_turnover"),
    ],
)
def test_what_is_left_out_or_may_be_misread_gets_a_warning(columns, code):
    assert code in warning_codes(calculate_run("standardised", "crr", [corporate(**columns)]))


def test_a_guarantor_that_is_rated_in_default_is_rejected_whatever_its_pd():
    with pytest.raises(InputError) as caught:
        irb_row("crr", guarantor_class="corporate", guarantor_rating="D", **GUARANTEED)
    assert caught.value.problems[0].column == "guarantor_rating"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"short_term_rating": "AA"}, "long-term rating"),
        ({"collateral_type": "cash", "property_type": "commercial", "property_value": 5000.0}, "needs a value"),
    ],
)
def test_what_would_be_misread_is_rejected(columns, message):
    with pytest.raises(InputError) as caught:
        standardised_row("crr", **columns)
    assert message in caught.value.problems[0].message


def test_a_withdrawn_short_term_rating_is_none():
    assert weights("crr", [{"rating": "AA", "short_term_rating": each} for each in ("NR", "WR", "B")]) == [20, 20, 150]
