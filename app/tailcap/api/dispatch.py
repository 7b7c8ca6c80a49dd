"""Decides where a request's work runs: on a thread of the API process if it is small, and else in a request worker."""

import asyncio
import math
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Literal, TypeVar, cast, get_args

import anyio
from anyio import BrokenWorkerProcess, CancelScope, CapacityLimiter, to_process, to_thread
from fastapi import Request
from starlette.requests import ClientDisconnect

from tailcap.api import request_worker
from tailcap.api.errors import ResponseError, error_response
from tailcap.api.spooling import get_folder
from tailcap.logs import log, request_id
from tailcap.runs.inline import LargeWorkError
from tailcap.runs.service import Service, warm_kernels

T = TypeVar("T")
WorkKind = Literal["tables", "workbooks", "pages", "queries"]
"""Each kind of work has its own threads and request workers, so that a long workbook delays no upload or quote."""

_THREADS = 4


class Dispatcher:
    """The threads and request workers of one API process."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.stop_at = math.inf
        """When work in progress is given up, on AnyIO's clock. It is finite once the process is stopping."""
        self._inline = service.for_inline_work()
        self._threads = {kind: CapacityLimiter(_THREADS) for kind in get_args(WorkKind)}
        self._workers = {kind: CapacityLimiter(max(service.settings.request_workers, 1)) for kind in get_args(WorkKind)}
        self._scopes: set[CancelScope] = set()

    async def warm_up(self) -> None:
        """Load the kernels. A request worker compiles them first, since the compiler would slow every request here."""

        def load() -> None:
            warm_kernels()
            log("kernels_ready")

        log("kernels_loading")
        if self.service.settings.request_workers:
            with suppress(BrokenWorkerProcess):
                await to_process.run_sync(request_worker.warm_up, self.service.settings, cancellable=True)
        threading.Thread(target=load, daemon=True).start()  # a daemon, so that it does not delay an exit

    def evict_run(self, id: str) -> None:
        """Drop a deleted run from this process's caches."""
        for service in (self.service, self._inline):
            service.cache.evict_run(id)

    def stop(self) -> None:
        """Give the work in progress `grace_seconds` to end."""
        self.stop_at = min(self.stop_at, anyio.current_time() + self.service.settings.grace_seconds)
        for scope in self._scopes:
            scope.deadline = self.stop_at

    @contextmanager
    def until_stopped(self) -> Iterator[CancelScope]:
        """Open a scope that is cancelled when the process has been stopping for `grace_seconds`."""
        with CancelScope(deadline=self.stop_at) as scope:
            self._scopes.add(scope)
            try:
                yield scope
            finally:
                self._scopes.remove(scope)

    async def run(self, request: Request, work: Callable[[Service], T], kind: WorkKind) -> T:
        """Return the outcome of `work`. It is tried on a thread, and repeated in a request worker if it is large."""
        with suppress(LargeWorkError):
            return await to_thread.run_sync(work, self._inline, limiter=self._threads[kind])
        folder = get_folder(request)
        call = partial(request_worker.execute, self.service.settings, request_id.get(), folder, work)
        try:
            return await self._while_wanted(
                request, lambda: to_process.run_sync(call, cancellable=True, limiter=self._workers[kind])
            )
        except BrokenWorkerProcess:
            if (folder / request_worker.OUT_OF_MEMORY).exists():
                raise self.service.limits.memory_error() from None
            message = "The process that was computing this request was killed. The usual cause is too little memory."
            raise ResponseError(error_response(503, "worker_lost", message, "Retry, or send less.")) from None

    async def _while_wanted(self, request: Request, compute: Callable[[], Awaitable[T]]) -> T:
        """Await `compute`, and cancel it if the caller leaves or the process stops. That kills its request worker."""

        async def watch_caller() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            scope.cancel()

        with self.until_stopped() as scope:
            if hasattr(request.state, "task_id"):  # the caller of a task does not stay
                return await compute()
            watcher = asyncio.create_task(watch_caller())
            try:
                return await compute()
            finally:
                watcher.cancel()
        if anyio.current_time() < self.stop_at:
            raise ClientDisconnect
        raise ResponseError(error_response(503, "stopping", "The service is stopping.", "Retry shortly."))


def get_dispatcher(request: Request) -> Dispatcher:
    """Return the application's dispatcher."""
    return cast(Dispatcher, request.app.state.dispatcher)


async def dispatch(request: Request, work: Callable[[Service], T], kind: WorkKind = "tables") -> T:
    """Return the outcome of work that may be large. It may be started twice, and it and its outcome must pickle."""
    return await get_dispatcher(request).run(request, work, kind)
