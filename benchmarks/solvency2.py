"""Solvency II: spread and concentration risk of a portfolio of bonds, beside the spread risk alone of solvency2sf.

Bonds have ratings from AAA to unrated, durations up to 25 years, and ten to a name. Tailcap's time runs from the
validated table to the finished run, with its rows, names and Euler allocation. solvency2sf gets the same bonds as a
pandas table with ready-made steps. The totals are compared on bonds whose table cells the two have in common.
"""

import numpy as np
import polars as pl

from benchmarks.harness import Row, best_seconds, main
from tailcap.core.execution import calculate
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.regulatory.solvency2.plugin import SOLVENCY2

RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", None]
CURVES = {"EUR": {"tenors": [1, 10, 30], "rates": [0.02, 0.028, 0.03]}}


def bonds(count):
    random = np.random.default_rng(1)
    name = random.integers(0, count // 10, count)
    # One bond in ten belongs to one of three large names, so that there is a concentration charge.
    name = np.where(random.random(count) < 0.1, name % 3, name)
    step = random.integers(0, len(RATINGS), count)
    table = pl.DataFrame(
        {
            "id": pl.int_range(count, eager=True).cast(pl.String),
            "group_id": "issuer " + pl.Series(name).cast(pl.String),
            "rating": pl.Series(RATINGS).gather(step),
            "market_value": random.lognormal(13, 1, count),
            "duration": random.uniform(0.1, 25, count),
            "cc_step": step,
        }
    )
    return Portfolio(table, Terms())


def solve(portfolio, **parameters):
    return calculate(SOLVENCY2, portfolio, {"regime": "2015", **parameters}).result_json


def against_peer(portfolio, own_seconds):
    work, target = f"Solvency II, {len(portfolio):,} bonds, against solvency2sf's spread risk", "50 times its speed"
    try:
        import pandas
        from solvency2sf.mkt import spread
    except ImportError:
        yield Row(work, target, "not installed", None)
        return

    def peer(table):
        columns = {"mv": "market_value", "cc_step": "cc_step", "duration": "duration"}
        frame = pandas.DataFrame({theirs: table[ours].to_numpy() for theirs, ours in columns.items()})
        return spread(frame.assign(exposure_type="bonds"))

    seconds = best_seconds(lambda: peer(portfolio.table), 2)
    ratio = seconds / own_seconds
    yield Row(work, target, f"{ratio:.0f} times ({own_seconds * 1000:.0f} ms against {seconds:.2f} s)", ratio >= 50)
    # Below one year the peer has no floor, and above ten it has the table as first printed.
    common = portfolio.table.filter(pl.col("duration").is_between(1, 10)).head(10_000)
    gap = abs(solve(Portfolio(common, Terms()))["spread"] / peer(common) - 1)
    yield Row("Its spread charge, durations of 1 to 10 years", "within 1e-9", f"within {gap:.0e}", gap < 1e-9)


def measure(quick):
    count = 2_000 if quick else 100_000
    small, large = bonds(count), bonds(10 * count)
    seconds = best_seconds(lambda: solve(small), 7)
    yield from against_peer(small, seconds)
    large_seconds = best_seconds(lambda: solve(large))
    growth = large_seconds / seconds
    measured = f"{growth:.1f} times ({large_seconds:.2f} s)"
    yield Row(
        f"Solvency II, {len(large):,} bonds", "linear: at most 15 times the time of a tenth", measured, growth <= 15
    )
    terms = {"maturity": small.numbers("duration") * 1.2, "coupon": np.full(count, 0.04)}
    with_flows = small.with_columns(terms)
    seconds = best_seconds(lambda: solve(with_flows, risk_free_curves=CURVES))
    yield Row(f"Solvency II, {count:,} bonds, with interest-rate risk from cash flows", "", f"{seconds:.2f} s", None)


if __name__ == "__main__":
    main(measure)
