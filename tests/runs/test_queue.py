from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date

import pytest
from sqlalchemy import event, select, update

from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.core.context import Context
from tailcap.core.errors import InputError, Problem, ProblemDocument
from tailcap.core.job import Job, Threads
from tailcap.portfolio.requests import prepare_request
from tailcap.runs import cluster
from tailcap.runs.attempt import RunAttempt
from tailcap.runs.worker import Worker
from tailcap.store import queue
from tailcap.store import runs as stored_runs
from tailcap.store.database import UnavailableError
from tailcap.store.tables import links, runs
from tailcap.store.uploads import link_upload
from tests.api_support import CSV, IRB, LOAN_RWA, first_error


@pytest.fixture
def api(start_api):
    return start_api(light_seconds=0)


def enqueue(api, **columns):
    id = api.post_ok("/v1/irb", 202, json=IRB)["id"]
    if columns:
        with api.service.database.write() as connection:
            connection.execute(update(runs).where(runs.c.id == id).values(**columns))
    return id


def claim_next(api, lease=30, max_cost=None):
    with api.service.database.write() as connection:
        return queue.claim_run(connection, "worker", max_cost, lease)


def recover_expired(api):
    with api.service.database.write() as connection:
        return queue.recover_expired_leases(connection)


def patch_compute(monkeypatch, compute):
    monkeypatch.setitem(CALCULATIONS, "irb", replace(CALCULATIONS["irb"], compute=compute))


def test_a_queued_run_ends_as_one_that_was_done_at_once(api, start_api):
    request = IRB | {"exposures": [{"exposure_class": "corporate", "nominal": 5, "rating": "BB", "maturity": 9}]}
    id = api.post_ok("/v1/irb", 202, json=request)["id"]
    api.work()
    later, at_once = api.read(f"/v1/runs/{id}"), start_api().post_ok("/v1/irb", json=request)
    assert at_once["warnings"] and at_once["result"]["presets"]
    for field in ("status", "progress", "parameters", "result", "rows", "warnings", "assumptions"):
        assert later[field] == at_once[field]


def test_each_run_is_claimed_once(api):
    ids = {enqueue(api) for _ in range(12)}
    with ThreadPoolExecutor(6) as threads:
        claims = [claim for claim in threads.map(lambda _: claim_next(api), range(20)) if claim]
    assert sorted(claim.run_id for claim in claims) == sorted(ids)


def test_a_small_run_overtakes_a_big_one_whose_turn_still_comes(api):
    big, small = enqueue(api, cost=1000), enqueue(api, cost=1)
    waited = enqueue(api, cost=1000, created_at=runs.c.created_at - 2000)
    assert [claim_next(api).run_id for _ in range(3)] == [waited, small, big]


def test_the_worker_for_short_runs_leaves_long_ones(api):
    enqueue(api, cost=11)
    assert claim_next(api, max_cost=10) is None


def test_a_live_lease_is_left_alone(api):
    enqueue(api)
    claim_next(api)
    assert recover_expired(api) == []


def test_a_frozen_workers_late_result_is_rejected(api):
    id = enqueue(api)
    frozen = RunAttempt(api.service, claim_next(api, lease=-1), Threads())
    assert recover_expired(api) == [id]
    second = RunAttempt(api.service, claim_next(api), Threads())
    frozen.execute()
    assert api.read(f"/v1/runs/{id}")["status"] == "running"
    second.execute()
    run = api.read(f"/v1/runs/{id}")
    assert (run["status"], run["attempt"]) == ("succeeded", 2)
    assert run["result"]["rwa"] == pytest.approx(LOAN_RWA, abs=0.01)


def test_three_lost_attempts_fail_the_run_with_the_reason(api):
    id = enqueue(api)
    for status in ("queued", "queued", "failed"):
        claim_next(api)
        with api.service.database.write() as connection:
            queue.recover_from_worker(connection, "worker", "was killed by SIGKILL")
        assert api.read(f"/v1/runs/{id}")["status"] == status
    assert "3 times. The last one was killed by SIGKILL" in api.read(f"/v1/runs/{id}")["error"]["detail"]


