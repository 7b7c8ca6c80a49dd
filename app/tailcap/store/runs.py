"""Stored runs. Every run reaches its final status through `finish_run`. Claims and leases are in `queue`."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from operator import itemgetter
from typing import Any, Literal, cast

from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from tailcap.core.assumptions import Assumption
from tailcap.core.errors import Notice, ProblemDocument
from tailcap.core.schema import Schema
from tailcap.core.sources import not_found
from tailcap.store import audit, webhooks
from tailcap.store.bundles import StagedBundle
from tailcap.store.database import Now
from tailcap.store.records import ConflictError, JsonObject, Record
from tailcap.store.tables import FORMAT_VERSION, label_runs, label_versions, links, runs
from tailcap.store.uploads import SubjectHeader, find_origins, insert_links

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")

_ANNOUNCED = ("id", "model", "reference")
_JUST_DELETED = "A portfolio, dataset or run that this run uses has just been deleted."
_VERSIONS = {"format_version": FORMAT_VERSION, "tailcap_version": version("tailcap")}
_ALLOWED_FROM = {"succeeded": ("new", "running"), "failed": ("running",), "cancelled": UNFINISHED}
"""The statuses from which a run may reach each final one. `new` is a run that is not stored yet."""
_LABELLED = (
    select(label_runs.c.run_id, *label_versions.c["name", "version", "status"])
    .join_from(label_runs, label_versions)
    .where(label_versions.c.status.in_(("current", "pending")))
)
_STATE = (
    select(*runs.c["id", "locked_at"], *label_versions.c["id", "status"])
    .select_from(runs.outerjoin(label_runs).outerjoin(label_versions))
    .where(runs.c.id == bindparam("id"), runs.c.finished_at.is_not(None))
    .order_by(label_versions.c.id)
)


@dataclass(frozen=True)
class RunSummaryRecord(Record):
    """A stored run, without its large JSON columns."""

    table = runs

    id: str
    model: str
    status: Status
    progress: float
    attempt: int
    format_version: int
    tailcap_version: str
    created_at: float
    created_by: str | None
    started_at: float | None
    finished_at: float | None
    locked_at: float | None
    locked_by: str | None
    lock_note: str | None
    upload_id: str | None
    subject_bundle_id: str | None
    result_bundle_id: str | None
    header: SubjectHeader | None
    error: JsonObject | None
    waiting_for: str | None
    reference: str | None
    rerun_of: str | None
    as_of: str | None
    regime: str | None
    portfolio_name: str | None
    headline: JsonObject | None

    @property
    def selection(self) -> JsonObject:
        """The request's `where` and `columns`, if it had either."""
        return {} if self.header is None else self.header.get("selection", {})


@dataclass(frozen=True)
class RunRecord(RunSummaryRecord):
    """A stored run, without its tables."""

    warnings: list[JsonObject]
    assumptions: list[JsonObject]
    parameters: JsonObject
    result: JsonObject | None


@dataclass(frozen=True, kw_only=True)
class NewRun:
    """A run that has been accepted and is not stored yet."""

    id: str
    model: str
    caller: audit.Caller
    parameters: JsonObject
    used_uploads: Collection[str]
    used_runs: Collection[str]
    """Once the run is stored, the uploads and runs that it used can no longer be deleted."""
    cost: float = 0
    upload_id: str | None = None
    header: SubjectHeader | None = None
    subject_bundle_id: str | None = None
    reference: str | None = None
    rerun_of: str | None = None
    as_of: str | None = None
    regime: str | None = None
    portfolio_name: str | None = None
    request: JsonObject | None = None


@dataclass(frozen=True)
class Claim:
    """A worker's lease on one attempt at a run."""

    run_id: str
    attempt: int

    def is_held(self) -> ColumnElement[bool]:
        """Return the condition that fences the worker's writes: the run is still running, in this attempt."""
        return (runs.c.id == self.run_id) & (runs.c.attempt == self.attempt) & (runs.c.status == "running")


@dataclass(frozen=True)
class RunSuccess:
    """What is stored with a run that succeeded."""

    result: JsonObject
    warnings: Sequence[Notice]
    assumptions: Sequence[Assumption]
    tables: StagedBundle | None
    headline: JsonObject | None = None


