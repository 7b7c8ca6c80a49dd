"""What large work does to the API process, with the default settings on SQLite.

One client sends one-row IRB runs in turn: first to the idle service, whose median is the baseline, and then while four
Basel runs are computed and the caller of an XLSX export has left after three seconds. For the cold quotes, a new
service gets them all at once, and the figure is the peak memory of its API process.
"""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import numpy as np

from benchmarks.harness import Row, main, peak_bytes
from benchmarks.portfolios import SECTOR_FACTORS
from benchmarks.pricing import BANK, LOAN, posted
from benchmarks.service import service
from benchmarks.upload import loans

WAIT = {"Prefer": "wait=600"}


def one_row_seconds(http):
    started = time.perf_counter()
    posted(http, "/v1/irb", {"regime": "crr3", "exposures": [LOAN]})
    return time.perf_counter() - started


def abandon_export(http, run_id):
    with suppress(httpx.ReadTimeout):
        http.get(f"/v1/runs/{run_id}/rows?format=xlsx", timeout=3)


def slowest_and_idle_seconds(http, portfolio_id):
    request = {"portfolio_id": portfolio_id, "regime": "crr3"}
    run_id = posted(http, "/v1/basel", request, headers=WAIT)["id"]
    idle, busy = np.median([one_row_seconds(http) for _ in range(100)]), []
    with ThreadPoolExecutor(5) as threads:
        runs = [threads.submit(posted, http, "/v1/basel", request, headers=WAIT) for _ in range(4)]
        export = threads.submit(abandon_export, http, run_id)
        while not busy or not all(each.done() for each in (*runs, export)):
            busy.append(one_row_seconds(http))
    assert {run.result()["status"] for run in runs} == {"succeeded"}
    return max(busy), idle


def cold_quote_bytes(database_url, run_id, count):
    quote = BANK | {"exposure": LOAN, "capital": {"run_id": run_id}}
    with service(database_url=database_url) as running, ThreadPoolExecutor(count) as threads:
        rates = threads.map(lambda _: posted(running.http, "/v1/pricing", quote)["rate"], range(count))
        assert len(set(rates)) == 1
        return peak_bytes(running.process.handle.pid)


def measure(quick):
    rows = 20_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        with service(database_url=(database_url := f"sqlite:///{folder}/tailcap.db")) as running:
            http = running.http
            portfolio_id = http.post("/v1/portfolios?as_of=2026-12-31", content=loans(rows).write_csv()).json()["id"]
            slowest, idle = slowest_and_idle_seconds(http, portfolio_id)
            simulation = {"portfolio_id": portfolio_id, "correlation": SECTOR_FACTORS, "scenarios": 2000}
            run_id = posted(http, "/v1/creditmetrics", simulation, headers=WAIT)["id"]
        work = f"The slowest one-row run during four runs of {rows:,} rows and an abandoned export"
        measured = f"{slowest / idle:.1f} times ({1000 * slowest:.0f} ms against {1000 * idle:.0f})"
        yield Row(work, "15 times its idle time", measured, slowest <= 15 * idle)
        one, many = (cold_quote_bytes(database_url, run_id, count) for count in (1, 64))
    measured = f"{many / one:.2f} times ({many / 1e9:.2f} GB)"
    yield Row(
        f"64 cold quotes against a run of {rows:,} obligors", "1.2 times the memory of one", measured, many <= 1.2 * one
    )


if __name__ == "__main__":
    main(measure)
