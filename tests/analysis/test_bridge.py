import json
import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailcap.analysis.bridge import engine
from tailcap.analysis.bridge.cr8 import CR8
from tailcap.analysis.inner import run_model
from tailcap.core.context import Context
from tailcap.core.sources import MemorySources
from tailcap.ingest.upload import UploadOptions, read_portfolio
from tests.support import PUBLIC_DATA, needs_public_data, problems_of, run, warning_codes

LOAN = {"exposure_class": "corporate", "ead": 1e6, "pd": 0.01, "rating": "BB", "lgd": 0.4, "maturity": 3, "sector": "a"}
CHANGES = {
    "amount": {"ead": 1.5e6},
    "pd": {"pd": 0.05, "rating": "B"},
    "lgd": {"lgd": 0.6},
    "maturity": {"maturity": 2},
    "other": {"sector": "b", "turnover": 1e7},
}
EARLIER = [LOAN | {"id": name} for name in ("same", "gone", *CHANGES)]
LATER = [LOAN | {"id": name} | CHANGES.get(name, {}) for name in ("new", *reversed(CHANGES), "same")]
MODELS = {
    "irb": {"regime": "crr"},
    "standardised": {"regime": "crr"},
    "basel": {"regime": "crr3", "as_of": "2026-12-31"},
    "solvency2": {"regime": "2015"},
    "creditriskplus": {"loss_unit": 1e5},
    "creditmetrics": {"scenarios": 2000},
    "impairment": {"standard": "ifrs9"},
}


def bridged(model, earlier, later, parameters=None, changed=None, sources=None, **request):
    """The bridge, and the two runs."""
    sources, parameters = sources or MemorySources(), MODELS[model] | (parameters or {})
    old = run(model, parameters | {"exposures": earlier}, sources)
    new = run(model, parameters | {"exposures": later} | (changed or {}), sources)
    return run("bridge", {"from_run_id": old.id, "to_run_id": new.id, **request}, sources), old, new


def check_adds_up(finished):
    result = finished.result_json
    size = abs(result["from"]) + abs(result["to"])
    for span in (result, *result["movers"], *(result["groups"] or ())):
        assert span["from"] + math.fsum(span["steps"].values()) == pytest.approx(span["to"], abs=1e-12 * size)
    rest = result["unallocated"] or {"steps": dict.fromkeys(result["steps"], 0)}
    for cause, amount in result["steps"].items():
        parts = [finished.tables["rows"][cause].sum()]
        parts += [sum(group["steps"][cause] for group in result["groups"])] if result["groups"] else []
        assert parts == pytest.approx([amount - rest["steps"][cause]] * len(parts), abs=1e-9 * size)


def causes(finished):
    return {cause for cause, amount in finished.result_json["steps"].items() if abs(amount) > 1e-6}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_bridges_its_headline_and_adds_up(model):
    finished, old, new = bridged(model, EARLIER, LATER, group_by=["sector"])
    result = finished.result_json
    holders = [
        each.result_json["measures"][0] if "measures" in each.result_json else each.result_json for each in (old, new)
    ]
    assert [result["from"], result["to"]] == [holder[result["figure"]] for holder in holders]
    assert result["positions"] == {"matched": 6, "new": 1, "gone": 1}
    assert result["unallocated"] is None
    assert not warning_codes(finished) & {"causes_merged", "run_not_repeated"}
    check_adds_up(finished)


@pytest.mark.parametrize("model", MODELS)
def test_the_same_portfolio_in_another_order_has_no_steps(model):
    assert set(bridged(model, EARLIER, EARLIER[::-1])[0].result_json["steps"].values()) == {0}


def test_each_cause_is_the_change_of_the_row_that_has_it():
    finished, old, new = bridged("irb", EARLIER, LATER, top_movers=2)
    before, after = (dict(each.tables["rows"].select("id", "rwa").iter_rows()) for each in (old, new))
    expected = {name: after.get(name, 0) - before.get(name, 0) for name in ("new", "gone", *CHANGES)}
    assert finished.result_json["steps"] == pytest.approx(expected | {"method": 0})
    assert {mover["key"]["id"] for mover in finished.result_json["movers"]} == {"new", "gone"}