RunOutcome = RunSuccess | ProblemDocument | Literal["cancelled"]


def enqueue_run(
    connection: Connection, run: NewRun, warnings: Sequence[Notice], assumptions: Sequence[Assumption]
) -> None:
    """Store a run as queued, with the warnings and assumptions of its preparation."""
    notes = {"warnings": dump_all(warnings), "assumptions": dump_all(assumptions)}
    _insert(connection, run, status="queued", progress=0, attempt=0, **notes)


def finish_run(connection: Connection, run: NewRun | Claim | str, outcome: RunOutcome) -> bool:
    """Give a run its final status and store its outcome, with its event. No other function ends a run.

    `run` is a new run that was computed within its request, a worker's claim, or the id of a run to cancel.
    Return False if the run's status does not allow the transition or the claim is no longer held. A caller with a
    RunSuccess must then roll back, because the result's tables have already been published.
    """
    values: dict[str, Any] = {"finished_at": Now(), "lease_until": None, "waiting_for": None}
    if isinstance(outcome, RunSuccess):
        values |= {"status": "succeeded", "progress": 1, "result": outcome.result, "headline": outcome.headline}
        values |= {"warnings": dump_all(outcome.warnings), "assumptions": dump_all(outcome.assumptions), **_VERSIONS}
        values["result_bundle_id"] = outcome.tables and outcome.tables.publish(connection)
    elif isinstance(outcome, ProblemDocument):
        values |= {"status": "failed", "error": outcome.model_dump(mode="json")}
    else:
        values["status"] = outcome
    allowed_from = _ALLOWED_FROM[values["status"]]
    if isinstance(run, NewRun):
        if "new" not in allowed_from:
            return False
        _insert(connection, run, attempt=1, started_at=Now(), **values)
        ended = {name: getattr(run, name) for name in _ANNOUNCED}
    else:
        target = run.is_held() if isinstance(run, Claim) else runs.c.id == run
        transition = update(runs).where(target, runs.c.status.in_(allowed_from))
        if (row := connection.execute(transition.values(**values).returning(*runs.c[_ANNOUNCED])).first()) is None:
            return False
        ended = row._asdict()
    webhooks.add_event(connection, cast(webhooks.EventType, f"run.{values['status']}"), ended)
    return True


def link_run(connection: Connection, id: str, used_uploads: Collection[str], used_runs: Collection[str]) -> None:
    """Add a run's missing links to what it used and to their origins. Raise ConflictError if one has been deleted."""
    if not used_uploads and not used_runs:
        return
    to_uploads, to_runs = find_origins(connection, used_uploads)
    targets = select(func.coalesce(links.c.to_upload_id, links.c.to_run_id)).where(links.c.run_id == id)
    linked = connection.scalars(targets).all()
    to_uploads, to_runs = to_uploads.difference(linked), to_runs.union(used_runs).difference(linked)
    try:
        insert_links(connection, links.c.run_id, id, to_uploads, to_runs, len(linked))
    except IntegrityError:
        raise ConflictError(_JUST_DELETED) from None


def get_run(connection: Connection, id: str) -> RunRecord:
    """Return a run, or raise NotFoundError."""
    return RunRecord.find_one(connection, RunRecord.select(id=id)) or not_found("run", id)


def get_request(connection: Connection, id: str) -> JsonObject | None:
    """Return a kept query's body as it was sent. One of format 4 or earlier has none."""
    return cast(JsonObject | None, connection.scalar(select(runs.c.request).where(runs.c.id == id)))


def get_status(connection: Connection, id: str) -> Status:
    """Return a run's status, or raise NotFoundError."""
    return cast(Status, connection.scalar(select(runs.c.status).where(runs.c.id == id)) or not_found("run", id))


def read_state(connection: Connection, id: str) -> list[tuple[Any, ...]] | None:
    """Return what can still change about a run that has ended: its lock and labels. None for any other run."""
    return [tuple(row) for row in connection.execute(_STATE, {"id": id})] or None


def list_used_runs(connection: Connection, id: str) -> list[RunSummaryRecord]:
    """Return the runs that a run used."""
    used = select(links.c.to_run_id).where(links.c.run_id == id)
    return RunSummaryRecord.find(connection, RunSummaryRecord.select().where(runs.c.id.in_(used)))


