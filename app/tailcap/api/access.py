"""Access control: API keys, the rules for a service without keys, and the rate limit."""

import ipaddress
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from urllib.parse import urlsplit

from anyio import Lock, to_thread
from starlette.responses import Response
from starlette.types import Scope

from tailcap.api.errors import error_response
from tailcap.api.proxy import find_proxy_sign
from tailcap.api.rate_limit import RateLimit
from tailcap.runs.service import Service
from tailcap.store import keys
from tailcap.store.database import UnavailableError

_KEYS_FRESH_SECONDS = 1


def needs_key(path: str) -> bool:
    """Return whether a path may hold data. The probes, the OpenAPI pages and the dashboard's files do not."""
    return path.startswith(("/v1", "/metrics"))


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    """Return whether a host name or address is this machine's loopback."""
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        return (getattr(address, "ipv4_mapped", None) or address).is_loopback
    return host == "localhost"


class AccessControl:
    """Checks each request's key, host, origin and rate. Its route checks the role."""

    def __init__(self, service: Service, rate: RateLimit) -> None:
        self._service = service
        self._keys: dict[str, keys.KeyRecord] = {}
        self._read_at = self._failed_at = -math.inf
        self._reading = Lock()
        self._rate = rate

    async def check(self, scope: Scope, path: str, headers: Mapping[bytes, bytes]) -> Response | None:
        """Return an error response, or None if the request is allowed. Record the key's `actor` and `role`.

        `path` is what the router will match, which is without the prefix.
        """
        if not needs_key(path):
            return None
        scheme, _, token = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
        hashed = keys.hash_key(token.strip()) if scheme.lower() == "bearer" else None
        await self._refresh_keys(hashed, allow_stale=path == "/metrics")  # it must report an outage
        key = self._keys.get(hashed or "")
        address = scope["client"][0] if scope.get("client") else ""
        if not self._rate.allows(key.hash if key else address):
            message = f"The limit max_requests_per_minute is {self._rate.per_minute:,}."
            return error_response(429, "limit_exceeded", message, "Wait, or raise TAILCAP_MAX_REQUESTS_PER_MINUTE.")
        if not self._keys and (sign := find_proxy_sign(scope, headers)):
            message = f"A service without API keys accepts no requests through a proxy, and {sign}."
            return error_response(403, "proxy_needs_key", message, "Run `tailcap keys create NAME --role admin`.")
        host = headers.get(b"host", b"").decode("latin-1")
        if (self._service.settings.allowed_hosts or not self._keys) and not self._is_own_host(host):
            return error_response(403, "foreign_host", "This Host is not allowed.", "See TAILCAP_ALLOWED_HOSTS.")
        if not self._keys:
            return self._check_without_keys(address, host, headers.get(b"origin", b"").decode("latin-1").lower())
        if key is None or key.revoked_at is not None:
            return error_response(401, "no_valid_key", "No valid API key.", "Send one as Authorization: Bearer KEY.")
        scope["state"].update(actor=key.name, role=key.role)
        return None

    def _check_without_keys(self, address: str, host: str, origin: str) -> Response | None:
        """Check the address and the origin. Any web page can send a request to loopback, but cannot hide its origin."""
        if not is_loopback(address):
            message = "A service without API keys accepts requests only from its own machine."
            return error_response(403, "not_loopback", message, "Run `tailcap keys create`.")
        allowed = self._service.settings.cors_origins
        if origin and origin.partition("://")[2] != host.lower() and origin not in allowed:
            return error_response(403, "foreign_origin", "This Origin is not allowed.", "See TAILCAP_CORS_ORIGINS.")
        return None

    def _is_own_host(self, header: str) -> bool:
        try:
            host = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        return is_loopback(host) or host in self._service.settings.allowed_hosts

    async def _refresh_keys(self, wanted: str | None, *, allow_stale: bool) -> None:
        """Reload the keys once a second, and for an unknown key, which may have just been created."""
        asked_at = time.monotonic()
        if asked_at - self._read_at >= _KEYS_FRESH_SECONDS or (wanted is not None and wanted not in self._keys):
            async with self._reading:
                if max(self._read_at, self._failed_at) < asked_at:  # else they were read while this waited
                    await self._read_keys()
            if self._read_at < asked_at and not (allow_stale and self._read_at > -math.inf):
                raise UnavailableError("the keys cannot be read")

    async def _read_keys(self) -> None:
        started = time.monotonic()
        try:
            self._keys, self._read_at = await to_thread.run_sync(self._load_keys), started
        except UnavailableError:
            self._failed_at = time.monotonic()

    def _load_keys(self) -> dict[str, keys.KeyRecord]:
        with self._service.database.read() as connection:
            return {key.hash: key for key in keys.list_keys(connection)}
