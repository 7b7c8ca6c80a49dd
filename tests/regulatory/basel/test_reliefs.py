"""Lower weights that depend on a country, a currency, a limit or an option. Each test names its article of the CRR."""

import pytest

from tests.regulatory.basel.helpers import (
    EU,
    REGIMES,
    calculate_run,
    corporate,
    irb_row,
    modelled,
    rows_of,
    standardised_row,
    weights,
)
from tests.support import warning_codes


def state(country, currency, rating="BBB", **columns):
    return {"exposure_class": "sovereign", "country": country, "currency": currency, "rating": rating, **columns}


@pytest.mark.parametrize("regime", REGIMES)
def test_the_ecb_takes_nothing_in_any_currency(regime):
    """Article 114(3)."""
    ecb = {"exposure_class": "central_bank", "country": "EU", "currency": "USD"}
    guaranteed = {"currency": "USD", "guarantee_amount": 1000, "guarantor_class": "central_bank"}
    assert weights(regime, [ecb, ecb | {"country": "DE"}, guaranteed | {"guarantor_country": "EU"}]) == [0, 100, 0]


@pytest.mark.parametrize("regime", EU)
@pytest.mark.parametrize(("year", "weight"), [(2024, 0), (2025, 10), (2026, 25), (2027, 50)])
def test_a_member_state_in_anothers_currency(regime, year, weight):
    """Article 500a(1), on a weight of 50%. The franc is Liechtenstein's, but no EU state's."""
    rows = [state("RO", "EUR"), state("IT", "SEK"), state("RO", "USD"), state("RO", "CHF"), state("RS", "EUR")]
    assert weights(regime, rows, as_of=f"{year}-06-30") == [weight, weight, 50, 50, 50]


def test_that_relief_needs_a_date_and_an_eu_regime():
    undated = calculate_run("standardised", "crr3", [corporate(**state("RO", "EUR"))], as_of=None)
    assert (undated.result.rwa, warning_codes(undated)) == (500, {"relief_needs_as_of"})
    assert weights("crr3", [state("RO", "EUR")], phase_in=False) == weights("basel3", [state("RO", "EUR")]) == [50]


@pytest.mark.parametrize("regime", REGIMES)
def test_third_countries_in_their_own_currencies(regime):
    """Article 114(7)."""
    homes = [{"country": "JP", "currency": "JPY"}, {"country": "MX", "currency": "MXN", "risk_weight": 0.2}]
    rows = [state("JP", "JPY"), state("JP", "USD"), state("MX", "MXN")]
    assert weights(regime, rows) == [50, 50, 50]
    assert weights(regime, rows, options={"home_sovereign": homes[0]}) == [0, 50, 50]
    assert weights(regime, rows, options={"home_sovereign": homes}) == [0, 50, 20]


def test_a_short_claim_on_a_bank_in_its_own_currency():
    """Article 119(2) and (3), which CRR3 dropped."""
    bank = state("IT", "EUR", None, exposure_class="institution", sovereign_rating="BBB", original_maturity=1)
    changes = [{}, {"rating": "BB"}, {"maturity": 0.6}, {"currency": "USD"}, {"country": "MX", "currency": "MXN"}]
    rows = [bank | {"maturity": 0.15} | each for each in changes]
    assert weights("crr", rows) == [20, 20, 100, 100, 100]
    mexico = {"home_sovereign": {"country": "MX", "currency": "MXN", "risk_weight": 0.2}}
    assert weights("crr", rows[-1:], options=mexico) == [50]
    assert weights("crr", [bank | {"maturity_date": "2027-03-31"}]) == [20]
    assert weights("crr3", rows[:2]) == [40, 100]


def test_a_short_claim_on_an_unrated_region():
    """Article 115(1) bars Articles 119(2) and 120(2), but not 121(3)."""
    region = {"exposure_class": "regional_government", "original_maturity": 0.2}
    assert weights("crr", [region, region | {"rating": "A"}]) == [20, 50]
    assert weights("crr3", [region]) == [100]


@pytest.mark.parametrize("regime", EU)
def test_public_sector_entities_of_third_countries(regime):
    """Article 116(5)."""
    rows = [state(country, "EUR", "AA", exposure_class="public_sector") for country in ("DE", "US", "BR")]
    assert weights(regime, rows) == [20, 20, 20]
    options = {"public_sector_equivalence": True}
    assert weights(regime, rows, options=options, equivalent_countries=["US"]) == [20, 20, 100]
    assert weights(regime, rows, options=options) == [20, 100, 100]
    finished = calculate_run("standardised", regime, [corporate(**row) for row in rows])
    assert [(each.code, each.rows) for each in finished.warnings] == [("equivalence_assumed", (2, 3))]


