"""The table `protections` in the loss models and in provisions. Expected figures are worked out beside each case."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.sources import MemorySources
from tailcap.portfolio.protection import apply_protections
from tailcap.portfolio.records import portfolio_from_records
from tests.support import run, warning_codes

LOAN = {"pd": 0.04, "lgd": 0.5, "maturity": 1, "sector": "s", "rating": "B", "exposure_class": "corporate"}
A, B = LOAN | {"id": "a", "ead": 1000}, LOAN | {"id": "b", "ead": 3000}
MODELS = {
    "creditriskplus": ("creditriskplus", {"loss_unit": 10, "sector_variances": 0.5}),
    "default mode": ("creditmetrics", {"method": "asymptotic"}),
    "ifrs9": ("impairment", {"standard": "ifrs9"}),
    "ias39": ("impairment", {"standard": "ias39"}),
    "migration mode": ("creditmetrics", {"method": "asymptotic", "mode": "migration"}),
}
ONE_YEAR_LOSS = list(MODELS)[:4]


def item(id, exposures, **terms):
    """Return the records of a protection, with its terms on the first."""
    first, *others = ({"protection_id": id, "exposure_id": each} for each in exposures)
    return [first | terms, *others]


def parameters(model, records):
    return MODELS[model][1] | {"recognise_protection": True, "protections": {"records": records} if records else None}


def calculate(model, exposures, records, sources=None, **changes):
    return run(MODELS[model][0], parameters(model, records) | {"exposures": exposures} | changes, sources)


def losses(finished):
    return finished.tables["rows"]["provision" if finished.model == "impairment" else "expected_loss"].to_list()


CASH = item("cash", "ab", collateral_value=400, collateral_type="cash", collateral_currency="EUR")
PARENT = item("parent", "ab", guarantee_amount=1200, guarantor_pd=0.002, guarantor_class="sovereign")
BANK = {"guarantor_id": "bank", "guarantor_pd": 0.01}
# Unprotected, each unit loses 0.04 × 0.5 = 0.02. PARENT's part loses 0.001, and BANK's 0.005.
CASES = {
    "shared collateral, 100 and 300": (CASH, [900 * 0.02, 2700 * 0.02], None),
    "a shared guarantee, 300 and 900, after it": (CASH + PARENT, [600 * 0.02 + 0.3, 1800 * 0.02 + 0.9], None),
    "own collateral first, and then 400 as 200 : 3000": (
        CASH + item("own", "a", collateral_value=800),
        [175 * 0.02, 2625 * 0.02],
        None,
    ),
    "two guarantees of one guarantor": (
        item("1", "a", guarantee_amount=200, **BANK) + item("2", "a", guarantee_amount=300, guarantor_id="bank"),
        [500 * 0.02 + 500 * 0.005, 60],
        None,
    ),
    "a's larger guarantor leaves all of the shared one to b": (
        PARENT + item("1", "a", guarantee_amount=500, **BANK),
        [500 * 0.02 + 500 * 0.005, 1800 * 0.02 + 1.2],
        "several_guarantors",
    ),
    "500 for half a year": (
        item("1", "a", collateral_value=200, collateral_pledge_maturity=0.5) + item("2", "a", collateral_value=300),
        [750 * 0.02, 60],
        "protection_ends_differ",
    ),
    "a basket": (item("1", "ab", guarantee_amount=500, basket_rank=1, **BANK), [20, 60], "basket_ignored"),
}


@pytest.mark.parametrize("model", ONE_YEAR_LOSS)
@pytest.mark.parametrize("case", CASES)
def test_expected_losses(model, case):
    records, expected, warning = CASES[case]
    found = calculate(model, [A, B], records)
    assert losses(found) == pytest.approx(expected)
    assert warning_codes(found) & {each[2] for each in CASES.values()} == {warning} - {None}
    assert not any(each.severity == "high" and each.message.startswith("In protections") for each in found.warnings)


def test_a_rows_own_protection_adds_to_the_tables():
    found = calculate("ifrs9", [A | {"collateral_value": 800}, B], CASH)
    assert losses(found) == pytest.approx([175 * 0.02, 2625 * 0.02]) and "protection_in_both" in warning_codes(found)


def test_what_one_row_does_not_need_goes_to_the_others():
    # At a discount of 50%, a needs 2000 and b and c 6000 each. a is offered 1200 twice, and the rest serves b and c.
    records = item("1", "ab", collateral_value=4800) + item("2", "ac", collateral_value=4800)
    found = calculate("ifrs9", [A, B, B | {"id": "c"}], records, collateral_discount=0.5)
    assert losses(found) == pytest.approx([0, (3000 - 1900) * 0.02, (3000 - 1900) * 0.02])


def test_coefficients_apply_to_what_the_table_leaves():
    rows = [each | {"loan_category": "doubtful"} for each in (A, B)]
    found = calculate("ias39", rows, CASH, coefficients={"watch": 0, "substandard": 0.2, "doubtful": 0.5, "loss": 1})
    assert losses(found) == pytest.approx([450, 1350])


def test_a_shared_guarantee_has_one_guarantor():
    parts = calculate("creditriskplus", [A, B], PARENT).tables["parts"]
    assert parts["obligor_id"].to_list() == ["a", "b", *["guarantor of protection parent"] * 2]


@pytest.mark.parametrize("model", MODELS)
def test_the_table_needs_recognise_protection(model):
    found = calculate(model, [A, B], CASH, recognise_protection=False)
    assert found.result == calculate(model, [A, B], []).result and "protection_not_used" in warning_codes(found)


AMOUNT, END = st.integers(0, 1500), st.sampled_from([0, 0.5, 3])
COLLATERAL = st.fixed_dictionaries({"collateral_value": AMOUNT}, optional={"collateral_pledge_maturity": END})
GUARANTEE = st.builds(
    dict.__or__,
    st.fixed_dictionaries(
        {"guarantee_amount": AMOUNT}, optional={"guarantee_maturity": END, "guarantor_lgd": st.just(0.3)}
    ),
    st.sampled_from([BANK, {"guarantor_id": "c"}, {"guarantor_rating": "A", "guarantor_sector": "t"}, {}]),
)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=8)
@given(st.lists(st.tuples(COLLATERAL, GUARANTEE), min_size=2, max_size=2))
def test_unshared_protections_give_the_figures_of_the_rows_own_columns(model, protections):
    rows = [A | {"maturity": 2}, B, A | {"id": "c", "pd": 0.001, "rating": "A"}]
    in_rows, records = list(rows), []
    for at, (collateral, guarantee) in enumerate(protections):
        in_rows[at] = rows[at] | collateral | guarantee
        records += item(f"c{at}", rows[at]["id"], **collateral) + item(f"g{at}", rows[at]["id"], **guarantee)
    found, expected = calculate(model, rows, records), calculate(model, in_rows, [])
    assert found.result == expected.result and found.tables["rows"].equals(expected.tables["rows"])


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sets(st.sampled_from("abc"), min_size=1), st.floats(1, 4000), st.booleans()), min_size=1))
def test_no_amount_counts_twice_in_any_order(protections):
    rows, records, totals = [A, B, A | {"id": "c"}], [], np.zeros(2)
    for at, (ids, amount, is_guarantee) in enumerate(protections):
        terms = {"guarantee_amount": amount, "guarantor_id": str(at % 3)}
        records += item(str(at), sorted(ids), **(terms if is_guarantee else {"collateral_value": amount}))
        totals[int(is_guarantee)] += amount

    def shares(step):
        found = apply_protections(
            portfolio_from_records(rows[::step]), TableSource(records=records[::step]), Context(), 0
        )
        return np.array([found.numbers(name, 0)[::step] for name in ("collateral_value", "guarantee_amount")])

    found = shares(1)
    assert found.sum() > 0 and (found.sum(axis=1) <= totals * (1 + 1e-12)).all() and (found == shares(-1)).all()


def test_basel_takes_the_same_table_and_drops_a_void_guarantee():
    def rwa(guarantor, *others):
        terms = {"guarantor_class": "sovereign", "guarantor_rating": "AAA", "guarantor_sector": "t"}
        records = item("g", "ab", guarantee_amount=2000, guarantor_id=guarantor, **terms)
        found = run(
            "standardised", {"regime": "basel3", "exposures": [A, B, *others], "protections": {"records": records}}
        )
        return found.tables["rows"]["rwa"].to_list()[:2], {
            each.code for each in found.warnings if each.severity == "high"
        }

    # A corporate rated B weighs 150%, and the sovereign 0.
    assert rwa("state") == (pytest.approx([750, 2250]), set())
    assert rwa("a") == (pytest.approx([1500, 1500]), {"guarantor_is_obligor"})
    assert rwa("c", A | {"id": "c", "defaulted": True, "pd": 1}) == (
        pytest.approx([1500, 4500]),
        {"guarantor_in_default"},
    )


@pytest.mark.parametrize("model", ONE_YEAR_LOSS[:3])
def test_a_stress_test_shocks_the_table(model):
    rows = [A | {"property_value": 500}, B, A | {"id": "c", "defaulted": True, "pd": 1, "elbe": 0.2}]
    records = item("1", "ab", collateral_value=6000) + item("2", "c", collateral_value=500)
    half = {"name": "half", "collateral_fall": 0.5}
    request = {"model": MODELS[model][0], "parameters": parameters(model, records), "exposures": rows}
    scenarios = [half, half | {"name": "default", "default_largest": 1}]
    fallen, failed = run("stress", request | {"scenarios": scenarios}).result.scenarios
    # 3000 is left for 4000. c's collateral falls by 250, at an LGD of 0.5; its elbe rises by 0.8 × 0.5 × 0.5.
    assert fallen.loss == pytest.approx(1000 * 0.02 + (200 if model == "ifrs9" else 125))
    assert failed.defaulted_names == ("b",) and failed.default_loss == pytest.approx(750 * 0.5)


def test_a_stress_test_warns_that_it_keeps_the_tables_guarantors():
    rows = [A | {"id": str(at)} for at in range(1000)] + [A, B]  # more than the rows on which shocks are tried
    request = {"model": "impairment", "parameters": parameters("ifrs9", PARENT), "exposures": rows}
    assert "guarantor_kept" in warning_codes(
        run("stress", request | {"scenarios": [{"name": "s", "pd_multiplier": 2}]})
    )


def test_the_comparison_counts_the_table_once():
    given = {"recognise_protection": True, "protections": {"records": CASH}}
    request = {"exposures": [A, B], "creditriskplus": given, "creditmetrics": given, "calibrate": True}
    models = run("comparison", request | {"scenarios": 1000}).result_json["models"]
    for name in ("creditriskplus", "creditriskplus_calibrated", "creditmetrics_default"):
        assert models[name]["figures"]["expected_loss"] == pytest.approx(3600 * 0.02)


def test_a_what_if_keeps_the_runs_shares():
    sources = MemorySources()
    request = {"run_id": calculate("default mode", [A, B], CASH, sources).id, "remove": ["a"], "add": [A | {"id": "c"}]}
    found = run("creditmetrics/what-if", request, sources)
    assert found.result.after.expected_loss == pytest.approx((2700 + 1000) * 0.02)
    assert "protection_not_reallocated" in warning_codes(found)


def test_the_bridge_follows_the_table():
    sources = MemorySources()
    sides = (([A, B], "ba", 400), ([B, A | {"id": "c"}], "bc", 2000))
    earlier, later = (
        calculate("ifrs9", rows, item("cash", ids, collateral_value=value), sources).id for rows, ids, value in sides
    )
    steps = run("bridge", {"from_run_id": earlier, "to_run_id": later}, sources).result_json["steps"]
    # The uncovered amount goes from 3600 to 2600 without a, to 1000 with the later table, and to 2000 with c.
    assert {name: each for name, each in steps.items() if each} == pytest.approx({"gone": -20, "other": -32, "new": 20})
