"""Lets each method be written once for both clients.

A method is a flow: a generator that yields HTTP requests and sleeps, and does no network I/O itself. Client and
AsyncClient each execute what it yields, and send the response back into it.
"""

import random
import uuid
from collections.abc import Callable, Coroutine, Generator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

import httpx

from tailcap.client.errors import ProblemError, UnreachableError

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

_RETRY_STATUSES = (429, 502, 503, 504)
_MAX_SLEEP_SECONDS = 15


@dataclass(frozen=True)
class HttpRequest:
    """A request to the service, which can be sent more than once."""

    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    json: bytes | None = None
    file: Path | bytes | None = None
    form: Mapping[str, str] = field(default_factory=dict)
    """The form fields that are sent with `file`."""
    save_to: Path | None = None
    """The file that receives the response's body, which is then not held in memory."""


Flow = Generator[HttpRequest | float, Any, T]
"""Yields a request to receive its response or httpx.TransportError, or a number of seconds to sleep."""


def send_with_retries(request: HttpRequest, retries: int) -> Flow[httpx.Response]:
    """Return a successful response, or raise ProblemError or UnreachableError.

    Every attempt at a POST has the same idempotency key, so a lost response never causes the work to be done twice.
    """
    if request.method == "POST":
        request = replace(request, headers={"Idempotency-Key": uuid.uuid4().hex, **request.headers})
    attempts = 0
    while True:
        outcome: httpx.Response | httpx.TransportError = yield request
        attempts += 1
        if isinstance(outcome, httpx.TransportError):
            if attempts > retries:
                url = outcome.request.url.copy_with(query=None)
                raise UnreachableError(f"{url} did not respond: {outcome!r}") from outcome
            retry_after = ""
        elif outcome.is_success or (attempts > 1 and (request.method, outcome.status_code) == ("DELETE", 404)):
            return outcome  # after a 404, an earlier attempt deleted it and its response was lost
        elif attempts > retries or outcome.status_code not in _RETRY_STATUSES:
            raise ProblemError.from_response(outcome)
        else:
            retry_after = outcome.headers.get("retry-after", "")
        backoff = 0.25 * 2**attempts * random.uniform(0.5, 1)
        yield min(max(backoff, int(retry_after) if retry_after.isdecimal() else 0), _MAX_SLEEP_SECONDS)


class ClientMethod(Protocol[P, T_co]):
    """The type of a method that returns its value on a Client, and a coroutine on an AsyncClient.

    Only Client is a synchronous context manager, which distinguishes the two without importing them.
    """

    @overload
    def __get__(self, client: None, owner: type) -> Callable[..., object]: ...
    @overload
    def __get__(self, client: AbstractContextManager[object], owner: type) -> Callable[P, T_co]: ...
    @overload
    def __get__(self, client: object, owner: type) -> Callable[P, Coroutine[Any, Any, T_co]]: ...


def client_method(flow: Callable[Concatenate[Any, P], Flow[T]]) -> ClientMethod[P, T]:
    """Turn a flow into a method that the client executes."""

    @wraps(flow)
    def method(client: Any, /, *arguments: P.args, **keywords: P.kwargs) -> object:
        return client._execute(flow(client, *arguments, **keywords))

    return cast(ClientMethod[P, T], method)


def implemented_by(
    method: Callable[..., object], *leading: object
) -> Callable[[Callable[Concatenate[Any, P], T]], ClientMethod[P, T]]:
    """Return a decorator that keeps a method's signature and docstring, and replaces its body by a call of `method`.

    `method` gets `leading` and then only the arguments that the caller gave. So no default is sent, and the service
    itself reports a keyword that is missing or unknown.
    """

    def decorate(declaration: Callable[Concatenate[Any, P], T]) -> ClientMethod[P, T]:
        @wraps(declaration)
        def delegate(client: object, /, *arguments: object, **keywords: object) -> object:
            return method(client, *leading, *arguments, **keywords)

        return cast(ClientMethod[P, T], delegate)

    return decorate
