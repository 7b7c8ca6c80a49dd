"""Amendments, reruns and the tables that a portfolio keeps. An amendment must equal the upload of a corrected file."""

import hashlib
import json

import pytest

from tailcap.catalogue import CALCULATIONS
from tests.api_support import ASYNC, BANK, LOAN, LOAN_RWA, codes_of, first_error

CASH = b"protection_id,exposure_id,collateral_type,collateral_value\np,%s,cash,%d\n"


def amend(api, id, status=201, **body):
    return api.post_ok(f"/v1/portfolios/{id}/amendments", status, json={"reason": "Late data", **body})


def rerun(api, run, **overrides):
    return api.post_ok(f"/v1/runs/{run['id']}/rerun", json=overrides or None)


def rows(api, id, table="rows"):
    return api.read(f"/v1/portfolios/{id}/{table}")["items"]


def test_an_amendment_is_a_new_version_that_equals_the_corrected_file(api):
    parent = api.upload(name="loans", as_of="2026-12-31")
    before, new = rows(api, parent), {"id": "e", "entity": "SA", "pd_pit": 0.06, **LOAN}
    amended = amend(api, parent, upsert=[new, {"id": "c", "pd": 0.02, "sector": None, "pd_pit": "0.07"}], remove=["a"])
    header, _, b, _, d = BANK.splitlines()
    c, e = (
        b"c,o3,,SA,,corporate,2000000,0.02,0.07,0.45,2.5,0.06,0.06",
        b"e,,,SA,,corporate,1000000,0.01,0.06,0.45,2.5,,",
    )
    assert rows(api, amended["id"]) == rows(api, api.upload(b"\n".join([header, b, c, d, e])))
    assert rows(api, parent) == before
    assert [(row["id"], row["amount"]) for row in rows(api, amended["id"], "excluded")] == [("a", 1e6)]
    expected = {"parent_id": parent, "name": "loans", "version": 2, "as_of": "2026-12-31", "total_ead": 6.5e6}
    assert amended.items() >= (expected | {"sha256": None}).items()
    assert amended["amendment"] == {"reason": "Late data", "changed": 1, "added": 1, "removed": 1}
    assert api.read(f"/v1/portfolios/{parent}")["sha256"] == hashlib.sha256(BANK).hexdigest()
    api.run("irb", amended["id"])
    assert first_error(api.delete(f"/v1/portfolios/{parent}"), 409)
    assert "already_amended" in codes_of(amend(api, parent, remove=["b"]))


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ({"remove": ["z"]}, "unknown_id"),
        ({"upsert": [{"id": "z", "pd": 0.02}]}, "unknown_id"),
        ({"upsert": [{"id": "A", "ead": 5}]}, "unknown_id"),
        ({"upsert": [{"id": "a", "PD": 0.02}]}, "unknown_column"),
        ({"upsert": [{"id": "a", "pd": 2}]}, "out_of_range"),
        ({"upsert": [{"id": "a", "pd_pit": "high"}]}, "invalid_value"),
        ({"upsert": [{"id": "a", "ead": None}]}, "missing_value"),
        ({"upsert": [{"pd": 0.02}]}, "missing_value"),
        ({"upsert": [{"id": "a", "pd": 0.02}, {"id": "a", "lgd": 0.4}]}, "repeated_id"),
        ({"upsert": [{"id": "a", "pd": 0.02}], "remove": ["a"]}, "conflicting_values"),
        ({"remove": list("abcd")}, "empty"),
        ({"tables": {"collateral": "dataset_1"}}, "unknown_parameter"),
        ({}, "invalid_parameter"),
    ],
)
def test_a_bad_amendment_stores_nothing(api, body, code):
    assert amend(api, api.upload(), 422, **body)["errors"][0]["code"] == code
    assert len(api.read("/v1/portfolios")["items"]) == 1


