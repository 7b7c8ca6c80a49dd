"""Every cell of the standardised tables, typed here in per cent from the regulations."""

import pytest

from tailcap.credit.ratings import NOTCHES
from tests.regulatory.basel.helpers import (
    NEWER,
    OLDER,
    RATINGS,
    REGIMES,
    calculate_run,
    corporate,
    rows_of,
    standardised_row,
    weights,
)
from tests.support import problems_of, warning_codes

approx = pytest.approx
SOVEREIGN = [0, 20, 50, 100, 100, 150, 100]
A = [20, 50, 100, 100, 100, 150, 100]
B = [20, 50, 50, 100, 100, 150]
C = [20, 30, 50, 100, 100, 150]
SHORT = [20, 20, 20, 50, 50, 150, 20]
OLD_CORPORATE, NEW_CORPORATE = [20, 50, 100, 100, 150, 150, 100], [20, 50, 75, 100, 150, 150, 100]
COVERED = [10, 20, 20, 50, 50, 100]
BANK, REGION, PUBLIC = ({"exposure_class": name} for name in ("institution", "regional_government", "public_sector"))
HOME = {"exposure_class": "retail_mortgage", "property_value": 1000}
SHOP = {"property_type": "commercial", "property_value": 1000}


def in_each_regime(columns, **request):
    return [weights(regime, [columns], **request)[0] for regime in REGIMES]


@pytest.mark.parametrize(
    ("columns", "tables"),
    [
        ({"exposure_class": "sovereign"}, [SOVEREIGN] * 4),
        ({"exposure_class": "central_bank"}, [SOVEREIGN] * 4),
        (BANK, [[*B, 50], [*B, 100], [*C, 40], [*C, 40]]),
        (BANK | {"original_maturity": 0.25}, [SHORT] * 4),
        (REGION, [[*B, 50], [*B, 100], [*B, 50], [*B, 100]]),
        (PUBLIC, [[*B, 50], [*B, 100], [*B, 50], [*B, 100]]),
        ({"exposure_class": "development_bank", "original_maturity": 0.1}, [[*B, 50], [*B, 100], [*C, 50], [*C, 50]]),
        ({"exposure_class": "development_bank", "treated_as_sovereign": True}, [[0] * 7] * 4),
        ({"exposure_class": "international_organisation"}, [[0] * 7] * 4),
        ({}, [OLD_CORPORATE] * 2 + [NEW_CORPORATE] * 2),
        ({"exposure_class": "insurer"}, [OLD_CORPORATE] * 2 + [NEW_CORPORATE] * 2),
        (BANK | {"instrument": "covered_bond"}, [[*B, 50], [*COVERED, 50], [*COVERED, 20], [*COVERED, 20]]),
    ],
)
def test_weights_by_own_rating(columns, tables):
    assert [weights(regime, [columns | {"rating": rating} for rating in RATINGS]) for regime in REGIMES] == tables


@pytest.mark.parametrize(
    ("regime", "columns", "option", "table"),
    [
        ("basel2", BANK | {"rating": "AAA", "original_maturity": 0.1}, "banks_by_sovereign", A),
        ("basel2", PUBLIC | {"rating": "AAA"}, "public_sector_by_sovereign", A),
        ("basel3", REGION | {"rating": "AAA"}, "public_sector_by_sovereign", A),
        ("crr", BANK, None, A),
        ("crr", PUBLIC, None, A),
        ("crr3", REGION, None, A),
        ("crr3", REGION | {"treated_as_sovereign": True}, None, SOVEREIGN),
        ("basel2", BANK, None, [50, 50, 50, 100, 100, 150, 50]),
        ("basel2", {}, None, [100] * 5 + [150, 100]),
        ("crr", {}, None, [100] * 5 + [150, 100]),
        ("basel3", {}, None, [100] * 7),
        ("crr3", {}, None, [100] * 7),
        ("basel3", BANK | {"country": "BR", "currency": "USD"}, None, [40, 40, 50, 100, 100, 150, 40]),
        ("crr3", BANK | {"local_currency": "BRL"}, None, [40, 40, 50, 100, 100, 150, 40]),
        ("crr3", BANK | {"country": "BR", "currency": "BRL"}, None, [40] * 7),
        ("crr3", BANK | {"country": "BR", "facility": "trade", "original_maturity": 0.9}, None, [40] * 7),
    ],
)
def test_weights_by_the_sovereigns_rating(regime, columns, option, table):
    portfolio = [columns | {"sovereign_rating": rating} for rating in RATINGS]
    assert weights(regime, portfolio, options={option: True} if option else {}) == table


