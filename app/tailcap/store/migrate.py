"""Brings a database up to this release's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock
from sqlalchemy import func, select

from tailcap.store.database import Database, SetupError

_PACKAGE = Path(__file__).parent.parent
_LOCK_ID = 0x7A11CA9


def alembic_config() -> Config:
    """Return Alembic's configuration, for an installed wheel or a checkout."""
    in_wheel, in_checkout = _PACKAGE / "_migrations", _PACKAGE.parent.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(in_wheel if in_wheel.is_dir() else in_checkout).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Apply pending migrations in one transaction. A lock lets one process migrate while the others wait."""
    config = alembic_config()
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if database.is_sqlite:
        _configure_sqlite(database)
    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(select(func.set_config("lock_timeout", "0", True)))
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK_ID)))
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise SetupError(f"A later release of Tailcap wrote this database (schema {current}). Upgrade Tailcap.")
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _configure_sqlite(database: Database) -> None:
    """Set the page size and journal mode. Both persist in the file, and neither can change in a transaction."""
    with database.read() as connection, FileLock(f"{database.url.database}.lock"):
        connection.exec_driver_sql("PRAGMA page_size = 16384")  # most bytes are Parquet chunks
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")  # readers never wait for the writer
