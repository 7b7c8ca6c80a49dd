"""PostgreSQL connections with a client-side deadline. Importing this module needs the `postgres` extra."""

import math
import threading
import time
from contextlib import closing, suppress
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.errors import ConnectionTimeout
from sqlalchemy import Engine, event
from sqlalchemy.engine import ExceptionContext

T = TypeVar("T")

_NO_RESPONSE = "PostgreSQL does not respond"


class TimedConnection(psycopg.Connection[Any]):
    """A connection that closes once the server has neither sent nor accepted a byte for `timeout_seconds`.

    The operating system of a frozen server still acknowledges packets, so TCP's own timeouts never expire.
    """

    timeout_seconds = math.inf

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        """Run one exchange with the server. Psycopg sends every statement, commit and rollback through this."""
        return super().wait(self._limit_silence(gen), *args, **kwargs)

    def _limit_silence(self, exchange: PQGen[T]) -> PQGen[T]:
        try:
            wanted, active_at = next(exchange), time.monotonic()
            while True:
                if ready := (yield wanted):  # Psycopg sends 0 ten times a second while the socket is idle
                    active_at = time.monotonic()
                elif time.monotonic() - active_at > self.timeout_seconds:
                    self.close()
                    raise ConnectionTimeout(_NO_RESPONSE)
                wanted = exchange.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result


class CircuitBreaker:
    """Fails calls at once from a timeout until the server responds again. Otherwise each would time out in turn."""

    def __init__(self, engine: Engine, timeout_seconds: float) -> None:
        self._timeout_seconds = timeout_seconds
        self._options: dict[str, Any] = {}
        self._probing = threading.Lock()
        event.listen(engine, "do_connect", self._connect_for_pool)
        event.listen(engine, "handle_error", self._start_probing)

    @property
    def is_open(self) -> bool:
        """Whether the server has timed out and has not responded since."""
        return self._probing.locked()

    def _connect_for_pool(self, _dialect: object, _record: object, _args: object, options: dict[str, Any]) -> Any:
        if self.is_open:  # the pool reconnects after a failed ping
            raise psycopg.OperationalError(_NO_RESPONSE)
        self._options = options
        return self._connect()

    def _connect(self) -> TimedConnection:
        connection = TimedConnection.connect(**self._options)
        connection.timeout_seconds = self._timeout_seconds
        return connection

    def _start_probing(self, context: ExceptionContext) -> None:
        if isinstance(context.original_exception, ConnectionTimeout) and self._probing.acquire(blocking=False):
            threading.Thread(target=self._probe, daemon=True).start()

    def _probe(self) -> None:
        try:
            while True:
                with suppress(ConnectionTimeout), closing(self._connect()) as connection:
                    connection.execute("SELECT 1")  # a pooler accepts connections even if its server is frozen
                    return
        except psycopg.Error:
            pass  # callers can meet any other error themselves, without waiting
        finally:
            self._probing.release()
