"""Stored portfolios and datasets."""

from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

from sqlalchemy import Connection, insert

from tailcap.core.sources import not_found
from tailcap.store import audit
from tailcap.store.bundles import StagedBundle
from tailcap.store.database import Now
from tailcap.store.records import JsonObject, Record, allocate_version, new_id
from tailcap.store.tables import FORMAT_VERSION, uploads

UploadKind = Literal["portfolio", "dataset"]


class SubjectHeader(TypedDict):
    """What the library needs beside a stored table to rebuild its Portfolio or Dataset. A dataset has only `kind`."""

    kind: UploadKind
    terms: NotRequired[JsonObject]
    rating_scale: NotRequired[JsonObject | None]
    numbered: NotRequired[bool]


@dataclass(frozen=True)
class UploadRecord(Record):
    """A stored portfolio or dataset, without its tables."""

    table = uploads

    id: str
    name: str | None
    version: int | None
    format_version: int
    created_at: float
    created_by: str | None
    bundle_id: str
    header: SubjectHeader
    summary: JsonObject
    """The counts, reconciliation, mapping and warnings that the API shows."""


def add_upload(
    connection: Connection,
    caller: audit.Caller,
    name: str | None,
    tables: StagedBundle,
    header: SubjectHeader,
    summary: JsonObject,
) -> str:
    """Publish an upload's tables, store it as the next version of its name, and return its id."""
    id, kind = new_id(header["kind"]), header["kind"]
    audit.add_entry(connection, caller, "upload", id, name)
    version = None if name is None else allocate_version(connection, kind, name)
    created = {"format_version": FORMAT_VERSION, "created_at": Now(), "created_by": caller.actor}
    content = {"bundle_id": tables.publish(connection), "header": header, "summary": summary}
    connection.execute(insert(uploads).values(id=id, kind=kind, name=name, version=version, **created, **content))
    return id


def get_upload(connection: Connection, kind: UploadKind, id: str) -> UploadRecord:
    """Return an upload, or raise NotFoundError."""
    return UploadRecord.find_one(connection, UploadRecord.select(id=id, kind=kind)) or not_found(kind, id)


def list_uploads(
    connection: Connection, kind: UploadKind, *, name: str | None, cursor: str | None, limit: int
) -> tuple[list[UploadRecord], str | None]:
    """Return a page of uploads, newest first, and the cursor of the next page."""
    return UploadRecord.find_page(connection, cursor, limit, kind=kind, name=name)
