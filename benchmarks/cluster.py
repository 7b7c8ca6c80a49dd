"""Dask: a simulation on a cluster of two one-thread processes on this machine, beside the same on two threads.

The portfolio is the baseline's, with 10,000 obligors. Dask's cost for a task is the time for tasks that do nothing.
"""

import logging
import pickle
from contextlib import closing, contextmanager

import dask
from distributed import Client, LocalCluster

from benchmarks.harness import Row, best_seconds, main
from benchmarks.portfolios import SECTOR_FACTORS, portfolio
from tailcap.catalogue import CALCULATIONS
from tailcap.core.execution import calculate
from tailcap.core.job import Job, Threads
from tailcap.runs.cluster import Cluster
from tailcap.runs.service import warm_kernels


@contextmanager
def local_cluster(processes):
    """A client of a real cluster on loopback, whose workers have loaded the kernels."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.start": False}),
        LocalCluster(n_workers=processes, threads_per_worker=1, silence_logs=logging.CRITICAL, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(warm_kernels)
        yield client


class Counting(Job):
    sizes = []  # noqa: RUF012

    def map(self, work, shared, blocks):
        for part in super().map(work, shared, blocks):
            self.sizes.append(len(pickle.dumps(part)))
            yield part


def measure(quick):
    loans, scenarios = portfolio(10_000), 50_000 if quick else 3_000_000
    request = {"correlation": SECTOR_FACTORS, "scenarios": scenarios}

    def simulate(job):
        return calculate(CALCULATIONS["creditmetrics"], loans, request, job=job).result_json

    with local_cluster(2) as client, closing(Cluster(client.scheduler.address)) as pool:
        assert simulate(Job(pool=pool)) == simulate(Counting(pool=Threads(2)))
        local, remote = (best_seconds(lambda each=each: simulate(Job(pool=each)), 2) for each in (Threads(2), pool))
        idle = best_seconds(lambda: list(Job(pool=pool).map(max, 0, range(100 * pool.batch)))) / 100
    tasks = len(Counting.sizes) / pool.batch
    yield Row(f"{scenarios:,} scenarios on Dask", "", f"{remote / local:.2f} times the threads' {local:.1f} s", None)
    work, size = 2 * local / tasks * 1000, sum(Counting.sizes) / tasks / 1e6
    yield Row("One task", "", f"{work:.0f} ms of work, {size:.1f} MB back, {idle * 1000:.1f} ms of Dask's", None)


if __name__ == "__main__":
    main(measure)
