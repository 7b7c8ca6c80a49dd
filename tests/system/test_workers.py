"""The real worker processes: progress, cancelling, lanes, deaths and stopping."""

import os
import signal
import time

import psutil
import pytest

from benchmarks.service import service
from tests.api_support import IRB, api_on
from tests.support import SAMPLE

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def running():
    with service(light_seconds=0, threads=1, lease_seconds=3, worker_niceness=1) as started:
        yield started


def long_run(http):
    portfolio = http.post("/v1/portfolios", content=SAMPLE.read_bytes()).json()["id"]
    response = http.post(
        "/v1/creditmetrics", json={"portfolio_id": portfolio, "mode": "migration", "scenarios": 40_000_000}
    )
    assert response.status_code == 202, response.text
    return response.headers["location"]


def once_it(running, path, condition):
    return running.process.wait_for(lambda: condition(run := running.http.get(path).json()) and run)


def general_worker(running):
    return [event["worker_pid"] for event in running.process.events("worker_started") if event.get("max_cost") is None][
        -1
    ]


def test_a_small_run_passes_a_big_one_and_cancelling_frees_its_worker(running):
    http, big = running.http, long_run(running.http)
    once_it(running, big, lambda run: run["progress"] > 0)
    assert http.post("/v1/irb", json=IRB, headers={"Prefer": "wait=60"}).json()["status"] == "succeeded"
    assert http.get(big).json()["status"] == "running"
    worker = general_worker(running)
    assert psutil.Process(worker).nice() == 1
    assert http.post(f"{big}/cancel").json()["status"] == "cancelled"
    dropped = running.process.wait_for(
        lambda: [event for event in running.process.events("run") if event["outcome"] == "dropped"]
    )
    assert (dropped[0]["pid"], general_worker(running)) == (worker, worker)


def test_a_run_that_keeps_losing_its_worker_fails_with_the_reason(running):
    path = long_run(running.http)
    for attempt, harm in enumerate((signal.SIGKILL, signal.SIGSTOP, signal.SIGKILL), 1):
        once_it(running, path, lambda run, attempt=attempt: (run["status"], run["attempt"]) == ("running", attempt))
        os.kill(general_worker(running), harm)
    run = once_it(running, path, lambda run: run["status"] == "failed")
    assert "was killed by SIGKILL" in run["error"]["detail"]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_with_their_parent_and_hand_their_runs_back(tmp_path, stop):
    url = f"sqlite:///{tmp_path}/tailcap.db"
    with service(database_url=url, grace_seconds=0.5, threads=1, worker_niceness=0) as started:
        path = long_run(started.http)
        once_it(started, path, lambda run: run["status"] == "running")
        workers = [psutil.Process(event["worker_pid"]) for event in started.process.events("worker_started")]
        started.process.handle.send_signal(stop)
        assert started.process.handle.wait(60) == (0 if stop == signal.SIGTERM else -stop)
        for _ in range(600):
            if not (alive := [worker for worker in workers if is_alive(worker)]):
                break
            time.sleep(0.05)
        assert alive == []
    with api_on(url) as api:
        assert api.read(path)["status"] == "queued"


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
