"""50 clients for five minutes, on one API process and SQLite, while a simulation keeps the worker busy.

Each client asks for quotes, starts small IRB runs, and reads and lists runs, with a pause of up to a quarter of a
second between requests. Memory is the API's and the workers' resident size, in the last fifth against the second.
"""

import asyncio
import random
import time

import httpx
import numpy as np
import psutil

from benchmarks import portfolios
from benchmarks.harness import Row, main
from benchmarks.service import service
from tailcap.catalogue import CALCULATIONS, QUERIES

CLIENTS = 50


async def client(url, number, until, timings, errors):
    chance, run = random.Random(number), None
    async with httpx.AsyncClient(base_url=url, timeout=60, trust_env=False) as http:
        while time.monotonic() < until:
            draw, started = chance.random(), time.perf_counter()
            try:
                if run is None or draw < 0.1:
                    response = await http.post("/v1/irb", json=CALCULATIONS["irb"].example)
                    run = response.headers.get("location")
                elif draw < 0.6:
                    response = await http.post("/v1/pricing", json=QUERIES["pricing"].example)
                else:
                    response = await http.get(chance.choice([run, f"{run}/rows", "/v1/runs?limit=20"]))
                response.raise_for_status()
            except httpx.HTTPError as error:
                errors.append(error)
            timings.append(time.perf_counter() - started)
            await asyncio.sleep(chance.uniform(0, 0.25))


async def watch(running, request, until, memory):
    """Samples the memory, and keeps one simulation running and the next one queued."""
    api = psutil.Process(running.process.handle.pid)
    async with httpx.AsyncClient(base_url=running.url, timeout=60, trust_env=False) as http:
        while time.monotonic() < until:
            if not (await http.get("/v1/runs?model=creditmetrics&status=queued")).json()["items"]:
                (await http.post("/v1/creditmetrics", json=request)).raise_for_status()
            memory.append([sum(each.memory_info().rss for each in group) for group in ([api], api.children())])
            await asyncio.sleep(0.5)


async def hold(running, seconds):
    portfolio_id = running.http.post("/v1/portfolios", content=portfolios.table(10_000).write_csv()).json()["id"]
    request = {"portfolio_id": portfolio_id, "correlation": portfolios.SECTOR_FACTORS, "scenarios": 3_000_000}
    until, timings, errors, memory = time.monotonic() + seconds, [], [], []
    clients = (client(running.url, number, until, timings, errors) for number in range(CLIENTS))
    await asyncio.gather(watch(running, request, until, memory), *clients)
    return timings, errors, memory


def measure(quick):
    seconds = 6 if quick else 300
    with service(grace_seconds=0) as running:
        timings, errors, memory = asyncio.run(hold(running, seconds))
        errors += running.http.get("/v1/runs?status=failed").json()["items"]
    median, slow = np.percentile(timings, [50, 99]) * 1000
    measured = f"{len(errors)} errors in {len(timings):,} requests"
    yield Row(f"{CLIENTS} clients for {seconds} s beside a simulation", "no error", measured, not errors)
    measured = f"{slow / median:.1f} times ({slow:.0f} ms against {median:.0f})"
    yield Row("The 99th percentile of the latency", "5 times the median", measured, slow <= 5 * median)
    fifths = np.array_split(np.array(memory), 5)
    api, workers = np.median(fifths[-1], axis=0) / np.median(fifths[1], axis=0)
    yield Row(
        "Memory at the end",
        "flat: within 10%",
        f"API {api:.2f} times, workers {workers:.2f} times",
        max(api, workers) <= 1.1,
    )


if __name__ == "__main__":
    main(measure)
