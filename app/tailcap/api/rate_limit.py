"""The request rate of each caller, shared by the API processes behind one port."""

import time
from ctypes import c_double
from multiprocessing.sharedctypes import RawArray
from zlib import crc32

_SLOTS = 16_384
_PROBES = 8


class RateLimit:
    """A token bucket for each caller, which holds a minute's requests and refills evenly.

    The buckets are a hash table in shared memory, so a child process that is given this object shares them. A bucket is
    one number, the time at which it will be full again. There is no lock, which a killed process could leave taken, so
    two processes may now and then spend the same token.
    """

    def __init__(self, per_minute: int) -> None:
        self.per_minute = per_minute
        self._owners, self._full_at = RawArray(c_double, _SLOTS), RawArray(c_double, _SLOTS)

    def allows(self, caller: str) -> bool:
        """Take one of the caller's tokens, and return whether there was one."""
        slot, now = self._find_slot(crc32(caller.encode())), time.monotonic()
        full_at = max(self._full_at[slot], now) + 60 / self.per_minute
        if full_at - now > 60 + 1e-6:
            return False
        self._full_at[slot] = full_at
        return True

    def _find_slot(self, owner: int) -> int:
        """Return the owner's slot. A new owner takes over the nearby bucket that is fullest."""
        nearby = [(owner + step) % _SLOTS for step in range(_PROBES)]
        for slot in nearby:
            if self._owners[slot] == owner:
                return slot
        slot = min(nearby, key=self._full_at.__getitem__)
        self._owners[slot], self._full_at[slot] = owner, 0
        return slot