def test_every_notch_has_its_step():
    rows = rows_of("standardised", "crr", [corporate(rating=notch) for notch in NOTCHES])
    assert [row["credit_quality_step"] for row in rows] == [1] * 4 + [2] * 3 + [3] * 3 + [4] * 3 + [5] * 3 + [6] * 6


def test_several_ratings():
    sets = [("AA", "BBB", None), (None, "BBB", "A"), ("BB", "AA", "A"), ("AA", "AA", "B"), (None, None, "A")]
    portfolio = [dict(zip(("rating", "rating_2", "rating_3"), each, strict=True)) for each in [*sets, (None,) * 3]]
    assert weights("crr3", portfolio) == [75, 75, 50, 20, 50, 100]


def test_a_lenders_own_grades_are_unrated():
    assert weights("crr", [{"rating": "A"}, {"rating": "D"}], rating_scale={"A": 0.01, "D": 0.1}) == [100, 100]


@pytest.mark.parametrize("regime", REGIMES)
def test_short_term_issue_ratings(regime):
    portfolio = [{"short_term_rating": each, "rating": "BB"} for each in ("A-1+", "P-2", "F3", "NP", "B")]
    assert weights(regime, [*portfolio, BANK | {"rating": "P-3"}]) == [20, 50, 100, 150, 150, 100]


@pytest.mark.parametrize("regime", NEWER)
def test_unrated_banks_by_grade(regime):
    portfolio = [BANK | {"scra_grade": grade, "original_maturity": term} for term in (1, 0.25) for grade in "abc"]
    assert weights(regime, portfolio) == [40, 75, 150, 20, 50, 150]
    ratios = [("a", 0.14, 0.05), ("a", 0.139, 0.05), ("a", 0.14, 0.049), ("b", 0.2, 0.1)]
    names = ("scra_grade", "obligor_cet1_ratio", "obligor_leverage_ratio")
    assert weights(regime, [BANK | dict(zip(names, each, strict=True)) for each in ratios]) == [30, 40, 40, 75]