@pytest.mark.parametrize(
    ("row", "codes"),
    [
        ({"id": "a", "ead": 1.2e6, "pd": 1}, set()),
        ({"id": "a", "ead": 1200}, {"odd_value"}),
        ({"id": "a", "drawn": 1.2e6}, {"change_outranked"}),
        ({"id": "a", "rating": "B"}, {"change_outranked"}),
        ({"id": "a", "rating": "B", "pd": None}, set()),
        ({"id": " a ", "pd": 0.01, "desk": "x "}, {"row_unchanged"}),
        ({"id": "b", "pd": 0.02}, {"change_outranked"}),
        ({"id": "b", "pd": 0.02, "defaulted": False}, set()),
        ({"id": "a", "provisions": 2}, {"odd_value"}),
        ({"id": "b", "ead": 2e6}, {"other_currency"}),
        ({"id": "a", "currency": "USD"}, {"other_currency"}),
        ({"id": "a", "nominal": 2e6}, {"change_outranked"}),
        ({"id": "z", "ead": 2e6}, {"rows_added", "column_has_gaps"}),
    ],
)
def test_a_change_that_may_not_do_what_was_meant_gets_a_warning(api, row, codes):
    parent = api.upload(
        b"id,ead,pd,currency,desk,defaulted,provisions\na,1e6,0.01,EUR,x,,\nb,2e6,0.01,USD,x,yes,3000\n",
        mapping='{"fx_rates": {"USD": 0.9}}',
    )
    assert codes_of(amend(api, parent, upsert=[row])) == codes


@pytest.mark.parametrize(
    ("change", "codes"),
    [
        ({"Saldo": 2000}, {"mapping_not_repeated"}),
        ({"Saldo": 2000, "ead": 2e6}, set()),
        ({"ead": 2e6}, set()),
        ({"Status": "Repaid"}, {"mapping_not_repeated"}),
        ({"Status": "Watch"}, set()),
        ({"obligor_id": "o2"}, {"mapping_not_repeated"}),
        ({"id": "b", "obligor_id": "o1", "pd": 0.01}, set()),
        ({"defaulted": False}, {"change_outranked"}),
        ({"defaulted": False, "stage": 2}, set()),
        ({"lgd": 0.8}, {"change_outranked"}),
        ({"maturity": 5}, {"change_outranked"}),
    ],
)
def test_a_change_that_leaves_a_dependent_column_as_it_was_gets_a_warning(api, change, codes):
    ratings = [{"customer": "o1", "pd": 0.01}, {"customer": "o2", "pd": 0.05}]
    mapping = {
        "columns": {"ead": "Saldo", "obligor_id": "Customer"},
        "units": {"amounts": "thousands"},
        "keep": [{"column": "Status", "op": "!=", "value": "Repaid"}],
        "joins": [{"records": ratings, "on": "Customer", "columns": {"pd": "pd"}}],
    }
    header = b"id,Customer,Saldo,Status,defaulted,stage,lgd,elbe,maturity,effective_maturity\n"
    file = header + b"a,o1,1000,Open,yes,3,0.45,0.4,3,2\nb,o2,1500,Open,no,1,0.45,,3,2\n"
    parent = api.upload(file, mapping=json.dumps(mapping))
    assert codes_of(amend(api, parent, upsert=[{"id": "a", **change}])) == codes


def test_a_rerun_of_every_example_repeats_it(start_api):
    api = start_api(light_seconds=1e6)
    for name, calculation in CALCULATIONS.items():
        if "run_id" not in json.dumps(calculation.example):
            first = api.post_ok(f"/v1/{name}", json=calculation.example)
            again, same = rerun(api, first), ("result", "rows", "parameters", "assumptions", "as_of", "currency")
            assert [again.get(each) for each in same] == [first.get(each) for each in same], name
            assert again["rerun_of"] == first["id"]


def test_a_rerun_keeps_pinned_assumptions_unless_their_parameter_is_given_again(api):
    def save(pd):
        api.post_ok("/v1/assumptions", json={"kind": "rating_scale", "name": "ours", "value": {"A": pd}})

    save(0.01)
    portfolio = api.upload(b"id,exposure_class,ead,rating,lgd,maturity\na,corporate,1000,A,0.5,2\n")
    first = api.run("irb", portfolio, rating_scale="ours", reference="Q4")
    save(0.02)
    queued = api.post_ok(f"/v1/runs/{first['id']}/rerun", 202, headers=ASYNC)
    api.work()
    runs = [
        api.read(f"/v1/runs/{queued['id']}"),
        rerun(api, first, regime="crr"),
        rerun(api, first, rating_scale="ours"),
    ]
    assert [(run["result"]["expected_loss"], run["reference"]) for run in runs] == [(5, "Q4"), (5, "Q4"), (10, "Q4")]
    assert first_error(api.post(f"/v1/runs/{first['id']}/rerun", json={"regim": "crr"}))["code"] == "unknown_parameter"
    assert first_error(api.post(f"/v1/runs/{first['id']}/rerun", json={"portfolio_id": ["\0"]}))


