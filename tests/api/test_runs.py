import threading

import pytest
from sqlalchemy import func, select, update

from tailcap.store import bundles, deletion
from tailcap.store.tables import chunks, runs, uploads
from tests.api_support import CSV, IRB, LOAN, LOAN_RWA, first_error


def on_stored(api, **more):
    portfolio = api.post_ok("/v1/portfolios", content=CSV)["id"]
    return portfolio, api.post_ok("/v1/irb", json={"regime": "basel2", "portfolio_id": portfolio, **more})


def test_a_stored_portfolio_is_run_and_grouped(api):
    portfolio, run = on_stored(api, group_by=["desk"], as_of="2026-12-31")
    assert (run["model"], run["status"], run["portfolio_id"], run["as_of"]) == (
        "irb",
        "succeeded",
        portfolio,
        "2026-12-31",
    )
    assert {group["key"]["desk"]: group["rwa"] for group in run["result"]["groups"]} == pytest.approx(
        {"a": LOAN_RWA, "b": 3 * LOAN_RWA}
    )
    assert api.read(f"/v1/runs/{run['id']}") == run
    assert [item["id"] for item in api.read("/v1/runs", portfolio_id=portfolio, model="irb")["items"]] == [run["id"]]
    assert api.read("/v1/runs", status="failed")["items"] == []


def test_an_inline_run_keeps_its_exposures(api):
    run = api.post_ok("/v1/irb", json=IRB)
    assert api.read(f"/v1/runs/{run['id']}/inputs")["items"] == [{"id": "1", **LOAN}]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"exposures": [LOAN | {"pd": 5}]}, {"row": 1, "column": "pd"}),
        ({"exposures": [{"exposure_class": "corporate", "ead": 1, "maturity": 1}]}, {"column": "pd"}),
        ({"exposures": []}, {"code": "empty"}),
        ({"regime": None}, {"parameter": "regime"}),
        ({"regieme": "crr"}, {"code": "unknown_parameter", "parameter": "regieme"}),
        ({"group_by": ["nothing"]}, {"parameter": "group_by"}),
        ({"portfolio_id": "both"}, {"message": "Give either portfolio_id or exposures."}),
    ],
)
def test_input_that_cannot_work_is_rejected_before_it_is_queued(start_api, change, cause):
    api = start_api(light_seconds=0)
    assert cause.items() <= first_error(api.post("/v1/irb", json=IRB | change)).items()
    assert api.read("/v1/runs")["items"] == []


@pytest.mark.parametrize("body", [b"", b"{", b"[]", b"\xff\xfe", b'{"regime": "\\ud800"}'])
def test_a_body_that_is_no_json_object_is_rejected(api, body):
    assert first_error(api.post("/v1/irb", content=body))["code"] == "invalid_json"


def test_another_currency_cannot_be_laid_over_a_stored_portfolio(api):
    portfolio, _ = on_stored(api)
    response = api.post("/v1/irb", json={"regime": "basel2", "portfolio_id": portfolio, "currency": "USD"})
    assert first_error(response)["parameter"] == "currency"


def test_prefer_waits_for_a_queued_run_and_no_longer_than_it_says(start_api):
    api = start_api(light_seconds=0)
    response = api.post("/v1/irb", json=IRB, headers={"Prefer": "respond-async, wait=1"})
    assert (response.status_code, response.json()["status"], response.json()["result"]) == (202, "queued", None)
    worker = threading.Timer(0.1, api.work)
    worker.start()
    assert api.get(response.headers["location"], headers={"Prefer": "wait=60"}).json()["status"] == "succeeded"
    worker.join()


def test_only_an_unfinished_run_can_be_cancelled_and_only_a_finished_one_deleted(start_api):
    api = start_api(light_seconds=0)
    first, second = (api.post_ok("/v1/irb", 202, json=IRB)["id"] for _ in range(2))
    assert first_error(api.delete(f"/v1/runs/{first}"), 409)
    assert api.post_ok(f"/v1/runs/{first}/cancel", 200)["status"] == "cancelled"
    api.work()
    assert api.read(f"/v1/runs/{first}")["status"] == "cancelled"
    assert "already succeeded" in first_error(api.post(f"/v1/runs/{second}/cancel"), 409)["message"]
    assert first_error(api.post(f"/v1/runs/{first}/lock", json={"note": "Q4"}), 409)


def test_what_is_locked_or_referred_to_cannot_be_deleted(api):
    portfolio, run = on_stored(api)
    path = f"/v1/runs/{run['id']}"
    bridge = api.post_ok("/v1/bridge", json={"from_run_id": run["id"], "to_run_id": run["id"]})["id"]
    assert run["id"] in first_error(api.delete(f"/v1/portfolios/{portfolio}"), 409)["message"]
    assert bridge in first_error(api.delete(path), 409)["message"]
    assert api.delete(f"/v1/runs/{bridge}").status_code == 204
    assert api.post_ok(f"{path}/lock", 200, json={"note": "Filed\nfor Q4"})["lock"]["note"] == "Filed\nfor Q4"
    assert "locked" in first_error(api.delete(path), 409)["message"]
    assert [api.delete(each).status_code for each in (f"{path}/lock", path, f"/v1/portfolios/{portfolio}")] == [204] * 3
    assert first_error(api.get(path), 404)
    assert first_error(api.post("/v1/irb", json={"regime": "basel2", "portfolio_id": portfolio}), 404)
    assert first_error(api.post("/v1/bridge", json={"from_run_id": run["id"], "to_run_id": run["id"]}), 404)
    bundles.sweep_bundles(api.service.database)
    with api.service.database.read() as connection:
        assert connection.scalar(select(func.count()).select_from(chunks)) == 0


def test_retention_spares_the_young_the_locked_and_what_they_use(api):
    (_, old), (kept_portfolio, locked) = on_stored(api), on_stored(api)
    api.post_ok(f"/v1/runs/{locked['id']}/lock", 200, json={"note": "Official"})
    with api.service.database.write() as connection:
        connection.execute(update(runs).values(finished_at=runs.c.finished_at - 31 * 86_400))
        connection.execute(update(uploads).values(created_at=uploads.c.created_at - 31 * 86_400))
    young = api.post_ok("/v1/irb", json=IRB)
    deletion.delete_expired(api.service.database, 30)
    assert [run["id"] for run in api.read("/v1/runs")["items"]] == [young["id"], locked["id"]]
    assert [each["id"] for each in api.read("/v1/portfolios")["items"]] == [kept_portfolio]
    assert api.read("/v1/audit", target=old["id"])["items"][0]["action"] == "expire"