def test_unrated_covered_bonds_by_their_issuer():
    issuers = [{"issuer_rating": each} for each in ("AA", "A", "BBB", "BB", "CCC")]
    portfolio = [BANK | {"instrument": "covered_bond"} | each for each in [*issuers, {}, {"scra_grade": "b"}]]
    assert weights("crr", portfolio[:5]) == [10, 20, 20, 50, 100]
    assert weights("basel3", portfolio) == weights("crr3", portfolio) == [10, 15, 25, 50, 100, 20, 35]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (BANK | {"rating": "BBB", "maturity": 0.2, "original_maturity": 5}, [50, 20, 50, 50]),
        (BANK | {"maturity": 0.2, "original_maturity": 5}, [50, 100, 40, 40]),
        (BANK | {"rating": "BBB", "facility": "trade", "original_maturity": 0.5}, [50, 50, 20, 20]),
        ({"exposure_class": "sovereign", "rating": "BBB", "country": "IT"}, [50, 0, 50, 0]),
        ({"exposure_class": "sovereign", "rating": "BBB", "country": "HU"}, [50, 25, 50, 25]),  # Article 500a
        ({"exposure_class": "sovereign", "rating": "BBB", "country": "HU", "currency": "HUF"}, [50, 0, 50, 0]),
        ({"exposure_class": "sovereign", "rating": "BBB", "country": "IN", "currency": "INR"}, [50] * 4),
        (REGION | {"rating": "BBB", "country": "IT"}, [50, 20, 50, 20]),
        (PUBLIC | {"rating": "BBB", "original_maturity": 0.25}, [50, 20, 50, 20]),
        ({"turnover": 50e6}, [100, 100, 85, 100]),
        ({"turnover": 51e6}, [100] * 4),
        ({"turnover": 5e6, "rating": "BB"}, [100] * 4),
        ({"exposure_class": "retail_other", "ead": 1e6}, [75] * 4),
        ({"exposure_class": "retail_other", "ead": 1e6 + 1}, [100] * 4),
        ({"exposure_class": "retail_other", "ead": 2e6, "turnover": 5e6}, [100, 100, 85, 100]),
        ({"exposure_class": "retail_other", "ead": None, "drawn": 9e5, "undrawn": 5e5}, [100, 75, 100, 75]),
        ({"exposure_class": "retail_qrre", "transactor": True}, [75, 75, 45, 45]),
        ({"exposure_class": "retail_other", "salary_backed": True}, [75, 35, 75, 35]),
        ({"specialised_lending": "object", "turnover": 1e6}, [100] * 4),
        ({"specialised_lending": "commodity"}, [100] * 4),
        ({"specialised_lending": "project", "project_phase": "pre_operational"}, [100, 100, 130, 130]),
        ({"specialised_lending": "project", "project_phase": "operational"}, [100] * 4),
        ({"specialised_lending": "project", "project_phase": "high_quality"}, [100, 100, 80, 80]),
        (
            {"specialised_lending": "project", "project_phase": "high_quality", "infrastructure": True},
            [100, 100, 80, 100],
        ),
        ({"specialised_lending": "project", "rating": "A"}, [50] * 4),
        ({"seniority": "subordinated", "rating": "A"}, [50, 50, 150, 150]),
        ({"high_risk": True}, [150, 150, 100, 100]),
        ({"exposure_class": "other"}, [100] * 4),
        ({"exposure_class": "other", "other_asset": "cash"}, [0] * 4),
        ({"exposure_class": "other", "other_asset": "gold"}, [0] * 4),
        ({"exposure_class": "other", "other_asset": "in_collection"}, [20] * 4),
        ({"instrument": "equity", "rating": "AAA"}, [100, 100, 190, 130]),
    ],
)
def test_single_weights(columns, expected):
    assert in_each_regime(columns) == expected


def test_the_home_sovereign_option():
    options = {"home_sovereign": {"country": "IN", "currency": "INR"}}
    bond = {"exposure_class": "sovereign", "rating": "BBB", "country": "IN"}
    assert in_each_regime(bond | {"currency": "INR"}, options=options) == [0, 0, 0, 0]
    assert in_each_regime(bond, options=options) == [50] * 4
    assert "option_ignored" in warning_codes(calculate_run("standardised", "basel1", [corporate()], options=options))


@pytest.mark.parametrize("regime", REGIMES)
def test_the_retail_limit_sums_a_group_without_its_home_loans(regime):
    loans = [{"exposure_class": "retail_other", "ead": 6e5, "obligor_id": name} for name in "aab"]
    home = HOME | {"ead": 2e6, "property_value": 1e7, "obligor_id": "b"}
    assert weights(regime, [*loans, home])[:3] == [100, 100, 75]


@pytest.mark.parametrize(("regime", "first"), [("basel3", 2023), ("crr3", 2025)])
def test_the_equity_phase_in(regime, first):
    portfolio = [{"exposure_class": "equity", "equity_category": each} for each in ("listed", "speculative")]
    speculative = [150 if regime == "crr3" else 100, 160, 220, 280, 340, 400, 400]
    for years, expected in enumerate(zip([100, 130, 160, 190, 220, 250, 250], speculative, strict=True)):
        assert weights(regime, portfolio, as_of=f"{first + years}-01-01") == list(expected)
    assert weights(regime, portfolio, as_of=None, phase_in=False) == [250, 400]
    assert problems_of(weights, regime, portfolio, as_of=None)[0].parameter == "as_of"


