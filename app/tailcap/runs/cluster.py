"""A Dask cluster as the pool for a simulation's blocks. Dask does all scheduling and retrying across machines."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from tailcap.store.database import SetupError, UnavailableError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS, _RESPONSE_SECONDS, _POLL_SECONDS = 10, 2, 0.5
_NO_WORKERS, _UNREACHABLE = "The Dask cluster has no workers.", "The Dask scheduler does not respond."


class Cluster:
    """A pool on a Dask cluster. It connects on first use, so runs without blocks do not depend on it."""

    batch = 16  # about half a second of work

    def __init__(self, address: str) -> None:
        self.address = address
        self.report_wait: Callable[[str | None], None] = lambda reason: None
        """Takes the reason why blocks cannot run, or None when they can. It may raise to end the wait."""
        self._client: Client | None = None

    @property
    def width(self) -> int:
        """The number of threads in the cluster, once it has any."""
        while not (threads := self._count_threads()):
            time.sleep(_POLL_SECONDS)
        return threads

    @contextmanager
    def open(self, shared: object) -> Iterator[tuple[Executor, Any]]:
        """Send `shared` to the cluster, and yield an executor and the future that stands for it."""
        with self._translate_outages():
            client = self._connect()
            # As a task, and not scattered, it can be made again if every worker that held it dies.
            handle = client.submit(pickle.loads, pickle.dumps(shared, pickle.HIGHEST_PROTOCOL), pure=False)
            executor = client.get_executor(pure=False)
            try:
                yield _WatchedExecutor(executor, self._wait_for_task), handle
            finally:
                executor.shutdown(wait=False)
                handle.release()

    def close(self) -> None:
        """Disconnect from the scheduler."""
        if self._client is not None:
            self._client.close()

    def _connect(self) -> "Client":
        if self._client is None or self._client.status != "running":
            self._client = import_dask_client()(self.address, set_as_default=False, timeout=_CONNECT_SECONDS)
        return self._client

    def _count_threads(self) -> int:
        """Return the number of threads, or 0 if the scheduler is silent, and report whether blocks can run."""
        if self._client is None or self._client.status != "running":
            raise ConnectionError  # the scheduler has lost this client's tasks
        try:
            threads: int = sum(self._client.nthreads(callback_timeout=_RESPONSE_SECONDS).values())
        except TimeoutError:
            self.report_wait(_UNREACHABLE)
            return 0
        self.report_wait(None if threads else _NO_WORKERS)
        return threads

    def _wait_for_task(self, future: Future[Any]) -> None:
        """Wait for a task and check the cluster meanwhile. Dask resumes the task when a worker joins."""
        while not wait([future], _POLL_SECONDS).done:
            self._count_threads()
        if not future.cancelled():
            self.report_wait(None)

    @contextmanager
    def _translate_outages(self) -> Iterator[None]:
        """Raise UnavailableError, so that the run waits, if the scheduler is down or has cancelled the blocks."""
        try:
            yield
        except (OSError, CancelledError) as error:
            self.report_wait(_UNREACHABLE)
            raise UnavailableError("the Dask scheduler does not respond") from error


@dataclass(frozen=True)
class _WatchedFuture:
    future: Future[Any]
    wait: Callable[[Future[Any]], None]

    def result(self) -> Any:
        self.wait(self.future)
        return self.future.result()

    def cancel(self) -> bool:
        return self.future.cancel()


@dataclass(frozen=True)
class _WatchedExecutor(Executor):
    """An executor whose futures call `wait` before they return their result."""

    executor: Executor
    wait: Callable[[Future[Any]], None]

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return _WatchedFuture(self.executor.submit(fn, *args, **kwargs), self.wait)


def import_dask_client() -> "type[Client]":
    """Return Dask's client class, or raise SetupError if the extra is not installed."""
    try:
        from distributed import Client
    except ImportError:
        raise SetupError("TAILCAP_DASK_SCHEDULER needs Tailcap's `dask` extra: pip install '.[dask]'.") from None
    return cast("type[Client]", Client)
