"""The `Prefer` header (RFC 7240): `respond-async` and `wait=N`."""

import asyncio
import math
import re
import time
from collections.abc import Callable

from anyio import to_thread
from fastapi import Request

from tailcap.api.dispatch import get_dispatcher

MAX_WAIT_SECONDS = 600


def prefers_async(request: Request) -> bool:
    """Return whether the caller asks for a 202 in place of waiting for the work."""
    return _find(request, r"\brespond-async\b") is not None


async def wait_as_preferred(request: Request, is_unfinished: Callable[[], bool]) -> None:
    """Return once the work has ended or the seconds of `wait=N` have passed. Waiting holds no thread."""
    preferred = _find(request, r'\bwait\s*=\s*"?([0-9]{1,9})')
    started, seconds = time.monotonic(), min(int(preferred[1]), MAX_WAIT_SECONDS) if preferred else 0
    while (waited := time.monotonic() - started) < seconds and await to_thread.run_sync(is_unfinished):
        if get_dispatcher(request).stop_at < math.inf or await request.is_disconnected():
            break
        await asyncio.sleep(min(0.01 + waited / 50, 0.5, seconds - waited))


def _find(request: Request, pattern: str) -> re.Match[str] | None:
    return re.search(pattern, ",".join(request.headers.getlist("prefer")), re.IGNORECASE)
