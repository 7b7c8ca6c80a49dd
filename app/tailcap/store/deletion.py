"""Deletes runs and uploads, on request or by age. Whatever is locked or referred to is never deleted."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

from sqlalchemy import ColumnElement, Connection, delete, exists, select
from sqlalchemy.exc import IntegrityError

from tailcap.core.errors import NotFoundError
from tailcap.core.sources import not_found
from tailcap.store import audit, bundles
from tailcap.store.bookings import find_booking_of_quote
from tailcap.store.database import Database, Now, UnavailableError
from tailcap.store.records import ConflictError
from tailcap.store.runs import UNFINISHED
from tailcap.store.tables import kept_tables, links, runs, uploads
from tailcap.store.uploads import UploadKind

DeletionReason = Literal["delete", "expire"]
_JUST_USED = "A run or portfolio that uses it has just been created."


@contextmanager
def begin_deletion(database: Database) -> Iterator[Connection]:
    """Open a transaction for a deletion. If the disk is nearly full, free the deleted tables' space at once."""
    with database.write(use_reserve=True) as connection:
        yield connection
    if database.is_low_on_space():
        with suppress(UnavailableError):  # the deletion has been committed, and the next sweep continues
            bundles.sweep_bundles(database)


def delete_run(connection: Connection, caller: audit.Caller, id: str, reason: DeletionReason = "delete") -> None:
    """Delete a run and its tables. Raise ConflictError if it is locked, unfinished, booked or used by another run."""
    run = connection.execute(select(runs).where(runs.c.id == id).with_for_update()).first() or not_found("run", id)
    if run.locked_at is not None:
        raise ConflictError("The run is locked. An admin can unlock it.")
    if run.status in UNFINISHED:
        raise ConflictError(f"The run is {run.status}. Cancel it first.")
    _check_unused(connection, links.c.to_run_id == id)
    if (booking := find_booking_of_quote(connection, id)) is not None and booking.status == "open":
        raise ConflictError(f"This quote has the open booking {booking.id}.")
    try:
        connection.execute(delete(runs).where(runs.c.id == id))
    except IntegrityError:
        raise ConflictError(_JUST_USED) from None
    bundles.discard_bundles(connection, run.result_bundle_id, None if run.upload_id else run.subject_bundle_id)
    audit.add_entry(connection, caller, reason, id, run.model)


def delete_upload(
    connection: Connection, caller: audit.Caller, kind: UploadKind, id: str, reason: DeletionReason = "delete"
) -> None:
    """Delete an upload and its tables. Raise ConflictError if a run uses it or a portfolio keeps it."""
    _check_unused(connection, links.c.to_upload_id == id)
    if keeper := connection.scalar(select(kept_tables.c.upload_id).where(kept_tables.c.dataset_id == id).limit(1)):
        raise ConflictError(f"The portfolio {keeper} keeps it as a linked table. Delete that first.")
    deleting = (
        delete(uploads).where(uploads.c.id == id, uploads.c.kind == kind).returning(uploads.c.bundle_id, uploads.c.name)
    )
    try:
        bundle_id, name = connection.execute(deleting).first() or not_found(kind, id)
    except IntegrityError:
        raise ConflictError(_JUST_USED) from None
    bundles.discard_bundles(connection, bundle_id)
    audit.add_entry(connection, caller, reason, id, name)


def delete_expired(database: Database, days: float) -> None:
    """Delete the runs and uploads older than `days`, newest first, since a run refers only to older ones."""
    cutoff, no_caller = Now() - days * 86_400, audit.Caller()
    old_runs = select(runs.c.id).where(runs.c.finished_at < cutoff, runs.c.locked_at.is_(None))
    with database.read() as connection:
        run_ids = connection.scalars(old_runs.order_by(runs.c.id.desc())).all()
    for id in run_ids:
        with suppress(ConflictError, NotFoundError), database.write(use_reserve=True) as connection:
            delete_run(connection, no_caller, id, "expire")
    unused = ~exists().where(links.c.to_upload_id == uploads.c.id)
    with database.read() as connection:
        old = connection.execute(
            select(uploads.c.kind, uploads.c.id).where(uploads.c.created_at < cutoff, unused)
        ).all()
    for kind, id in old:
        with suppress(ConflictError, NotFoundError), database.write(use_reserve=True) as connection:
            delete_upload(connection, no_caller, kind, id, "expire")


def _check_unused(connection: Connection, link: ColumnElement[bool]) -> None:
    if users := connection.scalars(select(links.c.run_id).where(link).order_by(links.c.run_id).limit(5)).all():
        raise ConflictError(f"Runs refer to it, such as {', '.join(users)}. Delete those first.")
