"""Connections, transactions and backups, on SQLite and on PostgreSQL."""

import math
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from filelock import FileLock, Timeout
from sqlalchemy import URL, Connection, Double, Engine, create_engine, event, exc, make_url
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from tailcap.store.disk import Disk, measure_pages

if TYPE_CHECKING:
    from tailcap.store.postgresql import CircuitBreaker, TimedConnection

_WAIT_SECONDS = 15
_POLL_SECONDS = 0.001
_FULL_SECONDS, _LOW_SECONDS = 30, 3600  # how long PostgreSQL's disk counts as full, and as low, after it said so
_DISK_FULL = "the database's disk is full"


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
    """A connection pool whose outages are raised as UnavailableError. PostgreSQL has `timeout_seconds` to respond."""

    def __init__(self, url: str, timeout_seconds: float = _WAIT_SECONDS) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._breaker: CircuitBreaker | None = None
        if self.is_sqlite:
            self.engine = _create_sqlite_engine(self.url)
        else:
            self.engine, self._breaker = _create_postgresql_engine(self.url, timeout_seconds)
        self.disk = Disk(str(self.url.database)) if self.is_sqlite else None
        self._timeout_seconds = timeout_seconds
        self._full_at = self._written_at = -math.inf
        self._own_writers = threading.Lock()
        self._all_writers = FileLock(f"{self.url.database}.lock", _WAIT_SECONDS) if self.is_sqlite else None

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open a connection outside any transaction, so that it blocks no writer."""
        with self._translate_outages(), self.engine.connect() as connection:
            yield connection

    def write(
        self, *, use_reserve: bool = False, no_timeout: bool = False, bulk: bool = False
    ) -> AbstractContextManager[Connection]:
        """Open a transaction. Keep it short, and open no other inside it: SQLite has one writer at a time.

        A deletion sets `use_reserve`, so that it works on a full disk. A migration sets `no_timeout`. Each of a
        series of large writes sets `bulk`, so that other writers go first; it is durable only after a later write.
        """
        return self._write_sqlite(use_reserve, bulk) if self.is_sqlite else self._write_postgresql(no_timeout)

    def is_full(self) -> bool:
        """Return whether the disk is full. PostgreSQL's is remote, so this process's latest write stands for it."""
        if self.disk is None:
            return self._full_at > max(self._written_at, time.monotonic() - _FULL_SECONDS)
        with self.read() as connection:
            return self.disk.is_full(connection)

    def is_low_on_space(self) -> bool:
        """Return whether the disk is nearly full, or on PostgreSQL was full recently."""
        return self.disk.is_low() if self.disk else time.monotonic() - self._full_at < _LOW_SECONDS

    def close(self) -> None:
        """Close the pooled connections."""
        self.engine.dispose()

    @contextmanager
    def _write_postgresql(self, no_timeout: bool) -> Iterator[Connection]:
        # A frozen client loses its locks before others stop waiting for them, and they stop before their deadline.
        idle, lock = (_WAIT_SECONDS, 0) if no_timeout else (0.7 * self._timeout_seconds, 0.9 * self._timeout_seconds)
        with self._translate_outages(), self.engine.begin() as connection:
            # One round trip. The settings are local, because a pooler may give the session to another client next.
            connection.exec_driver_sql(
                f"BEGIN; SET LOCAL idle_in_transaction_session_timeout = {math.ceil(1000 * idle)};"
                f" SET LOCAL lock_timeout = {math.ceil(1000 * lock)}"
            )
            if no_timeout:
                cast("TimedConnection", connection.connection.driver_connection).timeout_seconds = math.inf
                connection.detach()  # it is closed afterwards, and not pooled
            yield connection
        self._written_at = time.monotonic()

    @contextmanager
    def _write_sqlite(self, use_reserve: bool, bulk: bool) -> Iterator[Connection]:
        # Before 3.51.3, a write during another connection's checkpoint can corrupt a WAL database. A checkpoint is
        # part of a commit, so a lock around the whole transaction keeps them apart.
        assert self._all_writers is not None and self.disk is not None
        if bulk:
            time.sleep(2 * _POLL_SECONDS)
        poll = 5 * _POLL_SECONDS if bulk else _POLL_SECONDS
        if not self._own_writers.acquire(timeout=_WAIT_SECONDS):
            raise UnavailableError("the database is busy")
        try:
            with self._translate_outages(), self._all_writers.acquire(poll_interval=poll), ExitStack() as stack:
                is_low = self.disk.is_low()
                if use_reserve:
                    stack.callback(self.disk.restore_reserve)
                    self.disk.release_reserve_if_low()
                connection = stack.enter_context(self.engine.begin())
                if is_low:
                    with suppress(exc.OperationalError):  # the log then starts again, and does not grow
                        connection.exec_driver_sql("PRAGMA wal_checkpoint").all()
                # FULL lets an accepted run outlive a power cut. It also syncs the bulk writes before it in the log.
                connection.exec_driver_sql(f"PRAGMA synchronous = {'NORMAL' if bulk else 'FULL'}")
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                size = measure_pages(connection, "page_count") if is_low and not use_reserve else None
                yield connection
                # Pages that fit in the log but not in the file would make every later checkpoint fail.
                if size and measure_pages(connection, "page_count") > size and self.disk.room_to_grow(connection) < 0:
                    raise UnavailableError(_DISK_FULL)
        finally:
            self._own_writers.release()

    @contextmanager
    def _translate_outages(self) -> Iterator[None]:
        if self._breaker is not None and self._breaker.is_open:
            raise UnavailableError("PostgreSQL does not respond")
        try:
            yield
        except (exc.OperationalError, exc.InterfaceError, exc.InternalError) as error:
            if get_error_code(error) in ("53100", "SQLITE_FULL"):
                self._full_at = time.monotonic()
                raise UnavailableError(_DISK_FULL) from error
            raise UnavailableError(str(error.orig).partition("\n")[0]) from error
        except (exc.TimeoutError, Timeout) as error:
            raise UnavailableError("the database is busy") from error


def get_error_code(error: exc.DBAPIError) -> str | None:
    """Return PostgreSQL's SQLSTATE, or SQLite's name for the error."""
    return getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorname", None)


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


def _create_engine(url: URL, connect_args: dict[str, Any], **options: Any) -> Engine:
    return create_engine(
        url,
        connect_args=connect_args,
        pool_size=5,
        max_overflow=15,
        hide_parameters=True,  # they hold users' data, and errors are logged
        **options,
    )


def _create_sqlite_engine(url: URL) -> Engine:
    if sqlite3.sqlite_version_info < (3, 35):
        raise SetupError(f"Tailcap needs SQLite 3.35 or later, and this Python has {sqlite3.sqlite_version}.")
    # The driver's own transactions leave CREATE TABLE out, so `write` begins them instead.
    engine = _create_engine(url, {"isolation_level": None, "timeout": _WAIT_SECONDS}, pool_timeout=_WAIT_SECONDS)

    @event.listens_for(engine, "connect")
    def set_up(connection: sqlite3.Connection, _: object) -> None:
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA secure_delete = FAST")  # some builds would write every freed page again

    return engine


def _create_postgresql_engine(url: URL, timeout_seconds: float) -> tuple[Engine, "CircuitBreaker"]:
    try:
        from tailcap.store.postgresql import CircuitBreaker
    except ImportError:
        raise SetupError("PostgreSQL needs Tailcap's `postgres` extra: pip install '.[postgres]'.") from None
    defaults = {
        "connect_timeout": math.ceil(timeout_seconds / 2),  # for each address, and a host often has two
        "tcp_user_timeout": 2000 * _WAIT_SECONDS,  # a server that vanished gives an error, also in a migration
    }
    options: dict[str, Any] = {name: value for name, value in defaults.items() if name not in url.query}
    # A prepared statement belongs to a session, which a pooler such as PgBouncer does not keep for one client.
    options |= {"prepare_threshold": None, "client_encoding": "utf8"}
    # `write` begins the transactions, so that it can send their timeouts in the same message.
    engine = _create_engine(
        url, options, isolation_level="AUTOCOMMIT", pool_pre_ping=True, pool_timeout=timeout_seconds
    )
    return engine, CircuitBreaker(engine, timeout_seconds)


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