def test_equity_in_the_older_regimes_and_its_weight_of_2024():
    portfolio = [{"exposure_class": "equity", "equity_category": each} for each in ("listed", "speculative")]
    assert [weights(regime, portfolio, as_of=None) for regime in OLDER] == [[100, 150]] * 2
    assert weights("crr3", [portfolio[0] | {"prior_risk_weight": each} for each in (1.9, 3.7)]) == [190, 250]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, [150] * 4),
        ({"provisions": 199}, [150] * 4),
        ({"provisions": 200}, [100] * 4),
        ({"provisions": 500}, [100] * 4),
        ({"ead": None, "undrawn": 1000}, [150] * 4),
        ({"provisions": 100, "collateral_type": "cash", "collateral_value": 500}, [150, 100, 150, 100]),
        (HOME | {"ead": 800}, [100] * 4),
        (HOME, [100, 110, 100, 100]),
        (HOME | {"rent_dependent": True}, [100, 150, 150, 150]),
        (SHOP | {"ead": 500}, [150, 100, 150, 100]),
    ],
)
def test_defaulted(columns, expected):
    assert in_each_regime(columns | {"defaulted": True}) == expected


def test_the_option_for_well_provided_defaults():
    options = {"well_provided_defaults": True}
    assert in_each_regime({"defaulted": True, "provisions": 500}, options=options) == [50, 100, 50, 100]
    assert in_each_regime({"defaulted": True, "provisions": 499}, options=options) == [100] * 4


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"exposure_class": "retail_other"}, [75, 75, 112.5, 112.5]),
        ({"exposure_class": "retail_other", "hedged_share": 0.89}, [75, 75, 112.5, 112.5]),
        ({"exposure_class": "retail_other", "hedged_share": 0.9}, [75] * 4),
        ({"exposure_class": "retail_other", "currency": "PLN"}, [75] * 4),
        ({"exposure_class": "retail_other", "turnover": 1e6}, [75] * 4),
        (HOME | {"ead": 500}, [35, 35, 30, 30]),
        (HOME | {"ead": 1100, "rent_dependent": True}, [35, 75, 150, 150]),
        ({}, [100] * 4),
    ],
)
def test_currency_mismatch(columns, expected):
    assert in_each_regime(columns | {"income_currency": "PLN"}) == expected


LOANS = [500, 501, 600, 601, 800, 801, 900, 901, 1000, 1001]


@pytest.mark.parametrize(
    ("regimes", "columns", "expected"),
    [
        (["basel3"], HOME, [20, 25, 25, 30, 30, 40, 40, 50, 50, 70]),
        (NEWER, HOME | {"rent_dependent": True}, [30, 35, 35, 45, 45, 60, 60, 75, 75, 105]),
        (["basel3"], SHOP, [60] * 3 + [100] * 7),
        (["basel3"], SHOP | {"rating": "A"}, [50] * 10),
        (["basel3"], SHOP | {"turnover": 1e6}, [60] * 3 + [85] * 7),
        (NEWER, SHOP | {"rent_dependent": True}, [70] * 3 + [90] * 2 + [110] * 5),
        (NEWER, {"specialised_lending": "real_estate", "property_value": 1000}, [70] * 3 + [90] * 2 + [110] * 5),
        (["basel2"], HOME, [35] * 10),
        (["basel2"], SHOP | {"rating": "A"}, [100] * 10),
    ],
)
def test_whole_loans_by_loan_to_value(regimes, columns, expected):
    for regime in regimes:
        assert weights(regime, [columns | {"ead": loan} for loan in LOANS]) == expected


