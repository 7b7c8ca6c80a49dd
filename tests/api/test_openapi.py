import copy
import json
from collections import Counter

import jsonschema_rs
import pytest

from scripts.compatibility import find_breaking_changes
from tailcap.core.schema import Schema
from tests.api_support import api_on
from tests.support import ROOT

SNAPSHOT = json.loads((ROOT / "docs" / "openapi.json").read_text())


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with api_on(f"sqlite:///{tmp_path_factory.mktemp('openapi')}/tailcap.db", light_seconds=1e6) as started:
        yield started


def test_nothing_in_the_committed_snapshot_has_broken(api):
    assert find_breaking_changes(SNAPSHOT, api.read("/openapi.json")) == []


def schemas(document):
    return document["components"]["schemas"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: d["paths"].pop("/v1/irb"), "POST /v1/irb is gone"),
        (lambda d: d["paths"]["/v1/runs"]["get"]["parameters"].pop(0), "parameters.model is gone"),
        (lambda d: d["paths"]["/v1/runs"]["get"].update({"x-role": "admin"}), "higher role"),
        (lambda d: schemas(d)["IrbRunRequest"]["required"].append("group_by"), "group_by is now required"),
        (lambda d: schemas(d)["IrbRunRequest"]["properties"]["group_by"].update(maxItems=2), "tighter maxItems"),
        (lambda d: schemas(d)["IrbRunRequest"]["properties"]["currency"].update(default="USD"), "another default"),
        (lambda d: schemas(d)["Exposure"]["properties"]["seniority"]["enum"].pop(0), "accepts fewer values"),
        (lambda d: schemas(d)["StoredPortfolio"]["properties"].pop("total_ead"), "total_ead is gone"),
        (lambda d: schemas(d)["StoredPortfolio"]["properties"]["total_ead"].update(type="string"), "another type"),
        (lambda d: schemas(d)["StoredPortfolio"]["required"].remove("id"), "id is now optional"),
    ],
)
def test_a_breaking_change_is_found(change, named):
    changed = copy.deepcopy(SNAPSHOT)
    change(changed)
    assert named in " ".join(find_breaking_changes(SNAPSHOT, changed))


def test_no_two_schemas_share_a_name():
    def descendants(schema):
        return {schema}.union(*map(descendants, schema.__subclasses__()))

    names = Counter(schema.__name__ for schema in descendants(Schema) if schema.__module__.startswith("tailcap"))
    assert [name for name, count in names.items() if count > 1] == []


def examples():
    for path, operations in SNAPSHOT["paths"].items():
        content = operations.get("post", {}).get("requestBody", {}).get("content", {})
        for media, body in content.items():
            if "example" in body and "{" not in path and "run_id" not in json.dumps(body["example"]):
                yield pytest.param(path, media, body["example"], id=f"{path} {media}")


@pytest.mark.parametrize(("path", "media", "example"), list(examples()))
def test_every_example_that_stands_alone_works_and_its_response_fits_the_schema(api, path, media, example):
    query = "?kind=rating_scale&name=ours" if (path, media) == ("/v1/assumptions", "text/csv") else ""
    response = api.post(path + query, content=example if media == "text/csv" else json.dumps(example))
    assert response.status_code in (200, 201), response.text
    schema = SNAPSHOT["paths"][path]["post"]["responses"][str(response.status_code)]["content"]["application/json"][
        "schema"
    ]
    jsonschema_rs.validate(schema | {"components": SNAPSHOT["components"]}, response.json())
