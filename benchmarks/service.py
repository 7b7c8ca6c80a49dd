"""Starts the real service on a free port of loopback, for benchmarks and for tests."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

_START_SECONDS = 300  # a first start compiles the kernels


@dataclass(frozen=True)
class Process:
    """A `tailcap` command that is running, with its log in a file."""

    handle: subprocess.Popen
    log_file: Path

    def events(self, name):
        lines = self.log_file.read_text().split("\n")[:-1]
        return [event for line in lines if line.startswith("{") and (event := json.loads(line))["event"] == name]

    def url(self):
        return self.wait_for(lambda: self.events("serving"))[0]["url"]

    def wait_for(self, condition):
        deadline = time.monotonic() + _START_SECONDS
        while not (found := condition()):
            if self.handle.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"the service did not start:\n{self.log_file.read_text()[-4000:]}")
            time.sleep(0.05)
        return found

    def stop(self):
        self.handle.terminate()
        try:
            self.handle.wait(30)
        except subprocess.TimeoutExpired:
            self.handle.kill()
            self.handle.wait()


def environment(**settings):
    """This process's environment, with `settings` as the only TAILCAP_ variables."""
    others = {name: value for name, value in os.environ.items() if not name.startswith("TAILCAP_")}
    return others | {f"TAILCAP_{name.upper()}": str(value) for name, value in settings.items()}


def start(folder, *arguments, **settings):
    descriptor, log_file = tempfile.mkstemp(".log", dir=folder)
    with os.fdopen(descriptor, "w") as log:
        command = [sys.executable, "-m", "tailcap", *map(str, arguments)]
        handle = subprocess.Popen(command, cwd=folder, env=environment(**settings), stdout=log, stderr=log)
    return Process(handle, Path(log_file))


@dataclass(frozen=True)
class Service:
    url: str
    http: httpx.Client
    process: Process
    folder: Path

    def busy_processes(self):
        """The API, its request workers, and each worker that has done a run."""
        time.sleep(0.2)  # a worker logs a run just after it has stored it
        api = psutil.Process(self.process.handle.pid)
        request_workers = [child.pid for child in api.children() if "anyio.to_process" in child.cmdline()]
        return {api.pid, *request_workers, *(event["pid"] for event in self.process.events("run"))}


@contextmanager
def service(**settings):
    """A service that is ready, on a new SQLite file unless `database_url` is among the settings."""
    with tempfile.TemporaryDirectory() as folder:
        process = start(folder, "serve", "--port", 0, **settings)
        try:
            with httpx.Client(base_url=process.url(), timeout=600, trust_env=False) as http:
                probe = "/health" if settings.get("workers") == 0 else "/ready"
                process.wait_for(lambda: responds(http, probe))
                yield Service(process.url(), http, process, Path(folder))
        finally:
            process.stop()


def responds(http, path):
    with suppress(httpx.TransportError):
        return http.get(path).is_success
    return False
