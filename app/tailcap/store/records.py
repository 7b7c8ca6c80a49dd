"""What all queries share: typed records, ids, version numbers and paging."""

import secrets
import time
from dataclasses import fields
from datetime import UTC, datetime
from functools import cache
from itertools import starmap
from typing import Any, ClassVar, Self, cast

from sqlalchemy import ColumnElement, Connection, Select, Table, select
from sqlalchemy.dialects import postgresql, sqlite

from tailcap.store.tables import versions

JsonObject = dict[str, Any]
"""Stored JSON. It is served as it was stored, so it is not validated against this release's schemas."""


class ConflictError(Exception):
    """The state of a stored run, upload, label, booking or key does not allow the request."""


class Record:
    """One row of `table`. A subclass is a dataclass of the columns to load. Times are seconds since 1970."""

    table: ClassVar[Table]

    @classmethod
    def find(cls, connection: Connection, query: Select[Any], **bound: object) -> list[Self]:
        """Return the rows of a query that was built on `select`. `bound` are the values of its parameters."""
        return list(starmap(cls, connection.execute(query, bound)))

    @classmethod
    def find_one(cls, connection: Connection, query: Select[Any], **bound: object) -> Self | None:
        """Return the first row of a query that was built on `select`, or None."""
        return next(iter(cls.find(connection, query, **bound)), None)

    @classmethod
    def select(cls, **filters: object) -> Select[Any]:
        """Return a query for the records whose columns equal `filters`. A filter that is None is ignored."""
        wanted = (cls.table.c[name] == value for name, value in filters.items() if value is not None)
        return _select_fields(cast(Any, cls)).where(*wanted)

    @classmethod
    def find_page(
        cls, connection: Connection, cursor: str | None, limit: int, *conditions: ColumnElement[bool], **filters: object
    ) -> tuple[list[Self], str | None]:
        """Return the newest `limit` records before `cursor`, and the cursor of the next page if there is one."""
        id: ColumnElement[str] = cls.table.c.id
        query = cls.select(**filters).where(*conditions, *([] if cursor is None else [id < cursor]))
        rows = connection.execute(query.order_by(id.desc()).limit(limit + 1)).all()
        return list(starmap(cls, rows[:limit])), rows[limit - 1].id if len(rows) > limit else None


@cache
def _select_fields(record: Any) -> Select[Any]:
    return select(*(record.table.c[each.name] for each in fields(record)))


def new_id(prefix: str) -> str:
    """Return a unique id. Ids sort by their time of creation, which is the order of every list."""
    return f"{prefix}_{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"


def format_time(seconds: float | None) -> str | None:
    """Return seconds since 1970 as ISO 8601 text in UTC."""
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """Return an INSERT in the connection's dialect, which supports ON CONFLICT."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def allocate_version(connection: Connection, kind: str, name: str) -> int:
    """Return the next version number of a name. A number is never reused, even after its holder was deleted."""
    first = upsert(connection, versions).values(kind=kind, name=name, latest=1)
    increment = first.on_conflict_do_update(index_elements=["kind", "name"], set_={"latest": versions.c.latest + 1})
    return int(connection.execute(increment.returning(versions.c.latest)).scalar_one())
