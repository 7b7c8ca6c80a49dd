"""Several API processes and their request workers, as real processes: sharing, deaths, memory and stopping."""

import os
import pty
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

from benchmarks.service import environment, service
from benchmarks.upload import loans
from tests.api_support import ASYNC, IRB, first_error

pytestmark = pytest.mark.system
ROWS = 300_000


@pytest.fixture(scope="module")
def temporary(tmp_path_factory):
    """The services' temporary folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(folder := tmp_path_factory.mktemp("temporary")))
        yield folder


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('processes')}/tailcap.db"


@pytest.fixture(scope="module")
def running(temporary, database):
    with service(database_url=database, api_processes=2, workers=0) as started:
        yield started


@pytest.fixture(scope="module")
def export(running):
    """The path of a workbook that takes many seconds."""
    portfolio_id = running.http.post("/v1/portfolios", content=loans(ROWS).write_csv()).json()["id"]
    run = running.http.post("/v1/irb", json={"portfolio_id": portfolio_id, "regime": "crr"})
    return f"{run.headers['location']}/rows?format=xlsx"


def busy_worker(running, temporary):
    """Wait for the request worker that has a file of a request's folder open."""

    def find():
        for child in psutil.Process(running.process.handle.pid).children(recursive=True):
            with suppress(psutil.Error, OSError):
                files = [each.readlink() for each in Path(f"/proc/{child.pid}/fd").iterdir()]
                in_folder = any(temporary in file.parents and file.suffix != ".db" for file in files)
                if in_folder and "anyio.to_process" in child.cmdline():
                    return child
        return None

    return running.process.wait_for(find)


def request_folders(temporary):
    """The temporary folders but those of shared metrics."""
    return [folder for folder in temporary.glob("tailcap-work-*") if not list(folder.glob("*.db"))]


def get_on_new_connections(running, path, count):
    return [httpx.get(running.url + path, trust_env=False, timeout=60) for _ in range(count)]


def test_processes_share_the_port_and_their_metrics_and_a_dead_one_is_replaced(running):
    assert {response.status_code for response in get_on_new_connections(running, "/v1/columns", 30)} == {200}
    assert len({event["pid"] for event in running.process.events("request")}) == 2
    os.kill(running.process.events("api_started")[0]["api_pid"], signal.SIGKILL)
    running.process.wait_for(lambda: running.process.events("api_ended"))
    assert {response.status_code for response in get_on_new_connections(running, "/v1/columns", 10)} == {200}
    for metrics in get_on_new_connections(running, "/metrics", 6):
        assert re.findall(r'tailcap_requests_total.*"/v1/columns".* (.*)', metrics.text) == ["40.0"]


def test_a_second_service_cannot_join_the_port(running, tmp_path):
    command = [sys.executable, "-m", "tailcap", "serve", "--port", str(running.http.base_url.port)]
    second = subprocess.run(command, cwd=tmp_path, env=environment(api_processes=2), capture_output=True, timeout=120)
    assert (second.returncode, b"Cannot listen" in second.stderr) == (1, True)


def test_an_export_stops_when_its_caller_leaves(running, export, temporary):
    with psutil.Popen(
        ["curl", "--silent", "--noproxy", "*", running.url + export], stdout=subprocess.DEVNULL
    ) as caller:
        worker = busy_worker(running, temporary)
        caller.kill()
    running.process.wait_for(lambda: not worker.is_running() and not request_folders(temporary))
    assert running.http.get(export.replace("xlsx", "parquet")).status_code == 200


def test_a_task_stops_when_it_is_cancelled_through_any_process(running, export, temporary):
    path = running.http.get(export, headers=ASYNC).headers["location"]
    worker = busy_worker(running, temporary)
    assert httpx.post(f"{running.url}{path}/cancel", trust_env=False).json()["status"] == "cancelled"
    running.process.wait_for(lambda: not worker.is_running() and not request_folders(temporary))
    assert "cancelled" in first_error(running.http.get(f"{path}/response"), 409)["message"]


def test_a_request_whose_worker_is_killed_gets_503(running, export, temporary):
    with ThreadPoolExecutor() as thread:
        response = thread.submit(running.http.get, export)
        busy_worker(running, temporary).kill()
    assert first_error(response.result(), 503)["code"] == "worker_lost"


def test_an_export_does_not_outlast_sigterm(export, temporary, database):
    with service(database_url=database, workers=0, grace_seconds=0) as started, ThreadPoolExecutor() as thread:
        task = started.http.get(export, headers=ASYNC).headers["location"]
        response = thread.submit(started.http.get, export)
        started.process.wait_for(lambda: len(request_folders(temporary)) == 2)
        worker = busy_worker(started, temporary)
        started.process.handle.terminate()
        assert first_error(response.result(), 503)["code"] == "stopping"
        assert (started.process.handle.wait(60), worker.is_running(), request_folders(temporary)) == (0, False, [])
    with service(database_url=database, workers=0, request_workers=0) as restarted:
        assert restarted.http.get(task).json()["status"] == "failed"


def test_the_files_of_a_killed_service_are_swept_and_its_request_worker_ends(export, temporary, database):
    with service(database_url=database, workers=0) as started:
        started.http.get(export, headers=ASYNC)
        worker = busy_worker(started, temporary)
        started.process.handle.kill()
    with suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert worker.cpu_times().user < 120
    for folder in (left := request_folders(temporary)):
        os.utime(folder, (0, 0))
    with service(database_url=database, workers=0, request_workers=0) as restarted:
        restarted.process.wait_for(lambda: not request_folders(temporary))
    assert len(left) == 1
    assert list(temporary.glob("tailcap-work-*/*.db"))  # the folder of the service that is still running


def test_work_past_the_memory_limit_is_stopped_and_the_rate_limit_is_shared(running, export, database):
    """The estimate of this run, 295 MB, is under the limit, and its true need is not."""
    request = {"portfolio_id": running.http.get(export.split("/rows")[0]).json()["portfolio_id"], "scenarios": 1000}
    with service(
        database_url=database, max_memory_bytes=340_000_000, api_processes=2, max_requests_per_minute=12
    ) as small:
        assert "stopped on reaching" in first_error(small.http.post("/v1/creditmetrics", json=request), 413)["message"]
        run = small.http.post("/v1/creditmetrics", json=request, headers={"Prefer": "respond-async, wait=120"}).json()
        assert (run["status"], run["attempt"], run["error"]["status"]) == ("failed", 1, 413)
        assert small.http.post("/v1/irb", json=IRB).status_code == 201
        statuses = [response.status_code for response in get_on_new_connections(small, "/v1/columns", 40)]
    assert 9 <= statuses.count(200) <= 14  # at most 12 and what is refilled meanwhile; two buckets would allow 21


def test_in_a_terminal_the_log_is_readable(tmp_path):
    reader, terminal = pty.openpty()
    command, text = [sys.executable, "-m", "tailcap", "serve", "--port", "0"], ""
    with subprocess.Popen(command, cwd=tmp_path, env=environment(workers=0), stderr=terminal) as process:
        os.close(terminal)
        try:
            while "kernels are ready" not in text:
                text += os.read(reader, 4096).decode()
        finally:
            process.terminate()
    assert re.search(r"Tailcap is serving on http://127\.0\.0\.1:\d+\. .*The first start compiles", text, re.DOTALL)
