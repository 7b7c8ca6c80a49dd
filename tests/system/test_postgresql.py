"""PostgreSQL behind PgBouncer, frozen, and set up wrongly."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest
from sqlalchemy import text

from tailcap.store.database import Database, SetupError, UnavailableError
from tailcap.store.migrate import _LOCK_ID, migrate
from tests.api_support import CSV, IRB, api_on

pytestmark = pytest.mark.system
TIMEOUTS = text("SELECT current_setting('idle_in_transaction_session_timeout'), current_setting('lock_timeout')")


@pytest.fixture(params=["direct", "pgbouncer"])
def url(request, postgres):
    if request.param == "direct":
        yield postgres.new_database() + "?options=-c%20application_name%3Dtest"
    else:
        with postgres.pooled(postgres.new_database()) as pooled:
            yield pooled


def test_concurrent_uploads_and_queued_runs_work(url):
    def upload_and_run(_):
        portfolio = api.post_ok("/v1/portfolios", content=CSV)["id"]
        api.post_ok("/v1/irb", 202, json={"portfolio_id": portfolio, "regime": "crr"})
        api.work()

    with api_on(url, light_seconds=0) as api, ThreadPoolExecutor(6) as threads:
        list(threads.map(upload_and_run, range(12)))
        assert [run["status"] for run in api.read("/v1/runs")["items"]] == ["succeeded"] * 12


def test_each_transaction_has_the_timeouts_and_leaves_none_behind(url):
    with closing(Database(url, 10)) as database:
        with database.write() as connection:
            assert connection.execute(TIMEOUTS).one() == ("7s", "9s")
        with database.read() as connection:
            assert connection.execute(TIMEOUTS).one() == ("0", "0")


def test_a_frozen_server_gives_503_to_many_requests_and_the_service_recovers(url, postgres):
    def send(number):
        path = ("/ready", "/v1/runs", None)[number % 3]
        return (api.get(path) if path else api.post("/v1/irb", json=IRB)).status_code

    with api_on(url, database_timeout_seconds=1) as api, ThreadPoolExecutor(60) as threads:
        run = api.post_ok("/v1/irb", json=IRB)
        with postgres.frozen():
            assert set(threads.map(send, range(60), timeout=30)) == {503}
        assert any(api.get("/v1/runs").is_success or time.sleep(0.05) for _ in range(600))
        assert api.read("/v1/runs")["items"][0]["id"] == run["id"]
        assert api.post_ok("/v1/irb", json=IRB)["status"] == "succeeded"


@pytest.mark.parametrize("step", ["connect", "ping", "read", "commit"])
def test_a_freeze_at_any_step_is_an_outage(postgres, step):
    def query(connection):
        if step == "read":
            freeze.enter_context(postgres.frozen())
        connection.execute(text("SELECT 1"))
        if step == "commit":
            freeze.enter_context(postgres.frozen())

    with closing(Database(postgres.new_database(), 0.5)) as database, ExitStack() as freeze:
        if step == "ping":
            database.engine.connect().close()
        if step in ("connect", "ping"):
            freeze.enter_context(postgres.frozen())
        begin = database.read if step == "read" else database.write
        with pytest.raises(UnavailableError, match=r"timeout expired|does not respond"), begin() as connection:
            query(connection)


def test_a_write_outwaits_a_client_that_froze_with_a_lock(postgres):
    lock = text("SELECT 'locked' FROM pg_advisory_xact_lock(1)")
    with closing(Database(postgres.new_database(), 2)) as database:
        with pytest.raises(UnavailableError), database.write() as frozen:  # the server has ended its session
            frozen.execute(lock)
            with database.write() as waiting:
                locked = waiting.scalar(lock)
        assert locked == "locked"


def test_a_migration_waits_for_longer_than_the_deadline(postgres):
    url = postgres.new_database()
    with closing(Database(url, 0.5)) as database, ThreadPoolExecutor(1) as thread:
        with psycopg.connect(url) as other:
            other.execute(f"SELECT pg_advisory_xact_lock({_LOCK_ID})")
            migration = thread.submit(migrate, database)
            time.sleep(1.5)
            assert not migration.done()
        migration.result()
        with pytest.raises(UnavailableError, match="does not respond"), database.read() as connection:
            connection.execute(text("SELECT pg_sleep(2)"))  # later calls have the deadline again


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_another_encoding_is_rejected(postgres, encoding):
    url = postgres.new_database(f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0")
    with closing(Database(url)) as database, pytest.raises(SetupError, match=f"is {encoding}.*--encoding=UTF8"):
        migrate(database)


@pytest.mark.parametrize(
    ("migrated", "setup", "cause"),
    [
        (False, "REVOKE CREATE ON SCHEMA public FROM PUBLIC", "permission denied for schema public"),
        (False, "REVOKE ALL ON SCHEMA public FROM PUBLIC", "no schema"),
        (True, "SELECT 1", "permission denied for table alembic_version"),
        (True, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC", "lacks INSERT"),
    ],
)
def test_a_user_without_privileges_gets_one_line(postgres, migrated, setup, cause):
    url = postgres.new_database()
    user = url.rpartition("/")[2]
    with closing(Database(url)) as owner:
        if migrated:
            migrate(owner)
        with owner.write() as connection:
            connection.exec_driver_sql(f"CREATE USER {user}; {setup}")
    database = Database(url.replace("tailcap@", f"{user}@"))
    with closing(database), pytest.raises(SetupError, match=f"^.*{cause}.*Connect as the owner.*$"):
        migrate(database)
