"""Writes tests/formats/N: a small database in this release's format, and the API's responses from it."""

import gzip
import json
import tempfile
from pathlib import Path

from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.store.database import copy_database
from tailcap.store.tables import FORMAT_VERSION
from tests.api_support import ASYNC_AND_WAIT, api_on
from tests.support import ROOT

FILE = b"""Loan;Class;Balance;Grade;sector;maturity;maturity_date;desk
007;corporate;1000000;A;Energy;2;2029-06-30;x
008;corporate;250000;D;Retail;4;2031-01-31;y
009;corporate;5;D;Retail;4;2031-01-31;closed
"""
PROTECTIONS = b"protection_id,exposure_id,collateral_type,collateral_value\np,007,cash,100000\n"
MAPPING = {
    "columns": {"id": "Loan", "exposure_class": "Class", "ead": "Balance", "rating": "Grade"},
    "keep": [{"column": "desk", "op": "!=", "value": "closed"}],
    "rating_scale": "grades",
}


def fill(api, queued):
    """Store one of everything, and return the ids that later requests refer to."""
    api.post_ok("/v1/assumptions", json={"kind": "rating_scale", "name": "grades", "value": {"A": 0.01, "D": 0.08}})
    api.post_ok("/v1/assumptions", json={"kind": "mapping", "name": "ledger", "value": MAPPING})
    portfolio = api.post_ok("/v1/portfolios?name=book&mapping=ledger&as_of=2026-12-31", content=FILE)["id"]
    api.post_ok("/v1/datasets", content=b"id,date,rating\n1,2024-01-01,A\n")
    runs = {}
    for name, calculation in CALCULATIONS.items():
        if "run_id" not in json.dumps(calculation.example):
            runs[name] = api.post_ok(f"/v1/{name}", json=calculation.example)["id"]
    stored = api.post_ok(
        "/v1/irb", json={"portfolio_id": portfolio, "regime": "crr"}, headers={"Idempotency-Key": "kept"}
    )["id"]
    api.post_ok(f"/v1/runs/{stored}/lock", 200, json={"note": "Official"})
    api.post_ok("/v1/bridge", json={"from_run_id": stored, "to_run_id": stored})
    api.post_ok("/v1/pricing", 200, json=QUERIES["pricing"].example | {"keep": True})
    waiting = queued.post_ok("/v1/irb", 202, json={"portfolio_id": portfolio, "regime": "crr"})["id"]
    api.post_ok("/v1/webhooks", json={"url": "https://reporting.example/hook", "events": ["label.changed"]})
    api.post_ok("/v1/labels/official", json={"run_ids": [stored], "note": "Q4"})
    cash = api.post_ok("/v1/datasets", content=PROTECTIONS)["id"]
    changes = {"upsert": [{"id": "007", "ead": 9e5}], "tables": {"protections": cash}, "reason": "Late data"}
    amended = api.post_ok(f"/v1/portfolios/{portfolio}/amendments", json=changes)["id"]
    selection = {"where": [{"column": "desk", "op": "==", "value": "x"}], "columns": {"sector": "desk"}}
    api.post_ok(f"/v1/runs/{stored}/rerun", json={"portfolio_id": amended, "reference": "Solo", **selection})
    limits = [{"name": "sector", "by": "sector", "max": 5e6}]
    policy = {"portfolio_id": "@official", "limits": limits, "keep": True}
    api.post_ok("/v1/assumptions", json={"kind": "pricing_policy", "name": "corporate", "value": policy})
    loan = QUERIES["pricing"].example["exposure"] | {"id": "010", "sector": "Energy"}
    quote = api.post_ok("/v1/pricing", 200, json=QUERIES["pricing"].example | {"policy": "corporate", "exposure": loan})
    api.post_ok("/v1/bookings", json={"quote_id": quote["run_id"]})
    task = api.get(f"/v1/runs/{stored}/templates/C08.01", headers=ASYNC_AND_WAIT).json()["id"]
    return {"portfolio": portfolio, "runs": runs, "locked": stored, "queued": waiting, "task": task}


def paths(api, task):
    yield from (f"/v1/tasks/{task}", f"/v1/tasks/{task}/response")
    yield from ("/v1/portfolios", "/v1/datasets", "/v1/assumptions", "/v1/runs", "/v1/audit")
    yield from ("/v1/labels/official/versions", "/v1/summary?runs=@official&group_by=sector", "/v1/webhooks")
    yield from ("/v1/bookings", "/v1/limits?policy=corporate")
    yield from (f"/v1/webhooks/{each['id']}/deliveries" for each in api.read("/v1/webhooks")["items"])
    yield from (f"/v1/assumptions/{each['kind']}/{each['name']}" for each in api.read("/v1/assumptions")["items"])
    for kind in ("portfolios", "datasets"):
        for upload in api.read(f"/v1/{kind}")["items"]:
            yield from (f"/v1/{kind}/{upload['id']}/{table}" for table in ("rows", "excluded"))
    for run in api.read("/v1/runs")["items"]:
        yield (path := f"/v1/runs/{run['id']}")
        yield from (f"{path}/tables/{name}?limit=20" for name in api.read(path)["tables"])


if __name__ == "__main__":
    target = ROOT / "tests" / "formats" / str(FORMAT_VERSION)
    target.mkdir(parents=True)  # a released one is never written again
    with tempfile.TemporaryDirectory() as folder:
        url, copy = f"sqlite:///{folder}/tailcap.db", Path(folder, "copy.db")
        with (
            api_on(url, light_seconds=1e6, webhook_hosts="reporting.example") as api,
            api_on(url, light_seconds=0) as queued,
        ):
            ids = fill(api, queued)
            expected = {"ids": ids, "replies": {path: api.get(path).json() for path in paths(api, ids["task"])}}
            copy_database(api.service.database, copy)
        (target / "tailcap.db.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
        (target / "expected.json.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))