def test_causes_on_one_row_come_in_their_order():
    loan = {"id": "a", "ead": 100, "pd": 0.01, "lgd": 0.5}
    finished, *_ = bridged("impairment", [loan], [loan | {"ead": 200, "pd": 0.03, "lgd": 0.6}])
    steps = finished.result_json["steps"]
    assert [steps["amount"], steps["pd"], steps["lgd"]] == pytest.approx([100 * 0.005, 200 * 0.02 * 0.5, 200 * 0.003])


def test_groups_tie_to_both_runs_when_a_row_changes_group():
    finished, old, new = bridged("irb", EARLIER, LATER, {"group_by": ["sector"]}, group_by=["sector"])
    groups = finished.result_json["groups"]
    assert [group["from"] for group in groups] == pytest.approx([old.result_json["rwa"], 0])
    assert [group["to"] for group in groups] == pytest.approx([group["rwa"] for group in new.result_json["groups"]])


def test_time_that_passes_is_maturity():
    loans = [LOAN | {"id": "a", "maturity": None, "maturity_date": "2029-06-30"}]
    assert causes(bridged("irb", loans, loans, {"as_of": "2025-12-31"}, {"as_of": "2026-06-30"})[0]) == {"maturity"}


def test_a_default_moves_with_its_loss_estimate():
    failed = [EARLIER[0] | {"defaulted": True, "elbe": 0.3, "lgd": 0.5}]
    assert causes(bridged("irb", EARLIER[:1], failed)[0]) == {"pd"}


def test_cr8_follows_the_steps_and_opens_to_its_rows():
    sources, scale = MemorySources(), {"rating_scale": {"BB": 0.02, "B": 0.08}}
    earlier, later = ([row | {"pd": None} for row in loans] for loans in (EARLIER, LATER))
    finished, old, new = bridged("irb", earlier, later, changed=scale | {"regime": "crr3"}, sources=sources)
    assert finished.result_json["changed_parameters"] == ["rating_scale", "regime"]
    common = {"regime": "crr", "exposures": later[1:]}
    update = run("irb", common | scale).result_json["rwa"] - run("irb", common).result_json["rwa"]
    cells = {row.code: row.cells.get("a", 0) for row in CR8.fill(finished, sources)[0].rows}
    assert [cells["1"], cells["4"], cells["9"]] == pytest.approx(
        [old.result_json["rwa"], update, new.result_json["rwa"]]
    )
    assert sum(cells[str(line)] for line in range(1, 9)) == pytest.approx(cells["9"])
    quality = CR8.cell_rows(finished, sources, "CR8", "3", "a")
    assert (set(quality["id"]), quality["amount"].sum()) == ({"pd", "lgd"}, pytest.approx(cells["3"]))
    other, *_ = bridged("standardised", EARLIER, LATER, sources=sources)
    assert problems_of(CR8.fill, other, sources)[0].code == "wrong_run"


@pytest.mark.parametrize("model", ["irb", "basel"])
def test_cr8_leaves_out_what_a_standardised_guarantor_covers(model):
    sources, hedged = MemorySources(), LOAN | {"id": "a", "guarantee_amount": 6e5, "guarantor_class": "institution"}
    ends = [[hedged | {"guarantor_rating": "A", "pd": pd}] for pd in (0.01, 0.02)]
    finished, *runs = bridged(model, *ends, sources=sources, figure="irb_rwa")
    lines = CR8.fill(finished, sources)[0].rows
    unhedged = [run(model, MODELS[model] | {"exposures": [LOAN | {"pd": pd}]}).result.rwa for pd in (0.01, 0.02)]
    assert [lines[0].cells["a"], lines[-1].cells["a"]] == pytest.approx([0.4 * rwa for rwa in unhedged])
    assert lines[-1].cells["a"] == pytest.approx(runs[1].result.approaches["advanced"].rwa)
    of_rwa = bridged(model, *ends, sources=sources)[0]
    if model == "irb":
        assert "including standardised parts" in CR8.fill(of_rwa, sources)[0].columns[0].label
    else:
        assert CR8.fill(of_rwa, sources) == CR8.fill(finished, sources)


