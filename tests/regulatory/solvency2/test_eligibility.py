"""Reliefs that a row's own columns rule out, and Article 199(10). The figures are from the regulation's tables."""

import pytest
from pytest import approx

from tests.regulatory.solvency2.helpers import column, solve
from tests.support import warning_codes

BANK_BOND = {"market_value": 1e7, "duration": 4, "exposure_class": "institution", "rating": "AAA"}
COVERED = BANK_BOND | {"instrument": "covered_bond"}
GUARANTEED = BANK_BOND | {"public_guarantee": True, "maturity": 5}
BY_GERMANY = {"guarantor_class": "sovereign", "guarantor_country": "DE"}
ORDINARY = (0.009 * 4 * 1e7, 0.12 * (1e7 - 3e6))
"""Articles 176(3) and 183: spread and concentration risk of an ordinary AAA bond, among assets of 100 million."""


def charges(holding):
    finished = solve(holding, total_assets=1e8)
    result = finished.result_json
    return (result["spread"], result["concentration"]), "relief_ruled_out" in warning_codes(finished)


@pytest.mark.parametrize(
    "holding",
    [
        COVERED | {"country": "CA"},
        COVERED | {"country": "gb"},
        BANK_BOND | {"cic": "CH27", "country": "CH"},
        COVERED | {"seniority": "subordinated"},
        GUARANTEED | BY_GERMANY | {"currency": "PLN"},
        GUARANTEED | BY_GERMANY | {"guarantor_class": "regional_government", "currency": "USD"},
        GUARANTEED | BY_GERMANY | {"guarantor_country": "US", "currency": "USD"},
        GUARANTEED | BY_GERMANY | {"guarantee_currency": "USD"},
        GUARANTEED | {"guarantor_class": "corporate"},
        GUARANTEED | {"guarantor_class": "regional_government", "guarantor_treated_as_sovereign": False},
        GUARANTEED | {"guarantee_maturity": 2},
        GUARANTEED | {"guarantee_type": "credit_derivative"},
        BANK_BOND | {"intra_group": True},
        BANK_BOND | {"intra_group": True, "exposure_class": "insurer", "country": "BM"},
    ],
    ids=lambda holding: str({key: value for key, value in holding.items() if key not in BANK_BOND}),
)
def test_a_contradicted_relief_leaves_an_ordinary_bond(holding):
    assert charges(holding) == (approx(ORDINARY), True)


@pytest.mark.parametrize(
    ("holding", "expected"),
    [
        (COVERED, (280_000, 0)),
        (COVERED | {"country": "NO"}, (280_000, 0)),
        (GUARANTEED, (0, 0)),
        (GUARANTEED | BY_GERMANY | {"guarantee_maturity": 5, "guarantee_currency": "eur"}, (0, 0)),
        (GUARANTEED | BY_GERMANY | {"guarantor_country": "PL", "currency": "PLN"}, (0, 0)),
        (GUARANTEED | {"guarantor_class": "development_bank", "guarantor_country": "US", "currency": "PLN"}, (0, 0)),
        (BANK_BOND | {"intra_group": True, "exposure_class": "insurer", "country": "FR"}, (360_000, 0)),
    ],
)
def test_a_relief_that_nothing_contradicts_is_given(holding, expected):
    assert charges(holding) == (approx(expected), False)


PROJECT = {"duration": 4, "qualifying_infrastructure": "project"}
STS = {"instrument": "securitisation", "sts": True, "credit_quality_step": 0, "duration": 4, "public_guarantee": True}
INSURER = {"duration": 4, "exposure_class": "insurer", "solvency_ratio": 2}
BANK = {"duration": 4, "exposure_class": "institution"}
MORTGAGE = {"duration": 4, "exposure_class": "retail_mortgage", "property_value": 200}
SHARE = {"instrument": "equity"}


