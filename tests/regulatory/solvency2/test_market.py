"""Equity, property and currency risk, and routing by CIC, against Articles 169, 174 and 188."""

import math

import pytest
from pytest import approx

from tailcap.portfolio.columns.solvency2 import INSTRUMENTS
from tests.regulatory.solvency2.helpers import column, solve
from tests.support import problems_of, warning_codes

EQUITY = {"instrument": "equity"}
LISTED = EQUITY | {"equity_type": "type1"}
KINDS = [
    LISTED,
    EQUITY,
    EQUITY | {"qualifying_infrastructure": "project"},
    EQUITY | {"qualifying_infrastructure": "corporate"},
    LISTED | {"equity_holding": "strategic"},
    LISTED | {"equity_holding": "long_term"},
    {"instrument": "fund"},
    {"instrument": "property"},
]


@pytest.mark.parametrize(
    ("regime", "adjustment", "expected"),
    [
        ("2015", None, [39, 49, 30, 36, 22, 22, 49, 25]),
        ("2015", -0.05, [34, 44, 26.15, 31.4, 22, 22, 44, 25]),
        ("2015", 0.15, [49, 59, 37.7, 45.2, 22, 22, 59, 25]),
        ("2027", 0.15, [52, 62, 40.01, 47.96, 22, 22, 62, 25]),
        ("qis5", None, [30, 40, 40, 40, 22, 30, 40, 25]),
    ],
)
def test_every_shock(regime, adjustment, expected):
    finished = solve(*KINDS, regime=regime, symmetric_adjustment=adjustment)
    assert column(finished, "loss") == approx(expected)
    assert ("symmetric_adjustment_capped" in warning_codes(finished)) == (adjustment == 0.15)


def test_type1_correlates_with_the_sum_of_the_others():
    assert solve(*KINDS[:4]).result_json["equity"] == approx(math.sqrt(39**2 + 1.5 * 39 * 115 + 115**2))


def test_a_short_future_counts_only_as_a_qualifying_hedge_and_never_below_zero():
    future = {"cic": "DEA1", "market_value": 0, "market_exposure": -60}
    hedge = future | {"qualifying_hedge": True}
    assert solve(LISTED, future).result_json["equity"] == approx(39)
    assert solve(LISTED, hedge).result_json["equity"] == approx(0.39 * 40)
    assert solve(LISTED, hedge, hedge).result_json["equity"] == 0
    assert solve(future | {"market_exposure": 200}).result_json["equity"] == approx(78)


def test_each_currency_takes_its_worse_direction():
    cash = {"instrument": "cash_in_hand"}
    forward = {"cic": "XLE2", "currency": "USD", "market_value": 1, "market_exposure": -70}
    finished = solve(cash, cash | {"currency": "USD"}, forward, {"instrument": "liability", "currency": "GBP"})
    assert column(finished, "currency") == approx([0, 25, -17.5, 25])
    assert finished.result_json["currency"] == approx(32.5)


@pytest.mark.parametrize(
    ("local", "shocks"),
    [
        # Implementing Regulation 2015/2017, Articles 1 and 2.
        ("EUR", {"DKK": 0.39, "BGN": 1.81, "XOF": 2.18, "XAF": 1.96, "KMF": 2.00, "SEK": 25}),
        ("DKK", {"BGN": 2.24, "XOF": 2.62, "XAF": 2.40, "KMF": 2.44, "EUR": 0.39}),
        ("BGN", {"XOF": 4.06, "XAF": 3.85, "KMF": 3.89}),
        ("XOF", {"XAF": 4.23, "KMF": 4.27}),
        ("XAF", {"KMF": 4.04}),
        ("USD", {"DKK": 25}),
    ],
)
def test_every_pegged_currency(local, shocks):
    finished = solve(*({"instrument": "cash_in_hand", "currency": code} for code in shocks), currency=local)
    assert column(finished, "currency") == approx(list(shocks.values()))


def test_a_cic_routes_a_holding():
    tables = {
        "DE11": "exempt",
        "XL12": "exempt",
        "DE13": "regional",
        "DE15": "exempt",
        "DE17": "exempt",
        "DE18": "bond",
        "FR21": "bond",
        "fr22": "bond",
        "FR26": "bond",
        "27": "covered",
        "US31": "equity_type1",
        "XL31": "equity_type2",
        "BR31": "equity_type2",
        "LU42": "equity_type2",
        "IE54": "non_sts_senior",
        "IE64": "non_sts_senior",
        "XT71": "cash_in_hand",
        "XT72": "type1",
        "XT73": "bond",
        "XT74": "bond",
        "XT75": "type1",
        "XT81": "bond",
        "XT84": "mortgage",
        "XT86": "type2",
        "XT91": "property",
        "XLD1": "derivative",
        "XLE2": "derivative",
        "XLF1": "credit_derivative",
    }
    terms = {"country": "DE", "credit_quality_step": 1, "duration": 2, "property_value": 1, "market_exposure": 1}
    finished = solve(*(terms | {"cic": cic} for cic in tables))
    assert dict(zip(tables, column(finished, "table"), strict=True)) == tables
    assert {"convertible", "fund_not_looked_through"} <= warning_codes(finished)


def test_a_holding_that_fits_no_module_is_rejected_by_id_until_it_is_routed():
    holdings = [{"id": cic, "cic": cic} for cic in ("XT09", "XT95", "DE51", "XT79")]
    assert [(problem.code, problem.id) for problem in problems_of(solve, *holdings)] == [
        ("no_module", holding["id"]) for holding in holdings
    ]
    routed = solve(*holdings, cic_routing={"0": "receivable", "95": "equity", "51": "equity", "79": "cash"})
    assert column(routed, "table") == ["type2", "equity_type2", "equity_type2", "type1"]
    assert problems_of(solve, {"cic": "bond"})[0].code == "invalid_value"
    assert problems_of(solve, {"cic": "XLD9", "market_exposure": 5})[0].code == "no_module"
    assert problems_of(solve, *holdings, cic_routing={"0": "gold"})[0].parameter == "cic_routing"


@pytest.mark.parametrize("regime", ["2015", "2027"])
def test_every_instrument_is_charged_or_shows_why_not(regime):
    terms = {"duration": 2, "nominal": 500, "underlying": "equity", "market_exposure": 10}
    finished = solve(*(terms | {"instrument": name} for name in INSTRUMENTS), regime=regime, total_assets=1e9)
    rows = finished.tables["rows"]
    assert rows["table"].null_count() == 0
    assert rows.filter(scr=0)["table"].to_list() == ["cash_in_hand", "liability"]


@pytest.mark.parametrize(
    ("holding", "code"),
    [
        ({"unit_linked": True}, "unit_linked"),
        ({"deducted_participation": True}, "deducted"),
        ({"market_value": -100}, "negative_value"),
        ({"instrument": "swap", "market_value": 0}, "derivative_without_exposure"),
    ],
)
def test_what_has_no_charge_is_listed(holding, code):
    finished = solve(EQUITY | holding)
    assert finished.result_json["scr"] == 0
    assert code in warning_codes(finished)
