"""The runs table as a queue. A claim takes a lease and raises `attempt`; every later write is conditional on that."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, delete, func, select, update

from tailcap.core.errors import Problem, ProblemDocument
from tailcap.store.database import Now
from tailcap.store.rows import upsert
from tailcap.store.runs import UNFINISHED, VERSIONS
from tailcap.store.tables import runs, workers

MAX_LOST_ATTEMPTS = 3


@dataclass(frozen=True)
class Claim:
    run_id: str
    attempt: int


def has_work(connection: Connection, max_cost: float | None) -> bool:
    """A read, so that idle workers do not take turns at the write lock."""
    return connection.scalar(_next(max_cost)) is not None


def claim(connection: Connection, worker_id: str, max_cost: float | None, lease_seconds: float) -> Claim | None:
    first = _next(max_cost).with_for_update(skip_locked=True).correlate(None).scalar_subquery()
    lease = {"worker_id": worker_id, "lease_until": Now() + lease_seconds, "attempt": runs.c.attempt + 1}
    taken = update(runs).where(runs.c.id == first).values(status="running", started_at=Now(), progress=0, **lease)
    found = connection.execute(taken.returning(runs.c.id, runs.c.attempt)).first()
    return None if found is None else Claim(*found)


def renew(connection: Connection, claim: Claim, progress: float, lease_seconds: float) -> bool:
    """False if the run was cancelled, or was given to another worker."""
    return _while_held(connection, claim, progress=progress, lease_until=Now() + lease_seconds)


def succeed(connection: Connection, claim: Claim, values: dict[str, Any]) -> bool:
    ended = {"status": "succeeded", "progress": 1, "finished_at": Now(), "lease_until": None}
    return _while_held(connection, claim, **ended, **VERSIONS, **values)


def fail(connection: Connection, claim: Claim, error: ProblemDocument) -> bool:
    ended = {"status": "failed", "finished_at": Now(), "lease_until": None}
    return _while_held(connection, claim, error=error.model_dump(mode="json"), **ended)


def release(connection: Connection, claim: Claim) -> bool:
    """Hand a run back through no fault of its own."""
    return _while_held(connection, claim, status="queued", progress=0, lease_until=None, worker_id=None)


def any_lapsed(connection: Connection) -> bool:
    return connection.scalar(_running(runs.c.lease_until < Now()).limit(1)) is not None


def recover_lapsed(connection: Connection) -> list[str]:
    return _lose(connection, runs.c.lease_until < Now(), "stopped answering")


def recover_from(connection: Connection, worker_id: str, fate: str) -> list[str]:
    """Take back the run of a worker that is known to be dead, without waiting for its lease to lapse."""
    sign_off(connection, worker_id)
    return _lose(connection, runs.c.worker_id == worker_id, fate)


def sign_on(connection: Connection, worker_id: str, lease_seconds: float) -> None:
    until = {"alive_until": Now() + lease_seconds}
    seen = upsert(connection, workers).values(id=worker_id, **until)
    connection.execute(seen.on_conflict_do_update(index_elements=["id"], set_=until))


def sign_off(connection: Connection, worker_id: str) -> None:
    connection.execute(delete(workers).where((workers.c.id == worker_id) | (workers.c.alive_until < Now())))


def live_workers(connection: Connection) -> int:
    return connection.scalar(select(func.count()).where(workers.c.alive_until > Now())) or 0


def lengths(connection: Connection) -> dict[str, int]:
    counts = select(runs.c.status, func.count()).where(runs.c.status.in_(UNFINISHED)).group_by(runs.c.status)
    return dict.fromkeys(UNFINISHED, 0) | {row[0]: row[1] for row in connection.execute(counts)}


def _next(max_cost: float | None) -> Select[Any]:
    """The run that would end first had each begun at once: small ones overtake, and a big one's turn still comes."""
    query = select(runs.c.id).where(runs.c.status == "queued").order_by(runs.c.created_at + runs.c.cost).limit(1)
    return query if max_cost is None else query.where(runs.c.cost <= max_cost)


def _running(condition: ColumnElement[bool]) -> Select[str, int, int]:
    return select(runs.c.id, runs.c.attempt, runs.c.lost_attempts).where(runs.c.status == "running", condition)


def _while_held(connection: Connection, claim: Claim, **values: Any) -> bool:
    held = (runs.c.id == claim.run_id, runs.c.attempt == claim.attempt, runs.c.status == "running")
    return bool(connection.execute(update(runs).where(*held).values(**values)).rowcount)


def _lose(connection: Connection, condition: ColumnElement[bool], fate: str) -> list[str]:
    lost = connection.execute(_running(condition).with_for_update(skip_locked=True)).all()
    for id, attempt, lost_before in lost:
        held = Claim(id, attempt)
        _while_held(connection, held, lost_attempts=lost_before + 1)
        if lost_before + 1 < MAX_LOST_ATTEMPTS:
            release(connection, held)
            continue
        problem = Problem(
            code="workers_lost",
            message=f"The run lost its worker {MAX_LOST_ATTEMPTS} times. The last one {fate}.",
            remedy="The usual cause is too little memory: give the workers more, or ask for less.",
        )
        fail(connection, held, ProblemDocument.of(500, [problem]))
    return [row.id for row in lost]
