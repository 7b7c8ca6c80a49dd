"""The state that the API and the workers share: settings, the database and its cache."""

import threading
from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

from sqlalchemy import Connection, select

from tailcap.catalogue import CALCULATIONS
from tailcap.core.assumptions import Assumption
from tailcap.core.context import Context
from tailcap.core.execution import Prepared
from tailcap.numerics.jit import compiling
from tailcap.runs.cache import StoreCache, StoredSources
from tailcap.runs.inline import INLINE_ROWS, InlineLimits, LargeWorkError
from tailcap.settings import Settings
from tailcap.store import audit, runs, uploads
from tailcap.store.database import Database, Now

KERNELS_LOADED = threading.Event()


class Service:
    """One process's access to the settings, the database and the cache."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database_url, settings.database_timeout_seconds)
        self.cache = StoreCache(self.database, settings.cache_bytes)
        self.limits = settings.limits()
        self.prepared_runs: dict[str, Prepared[Any]] | None = None
        """Queued runs by id, if a worker runs in this process and so need not prepare them again."""
        self._query_cache = self.cache

    def for_inline_work(self) -> "Service":
        """Return the service of an API process's threads, on which large work raises LargeWorkError.

        It has a cache of its own, so that nothing but queries can displace the runs that are being quoted against.
        """
        if not self.settings.request_workers:
            return self
        inline = copy(self)
        inline.limits = InlineLimits(**self.limits.model_dump())
        inline.cache = StoreCache(self.database, self.settings.cache_bytes // 4, INLINE_ROWS)
        return inline

    def for_queries(self) -> "Service":
        """Return the service with the cache that loads runs of any size, since quotes need them at hand."""
        other = copy(self)
        other.cache = self._query_cache
        return other

    def hand_over_if(self, large: bool) -> None:
        """Raise LargeWorkError if the work is `large` and this is an API process's thread."""
        if large and isinstance(self.limits, InlineLimits):
            raise LargeWorkError

    def create_context(
        self, accepted_at: float | None = None, pinned: Iterable[Assumption] = ()
    ) -> tuple[Context, StoredSources]:
        """Return a context and its sources, which record what it used. Work that has waited gives `accepted_at`."""
        sources = StoredSources(self.cache, accepted_at)
        return Context(sources, limits=self.limits, pinned=pinned), sources

    def read_clock(self) -> float:
        """Return the database's time."""
        with self.database.read() as connection:
            return connection.execute(select(Now())).scalar_one()

    def get_run(self, id: str) -> runs.RunRecord:
        """Return a run's record, whatever its status, or raise NotFoundError."""
        with self.database.read() as connection:
            return runs.get_run(connection, id)

    def get_upload(self, kind: uploads.UploadKind, id: str) -> uploads.UploadRecord:
        """Return the record of a portfolio or a dataset, or raise NotFoundError."""
        with self.database.read() as connection:
            return uploads.get_upload(connection, kind, id)

    def run_once(self, caller: audit.Caller, create: Callable[[], str]) -> str:
        """Call `create` and return its id, or return the id from an earlier request with the same idempotency key."""
        if (earlier := self._find_earlier(caller)) is not None:
            return earlier
        try:
            return create()
        except audit.RepeatedRequestError:
            return self.run_once(caller, create)

    def write_once(self, caller: audit.Caller, write: Callable[[Connection], object]) -> None:
        """Call `write` in a transaction, unless an earlier request had the same idempotency key."""

        def commit() -> str:
            with self.database.write() as connection:
                write(connection)
            return ""

        self.run_once(caller, commit)

    def reserve_idempotency_key(self, caller: audit.Caller, target: str = "") -> None:
        """Save the key of a request that stores nothing, so that no other request may use it."""
        if caller.idempotency_key is not None:
            self.write_once(caller, lambda connection: audit.save_idempotency_key(connection, caller, target))

    def _find_earlier(self, caller: audit.Caller) -> str | None:
        if caller.idempotency_key is None:
            return None
        with self.database.read() as connection:
            return audit.find_idempotent_target(connection, caller)


def warm_kernels() -> None:
    """Compile or load every kernel, so that no request waits for the compiler."""
    with compiling():
        for warm in dict.fromkeys(each.warm for each in CALCULATIONS.values()):
            if warm is not None:
                warm()
    KERNELS_LOADED.set()
