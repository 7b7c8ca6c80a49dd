"""The conditional method with its default parameters, on the portfolios of baseline.py, with one thread each.

An error is the root mean square distance of the 99.9% VaR, over runs with different seeds, from a long simulation with
Sobol points. So it includes the bias, and the long simulation's own error, which is shown. The baseline's time to that
error is as under CreditMetrics. Times in the library run from the portfolio's table to the result with all its tables.
Through HTTP, they run from the request on a stored portfolio to the response with the stored result, and the portfolio
is in the service's cache. For 100 factors, the simulation draws as many scenarios as its reported error needs.

The run of 1,000,000 obligors through HTTP does not reliably meet its target. Its profile has 0.5 s for validating and
arranging the portfolio, which the request and the worker each do; 0.5 s for the grids, scenarios and measures; 1.2 s
for the contributions, of which 0.5 s is the products with 16 batches' weights; and 0.7 s for storing the rows. The rest
is mostly the system's time for fresh memory, which varies from run to run.

With 100 factors no two obligors share a segment, so 95% of the time is one normal CDF and five cumulants for each
obligor and scenario, in vector instructions, at about 2.5 ns. The default's 16,384 scenarios give a smaller error than
the target asks for, and the simulation is timed only to 0.2%.
"""

import io
import time

import numpy as np

from benchmarks import baseline
from benchmarks.creditmetrics import OBLIGORS, baseline_scenarios, ratio_row, tailcap
from benchmarks.harness import Row, best_seconds, in_fresh_process, main
from benchmarks.portfolios import SECTOR_FACTORS, portfolio, rated, with_own_weights
from benchmarks.service import service
from tailcap.economic.creditmetrics.plugin import CREDITMETRICS

REFERENCE_SEED = 10**6


def var_of(exposures, **parameters):
    (measure,) = tailcap(exposures, threads=2, **parameters).result.measures
    return measure.var, measure.var_standard_error


def distance(exposures, runs, scenarios, **parameters):
    """The conditional method's relative error, the same as text, and the long simulation's VaR."""
    truth, error = var_of(exposures, sampling="sobol", scenarios=scenarios, seed=REFERENCE_SEED, **parameters)
    found = np.array([var_of(exposures, method="conditional", seed=seed, **parameters)[0] for seed in range(runs)])
    share = np.sqrt(np.mean((found / truth - 1) ** 2))
    return share, f"{share:.3%} from a simulation of ±{error / truth:.3%}", truth


def baseline_seconds(obligors, own_pd, scenarios):
    arrays = baseline.portfolio_arrays(obligors, own_pd)
    return best_seconds(lambda: baseline.default_losses(*arrays, scenarios))


def time_to_error(own_pd, scale):
    exposures = portfolio(OBLIGORS, own_pd)
    error, text, var = distance(exposures, max(30 // scale, 2), 2**24 // scale**2)
    theirs = (
        baseline_scenarios(exposures, error * var) * baseline_seconds(OBLIGORS, own_pd, 5000 // scale) / (5000 // scale)
    )
    ours = best_seconds(lambda: tailcap(exposures, method="conditional"))
    work = f"Time to the same error of the 99.9% VaR, 10,000 obligors, {'own' if own_pd else 'graded'} PDs"
    return ratio_row(work, theirs / ours, 50_000, f"{text}, in {ours:.2f} s against {theirs:,.0f} s")


def through_http(work, exposures, allowed, scenarios, scale, **parameters):
    """`allowed` is the baseline's number of scenarios, and `scenarios` the long simulation's."""
    obligors, request = len(exposures), {"method": "conditional", "contributions": 0.999, **parameters}
    with service(threads=1) as running:
        exposures.table.write_parquet(file := io.BytesIO())
        request |= {"portfolio_id": running.http.post("/v1/portfolios", content=file.getvalue()).json()["id"]}

        def seconds(seed):
            start, body = time.perf_counter(), request | {"correlation": SECTOR_FACTORS, "seed": seed}
            run = running.http.post("/v1/creditmetrics", json=body, headers={"Prefer": "wait=600"}).json()
            assert run["status"] == "succeeded", run
            return time.perf_counter() - start

        ours = min(map(seconds, range(3)))
    theirs = baseline_seconds(obligors, True, 200) / 200
    error, text, _ = distance(exposures, max(10 // scale, 2), scenarios, **parameters)
    return Row(
        f"{obligors:,} {work}, with contributions, through HTTP",
        f"the baseline's time for {allowed} scenarios, to 0.05%",
        f"its time for {ours / theirs:.0f} scenarios ({ours:.2f} s), to {text}",
        ours <= allowed * theirs and error <= 5e-4,
    )


def with_contributions(obligors):
    CREDITMETRICS.warm()
    exposures = portfolio(obligors, own_pd=True)
    return best_seconds(lambda: tailcap(exposures, method="conditional", contributions=0.999), 1)


def many_factors(scale):
    exposures, correlation = with_own_weights(100_000 // scale**2, 100)
    error, text, _ = distance(exposures, max(10 // scale, 2), 2**17 // scale, correlation=correlation)
    ours = best_seconds(lambda: tailcap(exposures, method="conditional", correlation=correlation), 1)
    var, spread = var_of(exposures, correlation=correlation, scenarios=(pilot := 20_000 // scale))
    needed = int(min(pilot * (spread / var / 0.002) ** 2, 5 * pilot))
    theirs = best_seconds(lambda: tailcap(exposures, correlation=correlation, scenarios=needed), 1)
    return Row(
        f"100 factors, own weights on three, {len(exposures):,} obligors",
        "10 times sooner than the simulation, to 0.2%",
        f"{theirs / ours:.1f} times ({ours:.1f} s against {theirs:.0f} s for {needed:,} scenarios), to {text}",
        theirs >= 10 * ours and error <= 0.002,
    )


def measure(quick):
    CREDITMETRICS.warm()
    scale = 30 if quick else 1
    yield time_to_error(False, scale)
    yield time_to_error(True, scale)
    obligors = 1_000_000 // scale**2
    yield through_http("obligors with own PDs", portfolio(obligors, own_pd=True), 200, 2**20 // scale**2, scale)
    yield through_http("bonds in migration mode", rated(obligors), 600, 2**18 // scale, scale, mode="migration")
    tenth = in_fresh_process(with_contributions, obligors)[0]
    whole, peak = in_fresh_process(with_contributions, 10 * obligors)
    work = f"{10 * obligors:,} obligors with own PDs, with contributions"
    yield Row(f"{work}: memory", "under 8 GB", f"{peak / 1e9:.2f} GB", peak < 8e9)
    measured = f"{whole / tenth:.1f} times ({whole:.1f} s against {tenth:.1f} s)"
    yield Row(f"{work}: time", "at most 12 times that of a tenth of the obligors", measured, whole <= 12 * tenth)
    yield many_factors(scale)


if __name__ == "__main__":
    main(measure)
