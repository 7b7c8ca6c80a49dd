"""Alembic's entry. The service hands it an open transaction; the `alembic` command uses TAILCAP_DATABASE_URL."""

from alembic import context

from tailcap.settings import Settings
from tailcap.store.database import Database
from tailcap.store.tables import metadata


def run(connection):
    context.configure(connection=connection, target_metadata=metadata, render_as_batch=True, transactional_ddl=True)
    context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    with Database(Settings().database_url).write(no_timeout=True) as connection:
        run(connection)
