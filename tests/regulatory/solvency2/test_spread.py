"""Spread risk. Holdings are worth 100, so a charge reads as its stress in per cent."""

from itertools import groupby

import pytest
from pytest import approx

from tests.regulatory.solvency2.helpers import RATINGS, column, published, solve
from tests.support import problems_of, warning_codes

SECURITISATION = {"instrument": "securitisation"}
JUNIOR = {"seniority": "subordinated"}
BY_REGION = {"guarantor_class": "regional_government", "guarantor_country": "IT", "guarantee_amount": 100}
COMES_UNDER = {
    "bond": {},
    "covered": {"instrument": "covered_bond"},
    "other_sovereign": {"exposure_class": "sovereign", "country": "MX", "currency": "MXN"},
    "infrastructure": {"qualifying_infrastructure": "project"},
    "infrastructure_corporate": {"qualifying_infrastructure": "corporate"},
    "sts_senior": SECURITISATION | {"sts": True},
    "sts_non_senior": SECURITISATION | JUNIOR | {"sts": True},
    "resecuritisation": {"instrument": "resecuritisation"},
    "non_sts_senior": SECURITISATION,
    "non_sts_non_senior": SECURITISATION | JUNIOR,
}
BANDS = published("spread_bands.csv")


def spreads(*exposures, **parameters):
    return column(solve(*exposures, **parameters), "spread")


@pytest.mark.parametrize("table", COMES_UNDER)
@pytest.mark.parametrize("regime", ["2015", "2027"])
def test_every_cell_just_above_inside_and_on_each_edge(regime, table):
    own = [band for band in BANDS if band["table"] == table]
    own = [band for band in own if band["regime"] == regime] or own
    holdings, expected = [], []
    for step, bands in groupby(own, lambda band: band["step"]):
        bands = [[float(band[key]) for key in ("lower", "a", "b")] for band in bands]
        for (lower, a, b), upper in zip(bands, [band[0] for band in bands[1:]] + [200], strict=True):
            for duration in (max(lower + 1e-9, 1), lower + 1.5, lower + 4, upper):
                rating = {} if step == "unrated" else {"credit_quality_step": int(step)}
                holdings.append(COMES_UNDER[table] | rating | {"duration": duration})
                expected.append(min(a + b * (duration - lower), 100))
    assert len(expected) >= 16
    assert spreads(*holdings, regime=regime) == approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("kind", "factors", "caps"),
    [
        # Vojtová (2012), table 5.1.
        ({}, [0.9, 1.1, 1.4, 2.5, 4.5, 7.5, 7.5, 3], [36, 29, 23, 13, 10, 8, 8, 12]),
        (COMES_UNDER["other_sovereign"], [0, 0, 1.1, 1.4, 2.5, 4.5, 4.5, 3], [1, 1, 29, 23, 13, 10, 10, 12]),
        (COMES_UNDER["covered"], [0.6, 1.1, 1.4, 2.5, 4.5, 7.5, 7.5, 3], [53, 29, 23, 13, 10, 8, 8, 12]),
    ],
)
def test_every_cell_of_qis5(kind, factors, caps):
    cells = [
        (rating, f, cap, d) for rating, f, cap in zip(RATINGS, factors, caps, strict=True) for d in (0.2, 3, cap, 99)
    ]
    charges = spreads(*(kind | {"rating": rating, "duration": d} for rating, _, _, d in cells), regime="qis5")
    assert charges == approx([f * min(max(d, 1), cap) for _, f, cap, d in cells])


def test_the_printed_oddities_stay():
    state = COMES_UNDER["other_sovereign"] | {"rating": "A"}
    bond = {"rating": "BB"}
    edges = [
        bond | {"duration": 20},
        bond | {"duration": 20 + 1e-9},
        state | {"duration": 10},
        state | {"duration": 10 + 1e-9},
    ]
    assert spreads(*edges) == approx([46.5, 46.6, 8.5, 8.4])


