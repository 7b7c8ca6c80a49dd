"""Labels: named, versioned sets of runs, with their approval. A label has one current version for each date."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection, bindparam, func, insert, select, update

from tailcap.core.errors import ForbiddenError, InputError, NotFoundError
from tailcap.core.sources import not_found
from tailcap.store import audit, webhooks
from tailcap.store.database import Now
from tailcap.store.records import ConflictError, JsonObject, Record, allocate_version, new_id, upsert
from tailcap.store.tables import label_runs, label_versions, labels, runs

Status = Literal["pending", "current", "superseded", "rejected", "withdrawn"]

_EVER_CURRENT = ("current", "superseded", "withdrawn")
_DATE = func.coalesce(label_versions.c.as_of, "")  # a version without a date comes first


@dataclass(frozen=True)
class LabelContent:
    """What a version of a label names."""

    as_of: str | None
    portfolio_id: str
    currency: str
    runs: dict[str, str]
    figures: dict[str, dict[str, float]]
    confidence: dict[str, float]
    scope: list[str]
    warnings: list[JsonObject]
    note: str | None


@dataclass(frozen=True)
class LabelRecord(LabelContent, Record):
    """One version of a label."""

    table = label_versions

    id: str
    name: str
    version: int
    status: Status
    created_at: float
    created_by: str | None
    decided_at: float | None
    decided_by: str | None
    decision_note: str | None


# These are built once, since every quote against a label runs one.
_LATEST = LabelRecord.select(name=bindparam("name"), status="current").order_by(_DATE.desc()).limit(1)
_OF_DATE = _LATEST.where(label_versions.c.as_of == bindparam("as_of"))


def add_version(
    connection: Connection, caller: audit.Caller, name: str, content: LabelContent, *, needs_approval: bool
) -> str:
    """Store the next version of a label, lock its runs, and return its id. It is current unless it needs approval."""
    id, needs_approval = new_id("label"), _lock_label(connection, name, needs_approval)
    version = allocate_version(connection, "label", name)
    audit.add_entry(connection, caller, "label", id, f"{name}, version {version}")
    dated = LabelRecord.select(name=name, status="current").where(_DATE != "").limit(1)
    if content.as_of is None and LabelRecord.find_one(connection, dated):
        message, remedy = "These runs have no as_of, and the label's versions have.", "Give the portfolio its date."
        raise InputError.of("missing_parameter", message, parameter="run_ids", remedy=remedy)
    _lock_runs(connection, caller, content.runs.values(), f"Label {name}, version {version}")
    created = {"status": "pending", "created_at": Now(), "created_by": caller.actor}
    connection.execute(insert(label_versions).values(id=id, name=name, version=version, **created, **vars(content)))
    connection.execute(insert(label_runs), [{"version_id": id, "run_id": run} for run in content.runs.values()])
    record = get_version(connection, name, version)
    if needs_approval:
        _announce(connection, "label.proposed", record, "pending")
    else:
        _make_current(connection, record)
    return id


def decide(
    connection: Connection,
    caller: audit.Caller,
    name: str,
    version: int,
    decision: Literal["approve", "reject"],
    note: str | None,
) -> None:
    """Approve or reject a pending version. The caller must not have proposed it, nor made one of its runs."""
    record = _begin_change(connection, caller, name, version, decision, ["pending"])
    if caller.actor is None:
        message, remedy = "A service without keys cannot tell callers apart.", "Run `tailcap keys create`."
        raise ForbiddenError.of("second_key_needed", message, remedy=remedy)
    makers = connection.scalars(select(runs.c.created_by).where(runs.c.id.in_(record.runs.values()))).all()
    if caller.actor in (record.created_by, *makers):
        message = "This key proposed the version or made one of its runs, so another approver must decide."
        raise ForbiddenError.of("second_key_needed", message)
    _update(connection, record, decided_at=Now(), decided_by=caller.actor, decision_note=note)
    if decision == "approve":
        _make_current(connection, record)
    else:
        _update(connection, record, status="rejected")


def withdraw(connection: Connection, caller: audit.Caller, name: str, version: int) -> None:
    """Withdraw a current or pending version. One that it superseded stays superseded."""
    record = _begin_change(connection, caller, name, version, "withdraw", ["current", "pending"])
    _update(connection, record, status="withdrawn")
    if record.status == "current":
        _announce(connection, "label.changed", record, "withdrawn")


def add_warnings(connection: Connection, record: LabelRecord, notices: list[JsonObject]) -> None:
    """Add warnings to a version that has just become current."""
    _update(connection, record, warnings=[*record.warnings, *notices])


def get_version(connection: Connection, name: str, version: int) -> LabelRecord:
    """Return a version of a label, whatever its status, or raise NotFoundError."""
    found = LabelRecord.find_one(connection, LabelRecord.select(name=name, version=version))
    return found or not_found("version of a label", f"{name}, version {version}")


def get_version_by_id(connection: Connection, id: str) -> LabelRecord:
    """Return the version with this id, or raise NotFoundError."""
    return LabelRecord.find_one(connection, LabelRecord.select(id=id)) or not_found("version of a label", id)


def find_current(connection: Connection, name: str, as_of: str | None = None) -> LabelRecord | None:
    """Return a label's current version for a date, by default the latest, or None."""
    return LabelRecord.find_one(connection, _LATEST if as_of is None else _OF_DATE, name=name, as_of=as_of)


