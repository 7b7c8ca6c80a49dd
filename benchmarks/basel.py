"""Basel: a whole bank's portfolio through `/v1/basel`, against a bare NumPy IRB formula on the same rows.

The portfolio has seven classes and all four approaches, commitments, mortgages, SMEs, defaults and four exposures to an
obligor. A third of its rows have collateral or a guarantee. Under `crr3` every modelled row is weighed twice, for the
output floor. The time runs from the request, on a stored portfolio, to the finished run with its rows stored. The
memory is the sum of the peaks of the API, which also took the upload, and of any worker that took part.
"""

import io
import sys
import time

import numpy as np
import polars as pl
import psutil

from benchmarks.harness import Row, best_seconds, main, peak_bytes
from benchmarks.service import service
from benchmarks.upload import bare_rwa

AS_OF = "2026-12-31"
CLASSES = {
    "corporate": 0.35,
    "institution": 0.04,
    "sovereign": 0.02,
    "retail_mortgage": 0.25,
    "retail_qrre": 0.13,
    "retail_other": 0.2,
    "equity": 0.01,
}
RATINGS = ["AA", "A", "BBB", "BB", "B", None, None, None]
COLLATERAL = ["cash", "sovereign_bond", "listed_equity", "receivables", "physical"]


def mixed_portfolio(rows):
    rng = np.random.default_rng(7)

    def drawn_from(choices, shares=None):
        return pl.Series(list(choices)).gather(rng.choice(len(choices), rows, p=shares))

    def only(where, **columns):
        return {name: pl.when(where).then(pl.lit(values)) for name, values in columns.items()}

    amount, protection = rng.lognormal(11, 1.2, rows).round(2), pl.lit(rng.random(rows))
    kind = pl.lit(drawn_from(CLASSES, list(CLASSES.values())))
    corporate, retail = kind == "corporate", kind.str.starts_with("retail")
    approach = pl.lit(drawn_from(["standardised", "foundation", "advanced", "slotting"], [0.3, 0.25, 0.43, 0.02]))
    approach = pl.when(corporate | (approach == "standardised")).then(approach).otherwise(pl.lit("advanced"))
    numbers = pl.int_range(rows)
    return pl.select(
        id="L" + numbers.cast(pl.String),
        obligor_id="C" + pl.lit(rng.integers(0, rows // 4, rows)).cast(pl.String),
        exposure_class=kind,
        approach=approach,
        drawn=amount,
        pd=rng.lognormal(-4.8, 1.2, rows).clip(1e-5, 0.5).round(6),
        lgd=rng.uniform(0.05, 0.7, rows).round(4),
        maturity=rng.uniform(0.5, 8, rows).round(2),
        defaulted=rng.random(rows) < 0.02,
        elbe=0.3,
        provisions=(amount * rng.uniform(0, 0.02, rows)).round(2),
        country=drawn_from(["DE", "FR", "US", "BR"]),
        **only(approach == "slotting", slot=drawn_from(["strong", "good", "satisfactory", "weak"])),
        **only(~retail, rating=drawn_from(RATINGS)),
        **only(corporate, turnover=rng.lognormal(17.5, 1.5, rows).round()),
        **only(kind == "retail_mortgage", property_value=(amount / rng.uniform(0.3, 1.1, rows)).round()),
        **only(
            pl.lit(rng.random(rows) < 0.3),
            undrawn=(amount * rng.random(rows)).round(2),
            facility=drawn_from(["commitment", "cancellable", "trade"]),
        ),
        **only(
            protection < 0.22,
            collateral_type=drawn_from(COLLATERAL),
            collateral_value=(amount * rng.uniform(0.1, 1.2, rows)).round(2),
            collateral_currency=drawn_from(["EUR", "USD"], [0.8, 0.2]),
            collateral_rating="AA",
            collateral_maturity=rng.uniform(1, 12, rows).round(2),
        ),
        **only(
            protection.is_between(0.19, 1 / 3),
            guarantee_amount=(amount * rng.uniform(0.2, 1, rows)).round(2),
            guarantor_class=drawn_from(["sovereign", "institution", "corporate"]),
            guarantor_rating=drawn_from(RATINGS[:3]),
            guarantor_pd=0.001,
        ),
    )


def measure(quick):
    portfolio = mixed_portfolio(20_000 if quick else 1_000_000)
    columns = [portfolio[name].to_numpy() for name in ("drawn", "pd", "lgd", "maturity")]
    bare = best_seconds(lambda: bare_rwa(*columns), 5)
    file = io.BytesIO()
    portfolio.write_parquet(file)
    with service(workers=1) as running:
        stored = running.http.post("/v1/portfolios", params={"as_of": AS_OF}, content=file.getvalue())
        request = {"portfolio_id": stored.raise_for_status().json()["id"], "regime": "crr3"}

        server = psutil.Process(running.process.handle.pid)
        processes = [server, *server.children(recursive=True)]

        def clock():
            return sum(sum(each.cpu_times()[:2]) for each in processes) if "--cpu" in sys.argv else time.perf_counter()

        def timed_run():
            start = clock()
            run = running.http.post("/v1/basel", json=request, headers={"Prefer": "wait=300"}).raise_for_status().json()
            if run["status"] != "succeeded":
                raise RuntimeError(f"the run is {run['status']}: {run['error']}")
            return clock() - start

        seconds = min(timed_run() for _ in range(3))
        peak = sum(map(peak_bytes, running.busy_processes()))
    work = f"Basel, {portfolio.height:,} mixed rows with the output floor"
    times = f"{seconds / bare:.0f} times ({seconds:.2f} s against {bare:.3f} s)"
    yield Row(f"{work}, against a bare IRB formula", "within 50 times", times, seconds <= 50 * bare)
    yield Row(f"{work}, memory", "under 2 GB", f"{peak / 1e9:.2f} GB", peak < 2e9)


if __name__ == "__main__":
    main(measure)
