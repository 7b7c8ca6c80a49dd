"""The bridge's step `fx`. The dollar goes from 0.8 to 0.9 euros, and the pound from 1.2 to 1.1."""

from dataclasses import replace

import pytest

from tailcap.analysis.bridge.cr8 import CR8
from tailcap.core.errors import NotFoundError
from tailcap.core.sources import MemorySources
from tailcap.portfolio.table import Portfolio
from tests.analysis.test_bridge import LOAN, MODELS, bridged, causes, check_adds_up
from tests.support import problems_of, run, warning_codes

OLD, NEW = {"USD": 0.8, "GBP": 1.2}, {"USD": 0.9, "GBP": 1.1}
RATES = {"from_fx_rates": OLD, "to_fx_rates": NEW}
UNRATED = {"id": "a", "exposure_class": "corporate", "currency": "USD"}  # with a risk weight of 100%


def moves(finished):
    return {name: finished.result.steps[name] for name in causes(finished)}


def test_the_portfolios_own_rates_split_fx_from_amount():
    sources, ids = MemorySources(), []
    for rates, dollars, other in ((OLD, 1000, "gone"), (NEW, 1200, "new")):
        loans = [UNRATED | {"ead": dollars * rates["USD"]}, UNRATED | {"id": other, "ead": 100 * rates["USD"]}]
        loans.append(UNRATED | {"id": "home", "currency": None, "ead": 500})
        portfolio = Portfolio.from_run(run("standardised", {"regime": "crr", "exposures": loans}))
        sources.portfolios[other] = replace(portfolio, fx_rates=rates)
        ids.append(run("standardised", {"regime": "crr", "portfolio_id": other}, sources).id)
    request = {"from_run_id": ids[0], "to_run_id": ids[1], "group_by": ["currency"]}
    finished = run("bridge", request, sources)
    assert moves(finished) == pytest.approx({"gone": -80, "fx": 1000 * 0.1, "amount": 200 * 0.9, "new": 90})
    assert not finished.warnings
    check_adds_up(finished)
    replaced = run("bridge", request | {"to_fx_rates": {"USD": 1}}, sources)
    assert (replaced.result.steps["fx"], warning_codes(replaced)) == (pytest.approx(200), {"fx_rate_replaced"})


@pytest.mark.parametrize("model", MODELS)
def test_a_loan_that_is_unchanged_in_its_own_currency_moves_only_under_fx(model):
    amounts = {"ead": 1234567.89, "collateral_value": 3e5, "provisions": 1e4, "turnover": 2e7}
    loan = LOAN | {"id": "a", "currency": "USD", "collateral_type": "cash"}
    ends = ([loan | {name: value * rates["USD"] for name, value in amounts.items()}] for rates in (OLD, NEW))
    finished = bridged(model, *ends, **RATES)[0]
    assert {name for name, step in finished.result.steps.items() if step} == {"fx"}


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    ("loan", "collateral", "expected"),
    [
        ("USD", None, (1000 - 500) * 0.1),
        ("USD", "EUR", 1000 * 0.1),
        ("USD", "GBP", 1000 * 0.1 + 500 * 0.1 * 0.92),  # cash in another currency has a haircut of 8%
        ("EUR", "GBP", 500 * 0.1 * 0.92),
    ],
)
def test_collateral_follows_its_own_currency(loan, collateral, expected, as_table):
    ends, tables = [], []
    for rates in (OLD, NEW):
        cash = {"collateral_type": "cash", "collateral_currency": collateral}
        cash["collateral_value"] = 500 * rates.get(collateral or loan, 1)
        row = UNRATED | {"currency": loan, "ead": 1000 * rates.get(loan, 1), "transaction": "capital_market"}
        ends.append([row if as_table else row | cash])
        tables.append(
            {"protections": {"records": [cash | {"protection_id": "p", "exposure_id": "a"}]}} if as_table else {}
        )
    assert moves(bridged("standardised", *ends, *tables, **RATES)[0]) == pytest.approx({"fx": expected})


@pytest.mark.parametrize(("currency", "expected"), [("USD", 600 * 0.1), ("EUR", 1000 * 0.1)])
def test_an_obligors_guarantee_follows_its_exposures_if_they_agree(currency, expected):
    ends, tables = [], []
    for rates in (OLD, NEW):
        row, rate = UNRATED | {"obligor_id": "o"}, rates.get(currency, 1)
        ends.append([row | {"ead": 1000 * rates["USD"]}, row | {"id": "b", "currency": currency, "ead": 0}])
        item = {"protection_id": "p", "obligor_id": "o", "guarantor_class": "sovereign", "guarantor_rating": "AAA"}
        tables.append({"protections": {"records": [item | {"guarantee_amount": 400 * rate}]}})
    assert moves(bridged("standardised", *ends, *tables, **RATES)[0]) == pytest.approx({"fx": expected})


