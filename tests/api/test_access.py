import time

import pytest
from sqlalchemy import select

from tailcap.api.routing import create_router
from tailcap.api.server import listen
from tailcap.catalogue import QUERIES
from tailcap.store import tasks
from tailcap.store.database import SetupError
from tailcap.store.tables import keys
from tests.api_support import CSV, IRB, first_error

ELSEWHERE = "192.0.2.7"  # a documentation address, which the in-process client only claims to have


def test_each_role_may_do_its_own(api):
    run, quote, allowed = api.post_ok("/v1/irb", json=IRB)["id"], dict(QUERIES["pricing"].example), {}
    for role in ("reader", "analyst", "approver", "auditor", "admin"):
        key = api.key(role, role)
        calls = {
            "read": api.get("/v1/runs", headers=key),
            "quote": api.post("/v1/pricing", json=quote, headers=key),
            "keep": api.post("/v1/pricing", json=quote | {"keep": True}, headers=key),
            "keep on the dashboard": api.post(
                "/v1/dashboard/answers/pricing", json=quote | {"keep": True}, headers=key
            ),
            "run": api.post("/v1/irb", json=IRB, headers=key),
            "approve": api.post("/v1/labels/x/versions/1/approve", headers=key),
            "audit": api.get("/v1/audit", headers=key),
            "delete": api.delete(f"/v1/runs/{run}", headers=key),
        }
        allowed[role] = {name for name, response in calls.items() if response.status_code != 403} - {"read", "quote"}
        assert calls["read"].is_success and calls["quote"].is_success
    makes = {"keep", "keep on the dashboard", "run"}
    assert allowed == {
        "reader": set(),
        "analyst": makes,
        "approver": {"approve"},
        "auditor": {"audit"},
        "admin": makes | {"approve", "audit", "delete"},
    }


def test_a_route_with_data_cannot_be_added_without_a_role():
    with pytest.raises(KeyError, match="role"):
        create_router().get("/v1/new")(lambda: None)


def test_a_reader_may_cancel_only_its_own_task(api):
    own, other = api.key("own", "reader"), api.key("other", "reader")
    with api.service.database.write() as connection:
        id = tasks.add_task(connection, "GET /x", "own", 30)
    assert [api.post(f"/v1/tasks/{id}/cancel", headers=key).status_code for key in (other, own)] == [403, 200]


def test_with_keys_every_route_that_holds_data_needs_one(api):
    api.key("a", "admin")
    paths = api.read("/openapi.json")["paths"]
    open_paths = {
        path
        for path, operations in paths.items()
        for method in operations
        if api.request(method, path, headers={"Authorization": "Bearer tc_wrong"}).status_code != 401
    }
    assert open_paths == {"/health", "/ready"}


def test_a_key_is_stored_only_as_a_hash(api):
    secret = api.key("a", "admin")["Authorization"].split()[1]
    with api.service.database.read() as connection:
        assert secret[3:] not in str(connection.execute(select(keys)).all())


def test_revoking_the_last_key_does_not_open_the_service(api):
    key = api.key("only", "admin")
    assert api.delete("/v1/keys/only", headers=key).status_code == 204
    time.sleep(1.05)  # the stated second in which a process may still know the key
    assert first_error(api.get("/v1/runs", headers=key), 401)
    assert first_error(api.get("/v1/runs"), 401)


def test_the_audit_trail_names_who_did_what(api):
    analyst, admin = api.key("pipeline", "analyst"), api.key("operator", "admin")
    portfolio = api.post_ok("/v1/portfolios", content=CSV, headers=analyst | {"X-Request-Id": "job-17"})["id"]
    run = api.post_ok("/v1/irb", json=IRB, headers=analyst)["id"]
    api.post_ok(f"/v1/runs/{run}/lock", 200, json={"note": "Q4"}, headers=analyst)
    first_error(api.delete(f"/v1/runs/{run}", headers=admin), 409)
    api.delete(f"/v1/portfolios/{portfolio}", headers=admin)
    trail = api.get("/v1/audit", headers=admin).json()["items"][::-1][2:]
    assert [(entry["actor"], entry["action"], entry["target"]) for entry in trail] == [
        ("pipeline", "upload", portfolio),
        ("pipeline", "run", run),
        ("pipeline", "lock", run),
        ("operator", "delete", portfolio),
    ]
    assert trail[0]["request_id"] == "job-17"


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "pages.example"}, "foreign_host"),
        ({"Host": "127.0.0.1.pages.example:8000"}, "foreign_host"),
        ({"Origin": "https://pages.example"}, "foreign_origin"),
        ({"Origin": "http://127.0.0.1:3000"}, "foreign_origin"),
        ({"Origin": "null"}, "foreign_origin"),
    ],
)
def test_without_keys_a_web_page_cannot_drive_the_service(api, headers, code):
    assert first_error(api.post("/v1/irb", json=IRB, headers=headers), 403)["code"] == code
    assert api.read("/v1/runs")["items"] == []


@pytest.mark.parametrize("host", ["localhost:8000", "[::1]:8000", "127.0.0.1"])
def test_without_keys_the_services_own_pages_can(api, host):
    assert api.get("/v1/runs", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200


def test_another_machine_is_served_only_with_a_key(start_api):
    api = start_api(address=ELSEWHERE)
    assert first_error(api.get("/v1/runs"), 403)["code"] == "not_loopback"
    with pytest.raises(SetupError, match="only loopback"), listen(api.service, "0.0.0.0", 0):
        pass
    assert api.get("/v1/runs", headers=api.key("a", "reader") | {"Host": "tailcap.example"}).status_code == 200


def test_cors_is_a_setting(start_api):
    api = start_api(cors_origins="https://desk.example, https://risk.example")
    asked = {
        "Origin": "https://risk.example",
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "prefer",
    }
    assert api.options("/v1/irb", headers=asked).status_code == 200
    response = api.post("/v1/irb", json=IRB, headers={"Origin": "https://risk.example"})
    assert (response.status_code, response.headers["access-control-allow-origin"]) == (201, "https://risk.example")
    assert first_error(api.post("/v1/irb", json=IRB, headers={"Origin": "https://pages.example"}), 403)
