"""A Dask cluster as the pool for a simulation's blocks. Dask does all scheduling and retrying across machines."""

import pickle
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from tailcap.store.database import SetupError, UnavailableError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10


class Cluster:
    """A pool on a Dask cluster. It connects on first use, so runs without blocks do not depend on it."""

    batch = 16  # about half a second of work

    def __init__(self, address: str) -> None:
        self.address = address
        self._client: Client | None = None

    @property
    def width(self) -> int:
        """The number of threads in the cluster."""
        with _translate_outages():
            return max(1, sum(self._connect().nthreads().values()))

    @contextmanager
    def open(self, shared: object) -> Iterator[tuple[Executor, Any]]:
        """Send `shared` to the cluster, and yield an executor and the future that stands for it."""
        with _translate_outages():
            client = self._connect()
            # As a task, and not scattered, it can be made again if every worker that held it dies.
            handle = client.submit(pickle.loads, pickle.dumps(shared, pickle.HIGHEST_PROTOCOL), pure=False)
            executor = client.get_executor(pure=False)
            try:
                yield executor, handle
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


@contextmanager
def _translate_outages() -> Iterator[None]:
    """Raise UnavailableError, so that the run waits, if the scheduler is down or has cancelled the blocks."""
    try:
        yield
    except (OSError, CancelledError) as error:
        raise UnavailableError("the Dask scheduler does not respond") from error


def import_dask_client() -> "type[Client]":
    """Return Dask's client class, or raise SetupError if the extra is not installed."""
    try:
        from distributed import Client
    except ImportError:
        raise SetupError("TAILCAP_DASK_SCHEDULER needs Tailcap's `dask` extra: pip install '.[dask]'.") from None
    return cast("type[Client]", Client)
