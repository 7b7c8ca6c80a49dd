"""A request worker: a child of an API process that computes large requests, one at a time."""

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

from fastapi import Response

from tailcap.api.errors import ResponseError, response_for_exception
from tailcap.api.spooling import SpooledResponse
from tailcap.core.machine import resident_memory
from tailcap.logs import request_id, start_logging
from tailcap.runs.inline import INLINE_BYTES
from tailcap.runs.service import Service, warm_kernels
from tailcap.runs.worker import lower_priority
from tailcap.settings import Settings

T = TypeVar("T")

OUT_OF_MEMORY = "out-of-memory"
"""The file that a worker leaves in the request's folder when it exits because it passed `max_memory_bytes`."""
_WATCH_SECONDS = 0.1
_CACHE_SHARE = 0.2  # of max_memory_bytes; more than this is not carried over from earlier requests


class _RequestWorker:
    def __init__(self, settings: Settings) -> None:
        sys.stderr = sys.__stderr__  # AnyIO, which starts this process, has redirected it
        start_logging(settings.log_level)
        for number in (signal.SIGINT, signal.SIGTERM):  # they may reach the whole group, and the API decides
            signal.signal(number, signal.SIG_IGN)
        self.service = Service(settings)
        self.folder: Path | None = None
        gc.freeze()  # a full collection over all that was imported takes a tenth of a second
        watchdog = threading.Thread(target=self._watch, args=[os.getppid()], daemon=True)
        watchdog.start()
        lower_priority(settings.worker_niceness, exempt=[watchdog])

    def _watch(self, parent: int) -> None:
        """End the process when its parent has ended, or when a request takes too much memory."""
        try:
            while os.getppid() == parent:
                if (folder := self.folder) is not None and resident_memory() > self.service.limits.max_memory_bytes:
                    (folder / OUT_OF_MEMORY).touch()
                    break
                time.sleep(_WATCH_SECONDS)
        finally:
            os._exit(1)


_get_worker = cache(_RequestWorker)


def warm_up(settings: Settings) -> None:
    """Start the worker and compile the kernels, so that the API process only has to load them."""
    _get_worker(settings)
    warm_kernels()


def execute(settings: Settings, id: str | None, folder: Path, work: Callable[[Service], T]) -> T:
    """Return the outcome of the work of the request `id`. A large response goes back as a file in its `folder`."""
    worker = _get_worker(settings)
    request_id.set(id)
    if resident_memory() > _CACHE_SHARE * settings.max_memory_bytes:
        worker.service.cache.clear()
    worker.folder = folder
    try:
        outcome = work(worker.service)
        if isinstance(outcome, Response) and len(outcome.body) > INLINE_BYTES:
            (file := folder / "response").write_bytes(outcome.body)
            return cast(T, SpooledResponse(file, outcome.headers, outcome.status_code))
        return outcome
    except Exception as error:  # only this process has its stack for the log
        raise ResponseError(response_for_exception(error)) from None
    finally:
        worker.folder = None
