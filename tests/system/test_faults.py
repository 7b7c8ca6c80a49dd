"""Runs are sent while every part of the service is killed and frozen. `--fault-runs 200` is the full form."""

import io
import os
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import httpx
import polars as pl
import pytest
from sqlalchemy import select

from benchmarks.service import start
from tailcap.store.database import Database, UnavailableError
from tailcap.store.tables import runs
from tests.api_support import api_on
from tests.postgres import free_port
from tests.receiver import receiving
from tests.support import SAMPLE

pytestmark = pytest.mark.system
LEASE = 2
OUTAGE = 4  # seconds; a delivery is tried again after 1 and 5 more, so none fails thrice and then waits for 30
LARGE_ROWS = 300_000  # several chunks, so that an upload can be cut between them
LARGE = pl.DataFrame({"ead": pl.int_range(1, LARGE_ROWS + 1, eager=True), "pd": 0.01}).write_csv().encode()
FIGURES = ("status", "result", "rows", "warnings")


def request(number):
    simulation = {"seed": number, "scenarios": 400_000, "mode": ("default", "migration")[number % 2]}
    others = [("irb", {"regime": "crr3"}), ("creditriskplus", {"confidence": [1 - 1 / (number + 10)]})]
    return others[number % 4] if number % 4 < 2 else ("creditmetrics", simulation)


class Deployment:
    """Two API processes and two sets of workers on one database, and the harm that can be done to them."""

    def __init__(self, folder, database_url, postgres):
        self.folder, self.postgres, self.random = folder, postgres, random.Random(1)
        self.settings = {"database_url": database_url, "lease_seconds": LEASE, "light_seconds": 0, "threads": 1}
        self.settings |= {"worker_niceness": 0, "webhook_hosts": "127.0.0.1"}
        self.ports, self.started = [free_port(), free_port()], []
        self.apis = [self._start("serve", "--port", port, workers=0) for port in self.ports]
        self.pools = [self._start("worker") for _ in range(2)]
        self.database, self.harm_done = Database(database_url), Counter()

    def _start(self, *arguments, **more):
        self.started.append(start(self.folder, *arguments, **self.settings, **more))
        return self.started[-1]

    def call(self, method, path, **keywords):
        """Retry on either process until there is a response, as a careful pipeline does."""
        for _ in range(1000):
            with suppress(httpx.TransportError):
                url = f"http://127.0.0.1:{random.choice(self.ports)}{path}"
                response = httpx.request(method, url, timeout=30, trust_env=False, **keywords)
                if response.status_code != 503:
                    assert response.is_success, response.text
                    return response
            time.sleep(0.2)
        raise AssertionError(f"{path} never responded")

    def harms(self):
        everywhere = [self.kill_worker, self.kill_api, self.freeze_worker, self.freeze_api, self.kill_pool]
        return everywhere + [self.restart_postgres] * (self.postgres is not None)

    def kill_worker(self):
        os.kill(self._busy_worker(), signal.SIGKILL)

    def freeze_worker(self):
        self._freeze(self._busy_worker(), LEASE + 1.6)

    def kill_pool(self):
        place = self.random.randrange(2)
        self.pools[place].handle.kill()
        self.pools[place] = self._start("worker")

    def kill_api(self):
        place = self.random.randrange(2)
        self.apis[place].handle.kill()
        self.apis[place].handle.wait()
        self.apis[place] = self._start("serve", "--port", self.ports[place], workers=0)

    def freeze_api(self):
        self._freeze(self.random.choice(self.apis).handle.pid, 1.5)

    def restart_postgres(self):
        self.postgres.crash()
        time.sleep(LEASE)
        self.postgres.start()

    def _freeze(self, pid, seconds):
        os.kill(pid, signal.SIGSTOP)
        time.sleep(seconds)
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)

    def _busy_worker(self):
        """One whose run has not been hit yet: by design a run that loses three workers fails."""
        untouched = select(runs.c.worker_id).where(runs.c.status == "running", runs.c.lost_attempts == 0)
        for _ in range(3000):
            pids = {
                event["worker_id"]: event["worker_pid"]
                for pool in self.pools
                for event in pool.events("worker_started")
            }
            with suppress(UnavailableError), self.database.read() as connection:
                if busy := [pids[id] for id in connection.scalars(untouched) if id in pids]:
                    return busy[0]
            time.sleep(0.01)
        raise LookupError("no run is under way")

    def stop(self):
        for process in self.started:
            process.handle.terminate()
        for process in self.started:
            process.stop()


@pytest.fixture
def deployment(tmp_path, database_url, request):
    postgres = request.getfixturevalue("postgres") if database_url.startswith("postgresql") else None
    deployment = Deployment(tmp_path, database_url, postgres)
    yield deployment
    deployment.stop()


@pytest.fixture
def receiver():
    with receiving() as running:
        yield running


def wait_until(condition):
    for _ in range(600):
        if condition():
            return
        time.sleep(0.1)
    raise AssertionError("the condition never held")


