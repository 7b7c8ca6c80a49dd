"""Collateral and guarantees in the loss models. Each run is compared with a portfolio that was split by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.sources import MemorySources
from tests.pricing.helpers import quote
from tests.support import problems_of, run, warning_codes

LOAN = {"ead": 1000.0, "pd": 0.04, "lgd": 0.5, "sector": "a", "rating": "B", "maturity": 4, "coupon": 0.05}
MODELS = pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("creditriskplus", {"loss_unit": 1, "sector_variances": 0.5}),
        ("creditmetrics", {"method": "exact"}),
        ("creditmetrics", {"method": "exact", "mode": "migration"}),
    ],
    ids=["creditriskplus", "default mode", "migration mode"],
)
GUARANTEE = {"guarantee_amount": 400.0, "guarantor_pd": 0.002, "guarantor_rating": "BBB", "guarantor_id": "G"}
GUARANTOR = {"obligor_id": "G", "pd": 0.002, "rating": "BBB"}


def recognised(model, parameters, exposures, sources=None):
    return run(model, parameters | {"exposures": exposures, "recognise_protection": True}, sources)


def figures(finished):
    result, tail = finished.result, finished.result.measures[0]
    return [result.ead, result.expected_loss, result.defaulted_loss, result.standard_deviation, tail.var, tail.es]


@MODELS
def test_protection_is_off_by_default_with_a_warning(model, parameters):
    plain, protected = (
        run(model, parameters | {"exposures": [LOAN | each]}) for each in ({}, GUARANTEE | {"collateral_value": 300})
    )
    assert protected.result == plain.result
    (notice,) = (each for each in protected.warnings if each.code == "protection_not_used")
    assert notice.severity == "high" and notice.columns == ("collateral_value", "guarantee_amount")


@MODELS
def test_the_guarantor_is_one_obligor_for_all_its_guarantees(model, parameters):
    loans = [LOAN | GUARANTEE | {"id": "1", "collateral_value": 250.0}, LOAN | GUARANTEE | {"id": "2"}]
    by_hand = [
        LOAN | {"id": "1", "ead": 400},
        LOAN | {"id": "1 secured", "obligor_id": "1", "ead": 200, "lgd": 0},
        LOAN | {"id": "2", "ead": 600},
        LOAN | GUARANTOR | {"id": "guaranteed", "ead": 800},
    ]
    found = recognised(model, parameters | {"collateral_discount": 0.2, "contributions": 0.999}, loans)
    expected = run(model, parameters | {"exposures": by_hand})
    assert figures(found) == pytest.approx(figures(expected), rel=1e-9)
    assert found.result.concentration == expected.result.concentration
    rows, parts = found.tables["rows"], found.tables["parts"]
    assert rows["ead"].to_list() == pytest.approx([1000, 1000]) and rows["lgd"].to_list() == [0.5, 0.5]
    assert rows["es_contribution"].sum() == pytest.approx(found.result.measures[0].es)
    assert parts["part"].to_list() == ["unprotected", "unprotected", "secured", "guaranteed", "guaranteed"]
    assert parts["obligor_id"].to_list() == ["1", "2", "1", "G", "G"]


@MODELS
def test_a_guarantor_in_the_portfolio_defaults_with_its_own_loans(model, parameters):
    own = LOAN | GUARANTOR | {"id": "own", "sector": "b"}
    loans = [LOAN | {"id": "1", "guarantee_amount": 5000, "guarantor_id": "G", "guarantor_lgd": 0.3}, own]
    by_hand = [own | {"id": "guaranteed", "lgd": 0.3}, own]
    expected = run(model, parameters | {"exposures": by_hand})
    assert figures(recognised(model, parameters, loans)) == pytest.approx(figures(expected), rel=1e-9)


@MODELS
def test_a_defaulted_loan_loses_only_what_is_unprotected(model, parameters):
    loan = LOAN | GUARANTEE | {"pd": 1, "collateral_value": 100}
    result = recognised(model, parameters, [loan]).result
    assert (result.defaulted_loss, result.ead) == pytest.approx((250, 400))


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"guarantor_pd": 0.2}, "guarantor_no_better"),
        ({"guarantor_pd": None, "guarantor_rating": None}, "guarantee_not_priced"),
        ({"obligor_id": "G", "guarantor_lgd": 0.1}, "guarantor_is_obligor"),
    ],
)
def test_a_guarantee_that_cannot_help_is_reported(change, code):
    found = recognised("creditriskplus", {}, [LOAN | GUARANTEE | change])
    assert found.result.expected_loss == pytest.approx(20) and code in warning_codes(found)


def test_one_guarantor_has_one_pd():
    loans = [LOAN | GUARANTEE, LOAN | GUARANTEE | {"guarantor_pd": 0.003, "guarantee_amount": 100}]
    (problem,) = problems_of(recognised, "creditmetrics", {}, loans)
    assert (problem.code, problem.row, problem.column) == ("obligor_disagrees", 2, "guarantor_pd")


def test_a_warning_counts_a_row_once_whatever_its_parts():
    found = recognised("creditmetrics", {"scenarios": 100}, [LOAN | GUARANTEE | {"collateral_value": 100}] * 2)
    assert {each.count for each in found.warnings if each.code == "loading_derived"} == {2}


@given(
    protection=st.fixed_dictionaries(
        {"collateral_value": st.floats(0, 1500), "guarantee_amount": st.floats(0, 1500)},
        optional={
            "guarantor_lgd": st.floats(0.1, 1),
            "collateral_pledge_maturity": st.floats(0, 2),
            "guarantee_maturity": st.floats(0, 2),
        },
    ),
    guarantor_pd=st.floats(0, 0.1),
    discount=st.floats(0, 1),
)
def test_every_model_expects_the_loss_that_a_quote_does(protection, guarantor_pd, discount):
    loan = LOAN | protection | {"guarantor_pd": guarantor_pd, "maturity": 1, "exposure_class": "corporate"}
    parameters = {"collateral_discount": discount}
    capital = {"regime": "basel1"}
    expected = quote(loan | {"guarantor_class": "corporate", "collateral_type": "cash"}, capital=capital, **parameters)
    found = [
        recognised("creditriskplus", parameters, [loan]).result.expected_loss,
        recognised("creditmetrics", parameters | {"method": "exact"}, [loan]).result.expected_loss,
        recognised("impairment", parameters | {"standard": "ifrs9"}, [loan]).result.provision,
    ]
    assert found == pytest.approx([expected["expected_loss"]] * 3, rel=1e-9, abs=1e-9)


def protected_portfolio():
    random = np.random.default_rng(3)
    return [
        LOAN
        | {"id": str(at), "ead": float(random.uniform(500, 1500)), "desk": "xy"[at % 2]}
        | (GUARANTEE if at % 3 == 0 else {"collateral_value": 300.0} if at % 3 == 1 else {})
        for at in range(60)
    ]


def test_simulated_contributions_add_up_by_row_and_group():
    parameters = {"scenarios": 5000, "contributions": 0.999, "group_by": ["desk"]}
    found = recognised("creditmetrics", parameters, protected_portfolio())
    rows = found.tables["rows"]
    assert rows.height == 60 and rows["es_contribution"].sum() == pytest.approx(found.result.measures[0].es)
    assert found.result.groups[0].es_contribution == pytest.approx(rows["es_contribution"][::2].sum())


def test_a_what_if_changes_all_parts_and_knows_the_guarantor():
    sources, loans = MemorySources(), protected_portfolio()[:7]
    new = LOAN | {"id": "new", "guarantee_amount": 900, "guarantor_id": "G"}
    before = recognised("creditmetrics", {"method": "exact"}, loans, sources)
    changed = run("creditmetrics/what-if", {"run_id": before.id, "remove": ["0", "1"], "add": [new]}, sources)
    after = recognised("creditmetrics", {"method": "exact"}, [*loans[2:], new | GUARANTEE | {"guarantee_amount": 900}])
    assert changed.result.after.measures[0].es == pytest.approx(after.result.measures[0].es)
    assert changed.tables["changes"]["id"].to_list() == ["0", "1", "new"]


@pytest.mark.parametrize("model", ["creditriskplus", "creditmetrics"])
def test_a_quote_to_a_guarantor_sees_its_guarantees(model):
    sources = MemorySources()
    capital = {"run_id": recognised(model, {}, protected_portfolio(), sources).id}
    loan = {"ead": 1000, "pd": 0.002, "sector": "a"}
    known, stranger = (quote(loan | each, sources, capital=capital) for each in ({"obligor_id": "G"}, {}))
    assert known["capital_source"]["obligor_ead"] == pytest.approx(20 * 400)
    assert known["capital"] > 2 * stranger["capital"]


@pytest.mark.parametrize(
    ("model", "parameters"), [("creditriskplus", {}), ("impairment", {"standard": "ifrs9"})], ids=lambda each: str(each)
)
def test_a_stress_test_counts_a_fall_in_collateral_once(model, parameters):
    request = {
        "model": model,
        "parameters": parameters | {"recognise_protection": True},
        "figure": "provision" if parameters else "expected_loss",
        "scenarios": [{"name": "fall", "collateral_fall": 0.5}, {"name": "default", "default_largest": 1}],
        "exposures": [LOAN | {"collateral_value": 600}],
    }
    fall, default = run("stress", request).result.scenarios
    assert fall.value == pytest.approx(0.04 * 0.5 * 700)
    assert default.default_loss == pytest.approx(200) and default.loss == pytest.approx(200 - 8)


def test_a_comparison_calibrates_to_the_protected_portfolio():
    request = {"exposures": protected_portfolio(), "calibrate": True, "scenarios": 1000, "basel_regime": "crr3"}
    models = run("comparison", request | {"creditmetrics": {"recognise_protection": True}}).result.models
    losses = [models[name].figures["expected_loss"] for name in ("creditmetrics_default", "creditriskplus_calibrated")]
    assert losses[0] == pytest.approx(losses[1]) and losses[0] < models["creditriskplus"].figures["expected_loss"]


DEFAULT_ONLY = pytest.mark.parametrize(
    ("model", "parameters"), [("creditriskplus", {"loss_unit": 1}), ("creditmetrics", {"method": "exact"})]
)


@DEFAULT_ONLY
@pytest.mark.parametrize(("value", "collateral", "loss"), [(800, 400, 100), (1100, 1000, 100), (600, 600, 0)])
def test_a_bonds_collateral_covers_its_nominal(model, parameters, value, collateral, loss):
    """The holder recovers the collateral, and half of the nominal that it leaves."""
    bond = {"nominal": 1000, "market_value": value, "pd": 0.04, "lgd": 0.5, "collateral_value": collateral}
    result = recognised(model, parameters, [bond]).result
    assert (result.ead, result.expected_loss) == pytest.approx((value, 0.04 * loss))


def test_migration_mode_recovers_the_same_on_a_bond():
    bond = LOAN | {"ead": None, "nominal": 1000, "market_value": 600, "collateral_value": 600}
    found = recognised("creditmetrics", {"method": "exact", "mode": "migration"}, [bond])
    assert found.tables["rows"]["value_D"][0] == pytest.approx(600 + 0.5 * 400)


@DEFAULT_ONLY
def test_a_guarantor_rated_d_is_in_default_whatever_its_pd(model, parameters):
    found = recognised(model, parameters, [LOAN | GUARANTEE | {"guarantor_rating": "D"}])
    assert (found.result.expected_loss, found.result.defaulted_loss) == pytest.approx((20, 0))
    assert "guarantor_no_better" in warning_codes(found)


@DEFAULT_ONLY
def test_a_rows_number_is_no_guarantor_id(model, parameters):
    found = recognised(model, parameters, [LOAN | GUARANTEE | {"guarantor_id": "2"}, LOAN])
    assert found.result.expected_loss == pytest.approx(0.5 * (0.04 * 1600 + 0.002 * 400))
    assert found.tables["parts"]["obligor_id"].n_unique() == 3


@DEFAULT_ONLY
def test_one_row_gives_a_guarantors_pd_for_all(model, parameters):
    found = recognised(model, parameters, [LOAN | GUARANTEE, LOAN | {"guarantee_amount": 400, "guarantor_id": "G"}])
    assert found.result.expected_loss == pytest.approx(2 * 0.5 * (0.04 * 600 + 0.002 * 400))


@pytest.mark.parametrize(("years", "warned"), [(1, True), (4, False)])
def test_migration_mode_warns_of_a_guarantee_that_ends_before_the_loan(years, warned):
    loan = LOAN | GUARANTEE | {"guarantee_maturity": years}
    found = recognised("creditmetrics", {"method": "exact", "mode": "migration"}, [loan])
    assert ("guarantee_ends_early" in warning_codes(found)) == warned


def test_resizing_a_protected_row_gets_a_warning():
    sources = MemorySources()
    loans = [LOAN | {"id": "secured", "collateral_value": 200}, LOAN | {"id": "bare"}]
    base = recognised("creditmetrics", {"method": "exact"}, loans, sources)
    for name, warned in (("secured", True), ("bare", False)):
        found = run("creditmetrics/what-if", {"run_id": base.id, "resize": [{"id": name, "ead": 3000}]}, sources)
        assert ("protection_resized" in warning_codes(found)) == warned
