"""`Prefer: respond-async` on small requests, and the life of a task."""

import tempfile
import time

import pytest

from tailcap.store import tasks
from tests.api_support import ASYNC, ASYNC_AND_WAIT, CSV, IRB, first_error, task_response


def test_respond_async_queues_even_a_light_run(api):
    assert api.post_ok("/v1/irb", 202, json=IRB, headers=ASYNC)["status"] == "queued"


def test_a_task_holds_an_uploads_response_or_its_error(api, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    accepted = api.post("/v1/portfolios", content=CSV, headers=ASYNC_AND_WAIT)
    assert accepted.json().items() >= {"route": "POST /v1/portfolios", "status": "succeeded"}.items()
    response = task_response(api, accepted)
    assert (response.status_code, response.json()) == (201, api.read(response.headers["location"]))
    assert first_error(api.post(f"{accepted.headers['location']}/cancel"), 409)
    assert api.delete(accepted.headers["location"]).status_code == 204
    assert first_error(api.get(accepted.headers["location"]), 404)

    rejected = api.post("/v1/portfolios", content=b"id,ead\n1,many\n2,5\n", headers=ASYNC_AND_WAIT)
    assert (rejected.json()["status"], rejected.json()["response_status"]) == ("failed", 422)
    assert first_error(task_response(api, rejected))["column"] == "ead"
    while api.app.state.tasks:
        time.sleep(0.01)
    assert list(tmp_path.glob("tailcap-work-*")) == []


@pytest.mark.parametrize(
    ("lease", "status", "kept"), [(30, "running", True), (-1, "failed", True), (-9e4, "failed", False)]
)
def test_a_task_fails_when_its_lease_expires_and_is_deleted_a_day_later(api, lease, status, kept):
    with api.service.database.write() as connection:
        id = tasks.add_task(connection, "GET /x", None, lease)
    assert api.read(f"/v1/tasks/{id}")["status"] == status
    assert first_error(api.get(f"/v1/tasks/{id}/response"), 409)
    tasks.delete_old_tasks(api.service.database)
    assert api.get(f"/v1/tasks/{id}").status_code == (200 if kept else 404)


def test_cancelling_and_deleting_a_task_are_audited_once(api):
    with api.service.database.write() as connection:
        id = tasks.add_task(connection, "GET /x", None, 30)
    for key in ("first", "first", "second"):
        assert api.post_ok(f"/v1/tasks/{id}/cancel", 200, headers={"Idempotency-Key": key})["status"] == "cancelled"
    for key in ("first", "second"):
        assert first_error(api.post("/v1/irb", json=IRB, headers={"Idempotency-Key": key}))["code"] == "key_reused"
    assert api.delete(f"/v1/tasks/{id}").status_code == 204
    assert [entry["action"] for entry in api.read("/v1/audit", target=id)["items"]] == ["delete", "cancel"]
