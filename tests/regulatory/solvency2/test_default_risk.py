"""Counterparty default, against Articles 192 and 199 worked by hand, and a plain double loop for Article 201."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.regulatory.solvency2.helpers import RATINGS, column, solve
from tests.support import problems_of, warning_codes

CASH = {"instrument": "cash"}
CONTRACT = {"risk_mitigation": 40, "collateral_value": 10}
REINSURANCE, DERIVATIVE = CONTRACT | {"instrument": "reinsurance"}, CONTRACT | {"instrument": "derivative"}
MORTGAGE = {"exposure_class": "retail_mortgage", "property_value": 120, "duration": 4}
PDS = [0.00002, 0.0001, 0.0005, 0.0024, 0.012, 0.042, 0.042, 0.042]


def reference_deviation(names):
    between = sum(
        p * (1 - p) * q * (1 - q) / (1.25 * (p + q) - p * q) * one * other
        for p, one in names
        for q, other in names
        if p + q
    )
    return math.sqrt(between + sum(1.5 * p * (1 - p) / (2.5 - p) * lgd**2 for p, lgd in names))


def charge(*exposures, **parameters):
    return solve(*exposures, **parameters).result_json["counterparty_default"]


@pytest.mark.parametrize(
    ("holding", "regime", "type1", "type2"),
    [
        (CASH | {"collateral_value": 50}, "2015", 100, 0),
        (REINSURANCE, "2015", 0.5 * 120 - 5, 0),
        (REINSURANCE | {"assets_pledged": True}, "2015", 0.9 * 120 - 0.18 * 10, 0),
        (REINSURANCE | {"collateral_shrinks_claim": False}, "2015", 0.5 * 120 - 10, 0),
        (REINSURANCE | {"collateral_basis": "market"}, "2015", 0.5 * 120 - 0.5 * 8.5, 0),
        (REINSURANCE | {"collateral_basis": "market_unprotected"}, "2015", 0.5 * 120 - 0.5 * 7.5, 0),
        (REINSURANCE | {"collateral_value": 900}, "2015", 0, 0),
        (REINSURANCE, "qis5", 0.5 * 130, 0),
        (DERIVATIVE, "2015", 0.9 * 140 - 9, 0),
        (DERIVATIVE | {"market_value": -20}, "2015", 0.9 * 20 - 9, 0),
        (DERIVATIVE | {"clearing": "cleared"}, "2015", 0.18 * 120 - 0.18 * 5, 0),
        (DERIVATIVE | {"clearing": "cleared_less_protected"}, "2015", 0.16 * 120 - 0.16 * 5, 0),
        (DERIVATIVE | {"clearing": "margined"}, "2015", 0.9 * 120 - 0.9 * 5, 0),
        (DERIVATIVE | {"clearing": "cleared"}, "qis5", 0.9 * 130, 0),
        ({"instrument": "commitment", "nominal": 500}, "2015", 400, 0),
        ({"instrument": "letter_of_credit", "nominal": 500, "market_value": None}, "2015", 500, 0),
        ({"instrument": "commitment", "drawn": 100, "undrawn": 30, "duration": 1}, "2015", 30, 0),
        ({"instrument": "commitment", "nominal": 500, "facility": "cancellable"}, "2015", 0, 0),
        ({"instrument": "cedant_deposit"}, "2015", 100, 0),
        ({"instrument": "policy_loan"}, "2015", 0, 100),
        (CONTRACT | {"instrument": "repo"}, "2015", 0, 100),
        (CONTRACT | {"instrument": "repo"}, "2027", 90, 0),
        ({"instrument": "default_fund"}, "2027", 18, 0),
        ({"instrument": "default_fund", "prefunded": False}, "2027", 0, 0),
        (MORTGAGE, "2015", 0, 100 - 0.8 * 90),
        (MORTGAGE | {"prior_liens": 20}, "2015", 0, 100 - 0.8 * 75),
        (MORTGAGE | {"rent_dependent": True}, "2015", 0, 0),
        (MORTGAGE | {"public_guarantee": True, "guarantee_amount": 20}, "2015", 0, 80 - 0.8 * 90),
        (MORTGAGE | {"guarantee_amount": 20}, "2015", 0, 100 - 0.8 * 90),
        (MORTGAGE | {"property_value": 500}, "2015", 0, 0),
        (MORTGAGE | {"property_value": 500, "public_guarantee": True, "guarantee_amount": 20}, "2027", 0, 4),
        (MORTGAGE | {"property_qualifies": False}, "2015", 0, 0),
    ],
)
def test_every_lgd(holding, regime, type1, type2):
    row = solve(holding, regime=regime).tables["rows"].row(0, named=True)
    assert (row["type1_lgd"], row["type2_lgd"], row["type2_charge"]) == approx((type1, type2, 0.15 * type2))


def test_every_probability_of_default():
    by_ratio = {3: 0.01, 1.96: 0.01, 1.75: 0.05, 1.5: 0.1, 1.375: 0.15, 1.25: 0.2, 1.22: 0.24, 1: 0.5, 0.95: 1.2}
    table = [({"rating": rating}, pd) for rating, pd in zip(RATINGS, PDS, strict=True)]
    table += [({"solvency_ratio": ratio}, pd / 100) for ratio, pd in (by_ratio | {0.75: 4.2, 0.2: 4.2}).items()]
    table += [
        ({"exposure_class": "institution"}, 0.005),
        ({"exposure_class": "insurer"}, 0.005),
        ({"exposure_class": "institution", "meets_solvency_rules": False}, 0.042),
        ({"rating": "AA", "below_mcr": True}, 0.042),
        ({"exposure_class": "central_bank", "country": "FR"}, 0),
        (DERIVATIVE | {"clearing": "cleared"}, 0.00002),
        (DERIVATIVE | {"clearing": "cleared_less_protected"}, 0.0001),
        ({"instrument": "default_fund"}, 0.00002),
    ]
    finished = solve(*(CASH | holding for holding, _ in table), regime="2027")
    assert column(finished, "default_probability") == approx([pd for _, pd in table])
    old = solve(*(CASH | {"rating": rating} for rating in RATINGS), regime="qis5")
    assert column(old, "default_probability") == approx([*PDS[:5], 0.04175, 0.04175, 0.04175])


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 7), st.integers(1, 10**6)), min_size=1, max_size=10))
def test_type1_agrees_with_a_plain_double_loop(deposits):
    names = []
    for name in {name for name, _, _ in deposits}:
        own = [(PDS[step], value) for each, step, value in deposits if each == name]
        lgd = sum(value for _, value in own)
        names.append((sum(pd * value for pd, value in own) / lgd, lgd))
    deviation, all_lgd = reference_deviation(names), sum(lgd for _, lgd in names)
    expected = (
        3 * deviation if deviation <= 0.07 * all_lgd else 5 * deviation if deviation <= 0.2 * all_lgd else all_lgd
    )
    holdings = [CASH | {"group_id": f"g{n}", "rating": RATINGS[s], "market_value": v} for n, s, v in deposits]
    assert charge(*holdings) == approx(expected, rel=1e-12)


def test_one_single_name_has_a_bernoulli_variance_so_the_diagonal_counts():
    assert charge(CASH | {"rating": "A"}) == approx(3 * 100 * math.sqrt(0.0005 * 0.9995))
    assert charge(CASH | {"rating": "BB"}) == approx(5 * 100 * math.sqrt(0.012 * 0.988))
    assert charge(CASH | {"rating": "B"}) == 100


def test_riskless_cash_stays_in_the_sum_so_more_cash_can_lower_the_charge():
    deviation = 100 * math.sqrt(0.012 * 0.988)
    bank, central = CASH | {"rating": "BB"}, CASH | {"exposure_class": "central_bank", "country": "FR"}
    edge = deviation / 0.07 - 100
    assert charge(bank, central | {"market_value": edge - 1e-6}) == approx(5 * deviation)
    assert charge(bank, central | {"market_value": edge + 1e-6}) == approx(3 * deviation)
    assert charge(bank, central | {"market_value": edge + 1e-6}, regime="qis5") == approx(5 * deviation)
    assert charge(bank, central | {"market_value": deviation / 0.05 - 99.999}, regime="qis5") == approx(3 * deviation)
    assert charge(central) == 0


def test_the_edge_at_a_fifth_of_all_lgd():
    deviation = 100 * math.sqrt(0.042 * 0.958)
    central, edge = CASH | {"exposure_class": "central_bank", "country": "FR"}, deviation / 0.2 - 100
    assert charge(CASH, central | {"market_value": edge - 0.1}) == approx(100 + edge - 0.1)
    assert charge(CASH, central | {"market_value": edge + 0.1}) == approx(5 * deviation)


def test_the_two_types_together():
    type2 = 0.9 * 100 + 0.15 * 100
    both = charge(CASH, {"instrument": "overdue_receivable"}, {"instrument": "receivable"})
    assert both == approx(math.sqrt(100**2 + 1.5 * 100 * type2 + type2**2))


@pytest.mark.parametrize("instrument", ["cedant_deposit", "called_commitment"])
@pytest.mark.parametrize(("names", "table"), [(15, "type1"), (16, "type2")])
def test_over_fifteen_names_are_type2(instrument, names, table):
    finished = solve(*({"instrument": instrument, "group_id": f"g{at % names}"} for at in range(20)))
    assert set(column(finished, "table")) == {table}


def test_netting_is_within_one_name_and_one_agreement():
    swap = {"instrument": "swap", "group_id": "bank", "netting_agreement": "master"}
    owed = swap | {"market_value": -60}
    finished = solve(swap, owed, owed | {"group_id": "other"}, swap | {"netting_agreement": None})
    assert column(finished, "type1_lgd") == approx([36, 0, 0, 90])


@pytest.mark.parametrize(("regime", "limit"), [("2015", 1_000_000), ("2027", 1_350_000)])
def test_the_mortgage_limit_is_in_euros_for_each_borrower(regime, limit):
    def tables(extra):
        loans = [MORTGAGE | {"obligor_id": "a", "market_value": value} for value in (limit, limit + extra)]
        return column(solve(*loans, regime=regime, currency="NZD", eur_rate=0.5), "table")

    assert (tables(0), tables(1)) == (["mortgage"] * 2, ["unrated"] * 2)
    assert problems_of(solve, MORTGAGE, currency="NZD")[0].parameter == "eur_rate"


def test_loans_on_one_property_share_it():
    loans = [MORTGAGE | {"property_id": "house", "market_value": value} for value in (75, 25)]
    assert column(solve(*loans), "type2_lgd") == approx([21, 7])


def test_a_mortgage_needs_its_property():
    assert problems_of(solve, {"exposure_class": "retail_mortgage"})[0].column == "property_value"


def test_defaulted_and_forborne_loans_move_to_type2_in_2027():
    loan = {"instrument": "loan", "duration": 2}
    loans = [loan | {"defaulted": True, "loan_recoverables": 30}, loan | {"forborne": True, "loan_recoverables": 90}]
    before, after = solve(*loans), solve(*loans, regime="2027")
    assert (column(before, "spread"), column(before, "type2_charge")) == (approx([6, 6]), [0, 0])
    assert (column(after, "spread"), column(after, "type2_charge")) == ([0, 0], approx([70, 36]))
    assert "defaulted_unrated" in warning_codes(before)


def test_unrated_means_three_things_and_a_banks_differ():
    def treatment(issuer):
        finished = solve(issuer | {"duration": 1}, issuer | CASH)
        step = finished.tables["concentration"]["step"].item()
        return column(finished, "spread")[0], step, column(finished, "default_probability")[1]

    assert treatment({}) == approx((3, 5, 0.042))
    assert treatment({"exposure_class": "institution"}) == approx((4.5 - 2 * 5 / 27, 4, 0.005))


@pytest.mark.parametrize(
    ("facility", "promised"),
    [
        ({"instrument": "commitment", "drawn": 100, "nominal": 160}, 60),
        ({"instrument": "loan", "undrawn": 60, "ead": 130}, 60),
        ({"instrument": "loan", "undrawn": 60, "ead": 130, "market_value": None}, 0),
    ],
)
def test_the_undrawn_part_is_charged_once(facility, promised):
    assert column(solve(facility | {"duration": 1}), "type1_lgd") == [promised]


@pytest.mark.parametrize(
    ("row", "code"), [({"cic": "XT71"}, "cash_in_hand"), ({"instrument": "cash"}, "bank_not_assumed")]
)
def test_cash_that_is_not_taken_to_be_at_a_bank_gets_a_warning(row, code):
    assert code in warning_codes(solve(row))
    assert code not in warning_codes(solve({"cic": "XT72"}))


def test_a_fund_s_contracts_are_not_netted_against_its_holder_s():
    swap = {"instrument": "swap", "group_id": "bank", "netting_agreement": "1"}
    inside = [swap | {"market_value": -60}, {"instrument": "cash_in_hand", "market_value": 160}]
    finished = solve(swap | {"id": "own"}, {"id": "fund", "instrument": "fund"}, funds={"fund": {"exposures": inside}})
    assert column(finished, "type1_lgd") == approx([90, 0])


def test_fully_collateralised_derivatives_as_worked_in_the_question_of_eiopa_s_q_and_a_2415():
    swap = {"instrument": "swap", "collateral_value": 100}
    swaps = [swap | {"clearing": kind} for kind in ("cleared", "cleared_less_protected", "margined", "bilateral")]
    assert column(solve(*swaps), "type1_lgd") == approx([9, 8, 45, 0])
