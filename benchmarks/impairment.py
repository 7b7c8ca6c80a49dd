"""Lifetime expected loss under IFRS 9.

The portfolio has annuity and linear loans with monthly payments and terms spread evenly up to 30 years, each with its
own PD on a rating's curve from the transition matrix. Three weighted scenarios reshape the first five years. Every
loan's twelve-month and lifetime loss are computed. Each size runs in a new process, from the validated table to the
rows; its memory includes the interpreter and the table. The baseline is the same sum on arrays of loans × months in
NumPy, in slices that fit the cache.
"""

import numpy as np
import polars as pl

from benchmarks.harness import Row, best_seconds, in_fresh_process, main
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.execution import calculate
from tailcap.impairment.plugin import IMPAIRMENT
from tailcap.portfolio.schedules import read_schedules
from tailcap.portfolio.table import Portfolio, Terms

PARAMETERS = {
    "standard": "ifrs9",
    "transition_matrix": "sp",
    "scenarios": [
        {"name": "upturn", "weight": 0.2, "pd_multiplier": [0.7, 0.8, 0.9]},
        {"name": "base", "weight": 0.5},
        {"name": "recession", "weight": 0.3, "factor": [-2, -1.5, -1, -0.5, -0.2], "lgd_multiplier": 1.2},
    ],
}


def build_portfolio(loans):
    rng = np.random.default_rng(1)
    grade = rng.integers(0, 4, loans)
    pd = np.array([0.0008, 0.0027, 0.0105, 0.0532])[grade] * rng.lognormal(0, 0.3, loans)
    columns = {
        "id": pl.int_range(loans, eager=True).cast(pl.String),
        "ead": 1e5 * rng.lognormal(0, 0.8, loans),
        "rating": pl.Series(["A", "BBB", "BB", "B"]).gather(grade),
        "pd": pd,
        "origination_pd": pd * rng.lognormal(0, 0.6, loans),
        "lgd": rng.uniform(0.1, 0.6, loans),
        "maturity": rng.uniform(0.1, 30, loans),
        "amortisation": pl.Series(["annuity", "linear"]).gather(rng.integers(0, 2, loans)),
        "payment_frequency": np.full(loans, 12.0),
        "effective_rate": rng.uniform(0.01, 0.09, loans),
    }
    return Portfolio(pl.DataFrame(columns), Terms())


def seconds(loans):
    IMPAIRMENT.warm()
    portfolio = build_portfolio(loans)
    return best_seconds(lambda: calculate(IMPAIRMENT, portfolio, PARAMETERS), 2)


def plain_numpy(portfolio):
    """Three scenarios of a constant hazard, which is less work than the benchmark's."""
    terms, losses = read_schedules(portfolio, Diagnostics()), []
    ead, pd, lgd, rate = (portfolio.numbers(name)[:, None] for name in ("ead", "pd", "lgd", "effective_rate"))
    for start in range(0, len(portfolio), 200):
        at = slice(start, start + 200)
        dates = terms[at].dates()
        stake = ead[at] * lgd[at] * terms[at].outstanding(dates[:, :-1]) * np.exp(-np.log1p(rate[at]) * dates[:, 1:])
        for multiplier in (0.8, 1, 2):
            survival = np.exp(np.log1p(-multiplier * pd[at]) * dates)
            losses.append((stake * -np.diff(survival)).sum(axis=1))
    return losses


def measure(quick):
    large = 20_000 if quick else 1_000_000
    small = large // 10
    small_time, _ = in_fresh_process(seconds, small)
    large_time, memory = in_fresh_process(seconds, large)
    portfolio = build_portfolio(small)
    baseline = best_seconds(lambda: plain_numpy(portfolio), 1)
    work = f"IFRS 9, {large:,} loans, monthly up to 30 years, 3 scenarios"
    yield Row(work, "under 2 GB", f"{memory / 1e9:.2f} GB, {large_time:.2f} s", memory < 2e9)
    growth = large_time / small_time
    yield Row(f"The same against {small:,} loans", "at most 12 times the time", f"{growth:.1f} times", growth <= 12)
    yield Row(f"{small:,} loans against plain NumPy", "", f"{baseline / small_time:.1f} times as fast", None)


if __name__ == "__main__":
    main(measure)
