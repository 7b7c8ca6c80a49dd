"""What must hold on any portfolio. The portfolios are random, and use every approach and kind of protection."""

import random
from collections import defaultdict

import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.regulatory.basel.helpers import PROTECTION, REGIMES, calculate_run, random_portfolio, random_protections

seeds = st.integers(0, 10**6)
regimes = st.sampled_from(["basel1", *REGIMES])
options = st.fixed_dictionaries(
    dict.fromkeys(["loan_splitting", "ccf_before_mitigation", "floor_mortgage_relief", "short_slotting"], st.booleans())
)
some = settings(max_examples=10, phases=[Phase.generate])
AMOUNTS = ("drawn", "undrawn", "provisions", "property_value", "prior_liens", "collateral_value", "guarantee_amount")


def basel(regime, portfolio, records, **request):
    return calculate_run("basel", regime, portfolio, protections={"records": records}, **request)


def totals(finished):
    result = finished.result_json
    floor = result["output_floor"] or {"standardised_rwa": 0}
    return [result["ead"], result["rwa"], result["credit_rwa"], result["expected_loss"], floor["standardised_rwa"]]


@settings(max_examples=20, phases=[Phase.generate])
@given(seeds, regimes, options)
def test_mitigation_never_raises_any_rows_rwa(seed, regime, chosen):
    portfolio = random_portfolio(seed)
    retained = ("collateral_method",)
    bare = [{k: v for k, v in row.items() if k in retained or not k.startswith(PROTECTION)} for row in portfolio]
    protected = basel(regime, portfolio, random_protections(seed, portfolio), options=chosen)
    unprotected = basel(regime, bare, [], options=chosen)
    rows, plain = protected.tables["rows"], unprotected.tables["rows"]
    assert (rows["rwa"] <= plain["rwa"] * (1 + 1e-9)).all()
    assert (rows["standardised_rwa"] <= plain["standardised_rwa"] * (1 + 1e-9)).all()
    assert (rows["rwa"] <= rows["unmitigated_rwa"] * (1 + 1e-9)).all()
    assert protected.result_json["rwa"] < unprotected.result_json["rwa"]


@some
@given(seeds, regimes, options)
def test_no_amount_is_used_twice_and_no_exposure_is_covered_twice(seed, regime, chosen):
    portfolio = random_portfolio(seed)
    finished = basel(regime, portfolio, random_protections(seed, portfolio), options=chosen)
    links = finished.tables["protections"].with_row_index()
    by_protection = links.group_by(pl.coalesce("protection_id", "index")).agg(pl.sum("used"), pl.first("amount"))
    assert (by_protection["used"] <= by_protection["amount"] * (1 + 1e-9)).all()
    assert links["used"].sum() > 0
    shares = finished.tables["parts"].group_by("id").agg(pl.sum("share"))["share"]
    assert shares.to_list() == pytest.approx([1] * len(shares))


@some
@given(seeds, regimes)
def test_the_order_of_rows_changes_no_digit(seed, regime):
    portfolio = random_portfolio(seed)
    records = random_protections(seed, portfolio)
    rng = random.Random(seed)
    shuffled = basel(
        regime, rng.sample(portfolio, len(portfolio)), rng.sample(records, len(records)), group_by=["country"]
    )
    assert shuffled.result_json == basel(regime, portfolio, records, group_by=["country"]).result_json


@some
@given(seeds, regimes, options, st.floats(0.05, 0.95))
def test_splitting_every_row_changes_no_total(seed, regime, chosen, share):
    portfolio = random_portfolio(seed)
    records = random_protections(seed, portfolio)
    halves = [
        {k: v * part if k in AMOUNTS else v for k, v in row.items()} | {"id": f"{row['id']}{name}"}
        for row in portfolio
        for name, part in (("a", share), ("b", 1 - share))
    ]
    linked = [record | {"exposure_id": record["exposure_id"] + name} for record in records for name in "ab"]
    whole = totals(basel(regime, portfolio, records, options=chosen))
    assert totals(basel(regime, halves, linked, options=chosen)) == pytest.approx(whole, rel=1e-9)


@some
@given(seeds, st.sampled_from(REGIMES))
def test_another_currency_changes_only_the_unit(seed, regime):
    portfolio = [row | {"currency": "EUR"} for row in random_portfolio(seed)]
    money = (*AMOUNTS, "turnover")
    in_yen = [{k: v * 160 if k in money and v else v for k, v in row.items()} for row in portfolio]
    converted = totals(basel(regime, in_yen, [], currency="JPY", eur_rate=1 / 160))
    assert converted == pytest.approx([160 * each for each in totals(basel(regime, portfolio, []))], rel=1e-9)


@some
@given(seeds, regimes)
def test_rows_parts_classes_approaches_and_groups_add_up(seed, regime):
    portfolio = random_portfolio(seed)
    finished = basel(regime, portfolio, random_protections(seed, portfolio), group_by=["obligor_id"])
    result, rows = finished.result_json, finished.tables["rows"]
    for figure, whole in (("ead", "ead"), ("rwa", "credit_rwa"), ("expected_loss", "expected_loss")):
        assert rows[figure].sum() == pytest.approx(result[whole])
        for breakdown in ("classes", "approaches"):
            assert sum(each[figure] for each in result[breakdown].values()) == pytest.approx(result[whole])
        of_parts = defaultdict(float)
        for name, value in finished.tables["parts"].select("id", figure).iter_rows():
            of_parts[name] += value
        assert of_parts == pytest.approx({k: v for k, v in rows.select("id", figure).iter_rows() if k in of_parts})
    assert rows["floored_rwa"].sum() == pytest.approx(result["rwa"])
    assert sum(group["rwa"] for group in result["groups"]) == pytest.approx(result["rwa"])
    assert rows["weight_rule"].null_count() == 0


@some
@given(seeds, st.sampled_from(["basel3", "crr3"]))
def test_the_floor_compares_with_the_standardised_run(seed, regime):
    portfolio = random_portfolio(seed)
    request = {"protections": {"records": random_protections(seed, portfolio)}, "phase_in": False}
    floor = calculate_run("basel", regime, portfolio, **request).result_json["output_floor"]
    assert floor["standardised_rwa"] == pytest.approx(
        calculate_run("standardised", regime, portfolio, **request).result_json["rwa"]
    )