def test_a_rerun_on_another_portfolio_takes_its_date_and_keeps_the_selection(api):
    parent = api.upload()
    first = api.run("irb", parent, as_of="2026-09-30", where=[{"column": "entity", "op": "==", "value": "AG"}])
    others = (
        amend(api, parent, remove=["a"])["id"],
        api.upload(as_of="2026-12-31"),
        amend(api, api.upload(), remove=["d"])["id"],
    )
    runs = [rerun(api, first, portfolio_id=id) for id in others]
    assert [(run["as_of"], "as_of_carried_over" in codes_of(run), run["result"]["rwa"]) for run in runs] == [
        ("2026-09-30", False, pytest.approx(3 * LOAN_RWA)),
        ("2026-12-31", False, pytest.approx(4 * LOAN_RWA)),
        ("2026-09-30", True, pytest.approx(4 * LOAN_RWA)),
    ]


def test_a_portfolio_keeps_its_linked_tables_for_every_run(api):
    """Cash of 400,000 on a loan with a weight of 100%, and a PD and an LGD of 1% and 45%."""
    cash, more = (api.post_ok("/v1/datasets", content=CASH % (b"a", value))["id"] for value in (400_000, 600_000))
    portfolio = api.upload(tables=json.dumps({"protections": cash}))
    first = api.run("standardised", portfolio, regime="basel3")
    assert (first["result"]["rwa"], first["parameters"]["protections"]["dataset_id"]) == (6.1e6, cash)
    assert api.run("standardised", portfolio, regime="basel3", protections={"records": []})["result"]["rwa"] == 6.5e6
    stress = {"model": "standardised", "parameters": {"regime": "basel3"}, "scenarios": [{"name": "x", "lgd_add": 0.1}]}
    assert api.post_ok("/v1/stress", json={"portfolio_id": portfolio, **stress})["result"]["base"]["value"] == 6.1e6
    losses = api.run("creditriskplus", portfolio, recognise_protection=True)
    raroc = api.run("raroc", portfolio, capital={"run_id": first["id"]}, funding_rate=0.03, hurdle_rate=0.1)
    assert [run["result"]["expected_loss"] for run in (losses, raroc)] == pytest.approx([6.1e6 * 0.0045] * 2)
    assert raroc["result"]["capital"] == pytest.approx(0.08 * 6.1e6) and "protection_differs" not in codes_of(raroc)
    assert "tables_not_used" in codes_of(
        api.run("solvency2", portfolio, regime="2015", columns={"duration": "maturity"})
    )

    revalued = amend(api, portfolio, tables={"protections": more})
    assert rerun(api, first, portfolio_id=revalued["id"])["result"]["rwa"] == 5.9e6
    repaid = rerun(api, first, portfolio_id=amend(api, revalued["id"], remove=["a"])["id"])
    assert (repaid["result"]["rwa"], "unknown_id" in codes_of(repaid)) == (5.5e6, True)


def test_a_rerun_on_another_portfolio_takes_that_portfolios_tables(api):
    cash, more = (api.post_ok("/v1/datasets", content=CASH % (b"a", value))["id"] for value in (400_000, 600_000))
    bare, keeping = api.upload(), api.upload(tables=json.dumps({"protections": more}))
    given = api.run("standardised", bare, regime="basel3", protections={"dataset_id": cash})
    taken = rerun(api, given, portfolio_id=keeping)
    dropped = rerun(api, taken, portfolio_id=bare)
    assert [(run["result"]["rwa"], "protections_dropped" in codes_of(run)) for run in (taken, dropped)] == [
        (5.9e6, False),
        (6.5e6, True),
    ]


def test_a_table_that_was_turned_off_stays_off_in_a_rerun(api):
    cash, more = (api.post_ok("/v1/datasets", content=CASH % (b"a", value))["id"] for value in (400_000, 600_000))
    old, new = (api.upload(tables=json.dumps({"protections": id})) for id in (cash, more))
    gross = api.run("standardised", old, regime="basel3", protections={"records": []})
    assert rerun(api, gross, portfolio_id=new)["result"]["rwa"] == 6.5e6