def test_the_euro_against_an_erm2_currency_is_no_mismatch():
    """Article 123a(3)."""
    pairs = [("EUR", "DKK"), ("DKK", "EUR"), ("EUR", "SEK"), ("USD", "DKK")]
    rows = [{"exposure_class": "retail_other", "currency": loan, "income_currency": income} for loan, income in pairs]
    assert weights("crr3", rows) == [75, 75, 112.5, 112.5]
    assert weights("basel3", rows) == [112.5] * 4


def test_object_finance_of_high_quality():
    """Article 495b(3)."""
    ship, options = (
        {"specialised_lending": "object", "project_phase": "high_quality"},
        {"high_quality_object_finance": True},
    )
    rows = [ship, ship | {"project_phase": None}, ship | {"infrastructure": True}, ship | {"rating": "BB"}]
    assert weights("crr3", rows, options=options) == [80, 100, 100, 100]
    assert weights("crr3", [ship]) == weights("crr3", [ship], options=options, as_of="2033-01-01") == [100]


def test_only_ordinary_equity_has_a_cap_on_its_former_weight():
    """Article 495a(1) and (2)."""
    rows = [
        {"exposure_class": "equity", "equity_category": kind, "prior_risk_weight": 5}
        for kind in ("listed", "speculative")
    ]
    assert weights("crr3", rows) == [250, 500]
    assert weights("crr3", rows, phase_in=False) == [250, 400]


@pytest.mark.parametrize(
    ("loan", "rwa"), [(80_000, 5_500 + 11_250), (90_000, 16_750 + 7_500), (50_000, 5_000 * 0.7619)]
)
def test_the_floors_upper_band_excludes_the_sme_factor(loan, rwa):
    """Article 465(5): 10% up to 55,000, then 45% up to 80,000, then the borrower's 75%."""
    home = modelled(exposure_class="retail_mortgage", ead=loan, property_value=100_000, turnover=2e6)
    [row] = rows_of("basel", "crr3", [home], options={"floor_mortgage_relief": True})
    assert (row["standardised_rwa"], row["sme_factor"]) == pytest.approx((rwa, 0.7619))


@pytest.mark.parametrize(
    ("regime", "loan", "rwa"),
    [
        ("crr", 2.6e6, 0.35 * 1.12e6 + 1.48e6),
        ("crr", 2.1e6, 0.35 * 1.12e6 + 0.75 * 0.98e6),
        ("crr3", 2.6e6, 0.2 * 0.77e6 + 1.83e6),
        ("crr3", 2.3e6, 0.2 * 0.77e6 + 0.75 * 1.53e6),
    ],
)
def test_the_retail_limit_counts_what_a_home_does_not_secure(regime, loan, rwa):
    """Article 123 leaves out 80% of the home's 1.4m, and since 2025 all of its value."""
    assert standardised_row(regime, exposure_class="retail_mortgage", ead=loan, property_value=1.4e6)[
        "rwa"
    ] == pytest.approx(rwa)


def test_an_unrecognised_home_loan_counts_in_full_with_the_groups_other_loans():
    home = {"exposure_class": "retail_mortgage", "ead": 9e5, "property_value": 2e6, "obligor_id": "p"}
    card = {"exposure_class": "retail_other", "ead": 2e5, "obligor_id": "p"}
    assert weights("crr", [home, card]) == [35, 75]
    assert weights("crr", [home | {"property_qualifies": False}, card]) == [100, 100]


def test_home_loans_alone_need_no_euro_rate():
    home = corporate(exposure_class="retail_mortgage", property_value=1000)
    finished = calculate_run("standardised", "crr", [home], currency="GBP")
    assert (finished.result.rwa, warning_codes(finished)) == (pytest.approx(430), {"retail_limit_assumed"})


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("approach", ["advanced", "foundation"])
@pytest.mark.parametrize("retail_class", ["retail_other", "retail_qrre"])
def test_a_retail_firm_above_the_limit_is_a_corporate_under_irb(regime, approach, retail_class):
    """Article 147(5)(a)(ii) and CRE30.20."""
    firm = {"ead": 1.9e6, "turnover": 8e6, "approach": approach, "maturity": 3}
    moved, direct = irb_row(regime, exposure_class=retail_class, **firm), irb_row(regime, **firm)
    assert moved == direct | {"exposure_class": retail_class}


@pytest.mark.parametrize("regime", REGIMES)
def test_the_irb_limit_is_on_a_firms_group_and_spares_individuals(regime):
    firm = modelled(exposure_class="retail_other", ead=6e5, turnover=8e6)
    home = firm | {"exposure_class": "retail_mortgage", "property_value": 1e6, "obligor_id": "h"}
    loans = [firm | {"obligor_id": name} for name in "abbh"] + [firm | {"turnover": None, "ead": 5e6}, home]
    with_home = "retail_other_sme" if regime in EU else "corporate_sme"
    expected = ["retail_other_sme", "corporate_sme", "corporate_sme", with_home, "retail_other"]
    assert [row["reporting_class"] for row in rows_of("irb", regime, loans)][:5] == expected
