"""From a CSV upload to a stored IRB result, through HTTP, on SQLite, beside a bare NumPy IRB formula on the same rows.

Each row has its own PD, LGD and maturity. The time runs from the first byte sent to the finished run, and is the best
of three, each in a new service. Memory is the sum of the peaks of the API and of the workers that took part.
"""

import time

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from benchmarks import portfolios
from benchmarks.harness import Row, best_seconds, main, peak_bytes
from benchmarks.service import service


def bare_rwa(ead, pd, lgd, maturity):
    pd = np.maximum(pd, 0.0003)
    weight = (1 - np.exp(-50 * pd)) / (1 - np.exp(-50))
    r = 0.12 * weight + 0.24 * (1 - weight)
    b = (0.11852 - 0.05478 * np.log(pd)) ** 2
    k = lgd * (ndtr((ndtri(pd) + np.sqrt(r) * ndtri(0.999)) / np.sqrt(1 - r)) - pd)
    return (12.5 * 1.06 * k * (1 + (np.clip(maturity, 1, 5) - 2.5) * b) / (1 - 1.5 * b) * ead).sum()


def loans(rows):
    rng = np.random.default_rng(2)
    return portfolios.table(rows, own_pd=True).with_columns(
        pl.col("ead").round(2),
        pl.col("pd").round(6),
        exposure_class=pl.lit("corporate"),
        lgd=rng.uniform(0.2, 0.7, rows).round(4),
        maturity=rng.uniform(0.5, 8, rows).round(2),
    )


def trip(csv, rwa):
    with service() as running:
        running.process.wait_for(lambda: running.http.get("/ready").json()["workers"] == 2)
        started = time.perf_counter()
        portfolio_id = running.http.post(
            "/v1/portfolios", content=(csv[at : at + 2**20] for at in range(0, len(csv), 2**20))
        ).json()["id"]
        run = running.http.post(
            "/v1/irb", json={"portfolio_id": portfolio_id, "regime": "basel2"}, headers={"Prefer": "wait=600"}
        )
        seconds = time.perf_counter() - started
        assert abs(run.json()["result"]["rwa"] / rwa - 1) < 1e-12
        return seconds, sum(map(peak_bytes, running.busy_processes()))


def trips(rows, repeats):
    table = loans(rows)
    columns = [table[name].to_numpy() for name in ("ead", "pd", "lgd", "maturity")]
    csv, bare = table.write_csv().encode(), best_seconds(lambda: bare_rwa(*columns), 5)
    seconds, memory = zip(*(trip(csv, bare_rwa(*columns)) for _ in range(repeats)), strict=True)
    return min(seconds), max(memory), bare


def measure(quick):
    rows, repeats = (20_000, 1) if quick else (1_000_000, 3)
    seconds, memory, bare = trips(rows, repeats)
    work = f"{rows:,} rows, upload to stored IRB result"
    yield Row(work, "20 times the bare formula", f"{seconds / bare:.0f} times ({seconds:.2f} s)", seconds <= 20 * bare)
    yield Row("The same, memory", "under 1 GB", f"{memory / 1e9:.2f} GB", memory < 1e9)
    larger, more, _ = trips(5 * rows, repeats)
    measured = f"{larger / seconds:.1f} times the time, {more / memory:.1f} times the memory"
    yield Row(f"{5 * rows:,} rows", "at most 6 times that", measured, max(larger / seconds, more / memory) <= 6)


if __name__ == "__main__":
    main(measure)
