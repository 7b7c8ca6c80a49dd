"""Summaries and filtered rows. The expected sums are made from the runs' whole rows, one row at a time."""

import io
from collections import defaultdict

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.api_support import BANK, LOAN_RWA, api_on, codes_of, first_error
from tests.support import SAMPLE

POLICY = {"funding_rate": 0.03, "hurdle_rate": 0.12}


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    """The API with the label `live` on four runs of the sample portfolio, and those runs by model."""
    with api_on(f"sqlite:///{tmp_path_factory.mktemp('summary')}/tailcap.db", light_seconds=1e6) as api:
        portfolio = api.upload(SAMPLE.read_bytes(), as_of="2026-12-31")
        basel = api.run("basel", portfolio, regime="crr3", other_risks={"operational": 2e7})
        runs = [basel, api.run("creditriskplus", portfolio, contributions=0.99), api.run("impairment", portfolio)]
        runs.append(api.run("raroc", portfolio, capital={"run_id": basel["id"]}, **POLICY))
        api.post_ok("/v1/labels/live", json={"run_ids": [run["id"] for run in runs]})
        yield api, {run["model"]: run for run in runs}, api.read(f"/v1/portfolios/{portfolio}/rows")["items"]


@settings(max_examples=15)
@given(
    group_by=st.lists(
        st.sampled_from(["sector", "rating", "exposure_class", "country", "id"]), max_size=3, unique=True
    ),
    least=st.sampled_from([0, 1e6, 1e12]),
    limit=st.integers(1, 12),
)
def test_a_summary_equals_the_sums_of_the_rows(bank, group_by, least, limit):
    api, runs, exposures = bank
    columns = {
        ("basel", "rwa"): "floored_rwa",
        ("creditriskplus", "economic_capital"): "economic_capital",
        ("impairment", "provision"): "provision",
        **{("raroc", name): name for name in ("profit", "capital_years")},
    }
    sums = defaultdict(lambda: defaultdict(float))
    for at, exposure in enumerate(exposures):
        for (model, measure), column in columns.items() if exposure["ead"] >= least else ():
            sums[tuple(exposure[name] for name in group_by)][model, measure] += runs[model]["rows"][at][column] or 0
    query = {"group_by": ",".join(group_by), "where": f"ead>={least}", "sort": "-basel.rwa", "limit": limit}
    summary = api.read("/v1/summary", runs="@live", **query)
    largest = sorted((each["basel", "rwa"] for each in sums.values()), reverse=True)[:limit]
    assert [item["figures"]["basel"]["rwa"] for item in summary["items"]] == pytest.approx(largest)
    for item in summary["items"]:
        expected = sums[tuple(item["key"][name] for name in group_by)]
        assert {key: item["figures"][key[0]][key[1]] for key in columns} == pytest.approx(expected)
        if capital := expected["raroc", "capital_years"]:
            assert item["figures"]["raroc"]["raroc"] == pytest.approx(expected["raroc", "profit"] / capital)
    parts = [*summary["items"], summary["other"]]
    assert (
        sum(each["count"] for each in parts) == summary["total"]["count"] == sum(e["ead"] >= least for e in exposures)
    )
    for model, measure in columns:
        whole = sum(each[model, measure] for each in sums.values())
        assert sum(each["figures"][model][measure] for each in parts) == pytest.approx(whole)
        assert summary["total"]["figures"][model][measure] == pytest.approx(whole)