@pytest.mark.parametrize(("values", "expected"), [((1600, 1800), 100 * 0.2), ((1600, 1600), 900 * 0.25 - 800 * 0.2)])
def test_a_property_follows_the_loan_unless_its_value_stays(values, expected):
    home = UNRATED | {"exposure_class": "retail_mortgage"}  # 20% up to a loan-to-value of 50%, and 25% up to 60%
    ends = ([home | {"ead": ead, "property_value": value}] for ead, value in zip((800, 900), values, strict=True))
    finished = bridged("standardised", *ends, {"regime": "basel3", "as_of": "2026-12-31"}, **RATES)[0]
    assert moves(finished) == pytest.approx({"fx": expected})


def test_expected_cash_flows_follow_their_exposure():
    ends = ([{"id": "a", "currency": "USD", "ead": ead, "stage": 3}] for ead in (80, 90))
    flows = ({"expected_cash_flows": {"records": [{"id": "a", "time": 1, "amount": a}]}} for a in (48, 54))
    assert moves(bridged("impairment", *ends, *flows, **RATES)[0]) == pytest.approx({"fx": (100 - 60) * 0.1})


def test_liabilities_follow_their_own_currency():
    ends = ([LOAN | {"id": "a", "currency": "USD", "ead": ead}] for ead in (800, 900))
    owed = ({"liabilities": {"records": [{"time": 1, "amount": a, "currency": "USD"}]}} for a in (480, 540))
    curves = {"risk_free_curves": {"USD": {"tenors": [1], "rates": [0]}}}
    finished = bridged("solvency2", *ends, next(owed) | curves, next(owed), figure="currency", **RATES)[0]
    assert moves(finished) == pytest.approx({"fx": 0.25 * (1000 - 600) * 0.1})


def test_thresholds_in_euros_move_with_the_amounts():
    ends = ([LOAN | {"id": "a", "currency": "EUR", "ead": 1e6 * rate, "turnover": 2e7 * rate}] for rate in (25, 20))
    terms = ({"currency": "CZK", "eur_rate": 1 / rate} for rate in (25, 20))
    finished, old, _ = bridged("irb", *ends, *terms, from_fx_rates={"EUR": 25}, to_fx_rates={"EUR": 20})
    assert moves(finished) == pytest.approx({"fx": -0.2 * old.result.rwa})


def test_rows_that_share_a_key_keep_their_own_currencies():
    ends = (
        [UNRATED | {"ead": ead}, UNRATED | {"id": "b", "currency": "EUR", "ead": 70, "rating": "AAA"}]
        for ead in (80, 90)
    )
    assert moves(bridged("standardised", *ends, match_on="exposure_class", **RATES)[0]) == pytest.approx({"fx": 10})


def test_portfolios_with_nothing_in_common_have_no_exchange_rate_move():
    ends = ([LOAN | {"id": id, "currency": "USD"}] for id in "ab")
    flows = ({"cash_flows": {"records": [{"id": id, "time": 1, "amount": 5}]}} for id in "ab")
    finished = bridged("irb", *ends, *flows, **RATES)[0]
    assert (finished.result.steps["fx"], causes(finished)) == (0, {"gone", "new"})
    assert "parameters_not_used" in warning_codes(finished)


@pytest.mark.parametrize("model", ["irb", "basel"])
@pytest.mark.parametrize(
    ("later_rates", "fx", "size"),
    [(NEW, 100 - 200, 0), ({"USD": 0.9}, 100, -200), ({"CHF": 1}, None, -100), ({}, None, -100)],
)
def test_cr8_has_line_7_only_where_rates_are_known(model, later_rates, fx, size):
    sources, held = MemorySources(), {"USD": 1000, "GBP": 2000}
    ends = ([LOAN | {"id": c, "currency": c, "ead": held[c] * rates[c]} for c in held] for rates in (OLD, NEW))
    finished, old, _ = bridged(model, *ends, sources=sources, from_fx_rates=OLD | {"CHF": 1}, to_fx_rates=later_rates)
    weight, lines = old.result.rwa / (800 + 2400), {row.code: row for row in CR8.fill(finished, sources)[0].rows}
    assert lines["2"].cells["a"] == pytest.approx(size * weight)
    assert ("fx_rate_unknown" in warning_codes(finished)) == (later_rates != NEW)
    assert ("only" in lines["7"].label) == (fx == 100)
    if fx is None:
        assert (lines["7"].cells, "fx" in finished.result.steps) == ({}, False)
        with pytest.raises(NotFoundError):
            CR8.cell_rows(finished, sources, "CR8", "7", "a")
    else:
        opened = CR8.cell_rows(finished, sources, "CR8", "7", "a")["amount"].sum()
        assert [lines["7"].cells["a"], opened] == pytest.approx([fx * weight] * 2)


def test_the_portfolios_own_currency_has_no_other_rate():
    loans = [LOAN | {"id": "a"}]
    assert problems_of(bridged, "irb", loans, loans, to_fx_rates={"EUR": 1.1})[0].parameter == "to_fx_rates"