def test_a_row_shows_its_step_table_band_and_article():
    finished = solve(
        {"rating": "BBB-", "duration": 10}, {"duration": 0.25}, {"duration": 17}, {"rating": "B", "duration": 21}
    )
    assert finished.tables["rows"].select("step", "table", "band", "article", "spread_duration").rows() == [
        ("3", "bond", "5 to 10", "Article 176(3)", 10),
        ("unrated", "unrated", "0 to 5", "Article 176(4)", 1),
        ("unrated", "unrated", "10 to 20", "Article 176(4)", 17),
        ("5", "bond", "over 20", "Article 176(3)", 21),
    ]
    assert "duration_floored" in warning_codes(finished)


@pytest.mark.parametrize(
    ("holding", "expected"),
    [
        ({"exposure_class": "sovereign", "country": "it"}, 0),
        ({"exposure_class": "sovereign", "country": "IT", "currency": "USD"}, 10),
        ({"exposure_class": "sovereign", "country": "LI", "currency": "CHF"}, 0),
        ({"exposure_class": "sovereign", "country": "NO", "currency": "EUR"}, 10),
        ({"exposure_class": "sovereign", "country": "GB", "currency": "GBP"}, 5.6),
        ({"exposure_class": "sovereign", "country": "SN", "currency": "XOF"}, 5.6),
        ({"exposure_class": "sovereign", "country": "BR", "currency": "USD"}, 10),
        ({"exposure_class": "sovereign", "country": "BR", "currency": "BRL", "rating": None}, 12),
        ({"exposure_class": "sovereign"}, 10),
        ({"exposure_class": "central_bank", "country": "EU", "currency": "USD"}, 0),
        ({"exposure_class": "development_bank"}, 0),
        ({"exposure_class": "regional_government", "country": "DE", "treated_as_sovereign": True}, 0),
        ({"exposure_class": "international_organisation", "listed_body": False}, 10),
        ({"exposure_class": "regional_government", "country": "DE", "listed_body": True}, 0),
        ({"exposure_class": "regional_government", "country": "IT"}, 4.4),
        ({"exposure_class": "regional_government", "country": "CA", "currency": "CAD", "listed_body": True}, 10),
        ({"public_guarantee": True}, 0),
        ({"public_guarantee": True, "guarantee_amount": 99}, 10),
        ({"guarantor_class": "sovereign", "guarantor_country": "FR", "guarantee_amount": 100}, 0),
        ({"guarantor_class": "sovereign", "guarantor_country": "US", "guarantee_amount": 100}, 10),
        (BY_REGION, 4.4),
        (BY_REGION | {"guarantee_amount": 99}, 10),
        (BY_REGION | {"guarantor_country": "CA"}, 10),
        (BY_REGION | {"guarantee_currency": "USD"}, 10),
        (BY_REGION | {"guarantor_treated_as_sovereign": True}, 0),
        (BY_REGION | {"guarantor_treated_as_sovereign": False, "public_guarantee": True}, 4.4),
        ({"instrument": "term_deposit"}, 10),
        ({"instrument": "covered_bond"}, 10),
        ({"below_mcr": True}, 30),
        ({"qualifying_infrastructure": "project", "rating": None}, 6.68),
        ({"qualifying_infrastructure": "corporate", "rating": None}, 7.52),
        ({"qualifying_infrastructure": "project", "rating": "BB"}, 18),
        ({"rating": None, "collateral_value": 100}, 6),
        ({"rating": None, "collateral_value": 92}, 10),
        ({"rating": None, "collateral_value": 50}, 12),
        ({"collateral_value": 100}, 10),
        ({"rating": None, "exposure_class": "institution", "meets_solvency_rules": False}, 12),
        (SECURITISATION | {"sts": True, "public_guarantee": True}, 0),
        (SECURITISATION | {"public_guarantee": True, "credit_quality_step": 0}, 50),
        (SECURITISATION | JUNIOR | {"sts": True, "rating": None}, 37.6),
    ],
)
def test_special_holdings_rated_bbb_for_four_years(holding, expected):
    assert spreads({"rating": "BBB", "duration": 4} | holding) == approx([expected])


