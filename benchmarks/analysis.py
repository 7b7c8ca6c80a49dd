"""The bridge and stress tests on a large portfolio, against one IRB run on it.

In the later portfolio a twentieth of the loans are gone and as many are new, the rows are shuffled, and every amount,
PD, LGD and maturity has changed; its run also takes another regime. Each piece of work runs in a new process, from
validated tables to rows. Its memory includes the interpreter, the tables and the runs that it starts from.
"""

import numpy as np
import polars as pl

from benchmarks.harness import Row, best_seconds, in_fresh_process, main
from benchmarks.portfolios import table
from tailcap.catalogue import CALCULATIONS
from tailcap.core.context import Context
from tailcap.core.execution import calculate
from tailcap.core.sources import MemorySources
from tailcap.portfolio.table import Portfolio, Terms

SCENARIOS = [
    {"name": "downgrade", "downgrade": 2},
    {"name": "recession", "factor": -2, "lgd_add": 0.05},
    {"name": "sector", "where": [{"column": "sector", "op": "==", "value": "S0"}], "pd_multiplier": 3},
    {"name": "largest", "default_largest": 10},
]


def portfolio(loans, first, seed):
    rng = np.random.default_rng(seed)
    columns = {
        "id": (pl.int_range(loans, eager=True) + first).cast(pl.String),
        "exposure_class": pl.lit("corporate"),
        "ead": pl.col("ead") * pl.Series(rng.uniform(0.8, 1.2, loans)),
        "pd": pl.col("pd") * pl.Series(rng.uniform(0.8, 1.1, loans)),
        "lgd": rng.uniform(0.25, 0.6, loans),
        "maturity": rng.uniform(1, 5, loans),
    }
    return Portfolio(table(loans, own_pd=True).with_columns(**columns)[rng.permutation(loans)], Terms())


def timed(name, loans):
    """The seconds of the analysis, and of one IRB run."""
    earlier, irb = portfolio(loans, 0, 1), CALCULATIONS["irb"]
    alone = best_seconds(lambda: calculate(irb, earlier, {"regime": "crr"}), 2)
    if name == "stress":
        subject, runs, parameters = (
            earlier,
            {},
            {"model": "irb", "parameters": {"regime": "crr"}, "scenarios": SCENARIOS},
        )
    else:
        later = portfolio(loans, loans // 20, 2)
        runs = {"a": calculate(irb, earlier, {"regime": "crr"}), "b": calculate(irb, later, {"regime": "crr3"})}
        subject, parameters = None, {"from_run_id": "a", "to_run_id": "b"}
    parameters |= {"group_by": ["sector"]}
    seconds = best_seconds(
        lambda: calculate(CALCULATIONS[name], subject, parameters, Context(MemorySources(runs=runs))), 1
    )
    return seconds, alone


def measure(quick):
    loans = 10_000 if quick else 1_000_000
    for name, work in (("bridge", "A bridge with every cause"), ("stress", "The base and 4 stress scenarios")):
        (seconds, alone), memory = in_fresh_process(timed, name, loans)
        measured = f"{seconds / alone:.0f} times one IRB run, {seconds:.2f} s, {memory / 1e9:.2f} GB"
        yield Row(f"{work}, {loans:,} loans", "", measured, None)


if __name__ == "__main__":
    main(measure)
