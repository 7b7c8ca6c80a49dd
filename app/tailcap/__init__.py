"""Credit capital: a client for the service, and its models as plain functions.

Each name is imported on first use, so the client never loads the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tailcap import models
    from tailcap.client.clients import AsyncClient, Client
    from tailcap.client.errors import ProblemError, RunFailedError, UnreachableError
    from tailcap.client.run import Run
    from tailcap.core.errors import InputError
    from tailcap.exceptions import TailcapError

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

_MODULES = {
    **dict.fromkeys(("AsyncClient", "Client"), "client.clients"),
    **dict.fromkeys(("ProblemError", "RunFailedError", "UnreachableError"), "client.errors"),
    "TailcapError": "exceptions",
    "Run": "client.run",
    "InputError": "core.errors",
}


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module("tailcap.models")
    if name not in _MODULES:
        raise AttributeError(f"module 'tailcap' has no attribute {name!r}")
    return getattr(import_module(f"tailcap.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