def test_handing_a_run_back_is_no_lost_attempt(api):
    id = enqueue(api)
    for _ in range(4):
        claim = claim_next(api)
        with api.service.database.write() as connection:
            queue.release_run(connection, claim)
    api.work()
    assert api.read(f"/v1/runs/{id}")["status"] == "succeeded"


def test_progress_is_reported_and_cancelling_stops_the_work_at_its_next_report(api, monkeypatch):
    id, reported = enqueue(api), []
    attempt = RunAttempt(api.service, claim_next(api), Threads())

    def compute(inputs, job):
        job.progress(0.25)
        attempt.renew_lease()
        reported.append(api.post_ok(f"/v1/runs/{id}/cancel", 200)["progress"])
        attempt.renew_lease()
        job.progress(0.5)
        reported.append("went on")

    patch_compute(monkeypatch, compute)
    attempt.execute()
    assert reported == [0.25]
    assert api.read(f"/v1/runs/{id}")["status"] == "cancelled"


@pytest.mark.parametrize(
    ("error", "status", "code"),
    [(InputError.of("no_root", "No root."), 422, "no_root"), (KeyError("secret"), 500, "internal_error")],
)
def test_an_error_in_the_work_fails_the_run_at_once(api, monkeypatch, error, status, code):
    def compute(inputs, job):
        raise error

    id = enqueue(api)
    patch_compute(monkeypatch, compute)
    api.work()
    run = api.read(f"/v1/runs/{id}")
    assert (run["status"], run["attempt"], run["error"]["status"], run["error"]["errors"][0]["code"]) == (
        "failed",
        1,
        status,
        code,
    )
    assert "secret" not in str(run)
    assert first_error(api.get(f"/v1/runs/{id}/rows"), 409)


def test_a_full_queue_is_rejected_by_name_but_a_repeat_is_not(start_api):
    api, key = start_api(light_seconds=0, max_queue_length=1), {"Idempotency-Key": "a"}
    first = api.post_ok("/v1/irb", 202, json=IRB, headers=key)
    assert "max_queue_length" in first_error(api.post("/v1/irb", json=IRB), 429)["message"]
    assert api.post_ok("/v1/irb", 202, json=IRB, headers=key)["id"] == first["id"]


def test_a_run_waits_for_a_cluster_that_is_down(api, monkeypatch):
    def unreachable(address, **_):
        tries.append(address)
        if len(tries) == 2:
            api.post_ok(f"/v1/runs/{id}/cancel", 200)
            attempt.renew_lease()
        raise OSError("timed out")

    monkeypatch.setattr(cluster, "import_dask_client", lambda: unreachable)
    patch_compute(monkeypatch, lambda inputs, job: list(job.map(max, 0, [1])))
    id, tries = enqueue(api), []
    attempt = RunAttempt(api.service, claim_next(api), cluster.Cluster("a mock"))
    attempt.execute()
    assert (len(tries), api.read(f"/v1/runs/{id}")["status"]) == (2, "cancelled")


def test_an_unreachable_cluster_shows_on_the_run_until_it_is_requeued(api, monkeypatch):
    def unreachable(address, **_):
        attempt.renew_lease()
        shown.append(api.read("/v1/runs")["items"][0]["waiting_for"])
        if len(shown) == 2:
            with api.service.database.write() as connection:
                queue.release_run(connection, attempt.claim)
            attempt.renew_lease()
        raise OSError("timed out")

    monkeypatch.setattr(cluster, "import_dask_client", lambda: unreachable)
    patch_compute(monkeypatch, lambda inputs, job: list(job.map(max, 0, [1])))
    id, shown = enqueue(api), []
    attempt = RunAttempt(api.service, claim_next(api), cluster.Cluster("a mock"))
    attempt.execute()
    assert shown == [None, "The Dask scheduler does not respond."]
    assert api.read(f"/v1/runs/{id}")["waiting_for"] is None