def test_a_rerun_on_other_rows_warns_of_the_figures_that_it_keeps(api):
    first = api.run("basel", api.upload(), regime="crr", where="entity==AG", own_funds={"cet1": 1e6})
    changes = ({"where": "entity==SA"}, {"where": []}, {"where": ["entity==AG"]}, {"where": [], "own_funds": None})
    assert ["own_funds_carried_over" in codes_of(rerun(api, first, **each)) for each in changes] == [1, 1, 0, 0]


def test_a_label_of_a_portfolio_that_has_been_amended_gets_a_warning(api):
    parent = api.upload()
    runs = (api.run("irb", id)["id"] for id in (amend(api, parent, remove=["a"])["id"], parent))
    versions = (api.post_ok("/v1/labels/x", json={"run_ids": [id]}) for id in runs)
    assert ["already_amended" in codes_of(each) for each in versions] == [False, True]


@pytest.mark.parametrize("how", ["amendment", "other amendment", "same name"])
def test_a_run_that_rests_on_an_earlier_version_of_its_portfolio_warns_and_fits_no_label(api, how):
    name = {"name": "loans"} if how == "same name" else {}
    original = api.upload(**name)
    old = amend(api, original, upsert=[{"id": "b", "pd": 0.05}])["id"] if how == "other amendment" else original
    provisions = {"run_id": api.run("impairment", old)["id"]}
    first = api.run("irb", old, provisions=provisions)
    new = api.upload(**name) if name else amend(api, original, upsert=[{"id": "a", "pd": 0.05}])["id"]
    stale = api.run("irb", new, provisions=provisions)
    assert "run_of_other_version" in codes_of(stale) - codes_of(first)
    assert "run_of_other_version" in codes_of(api.post_ok("/v1/labels/x", json={"run_ids": [stale["id"]]}))
    both = {"run_ids": [stale["id"], api.run("impairment", new)["id"]]}
    assert "rests on" in first_error(api.post("/v1/labels/x", json=both))["message"]


def test_what_a_rerun_carries_to_another_portfolio_is_warned_of_until_it_is_replaced(api):
    old, cash = api.upload(), api.post_ok("/v1/datasets", content=CASH % (b"a", 5))["id"]
    facts = {"provisions": {"run_id": api.run("impairment", old)["id"]}, "protections": {"dataset_id": cash}}
    first = api.run("basel", old, regime="crr", as_of="2026-09-30", own_funds={"cet1": 1e6}, **facts)
    second = rerun(api, first, portfolio_id=api.upload())
    third = rerun(api, second, portfolio_id=amend(api, second["portfolio_id"], remove=["d"])["id"])
    fourth = rerun(api, third, own_funds={"cet1": 1e6}, provisions=None)
    carried = [
        {code.removesuffix("_carried_over") for code in codes_of(run) if "carried" in code}
        for run in (second, third, fourth)
    ]
    assert carried == [{"as_of", "own_funds", *facts}] * 2 + [{"as_of", "protections"}]


def test_an_amount_from_a_column_that_the_upload_did_not_scale_gets_a_warning(api):
    file, request = b"id,exposure_class,ead,allowance\na,corporate,1000,300\n", {"columns": {"provisions": "allowance"}}
    for units, rwa in (({}, 999_700), ({"allowance": "thousands"}, 700_000)):
        portfolio = api.upload(file, mapping=json.dumps({"units": {"amounts": "thousands"} | units}))
        run = api.run("standardised", portfolio, regime="basel3", **request)
        assert (run["result"]["rwa"], "unit_doubtful" in codes_of(run)) == (rwa, not units)


def test_a_kept_table_that_where_cannot_divide_gets_a_warning(api):
    liabilities = api.post_ok("/v1/datasets", content=b"time,amount\n8,9000\n")["id"]
    portfolio = api.upload(tables=json.dumps({"liabilities": liabilities}))
    request = {"regime": "2015", "risk_free_curves": {"EUR": {"tenors": [1, 30], "rates": [0.02, 0.03]}}}
    request["columns"] = {"duration": "maturity"}
    runs = (api.run("solvency2", portfolio, where=where, **request) for where in ([], "entity==AG"))
    assert ["table_not_divided" in codes_of(run) for run in runs] == [False, True]


