"""What the benchmarks share. Each has `measure(quick) -> Iterator[Row]`, and ends with `main(measure)`."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parent.parent
TITLES = {
    "creditmetrics": "CreditMetrics",
    "conditional": "The conditional method",
    "creditriskplus": "CreditRisk+",
    "upload": "Upload",
    "basel": "Basel",
    "counterparty": "Counterparty credit risk",
    "filing": "Filing",
    "solvency2": "Solvency II",
    "pricing": "Pricing",
    "origination": "Limits and bookings",
    "estimation": "Estimation",
    "impairment": "Impairment",
    "analysis": "Bridge and stress",
    "summary": "Summaries",
    "cluster": "Dask",
    "throughput": "Throughput",
    "isolation": "Large work",
    "load": "Load",
    "startup": "Command line",
}
"""Each benchmark's module, and its section of docs/benchmarks.md."""


@dataclass(frozen=True)
class Row:
    work: str
    target: str
    measured: str
    met: bool | None
    """None where there is no target."""

    def __str__(self):
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {self.work} | {self.target} | {self.measured} | {verdict} |"


def best_seconds(work, repeats=3):
    """The shortest of several timings. With `--cpu` it is processor time, which a busy machine disturbs less."""
    clock = time.process_time if "--cpu" in sys.argv else time.perf_counter
    timings = []
    for _ in range(repeats):
        start = clock()
        work()
        timings.append(clock() - start)
    return min(timings)


def peak_bytes(pid="self"):
    """The most memory that a process has held."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024


def in_fresh_process(function, *arguments):
    """A module-level function's result, and the peak memory of a new process that does nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result(), process.submit(peak_bytes).result()


def main(measure):
    """`--quick` shrinks the work to a few seconds: it shows that the benchmark runs, and its figures mean nothing."""
    with threadpool_limits(1):
        for row in measure("--quick" in sys.argv):
            print(row, flush=True)
