"""Webhooks, with a receiver on loopback that verifies each request as a user's would."""

import socket

import pytest
from sqlalchemy import update

from tailcap.runs.notifications import WebhookSender
from tailcap.store import webhooks
from tailcap.store.tables import deliveries
from tests.api_support import ASYNC, IRB, first_error
from tests.receiver import receiving

EVENTS = ["run.succeeded", "run.failed", "run.cancelled", "label.proposed", "label.changed"]


@pytest.fixture
def api(start_api):
    return start_api(webhook_hosts="127.0.0.1")


@pytest.fixture
def receiver(api):
    with receiving() as receiver:
        receiver.subscribe(api, EVENTS)
        yield receiver


def send(api, **settings):
    """Make every pending delivery due, and send it."""
    with api.service.database.write() as connection:
        connection.execute(update(deliveries).where(deliveries.c.status == "pending").values(next_attempt_at=0))
    for thread in WebhookSender(api.service.settings.model_copy(update=settings), api.service.database).start_due():
        thread.join()


def test_each_event_is_signed_and_sent_to_the_webhooks_that_want_it(api, receiver):
    with receiving() as other:
        other.subscribe(api, ["label.changed"])
        run = api.run("irb", api.upload(as_of="2026-12-31"), reference="Q4")["id"]
        cancelled = api.post_ok("/v1/irb", 202, json=IRB, headers=ASYNC)["id"]
        for _ in range(2):
            api.post_ok(f"/v1/runs/{cancelled}/cancel", 200)
        first_error(api.post("/v1/labels/live", json={"run_ids": [run, cancelled]}))
        first, second = (api.post_ok("/v1/labels/live", json={"run_ids": [run], "needs_approval": n}) for n in (0, 1))
        send(api)
    label = {"name": "live", "as_of": "2026-12-31"}
    assert [(each["type"], each["data"]) for each in receiver.events.values()] == [
        ("run.succeeded", {"id": run, "model": "irb", "reference": "Q4"}),
        ("run.cancelled", {"id": cancelled, "model": "irb", "reference": None}),
        ("label.changed", label | {"id": first["id"], "version": 1, "status": "current"}),
        ("label.proposed", label | {"id": second["id"], "version": 2, "status": "pending"}),
    ]
    assert [each["type"] for each in other.events.values()] == ["label.changed"]
    assert "secret" not in api.get("/v1/webhooks").text + api.get(receiver.path).text


@pytest.mark.parametrize(("status", "attempts"), [(500, 1 + len(webhooks.RETRY_SECONDS)), (307, 11), (410, 1)])
def test_a_delivery_is_retried_until_it_fails_and_can_be_redelivered(api, receiver, status, attempts):
    receiver.status = status
    api.post_ok("/v1/irb", json=IRB)
    for _ in range(12):
        send(api)
    (failed,) = api.read(f"{receiver.path}/deliveries", status="failed")["items"]
    assert [each["response_status"] for each in failed["attempts"]] == [status] * attempts
    assert receiver.paths == ["/hook"] * attempts  # a redirect is not followed
    receiver.status = 204
    assert api.post_ok(f"{receiver.path}/deliveries/{failed['id']}/redeliver", 200)["status"] == "pending"
    send(api)
    assert api.read(f"{receiver.path}/deliveries")["items"][0]["status"] == "delivered"
    assert list(receiver.events) == [failed["id"]]
    assert [api.delete(receiver.path).status_code for _ in range(2)] == [204, 404]


def test_a_claimed_delivery_is_due_again_only_when_its_lease_ends(api, receiver):
    api.post_ok("/v1/irb", json=IRB)
    with api.service.database.write() as connection:
        claims = [webhooks.claim_delivery(connection, receiver.id, seconds) for seconds in (-1, 30, 30)]
    assert claims[0].id == claims[1].id and claims[2] is None


def test_a_host_that_is_no_longer_allowed_or_does_not_listen_is_logged(api, receiver):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        request = {"url": f"http://127.0.0.1:{closed.getsockname()[1]}/", "events": EVENTS}
        id = api.post_ok("/v1/webhooks", json=request)["id"]
        api.post_ok("/v1/irb", json=IRB)
        send(api, webhook_hosts=(f"127.0.0.1:{closed.getsockname()[1]}",))
    errors = [
        api.read(f"/v1/webhooks/{each}/deliveries")["items"][0]["attempts"][0]["error"] for each in (id, receiver.id)
    ]
    assert errors[0] == "ConnectError" and "may not call this host" in errors[1] and not receiver.paths


@pytest.mark.parametrize(
    ("url", "code"),
    [
        ("https://Hooks.Example:8443/x", None),
        ("https://hooks.example/x", "host_not_allowed"),
        ("https://hooks.example.other.example:8443/", "host_not_allowed"),
        ("https://hooks.example:8443@other.example/", "invalid_parameter"),
        ("ftp://hooks.example:8443/", "invalid_parameter"),
        ("hooks.example:8443", "invalid_parameter"),
        ("https://hooks.example:x/", "invalid_parameter"),
    ],
)
def test_only_a_listed_host_is_accepted(start_api, url, code):
    """No sender runs here, so nothing is called."""
    response = start_api(webhook_hosts="hooks.example:8443").post("/v1/webhooks", json={"url": url, "events": EVENTS})
    assert (None if response.status_code == 201 else first_error(response)["code"]) == code
    assert first_error(start_api().post("/v1/webhooks", json={"url": url, "events": EVENTS}))
