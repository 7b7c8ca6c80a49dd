"""Which rating applies to a claim. The weights are those of the tables in Articles 114, 120, 122 and 131 of the CRR."""

import pytest

from tests.regulatory.basel.helpers import (
    EU,
    NEWER,
    OLDER,
    REGIMES,
    calculate_run,
    corporate,
    modelled,
    rows_of,
    weights,
)
from tests.support import problems_of, warning_codes


@pytest.mark.parametrize("regime", REGIMES)
def test_the_issuers_rating_serves_only_where_the_issue_has_none(regime):
    rows = [
        {"issuer_rating": "CCC+"},
        {"issuer_rating": "A2"},
        {"issuer_rating": "CCC", "rating": "AA"},
        {"issuer_rating": "CCC", "rating_2": "AA"},
        {"issuer_rating": "CCC", "short_term_rating": "P-1"},
        {"issuer_rating": "A", "exposure_class": "sovereign"},
        {"issuer_rating": "AA", "exposure_class": "institution"},
    ]
    assert weights(regime, rows) == [150, 50, 20, 20, 20, 20, 20]


@pytest.mark.parametrize("regime", REGIMES)
def test_a_subordinated_claim_takes_the_issuers_rating_only_if_it_is_worse(regime):
    """Article 139(2). The newer regimes give a subordinated corporate 150% whatever its rating."""
    kinds = [(kind, rating) for kind in ("sovereign", "corporate") for rating in ("AA", "CCC")]
    rows = [{"exposure_class": kind, "issuer_rating": rating, "seniority": "subordinated"} for kind, rating in kinds]
    assert weights(regime, rows) == [100, 150, 100 if regime in OLDER else 150, 150]
    assert "issuer_rating_barred" in warning_codes(calculate_run("standardised", regime, [corporate(**rows[0])]))


@pytest.mark.parametrize("regime", REGIMES)
def test_newer_regimes_bar_the_issuers_rating_for_specialised_lending(regime):
    assert weights(regime, [{"issuer_rating": "AA", "specialised_lending": "object"}]) == [
        100 if regime in NEWER else 20
    ]


def test_an_unrated_covered_bond_still_follows_its_issuers_weight():
    """Article 129(5): an A bank's 30% gives 15%, where an A-rated bond would take 20%."""
    bond = {"exposure_class": "institution", "instrument": "covered_bond", "issuer_rating": "A"}
    assert weights("crr3", [bond]) == [15]


def test_the_floor_uses_the_issuers_rating_and_not_the_relief_for_the_unrated():
    rows = rows_of("basel", "crr3", [modelled(pd=0.004, issuer_rating="BB"), modelled(pd=0.004)])
    assert [row["standardised_rwa"] for row in rows] == pytest.approx([1000, 650])


@pytest.mark.parametrize("regime", REGIMES)
def test_a_given_step_counts_where_the_regime_numbers_them(regime):
    rows = [{"credit_quality_step": step, "issuer_rating": "BB"} for step in (0, 1, 2, 6)]
    assert weights(regime, rows) == ([20, 20, 50, 150] if regime in EU else [100] * 4)


def test_a_step_that_contradicts_the_rating_or_is_no_whole_number_is_reported():
    rows = [corporate(id=rating, rating=rating, credit_quality_step=2) for rating in ("A-", "BB")]
    finished = calculate_run("standardised", "crr3", rows)
    assert finished.result.rwa == 1000
    assert [(each.code, each.ids) for each in finished.warnings] == [("step_overrides_rating", ("BB",))]
    assert problems_of(weights, "crr3", [{"credit_quality_step": 2.5}])[0].column == "credit_quality_step"


@pytest.mark.parametrize("regime", REGIMES)
def test_a_short_term_rating_at_150_spreads_to_the_obligors_unrated_claims(regime):
    """Article 140(2)(a). It reaches neither a rated claim nor another member of the group."""
    rows = [{"short_term_rating": "NP"}, {"maturity": 4}, {"rating": "A"}, {"obligor_id": "sister"}]
    assert weights(regime, [{"obligor_id": "f", "group_id": "g"} | row for row in rows]) == [150, 150, 50, 100]


@pytest.mark.parametrize("regime", REGIMES)
def test_a_short_term_rating_at_50_raises_the_obligors_short_claims(regime):
    """Articles 140(2)(b) and 120(3)(c): 20% becomes 100% if unrated, and the paper's 50% if the bank is rated."""
    bank = {"exposure_class": "institution", "obligor_id": "b", "maturity": 0.2, "original_maturity": 0.2}
    rows = [bank, bank | {"rating": "AA"}, bank | {"rating": "AA", "maturity": 3, "original_maturity": 5}]
    assert weights(regime, [*rows, bank | {"rating": "A-2"}]) == [100, 50, 20, 50]
    assert weights(regime, [*rows, bank | {"rating": "A-1"}]) == [20, 20, 20, 20]


def test_the_spread_crosses_approaches_and_spares_what_is_secured():
    paper = modelled(id="f", short_term_rating="B")
    loan = corporate(obligor_id="f", approach="standardised", collateral_type="cash", collateral_value=400)
    rows = rows_of("basel", "crr3", [paper, loan | {"id": "a"}, modelled(id="b", obligor_id="f", pd=0.004)])
    assert [rows[1]["rwa"], rows[2]["standardised_rwa"]] == pytest.approx([900, 1500])


def test_the_issuers_rating_gives_a_pd_where_nothing_else_does():
    given = [{"issuer_rating": "BB"}, {"issuer_rating": "B", "rating": "A"}, {"issuer_rating": "B", "pd": 0.02}]
    rows = rows_of(
        "irb", "crr3", [modelled(**{"pd": None} | each) for each in given], rating_scale={"A": 0.001, "BB": 0.01}
    )
    assert [row["pd"] for row in rows] == [0.01, 0.001, 0.02]