def test_a_state_joins_the_euro():
    bond = {"exposure_class": "sovereign", "country": "BG", "rating": "BBB", "duration": 4}
    assert spreads(bond, as_of="2025-12-31") + spreads(bond, as_of="2026-01-01") == approx([10, 0])


def test_an_unrated_insurer_interpolates_stresses():
    at_8_years = {2.5: 7.3, 1.96: 7.3, 1.75: 9.1, 1.485: 13.05, 1.22: 17, 0.95: 30, 0.85: 40.05, 0.75: 50.1, 0.1: 50.1}
    assert spreads(*({"solvency_ratio": ratio, "duration": 8} for ratio in at_8_years)) == approx(
        [*at_8_years.values()]
    )
    assert spreads({"exposure_class": "insurer", "duration": 8}) == approx([30 - 13 * 5 / 27])


@pytest.mark.parametrize(
    ("ratings", "step"),
    [
        *(({"rating": rating}, step) for step, rating in enumerate(["Aaa", "Aa3", "A1", "Baa3", "Ba1", "B3", "Ca"])),
        *(({"rating": rating}, step) for step, rating in enumerate(["AAA", "AA-", "A+", "BBB-", "BB+", "B-", "D"])),
        *(
            ({"rating": r}, s)
            for r, s in {"A-1+": 1, "A-1": 2, "A-2": 3, "A-3": 3, "P-1": 1, "P-2": 2, "P-3": 3}.items()
        ),
        *(({"rating": r}, s) for r, s in {"NP": 4, "F1+": 1, "F1": 2, "F2": 3, "F3": 3}.items()),
        *(({"am_best_rating": r}, s) for r, s in {"A++": 1, "A+": 1, "A": 2, "A-": 2, "B++": 3, "B+": 3}.items()),
        *(({"am_best_rating": r}, s) for r, s in {"B": 4, "B-": 4, "C++": 5, "C+": 5, "C": 6, "F": 6}.items()),
        *(({"short_term_rating": r}, s) for r, s in {"a-1": 2, "p-1": 1, "b": 4, "c": 4}.items()),
        ({"rating": "AAA", "rating_2": "BB"}, 4),
        ({"rating": "BB", "rating_2": "AAA", "rating_3": "A"}, 2),
        ({"rating": "AA", "rating_2": "B", "rating_3": "Aa1"}, 1),
        ({"rating": "NR", "rating_3": "A"}, 2),
        ({"rating": "BB", "issuer_rating": "AAA"}, 4),
        ({"issuer_rating": "A"}, 2),
        ({"issuer_rating": "A"} | JUNIOR, "unrated"),
        ({"issuer_rating": "B"} | JUNIOR, 5),
        ({"rating": "AAA", "credit_quality_step": 3}, 3),
    ],
    ids=str,
)
def test_steps(ratings, step):
    assert column(solve(ratings | {"duration": 1}), "step") == [str(step)]


def test_a_lenders_own_grades_are_unrated():
    finished = solve(
        {"rating": "A", "duration": 2}, {"rating": "D", "duration": 2}, rating_scale={"A": 0.01, "D": 0.08}
    )
    assert column(finished, "spread") == approx([6, 6])
    assert "own_grades_unrated" in warning_codes(finished)


def test_one_rating_is_enough_only_for_an_sts_securitisation_and_only_from_2027():
    tranches = [SECURITISATION | {"rating": "AAA", "duration": 2, "sts": sts} for sts in (True, False)]
    assert spreads(*tranches) == approx([9.2, 100])
    assert spreads(*tranches, regime="2027") == approx([1.4, 100])


def test_duration_comes_from_cash_flows_and_a_floaters_own_is_not_used():
    # A bond at par has the modified duration (1 − 1.05⁻⁴) / 0.05.
    bond = {"rating": "BBB", "nominal": 100, "coupon": 0.05, "maturity": 4}
    floater = bond | {"floating_rate": True, "duration": 0.25}
    assert spreads(bond, floater, floater | {"spread_duration": 3}) == approx([2.5 * (1 - 1.05**-4) / 0.05] * 2 + [7.5])


