"""Portfolios and comparisons that the tests share."""

import json

import numpy as np

from benchmarks.portfolios import SECTOR_FACTORS, portfolio
from tailcap.core.sources import MemorySources
from tests.support import CASES, run

TWO_SECTORS = {"sectors": ["A", "B"], "matrix": [[1, 0.3], [0.3, 1]]}


def creditmetrics(exposures, sources=None, job=None, **parameters):
    return run("creditmetrics", {"exposures": exposures, **parameters}, sources, job)


def what_if(base, sources, job=None, **changes):
    return run("creditmetrics/what-if", {"run_id": base.id, **changes}, sources, job)


def case_request(name):
    return json.loads((CASES / f"{name}.json").read_text())["request"]


def loans(count, seed=0, **columns):
    """Lumpy loans in two sectors, each with its own PD and loading."""
    rng = np.random.default_rng(seed)
    return [
        {
            "id": f"L{at:04}",
            "ead": float(rng.lognormal(4, 0.8)),
            "pd": float(rng.uniform(0.003, 0.08)),
            "lgd": 0.5,
            "loading": float(rng.uniform(0.2, 0.6)),
            "sector": "AB"[at % 2],
            **columns,
        }
        for at in range(count)
    ]


def bonds(count, seed=0, **columns):
    rng = np.random.default_rng(seed)
    return [
        {
            "id": f"B{at:04}",
            "nominal": float(rng.lognormal(4, 0.6)),
            "coupon": 0.05,
            "maturity": float(rng.uniform(2, 9)),
            "rating": ("BBB", "BB", "B", "A", "CCC", "AAA")[at % 6],
            "lgd": 0.55,
            "loading": float(rng.uniform(0.3, 0.6)),
            "sector": "AB"[at % 2],
            **columns,
        }
        for at in range(count)
    ]


def benchmark_run():
    """A run on the benchmark's portfolio of 10,000 obligors, with its sources and the portfolio's table."""
    sources = MemorySources(portfolios={"large": portfolio(10_000)})
    finished = run("creditmetrics", {"portfolio_id": "large", "correlation": SECTOR_FACTORS}, sources)
    return finished, sources, sources.portfolio("large").table


def assert_within(simulated, truth, error, errors=4):
    """To a few of the reported standard errors, and to rounding where the error is 0."""
    gap = np.abs(np.asarray(simulated) - truth)
    assert np.all(gap <= errors * np.asarray(error) + 1e-7 * np.abs(truth).max()), (simulated, truth, error)


def assert_same_tail(simulated, exact):
    """Two results: a simulation's and the truth."""
    assert_within(
        simulated["standard_deviation"], exact["standard_deviation"], simulated["standard_deviation_standard_error"]
    )
    for ours, truth in zip(simulated["measures"], exact["measures"], strict=True):
        assert_within(ours["es"], truth["es"], ours["es_standard_error"])
        low, high = ours["var_interval"]
        assert_within(truth["var"], (low + high) / 2, (high - low) / 4, errors=4.5)
