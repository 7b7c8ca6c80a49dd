"""Keeps portfolios' bookings in memory. Each use reads what has changed, so every process sees a booking at once."""

import threading
from typing import NamedTuple

from cachetools import TTLCache

from tailcap.core.bookings import Booking, Bookings
from tailcap.core.locks import KeyedLocks
from tailcap.store.bookings import read_changes
from tailcap.store.database import Database


class _Known(NamedTuple):
    revision: int
    by_id: dict[str, Booking]
    bookings: Bookings


class BookingCache:
    """The bookings of the portfolios that were used last, with all that quotes have derived from them."""

    def __init__(self, database: Database, size: int, idle_seconds: float) -> None:
        self._database = database
        self._lock, self._loading = threading.Lock(), KeyedLocks(threading.Lock)
        self._known: TTLCache[str, _Known] = TTLCache(size, idle_seconds)

    def load(self, portfolio_id: str) -> Bookings:
        """Return the bookings that count in a portfolio now, oldest first."""
        with self._loading[portfolio_id]:
            with self._lock:
                known = self._known.get(portfolio_id) or _Known(0, {}, Bookings())
            with self._database.read() as connection:
                changes = read_changes(connection, portfolio_id, known.revision)
            if changes:
                by_id = dict(known.by_id)
                for row in changes:
                    if row.status == "cancelled":
                        by_id.pop(row.id, None)
                    else:
                        by_id[row.id] = Booking(**row.content)
                bookings = Bookings([by_id[id] for id in sorted(by_id)], known.bookings)
                known = _Known(max(row.revision for row in changes), by_id, bookings)
            with self._lock:
                self._known[portfolio_id] = known
        return known.bookings

    def clear(self) -> None:
        """Drop everything, to free its memory."""
        with self._lock:
            self._known.clear()
