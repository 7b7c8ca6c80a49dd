from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from sqlalchemy import update

from tailcap.catalogue import CALCULATIONS
from tailcap.core.errors import InputError
from tailcap.core.job import Threads
from tailcap.runs import cluster
from tailcap.runs.attempt import Attempt
from tailcap.store import queue
from tailcap.store.tables import runs
from tests.api_support import IRB, LOAN_RWA, refused


@pytest.fixture
def api(start_api):
    return start_api(light_seconds=0)


def queued(api, **columns):
    id = api.made("/v1/irb", 202, json=IRB)["id"]
    if columns:
        with api.service.database.write() as connection:
            connection.execute(update(runs).where(runs.c.id == id).values(**columns))
    return id


def claimed(api, lease=30, max_cost=None):
    with api.service.database.write() as connection:
        return queue.claim(connection, "worker", max_cost, lease)


def recovered(api):
    with api.service.database.write() as connection:
        return queue.recover_lapsed(connection)


def computing(monkeypatch, compute):
    monkeypatch.setitem(CALCULATIONS, "irb", replace(CALCULATIONS["irb"], compute=compute))


def test_a_queued_run_ends_as_one_that_was_done_at_once(api, start_api):
    request = IRB | {"exposures": [{"exposure_class": "corporate", "nominal": 5, "rating": "BB", "maturity": 9}]}
    id = api.made("/v1/irb", 202, json=request)["id"]
    api.work()
    later, at_once = api.read(f"/v1/runs/{id}"), start_api().made("/v1/irb", json=request)
    assert at_once["warnings"] and at_once["result"]["presets"]
    for field in ("status", "progress", "parameters", "result", "rows", "warnings", "assumptions"):
        assert later[field] == at_once[field]


def test_each_run_is_claimed_once(api):
    ids = {queued(api) for _ in range(12)}
    with ThreadPoolExecutor(6) as threads:
        claims = [claim for claim in threads.map(lambda _: claimed(api), range(20)) if claim]
    assert sorted(claim.run_id for claim in claims) == sorted(ids)


def test_a_small_run_overtakes_a_big_one_whose_turn_still_comes(api):
    big, small = queued(api, cost=1000), queued(api, cost=1)
    waited = queued(api, cost=1000, created_at=runs.c.created_at - 2000)
    assert [claimed(api).run_id for _ in range(3)] == [waited, small, big]


def test_the_worker_for_short_runs_leaves_long_ones(api):
    queued(api, cost=11)
    assert claimed(api, max_cost=10) is None


def test_a_live_lease_is_left_alone(api):
    queued(api)
    claimed(api)
    assert recovered(api) == []


def test_a_frozen_workers_late_result_is_refused(api):
    id = queued(api)
    frozen = Attempt(api.service, claimed(api, lease=-1), Threads())
    assert recovered(api) == [id]
    second = Attempt(api.service, claimed(api), Threads())
    frozen.execute()
    assert api.read(f"/v1/runs/{id}")["status"] == "running"
    second.execute()
    run = api.read(f"/v1/runs/{id}")
    assert (run["status"], run["attempt"]) == ("succeeded", 2)
    assert run["result"]["rwa"] == pytest.approx(LOAN_RWA, abs=0.01)


def test_three_lost_attempts_fail_the_run_with_the_reason(api):
    id = queued(api)
    for status in ("queued", "queued", "failed"):
        claimed(api)
        with api.service.database.write() as connection:
            queue.recover_from(connection, "worker", "was killed by SIGKILL")
        assert api.read(f"/v1/runs/{id}")["status"] == status
    assert "3 times. The last one was killed by SIGKILL" in api.read(f"/v1/runs/{id}")["error"]["detail"]


def test_handing_a_run_back_is_no_lost_attempt(api):
    id = queued(api)
    for _ in range(4):
        claim = claimed(api)
        with api.service.database.write() as connection:
            queue.release(connection, claim)
    api.work()
    assert api.read(f"/v1/runs/{id}")["status"] == "succeeded"


def test_progress_is_shown_and_cancelling_stops_the_work_at_its_next_report(api, monkeypatch):
    id, shown = queued(api), []
    attempt = Attempt(api.service, claimed(api), Threads())

    def compute(inputs, job):
        job.progress(0.25)
        attempt.renew()
        shown.append(api.made(f"/v1/runs/{id}/cancel", 200)["progress"])
        attempt.renew()
        job.progress(0.5)
        shown.append("went on")

    computing(monkeypatch, compute)
    attempt.execute()
    assert shown == [0.25]
    assert api.read(f"/v1/runs/{id}")["status"] == "cancelled"


@pytest.mark.parametrize(
    ("error", "status", "code"),
    [(InputError.of("no_root", "No root."), 422, "no_root"), (KeyError("secret"), 500, "internal_error")],
)
def test_an_error_in_the_work_fails_the_run_at_once(api, monkeypatch, error, status, code):
    def compute(inputs, job):
        raise error

    id = queued(api)
    computing(monkeypatch, compute)
    api.work()
    run = api.read(f"/v1/runs/{id}")
    assert (run["status"], run["attempt"], run["error"]["status"], run["error"]["errors"][0]["code"]) == (
        "failed",
        1,
        status,
        code,
    )
    assert "secret" not in str(run)
    assert refused(api.get(f"/v1/runs/{id}/rows"), 409)


def test_a_full_queue_is_refused_by_name_but_a_repeat_is_not(start_api):
    api, key = start_api(light_seconds=0, max_queue_length=1), {"Idempotency-Key": "a"}
    first = api.made("/v1/irb", 202, json=IRB, headers=key)
    assert "max_queue_length" in refused(api.post("/v1/irb", json=IRB), 429)["message"]
    assert api.made("/v1/irb", 202, json=IRB, headers=key)["id"] == first["id"]


def test_a_run_waits_for_a_cluster_that_is_down(api, monkeypatch):
    def unreachable(address, **_):
        tries.append(address)
        if len(tries) == 2:
            api.made(f"/v1/runs/{id}/cancel", 200)
            attempt.renew()
        raise OSError("timed out")

    monkeypatch.setattr(cluster, "client_class", lambda: unreachable)
    computing(monkeypatch, lambda inputs, job: list(job.map(max, 0, [1])))
    id, tries = queued(api), []
    attempt = Attempt(api.service, claimed(api), cluster.Cluster("a mock"))
    attempt.execute()
    assert (len(tries), api.read(f"/v1/runs/{id}")["status"]) == (2, "cancelled")