def test_a_stored_run_without_the_column_still_has_irb_rwa():
    finished = run("basel", MODELS["basel"] | {"exposures": EARLIER})
    value = finished.calculation.measure("irb_rwa").value(
        finished.result, finished.tables["rows"].drop("irb_rwa"), None
    )
    assert value == pytest.approx(finished.result.credit_rwa)


def test_cr8_of_a_whole_portfolio_keeps_the_irb_rows():
    sources, extra = MemorySources(), [LOAN | {"id": "sa", "approach": "standardised"}]
    finished, *_ = bridged("basel", EARLIER + extra, LATER + extra, sources=sources, figure="irb_rwa")
    alone = run("irb", {"regime": "crr3", "exposures": LATER}).result_json["rwa"]
    assert CR8.fill(finished, sources)[0].rows[-1].cells["a"] == pytest.approx(alone)
    check_adds_up(finished)


def test_row_numbers_match_only_within_one_portfolio():
    assert problems_of(bridged, "impairment", [LOAN], [LOAN, LOAN])[0].code == "match_on_needed"
    assert problems_of(bridged, "impairment", [LOAN], [LOAN, LOAN], match_on="obligor_id")[0].code == "match_on_needed"
    worse = {"scenarios": [{"name": "bad", "weight": 1, "pd_multiplier": 2}]}
    assert causes(bridged("impairment", [LOAN], [LOAN], changed=worse)[0]) == {"method"}


def test_rows_that_share_a_key_are_summed():
    loan = {"name": "x", "pd": 0.01, "lgd": 0.5}
    earlier, later = [loan | {"ead": 100}, loan | {"ead": 300}], [loan | {"ead": 200, "pd": 0.02}] * 3
    finished, *_ = bridged("impairment", earlier, later, match_on="name")
    assert causes(finished) == {"amount", "pd"}
    assert [finished.result_json["steps"][cause] for cause in ("amount", "pd")] == pytest.approx([1, 3])
    assert "shared_key" in warning_codes(finished)


ROWS = st.fixed_dictionaries(
    {
        "name": st.sampled_from(["a", "b", "c", None]),
        "ead": st.sampled_from([0, 100, 250]),
        "pd": st.sampled_from([0.01, 0.2, 1]),
        "origination_pd": st.just(0.01),
        "lgd": st.sampled_from([0.1, 0.5]),
        "maturity": st.sampled_from([0.5, 4]),
        "sector": st.sampled_from(["x", "y"]),
    }
)


@settings(max_examples=25)
@given(st.lists(ROWS, min_size=1, max_size=6), st.lists(ROWS, min_size=1, max_size=6))
def test_any_two_portfolios_add_up(earlier, later):
    finished, old, new = bridged("impairment", earlier, later, match_on="name", group_by=["sector"])
    check_adds_up(finished)
    for end, each in (("from", old), ("to", new)):
        moved = sum(move[f"{end}_provision"] for move in finished.result_json["stage_movements"])
        assert moved == pytest.approx(each.result_json["provision"])


def test_a_derived_stage_is_a_cause_of_its_own():
    loan = {"ead": 1000, "pd": 0.01, "origination_pd": 0.01, "lgd": 0.5, "maturity": 2}
    earlier = [loan | {"id": name} for name in "abc"]
    later = [loan | {"id": "a", "pd": 0.1}, loan | {"id": "b", "days_past_due": 100}, loan | {"id": "d"}]
    finished, *_ = bridged("impairment", earlier, later)
    lifetime = [500 * (1 - (1 - pd) ** 2) for pd in (0.01, 0.1)]
    steps = {"stage": lifetime[0] - 5 + 495, "pd": lifetime[1] - lifetime[0], "new": 5, "gone": -5}
    assert finished.result_json["steps"] == pytest.approx(dict.fromkeys(finished.result_json["steps"], 0) | steps)
    moves = [(move["from_stage"], move["to_stage"], move["count"]) for move in finished.result_json["stage_movements"]]
    assert moves == [("1", "2", 1), ("1", "3", 1), ("1", "gone", 1), ("new", "1", 1)]