@pytest.mark.parametrize(
    ("regime", "columns", "rwa"),
    [
        ("crr", HOME, 800 * 0.35 + 200 * 0.75),
        ("crr", SHOP, 500 * 0.5 + 500),
        ("crr", HOME | {"prior_liens": 300}, 500 * 0.35 + 500 * 0.75),
        ("crr3", HOME, 550 * 0.2 + 450 * 0.75),
        ("crr3", HOME | {"prior_liens": 100}, 450 * 0.2 + 550 * 0.75),
        ("crr3", HOME | {"prior_liens": 900}, 750),
        ("crr3", HOME | {"provisions": 100}, 550 * 0.2 + 350 * 0.75),
        ("crr3", HOME | {"rent_dependent": True, "rented_properties": 4}, 550 * 0.2 + 450 * 0.75),
        ("crr3", HOME | {"rent_dependent": True, "rented_properties": 5}, 750),
        ("crr3", SHOP, 550 * 0.6 + 450),
        ("crr3", SHOP | {"rating": "A"}, 550 * 0.6 + 450 * 0.5),
        ("basel3", HOME, 550 * 0.2 + 450 * 0.75),
        ("basel3", HOME | {"turnover": 1e6}, 550 * 0.2 + 450 * 0.85),
        ("basel3", SHOP, 550 * 0.6 + 450),
        ("basel3", SHOP | {"rating": "A"}, 500),
    ],
)
def test_split_loans(regime, columns, rwa):
    assert standardised_row(regime, {"options": {"loan_splitting": True}}, **columns)["rwa"] == approx(rwa)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (SHOP | {"adc": True, "presold": True, "ead": 500}, [100, 50, 150, 150]),
        ({"adc": True, "property_type": "residential", "property_value": 1e4}, [35, 35, 150, 150]),
        ({"adc": True, "presold": True, "property_type": "residential", "property_value": 1e4}, [35, 35, 100, 100]),
        (HOME | {"property_qualifies": False, "property_value": None}, [75] * 4),
        (HOME | {"property_qualifies": False, "rent_dependent": True}, [75, 75, 150, 150]),
        (HOME | {"ead": 100, "prior_liens": 400, "rent_dependent": True}, [35, 75, 30, 30]),
        (HOME | {"ead": 100, "prior_liens": 600, "rent_dependent": True}, [35, 75, 56.25, 56.25]),
        (HOME | {"ead": 100, "prior_liens": 1000}, [35, 75, 75, 75]),
        (HOME | {"ead": 100, "prior_liens": 600}, [35, 35, 37.5, 75]),
        (HOME | {"property_value": 0}, [35, 75, 70, 75]),
        (HOME | {"ead": 0}, [35, 35, 20, 20]),
    ],
)
def test_other_property(columns, expected):
    assert in_each_regime(columns) == expected


def test_low_property_losses_lift_the_dependence_on_rent():
    loan = SHOP | {"ead": 500, "rent_dependent": True}
    assert in_each_regime(loan, options={"low_property_losses": True}) == [100, 50, 70, 60]


def test_loan_to_value_counts_the_whole_limit_and_all_loans_on_the_property():
    assert weights("basel3", [HOME | {"ead": None, "drawn": 500, "undrawn": 400, "provisions": 300}]) == [40]
    loans = [HOME | {"ead": 400, "property_id": "p"}, HOME | {"ead": 500, "property_id": "p", "property_value": None}]
    assert weights("basel3", [*loans, HOME | {"ead": 400}]) == [40, 40, 20]
    assert calculate_run("standardised", "crr3", loans).result_json["rwa"] == approx(550 * 0.2 + 350 * 0.75)
    (problem,) = problems_of(weights, "crr3", [loans[0], loans[1] | {"property_value": 900}])
    assert (problem.code, problem.row) == ("conflicting_values", 2)


