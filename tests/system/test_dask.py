import os
import signal
import time
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest
from distributed import LocalCluster

from benchmarks.cluster import local_cluster
from benchmarks.service import service
from tailcap.catalogue import CALCULATIONS
from tailcap.runs.worker import Worker
from tests.api_support import IRB, api_on
from tests.support import SAMPLE

pytestmark = pytest.mark.system
NO_WORKERS = "The Dask cluster has no workers."
REQUEST = {"mode": "migration", "scenarios": 1_200_000, "contributions": 0.999, "group_by": ["sector"], "seed": 7}
CONDITIONAL = REQUEST | {"method": "conditional", "scenarios": 65_536}


def received_keys(dask_worker):
    return [key for transfer in dask_worker.transfer_incoming_log for key in transfer["keys"]]


def test_a_cluster_that_loses_a_worker_gives_the_local_figures_to_the_last_digit(tmp_path):
    with (
        local_cluster(3) as client,
        service(dask_scheduler=client.scheduler.address, worker_niceness=0, short_seconds=0.01) as running,
    ):
        http, pids = running.http, client.run(os.getpid)
        portfolio = http.post("/v1/portfolios", content=SAMPLE.read_bytes()).json()["id"]
        path = http.post("/v1/creditmetrics", json={"portfolio_id": portfolio, **REQUEST}).headers["location"]
        running.process.wait_for(lambda: http.get(path).json()["progress"] > 0.05)
        victim = running.process.wait_for(lambda: [worker for worker, tasks in client.processing().items() if tasks])[0]
        os.kill(pids.pop(victim), signal.SIGKILL)
        assert http.get(path).json()["status"] == "running"
        remote = http.get(path, headers={"Prefer": "wait=600"}).json()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count, workers=list(pids))
        received = client.run(received_keys, workers=list(pids))
        pooled = http.post(
            "/v1/creditmetrics", json={"portfolio_id": portfolio, **CONDITIONAL}, headers={"Prefer": "wait=600"}
        ).json()
        executed_later = client.run(lambda dask_worker: dask_worker.state.executed_count, workers=list(pids))
    with api_on(f"sqlite:///{tmp_path}/local.db", light_seconds=1e6) as api:
        portfolio = api.post_ok("/v1/portfolios", content=SAMPLE.read_bytes())["id"]
        local = api.post_ok("/v1/creditmetrics", json={"portfolio_id": portfolio, **REQUEST})
        pooled_locally = api.post_ok("/v1/creditmetrics", json={"portfolio_id": portfolio, **CONDITIONAL})
    assert pooled["result"]["drawn_obligors"] < pooled["result"]["obligors"]
    assert (pooled["result"], pooled["rows"]) == (pooled_locally["result"], pooled_locally["rows"])
    assert sum(executed_later.values()) > sum(executed.values())
    assert (remote["status"], remote["attempt"]) == ("succeeded", 1)
    assert (remote["result"], remote["rows"]) == (local["result"], local["rows"])
    assert min(executed.values()) > 1
    assert max(count for keys in received.values() for count in Counter(keys).values()) == 1


@pytest.fixture
def work(monkeypatch):
    """Make an IRB run first send blocks to the cluster until `finish` is set, and count the `starts` of that."""
    work, original = SimpleNamespace(starts=0, finish=False), CALCULATIONS["irb"]

    def compute(inputs, job):
        work.starts += 1
        for _ in job.map(max, 0, iter(lambda: work.finish, True)):
            job.progress(0.5)
        return original.compute(inputs, job)

    monkeypatch.setitem(CALCULATIONS, "irb", replace(original, compute=compute))
    return work


@contextmanager
def run_on_empty_cluster(folder, **settings):
    """Send a run to a cluster without workers. Yield the cluster, the API and the run's id once it says so."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **loopback) as cluster:
        settings |= {"dask_scheduler": cluster.scheduler_address, "light_seconds": 0}
        with api_on(f"sqlite:///{folder}/tailcap.db", **settings) as api:
            worker = Worker(api.service, "worker")
            with closing(worker.pool), worker.in_threads():
                api.service.prepared_runs = None  # the route would prepare the original calculation
                id = api.post_ok("/v1/irb", 202, json=IRB)["id"]
                assert poll(api, id, lambda run: run["waiting_for"])["waiting_for"] == NO_WORKERS
                yield cluster, api, id


def poll(api, id, condition):
    """Return the run once it meets the condition or has ended."""
    for _ in range(1200):
        if condition(run := api.read(f"/v1/runs/{id}")) or run["finished_at"]:
            return run
        time.sleep(0.05)
    raise AssertionError(run)


def test_a_run_shows_that_all_workers_have_left_and_resumes_when_one_joins(tmp_path, work):
    with run_on_empty_cluster(tmp_path) as (cluster, api, id):
        cluster.scale(1)
        assert poll(api, id, lambda run: run["progress"] > 0)["waiting_for"] is None
        cluster.scale(0)
        assert poll(api, id, lambda run: run["waiting_for"])["waiting_for"] == NO_WORKERS
        cluster.scale(1)
        assert poll(api, id, lambda run: not run["waiting_for"])["status"] == "running"
        work.finish = True
        run = poll(api, id, lambda run: False)
    assert (run["status"], run["attempt"], run["waiting_for"], work.starts) == ("succeeded", 1, None, 1)


def test_a_run_fails_if_no_worker_joins(tmp_path, work):
    with run_on_empty_cluster(tmp_path, dask_wait_seconds=2) as (_, api, id):
        run = poll(api, id, lambda run: False)
    assert (run["status"], run["waiting_for"], run["error"]["status"]) == ("failed", None, 503)
    assert run["error"]["detail"].startswith(NO_WORKERS) and "TAILCAP_DASK_WAIT_SECONDS" in run["error"]["detail"]


def test_cancelling_a_run_that_waits_for_workers_frees_its_worker(tmp_path, work):
    with run_on_empty_cluster(tmp_path) as (_, api, id):
        assert api.post_ok(f"/v1/runs/{id}/cancel", 200)["waiting_for"] is None
        assert poll(api, api.post_ok("/v1/irb", 202, json=IRB)["id"], lambda run: run["waiting_for"])["attempt"] == 1


def test_the_worker_for_short_runs_does_not_wait_for_the_cluster(tmp_path, work):
    with run_on_empty_cluster(tmp_path) as (_, api, _):
        request = CALCULATIONS["creditmetrics"].example | {"method": "simulation"}
        id = api.post_ok("/v1/creditmetrics", 202, json=request)["id"]
        assert Worker(api.service, "short", max_cost=10).work_once()
        assert api.read(f"/v1/runs/{id}")["status"] == "succeeded"
