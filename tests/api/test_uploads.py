import io
import json

import polars as pl
import pytest

from tests.api_support import CSV, LOAN, first_error

FOREIGN = b"Loan;Balance;Grade\n1;100;A\n2;50;D\n"
MAPPING = {"columns": {"id": "Loan", "ead": "Balance", "rating": "Grade"}, "rating_scale": {"A": 0.01, "D": 0.1}}


def test_a_file_is_stored_listed_and_read_back(api):
    response = api.post("/v1/portfolios?name=book&as_of=2026-12-31&currency=USD&eur_rate=0.9", content=CSV)
    made = response.json()
    assert (response.status_code, made["exposure_count"], made["total_ead"], made["excluded"]) == (201, 2, 4e6, [])
    assert (made["as_of"], made["currency"], made["eur_rate"]) == ("2026-12-31", "USD", 0.9)
    assert api.read(response.headers["location"]) == made
    assert api.read("/v1/portfolios") == {"items": [made], "next": None}
    assert [row["id"] for row in api.read(f"/v1/portfolios/{made['id']}/rows")["items"]] == ["007", "8"]


def test_a_json_document_is_an_upload_too(api):
    made = api.post_ok("/v1/portfolios", json={"name": "book", "currency": "CHF", "exposures": [LOAN, LOAN]})
    assert (made["name"], made["currency"], made["total_ead"]) == ("book", "CHF", 2e6)


@pytest.mark.parametrize("way", ["query", "field", "file", "saved"])
def test_a_mapping_comes_in_any_way(api, way):
    api.post_ok("/v1/assumptions", json={"kind": "mapping", "name": "ours", "value": MAPPING})
    text = json.dumps(MAPPING)
    keywords = {
        "query": {"content": FOREIGN, "params": {"mapping": text}},
        "field": {"files": {"file": FOREIGN}, "data": {"mapping": text, "name": ""}},
        "file": {"files": {"file": FOREIGN, "mapping": text.encode()}},
        "saved": {"content": FOREIGN, "params": {"mapping": "ours"}},
    }[way]
    made = api.post_ok("/v1/portfolios", **keywords)
    assert made["total_ead"] == 150
    assert [(used["name"], used["version"]) for used in made["assumptions"]] == [("ours", 1)] * (way == "saved")


def test_version_numbers_are_never_used_twice(api):
    first, second = (api.post_ok("/v1/portfolios?name=book", content=CSV) for _ in range(2))
    assert api.delete(f"/v1/portfolios/{second['id']}").status_code == 204
    assert (first["version"], second["version"], api.post_ok("/v1/portfolios?name=book", content=CSV)["version"]) == (
        1,
        2,
        3,
    )


def test_lists_page_newest_first(api):
    ids = [api.post_ok("/v1/portfolios", content=CSV)["id"] for _ in range(4)]
    first = api.read("/v1/portfolios", limit=2)
    last = api.read("/v1/portfolios", limit=2, cursor=first["next"])
    assert ([item["id"] for item in first["items"] + last["items"]], last["next"]) == (ids[::-1], None)


def test_every_bad_cell_is_named_and_nothing_is_stored(api):
    body = json.dumps(
        {"exposures": [LOAN | {"pd": 5, "id": "a"}, LOAN | {"ead": float("nan"), "id": "a", "rating": "Z9"}]}
    )
    response = api.post("/v1/portfolios", content=body)
    first_error(response)
    assert {(each["row"], each["column"]) for each in response.json()["errors"]} == {
        (1, "pd"),
        (2, "ead"),
        (2, "id"),
        (2, "rating"),
    }
    assert api.read("/v1/portfolios")["items"] == []


def test_a_dry_run_stores_nothing(api):
    assert api.post_ok("/v1/portfolios?dry_run=true", 200, content=CSV)["valid"]
    assert api.post_ok("/v1/portfolios", 200, files={"file": b"ead,pd\n1,x\n"}, data={"dry_run": "true"})["problems"]
    assert api.read("/v1/portfolios")["items"] == []


def test_excluded_rows_can_be_downloaded(api):
    mapping = json.dumps({"keep": [{"column": "desk", "op": "!=", "value": "a"}]})
    made = api.post_ok("/v1/portfolios", content=CSV, params={"mapping": mapping})
    assert [(each["rows"], each["amount"]) for each in made["excluded"]] == [(1, 1e6)]
    excluded = pl.read_csv(io.BytesIO(api.get(f"/v1/portfolios/{made['id']}/excluded?format=csv").content))
    assert excluded["desk"].to_list() == ["a"]


@pytest.mark.parametrize(
    ("keywords", "parameter"),
    [
        ({"content": CSV, "params": {"dryrun": "true"}}, "dryrun"),
        ({"content": CSV, "params": {"as_of": "soon"}}, "as_of"),
        ({"content": CSV, "params": {"mapping": "unsaved"}}, "mapping"),
        ({"files": {"table": CSV}}, "file"),
        ({"files": {"file": CSV}, "data": {"colour": "red"}}, "colour"),
        ({"files": {"file": CSV}, "data": {"name": "a"}, "params": {"name": "b"}}, "name"),
    ],
)
def test_a_wrong_option_is_named(api, keywords, parameter):
    assert first_error(api.post("/v1/portfolios", **keywords))["parameter"] == parameter


def test_a_dataset_is_no_portfolio(api):
    made = api.post_ok("/v1/datasets", content=b"age,bad\n30,1\n45,0\n")
    assert (made["row_count"], made["columns"]) == (2, ["age", "bad"])
    assert first_error(api.get(f"/v1/portfolios/{made['id']}"), 404)
    assert first_error(api.delete(f"/v1/portfolios/{made['id']}"), 404)
