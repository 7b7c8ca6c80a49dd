"""Which protections count, and their exemptions from floors. Each test names its article of the CRR."""

from math import sqrt

import pytest

from tests.regulatory.basel.helpers import (
    EU,
    NEWER,
    OLDER,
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

PAPER = {"collateral_type": "bank_bond", "collateral_value": 600}
BUND = {"collateral_type": "sovereign_bond", "collateral_value": 500, "collateral_rating": "AAA"}
BUND |= {"collateral_maturity": 5, "maturity": 0.5, "collateral_method": "simple"}


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize(
    ("kind", "rating", "haircut"),
    [
        ("bank_bond", "A-1+", 0.01),
        ("corporate_bond", "P-3", 0.02),
        ("sovereign_bond", "F1", 0.005),
        ("sovereign_bond", "A-2", 0.01),
    ],
)
def test_short_term_paper_is_eligible(regime, kind, rating, haircut):
    """Articles 197(1)(e) and 224(1), table 2. A loan's 20 days scale the haircut by the root of 2."""
    paper, expected = (
        PAPER | {"collateral_type": kind, "collateral_rating": rating},
        1000 - 600 * (1 - haircut * sqrt(2)),
    )
    assert standardised_row(regime, **paper)["rwa"] == pytest.approx(expected)
    protections = {"records": [paper | {"protection_id": "p", "exposure_id": "a"}]}
    assert standardised_row(regime, {"protections": protections}, id="a")["rwa"] == pytest.approx(expected)


@pytest.mark.parametrize("regime", REGIMES)
def test_paper_under_the_simple_method_and_below_prime(regime):
    rows = [PAPER | {"collateral_rating": rating} for rating in ("P-1", "P-2", "NP")]
    assert weights(regime, rows, collateral_method="simple") == [40 + 12, 40 + 30, 100]
    assert standardised_row(regime, **rows[2])["rwa"] == 1000


@pytest.mark.parametrize("regime", REGIMES)
def test_a_company_needs_a_rating_to_guarantee(regime):
    """Article 201(1)(fa) and (g). Basel II asks for A- or better."""
    guarantors = [("corporate", None), ("insurer", None), ("corporate", "BB"), ("corporate", "A-")]
    loan = {"rating": "CCC", "guarantee_amount": 1000}
    rows = [loan | {"guarantor_class": kind, "guarantor_rating": rating} for kind, rating in guarantors]
    assert weights(regime, rows) == [150, 100 if regime in NEWER else 150, 150 if regime == "basel2" else 100, 50]
    assert "guarantor_ineligible" in warning_codes(calculate_run("standardised", regime, [corporate(**rows[0])]))


def test_an_internal_rating_serves_under_irb_but_not_in_the_floor():
    loan = modelled(pd=0.2, rating="CCC", guarantee_amount=1000, guarantor_class="corporate")
    finished = calculate_run("basel", "crr3", [loan | {"guarantor_pd": 0.01}])
    [row] = finished.tables["rows"].to_dicts()
    assert (row["rwa"], row["standardised_rwa"]) == pytest.approx((irb_row("crr3")["rwa"], 1500))
    assert "guarantor_ineligible" not in warning_codes(finished)
    assert irb_row("crr3", **loan)["rwa"] == irb_row("crr3", pd=0.2)["rwa"]


@pytest.mark.parametrize("regime", REGIMES)
def test_early_protection_is_void_on_the_one_day_floor(regime):
    """Article 237(2)(b). Elsewhere (0.6 - 0.25) / (0.8 - 0.25) of it counts."""
    guarantee = {"guarantee_amount": 1000, "guarantor_class": "institution", "guarantor_rating": "AA"}
    guarantee |= {"guarantee_maturity": 0.6, "guarantee_original_maturity": 2, "maturity": 0.8}
    changes = [{"facility": "trade"}, {"daily_margined": True}, {}, {"facility": "trade", "guarantee_maturity": 0.8}]
    links = calculate_run("irb", regime, [modelled(**guarantee | each) for each in changes]).tables["protections"]
    short = 0 if regime in EU else 7 / 11
    assert links["maturity_factor"].to_list() == pytest.approx([short, short, 7 / 11, 1])
    assert links["covered"].to_list() == pytest.approx([1000 * short, 1000 * short, 7000 / 11, 1000])


@pytest.mark.parametrize("regime", OLDER)
@pytest.mark.parametrize("in_table", [False, True])
@pytest.mark.parametrize(("guarantor", "exempt"), [("sovereign", True), ("institution", False)])
def test_a_state_guarantee_frees_a_mortgage_from_the_lgd_floor(regime, in_table, guarantor, exempt):
    """Article 164(4)."""
    guarantee = {"guarantee_amount": 500, "guarantor_class": guarantor, "guarantor_rating": "AAA"}
    own, guaranteed = (
        modelled(id=id, exposure_class="retail_mortgage", lgd=lgd) for id, lgd in (("a", 0.11), ("b", 0.03))
    )
    request = {"protections": {"records": [guarantee | {"protection_id": "p", "exposure_id": "b"}]}} if in_table else {}
    rows = rows_of("irb", regime, [own, guaranteed | ({} if in_table else guarantee)], **request)
    assert ([row["lgd"] for row in rows] == [0.11, 0.03]) == exempt


@pytest.mark.parametrize("regime", REGIMES)
def test_a_discounted_sovereign_bond_has_no_floor(regime):
    """Article 222(6)(b): 400 of an A-rated loan at 0% in place of 500 at 20%."""
    changes = [{}, {"collateral_currency": "USD"}, {"collateral_rating": "A"}, {"collateral_value": 1250}]
    rows = [BUND | {"rating": "A"} | each for each in changes]
    assert weights(regime, rows) == [35, 35, 35, 20]
    assert weights(regime, rows, options={"discounted_sovereign_collateral": True}) == [30, 35, 35, 0]


@pytest.mark.parametrize("regime", REGIMES)
def test_repos_under_the_simple_method(regime):
    """Articles 222(4) and 227. Half of each repo is covered, and the rest takes 100%."""
    repo = BUND | {"transaction": "repo", "daily_margined": True}
    changes = [
        {},
        {"core_market_participant": True},
        {"exposure_class": "institution", "rating": "BB"},
        {"daily_margined": False},
        {"daily_margined": False, "maturity": 1 / 365},
        {"collateral_type": "cash"},
    ]
    rows = [repo | each for each in changes]
    assert weights(regime, rows) == [60, 60, 60, 60, 60, 50]
    assert weights(regime, rows, options={"simple_repo_weights": True}) == [
        55,
        50,
        50,
        60,
        55,
        55 if regime in EU else 50,
    ]
