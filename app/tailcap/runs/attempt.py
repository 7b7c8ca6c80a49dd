"""One worker's try at one run."""

import logging
import threading
import time
from collections.abc import Callable

from tailcap.catalogue import CALCULATIONS
from tailcap.core.assumptions import Assumption
from tailcap.core.errors import CancelledError, InputError, Notice, Problem, ProblemDocument
from tailcap.core.execution import prepare
from tailcap.core.job import Job, Pool
from tailcap.core.run import AnyRun
from tailcap.logs import log
from tailcap.runs.service import Service, dumped
from tailcap.runs.submit import stage_results
from tailcap.store import queue, runs
from tailcap.store.database import UnavailableError

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 30


class Attempt:
    """`execute` runs on one thread, while another calls `renew` and may call `give_up`."""

    def __init__(self, service: Service, claim: queue.Claim, pool: Pool) -> None:
        self.service = service
        self.claim = claim
        self.given_up_at: float | None = None
        self._given_up = threading.Event()
        self._pool = pool
        self._progress = 0.0

    def execute(self) -> None:
        started = time.monotonic()
        try:
            outcome = self._patiently(self._finish)
        except CancelledError:
            outcome = "dropped"
        log(
            "run",
            run_id=self.claim.run_id,
            attempt=self.claim.attempt,
            outcome=outcome,
            seconds=round(time.monotonic() - started, 3),
        )

    def renew(self) -> None:
        with self.service.database.write() as connection:
            held = queue.renew(connection, self.claim, self._progress, self.service.settings.lease_seconds)
        if not held:
            self.give_up()

    def give_up(self) -> None:
        self.given_up_at = self.given_up_at or time.monotonic()
        self._given_up.set()

    def _finish(self) -> str:
        try:
            finished = self._compute()
            return self._patiently(lambda: self._publish(finished))
        except (CancelledError, UnavailableError):
            raise
        except InputError as error:
            document = error.document()
        except Exception as error:
            log("run_fault", logging.ERROR, error=error, run_id=self.claim.run_id)
            message = f"The calculation stopped on a fault of the service ({type(error).__name__})."
            document = ProblemDocument.of(500, [Problem(code="internal_error", message=message)])
        with self.service.database.write() as connection:
            return "failed" if queue.fail(connection, self.claim, document) else "dropped"

    def _compute(self) -> AnyRun:
        with self.service.database.read() as connection:
            record = runs.get(connection, self.claim.run_id)
        context, _ = self.service.create_context(map(Assumption.model_validate, record["assumptions"]))
        # Inline rows were read when the run was accepted, so what reading them warned of and assumed is taken over.
        context.diagnostics.add_warnings(map(Notice.model_validate, record["warnings"]))
        subject = self.service.archive.subject_of(record)
        prepared = prepare(CALCULATIONS[record["model"]], subject, record["parameters"], context)
        return prepared.run(Job(self._report, pool=self._pool), record["id"])

    def _publish(self, finished: AnyRun) -> str:
        tables = stage_results(self.service, finished)
        with self.service.database.write() as connection:
            values = {
                "result": finished.result_json,
                "warnings": dumped(finished.warnings),
                "assumptions": dumped(finished.assumptions),
                "result_bundle_id": tables and tables.publish(connection),
            }
            if not queue.succeed(connection, self.claim, values):
                raise CancelledError  # a late result: nothing of it is kept
        return "succeeded"

    def _patiently(self, step: Callable[[], str]) -> str:
        """Waits out an outage of the database or the cluster, for as long as the run is still this worker's."""
        pause = _FIRST_PAUSE_SECONDS
        while not self._given_up.is_set():
            try:
                return step()
            except UnavailableError as error:
                log("run_waits", logging.WARNING, run_id=self.claim.run_id, cause=str(error))
                self._given_up.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
        raise CancelledError

    def _report(self, share: float) -> None:
        if self.given_up_at is not None:
            raise CancelledError
        self._progress = max(self._progress, min(share, 0.99))