def test_a_kept_table_must_exist_and_cannot_be_deleted(api):
    assert first_error(api.post("/v1/portfolios", content=BANK, params={"tables": '{"protections": "x"}'}), 404)
    cash = api.post_ok("/v1/datasets", content=CASH % (b"a", 5))["id"]
    portfolio = api.upload(tables=json.dumps({"protections": cash}))
    assert portfolio in first_error(api.delete(f"/v1/datasets/{cash}"), 409)["message"]
    assert [api.delete(each).status_code for each in (f"/v1/portfolios/{portfolio}", f"/v1/datasets/{cash}")] == [
        204
    ] * 2


def test_the_bridge_reads_the_exchange_rates_of_stored_portfolios(api):
    file = b"id,exposure_class,ead,currency\na,corporate,1000,USD\n"
    portfolios = (api.upload(file, mapping=json.dumps({"fx_rates": {"USD": rate}})) for rate in (0.8, 0.9))
    start, end = (api.run("standardised", id, regime="basel3")["id"] for id in portfolios)
    steps = api.post_ok("/v1/bridge", json={"from_run_id": start, "to_run_id": end})["result"]["steps"]
    assert {name: value for name, value in steps.items() if value} == {"fx": pytest.approx(100)}


def test_a_rerun_warns_that_it_keeps_a_rating_scale_over_the_new_portfolios_own(api):
    file = b"id,exposure_class,ead,rating,lgd,maturity\na,corporate,1000,G1,0.45,2\n"
    first, second = (api.upload(file, mapping=json.dumps({"rating_scale": {"G1": pd}})) for pd in (0.01, 0.02))
    run = api.run("irb", first, rating_scale={"G1": 0.01})
    assert "rating_scale_carried_over" in codes_of(rerun(api, run, portfolio_id=second))
    own = rerun(api, run, portfolio_id=second, rating_scale=None)
    assert own["result"]["expected_loss"] == pytest.approx(9) and "rating_scale_carried_over" not in codes_of(own)


IN_CROWNS = {"fx_rates": {"CZK": 0.04, "USD": 0.9}, "currencies": {"collateral_value": "CollCcy"}}
FLAGGED = {"columns": {"defaulted": "Status"}, "values": {"defaulted": {"DEF": True, "*": False}}}
IN_THOUSANDS = {"units": {"amounts": "thousands"}}


def keep(column, op, value):
    return {"keep": [{"column": column, "op": op, "value": value}]}


@pytest.mark.parametrize(
    ("mapping", "change", "codes"),
    [
        (FLAGGED | keep("Status", "!=", "DEF"), {"defaulted": True}, {"mapping_not_repeated"}),
        (IN_THOUSANDS | keep("ead", ">=", 900), {"ead": 800_000}, {"mapping_not_repeated"}),
        (IN_THOUSANDS | keep("ead", ">", 0), {"ead": 800_000}, set()),
        (IN_CROWNS, {"collateral_currency": "USD"}, {"other_currency"}),
        (IN_CROWNS, {"collateral_value": 25}, {"other_currency"}),
        (IN_CROWNS, {"ead": 1100}, set()),
        (IN_CROWNS | {"currencies": {"amounts": "CZK"}}, {"ead": 44}, {"other_currency"}),
        ({"matured": "exclude"}, {"maturity_date": "2026-11-30"}, {"mapping_not_repeated"}),
        ({"matured": "exclude"}, {"maturity_date": "2028-11-30"}, set()),
        ({"zero": "refuse"}, {"ead": 0}, {"mapping_not_repeated"}),
        ({"columns": {"lgd": "lgd"}, "constants": {"lgd": 0.75}}, {"lgd": None}, {"mapping_not_repeated"}),
    ],
)
def test_a_change_that_the_mapping_would_have_treated_gets_a_warning(api, mapping, change, codes):
    file = b"id,ead,lgd,maturity_date,currency,Status,collateral_value,CollCcy\na,1000,0.4,2029-12-31,EUR,OK,500,CZK\n"
    parent = api.upload(file, mapping=json.dumps(mapping), as_of="2026-12-31")
    assert codes_of(amend(api, parent, upsert=[{"id": "a", **change}])) == codes
