"""Bundles of tables, stored as Parquet chunks.

The chunks are written in short transactions, and a final transaction publishes the bundle.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import polars as pl
from sqlalchemy import Connection, delete, insert, select, update

from tailcap.core.job import Job
from tailcap.core.sources import not_found
from tailcap.store.database import Database, Now, UnavailableError
from tailcap.store.disk import CHUNK_BYTES
from tailcap.store.records import new_id
from tailcap.store.tables import bundles, chunks

_CHUNK_ROWS = 131_072
_SMALL_BYTES = 2**20
_ABANDONED_SECONDS = 3600

Chunk = dict[str, object]


@dataclass(frozen=True)
class StagedBundle:
    """A bundle that is not visible to readers yet."""

    id: str
    row_counts: dict[str, int]
    unwritten: list[Chunk] | None
    """A small bundle is written whole by the transaction that publishes it."""

    def publish(self, connection: Connection) -> str:
        """Make the bundle visible when the caller's transaction commits, and return its id."""
        if self.unwritten is not None:
            _create(connection, self.id, self.row_counts)
            connection.execute(insert(chunks), self.unwritten)
        _touch(connection, self.id, published=True)
        return self.id


def stage_bundle(database: Database, tables: Mapping[str, pl.DataFrame]) -> StagedBundle:
    """Encode tables as an unpublished bundle. A large bundle's chunks are written now, one per transaction."""
    id, row_counts = new_id("tables"), {name: table.height for name, table in tables.items()}
    if sum(table.estimated_size() for table in tables.values()) < _SMALL_BYTES:
        return StagedBundle(id, row_counts, [_encode_chunk(id, piece) for piece in _split_into_chunks(tables)])
    with database.write() as connection:
        _create(connection, id, row_counts)
    try:
        # The next chunk is encoded while this one is written.
        for chunk in Job().map(_encode_chunk, id, _split_into_chunks(tables)):
            with database.write(bulk=True) as connection:
                _touch(connection, id, published=False)
                connection.execute(insert(chunks), chunk)
    except UnavailableError:
        with suppress(UnavailableError):  # the partial bundle must not keep the database full
            with database.write(use_reserve=True) as connection:
                discard_bundles(connection, id)
            sweep_bundles(database)
        raise
    return StagedBundle(id, row_counts, None)


@dataclass(frozen=True)
class StoredTable:
    """One table of a bundle, which is read on demand."""

    database: Database
    bundle_id: str
    name: str
    height: int

    def parts(
        self, start: int = 0, stop: int | None = None, columns: list[str] | None = None
    ) -> Iterator[pl.DataFrame]:
        """Yield the rows from `start` up to `stop`, one chunk at a time, without holding a connection in between."""
        stop = self.height if stop is None else min(stop, self.height)
        while True:
            first_row, chunk = self._chunk(start, columns)
            if first_row + chunk.height <= start < stop:
                not_found("table", self.name)  # it is being deleted
            yield chunk.slice(start - first_row, max(stop - start, 0))
            start = first_row + chunk.height
            if start >= stop:
                return

    def read(self, start: int = 0, stop: int | None = None, columns: list[str] | None = None) -> pl.DataFrame:
        """Return the rows from `start` up to `stop` as one frame, with these columns or all."""
        return pl.concat(self.parts(start, stop, columns), rechunk=True)

    def _chunk(self, row: int, columns: list[str] | None) -> tuple[int, pl.DataFrame]:
        containing = (chunks.c.bundle_id == self.bundle_id, chunks.c.name == self.name, chunks.c.first_row <= row)
        query = select(chunks.c.first_row, chunks.c.parquet).where(*containing).order_by(chunks.c.first_row.desc())
        with self.database.read() as connection:
            first_row, parquet = connection.execute(query.limit(1)).first() or not_found("table", self.name)
        return first_row, pl.read_parquet(parquet, columns=columns)


def open_tables(database: Database, id: str | None) -> dict[str, StoredTable]:
    """Return a bundle's tables by name, without reading their rows. A missing bundle has none."""
    if id is None:
        return {}
    with database.read() as connection:
        row_counts = connection.scalar(select(bundles.c.row_counts).where(bundles.c.id == id, bundles.c.published))
    return {name: StoredTable(database, id, name, height) for name, height in (row_counts or {}).items()}


def discard_bundles(connection: Connection, *ids: str | None) -> None:
    """Hide bundles at once. `sweep_bundles` frees their space later."""
    connection.execute(update(bundles).where(bundles.c.id.in_(filter(None, ids))).values(published=False, touched_at=0))


def sweep_bundles(database: Database) -> None:
    """Delete discarded bundles, and those that a dead process left half written."""
    stale = update(bundles).where(~bundles.c.published, bundles.c.touched_at < Now() - _ABANDONED_SECONDS)
    with database.write(use_reserve=True) as connection:
        ids = connection.scalars(stale.values(touched_at=0).returning(bundles.c.id)).all()
    for id in ids:
        own = chunks.c.bundle_id == id
        with database.read() as connection:
            chunk_keys = connection.execute(select(chunks.c.name, chunks.c.first_row).where(own)).all()
        for name, first_row in chunk_keys:
            with database.write(use_reserve=True) as connection:
                connection.execute(delete(chunks).where(own, chunks.c.name == name, chunks.c.first_row == first_row))
        with database.write(use_reserve=True) as connection:
            connection.execute(delete(bundles).where(bundles.c.id == id))
    if ids and not database.is_sqlite and database.is_low_on_space():
        with database.read() as connection:  # PostgreSQL reuses the space only after a vacuum
            connection.exec_driver_sql("VACUUM (SKIP_LOCKED) chunks")


def _create(connection: Connection, id: str, counts: dict[str, int]) -> None:
    connection.execute(insert(bundles).values(id=id, published=False, touched_at=Now(), row_counts=counts))


def _touch(connection: Connection, id: str, *, published: bool) -> None:
    live = update(bundles).where(bundles.c.id == id, bundles.c.touched_at > 0)
    if not connection.execute(live.values(touched_at=Now(), published=published)).rowcount:
        raise UnavailableError("a write stalled for so long that it was abandoned")


def _split_into_chunks(tables: Mapping[str, pl.DataFrame]) -> Iterator[tuple[str, int, pl.DataFrame]]:
    for name, table in tables.items():
        # A column of nulls has the estimated size of a full one, and Parquet stores almost nothing for it.
        size = sum(column.estimated_size() for column in table if column.null_count() < table.height)
        step = max(1, min(_CHUNK_ROWS, int(table.height * CHUNK_BYTES / max(size, 1))))
        for first_row in range(0, max(table.height, 1), step):
            yield name, first_row, table.slice(first_row, step)


def _encode_chunk(id: str, piece: tuple[str, int, pl.DataFrame]) -> Chunk:
    name, first_row, rows = piece
    rows.write_parquet(file := io.BytesIO(), compression="lz4", statistics=False)
    return {"bundle_id": id, "name": name, "first_row": first_row, "parquet": file.getbuffer()}