def end_outage(receiver):
    wait_until(lambda: receiver.paths)
    time.sleep(OUTAGE)
    receiver.status = 204


def check_events(call, receiver, ended, versions):
    """Each run and each version has one event. The receiver keeps them by `webhook-id`, so a repeat counts once."""
    wait_until(lambda: not call("GET", f"{receiver.path}/deliveries?status=pending").json()["items"])
    expected = [(f"run.{run['status']}", run["id"]) for run in ended] + [("label.proposed", id) for id in versions]
    assert sorted((event["type"], event["data"]["id"]) for event in receiver.events.values()) == sorted(expected)
    deliveries = call("GET", f"{receiver.path}/deliveries?limit=1000").json()["items"]
    assert {each["id"]: each["status"] for each in deliveries} == dict.fromkeys(receiver.events, "delivered")
    assert any(attempt["response_status"] == 500 for each in deliveries for attempt in each["attempts"])


def test_every_accepted_run_ends_once_with_undisturbed_figures(receiver, deployment, tmp_path, pytestconfig):
    count, call, harms = pytestconfig.getoption("--fault-runs"), deployment.call, deployment.harms()
    call("GET", "/ready")
    portfolio = call("POST", "/v1/portfolios", content=SAMPLE.read_bytes()).json()["id"]
    rounds = max(len(harms), count // 8)
    ids, uploads, whole, versions = {}, [], set(), []
    receiver.subscribe(
        SimpleNamespace(post=partial(call, "POST")), ["run.succeeded", "run.failed", "run.cancelled", "label.proposed"]
    )
    receiver.status = 500

    def send(number):
        model, parameters = request(number)
        response = call(
            "POST",
            f"/v1/{model}",
            json={"portfolio_id": portfolio, **parameters},
            headers={"Idempotency-Key": f"run-{number}"},
        )
        ids[number] = response.json()["id"]

    def upload(number):
        uploads.append(
            call("POST", "/v1/portfolios", content=LARGE, headers={"Idempotency-Key": f"upload-{number}"}).json()["id"]
        )

    def propose(number):
        body, headers = {"run_ids": [ids[0]], "needs_approval": True}, {"Idempotency-Key": f"label-{number}"}
        versions.append(call("POST", "/v1/labels/official", json=body, headers=headers).json()["id"])

    def check_visible_portfolios():
        for id in {each["id"] for each in call("GET", "/v1/portfolios").json()["items"]} - whole - {portfolio}:
            rows = pl.read_parquet(io.BytesIO(call("GET", f"/v1/portfolios/{id}/rows?format=parquet").content))
            assert rows["ead"].sum() == LARGE_ROWS * (LARGE_ROWS + 1) / 2
            whole.add(id)

    send(0)  # a label needs a run that has succeeded
    call("GET", f"/v1/runs/{ids[0]}", headers={"Prefer": "wait=60"})
    with ThreadPoolExecutor(10) as threads:
        outage = threads.submit(end_outage, receiver)
        for number in range(rounds):
            call("GET", "/ready")
            sent = [
                threads.submit(upload, number),
                threads.submit(propose, number),
                *(threads.submit(send, each) for each in range(number, count, rounds)),
            ]
            time.sleep(deployment.random.uniform(0.02, 0.3))
            with suppress(LookupError):
                harms[number % len(harms)]()
                deployment.harm_done[harms[number % len(harms)].__name__] += 1
            check_visible_portfolios()
            for future in sent:
                future.result()
        outage.result()

    ended = {number: call("GET", f"/v1/runs/{id}", headers={"Prefer": "wait=25"}).json() for number, id in ids.items()}
    check_visible_portfolios()
    with api_on(f"sqlite:///{tmp_path}/undisturbed.db", light_seconds=1e6) as calm:
        portfolio = calm.post_ok("/v1/portfolios", content=SAMPLE.read_bytes())["id"]
        for number in range(count):
            model, parameters = request(number)
            expected = calm.post_ok(f"/v1/{model}", json={"portfolio_id": portfolio, **parameters})
            assert {name: ended[number][name] for name in FIGURES} == {name: expected[name] for name in FIGURES}

    stored = call("GET", "/v1/runs?limit=1000").json()["items"]
    assert {run["id"]: run["finished_at"] for run in stored} == {
        run["id"]: run["finished_at"] for run in ended.values()
    }
    assert (len(stored), whole) == (count, set(uploads))
    events = [event for process in deployment.started for event in process.events("run")]
    assert max(Counter(event["run_id"] for event in events if event["outcome"] == "succeeded").values()) == 1
    assert set(deployment.harm_done) == {harm.__name__ for harm in harms}
    repeated = sum(run["attempt"] > 1 for run in stored)
    assert repeated > 0
    check_events(call, receiver, ended.values(), versions)
    assert len(call("GET", "/v1/labels/official/versions").json()["items"]) == rounds
    print(f"{count} runs, {repeated} of them repeated, {len(uploads)} uploads, {dict(deployment.harm_done)}")
