"""What an API process computes itself. Work that turns out larger stops early, and a request worker starts it again."""

import math
from typing import Any

from tailcap.core.limits import Limits

INLINE_BYTES = 2**20
INLINE_ROWS = 10_000
INLINE_WORKBOOK_ROWS = 200
INLINE_SECONDS = 0.25
_INLINE_SIZES = {
    "max_body_bytes": INLINE_BYTES,
    "max_json_bytes": INLINE_BYTES,
    "max_unpacked_bytes": 4 * INLINE_BYTES,
    "max_rows": INLINE_ROWS,
}


class LargeWorkError(Exception):
    """The work is too large for an API process. It is raised before anything is stored."""


class InlineLimits(Limits, frozen=True):
    """The service's limits, which also detect large work, such as a small file that unpacks to a million rows."""

    def check(self, limit: str, size: float, **details: Any) -> None:
        """Raise InputError if `size` is past the limit, and LargeWorkError if it is past an API process's share."""
        super().check(limit, size, **details)
        if size > _INLINE_SIZES.get(limit, math.inf):
            raise LargeWorkError