def test_a_second_table_follows_its_exposures():
    def flows(**amounts):
        return {"expected_cash_flows": {"records": [{"id": id, "time": 1, "amount": a} for id, a in amounts.items()]}}

    earlier, later = ([{"id": name, "ead": 100, "stage": 3} for name in names] for names in ("ab", "bc"))
    finished, *_ = bridged("impairment", earlier, later, flows(a=90, b=80), flows(b=50, c=60))
    assert {name: finished.result_json["steps"][name] for name in causes(finished)} == pytest.approx(
        {"gone": -10, "other": 30, "new": 40}
    )


def test_protections_and_provisions_follow_their_exposures():
    sources = MemorySources()

    def tables(loans, value):
        items = [
            {"protection_id": row["id"], "exposure_id": row["id"], "collateral_type": "cash", "collateral_value": value}
            for row in loans
        ]
        provided = run("impairment", {"standard": "ifrs9", "exposures": loans}, sources)
        return {"protections": {"records": items}, "provisions": {"run_id": provided.id}}

    finished, *_ = bridged("standardised", EARLIER, LATER, tables(EARLIER, 1e5), tables(LATER, 2e5), sources)
    assert "causes_merged" not in warning_codes(finished)
    assert finished.result_json["steps"]["method"] == 0
    assert finished.result_json["steps"]["other"] < -6e5


def test_a_step_that_the_model_rejects_joins_the_next():
    earlier = [LOAN | {"id": name, "obligor_id": "one"} for name in "ab"]
    later = [earlier[0], earlier[1] | {"obligor_id": "two", "pd": 0.05}]
    finished, *_ = bridged("creditriskplus", earlier, later)
    assert (causes(finished), "causes_merged" in warning_codes(finished)) == ({"other"}, True)


def test_a_simulated_step_comes_with_its_noise():
    loans = [LOAN | {"id": str(at), "ead": 1e6 + 1e5 * at} for at in range(30)]
    finished, old, new = bridged("creditmetrics", loans, loans, changed={"seed": 2})
    errors = [each.result_json["measures"][0]["es_standard_error"] for each in (old, new)]
    assert finished.result_json["standard_errors"]["method"] == pytest.approx(math.hypot(*errors))
    assert finished.result_json["standard_errors"]["pd"] == 0
    assert "step_within_noise" in warning_codes(finished)


def test_what_belongs_to_no_row_is_shown_apart():
    finished, *_ = bridged("solvency2", EARLIER, EARLIER, {"life": 1e5}, {"life": 9e5}, group_by=["sector"])
    assert causes(finished) == {"other"}
    assert finished.result_json["unallocated"]["steps"]["other"] > 0
    check_adds_up(finished)


def test_a_stored_figure_that_does_not_repeat_is_a_change_of_method():
    sources = MemorySources()
    _, old, new = bridged("impairment", EARLIER, EARLIER, sources=sources)
    sources.runs[old.id] = replace(old, result_json=old.result_json | {"provision": old.result_json["provision"] - 7})
    finished = run("bridge", {"from_run_id": old.id, "to_run_id": new.id}, sources)
    assert finished.result_json["steps"]["method"] == pytest.approx(7)
    assert "run_not_repeated" in warning_codes(finished)


@pytest.mark.parametrize(
    ("changed", "request_", "parameter"),
    [
        ({}, {"figure": "rwa"}, "figure"),
        ({}, {"match_on": ["isin"]}, "match_on"),
        ({}, {"group_by": ["desk"]}, "group_by"),
        ({"confidence": [0.99]}, {}, "from_run_id"),
        ({"currency": "USD"}, {}, "to_run_id"),
    ],
)
def test_what_cannot_be_bridged_is_rejected(changed, request_, parameter):
    assert problems_of(bridged, "creditriskplus", EARLIER, LATER, changed=changed, **request_)[0].parameter == parameter