@pytest.mark.parametrize(
    ("holding", "relief", "contradiction", "ordinary"),
    [
        (PROJECT, "infrastructure", {"country": "BR"}, "unrated"),
        (PROJECT, "infrastructure", {"seniority": "subordinated"}, "unrated"),
        (PROJECT, "infrastructure", {"defaulted": True}, "unrated"),
        (PROJECT | {"rating": "A", "country": "BR"}, "infrastructure", {"rating": None}, "unrated"),
        (PROJECT | SHARE | {"country": "US"}, "equity_infrastructure", {"country": "BR"}, "equity_type2"),
        (
            SHARE | {"qualifying_infrastructure": "corporate"},
            "equity_infrastructure_corporate",
            {"rating": "BB"},
            "equity_type2",
        ),
        (
            SHARE | {"equity_holding": "long_term", "country": "US", "cic": "DE31"},
            "equity_long_term",
            {"cic": "US31"},
            "equity_type1",
        ),
        (STS, "sts_guaranteed", {"guarantee_amount": 50}, "sts_senior"),
        (STS, "sts_guaranteed", BY_GERMANY, "sts_senior"),
        (INSURER, "unrated_insurer", {"exposure_class": "corporate"}, "unrated"),
        (INSURER, "unrated_insurer", {"country": "CH"}, "unrated_financial"),
        (INSURER, "unrated_insurer", {"defaulted": True}, "unrated"),
        (BANK, "unrated_financial", {"defaulted": True}, "unrated"),
        (
            BANK | {"country": "US", "meets_solvency_rules": True},
            "unrated_financial",
            {"meets_solvency_rules": None},
            "unrated",
        ),
        (MORTGAGE, "mortgage", {"property_type": "commercial"}, "unrated"),
    ],
)
def test_each_relief_is_given_until_a_column_contradicts_it(holding, relief, contradiction, ordinary):
    finished = solve(holding, holding | contradiction)
    assert column(finished, "table") == [relief, ordinary]
    codes = ("relief_ruled_out", "guarantee_not_recognised")
    assert {each.rows for each in finished.warnings if each.code in codes} == {(2,)}


def test_long_term_equity_may_be_in_the_oecd_from_2027():
    share = SHARE | {"equity_holding": "long_term", "country": "US"}
    assert [column(solve(share, regime=regime), "stress") for regime in ("2015", "2027")] == [[0.49], [0.22]]


@pytest.mark.parametrize(
    ("guarantee", "pd"),
    [
        ({"guarantor_rating": "AA"}, 0.0001),
        ({"guarantor_class": "institution"}, 0.005),
        ({"guarantor_class": "institution", "guarantor_country": "US"}, 0.012),
        ({"guarantor_rating": "B"}, 0.012),
        ({"guarantor_class": "development_bank"}, 0),
        ({"guarantor_class": "development_bank", "guarantor_treated_as_sovereign": False}, 0.012),
        ({"guarantor_rating": "AA", "risk_mitigation": 5000}, 0.012),
        ({"guarantor_rating": "AA", "risk_mitigation": 5000, "guarantee_amount": 1300}, 0.0001),
        ({"guarantor_rating": "AA", "guarantee_amount": 99}, 0.012),
        ({"guarantor_rating": "AA", "guarantee_maturity": 1, "maturity": 3}, 0.012),
    ],
)
def test_a_full_guarantee_lends_its_pd_only_on_request(guarantee, pd):
    treaty = {"instrument": "reinsurance", "rating": "BB", "guarantee_amount": 100} | guarantee
    assert column(solve(treaty, substitute_guarantors=True), "default_probability") == [pd]
    assert column(solve(treaty), "default_probability") == [0.012]
    assert "guarantee_not_recognised" in warning_codes(solve(treaty))


def test_a_private_guarantee_does_nothing_for_a_bond():
    finished = solve(BANK_BOND | {"guarantee_amount": 1e7, "guarantor_rating": "AAA"}, substitute_guarantors=True)
    assert {"guarantee_not_recognised", "no_guarantor_substituted"} <= set(warning_codes(finished))


@pytest.mark.parametrize(("regime", "lgd"), [("2015", 4_590_000), ("2027", 3_150_000)])
def test_collateral_from_a_reinsurer_with_pledged_assets(regime, lgd):
    """Article 192(2): 90% × (5 + 1/2) million, less 18% of 2 million, or 90% of it from 2027."""
    treaty = {"instrument": "reinsurance", "market_value": 5e6, "risk_mitigation": 1e6, "collateral_value": 2e6}
    assert column(solve(treaty | {"assets_pledged": True}, regime=regime), "type1_lgd") == approx([lgd])


@pytest.mark.parametrize(
    ("guarantor", "loss"),
    [
        ({}, 0),
        ({"guarantor_country": "US"}, 7),
        ({"guarantor_country": "DE"}, 7),
        ({"guarantor_country": "DE", "currency": "EUR"}, 0),
        ({"guarantor_country": "US", "guarantor_class": "development_bank"}, 0),
    ],
)
def test_a_public_guarantor_with_a_country_and_no_class_is_its_government(guarantor, loss):
    """Article 176: 1.4% for each of five years at step 2."""
    bond = {"rating": "A", "duration": 5, "currency": "USD", "public_guarantee": True}
    assert column(solve(bond | guarantor), "loss") == approx([loss])
