"""Brings a database up to this release's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock
from sqlalchemy import Connection, exc, func, select, text

from tailcap.store.database import Database, SetupError, get_error_code
from tailcap.store.tables import metadata

_PACKAGE = Path(__file__).parent.parent
_LOCK_ID = 0x7A11CA9
_NO_PRIVILEGE_CODES = ("42501", "3F000")  # the second is for a user who may use no schema
_PRIVILEGE_REMEDY = "Connect as the owner of the database and of its tables, or make this user their owner."
_MISSING_PRIVILEGES = text(
    "SELECT privilege, name FROM unnest(CAST(:tables AS text[])) AS name,"
    " unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege WHERE NOT has_table_privilege(name, privilege)"
    " AND (name <> 'audit' OR privilege IN ('SELECT', 'INSERT'))"  # an operator may make the audit trail append-only
)


def alembic_config() -> Config:
    """Return Alembic's configuration, for an installed wheel or a checkout."""
    in_wheel, in_checkout = _PACKAGE / "_migrations", _PACKAGE.parent.parent / "migrations"
    config = Config()
    config.set_main_option("script_location", str(in_wheel if in_wheel.is_dir() else in_checkout).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Apply pending migrations in one transaction. A lock lets one process migrate while the others wait."""
    try:
        _upgrade(database)
    except exc.ProgrammingError as error:
        if get_error_code(error) not in _NO_PRIVILEGE_CODES:
            raise
        cause = str(error.orig).partition("\n")[0]
        raise SetupError(f"The database user cannot create or use the tables ({cause}). {_PRIVILEGE_REMEDY}") from None


def _upgrade(database: Database) -> None:
    config = alembic_config()
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if database.is_sqlite:
        _configure_sqlite(database)
    with database.write(no_timeout=True) as connection:
        if not database.is_sqlite:
            _check_encoding(connection)
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK_ID)))
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise SetupError(f"A later release of Tailcap wrote this database (schema {current}). Upgrade Tailcap.")
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
        if not database.is_sqlite:
            _check_privileges(connection)


def _check_encoding(connection: Connection) -> None:
    if (encoding := connection.scalar(select(func.current_setting("server_encoding")))) != "UTF8":
        remedy = "Create one with: createdb --encoding=UTF8 --locale=C --template=template0 NAME"
        raise SetupError(f"The database's encoding is {encoding}, and Tailcap needs UTF8. {remedy}")


def _check_privileges(connection: Connection) -> None:
    if missing := connection.execute(_MISSING_PRIVILEGES, {"tables": list(metadata.tables)}).first():
        raise SetupError(f"The database user lacks {missing.privilege} on table {missing.name}. {_PRIVILEGE_REMEDY}")


def _configure_sqlite(database: Database) -> None:
    """Set the page size and journal mode. Both persist in the file, and neither can change in a transaction."""
    assert database.disk is not None
    database.disk.release_reserve_if_low()  # opening the log needs room; the next sweep restores the reserve
    with database.read() as connection, FileLock(f"{database.url.database}.lock"):
        connection.exec_driver_sql("PRAGMA page_size = 16384")  # most bytes are Parquet chunks
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")  # readers never wait for the writer
