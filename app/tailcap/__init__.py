"""Credit capital: a client for the service, and its models as plain functions.

Each name is imported on first use, so the client never loads the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tailcap import models
    from tailcap.client.clients import AsyncClient, Client
    from tailcap.client.errors import ProblemError, RunFailedError, TailcapError, UnreachableError
    from tailcap.client.run import Run
    from tailcap.core.errors import InputError

__all__ = [
    "AsyncClient",
    "Client",
    "InputError",
    "ProblemError",
    "Run",
    "RunFailedError",
    "TailcapError",
    "UnreachableError",
    "models",
]

_HOMES = {
    **dict.fromkeys(("AsyncClient", "Client"), "client.clients"),
    **dict.fromkeys(("ProblemError", "RunFailedError", "TailcapError", "UnreachableError"), "client.errors"),
    "Run": "client.run",
    "InputError": "core.errors",
}


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("tailcap.models")
    if name not in _HOMES:
        raise AttributeError(f"module 'tailcap' has no attribute {name!r}")
    return getattr(import_module(f"tailcap.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
