"""The runs table as a queue.

A claim takes a lease and increments `attempt`. Every later write of the worker is conditional on that attempt.
"""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, delete, func, select, update

from tailcap.core.errors import Problem, ProblemDocument
from tailcap.store.database import Now
from tailcap.store.records import upsert
from tailcap.store.runs import UNFINISHED, Claim, finish_run
from tailcap.store.tables import runs, workers

MAX_LOST_ATTEMPTS = 3


def has_work(connection: Connection, max_cost: float | None) -> bool:
    """Return whether a run is waiting. This only reads, so that idle workers do not compete for the write lock."""
    return connection.scalar(_select_next(max_cost)) is not None


def claim_run(connection: Connection, worker_id: str, max_cost: float | None, lease_seconds: float) -> Claim | None:
    """Lease the next queued run that costs at most `max_cost` seconds. Return None if there is none."""
    first = _select_next(max_cost).with_for_update(skip_locked=True).correlate(None).scalar_subquery()
    lease = {"worker_id": worker_id, "lease_until": Now() + lease_seconds, "attempt": runs.c.attempt + 1}
    claiming = update(runs).where(runs.c.id == first).values(status="running", started_at=Now(), progress=0, **lease)
    found = connection.execute(claiming.returning(runs.c.id, runs.c.attempt)).first()
    return None if found is None else Claim(*found)


def renew_lease(
    connection: Connection, claim: Claim, progress: float, lease_seconds: float, waiting_for: str | None
) -> bool:
    """Extend a lease and record progress. Return False if the run was cancelled or given to another worker."""
    until = Now() + lease_seconds
    return _update_if_held(connection, claim, progress=progress, lease_until=until, waiting_for=waiting_for)


def release_run(connection: Connection, claim: Claim, *, cost: float | None = None) -> bool:
    """Return a run to the queue without counting a lost attempt. `cost` replaces its estimated seconds."""
    cleared = dict.fromkeys(("lease_until", "worker_id", "waiting_for"))
    return _update_if_held(connection, claim, status="queued", progress=0, cost=cost or runs.c.cost, **cleared)


def has_expired_leases(connection: Connection) -> bool:
    """Return whether the lease of any running run has expired."""
    return connection.scalar(_select_running(runs.c.lease_until < Now()).limit(1)) is not None


def recover_expired_leases(connection: Connection) -> list[str]:
    """Requeue or fail the runs whose leases have expired, and return their ids."""
    return _recover(connection, runs.c.lease_until < Now(), "stopped responding")


def recover_from_worker(connection: Connection, worker_id: str, cause: str) -> list[str]:
    """Requeue or fail the run of a worker that is known to be dead, without waiting for its lease to expire."""
    deregister_worker(connection, worker_id)
    return _recover(connection, runs.c.worker_id == worker_id, cause)


def register_worker(connection: Connection, worker_id: str, lease_seconds: float) -> None:
    """Record that a worker is alive for the next `lease_seconds`."""
    until = {"alive_until": Now() + lease_seconds}
    registration = upsert(connection, workers).values(id=worker_id, **until)
    connection.execute(registration.on_conflict_do_update(index_elements=["id"], set_=until))


def deregister_worker(connection: Connection, worker_id: str) -> None:
    """Remove a worker from the live workers, and with it any that have expired."""
    connection.execute(delete(workers).where((workers.c.id == worker_id) | (workers.c.alive_until < Now())))


def count_live_workers(connection: Connection) -> int:
    """Return the number of live workers on all machines."""
    return connection.scalar(select(func.count()).where(workers.c.alive_until > Now())) or 0


def count_unfinished(connection: Connection) -> dict[str, int]:
    """Return the numbers of queued and of running runs, by status."""
    counts = select(runs.c.status, func.count()).where(runs.c.status.in_(UNFINISHED)).group_by(runs.c.status)
    return dict.fromkeys(UNFINISHED, 0) | {row[0]: row[1] for row in connection.execute(counts)}


def _select_next(max_cost: float | None) -> Select[Any]:
    """Select the run that would end first had each started on arrival, so small runs overtake but none starves."""
    query = select(runs.c.id).where(runs.c.status == "queued").order_by(runs.c.created_at + runs.c.cost).limit(1)
    return query if max_cost is None else query.where(runs.c.cost <= max_cost)


def _select_running(condition: ColumnElement[bool]) -> Select[str, int, int]:
    return select(runs.c.id, runs.c.attempt, runs.c.lost_attempts).where(runs.c.status == "running", condition)


def _update_if_held(connection: Connection, claim: Claim, **values: Any) -> bool:
    return bool(connection.execute(update(runs).where(claim.is_held()).values(**values)).rowcount)


def _recover(connection: Connection, condition: ColumnElement[bool], cause: str) -> list[str]:
    """Count a lost attempt for each matching run, and requeue it unless that was its last."""
    lost = connection.execute(_select_running(condition).with_for_update(skip_locked=True)).all()
    for id, attempt, lost_before in lost:
        held = Claim(id, attempt)
        _update_if_held(connection, held, lost_attempts=lost_before + 1)
        if lost_before + 1 < MAX_LOST_ATTEMPTS:
            release_run(connection, held)
            continue
        problem = Problem(
            code="workers_lost",
            message=f"The run lost its worker {MAX_LOST_ATTEMPTS} times. The last one {cause}.",
            remedy="The usual cause is too little memory: give the workers more, or ask for less.",
        )
        finish_run(connection, held, ProblemDocument.of(500, [problem]))
    return [row.id for row in lost]