@pytest.mark.parametrize(
    ("regime", "columns", "column"),
    [
        ("crr", {"exposure_class": "retail_mortgage"}, "property_value"),
        ("basel3", {"exposure_class": "retail_mortgage"}, "property_value"),
        ("crr3", {"exposure_class": "retail_mortgage"}, "property_value"),
        ("crr3", {"property_value": 5}, "property_type"),
        ("crr3", {"specialised_lending": "project"}, "project_phase"),
        ("crr3", {"instrument": "letter_of_credit", "ead": None, "undrawn": 5}, "facility"),
        ("basel1", BANK, "country"),
    ],
)
def test_what_has_no_ordinary_case_is_rejected(regime, columns, column):
    (problem,) = problems_of(weights, regime, [{}, columns])
    assert (problem.row, problem.column) == (2, column)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"facility": "credit_substitute"}, [100] * 5),
        ({"facility": "forward_purchase"}, [100] * 5),
        ({"facility": "issuance_facility"}, [50] * 5),
        ({"facility": "performance_bond"}, [50] * 5),
        ({"facility": "commitment", "original_maturity": 1.1, "maturity": 0.1}, [50, 50, 50, 40, 40]),
        ({"facility": "commitment", "original_maturity": 1}, [0, 20, 20, 40, 40]),
        ({"ccf": 0.01}, [50, 50, 50, 40, 40]),
        ({"facility": "trade"}, [20] * 5),
        ({"facility": "trade_guarantee"}, [50, 50, 20, 50, 20]),
        ({"facility": "cancellable"}, [0, 0, 0, 10, 0]),
    ],
)
def test_conversion_factors(columns, expected):
    line = {"ead": None, "drawn": 1000, "undrawn": 100, "provisions": 50} | columns
    assert [standardised_row(regime, **line)["ead"] - 950 for regime in ["basel1", *REGIMES]] == approx(expected)


@pytest.mark.parametrize(("year", "ccf"), [(2029, 0), (2030, 0.025), (2031, 0.05), (2032, 0.075), (2033, 0.1)])
def test_crr3_phases_in_cancellable_commitments(year, ccf):
    assert (
        standardised_row("crr3", {"as_of": f"{year}-01-01"}, ead=None, undrawn=1, facility="cancellable")["ccf"] == ccf
    )


def test_provisions_never_make_an_exposure_negative():
    assert standardised_row("crr", provisions=2000)["ead"] == 0
    assert standardised_row("crr3", ead=None, drawn=10, undrawn=100, provisions=30)["ead"] == approx(32)


def test_basel1():
    state = {"exposure_class": "sovereign"}
    cells = [
        (state | {"country": "TR", "rating": "B-"}, 0),
        (state | {"country": "SG", "rating": "AAA"}, 100),
        (state | {"country": "SG", "currency": "SGD"}, 0),
        (state | {"country": "PL", "oecd": False}, 100),
        (BANK | {"country": "US"}, 20),
        (BANK | {"country": "SG", "maturity": 1}, 20),
        (BANK | {"country": "SG", "maturity": 1.1}, 100),
        (REGION | {"oecd": True}, 20),
        (PUBLIC | {"country": "BR"}, 100),
        ({"exposure_class": "development_bank"}, 20),
        ({"exposure_class": "retail_mortgage"}, 50),
        (SHOP, 100),
        ({"exposure_class": "retail_other"}, 100),
        ({"rating": "AAA"}, 100),
        ({"defaulted": True}, 100),
        ({"exposure_class": "equity"}, 100),
        ({"exposure_class": "other", "other_asset": "cash"}, 0),
        ({"exposure_class": "other", "other_asset": "in_collection"}, 20),
        ({"collateral_type": "cash", "collateral_value": 500}, 50),
        ({"collateral_type": "sovereign_bond", "collateral_value": 500, "collateral_country": "US"}, 50),
        ({"collateral_type": "gold", "collateral_value": 500}, 100),
        ({"guarantee_amount": 500, "guarantor_class": "institution", "guarantor_country": "DE"}, 60),
    ]
    assert weights("basel1", [columns for columns, _ in cells]) == [weight for _, weight in cells]