def have_ended(connection: Connection, ids: Collection[str]) -> bool:
    """Return whether all these runs exist and have ended."""
    ended = select(func.count()).where(runs.c.id.in_(ids), runs.c.finished_at.is_not(None))
    return connection.scalar(ended) == len(set(ids))


def list_runs(
    connection: Connection, cursor: str | None, limit: int, *, locked: bool | None, label: str | None, **columns: object
) -> tuple[list[RunSummaryRecord], str | None]:
    """Return a page of runs, newest first, and the cursor of the next page. A filter that is None is ignored."""
    conditions: list[ColumnElement[bool]] = [] if locked is None else [runs.c.locked_at.is_not(None) == locked]
    if label is not None:
        conditions.append(
            runs.c.id.in_(_LABELLED.with_only_columns(label_runs.c.run_id).where(label_versions.c.name == label))
        )
    return RunSummaryRecord.find_page(connection, cursor, limit, *conditions, **columns)


def find_labels(connection: Connection, ids: Collection[str]) -> dict[str, list[JsonObject]]:
    """Return the current and pending versions of labels that hold each of these runs."""
    found: dict[str, list[JsonObject]] = {}
    for id, name, number, status in connection.execute(_LABELLED.where(label_runs.c.run_id.in_(ids))):
        found.setdefault(id, []).append({"name": name, "version": number, "status": status})
    return {id: sorted(versions, key=itemgetter("name", "version")) for id, versions in found.items()}


def cancel_run(connection: Connection, caller: audit.Caller, id: str) -> None:
    """End a run at once. Its worker finds out at its next heartbeat. Cancelling twice is not an error."""
    if finish_run(connection, id, "cancelled"):
        audit.add_entry(connection, caller, "cancel", id)
        return
    audit.save_idempotency_key(connection, caller, id)
    if (status := get_status(connection, id)) != "cancelled":
        raise ConflictError(f"The run has already {status}.")


def lock_run(connection: Connection, caller: audit.Caller, id: str, note: str) -> None:
    """Protect a run that succeeded from deletion and retention."""
    audit.add_entry(connection, caller, "lock", id, note)
    lockable = update(runs).where(runs.c.id == id, runs.c.status == "succeeded", runs.c.locked_at.is_(None))
    if not connection.execute(lockable.values(locked_at=Now(), locked_by=caller.actor, lock_note=note)).rowcount:
        succeeded = get_status(connection, id) == "succeeded"
        raise ConflictError("The run is already locked." if succeeded else "Only a run that succeeded can be locked.")


def unlock_run(connection: Connection, caller: audit.Caller, id: str) -> None:
    """Remove a run's lock, or raise ConflictError if it has none or a label needs it."""
    locked = update(runs).where(runs.c.id == id, runs.c.locked_at.is_not(None))
    if not connection.execute(locked.values(locked_at=None, locked_by=None, lock_note=None)).rowcount:
        get_status(connection, id)  # raises NotFoundError for an unknown id
        raise ConflictError("The run is not locked.")
    if versions := find_labels(connection, [id]).get(id):
        message = "The run is in version {version} of the label {name}, which is {status}."
        raise ConflictError(message.format(**versions[0]))
    audit.add_entry(connection, caller, "unlock", id)


def dump_all(items: Iterable[Schema]) -> list[JsonObject]:
    """Return schemas as the JSON that is stored."""
    return [item.model_dump(mode="json") for item in items]


def _insert(connection: Connection, run: NewRun, **state: Any) -> None:
    """Insert a run with its audit entry and its links to what it used, and to what those uploads were read with."""
    audit.add_entry(connection, run.caller, "run", run.id, run.model)
    request = {name: value for name, value in vars(run).items() if name in runs.c}
    created = {"lost_attempts": 0, "created_at": Now(), "created_by": run.caller.actor, **_VERSIONS}
    try:
        connection.execute(insert(runs).values(request | created | state))
    except IntegrityError:
        raise ConflictError(_JUST_DELETED) from None
    link_run(connection, run.id, run.used_uploads, run.used_runs)
