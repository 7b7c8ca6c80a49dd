"""Tasks: requests that got a 202, and whose responses are stored for a day. An API process holds each by a lease."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Literal

from sqlalchemy import Connection, delete, insert, select, update

from tailcap.core.sources import not_found
from tailcap.store import audit
from tailcap.store.database import Database, Now
from tailcap.store.records import ConflictError, Record, new_id
from tailcap.store.roles import check_role
from tailcap.store.tables import task_parts, tasks

Status = Literal["running", "succeeded", "failed", "cancelled"]

_KEPT_SECONDS = 86_400
_IS_HELD = (tasks.c.status == "running") & (tasks.c.lease_until >= Now())


@dataclass(frozen=True)
class TaskRecord(Record):
    """A task, without the body of its response."""

    table = tasks

    id: str
    route: str
    status: Status
    created_at: float
    created_by: str | None
    finished_at: float | None
    response_status: int | None
    response_headers: dict[str, str] | None


def add_task(connection: Connection, route: str, actor: str | None, lease_seconds: float) -> str:
    """Store a running task, and return its id."""
    id, times = new_id("task"), {"created_at": Now(), "lease_until": Now() + lease_seconds}
    connection.execute(insert(tasks).values(id=id, route=route, status="running", created_by=actor, **times))
    return id


def get_task(connection: Connection, id: str) -> TaskRecord:
    """Return a task, or raise NotFoundError. One whose lease has expired has failed, without a response."""
    query = TaskRecord.select(id=id).add_columns(tasks.c.lease_until < Now())
    *values, expired = connection.execute(query).first() or not_found("task", id)
    task = TaskRecord(*values)
    return replace(task, status="failed") if expired and task.status == "running" else task


def renew_lease(connection: Connection, id: str, lease_seconds: float) -> bool:
    """Extend a task's lease. Return False if the task has ended."""
    return _update_if_held(connection, id, lease_until=Now() + lease_seconds)


def add_part(connection: Connection, id: str, position: int, content: bytes) -> None:
    """Store the next part of a response's body, unless the task has ended."""
    if _update_if_held(connection, id, status="running"):
        connection.execute(insert(task_parts).values(task_id=id, position=position, content=content))


def finish_task(connection: Connection, id: str, status: int, headers: dict[str, str]) -> None:
    """End a task whose body has been stored, with the HTTP status and headers of its response."""
    outcome = {"status": "succeeded" if status < 400 else "failed", "finished_at": Now()}
    _update_if_held(connection, id, response_status=status, response_headers=headers, **outcome)


def abandon_task(connection: Connection, id: str) -> None:
    """End a task as failed, without a response, unless it has ended."""
    _update_if_held(connection, id, status="failed", finished_at=Now())


def cancel_task(connection: Connection, caller: audit.Caller, id: str) -> None:
    """End a task. Its API process finds out when it next renews the lease. Cancelling twice is not an error."""
    if get_task(connection, id).created_by != caller.actor:
        check_role(caller.role, "analyst")
    if _update_if_held(connection, id, status="cancelled", finished_at=Now()):
        audit.add_entry(connection, caller, "cancel", id)
        return
    audit.save_idempotency_key(connection, caller, id)
    if (status := get_task(connection, id).status) != "cancelled":
        raise ConflictError(f"The task has already {status}.")


def read_body(database: Database, id: str) -> Iterator[bytes]:
    """Yield the body of a task's response, without holding a connection between its parts."""
    for position in count():
        with database.read() as connection:
            part = connection.scalar(select(task_parts.c.content).filter_by(task_id=id, position=position))
        if part is None:
            return
        yield part


def delete_task(database: Database, id: str, caller: audit.Caller | None = None) -> None:
    """Delete a task that has ended, and audit that if a caller asked for it.

    Its response is withdrawn first, and then deleted in short transactions.
    """
    with database.write(use_reserve=True) as connection:
        if get_task(connection, id).status == "running":
            raise ConflictError("The task is running. Cancel it first.")
        connection.execute(update(tasks).where(tasks.c.id == id).values(response_headers=None))
        if caller is not None:
            audit.add_entry(connection, caller, "delete", id)
        positions = connection.scalars(select(task_parts.c.position).filter_by(task_id=id)).all()
    for position in positions:
        with database.write(use_reserve=True) as connection:
            connection.execute(delete(task_parts).filter_by(task_id=id, position=position))
    with database.write(use_reserve=True) as connection:
        connection.execute(delete(tasks).where(tasks.c.id == id))


def delete_old_tasks(database: Database) -> None:
    """Delete the tasks that ended more than a day ago."""
    with database.read() as connection:
        ids = connection.scalars(select(tasks.c.id).where(tasks.c.lease_until < Now() - _KEPT_SECONDS)).all()
    for id in ids:
        delete_task(database, id)


def _update_if_held(connection: Connection, id: str, **values: Any) -> bool:
    return bool(connection.execute(update(tasks).where(tasks.c.id == id, _IS_HELD).values(**values)).rowcount)
