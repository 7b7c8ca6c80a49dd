from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect, text

from tailcap.store.database import Database, SetupError
from tailcap.store.migrate import migrate
from tailcap.store.tables import metadata


def test_the_migrations_give_the_declared_schema(database_url):
    database = Database(database_url)
    migrate(database)
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_of_several_that_start_together_one_migrates(database_url):
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: migrate(Database(database_url)), range(4)))
    with Database(database_url).read() as connection:
        assert connection.scalar(text("SELECT count(*) FROM alembic_version")) == 1


def test_a_migration_that_fails_leaves_nothing(database_url):
    database = Database(database_url)
    with database.write() as connection:
        connection.execute(text("CREATE TABLE runs (other INTEGER)"))
    with pytest.raises(Exception, match="already exists"):
        migrate(database)
    assert inspect(database.engine).get_table_names() == ["runs"]


def test_a_later_releases_database_is_rejected(database_url):
    database = Database(database_url)
    migrate(database)
    with database.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SetupError, match="later release"):
        migrate(database)


@pytest.mark.parametrize("url", ["mysql://localhost/x", "sqlite://", "tailcap.db"])
def test_an_unusable_url_is_named(url):
    with pytest.raises(SetupError, match="TAILCAP_DATABASE_URL"):
        Database(url)
