"""Estimation from 100,000 and from 1,000,000 simulated records.

Each figure is from a new process that reads the records, then prepares and computes one run with its intervals.
The scorecard has six candidates and includes its five-fold cross-validation, survival a Cox regression on two
covariates, and LGD counts cases and flows together. Memory is the peak above that of the process before it read the
records. Growth is linear if ten times the records take at most 13 times as much, which allows for sorting.
"""

import tempfile
from pathlib import Path

import polars as pl

from benchmarks import histories
from benchmarks.harness import Row, best_seconds, in_fresh_process, main, peak_bytes
from tailcap.catalogue import CALCULATIONS
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.execution import calculate
from tailcap.core.sources import MemorySources

LINEAR = 13
WINDOW = {"ratings": histories.RATINGS, "start": "2015-01-01", "end": "2020-01-01"}


def events(records):
    return [histories.rating_events(records // 2).head(records)]


WORK = {
    "scorecard": (lambda records: [histories.applications(records)], {"target": "bad", "exclude": ["pd"]}),
    "validation": (lambda records: [histories.applications(records)], {"columns": {"defaulted": "bad"}}),
    "pd": (lambda records: [histories.obligor_years(records)], {}),
    "migration, cohort": (events, WINDOW),
    "migration, duration": (events, {"method": "duration", **WINDOW}),
    "migration, Aalen-Johansen": (events, {"method": "aalen_johansen", **WINDOW}),
    "survival": (lambda records: [histories.lifetimes(2 * records).head(records)], {"covariates": ["x", "secured"]}),
    "lgd": (
        lambda records: histories.workouts(records * 2 // 5),
        {"flows": {"dataset_id": "1"}, "discount_rate": 0.05},
    ),
    "ccf": (lambda records: [histories.balances(records // 13)], {"method": "variable_horizon"}),
}


def timed(work, files):
    """The seconds of one run, and the memory held before its records were read."""
    calculation, before = CALCULATIONS[f"estimation/{work.partition(',')[0]}"], peak_bytes()
    sources = MemorySources(datasets={str(at): Dataset(pl.read_parquet(file)) for at, file in enumerate(files)})
    seconds = best_seconds(lambda: calculate(calculation, sources.datasets["0"], WORK[work][1], Context(sources)), 2)
    return seconds, before


def seconds_and_bytes(work, records):
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for at, table in enumerate(WORK[work][0](records)):
            files.append(Path(folder) / f"{at}.parquet")
            table.write_parquet(files[-1])
        (seconds, before), peak = in_fresh_process(timed, work, files)
    return seconds, max(peak - before, 1)


def measure(quick):
    small, large = (500, 5000) if quick else (100_000, 1_000_000)
    for work in list(WORK)[: 1 if quick else None]:
        (seconds, memory), (more_seconds, more_memory) = (seconds_and_bytes(work, size) for size in (small, large))
        yield Row(
            f"Estimation, {work}: {small:,} to {large:,} records",
            f"time and memory at most {LINEAR} times",
            f"time {more_seconds / seconds:.1f} times ({seconds:.2f} to {more_seconds:.2f} s), "
            f"memory {more_memory / memory:.1f} times ({memory / 1e6:.0f} to {more_memory / 1e6:.0f} MB)",
            more_seconds <= LINEAR * seconds and more_memory <= LINEAR * memory,
        )


if __name__ == "__main__":
    main(measure)
