"""One worker's attempt at one run."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from tailcap.catalogue import CALCULATIONS
from tailcap.core.assumptions import Assumption
from tailcap.core.errors import CancelledError, InputError, Notice, Problem, ProblemDocument
from tailcap.core.execution import Prepared, prepare
from tailcap.core.job import Job, Pool
from tailcap.logs import log
from tailcap.runs.cache import StoredSources
from tailcap.runs.cluster import Cluster
from tailcap.runs.service import Service
from tailcap.runs.submit import stage_success
from tailcap.store import queue, runs
from tailcap.store.database import UnavailableError
from tailcap.store.records import ConflictError

T = TypeVar("T")

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 30
_LONGEST_CLUSTER_PAUSE_SECONDS = 2


class _ClusterTimeoutError(Exception):
    """The cluster could not run blocks for `dask_wait_seconds`."""


class RunAttempt:
    """A claimed run. `execute` runs on one thread, while others call `renew_lease`, `abandon` and `fail`."""

    def __init__(self, service: Service, claim: runs.Claim, pool: Pool, max_cost: float | None = None) -> None:
        self.service = service
        self.claim = claim
        self._max_cost = max_cost
        self.abandoned_at: float | None = None
        self._abandoned = threading.Event()
        self._job = Job(self._report_progress, pool=pool)
        self._progress = 0.0
        self._waiting_for: str | None = None
        self._waiting_since = 0.0
        self._outage: str | None = None
        if isinstance(pool, Cluster):
            pool.report_wait = self._report_wait

    def execute(self) -> None:
        """Prepare, compute and store the run, and log how the attempt ended."""
        started = time.monotonic()
        try:
            outcome = self._run_to_end()
        except CancelledError:
            outcome = "dropped"
        seconds = round(time.monotonic() - started, 3)
        log("run", run_id=self.claim.run_id, attempt=self.claim.attempt, outcome=outcome, seconds=seconds)

    def renew_lease(self) -> None:
        """Extend the lease and record the progress. Abandon the attempt if the lease is lost."""
        seconds = self.service.settings.lease_seconds
        with self.service.database.write() as connection:
            held = queue.renew_lease(connection, self.claim, self._progress, seconds, self._waiting_for or self._outage)
        if not held:
            self.abandon()

    def abandon(self) -> None:
        """Stop the attempt at its next progress report or retry."""
        self.abandoned_at = self.abandoned_at or time.monotonic()
        self._abandoned.set()

    def fail(self, problem: ProblemDocument) -> None:
        """End the run as failed, unless it has ended or its lease is lost. An outage raises UnavailableError."""
        with suppress(CancelledError):
            self._finish(problem)
        self.abandon()

    def _run_to_end(self) -> str:
        """Return the outcome for the log. Each step is retried alone, so an outage never repeats an earlier one."""
        retry, service = self._retry_with_backoff, self.service
        try:
            prepared = retry(self._prepare)
            if self._max_cost is not None and prepared.cost > self._max_cost:  # it was queued without its true cost
                retry(lambda: self._requeue(prepared.cost))
                return "requeued"
            run = retry(lambda: prepared.run(self._job, self.claim.run_id))
            sources = cast(StoredSources, prepared.context.sources)
            retry(lambda: self._finish(stage_success(service, run), sources))
            return "succeeded"
        except CancelledError:
            raise
        except InputError as error:
            failure = error.document()
        except ConflictError as error:
            remedy = "Upload or run it again, and send the request with the new id."
            failure = ProblemDocument.of(409, [Problem(code="conflict", message=str(error), remedy=remedy)])
        except _ClusterTimeoutError as error:
            remedy = "Start the scheduler and its workers and send the run again, or raise TAILCAP_DASK_WAIT_SECONDS."
            failure = ProblemDocument.of(503, [Problem(code="cluster_unavailable", message=str(error), remedy=remedy)])
        except Exception as error:
            log("run_fault", logging.ERROR, error=error, run_id=self.claim.run_id)
            message = f"The calculation stopped on an internal error ({type(error).__name__})."
            failure = ProblemDocument.of(500, [Problem(code="internal_error", message=message)])
        retry(lambda: self._finish(failure))
        return "failed"

    def _prepare(self) -> Prepared[Any]:
        if prepared := (self.service.prepared_runs or {}).pop(self.claim.run_id, None):
            return prepared
        record = self.service.get_run(self.claim.run_id)
        context, _ = self.service.create_context(record.created_at, map(Assumption.model_validate, record.assumptions))
        # Inline rows were parsed when the run was accepted, so the warnings and assumptions of that are carried over.
        context.diagnostics.add_warnings(map(Notice.model_validate, record.warnings))
        subject = self.service.cache.load_run_subject(record, context)
        return prepare(CALCULATIONS[record.model], subject, record.parameters, context)

    def _requeue(self, cost: float) -> None:
        with self.service.database.write() as connection:
            queue.release_run(connection, self.claim, cost=cost)

    def _finish(self, outcome: runs.RunOutcome, sources: StoredSources | None = None) -> None:
        with self.service.database.write() as connection:
            if not runs.finish_run(connection, self.claim, outcome):
                raise CancelledError  # rolls back, so that nothing of a late result is stored
            if sources is not None:
                runs.link_run(connection, self.claim.run_id, sources.used_uploads, sources.used_runs)

    def _retry_with_backoff(self, step: Callable[[], T]) -> T:
        """Retry a step through an outage of the database or the cluster, for as long as the lease is held."""
        pause = _FIRST_PAUSE_SECONDS
        while not self._abandoned.is_set():
            try:
                outcome, self._outage = step(), None
                return outcome
            except UnavailableError as error:
                self._outage = None if self._waiting_for else "The database is down, full or busy."
                log("run_waits", logging.WARNING, run_id=self.claim.run_id, cause=str(error))
                self._abandoned.wait(pause)
                pause = min(2 * pause, _LONGEST_CLUSTER_PAUSE_SECONDS if self._waiting_for else _LONGEST_PAUSE_SECONDS)
        raise CancelledError

    def _report_wait(self, reason: str | None) -> None:
        """Record why the cluster cannot run blocks. Raise if the run was cancelled or has waited for too long."""
        if self.abandoned_at is not None:
            raise CancelledError
        if self._waiting_for is None:
            self._waiting_since = time.monotonic()
        self._waiting_for, limit = reason, self.service.settings.dask_wait_seconds
        if reason is not None and time.monotonic() - self._waiting_since >= limit:
            raise _ClusterTimeoutError(f"{reason} The run waited for {limit:g} seconds.")

    def _report_progress(self, share: float) -> None:
        if self.abandoned_at is not None:
            raise CancelledError
        self._progress = max(self._progress, min(share, 0.99))
