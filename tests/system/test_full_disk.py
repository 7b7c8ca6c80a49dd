"""A database on a small filesystem that really fills up. The tests are skipped where they may not mount one."""

import io
import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import polars as pl
import psycopg
import pytest

from benchmarks.service import service
from tailcap.store import bundles
from tailcap.store.database import UnavailableError
from tests.api_support import CSV, IRB, api_on, first_error
from tests.postgres import running_postgres

pytestmark = pytest.mark.system


@contextmanager
def small_disk(megabytes):
    with tempfile.TemporaryDirectory() as folder:
        mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
        if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("mounting a tmpfs is not permitted")
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def random_table(rows):
    """Return a Parquet file of 64 bytes a row, which cannot be compressed."""
    pl.DataFrame(np.random.default_rng(1).random((rows, 8))).write_parquet(file := io.BytesIO())
    return file.getvalue()


def upload_until_full(api, *contents):
    ids = []
    for content in contents:
        while (response := api.post("/v1/datasets", content=content)).status_code == 201:
            ids.append(response.json()["id"])
        assert first_error(response, 503)
    return ids


def fill_with_another_file(folder):
    with suppress(OSError), (folder / "other").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(2**16))


@pytest.mark.parametrize("another_program", [False, True])
def test_deleting_frees_a_full_sqlite_disk_again_and_again(another_program):
    large, small = random_table(100_000), (random_table(20_000), random_table(3000))
    with small_disk(80) as folder, api_on(f"sqlite:///{folder}/tailcap.db") as api:
        database = api.service.database
        bundles.sweep_bundles(database)  # as a service does when it starts
        run, ids = api.post_ok("/v1/irb", json=IRB)["id"], [api.post_ok("/v1/datasets", content=large)["id"]]
        assert first_error(api.post("/v1/datasets", content=random_table(600_000)), 503)
        assert not database.is_full()  # one table that is too large leaves room for others
        ids += upload_until_full(api, large)
        for _ in range(2):
            if another_program:
                fill_with_another_file(folder)
            upload_until_full(api, *small)
            assert first_error(api.get("/ready"), 503)["message"] == "The database's disk is full."
            with pytest.raises(UnavailableError, match="disk is full"):
                bundles.stage_bundle(database, {"rows": pl.read_parquet(large)})
            assert api.delete(f"/v1/datasets/{ids.pop()}").status_code == 204
            assert not database.is_full()
            api.post_ok("/v1/datasets", content=random_table(80_000))
        upload_until_full(api, *small)
        assert api.delete(f"/v1/runs/{run}").status_code == 204
        with database.read() as connection:
            assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"


def test_a_service_starts_and_deletes_on_a_disk_that_filled_while_it_was_stopped():
    large = random_table(100_000)
    with small_disk(100) as folder:
        with api_on(f"sqlite:///{folder}/tailcap.db") as api:
            bundles.sweep_bundles(api.service.database)
            id = api.post_ok("/v1/datasets", content=large)["id"]
        fill_with_another_file(folder)
        with api_on(f"sqlite:///{folder}/tailcap.db") as api:
            assert api.delete(f"/v1/datasets/{id}").status_code == 204
            api.post_ok("/v1/datasets", content=large)


def test_deleting_frees_a_full_postgresql_tablespace():
    content = random_table(10_000)
    with small_disk(12) as folder, running_postgres() as postgres:
        shutil.chown(folder, postgres.folder.owner())
        with psycopg.connect(postgres.new_database(), autocommit=True) as connection:
            connection.execute(f"CREATE TABLESPACE small LOCATION '{folder}'")
        with api_on(postgres.new_database("TABLESPACE small")) as api:
            api.post_ok("/v1/datasets", content=content)
            with api.service.database.read() as connection:
                connection.exec_driver_sql("VACUUM chunks")  # as autovacuum does; a table's first vacuum needs room
            ids = upload_until_full(api, content)
            assert api.service.database.is_full()
            assert api.delete(f"/v1/datasets/{ids[0]}").status_code == 204
            assert not api.service.database.is_full()
            api.post_ok("/v1/datasets", content=random_table(5000))


def test_several_api_processes_outlive_a_full_temporary_folder(monkeypatch, tmp_path):
    """Each new route and status touches a new part of the shared metrics files."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with small_disk(20) as folder:
        monkeypatch.setenv("TMPDIR", str(folder))
        with service(api_processes=2, workers=0) as running:
            running.process.wait_for(lambda: len(running.process.events("kernels_loading")) == 2)
            fill_with_another_file(folder)
            for path in running.http.get("/openapi.json").json()["paths"]:
                assert running.http.get(path).status_code != 500
            fill_with_another_file(folder)  # again, in case the service has deleted a file meanwhile
            for _ in range(12):  # each on a new connection, so that both processes get some
                assert first_error(
                    running.http.post("/v1/portfolios", content=CSV, headers={"Connection": "close"}), 503
                )
            assert 'route="/v1/presets"' in running.http.get("/metrics").text
