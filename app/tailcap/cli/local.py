"""Runs the whole service inside this process, with no socket, so that a local run equals a server's."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from tailcap.api.app import create_app
from tailcap.cli.service import open_database
from tailcap.client.clients import AsyncClient
from tailcap.runs.service import Service
from tailcap.runs.temporary import TemporaryFolder
from tailcap.runs.worker import Worker
from tailcap.store.records import new_id


@contextmanager
def local_client(store: Path | None, key: str | None) -> Iterator[AsyncClient]:
    """Yield a client of an in-process service. Runs are saved only if there is a `store`."""
    with TemporaryFolder() as folder:
        database_url = f"sqlite:///{store or Path(folder, 'runs.db')}"
        opened = open_database(database_url=database_url, log_level="error", request_workers=0, root_path="")
        with opened as (settings, _):
            service = Service(settings)
            with Worker(service, new_id("worker")).in_threads():
                transport = httpx.ASGITransport(create_app(service))
                yield AsyncClient("http://localhost", key, retries=0, transport=transport, trust_env=False)
