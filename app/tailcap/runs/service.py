"""What the API and the workers both work with."""

from collections.abc import Callable, Iterable
from typing import Any

from tailcap.core.assumptions import Assumption
from tailcap.core.context import Context
from tailcap.core.schema import Schema
from tailcap.runs.archive import Archive, StoredSources
from tailcap.settings import Settings
from tailcap.store import audit
from tailcap.store.database import Database


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database_url)
        self.archive = Archive(self.database, settings.cache_bytes)
        self.limits = settings.limits()

    def create_context(self, pinned: Iterable[Assumption] = ()) -> tuple[Context, StoredSources]:
        sources = StoredSources(self.archive)
        return Context(sources, limits=self.limits, pinned=pinned), sources

    def once(self, caller: audit.Caller, make: Callable[[], str]) -> str:
        """The id of what `make` stores, or of what an earlier request with the caller's idempotency key stored."""
        if (earlier := self._earlier(caller)) is not None:
            return earlier
        try:
            return make()
        except audit.RepeatedRequestError:
            return self.once(caller, make)

    def note_key(self, caller: audit.Caller) -> None:
        """For a request that stores nothing: its repeat is answered anew, and its key may serve no other request."""

        def note() -> str:
            with self.database.write() as connection:
                audit.remember(connection, caller, "")
            return ""

        if caller.idempotency_key is not None:
            self.once(caller, note)

    def _earlier(self, caller: audit.Caller) -> str | None:
        if caller.idempotency_key is None:
            return None
        with self.database.read() as connection:
            return audit.remembered(connection, caller)


def dumped(items: Iterable[Schema]) -> list[dict[str, Any]]:
    return [item.model_dump(mode="json") for item in items]
