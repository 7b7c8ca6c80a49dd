"""`where` and `columns`. A run with them must equal the run of a portfolio that was cut and renamed by hand."""

import pytest

from tailcap.catalogue import CALCULATIONS
from tailcap.core.errors import InputError
from tailcap.core.sources import MemorySources
from tests.support import problems_of, run, warning_codes

LOAN = {"exposure_class": "corporate", "ead": 1000, "pd": 0.01, "lgd": 0.45, "maturity": 2, "entity": "AG"}
ONLY_AG = {"where": "entity==AG"}
WITH_EXPOSURES = [name for name, each in CALCULATIONS.items() if each.subject == "portfolio"]


@pytest.mark.parametrize("name", WITH_EXPOSURES)
def test_every_calculation_equals_that_of_the_selected_rows_and_columns(name):
    example = CALCULATIONS[name].example
    ours = [{"id": f"r{at}"} | row for at, row in enumerate(example["exposures"])]
    size = next(each for each in ("ead", "market_value", "nominal") if each in ours[0])
    moved = [
        row | {"entity": "AG", size: 7 * row[size], "own": row[size]} if size in row else row | {"entity": "AG"}
        for row in ours
    ]
    others = [row | {"id": f"other {row['id']}", "entity": "SA"} for row in moved]
    selected = run(name, example | {"exposures": others + moved, "columns": {size: "own"}} | ONLY_AG)
    plain = run(name, example | {"exposures": ours})
    assert selected.result_json == plain.result_json
    assert not {"entity", "own"} & {column for each in selected.warnings for column in each.columns}


def test_a_row_in_default_stays_so_and_basel_notices_provisions_that_deny_it():
    sources, loan = MemorySources(), LOAN | {"id": "a", "pd": 1, "pd_pit": 0.05, "effective_rate": 0}
    kept = run("impairment", {"standard": "ifrs9", "exposures": [loan], "columns": {"pd": "pd_pit"}})
    assert kept.result.provision == 450 and "default_kept" in warning_codes(kept)
    cured = run("impairment", {"standard": "ifrs9", "exposures": [loan | {"pd": 0.05}]}, sources)
    basel = run("irb", {"regime": "crr", "exposures": [loan], "provisions": {"run_id": cured.id}}, sources)
    assert "run_of_other_portfolio" in warning_codes(basel)


def test_runs_of_different_scopes_are_not_compared_in_silence():
    sources, request = (
        MemorySources(),
        {"regime": "crr", "exposures": [LOAN | {"id": "a"}, LOAN | {"id": "b", "entity": "SA"}]},
    )
    solo, group = (run("basel", request | where, sources).id for where in (ONLY_AG, {}))
    bridge = run("bridge", {"from_run_id": solo, "to_run_id": group}, sources)
    assert bridge.result.changed_parameters == ("where",)
    for finished in (bridge, run("basel", request | {"previous": {"run_id": solo}}, sources)):
        assert "run_of_other_scope" in warning_codes(finished)


def test_a_shock_and_a_bridge_act_on_the_column_that_was_read():
    sources, request = MemorySources(), {"exposures": [LOAN | {"id": "a", "pd_pit": 0.03}], "regime": "basel2"}
    start, end = (run("irb", request | columns, sources).id for columns in ({}, {"columns": {"pd": "pd_pit"}}))
    bridge = run("bridge", {"from_run_id": start, "to_run_id": end, "figure": "expected_loss"}, sources)
    assert bridge.result.steps["pd"] == pytest.approx(1000 * 0.45 * 0.02)
    stress = {
        "model": "irb",
        "parameters": {"regime": "basel2"},
        "figure": "expected_loss",
        "columns": {"pd": "pd_pit"},
    }
    stress |= {"exposures": request["exposures"], "where": [{"column": "pd_pit", "op": "<", "value": 0.04}]}
    stressed = run("stress", stress | {"scenarios": [{"name": "x", "pd_multiplier": 2}]})
    assert stressed.result.scenarios[0].value == pytest.approx(1000 * 0.45 * 0.06)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"where": [{"column": "entty", "op": "==", "value": "AG"}]}, "unknown_column"),
        ({"where": [{"column": "entity", "op": "==", "value": "GmbH"}]}, "empty"),
        ({"columns": {"pd": "pd_pit"}}, "unknown_column"),
        ({"columns": {"pdd": "lgd"}}, "unknown_column"),
        ({"columns": {"id": "entity"}}, "unknown_column"),
        ({"columns": {"pd": "maturity"}}, "out_of_range"),
    ],
)
def test_a_selection_that_cannot_work_is_rejected(options, code):
    assert problems_of(run, "irb", {"regime": "crr", "exposures": [LOAN]} | options)[0].code == code


@pytest.mark.parametrize(
    ("second", "options", "code"),
    [
        ({"pd_pit": 0.9}, {"columns": {"pd": "pd_pit"}}, "unit_doubtful"),
        ({"pd_pit": None, "rating": "A"}, {"columns": {"pd": "pd_pit"}}, "column_has_gaps"),
        ({"term (months)": 24}, {"columns": {"maturity": "term (months)"}}, "unit_doubtful"),
        ({"balance": 900}, {"columns": {"drawn": "balance"}}, "change_outranked"),
        ({"entity": None}, ONLY_AG, "empty_cell_left_out"),
        ({"pd_pit": 1}, {"columns": {"pd": "pd_pit"}}, "default_from_columns"),
    ],
)
def test_a_doubtful_selection_gets_a_warning(second, options, code):
    exposures = [LOAN | {"pd_pit": 0.8}, LOAN | second]
    assert code in warning_codes(run("irb", {"regime": "crr", "exposures": exposures} | options))


