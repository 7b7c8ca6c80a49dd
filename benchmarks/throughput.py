"""Quotes a second, beside an empty FastAPI route on one process, under the same Uvicorn.

wrk holds 16 connections, and shares the machine with the server. The quote is the example of `POST /v1/pricing`, with
its periods in the response, and each request is logged. The two servers take turns, and each has its best round.
"""

import json
import re
import socket
import subprocess
import sys
from contextlib import contextmanager

import httpx
from fastapi import FastAPI

from benchmarks.harness import ROOT, Row, main
from benchmarks.service import responds, service

empty = FastAPI()


@empty.get("/")
async def nothing():
    return {}


@contextmanager
def empty_server(running):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = ["--port", str(port), "--log-level", "error"]
    with subprocess.Popen(
        [sys.executable, "-m", "uvicorn", "benchmarks.throughput:empty", *options], cwd=ROOT
    ) as server:
        try:
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
                running.process.wait_for(lambda: responds(http, "/"))
            yield f"http://127.0.0.1:{port}/"
        finally:
            server.terminate()


def requests_per_second(url, seconds, *options):
    command = ["wrk", "--threads=1", "--connections=16", f"--duration={seconds}s", *options, url]
    report = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    assert "Non-2xx" not in report, report
    return float(re.search(r"Requests/sec: *(\S+)", report)[1])


def measure(quick):
    from tailcap.catalogue import QUERIES

    seconds, rounds = (1, 1) if quick else (5, 4)
    with service(api_processes=2, max_requests_per_minute=10**7) as running, empty_server(running) as url:
        running.process.wait_for(lambda: len(running.process.events("kernels_ready")) == 2)
        script = running.folder / "quote.lua"
        script.write_text(f'wrk.method = "POST"\nwrk.body = [==[{json.dumps(QUERIES["pricing"].example)}]==]\n')
        rates = [
            (requests_per_second(url, seconds), requests_per_second(f"{running.url}/v1/pricing", seconds, "-s", script))
            for _ in range(rounds)
        ]
    bare, quotes = map(max, zip(*rates, strict=True))
    measured = f"1/{bare / quotes:.1f} ({quotes:,.0f} against {bare:,.0f})"
    yield Row("Quotes a second on two API processes", "1/3 of an empty route", measured, 3 * quotes >= bare)


if __name__ == "__main__":
    main(measure)
