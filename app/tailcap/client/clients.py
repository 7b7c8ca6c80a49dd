"""The synchronous and the asynchronous client, which execute flows over httpx."""

import asyncio
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self

import httpx

from tailcap.client.flows import Flow, HttpRequest
from tailcap.client.models import ModelMethods

DEFAULT_URL = "http://127.0.0.1:8000"


class Client(ModelMethods):
    """A client of a Tailcap service.

    `url` and `key` default to TAILCAP_URL and TAILCAP_KEY. Further keywords, such as `verify`, go to httpx.
    """

    def __init__(self, url: str | None = None, key: str | None = None, *, retries: int = 5, **options: Any) -> None:
        self.retries = retries
        self._http = httpx.Client(**_build_options(url, key, options))

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _execute(self, flow: Flow[object]) -> object:
        outcome = None
        with closing(flow):
            while not isinstance(step := _resume(flow, outcome), StopIteration):
                if isinstance(step, HttpRequest):
                    outcome = self._send(step)
                else:
                    time.sleep(step)
        return step.value

    def _send(self, request: HttpRequest) -> httpx.Response | httpx.TransportError:
        try:
            with _open_request(request) as arguments, self._http.stream(**arguments) as response:
                if request.save_to is None or not response.is_success:
                    response.read()
                else:
                    with request.save_to.open("wb") as file:
                        file.writelines(response.iter_bytes())
                return response
        except httpx.TransportError as error:
            return error


class AsyncClient(ModelMethods):
    """A client with the arguments and methods of Client, whose methods are awaited."""

    def __init__(self, url: str | None = None, key: str | None = None, *, retries: int = 5, **options: Any) -> None:
        self.retries = retries
        self._http = httpx.AsyncClient(**_build_options(url, key, options))

    async def close(self) -> None:
        """Close the connections."""
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _execute(self, flow: Flow[object]) -> object:
        outcome = None
        with closing(flow):
            while not isinstance(step := _resume(flow, outcome), StopIteration):
                outcome = await (self._send(step) if isinstance(step, HttpRequest) else asyncio.sleep(step))
        return step.value

    async def _send(self, request: HttpRequest) -> httpx.Response | httpx.TransportError:
        try:
            with _open_request(request) as arguments:
                async with self._http.stream(**arguments) as response:
                    if request.save_to is None or not response.is_success:
                        await response.aread()
                    else:
                        with request.save_to.open("wb") as file:
                            async for part in response.aiter_bytes():
                                file.write(part)
                    return response
        except httpx.TransportError as error:
            return error


def _build_options(url: str | None, key: str | None, options: dict[str, Any]) -> dict[str, Any]:
    key = key or os.environ.get("TAILCAP_KEY")
    headers = ({"Authorization": f"Bearer {key}"} if key else {}) | dict(options.get("headers", {}))
    base_url = url or os.environ.get("TAILCAP_URL") or DEFAULT_URL
    return {"base_url": base_url, "timeout": httpx.Timeout(600, connect=10), **options, "headers": headers}


def _resume(flow: Flow[object], outcome: object) -> HttpRequest | float | StopIteration:
    try:
        return flow.send(outcome)
    except StopIteration as end:
        return end


@contextmanager
def _open_request(request: HttpRequest) -> Iterator[dict[str, Any]]:
    """Yield a request as httpx's arguments. A file is opened again for each attempt, and is streamed."""
    query = {name: value for name, value in request.query.items() if value is not None}
    arguments = {"method": request.method, "url": request.path, "params": query or None, "headers": request.headers}
    with ExitStack() as files:
        if request.file is not None:
            file = files.enter_context(request.file.open("rb")) if isinstance(request.file, Path) else request.file
            yield arguments | {"files": {"file": ("upload", file)}, "data": request.form}
        elif request.json is not None:
            headers = {"Content-Type": "application/json", **request.headers}
            yield arguments | {"content": request.json, "headers": headers}
        else:
            yield arguments