def test_the_total_and_what_no_row_owns_add_up_to_each_figure_of_the_label(bank):
    api, runs, _ = bank
    summary, label = api.read("/v1/summary", runs="@live", group_by="sector"), api.read("/v1/labels/live")
    assert summary["confidence"] == label["confidence"] == {"creditriskplus": 0.99}
    assert summary["unallocated"].keys() == {"basel"} and summary["unallocated"]["basel"]["rwa"] > 1.9e7
    for model, figures in label["figures"].items():
        for name, value in figures.items():
            rest = summary["unallocated"].get(model, {}).get(name, 0)
            assert summary["total"]["figures"][model][name] + rest == pytest.approx(value)
    file = pl.read_csv(api.get("/v1/summary?runs=@live&group_by=sector&limit=2&format=csv").content)
    assert file["line"].to_list() == ["item", "item", "other", "unallocated"]
    assert file["basel.rwa"].sum() == pytest.approx(runs["basel"]["result"]["rwa"])
    assert api.get("/v1/summary?runs=@live&format=xlsx").content.startswith(b"PK")


@pytest.mark.parametrize(
    ("query", "code"),
    [
        ({"group_by": "secter"}, "unknown_column"),
        ({"where": "secter==Energy"}, "unknown_column"),
        ({"where": "sector=Energy"}, "invalid_filter"),
        ({"where": "sector===Energy"}, "invalid_filter"),
        ({"where": "rating<BBB"}, "invalid_filter"),
        ({"where": "expected_loss>0"}, "ambiguous_column"),
        ({"sort": "-rwa"}, "unknown_column"),
        ({"runs": ","}, "missing_parameter"),
    ],
)
def test_a_request_that_names_no_one_thing_is_rejected(bank, query, code):
    assert first_error(bank[0].get("/v1/summary", params={"runs": "@live"} | query))["code"] == code


def test_a_summary_follows_the_runs_where_and_says_which_column_it_took(api):
    options = {"where": [{"column": "entity", "op": "==", "value": "sa"}]}
    portfolio = api.upload()
    runs = [
        api.run("irb", portfolio, **options),
        api.run("creditriskplus", portfolio, columns={"pd": "pd_pit"}, **options),
    ]
    query = {"runs": ",".join(run["id"] for run in runs)}
    summary = api.read("/v1/summary", group_by="group_id,pd,creditriskplus.pd", **query)
    assert [(*each["key"].values(), each["figures"]["irb"]["rwa"]) for each in summary["items"]] == [
        ("d", 0.01, 0.05, pytest.approx(0.5 * LOAN_RWA)),
        ("o3", 0.01, 0.04, pytest.approx(2 * LOAN_RWA)),
    ]
    assert codes_of(summary) == {"ambiguous_column", "figures_not_by_row", "var_above_exposure"}
    assert summary["unallocated"]["creditriskplus"]["es"] == runs[1]["headline"]["value"]
    other = api.run("creditriskplus", api.upload())["id"]
    assert first_error(api.get("/v1/summary", params={"runs": [runs[0]["id"], other]}))["code"] == "wrong_run"


def test_groups_that_differ_only_in_case_get_a_warning(api):
    run = api.run("irb", api.upload(BANK.replace(b"o3,,SA", b"o3,,Sa")))["id"]
    assert codes_of(api.read("/v1/summary", runs=run, group_by="entity")) == {"similar_keys"}


def test_rows_are_fetched_by_any_column_of_the_run_or_its_portfolio(api):
    path = f"/v1/runs/{api.run('irb', api.upload())['id']}/rows"
    page = api.read(path, where=["group_id=in=g1,d", "rwa<2e6"], columns="id,entity,rwa", sort="-interest_rate")
    assert page["items"] == [
        {"id": "d", "entity": "SA", "rwa": pytest.approx(0.5 * LOAN_RWA)},
        {"id": "a", "entity": "AG", "rwa": pytest.approx(LOAN_RWA)},
    ]
    assert [row["id"] for row in api.read(path, where="sector==")["items"]] == ["d"]
    assert codes_of(api.read(path, where="sector!=Enrgy")) == {"filter_value_unmatched"}
    file = api.get(path, params={"where": "sector!=Enrgy", "format": "parquet"})
    assert file.headers["tailcap-warnings"] == "filter_value_unmatched"
    assert pl.read_parquet(io.BytesIO(file.content)).height == BANK.count(b"\n") - 1
