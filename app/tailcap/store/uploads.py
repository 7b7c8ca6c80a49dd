"""Stored portfolios and datasets."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict, cast

from sqlalchemy import Column, Connection, func, insert, select
from sqlalchemy.exc import IntegrityError

from tailcap.core.sources import not_found
from tailcap.store import audit
from tailcap.store.bundles import StagedBundle
from tailcap.store.database import Now
from tailcap.store.records import ConflictError, JsonObject, Record, allocate_version, new_id
from tailcap.store.tables import FORMAT_VERSION, kept_tables, upload_links, uploads

UploadKind = Literal["portfolio", "dataset"]


class SubjectHeader(TypedDict):
    """What the library needs beside a stored table to rebuild its Portfolio or Dataset."""

    kind: UploadKind
    terms: NotRequired[JsonObject]
    rating_scale: NotRequired[JsonObject | None]
    numbered: NotRequired[bool]
    currencies: NotRequired[dict[str, str]]
    named_currencies: NotRequired[dict[str, str]]
    scaled: NotRequired[list[str]]
    named_units: NotRequired[dict[str, str]]
    fx_rates: NotRequired[dict[str, float]]
    unscaled: NotRequired[list[str]]
    tables: NotRequired[dict[str, str]]
    selection: NotRequired[JsonObject]
    """The `where` and `columns` of a run, which are applied to the stored table."""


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
    parent_id: str | None
    """The portfolio that this one amends."""


def add_upload(
    connection: Connection,
    caller: audit.Caller,
    name: str | None,
    tables: StagedBundle,
    header: SubjectHeader,
    summary: JsonObject,
    parent_id: str | None = None,
) -> str:
    """Publish an upload's tables, store it as the next version of its name, and return its id."""
    id, kind = new_id(header["kind"]), header["kind"]
    audit.add_entry(connection, caller, "amend" if parent_id else "upload", id, name)
    version = None if name is None else allocate_version(connection, kind, name)
    created = {"format_version": FORMAT_VERSION, "created_at": Now(), "created_by": caller.actor}
    content = {"bundle_id": tables.publish(connection), "header": header, "summary": summary, "parent_id": parent_id}
    connection.execute(insert(uploads).values(id=id, kind=kind, name=name, version=version, **created, **content))
    return id


def link_upload(
    connection: Connection, id: str, used_uploads: Collection[str], used_runs: Collection[str], kept: Mapping[str, str]
) -> None:
    """Record the uploads and runs that an upload was read with, which its runs will keep, and its `kept` tables."""
    try:
        for name, dataset_id in kept.items():
            connection.execute(insert(kept_tables).values(upload_id=id, name=name, dataset_id=dataset_id))
        insert_links(connection, upload_links.c.upload_id, id, used_uploads, used_runs)
    except IntegrityError:
        raise ConflictError("A portfolio, dataset or run that this upload uses has just been deleted.") from None


def insert_links(
    connection: Connection,
    owner: Column[str],
    id: str,
    to_uploads: Iterable[str],
    to_runs: Iterable[str],
    start: int = 0,
) -> None:
    """Insert links from `id` into the table of the column `owner`, with positions from `start`."""
    used = [{"to_upload_id": each} for each in to_uploads] + [{"to_run_id": each} for each in to_runs]
    for position, link in enumerate(used, start):
        connection.execute(insert(owner.table).values({owner.name: id, "position": position, **link}))


def find_origins(connection: Connection, ids: Collection[str]) -> tuple[set[str], set[str]]:
    """Return these uploads with all that they were read with, directly or through others, and the runs among that."""
    found_uploads, found_runs, pending = set(ids), set(), set(ids)
    while pending:
        rows = connection.execute(select(upload_links).where(upload_links.c.upload_id.in_(pending))).all()
        found_runs |= {row.to_run_id for row in rows if row.to_run_id}
        pending = {row.to_upload_id for row in rows if row.to_upload_id} - found_uploads
        found_uploads |= pending
    return found_uploads, found_runs


def get_upload(connection: Connection, kind: UploadKind, id: str) -> UploadRecord:
    """Return an upload, or raise NotFoundError."""
    return UploadRecord.find_one(connection, UploadRecord.select(id=id, kind=kind)) or not_found(kind, id)


def find_id(connection: Connection, kind: UploadKind, id: str) -> str | None:
    """Return an upload's id if it exists, without reading the rest of it."""
    return cast(str | None, connection.scalar(select(uploads.c.id).filter_by(id=id, kind=kind)))


def find_amendment(connection: Connection, id: str) -> str | None:
    """Return the id of the latest portfolio that amends this one, if there is any."""
    return cast(str | None, connection.scalar(select(func.max(uploads.c.id)).where(uploads.c.parent_id == id)))


def find_original(connection: Connection, id: str) -> str:
    """Return the id of the upload from which a portfolio descends by amendments, or its own."""
    return list_lineage(connection, id)[-1]


def list_lineage(connection: Connection, id: str) -> list[str]:
    """Return a portfolio's id, and then that of each from which it descends by amendments."""
    ids = [id]
    while (parent_id := connection.scalar(select(uploads.c.parent_id).filter_by(id=ids[-1]))) is not None:
        ids.append(parent_id)
    return ids


def list_uploads(
    connection: Connection, kind: UploadKind, *, name: str | None, cursor: str | None, limit: int
) -> tuple[list[UploadRecord], str | None]:
    """Return a page of uploads, newest first, and the cursor of the next page."""
    return UploadRecord.find_page(connection, cursor, limit, kind=kind, name=name)