@pytest.mark.parametrize(
    ("other", "rwa", "codes"),
    [
        ({"protection_id": "q", "collateral_type": "cash"}, 700, set()),
        ({"protection_id": "p"}, 700, {"shared_with_left_out"}),
    ],
)
def test_linked_rows_of_other_exposures_are_ignored(other, rwa, codes):
    cash = {"collateral_type": "cash", "collateral_value": 300}
    records = [
        {"exposure_id": "a", "protection_id": "p"} | ({} if codes else cash),
        {"exposure_id": "b"} | cash | other,
    ]
    request = {"regime": "basel3", "exposures": [LOAN | {"id": "a"}, LOAN | {"id": "b", "entity": "SA"}]}
    finished = run("standardised", request | ONLY_AG | {"protections": {"records": records}})
    assert finished.result.rwa == rwa
    assert {each.code for each in finished.warnings if each.severity == "high"} == codes


@pytest.mark.parametrize("in_table", [False, True])
@pytest.mark.parametrize(
    ("model", "own"), [("irb", {"regime": "crr"}), ("creditriskplus", {"recognise_protection": True})]
)
def test_a_guarantor_that_is_in_default_outside_where_lowers_nothing(model, own, in_table):
    guarantee = {"guarantee_amount": 1000, "guarantor_id": "g", "guarantor_pd": 0.001, "guarantor_class": "corporate"}
    exposures = [LOAN | {"id": "a"} | ({} if in_table else guarantee), LOAN | {"id": "g", "entity": "SA", "pd": 1}]
    table = {"protections": {"records": [{"protection_id": "p", "exposure_id": "a"} | guarantee]}} if in_table else {}
    finished = run(model, own | table | ONLY_AG | {"exposures": exposures})
    assert finished.result.expected_loss == pytest.approx(4.5) and "guarantor_in_default" in warning_codes(finished)


def test_a_what_if_reads_an_added_row_with_the_runs_columns():
    sources, loan = MemorySources(), LOAN | {"pd_pit": 0.08, "sector": "x"}
    request = {"exposures": [loan], "columns": {"pd": "pd_pit"}, "scenarios": 1000, "method": "simulation"}
    result = run(
        "creditmetrics/what-if",
        {"run_id": run("creditmetrics", request, sources).id, "add": [loan | {"id": "new"}]},
        sources,
    ).result
    assert result.after.expected_loss - result.before.expected_loss == pytest.approx(1000 * 0.08 * 0.45)


def test_a_what_if_does_not_fill_an_empty_source_from_the_column_it_replaces():
    sources, loan = MemorySources(), LOAN | {"pd_pit": 0.08, "sector": "x"}
    request = {"exposures": [loan], "columns": {"pd": "pd_pit"}, "scenarios": 1000, "method": "simulation"}
    what_if = {"run_id": run("creditmetrics", request, sources).id, "add": [loan | {"id": "new", "pd_pit": None}]}
    with pytest.raises(InputError) as raised:
        run("creditmetrics/what-if", what_if, sources)
    assert [(each.code, each.column) for each in raised.value.problems] == [("missing_value", "pd")]


@pytest.mark.parametrize(
    ("added", "codes"),
    [
        ({}, set()),
        ({"entity": "SA"}, {"added_outside_where"}),
        ({"obligor_id": "here"}, {"obligor_partly_defaulted"}),
        ({"obligor_id": "there"}, {"obligor_partly_defaulted"}),
    ],
)
def test_a_what_if_warns_of_a_row_that_does_not_belong_in_its_run(added, codes):
    sources, failed = MemorySources(), LOAN | {"pd": 1}
    exposures = [
        LOAN | {"id": "a"},
        failed | {"id": "here"},
        failed | {"id": "there", "entity": "SA"},
    ]
    first = run("creditmetrics", {"exposures": exposures, "method": "exact"} | ONLY_AG, sources)
    finished = run("creditmetrics/what-if", {"run_id": first.id, "add": [LOAN | {"id": "new"} | added]}, sources)
    assert {each.code for each in finished.warnings if each.severity == "high"} == codes


@pytest.mark.parametrize(
    ("model", "own", "loan"),
    [
        ("standardised", {"regime": "basel3"}, {"exposure_class": "retail_mortgage", "ead": 400}),
        ("solvency2", {"regime": "2015"}, {"exposure_class": "retail_mortgage", "market_value": 400, "duration": 4}),
    ],
)
@pytest.mark.parametrize("other_property", ["p", "q"])
def test_a_property_that_also_secures_a_loan_outside_where_gets_a_warning(model, own, loan, other_property):
    loan = loan | {"property_value": 1000}
    exposures = [loan | {"entity": "AG", "property_id": "p"}, loan | {"entity": "SA", "property_id": other_property}]
    codes = warning_codes(run(model, own | ONLY_AG | {"exposures": exposures}))
    assert ("shared_with_left_out" in codes) == (other_property == "p")


def test_long_lists_of_values_are_compared_whole_and_in_any_order():
    sources, ids = MemorySources(), [f"loan {at:04}" for at in range(100)]
    request = {"regime": "crr", "exposures": [LOAN | {"id": id} for id in ids]}
    first, *others = (
        run("irb", request | {"where": [{"column": "id", "op": "in", "value": kept}]}, sources).id
        for kept in (ids, ids[::-1], ids[:-1])
    )
    bridges = (run("bridge", {"from_run_id": first, "to_run_id": other}, sources) for other in others)
    assert ["run_of_other_scope" in warning_codes(each) for each in bridges] == [False, True]
