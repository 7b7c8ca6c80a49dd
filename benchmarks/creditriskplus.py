"""CreditRisk+ on the benchmark portfolio, with a PD volatility of half the PD, one thread each.

Tailcap is timed from a validated portfolio to the finished run, with its rows and tables. The large portfolio has the
automatic loss unit and contributions. riskvalidation gets the portfolio already banded, and is timed on its stable
recursion alone, only as far as its 99.9% ES needs to be within 0.1%; the two distributions are compared point by point.
A marginal capital is timed once its run's arrays have been built.
"""

import time
from dataclasses import replace

import numpy as np

from benchmarks import baseline, portfolios
from benchmarks.harness import Row, best_seconds, main
from benchmarks.service import service
from tailcap.core.context import Context
from tailcap.core.execution import calculate
from tailcap.economic.creditriskplus.marginal import marginal_capital
from tailcap.economic.creditriskplus.plugin import CREDITRISKPLUS
from tailcap.portfolio.marginal import NewLoan

RELATIVE_VOLATILITY = 0.5
LOSS_UNIT = 10_000.0


def portfolio(obligors):
    loans = portfolios.portfolio(obligors)
    return loans.with_columns({"pd_volatility": RELATIVE_VOLATILITY * loans.table["pd"]})


def large_book(obligors):
    arrays = baseline.portfolio_arrays(obligors)
    loans = portfolio(obligors)
    theirs = best_seconds(lambda: baseline.default_losses(*arrays, 60))
    ours = best_seconds(lambda: calculate(CREDITRISKPLUS, loans, {"contributions": 0.999}))
    return Row(
        f"CreditRisk+, {obligors:,} obligors, 10 sectors, with contributions",
        "under the baseline's time for 60 scenarios",
        f"{ours / theirs:.2f} of that time ({ours:.2f} s against {theirs:.2f} s)",
        ours < theirs,
    )


def against_peer(obligors):
    work, target = f"CreditRisk+, {obligors:,} obligors, loss unit 10,000", "100 times riskvalidation"
    try:
        from riskvalidation.portfolio.creditrisk_plus import CreditRiskPlusInput, pmf_stable
    except ImportError:
        return Row(work, target, "not installed", None)
    ead, pd, sector = baseline.portfolio_arrays(obligors)
    loans, request = portfolio(obligors), {"loss_unit": LOSS_UNIT}
    ours = best_seconds(lambda: calculate(CREDITRISKPLUS, loans, request), 10)
    run = calculate(CREDITRISKPLUS, loans, request)
    loss, probability = run.tables["distribution"].to_numpy().T
    left_out_of_es = np.cumsum((loss * probability)[::-1])[::-1] / (1 - 0.999)
    points = int(np.argmax(left_out_of_es < 1e-3 * run.result_json["measures"][0]["es"]))

    position = ead * baseline.LGD / LOSS_UNIT
    band, weights = np.ceil(position), np.eye(len(baseline.SECTORS))[sector]
    variances = np.full(len(baseline.SECTORS), RELATIVE_VOLATILITY**2)
    banded = CreditRiskPlusInput(band, pd * position / band, np.zeros(obligors), weights, variances, LOSS_UNIT, "EUR")
    results = []
    theirs = best_seconds(lambda: results.append(pmf_stable(banded, points)), 1)
    difference = np.abs(results[0] - probability[: points + 1]).max()
    measured = f"{theirs / ours:.0f} times ({ours * 1000:.0f} ms against {theirs:.1f} s; equal to {difference:.0e})"
    return Row(work, target, measured, bool(theirs >= 100 * ours and difference < 1e-12))


def through_http(obligors):
    table = portfolio(obligors).table
    with service() as served:
        upload = served.http.post("/v1/portfolios", content=table.write_csv(), headers={"Content-Type": "text/csv"})
        request = {"portfolio_id": upload.raise_for_status().json()["id"], "contributions": 0.999}
        timings = []
        for _ in range(3):
            start = time.perf_counter()
            response = served.http.post("/v1/creditriskplus", json=request, headers={"Prefer": "wait=60"})
            timings.append(time.perf_counter() - start)
            if response.raise_for_status().json()["status"] != "succeeded":
                raise RuntimeError(response.text)
    work = f"CreditRisk+ through HTTP, {obligors:,} stored obligors, with contributions"
    return Row(work, "", f"{min(timings):.2f} s, with its rows and tables stored", None)


def marginal(obligors):
    run = calculate(CREDITRISKPLUS, portfolio(obligors), {})
    absent = dict.fromkeys(("rating", "obligor_id", "sector_weights", "loading", "pd_volatility", "lgd_sd"))
    loan = NewLoan(
        ead=np.array([1e6]), lgd=np.array([0.45]), maturity=np.ones(1), coupon=0, pd=0.012, sector="S0", **absent
    )
    large = replace(loan, ead=np.array([0.02 * run.result_json["ead"]]))
    small_ms, large_ms = (
        1000 * best_seconds(lambda each=each: marginal_capital(run, each, 0.999, Context()), 20)
        for each in (loan, large)
    )
    return Row(
        f"CreditRisk+ marginal capital of a loan, {obligors:,} obligors",
        "2 ms",
        f"{small_ms:.2f} ms; {large_ms:.2f} ms for a loan of 2% of the portfolio",
        max(small_ms, large_ms) <= 2,
    )


def measure(quick):
    yield large_book(10_000 if quick else 1_000_000)
    yield against_peer(100 if quick else 10_000)
    yield marginal(1_000 if quick else 10_000)
    for obligors in (1_000,) if quick else (10_000, 1_000_000):
        yield through_http(obligors)


if __name__ == "__main__":
    main(measure)
