"""The two clients, which carry an operation's steps out over httpx."""

import asyncio
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx

from tailcap.client.models import Models
from tailcap.client.steps import Call, Pause, Steps

T = TypeVar("T")

DEFAULT_URL = "http://127.0.0.1:8000"


class Client(Models):
    """`url` and `key` default to TAILCAP_URL and TAILCAP_KEY. Further keywords, such as `verify`, go to httpx."""

    def __init__(self, url: str | None = None, key: str | None = None, *, retries: int = 5, **options: Any) -> None:
        self.retries = retries
        self._http = httpx.Client(**_options(url, key, options))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _carry_out(self, steps: Steps[T]) -> T:
        answer = None
        with closing(steps):
            while not isinstance(step := _next(steps, answer), StopIteration):
                if isinstance(step, Pause):
                    time.sleep(step.seconds)
                else:
                    answer = self._send(step)
        return step.value  # type: ignore[no-any-return]

    def _send(self, call: Call) -> httpx.Response | httpx.TransportError:
        try:
            with _request(call) as request, self._http.stream(**request) as response:
                if call.save_to is None or not response.is_success:
                    response.read()
                else:
                    with call.save_to.open("wb") as file:
                        file.writelines(response.iter_bytes())
                return response
        except httpx.TransportError as error:
            return error


class AsyncClient(Models):
    """As Client, but every method is awaited."""

    def __init__(self, url: str | None = None, key: str | None = None, *, retries: int = 5, **options: Any) -> None:
        self.retries = retries
        self._http = httpx.AsyncClient(**_options(url, key, options))

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _carry_out(self, steps: Steps[T]) -> T:
        answer = None
        with closing(steps):
            while not isinstance(step := _next(steps, answer), StopIteration):
                answer = await (asyncio.sleep(step.seconds) if isinstance(step, Pause) else self._send(step))
        return step.value  # type: ignore[no-any-return]

    async def _send(self, call: Call) -> httpx.Response | httpx.TransportError:
        try:
            with _request(call) as request:
                async with self._http.stream(**request) as response:
                    if call.save_to is None or not response.is_success:
                        await response.aread()
                    else:
                        with call.save_to.open("wb") as file:
                            async for part in response.aiter_bytes():
                                file.write(part)
                    return response
        except httpx.TransportError as error:
            return error


def _options(url: str | None, key: str | None, options: dict[str, Any]) -> dict[str, Any]:
    key = key or os.environ.get("TAILCAP_KEY")
    headers = ({"Authorization": f"Bearer {key}"} if key else {}) | dict(options.get("headers", {}))
    base_url = url or os.environ.get("TAILCAP_URL") or DEFAULT_URL
    return {"base_url": base_url, "timeout": httpx.Timeout(600, connect=10), **options, "headers": headers}


def _next(steps: Steps[T], answer: object) -> Call | Pause | StopIteration:
    try:
        return steps.send(answer)
    except StopIteration as end:
        return end


@contextmanager
def _request(call: Call) -> Iterator[dict[str, Any]]:
    """Httpx's arguments. A file is opened anew for each try, and is streamed."""
    query = {name: value for name, value in call.query.items() if value is not None}
    request: dict[str, Any] = {
        "method": call.method,
        "url": call.path,
        "params": query or None,
        "headers": dict(call.headers),
    }
    with ExitStack() as files:
        if call.file is not None:
            file = files.enter_context(call.file.open("rb")) if isinstance(call.file, Path) else call.file
            request |= {"files": {"file": ("upload", file)}, "data": call.form}
        elif call.json is not None:
            request |= {"content": call.json, "headers": {"Content-Type": "application/json", **call.headers}}
        yield request
