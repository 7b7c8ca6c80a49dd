"""CreditMetrics beside the NumPy simulation of baseline.py, on its portfolios, with one thread each by default.

Tailcap's time is that of a whole run in the library, from the portfolio's table to the result with all its tables,
with the kernels already compiled. The migration baseline draws as baseline.py does, and then compares each rating's
obligors with its seven thresholds. For the time to an accuracy, the baseline's standard error is that of its own plain
sampling: √(0.001 × 0.999 / scenarios) over the loss density at VaR, which Tailcap's distribution gives. Tailcap's
side is the scatter of VaR over runs with different seeds. Through HTTP, the time runs from the request on a stored
portfolio to the response with the stored result.

Migration mode misses its target. Its profile has 92% of the time in the kernel, where about 1,300 obligors change
rating in a scenario. Half of that is the one pass that finds each of them, picks its rating and adds its loss, one
after the other, since each gap starts where the last one ended. A fifth is the 70 groups' thresholds, a sixth the
exponential draws, and an eighth the groups' odds. The baseline's speed varies by a third between processes, and the
ratio with it.
"""

import io
import time

import numpy as np
from scipy.special import ndtri

from benchmarks import baseline
from benchmarks.harness import Row, best_seconds, in_fresh_process, main
from benchmarks.portfolios import COUPON, MATURITY, SECTOR_FACTORS, portfolio, rated
from benchmarks.service import service
from tailcap.core.execution import calculate
from tailcap.core.job import Job, Threads
from tailcap.credit.cashflows import horizon_values
from tailcap.credit.curves import CURVES
from tailcap.credit.transitions import TRANSITION_MATRIX
from tailcap.economic.creditmetrics.plugin import CREDITMETRICS

OBLIGORS = 10_000


def tailcap(exposures, threads=1, **parameters):
    return calculate(
        CREDITMETRICS, exposures, {"correlation": SECTOR_FACTORS, **parameters}, job=Job(pool=Threads(threads))
    )