@needs_public_data
def test_two_files_of_one_fund_give_a_bridge_of_the_spread_charge():
    sources, runs = MemorySources(), []
    mapping = json.loads((PUBLIC_DATA.parent / "samples" / "ishares.mapping.json").read_text())
    for name, as_of in (("earlier", "2025-12-31"), ("later", "2026-06-30")):
        options = UploadOptions(as_of=as_of, currency="USD", mapping=mapping)
        sources.portfolios[name] = read_portfolio(PUBLIC_DATA / f"ishares-lqd-{name}.csv", options, Context()).portfolio
        runs.append(run("solvency2", {"portfolio_id": name, "regime": "2015"}, sources))
    request = {"from_run_id": runs[0].id, "to_run_id": runs[1].id, "figure": "spread", "group_by": ["sector"]}
    assert problems_of(run, "bridge", request, sources)[0].parameter == "match_on"
    finished = run("bridge", request | {"match_on": ["obligor_id", "maturity_date", "coupon"]}, sources)
    assert [finished.result_json["from"], finished.result_json["to"]] == [each.result_json["spread"] for each in runs]
    assert finished.result_json["positions"]["matched"] == 2762  # counted with a plain CSV reader, without cash
    assert {"new", "gone", "amount", "maturity"} <= causes(finished) <= {"new", "gone", "amount", "maturity", "other"}
    check_adds_up(finished)


@pytest.mark.parametrize(
    ("model", "loan", "column", "values", "cause"),
    [
        ("irb", LOAN, "effective_maturity", (2, 4), "maturity"),
        ("basel", {"exposure_class": "institution", "approach": "standardised", "ead": 1e6}, "scra_grade", "AC", "pd"),
        ("solvency2", {"instrument": "reinsurance", "market_value": 1e6}, "solvency_ratio", (2, 1.2), "pd"),
    ],
)
def test_a_rules_own_measures_of_risk_fall_under_their_cause(model, loan, column, values, cause):
    earlier, later = ([loan | {"id": "a", column: value}] for value in values)
    assert causes(bridged(model, earlier, later)[0]) == {cause}


@pytest.mark.parametrize(
    ("standard", "column", "names"), [("ifrs9", "stage", (1, 2)), ("ias39", "loan_category", ("standard", "watch"))]
)
def test_a_transfer_between_derived_stages_is_in_the_stage_step(standard, column, names):
    loan = {"id": "a", "ead": 1000, "pd": 0.1, "lgd": 0.5, "maturity": 2}
    later = [loan | {"days_past_due": 45, "lgd": 1}]
    finished = bridged("impairment", [loan], later, {"standard": standard}, group_by=[column])[0]
    moved = {
        each["key"][column]: {cause: amount for cause, amount in each["steps"].items() if amount}
        for each in finished.result_json["groups"]
    }
    # A year's loss is 50, and that of both years 95.
    assert moved == {names[0]: pytest.approx({"stage": -50}), names[1]: pytest.approx({"stage": 95, "lgd": 95})}
    check_adds_up(finished)


def test_a_reversed_bridge_gets_a_warning():
    assert "run_is_later" in warning_codes(bridged("basel", EARLIER, LATER, changed={"as_of": "2026-09-30"})[0])
    assert "run_is_later" not in warning_codes(bridged("basel", EARLIER, LATER, changed={"as_of": "2027-03-31"})[0])


@pytest.mark.parametrize("later", [LATER, [LOAN | {"id": "only"}]])
@pytest.mark.parametrize("group_by", [[], ["sector"]])
def test_other_risks_have_their_own_step_and_group(later, group_by):
    risks = [{"other_risks": {"operational": 4e5}}, {"other_risks": {"operational": 5e5, "cva": 2e5}}]
    finished, *_ = bridged("basel", EARLIER, later, *risks, group_by=group_by)
    result, plain = finished.result_json, bridged("basel", EARLIER, later)[0].result_json
    assert result["steps"] == pytest.approx(plain["steps"] | {"other_risks": 3e5}, abs=1e-6)
    check_adds_up(finished)
    apart = result["groups"][-1] if group_by else result["unallocated"]
    assert [apart["from"], apart["to"]] == pytest.approx([4e5, 7e5])
    if group_by:
        assert (apart["key"], result["unallocated"]) == ({"sector": "other_risks"}, None)
        assert sum(group["to"] for group in result["groups"]) == pytest.approx(result["to"])


@pytest.mark.parametrize("sign", [1, -1])
def test_other_risks_that_come_or_go_with_the_model_are_no_change_of_method(sign):
    sources, request = MemorySources(), {"regime": "crr", "exposures": EARLIER}
    runs = [run("irb", request, sources), run("basel", request | {"other_risks": {"market": 4e5}}, sources)][::sign]
    finished = run("bridge", {"from_run_id": runs[0].id, "to_run_id": runs[1].id}, sources)
    assert causes(finished) == {"other_risks"}
    assert finished.result.steps["other_risks"] == pytest.approx(sign * 4e5)


