"""Deleting runs and uploads, on request or by age. What is locked or referred to stays."""

from contextlib import suppress
from typing import Literal

from sqlalchemy import ColumnElement, Connection, delete, exists, select
from sqlalchemy.exc import IntegrityError

from tailcap.core.errors import NotFoundError
from tailcap.core.sources import not_found
from tailcap.store import audit, bundles
from tailcap.store.database import Database, Now
from tailcap.store.rows import ConflictError
from tailcap.store.runs import UNFINISHED
from tailcap.store.tables import links, runs, uploads
from tailcap.store.uploads import Kind

Why = Literal["delete", "expire"]
_JUST_USED = "A run that uses it has just been made."


def delete_run(connection: Connection, caller: audit.Caller, id: str, why: Why = "delete") -> None:
    run = connection.execute(select(runs).where(runs.c.id == id).with_for_update()).first() or not_found("run", id)
    if run.locked_at is not None:
        raise ConflictError("The run is locked. An admin can unlock it.")
    if run.status in UNFINISHED:
        raise ConflictError(f"The run is {run.status}. Cancel it first.")
    _refuse_if_used(connection, links.c.to_run_id == id)
    try:
        connection.execute(delete(runs).where(runs.c.id == id))
    except IntegrityError:
        raise ConflictError(_JUST_USED) from None
    bundles.discard(connection, run.result_bundle_id, None if run.upload_id else run.subject_bundle_id)
    audit.record(connection, caller, why, id, run.model)


def delete_upload(connection: Connection, caller: audit.Caller, kind: Kind, id: str, why: Why = "delete") -> None:
    _refuse_if_used(connection, links.c.to_upload_id == id)
    gone = (
        delete(uploads).where(uploads.c.id == id, uploads.c.kind == kind).returning(uploads.c.bundle_id, uploads.c.name)
    )
    try:
        bundle_id, name = connection.execute(gone).first() or not_found(kind, id)
    except IntegrityError:
        raise ConflictError(_JUST_USED) from None
    bundles.discard(connection, bundle_id)
    audit.record(connection, caller, why, id, name)


def expire(database: Database, days: float) -> None:
    """Newest first, since a run can only refer to older things."""
    before, nobody = Now() - days * 86_400, audit.Caller()
    old_runs = select(runs.c.id).where(runs.c.finished_at < before, runs.c.locked_at.is_(None))
    with database.read() as connection:
        run_ids = connection.scalars(old_runs.order_by(runs.c.id.desc())).all()
    for id in run_ids:
        with suppress(ConflictError, NotFoundError), database.write() as connection:
            delete_run(connection, nobody, id, "expire")
    unused = ~exists().where(links.c.to_upload_id == uploads.c.id)
    with database.read() as connection:
        old = connection.execute(
            select(uploads.c.kind, uploads.c.id).where(uploads.c.created_at < before, unused)
        ).all()
    for kind, id in old:
        with suppress(ConflictError, NotFoundError), database.write() as connection:
            delete_upload(connection, nobody, kind, id, "expire")


def _refuse_if_used(connection: Connection, link: ColumnElement[bool]) -> None:
    if users := connection.scalars(select(links.c.run_id).where(link).order_by(links.c.run_id).limit(5)).all():
        raise ConflictError(f"Runs refer to it, such as {', '.join(users)}. Delete those first.")