def get_current(connection: Connection, name: str, as_of: str | None = None) -> LabelRecord:
    """Return a label's current version for a date, by default the latest, or raise NotFoundError."""
    if found := find_current(connection, name, as_of):
        return found
    dated = "" if as_of is None else f" for {as_of}"
    if pending := LabelRecord.find_one(connection, LabelRecord.select(name=name, status="pending", as_of=as_of)):
        message = f"The label has no current version{dated}. Version {pending.version} is pending approval."
        raise NotFoundError.of("label_pending", message, value=name)
    _check_exists(connection, name)
    raise NotFoundError.of("not_found", f"The label has no current version{dated}.", value=name)


def find_successors(connection: Connection, portfolio_id: str) -> dict[str, str]:
    """Return, for each label that has had a portfolio and has moved on, its portfolio now."""
    had = (
        select(label_versions.c.name)
        .filter_by(portfolio_id=portfolio_id)
        .where(label_versions.c.status.in_(_EVER_CURRENT))
    )
    latest = (find_current(connection, name) for name in connection.scalars(had.distinct()).all())
    return {each.name: each.portfolio_id for each in latest if each is not None and each.portfolio_id != portfolio_id}


def list_history(connection: Connection, name: str) -> list[LabelRecord]:
    """Return the current version of each of a label's dates, oldest first. Raise NotFoundError for an unknown label."""
    _check_exists(connection, name)
    return LabelRecord.find(connection, LabelRecord.select(name=name, status="current").order_by(_DATE))


def list_versions(
    connection: Connection, cursor: str | None, limit: int, *, name: str | None, status: Status | None
) -> tuple[list[LabelRecord], str | None]:
    """Return a page of versions, newest first, and the cursor of the next page."""
    if name is not None:
        _check_exists(connection, name)
    return LabelRecord.find_page(connection, cursor, limit, name=name, status=status)


def list_current(connection: Connection, cursor: str | None, limit: int) -> tuple[list[LabelRecord], str | None]:
    """Return a page of labels, each as its current version with the latest date, and the cursor of the next page."""
    other = label_versions.alias()
    latest = select(func.max(func.coalesce(other.c.as_of, ""))).where(other.c.name == label_versions.c.name)
    is_latest = latest.where(other.c.status == "current").scalar_subquery() == _DATE
    return LabelRecord.find_page(connection, cursor, limit, is_latest, status="current")


def _lock_label(connection: Connection, name: str, needs_approval: bool) -> bool:
    """Create a label or take its row's lock, so that its changes take turns. Return whether it needs approval."""
    first = upsert(connection, labels).values(name=name, needs_approval=needs_approval)
    either = {"needs_approval": labels.c.needs_approval | first.excluded.needs_approval}
    locking = first.on_conflict_do_update(index_elements=["name"], set_=either)
    return bool(connection.execute(locking.returning(labels.c.needs_approval)).scalar_one())


def _lock_runs(connection: Connection, caller: audit.Caller, ids: Collection[str], note: str) -> None:
    """Lock the runs that are not locked yet. Their rows are held, so that no deletion or unlocking runs beside this."""
    lock = {"locked_at": Now(), "locked_by": caller.actor, "lock_note": note}
    for id in sorted(ids):
        row = connection.execute(select(runs.c.locked_at).where(runs.c.id == id).with_for_update()).first()
        if (row or not_found("run", id)).locked_at is None:
            connection.execute(update(runs).where(runs.c.id == id).values(**lock))


def _begin_change(
    connection: Connection, caller: audit.Caller, name: str, version: int, action: audit.Action, allowed: list[Status]
) -> LabelRecord:
    _lock_label(connection, name, needs_approval=False)
    record = get_version(connection, name, version)
    audit.add_entry(connection, caller, action, record.id, f"{name}, version {version}")
    if record.status not in allowed:
        raise ConflictError(f"Version {version} is {record.status}, and not {' or '.join(allowed)}.")
    return record


def _make_current(connection: Connection, record: LabelRecord) -> None:
    """Make a version current. It supersedes the earlier ones of its date, so that none can be approved after it."""
    same_date = (label_versions.c.name == record.name, label_versions.c.as_of == record.as_of)
    earlier = (label_versions.c.version < record.version, label_versions.c.status.in_(("current", "pending")))
    connection.execute(update(label_versions).where(*same_date, *earlier).values(status="superseded"))
    _update(connection, record, status="current")
    _announce(connection, "label.changed", record, "current")


def _update(connection: Connection, record: LabelRecord, **values: object) -> None:
    connection.execute(update(label_versions).where(label_versions.c.id == record.id).values(**values))


def _announce(connection: Connection, event: webhooks.EventType, record: LabelRecord, status: Status) -> None:
    data = {name: getattr(record, name) for name in ("id", "name", "version", "as_of")}
    webhooks.add_event(connection, event, data | {"status": status})


def _check_exists(connection: Connection, name: str) -> None:
    if connection.scalar(select(labels.c.name).where(labels.c.name == name)) is None:
        not_found("label", name)