def test_provisions_that_belong_to_each_run_get_no_warning_between_them():
    sources, ids = MemorySources(), []
    for as_of, loans in (("2026-09-30", EARLIER), ("2026-12-31", LATER)):
        request = {"as_of": as_of, "exposures": loans}
        provisions = {"run_id": run("impairment", request | {"standard": "ifrs9"}, sources).id}
        ids.append(run("standardised", request | {"regime": "crr", "provisions": provisions}, sources).id)
    assert not run("bridge", {"from_run_id": ids[0], "to_run_id": ids[1]}, sources).warnings


def test_cr8_leaves_out_counterparty_risk():
    sources, swap = MemorySources(), LOAN | {"id": "swap", "instrument": "swap"}
    with_swap = [[*EARLIER, swap], [*LATER, swap | {"ead": 3e6}]]
    lines = [
        [row.cells.get("a", 0) for row in CR8.fill(bridged("irb", *ends, sources=sources)[0], sources)[0].rows]
        for ends in (with_swap, [EARLIER, LATER])
    ]
    assert lines[0] == pytest.approx(lines[1], abs=1e-6)
    mixed, *_ = bridged("irb", *with_swap, sources=sources, match_on="sector")
    assert "match_on" in problems_of(CR8.fill, mixed, sources)[0].remedy
    assert not CR8.applies(mixed.result_json)


@pytest.mark.parametrize("later", [LATER, [LOAN | {"id": "only"}]])
def test_a_default_bridge_of_basel_runs_has_the_cr8_of_irb_rwa_at_no_cost(later, monkeypatch):
    sources, calls = MemorySources(), []
    monkeypatch.setattr(engine, "run_model", lambda *given: calls.append(given) or run_model(*given))
    extra = [LOAN | {"id": "sa", "approach": "standardised"}, LOAN | {"id": "swap", "instrument": "swap"}]
    floored = {"other_risks": {"market": {"rwa": 1e6, "standardised_rwa": 9e7}}}
    default, old, new = bridged("basel", EARLIER + extra, later + extra * (later is LATER), {}, floored, sources)
    count = len(calls)
    irb = run("bridge", {"from_run_id": old.id, "to_run_id": new.id, "figure": "irb_rwa"}, sources)
    assert new.result.output_floor.binds
    assert (default.result.figure, default.result.to, len(calls)) == ("rwa", new.result.rwa, 2 * count)
    assert CR8.applies(default.result_json)
    assert CR8.fill(default, sources) == CR8.fill(irb, sources)
    for line in "1234589":
        assert CR8.cell_rows(default, sources, "CR8", line, "a").equals(CR8.cell_rows(irb, sources, "CR8", line, "a"))


@pytest.mark.parametrize(
    ("models", "figure", "now", "stored"),
    [
        (("irb", "irb"), "rwa", True, True),
        (("irb", "basel"), "irb_rwa", True, True),
        (("basel", "irb"), "rwa", True, False),
        (("basel", "basel"), "rwa", True, False),
        (("basel", "basel"), "ead", False, False),
        (("standardised", "irb"), "rwa", False, False),
    ],
)
def test_a_new_or_stored_bridge_lists_cr8_only_if_it_serves_it(models, figure, now, stored):
    sources = MemorySources()
    old, new = (run(model, {"regime": "crr", "exposures": [LOAN]}, sources) for model in models)
    finished = run("bridge", {"from_run_id": old.id, "to_run_id": new.id, "figure": figure}, sources)
    before = {k: v for k, v in finished.result_json.items() if k not in ("irb_rwa", "has_cr8", "from_model")}
    for each, expected in ((finished, now), (replace(finished, result_json=before), stored)):
        assert CR8.applies(each.result_json) == expected
        if expected:
            assert CR8.fill(each, sources)[0].rows[-1].cells["a"] == pytest.approx(new.result.rwa)
        else:
            assert problems_of(CR8.fill, each, sources)[0].code == "wrong_run"
