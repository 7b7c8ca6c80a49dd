"""Serving behind a reverse proxy: the path prefix, and the signs that a request came through a proxy."""

import re
from collections.abc import Iterable, Mapping

from starlette.types import Scope

_PROXY_HEADER = re.compile(
    rb"via$|(x-)?forwarded|x-(real|original|envoy|proxy)|x-scheme$|cdn-loop$|.*(client|connecting)-ip$"
)


def add_prefix(scope: Scope, prefix: str) -> str:
    """Put the prefix before the request's path unless it is there, and return the path that the router will match.

    A proxy may strip the prefix or pass it on, and a probe has none. Afterwards all three have the same scope, so they
    also have the same idempotency fingerprint.
    """
    scope["root_path"] = prefix
    if not f"{scope['path']}/".startswith(f"{prefix}/"):
        scope["path"] = f"{prefix}/{scope['path'].removeprefix('/')}"
        scope["raw_path"] = prefix.encode() + scope["raw_path"]
    return str(scope["path"][len(prefix) :])


def prefix_location(headers: Iterable[tuple[bytes, bytes]], prefix: str) -> list[tuple[bytes, bytes]]:
    """Return a response's headers with the prefix before the path in `Location`."""
    return [(name, prefix.encode() + value if name == b"location" else value) for name, value in headers]


def find_proxy_sign(scope: Scope, headers: Mapping[bytes, bytes]) -> str | None:
    """Return a clause that says why the request seems to have come through a proxy, or None.

    The client's address does not tell: it is the proxy's, or what Uvicorn took from X-Forwarded-For.
    """
    if scope.get("root_path"):
        return "TAILCAP_ROOT_PATH is set"
    if scope["http_version"] == "1.0":
        return "this request uses HTTP/1.0, as nginx does by default"
    name = next(filter(_PROXY_HEADER.match, headers), None)
    return None if name is None else f"this request has the header {name.decode('latin-1')[:40]}"
