import numpy as np
import polars as pl
import pytest
from sqlalchemy import func, select, update

from tailcap.core.errors import NotFoundError
from tailcap.store import bundles
from tailcap.store.database import UnavailableError
from tailcap.store.tables import bundles as bundle_table
from tailcap.store.tables import chunks

LARGE = pl.DataFrame(
    {"n": np.arange(300_000), "kind": pl.Series(["a", "b", None] * 100_000, dtype=pl.Enum(["a", "b"]))}
)


def chunk_count(database):
    with database.read() as connection:
        return connection.scalar(select(func.count()).select_from(chunks))


def published(database, tables):
    staged = bundles.stage_bundle(database, tables)
    with database.write() as connection:
        return staged.publish(connection)


def test_a_table_reads_back_whole_and_by_any_range(api):
    database = api.service.database
    tables = bundles.open_tables(database, published(database, {"rows": LARGE, "none": LARGE.clear()}))
    assert chunk_count(database) == 4
    assert tables["rows"].read().equals(LARGE)
    assert tables["none"].read().schema == LARGE.schema
    for start, stop in [(0, 1), (131_071, 131_073), (131_072, 262_144), (299_999, 400_000), (300_000, 300_010)]:
        assert tables["rows"].read(start, stop).equals(LARGE[start:stop])


def test_columns_of_nulls_add_no_chunks(api):
    database = api.service.database
    wide = LARGE.with_columns(pl.lit(None, pl.Float64).alias(f"empty_{number}") for number in range(10))
    tables = bundles.open_tables(database, published(database, {"rows": wide}))
    assert chunk_count(database) == 3  # 300,000 rows in chunks of 131,072
    assert tables["rows"].read().equals(wide)


def test_a_half_written_bundle_is_unseen_and_is_swept_once_it_is_old(api):
    database = api.service.database
    staged = bundles.stage_bundle(database, {"rows": LARGE})
    assert bundles.open_tables(database, staged.id) == {}
    bundles.sweep_bundles(database)
    assert chunk_count(database) == 3
    with database.write() as connection:
        connection.execute(update(bundle_table).values(touched_at=bundle_table.c.touched_at - 4000))
    bundles.sweep_bundles(database)
    assert chunk_count(database) == 0
    with pytest.raises(UnavailableError), database.write() as connection:
        staged.publish(connection)


def test_a_table_that_is_deleted_during_a_read_gives_an_error_and_not_fewer_rows(api):
    database = api.service.database
    id = published(database, {"rows": LARGE})
    parts = bundles.open_tables(database, id)["rows"].parts()
    next(parts)
    with database.write() as connection:
        connection.execute(chunks.delete().where(chunks.c.first_row > 0))
    with pytest.raises(NotFoundError):
        next(parts)
