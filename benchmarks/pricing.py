"""The latency of a quote that is not stored, beside that of `GET /health`.

One client sends the requests in turn over one connection to the real service, so that each kind meets the same moments
of the machine. The loan is a five-year corporate bullet, with its periods in the response; the annuity pays monthly.
Economic capital comes from runs of the 10,000-obligor portfolio. For the 99th percentiles, the workers simulate that
portfolio meanwhile. The first quotes, which load a run, are not counted. The client is the standard library's, whose
own time adds least to both sides of the ratio.

The batch has 1,000 bullet loans that differ in id, EAD, PD, LGD and maturity. Both it and the single quote beside it
get the default response, which lists the periods for the single quote and not for the batch.
"""

import json
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import numpy as np
import polars as pl

from benchmarks.harness import Row, main
from benchmarks.portfolios import SECTOR_FACTORS, table
from benchmarks.service import service

LOAN = {"exposure_class": "corporate", "ead": 2e6, "pd": 0.012, "lgd": 0.45, "maturity": 5, "sector": "S0"}
BANK = {"funding_rate": 0.03, "operating_cost": 0.004, "hurdle_rate": 0.12, "offered_rate": 0.05}
WARM_UP = 10
BATCH_LOANS = 1000


def exposures(obligors):
    return table(obligors).with_columns(pd_volatility=pl.col("pd") / 2).to_dicts()


def posted(http, path, body, **options):
    return http.post(path, json=body, **options).raise_for_status().json()


def quotes(http, portfolio_id):
    """By name, each request's body and the most times `/health` that it may take."""
    runs = {
        name: posted(http, path, {"portfolio_id": portfolio_id} | more, headers={"Prefer": "wait=300"})["id"]
        for name, path, more in (
            ("CreditMetrics", "/v1/creditmetrics", {"correlation": SECTOR_FACTORS}),
            ("CreditRisk+", "/v1/creditriskplus", {}),
        )
    }
    regulatory = BANK | {"exposure": LOAN, "capital": {"regime": "crr3"}}
    annuity = LOAN | {"amortisation": "annuity", "payment_frequency": 12}
    return {
        "regulatory capital": (regulatory, 5),
        **{f"a {name} run": (regulatory | {"capital": {"run_id": id}}, 10) for name, id in runs.items()},
        "regulatory capital, an annuity": (regulatory | {"exposure": annuity}, None),
    }


def batch():
    draws = np.random.default_rng(1).uniform([1e4, -3.5, 0.1, 0.5], [1e7, -1, 0.7, 10], (BATCH_LOANS, 4))
    loans = [
        {
            "exposure": LOAN | {"id": f"L{at}", "ead": ead, "pd": 10**log_pd, "lgd": lgd, "maturity": maturity},
            "offered_rate": BANK["offered_rate"],
        }
        for at, (ead, log_pd, lgd, maturity) in enumerate(draws.tolist())
    ]
    policy = {name: value for name, value in BANK.items() if name != "offered_rate"}
    return policy | {"capital": {"regime": "crr3"}, "loans": loans}


def batch_row(http, single, rounds):
    """Each batch follows several single quotes, whose median is taken, since the first finds the caches cold."""
    times = latencies(http, [*[single] * 9, batch()], rounds)
    one, many = np.median(times[:, 1:-1]), np.median(times[:, -1])
    ratio = one * BATCH_LOANS / many
    return Row(
        f"A loan in a batch of {BATCH_LOANS:,}",
        "at most 1/20 of a single quote",
        f"1/{ratio:.0f} ({many:.0f} ms for the batch, {one:.2f} ms for a quote)",
        bool(ratio >= 20),
    )


def latencies(http, bodies, rounds):
    """In milliseconds, rounds × requests, with `/health` first."""
    requests = [("GET", "/health", None)]
    for body in bodies:
        requests.append(("POST", "/v1/pricing/batch" if "loans" in body else "/v1/pricing", json.dumps(body).encode()))
    times = np.empty((WARM_UP + rounds, len(requests)))
    with closing(HTTPConnection(http.base_url.host, http.base_url.port)) as connection:
        for at in np.ndindex(times.shape):
            start = time.perf_counter()
            connection.request(*requests[at[1]])
            response = connection.getresponse()
            text = response.read()
            times[at] = time.perf_counter() - start
            assert response.status == 200, text
    return 1000 * times[WARM_UP:]


@contextmanager
def simulating(http, portfolio_id):
    request = {"portfolio_id": portfolio_id, "correlation": SECTOR_FACTORS, "scenarios": 50_000_000}
    path = f"/v1/runs/{posted(http, '/v1/creditmetrics', request)['id']}"
    while http.get(path).json()["status"] == "queued":
        time.sleep(0.05)
    yield
    status = http.get(path).json()["status"]
    if status != "running":
        raise RuntimeError(f"the simulation is {status}, so it did not load the machine throughout")
    http.post(f"{path}/cancel")


def rows(label, wanted, figures):
    health, *others = figures
    for (name, (_, most)), took in zip(wanted.items(), others, strict=True):
        yield Row(
            f"A quote from {name}: {label}",
            f"at most {most} times `GET /health`" if most else "",
            f"{took / health:.1f} times ({took:.2f} ms against {health:.2f})",
            bool(took <= most * health) if most else None,
        )


def measure(quick):
    obligors, rounds = (1000, 10) if quick else (10_000, 1500)
    with service() as running:
        http = running.http
        portfolio_id = posted(http, "/v1/portfolios", {"name": "portfolio", "exposures": exposures(obligors)})["id"]
        wanted = quotes(http, portfolio_id)
        bodies = [body for body, _ in wanted.values()]
        yield from rows("median latency", wanted, np.median(latencies(http, bodies, rounds // 3), axis=0))
        yield batch_row(http, bodies[0], rounds // 50 + 1)
        with simulating(http, portfolio_id):
            slowest = np.percentile(latencies(http, bodies, rounds), 99, axis=0)
        yield from rows("99th percentile while a simulation runs", wanted, slowest)


if __name__ == "__main__":
    main(measure)
