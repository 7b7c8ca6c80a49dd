"""A summary of three runs through HTTP, beside a bare Polars group-by on the same rows as Parquet files.

The runs are IRB, CreditRisk+ with contributions, and provisions, and the summary has all their figures by sector. The
baseline reads the columns that it needs from the files of the runs' rows and of the portfolio. Each side counts with
the best of five. A request worker keeps the columns that it has read, so the first summary is shown apart. For the 304,
one client sends each request in turn with `GET /health`, and the medians are compared.
"""

import http.client
import statistics
import time
from urllib.parse import urlsplit

import polars as pl

from benchmarks.harness import Row, best_seconds, main
from benchmarks.service import service
from benchmarks.upload import loans

RUNS = {"irb": {"regime": "crr3"}, "creditriskplus": {"contributions": 0.999}, "impairment": {"standard": "ifrs9"}}
COLUMNS = {
    "irb": "rwa capital ead expected_loss irb_rwa",
    "creditriskplus": "es_contribution var_contribution expected_loss sd_contribution defaulted_loss ead",
    "impairment": "provision ead",
}
SUMMARY = "/v1/summary?runs=@live&group_by=sector"


def bare_summary(folder):
    tables = [pl.scan_parquet(folder / "portfolio").select("sector")]
    for model, names in COLUMNS.items():
        tables.append(pl.scan_parquet(folder / model).select(pl.col(names.split()).name.prefix(f"{model}.")))
    return pl.concat(tables, how="horizontal").group_by("sector").agg(pl.len(), pl.all().sum()).collect()


def median_seconds(running, requests, repeats):
    """Return the median time of each request, which is a path with its headers and its expected status."""
    connection, timings = http.client.HTTPConnection(urlsplit(running.url).netloc), [[] for _ in requests]
    for _ in range(repeats):
        for (path, headers, status), times in zip(requests, timings, strict=True):
            started = time.perf_counter()
            connection.request("GET", path, headers=headers)
            (response := connection.getresponse()).read()
            times.append(time.perf_counter() - started)
            assert response.status == status
    return list(map(statistics.median, timings))


def measure(quick):
    rows, repeats = (20_000, 20) if quick else (1_000_000, 1000)
    with service() as running:
        api, table = running.http, loans(rows).with_columns(effective_rate=0.04)
        portfolio = {"portfolio_id": api.post("/v1/portfolios", content=table.write_csv()).json()["id"]}
        wait = {"Prefer": "wait=600"}
        ids = [api.post(f"/v1/{model}", json=portfolio | own, headers=wait).json()["id"] for model, own in RUNS.items()]
        api.post("/v1/labels/live", json={"run_ids": ids}).raise_for_status()
        first = best_seconds(lambda: api.get(SUMMARY).raise_for_status(), 1)
        seconds = best_seconds(lambda: api.get(SUMMARY), 5)
        for name, path in {"portfolio": "portfolios/@live", **{model: f"runs/@live:{model}" for model in RUNS}}.items():
            (running.folder / name).write_bytes(api.get(f"/v1/{path}/rows?format=parquet").content)
        bare = best_seconds(lambda: bare_summary(running.folder), 5)
        rwa = {item["key"]["sector"]: item["figures"]["irb"]["rwa"] for item in api.get(SUMMARY).json()["items"]}
        for sector, expected in bare_summary(running.folder).select("sector", "irb.rwa").rows():
            assert abs(rwa[sector] / expected - 1) < 1e-10
        paths = {"a run": f"/v1/runs/{ids[0]}", "a label's summary": SUMMARY}
        requests = [(path, {"If-None-Match": api.get(path).headers["etag"]}, 304) for path in paths.values()]
        health, *unchanged = median_seconds(running, [("/health", {}, 200), *requests], repeats)
    for work, each in {f"A summary of three runs on {rows:,} rows": seconds, "The first such summary": first}.items():
        measured = f"{each / bare:.1f} times ({each * 1000:.0f} ms against {bare * 1000:.0f})"
        yield Row(work, "3 times the bare group-by", measured, each <= 3 * bare)
    for name, each in zip(paths, unchanged, strict=True):
        measured = f"{each / health:.1f} times ({each * 1000:.2f} ms against {health * 1000:.2f})"
        yield Row(f"A 304 for {name}", "2 times `GET /health`", measured, each <= 2 * health)


if __name__ == "__main__":
    main(measure)
