"""Saved assumptions. A version never changes and is never deleted."""

import re
from dataclasses import dataclass

from pydantic import JsonValue
from sqlalchemy import Connection, bindparam, insert

from tailcap.core.sources import not_found
from tailcap.store import audit
from tailcap.store.database import Now
from tailcap.store.records import Record, allocate_version, new_id
from tailcap.store.tables import assumptions


@dataclass(frozen=True)
class AssumptionSummaryRecord(Record):
    """One version of a saved assumption, without its value."""

    table = assumptions

    id: str
    kind: str
    name: str
    version: int
    source: str | None
    created_at: float
    created_by: str | None


@dataclass(frozen=True)
class AssumptionRecord(AssumptionSummaryRecord):
    """One version of a saved assumption."""

    value: JsonValue


# It is built once, since every quote under a policy runs it.
_LATEST = (
    AssumptionRecord.select(kind=bindparam("kind"), name=bindparam("name"))
    .order_by(assumptions.c.version.desc())
    .limit(1)
)


def add_assumption(
    connection: Connection, caller: audit.Caller, *, kind: str, name: str, value: JsonValue, source: str | None
) -> str:
    """Store a value as the next version of its kind and name, and return its id."""
    id, version = new_id("assumption"), allocate_version(connection, kind, name)
    audit.add_entry(connection, caller, "save", id, f"{kind} {name}@{version}")
    saved = {"kind": kind, "name": name, "version": version, "value": value, "source": source}
    connection.execute(insert(assumptions).values(id=id, created_at=Now(), created_by=caller.actor, **saved))
    return id


def get_assumption(connection: Connection, id: str) -> AssumptionRecord:
    """Return the version with this id, or raise NotFoundError."""
    return AssumptionRecord.find_one(connection, AssumptionRecord.select(id=id)) or not_found("assumption", id)


def get_assumption_by_name(connection: Connection, kind: str, name: str, at: float | None = None) -> AssumptionRecord:
    """Return the latest version, now or `at` a time, or with `name@3` the third. Raise NotFoundError if it has none."""
    parts = re.fullmatch(r"([^@\x00]+)(?:@([0-9]{1,9}))?", name) or not_found(kind, name)
    version = None if parts[2] is None else int(parts[2])
    query = _LATEST if version is None else _LATEST.where(assumptions.c.version == version)
    query = query if at is None else query.where(assumptions.c.created_at <= at)
    return AssumptionRecord.find_one(connection, query, kind=kind, name=parts[1]) or not_found(kind, name)


def list_assumptions(
    connection: Connection, *, kind: str | None, name: str | None, cursor: str | None, limit: int
) -> tuple[list[AssumptionSummaryRecord], str | None]:
    """Return a page of versions, newest first, and the cursor of the next page."""
    return AssumptionSummaryRecord.find_page(connection, cursor, limit, kind=kind, name=name)
