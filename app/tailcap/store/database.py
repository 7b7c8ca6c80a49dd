"""Connections, transactions and backups, on SQLite and on PostgreSQL."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Double, Engine, create_engine, event, exc, make_url
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

_WAIT_SECONDS = 15


class UnavailableError(Exception):
    """The database, or a cluster, is down, full or busy. The same call may work later."""


class SetupError(Exception):
    """The service cannot start with its present configuration."""


class Now(FunctionElement[float]):
    """The database's clock, which every machine shares."""

    type = Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "extract(epoch from clock_timestamp())::float8"


class Database:
    """A connection pool whose outages are raised as UnavailableError."""

    def __init__(self, url: str) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _create_sqlite_engine(self.url) if self.is_sqlite else _create_postgresql_engine(self.url)
        self._reader = self.engine if self.is_sqlite else self.engine.execution_options(isolation_level="AUTOCOMMIT")
        self._own_writers = threading.Lock()
        self._all_writers = FileLock(f"{self.url.database}.lock", _WAIT_SECONDS) if self.is_sqlite else None

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open a connection outside any transaction, so that it blocks no writer."""
        with _translate_outages(), self._reader.connect() as connection:
            yield connection

    def write(self) -> AbstractContextManager[Connection]:
        """Open a transaction. Keep it short, and open no other inside it: SQLite has one writer at a time."""
        return self._write_sqlite() if self.is_sqlite else self._write_postgresql()

    def close(self) -> None:
        """Close the pooled connections."""
        self.engine.dispose()

    @contextmanager
    def _write_postgresql(self) -> Iterator[Connection]:
        with _translate_outages(), self.engine.begin() as connection:
            yield connection

    @contextmanager
    def _write_sqlite(self) -> Iterator[Connection]:
        # Before 3.51.3, a write during another connection's checkpoint can corrupt a WAL database. A checkpoint is
        # part of a commit, so a lock around the whole transaction keeps them apart.
        assert self._all_writers is not None
        if not self._own_writers.acquire(timeout=_WAIT_SECONDS):
            raise UnavailableError("the database is busy")
        try:
            with (
                _translate_outages(),
                self._all_writers.acquire(poll_interval=0.002),
                self.engine.begin() as connection,
            ):
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
        finally:
            self._own_writers.release()


@contextmanager
def _translate_outages() -> Iterator[None]:
    try:
        yield
    except (exc.OperationalError, exc.InterfaceError, exc.InternalError) as error:
        raise UnavailableError(str(error.orig).partition("\n")[0]) from error
    except (exc.TimeoutError, Timeout) as error:
        raise UnavailableError("the database is busy") from error


def _parse_url(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise SetupError("TAILCAP_DATABASE_URL must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE.")
    return url


def _create_engine(url: URL, connect_args: dict[str, Any], *, ping: bool) -> Engine:
    return create_engine(
        url,
        connect_args=connect_args,
        pool_size=5,
        max_overflow=15,
        pool_timeout=_WAIT_SECONDS,
        pool_pre_ping=ping,
        hide_parameters=True,  # they hold users' data, and errors are logged
    )


def _create_sqlite_engine(url: URL) -> Engine:
    if sqlite3.sqlite_version_info < (3, 35):
        raise SetupError(f"Tailcap needs SQLite 3.35 or later, and this Python has {sqlite3.sqlite_version}.")
    # The driver's own transactions leave CREATE TABLE out, so `write` begins them instead.
    engine = _create_engine(url, {"isolation_level": None, "timeout": _WAIT_SECONDS}, ping=False)

    @event.listens_for(engine, "connect")
    def set_up(connection: sqlite3.Connection, _: object) -> None:
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = FULL")  # an accepted run outlives a power cut
        connection.execute("PRAGMA secure_delete = FAST")  # some builds would write every freed page again

    return engine


def _create_postgresql_engine(url: URL) -> Engine:
    options = {
        "connect_timeout": 5,
        "tcp_user_timeout": 2000 * _WAIT_SECONDS,  # a server that vanished gives an error, not a hang
        # A frozen process gives up its locks, and nobody waits for one without end.
        "options": f"-c idle_in_transaction_session_timeout={_WAIT_SECONDS}s -c lock_timeout={2 * _WAIT_SECONDS}s",
    }
    try:
        return _create_engine(url, {name: value for name, value in options.items() if name not in url.query}, ping=True)
    except ImportError:
        raise SetupError("PostgreSQL needs Tailcap's `postgres` extra: pip install '.[postgres]'.") from None


def copy_database(database: Database, file: Path) -> None:
    """Write a consistent copy of a SQLite database, which may be in use."""
    if not database.is_sqlite:
        raise SetupError("Back PostgreSQL up with its own tool: pg_dump --format=custom --file=FILE DATABASE")
    if file.exists():
        raise SetupError(f"{file} exists. Choose another name.")
    partial = file.with_name(f"{file.name}.partial")  # a copy that was cut short must not pass for a backup
    partial.unlink(missing_ok=True)
    with database.read() as connection:
        connection.exec_driver_sql("VACUUM INTO ?", (str(partial),))
    partial.rename(file)
