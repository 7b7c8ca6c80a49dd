"""One lock for each key, so that a cached value is built once while other values are built beside it."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

Lock = TypeVar("Lock")


class KeyedLocks(Generic[Lock]):
    """Locks by key, for threads or for coroutines. A lock exists only while somebody holds it or waits for it."""

    def __init__(self, create: Callable[[], Lock]) -> None:
        self._create = create
        self._locks: WeakValueDictionary[Hashable, Lock] = WeakValueDictionary()
        self._guard = threading.Lock()

    def __getitem__(self, key: Hashable) -> Lock:
        with self._guard:
            return self._locks.setdefault(key, self._create())