def test_a_run_fails_if_the_cluster_stays_unreachable(start_api, monkeypatch):
    def unreachable(address, **_):
        raise OSError("timed out")

    monkeypatch.setattr(cluster, "import_dask_client", lambda: unreachable)
    patch_compute(monkeypatch, lambda inputs, job: list(job.map(max, 0, [1])))
    api = start_api(light_seconds=0, dask_scheduler="a mock", dask_wait_seconds=0.1)
    id = enqueue(api)
    api.work()
    error = api.read(f"/v1/runs/{id}")["error"]
    assert (error["status"], error["errors"][0]["code"]) == (503, "cluster_unavailable")
    assert error["detail"].startswith("The Dask scheduler does not respond. The run waited for 0.1 seconds.")


def test_a_repeated_cancel_is_audited_once_and_keeps_its_idempotency_key(api):
    id, other = enqueue(api), enqueue(api)
    for key in ("first", "first", "second", "second"):
        assert api.post_ok(f"/v1/runs/{id}/cancel", 200, headers={"Idempotency-Key": key})["status"] == "cancelled"
    assert [entry["action"] for entry in api.read("/v1/audit", target=id)["items"]] == ["cancel", "run"]
    for key in ("first", "second"):
        assert (
            first_error(api.post(f"/v1/runs/{other}/cancel", headers={"Idempotency-Key": key}))["code"] == "key_reused"
        )


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("column", ["model", "status", "upload_id", "reference", "as_of", "portfolio_name"])
def test_a_filter_of_the_runs_list_uses_its_index_without_sorting(api, column):
    sent, filters = [], {"locked": None, "label": None, column: date(2026, 9, 30) if column == "as_of" else "queued"}
    with api.service.database.read() as connection:
        event.listen(connection, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
        for cursor in (None, "run_9"):
            stored_runs.list_runs(connection, cursor, 10, **filters)
            query, values = sent[-1]
            (step,) = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {query}", values)  # a sort is a second step
            assert f"USING INDEX ix_runs_{column}_id" in step.detail


def load_while_preparing(monkeypatch, load):
    """Make a worker call `load` with its sources, as it does for a run that was queued without being prepared."""
    original = CALCULATIONS["irb"].prepare

    def prepare(subject, parameters, context):
        load(context.sources)
        return original(subject, parameters, context)

    monkeypatch.setitem(CALCULATIONS, "irb", replace(CALCULATIONS["irb"], prepare=prepare))


def test_what_only_the_worker_used_is_linked_when_the_run_succeeds(api, monkeypatch):
    portfolio = api.post_ok("/v1/portfolios", content=CSV)["id"]
    dataset, origin = (api.post_ok("/v1/datasets", content=CSV)["id"] for _ in range(2))
    with api.service.database.write() as connection:
        link_upload(connection, dataset, [origin], [], {})
    earlier = enqueue(api)
    api.work()
    id = api.post_ok("/v1/irb", 202, json={"portfolio_id": portfolio, "regime": "crr"})["id"]
    load_while_preparing(
        monkeypatch, lambda used: (used.portfolio(portfolio), used.dataset(dataset), used.run(earlier))
    )
    api.work()
    for path in (f"portfolios/{portfolio}", f"datasets/{dataset}", f"datasets/{origin}", f"runs/{earlier}"):
        assert id in first_error(api.delete(f"/v1/{path}"), 409)["message"]
    with api.service.database.read() as connection:
        assert sorted(connection.scalars(select(links.c.position))) == [0, 1, 2, 3]


def test_a_run_fails_if_what_its_worker_used_was_deleted_meanwhile(api, monkeypatch):
    dataset, id = api.post_ok("/v1/datasets", content=CSV)["id"], enqueue(api)
    load_while_preparing(monkeypatch, lambda used: (used.dataset(dataset), api.delete(f"/v1/datasets/{dataset}")))
    api.work()
    run = api.read(f"/v1/runs/{id}")
    assert (run["status"], run["error"]["status"], run["result"], run["tables"]) == ("failed", 409, None, {})
    assert "has just been deleted" in run["error"]["detail"]


def test_another_thread_can_fail_a_run_once(api, monkeypatch):
    id, original = enqueue(api), CALCULATIONS["irb"].compute
    attempt = RunAttempt(api.service, claim_next(api), Threads())

    def compute(inputs, job):
        with ThreadPoolExecutor(1) as thread:
            for message in ("First.", "Second."):
                thread.submit(attempt.fail, ProblemDocument.of(500, [Problem(code="x", message=message)])).result()
        return original(inputs, job)

    patch_compute(monkeypatch, compute)
    attempt.execute()
    run = api.read(f"/v1/runs/{id}")
    assert (run["status"], run["error"]["detail"], run["result"]) == ("failed", "First.", None)


def count_calls(monkeypatch, step):
    """Record each call of IRB's `prepare` or `compute` in the returned list."""
    calls, original = [], getattr(CALCULATIONS["irb"], step)

    def counted(*arguments):
        calls.append(step)
        return original(*arguments)

    monkeypatch.setitem(CALCULATIONS, "irb", replace(CALCULATIONS["irb"], **{step: counted}))
    return calls


def fail_once(function):
    """Return the function, except that its first call meets an outage."""
    outages = [UnavailableError("down")]

    def unreliable(*arguments):
        if outages:
            raise outages.pop()
        return function(*arguments)

    return unreliable


def test_an_outage_repeats_only_the_step_that_it_interrupted(api, monkeypatch):
    id = enqueue(api)
    patch_compute(monkeypatch, fail_once(CALCULATIONS["irb"].compute))
    monkeypatch.setattr(stored_runs, "finish_run", fail_once(stored_runs.finish_run))
    prepared, computed = count_calls(monkeypatch, "prepare"), count_calls(monkeypatch, "compute")
    api.work()
    assert (len(prepared), len(computed)) == (1, 2)
    assert api.read(f"/v1/runs/{id}")["result"]["rwa"] == pytest.approx(LOAN_RWA, abs=0.01)


def test_an_outage_while_a_failure_is_stored_does_not_compute_again(api, monkeypatch):
    id = enqueue(api)
    patch_compute(monkeypatch, lambda inputs, job: 1 / 0)
    monkeypatch.setattr(stored_runs, "finish_run", fail_once(stored_runs.finish_run))
    computed = count_calls(monkeypatch, "compute")
    api.work()
    assert (len(computed), api.read(f"/v1/runs/{id}")["status"]) == (1, "failed")


@pytest.mark.parametrize("name", [name for name, each in CALCULATIONS.items() if "run_id" not in str(each.example)])
def test_computing_leaves_the_prepared_inputs_fit_for_a_retry(name):
    prepared, _ = prepare_request(CALCULATIONS[name], CALCULATIONS[name].example, Context())
    first, second = prepared.run(Job(), "a"), prepared.run(Job(), "a")
    assert (second.result_json, second.warnings) == (first.result_json, first.warnings)
    assert all(second.tables[table].equals(rows) for table, rows in first.tables.items())


def test_a_worker_in_the_same_process_does_not_prepare_again(api, monkeypatch):
    prepared = count_calls(monkeypatch, "prepare")
    with Worker(api.service, "worker").in_threads():
        run = api.post_ok("/v1/irb", json=IRB, headers={"Prefer": "wait=60"})
    assert (run["status"], run["attempt"], len(prepared), api.service.prepared_runs) == ("succeeded", 1, 1, {})


def test_every_way_to_end_a_run_goes_through_finish_run(api, start_api, monkeypatch):
    finished, original = [], stored_runs.finish_run

    def finish_run(connection, run, outcome):
        finished.append(done := original(connection, run, outcome))
        return done

    for module in (stored_runs, queue):
        monkeypatch.setattr(module, "finish_run", finish_run)
    start_api().post_ok("/v1/irb", json=IRB)
    api.post_ok("/v1/pricing", 200, json=QUERIES["pricing"].example | {"keep": True})
    enqueue(api)
    api.work()
    cancel = f"/v1/runs/{enqueue(api)}/cancel"
    api.post_ok(cancel, 200)
    enqueue(api, lost_attempts=2)
    claim_next(api, lease=-1)
    recover_expired(api)
    api.post_ok(cancel, 200)  # a second cancel is no transition
    assert finished == [True] * 5 + [False]
    statuses = [run["status"] for run in api.read("/v1/runs")["items"]]
    assert statuses == ["failed", "cancelled", "succeeded", "succeeded", "succeeded"]
