import asyncio
import copy
import gzip
import json
import re
from collections import Counter
from functools import cache

import jsonschema_rs
import pytest

from scripts.compatibility import find_breaking_changes
from tailcap.api.openapi import collect_openapi
from tailcap.catalogue import QUERIES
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


def fields(document, name):
    return schemas(document)[name]["properties"]


def first_pattern(field):
    return next(iter(field["patternProperties"].values()))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: d["paths"].pop("/v1/irb"), "POST /v1/irb is gone"),
        (lambda d: d["paths"]["/v1/runs"]["get"]["parameters"].pop(0), "parameters.model is gone"),
        (lambda d: d["paths"]["/v1/runs"]["get"].update({"x-role": "admin"}), "higher role"),
        (lambda d: schemas(d)["IrbRunRequest"]["required"].append("group_by"), "group_by is now required"),
        (lambda d: schemas(d)["IrbRunRequest"]["properties"]["group_by"].update(maxItems=2), "tighter maxItems"),
        (lambda d: schemas(d)["IrbRunRequest"]["properties"]["currency"].update({"x-default": "USD"}), "default"),
        (lambda d: fields(d, "IrbRunRequest")["currency"].pop("x-default"), "currency has another default"),
        (lambda d: fields(d, "IrbRunRequest")["eur_rate"].update({"x-default": 1}), "eur_rate has another default"),
        (lambda d: schemas(d)["RatingScaleSource"]["anyOf"].pop(), "body.rating_scale"),
        (lambda d: schemas(d)["RunDocument"]["discriminator"]["mapping"].pop("pricing"), "(model=pricing) is gone"),
        (lambda d: fields(d, "PricingRun").update(result=fields(d, "IrbRun")["result"]), "(model=pricing).result"),
        (lambda d: fields(d, "BaselRun")["model"].update(const="irb"), "model has another value"),
        (lambda d: fields(d, "BaselRunRow")["rwa"].update(type="string"), "rows[].rwa has another type"),
        (lambda d: schemas(d)["Interval"]["prefixItems"].pop(), "interval has another length"),
        (lambda d: schemas(d)["Interval"]["prefixItems"][1].update(type="string"), "interval[1] has another type"),
        (lambda d: first_pattern(fields(d, "RatingScale")["pd"]).update(maximum=0.5), "pd[] has a tighter maximum"),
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


def test_a_document_with_plain_defaults_and_one_run_schema_is_compared_too(api):
    earlier, changed = collect_openapi(api.app), copy.deepcopy(SNAPSHOT)
    assert find_breaking_changes(earlier, changed) == []
    fields(changed, "IrbRunRequest")["currency"]["x-default"] = "USD"
    del fields(changed, "PricingRun")["progress"]
    found = find_breaking_changes(earlier, changed)
    assert {"POST /v1/irb body.currency has another default", "GET /v1/runs/{id} 200.progress is gone"} <= set(found)


def test_responses_allow_new_fields_and_requests_do_not():
    responses = [operation["responses"] for path in SNAPSHOT["paths"].values() for operation in path.values()]
    found, pending = set(), [responses, SNAPSHOT["components"]["responses"]]
    while pending:
        text = json.dumps(pending.pop())
        assert '"additionalProperties": false' not in text
        names = set(re.findall(r'/schemas/(\w+)"', text)) - found
        found |= names
        pending += [schemas(SNAPSHOT)[name] for name in names]
    assert {"BaselResult", "Problem", "TransitionMatrixOutput"} <= found
    assert schemas(SNAPSHOT)["TransitionMatrix"]["additionalProperties"] is False


def test_a_default_is_stated_without_the_keyword_that_makes_its_field_required():
    currency = fields(SNAPSHOT, "IrbRunRequest")["currency"]
    assert (currency["x-default"], currency["description"].splitlines()[-1]) == ("EUR", 'Default: `"EUR"`.')
    assert not any(
        "default" in each for schema in schemas(SNAPSHOT).values() for each in schema.get("properties", {}).values()
    )


@pytest.mark.parametrize("model", ["pricing", "pricing/batch"])
def test_a_kept_quote_fits_the_schema_of_a_run(api, model):
    id = api.post_ok(f"/v1/{model}", 200, json=QUERIES[model].example | {"keep": True})["run_id"]
    run = api.read(f"/v1/runs/{id}")
    assert (run["model"], list_schema_errors("/v1/runs/{id}", run)) == (model, [])


@pytest.mark.parametrize(
    "stored", sorted(ROOT.glob("tests/formats/*/tailcap.db.gz")), ids=lambda file: file.parent.name
)
def test_what_an_earlier_release_stored_fits_the_schemas(tmp_path, stored):
    (tmp_path / "tailcap.db").write_bytes(gzip.decompress(stored.read_bytes()))
    with api_on(f"sqlite:///{tmp_path}/tailcap.db") as api:
        for path in ("/v1/runs", "/v1/portfolios", "/v1/datasets"):
            page = api.read(path)
            assert page["items"] and list_schema_errors(path, page) == []
            for each in page["items"]:
                assert list_schema_errors(path + "/{id}", api.read(f"{path}/{each['id']}")) == [], each["id"]


def list_schema_errors(path, response):
    return [str(error)[:300] for error in get_validator(path).iter_errors(response)]


@cache
def get_validator(path):
    schema = SNAPSHOT["paths"][path]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    return jsonschema_rs.validator_for(schema | {"components": SNAPSHOT["components"]})


def test_no_two_schemas_share_a_name():
    def descendants(schema):
        return {schema}.union(*map(descendants, schema.__subclasses__()))

    names = Counter(schema.__name__ for schema in descendants(Schema) if schema.__module__.startswith("tailcap"))
    assert [name for name, count in names.items() if count > 1] == []


def examples():
    for path, operations in SNAPSHOT["paths"].items():
        if path == "/v1/webhooks":  # it needs an allowed host
            continue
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


def test_the_document_is_built_once_and_off_the_event_loop(start_api, monkeypatch):
    built = []

    def build(app):
        with pytest.raises(RuntimeError, match="no running event loop"):
            asyncio.get_running_loop()
        built.append(app)
        return {"openapi": "3.1.0"}

    monkeypatch.setattr("tailcap.api.app.build_openapi", build)
    started = start_api()
    assert ([started.read("/openapi.json") for _ in range(2)], len(built)) == ([{"openapi": "3.1.0"}] * 2, 1)