def migration_losses(ead, pd, sector, scenarios):
    """Sorted by rating, so that each threshold is one comparison with a number and one matrix product."""
    rng, cholesky = np.random.default_rng(0), np.linalg.cholesky(baseline.SECTOR_CORRELATION)
    order = np.argsort(pd, kind="stable")
    ead, sector, rating = ead[order], sector[order], np.searchsorted(baseline.GRADE_PD, pd[order])
    rows = np.array(TRANSITION_MATRIX.presets["sp"].value.rows)
    thresholds = ndtri(np.minimum(np.cumsum(rows[:, :0:-1], axis=1), 1))[:, ::-1].astype("f4")
    terms = np.array([COUPON]), np.array([MATURITY]), np.ones(1)
    value = np.append(horizon_values(*terms, CURVES.presets["vojtova-2012"].value, baseline.RATINGS), 1 - baseline.LGD)
    steps, bounds = (-np.diff(value)[:, None] * ead).astype("f4"), np.searchsorted(rating, np.arange(len(rows) + 1))
    losses, chunk = np.full(scenarios, (value[rating] - value[0]) @ ead), max(1, 500_000 // len(pd))
    for start in range(0, scenarios, chunk):
        count = min(chunk, scenarios - start)
        factors = (rng.standard_normal((count, len(baseline.SECTORS))) @ cholesky.T).astype("f4")
        assets = rng.standard_normal((count, len(pd)), dtype="f4")
        assets *= np.float32(np.sqrt(1 - baseline.LOADING**2))
        assets += np.float32(baseline.LOADING) * factors[:, sector]
        for grade, cuts in enumerate(thresholds):
            own = slice(bounds[grade], bounds[grade + 1])
            for cut, step in zip(cuts, steps, strict=True):
                losses[start : start + count] += (assets[:, own] < cut) @ step[own]
    return losses


def ratio_row(work, ratio, target, detail):
    return Row(work, f"{target:,} times", f"{ratio:,.{0 if ratio >= 100 else 1}f} times ({detail})", ratio >= target)


def speed(work, target, exposures, theirs, scenarios, **parameters):
    """`theirs` is the baseline's seconds for one scenario."""
    ours = best_seconds(lambda: tailcap(exposures, scenarios=scenarios, sampling="plain", **parameters)) / scenarios
    return ratio_row(work, theirs / ours, target, f"{1 / ours:,.0f} against {1 / theirs:,.0f} scenarios a second")


def baseline_scenarios(exposures, error):
    """The number of plain scenarios that give the 99.9% VaR this standard error."""
    low, high = tailcap(exposures, method="conditional", confidence=[0.9988, 0.9992]).result.measures
    return 0.001 * 0.999 * ((high.var - low.var) / 0.0004 / error) ** 2


def accuracy(work, target, exposures, theirs, scenarios, runs):
    results = [
        tailcap(exposures, scenarios=scenarios, seed=seed, confidence=[0.999]).result_json for seed in range(runs)
    ]
    error = np.std([result["measures"][0]["var"] for result in results], ddof=1)
    reported = np.mean([result["measures"][0]["var_standard_error"] for result in results])
    needed, var = baseline_scenarios(exposures, max(error, reported)), results[0]["measures"][0]["var"]
    ours = best_seconds(lambda: tailcap(exposures, scenarios=scenarios))
    detail = f"{max(error, reported) / var:.2%} of VaR in {ours:.2f} s against {needed * theirs:,.0f} s"
    return ratio_row(work, needed * theirs / ours, target, detail)


def with_contributions(obligors, scenarios):
    CREDITMETRICS.warm()
    exposures = portfolio(obligors)
    return best_seconds(lambda: tailcap(exposures, scenarios=scenarios, contributions=0.999, group_by=["sector"]), 1)


def two_threads(exposures, scenarios):
    def seconds(threads):
        start = time.perf_counter()
        tailcap(exposures, threads, scenarios=scenarios)
        return time.perf_counter() - start

    one, two = np.min([[seconds(1), seconds(2)] for _ in range(3)], axis=0)
    detail = f"{two:.2f} s against {one:.2f} s for {scenarios:,} scenarios"
    return Row("Two threads against one", "1.8 times", f"{one / two:.2f} times ({detail})", one / two >= 1.8)


def through_http(work, exposures, theirs, scenarios, **parameters):
    with service(threads=1) as running:
        exposures.table.write_parquet(file := io.BytesIO())
        stored = running.http.post("/v1/portfolios", content=file.getvalue()).json()["id"]
        request = {"portfolio_id": stored, "correlation": SECTOR_FACTORS, **parameters}

        def seconds(**more):
            start = time.perf_counter()
            run = running.http.post("/v1/creditmetrics", json=request | more, headers={"Prefer": "wait=600"}).json()
            assert run["status"] == "succeeded", run
            return time.perf_counter() - start

        ours = seconds(scenarios=scenarios, sampling="plain") / scenarios
        precise = min(seconds(target_precision=0.005, confidence=[0.999]) for _ in range(3))
    measured = f"{theirs / ours:.1f} times; the 99.9% VaR to a standard error of 0.5% in {precise:.2f} s"
    return Row(f"{work}, through HTTP", "", measured, None)


def measure(quick):
    CREDITMETRICS.warm()
    scale = 50 if quick else 1
    drawn = 5000 // scale
    for own_pd, name, targets in ((False, "graded PDs", (40, 2000)), (True, "every obligor its own PD", (20, 1000))):
        exposures, arrays = portfolio(OBLIGORS, own_pd), baseline.portfolio_arrays(OBLIGORS, own_pd)
        theirs = best_seconds(lambda arrays=arrays: baseline.default_losses(*arrays, drawn)) / drawn
        yield speed(f"Default mode, plain sampling, {name}", targets[0], exposures, theirs, 1_000_000 // scale)
        yield through_http(f"Default mode, {name}", exposures, theirs, 1_000_000 // scale)
        work = f"Time to the same standard error of the 99.9% VaR, {name}"
        yield accuracy(work, targets[1], exposures, theirs, 100_000 // scale, 3 if quick else 30)
    theirs = best_seconds(lambda: migration_losses(*baseline.portfolio_arrays(OBLIGORS), drawn)) / drawn
    yield speed("Migration mode, plain sampling", 20, rated(OBLIGORS), theirs, 500_000 // scale, mode="migration")
    yield through_http("Migration mode", rated(OBLIGORS), theirs, 500_000 // scale, mode="migration")
    yield two_threads(portfolio(OBLIGORS), 1_000_000 // scale)

    obligors, scenarios = 1_000_000 // scale, 100_000 // scale
    tenth = with_contributions(obligors // 10, scenarios)
    whole, peak = in_fresh_process(with_contributions, obligors, scenarios)
    work = f"{obligors:,} obligors, {scenarios:,} scenarios, with contributions"
    yield Row(f"{work}: memory", "under 2 GB", f"{peak / 1e9:.2f} GB", peak < 2e9)
    measured = f"{whole / tenth:.1f} times ({whole:.1f} s against {tenth:.1f} s)"
    yield Row(f"{work}: time", "at most 12 times that of a tenth of the obligors", measured, whole <= 12 * tenth)


if __name__ == "__main__":
    main(measure)