SOLD = {"instrument": "credit_derivative", "market_value": 0, "market_exposure": 100, "spread_duration": 2}
BOUGHT = SOLD | {"market_exposure": -100, "credit_spread": 0.04, "underlying_rating": "BBB"}


def test_every_rise_in_a_credit_derivatives_spread():
    charges = spreads(*(SOLD | {"underlying_rating": rating} for rating in RATINGS))
    assert charges == approx([2 * rise for rise in (1.3, 1.5, 2.6, 4.5, 8.4, 16.2, 16.2, 5)])


def test_credit_derivatives_take_the_worse_shock_of_the_whole_portfolio():
    # A rise: 2 × 2.6 lost and 2 × 4.5 gained. A fall: 2 × 0.75 × 1 gained and 2 × 0.75 × 4 lost.
    assert spreads(SOLD | {"underlying_rating": "A", "credit_spread": 0.01}, BOUGHT) == approx([-1.5, 6])
    assert spreads(BOUGHT | {"qualifying_hedge": True}, SOLD | {"qualifying_hedge": True}) == approx([0, 10])


@pytest.mark.parametrize(
    ("holding", "regime", "code", "named"),
    [
        ({}, "2015", "missing_column", "duration"),
        ({"floating_rate": True, "duration": 0.2}, "2015", "missing_value", "duration"),
        ({"duration": 1, "credit_quality_step": 2.5}, "2015", "invalid_value", "credit_quality_step"),
        ({"duration": 1, "exposure_class": "sovereign", "country": "Italy"}, "2015", "invalid_value", "country"),
        (SECURITISATION | {"duration": 1}, "qis5", "unsourced_rule", "instrument"),
        (
            SECURITISATION | {"duration": 1, "transitional_securitisation": True},
            "2015",
            "unsourced_rule",
            "transitional_securitisation",
        ),
        (SOLD | {"market_exposure": -1}, "2015", "missing_column", "credit_spread"),
        ({"instrument": "credit_derivative", "duration": 1}, "2015", "missing_column", "market_exposure"),
    ],
)
def test_invalid_input_is_rejected(holding, regime, code, named):
    assert [(problem.code, problem.column) for problem in problems_of(solve, holding, regime=regime)] == [(code, named)]


def test_a_result_names_the_unverified_figures_that_it_rests_on_and_no_others():
    bond, region = (
        {"rating": "A", "duration": 3},
        {"id": "region", "exposure_class": "regional_government", "country": "IT", "duration": 3},
    )
    for regime in ("qis5", "2015", "2027"):
        assert solve(bond, regime=regime).result_json["unverified_rules"] == []
    finished = solve(bond | {"id": "bond"}, region)
    sources = ("Article 180(3a)", "Article 187(4a)")
    assert finished.result_json["unverified_rules"] == [{"source": each, "trust": "second_hand"} for each in sources]
    assert [notice.ids for notice in finished.warnings if notice.code == "unverified_rule"] == [("region",)]
    state = solve(COMES_UNDER["other_sovereign"] | bond, regime="qis5")
    assert {rule["trust"] for rule in state.result_json["unverified_rules"]} == {"memory"}
    assert "unverified_rule" in warning_codes(solve(bond | COMES_UNDER["covered"] | {"rating": "AA"}, regime="2027"))
    assert "doubtful_cross_reference" in warning_codes(solve(COMES_UNDER["sts_non_senior"] | {"duration": 1}))


@pytest.mark.parametrize(
    ("basis", "uncovered"), [("market", 100 - 0.85 * 110), ("market_unprotected", 100 - 0.75 * 110)]
)
def test_collateral_at_market_value_takes_the_haircut_of_article_112(basis, uncovered):
    loan = {"duration": 10, "collateral_value": 110, "collateral_basis": basis}
    assert solve(loan).result_json["spread"] == approx((23.5 + uncovered) / 2)


def test_a_public_body_s_securitisation_is_charged_at_its_own_duration():
    tranche = SECURITISATION | {"exposure_class": "development_bank", "credit_quality_step": 0}
    assert solve(tranche | {"maturity": 4}).result_json["spread"] == approx(4 * 12.5)
    assert problems_of(solve, tranche)[0].column == "duration"
