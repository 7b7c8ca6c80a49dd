"""A worker process. It executes one run at a time, while other threads renew the lease and watch for shutdown."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tailcap.core.errors import ProblemDocument
from tailcap.core.job import Threads
from tailcap.core.machine import resident_memory
from tailcap.logs import log
from tailcap.runs.attempt import RunAttempt
from tailcap.runs.cluster import Cluster
from tailcap.runs.service import Service, warm_kernels
from tailcap.store import queue
from tailcap.store.database import UnavailableError

_POLL_SECONDS = 0.05
_HEARTBEAT_SECONDS = 0.25
_STUCK_SECONDS = 3


class Worker:
    """Claims and executes queued runs that cost at most `max_cost` seconds."""

    def __init__(self, service: Service, id: str, max_cost: float | None = None) -> None:
        settings = service.settings
        self.service = service
        self.id = id
        self.max_cost = max_cost
        scheduler = settings.dask_scheduler if max_cost is None else None  # short runs must never wait for a cluster
        self.pool = Cluster(scheduler) if scheduler else Threads(settings.threads)
        self.stop_at: float | None = None
        self._attempt: RunAttempt | None = None
        self._registered_at = -float("inf")
        self._ready = False

    def work_once(self) -> bool:
        """Execute the next queued run. Return False if there is none."""
        with self.service.database.read() as connection:
            if not queue.has_work(connection, self.max_cost):
                return False
        with self.service.database.write() as connection:
            claim = queue.claim_run(connection, self.id, self.max_cost, self.service.settings.lease_seconds)
        if claim is None:
            return False
        self._attempt = RunAttempt(self.service, claim, self.pool, self.max_cost)
        try:
            self._attempt.execute()
        finally:
            self._attempt = None
        return True

    def serve(self, report_alive: Callable[[], None]) -> None:
        """Execute runs until told to stop, then end the process. `report_alive` is called four times a second."""
        signal.signal(signal.SIGTERM, lambda *_: self._stop_within(self.service.settings.grace_seconds))
        monitors = [_start_thread(lambda: self._watchdog_loop(report_alive)), _start_thread(self._heartbeat_loop)]
        compiler = _start_thread(warm_kernels)  # at full priority, since the API may be waiting for it
        lower_priority(self.service.settings.worker_niceness, exempt=[*monitors, compiler])
        self._ready = True
        self._work_loop()
        self._exit()

    @contextmanager
    def in_threads(self) -> Iterator[None]:
        """Execute runs in background threads of the caller's process, until the block ends."""
        self.service.prepared_runs = {}
        threads = [_start_thread(self._work_loop), _start_thread(self._heartbeat_loop)]
        try:
            yield
        finally:
            self._stop_within(0)
            if (attempt := self._attempt) is not None:
                attempt.abandon()
                with self.service.database.write() as connection:
                    queue.release_run(connection, attempt.claim)
            for thread in threads:
                thread.join(_STUCK_SECONDS)

    def _work_loop(self) -> None:
        while self.stop_at is None:
            try:
                if not self.work_once():
                    time.sleep(_POLL_SECONDS)
            except UnavailableError as error:
                log("database_unavailable", logging.WARNING, error=error)
                time.sleep(1)

    def _stop_within(self, seconds: float) -> None:
        self.stop_at = min(self.stop_at or float("inf"), time.monotonic() + seconds)

    def _watchdog_loop(self, report_alive: Callable[[], None]) -> None:
        """Watch for a reason to exit. This never waits for the database, so an outage does not look like a freeze."""
        parent = multiprocessing.parent_process()
        while True:
            report_alive()
            if parent is not None and not parent.is_alive():
                self._stop_within(0)
            attempt, now = self._attempt, time.monotonic()
            out_of_time = self.stop_at is not None and (now >= self.stop_at or not self._ready)
            # Work that does not call its progress callback can only be stopped by ending the process.
            stuck = attempt is not None and now - (attempt.abandoned_at or now) > _STUCK_SECONDS
            if attempt is not None and resident_memory() > self.service.limits.max_memory_bytes:
                self._exit(self.service.limits.memory_error().document())
            if out_of_time or stuck:
                self._exit()
            time.sleep(_HEARTBEAT_SECONDS)

    def _heartbeat_loop(self) -> None:
        while self.stop_at is None or time.monotonic() < self.stop_at:
            with suppress(UnavailableError):
                self._send_heartbeat(self._attempt, time.monotonic())
            time.sleep(_HEARTBEAT_SECONDS)

    def _send_heartbeat(self, attempt: RunAttempt | None, now: float) -> None:
        lease = self.service.settings.lease_seconds
        if attempt is not None:
            attempt.renew_lease()
        if self._ready and now - self._registered_at > lease / 4:
            with self.service.database.write() as connection:
                queue.register_worker(connection, self.id, lease)
            self._registered_at = now

    def _exit(self, failure: ProblemDocument | None = None) -> None:
        """End the process. Its run fails if there is a `failure`, and else goes back to the queue."""
        attempt, self._ready = self._attempt, False
        if attempt is not None and failure is not None:
            with suppress(UnavailableError):
                attempt.fail(failure)
        with suppress(UnavailableError), self.service.database.write() as connection:
            if attempt is not None:
                queue.release_run(connection, attempt.claim)
            queue.deregister_worker(connection, self.id)
        os._exit(0)  # the other thread may be inside a kernel, which nothing can interrupt


def _start_thread(task: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=task, daemon=True)
    thread.start()
    return thread


def lower_priority(niceness: int, exempt: Iterable[threading.Thread]) -> None:
    """Lower the priority of all threads but `exempt`, and let Linux kill this process first if memory runs out.

    On Linux each thread has its own priority, which new threads inherit.
    """
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    if not hasattr(os, "setpriority"):
        return
    threads = {int(task.name) for task in Path("/proc/self/task").glob("*")} or {os.getpid()}
    for thread in threads.difference(each.native_id for each in exempt):
        with suppress(ProcessLookupError, PermissionError):  # it has ended, or is lower already
            os.setpriority(os.PRIO_PROCESS, thread, niceness)
