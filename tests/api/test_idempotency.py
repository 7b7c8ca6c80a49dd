from concurrent.futures import ThreadPoolExecutor

import pytest

from tailcap.catalogue import QUERIES
from tests.api_support import CSV, IRB, first_error

KEY = {"Idempotency-Key": "quarter-end-1"}
SCALE = {"kind": "rating_scale", "name": "ours", "value": {"A": 0.01}}
QUOTE = dict(QUERIES["pricing"].example)


@pytest.mark.parametrize(
    ("path", "listed", "first", "other"),
    [
        ("/v1/irb", "/v1/runs", {"json": IRB}, {"json": IRB | {"regime": "crr"}}),
        ("/v1/portfolios", "/v1/portfolios", {"content": CSV}, {"content": CSV, "params": {"name": "b"}}),
        ("/v1/datasets", "/v1/datasets", {"files": {"file": CSV}}, {"files": {"file": CSV + b"\n"}}),
        ("/v1/assumptions", "/v1/assumptions", {"json": SCALE}, {"json": SCALE | {"name": "theirs"}}),
        ("/v1/pricing", "/v1/runs", {"json": QUOTE | {"keep": True}}, {"json": QUOTE}),
    ],
)
def test_a_repeat_makes_nothing_new_and_another_request_is_rejected(api, path, listed, first, other):
    with ThreadPoolExecutor(4) as threads:
        responses = list(threads.map(lambda _: api.post(path, headers=KEY, **first), range(5)))
    assert responses[0].is_success
    assert all(
        (response.status_code, response.json()) == (responses[0].status_code, responses[0].json())
        for response in responses
    )
    assert len(api.read(listed)["items"]) == 1
    assert first_error(api.post(path, headers=KEY, **other))["code"] == "key_reused"


def test_a_rejected_request_does_not_use_its_key_up(api):
    first_error(api.post("/v1/irb", json=IRB | {"regime": "none"}, headers=KEY))
    assert api.post_ok("/v1/irb", json=IRB, headers=KEY)["status"] == "succeeded"


def test_a_repeated_lock_is_no_conflict(api):
    path = f"/v1/runs/{api.post_ok('/v1/irb', json=IRB)['id']}/lock"
    assert api.post_ok(path, 200, json={"note": "Q4"}, headers=KEY) == api.post_ok(
        path, 200, json={"note": "Q4"}, headers=KEY
    )
    assert first_error(api.post(path, json={"note": "Q4"}), 409)


def test_each_api_key_has_idempotency_keys_of_its_own(api):
    ids = {api.post_ok("/v1/irb", json=IRB, headers=KEY | api.key(name, "analyst"))["id"] for name in ("a", "b")}
    assert len(ids) == 2


def test_a_stored_quote_is_looked_up_with_its_inputs(api):
    quote = api.post_ok("/v1/pricing", 200, json=QUOTE | {"keep": True})
    stored = api.read(f"/v1/runs/{quote['run_id']}")
    assert (stored["model"], stored["result"]) == ("pricing", quote)
    assert api.post_ok("/v1/pricing", 200, json=stored["parameters"] | {"keep": False}) == quote | {"run_id": None}
    for path in ("templates/CR6", "templates/CR6/rows?sheet=a&row=b&column=c"):
        assert first_error(api.get(f"/v1/runs/{quote['run_id']}/{path}"))["code"] == "wrong_run"
