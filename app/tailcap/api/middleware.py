"""What surrounds every request: its id, the path prefix, access control, error responses, the log and the metrics."""

import re
import secrets
import time

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tailcap.api.access import AccessControl
from tailcap.api.errors import response_for_exception
from tailcap.api.metrics import Metrics
from tailcap.api.proxy import add_prefix, prefix_location
from tailcap.api.spooling import remove_folder
from tailcap.logs import log, request_id

_VALID_REQUEST_ID = re.compile(r"[\w.:-]{1,100}", re.ASCII)


class RequestMiddleware:
    """Gives each request an id, checks access, turns exceptions into responses, and logs and counts it."""

    def __init__(self, app: ASGIApp, access: AccessControl, metrics: Metrics, prefix: str) -> None:
        self.app = app
        self.access = access
        self.metrics = metrics
        self.prefix = prefix.rstrip("/")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Handle one connection."""
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started, status = time.perf_counter(), 0
        headers = dict(reversed(scope["headers"]))  # of a repeated header the first counts, as it does in the routes
        path = add_prefix(scope, self.prefix) if self.prefix else scope["path"]
        given = headers.get(b"x-request-id", b"").decode("latin-1")
        id = given if _VALID_REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        request_id.set(id)
        scope.setdefault("state", {})

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = [(b"x-request-id", id.encode()), (b"x-content-type-options", b"nosniff")]
                own = prefix_location(message["headers"], self.prefix) if self.prefix else message["headers"]
                message["headers"] = [*own, *added]
            await send(message)

        try:
            # The bare prefix is redirected, since the dashboard's relative URLs need the slash after it.
            response = await self.access.check(scope, path, headers) if path else RedirectResponse("/")
            await (response or self.app)(scope, receive, send_with_headers)
        except Exception as error:
            if status:
                raise  # the connection is cut, so that half a download cannot pass for a whole one
            await response_for_exception(error)(scope, receive, send_with_headers)
        finally:
            # The route's pattern, and never the path or the query, which may hold names and mappings.
            route, seconds = getattr(scope.get("route"), "path", "other"), time.perf_counter() - started
            self.metrics.observe(scope["method"], route, status, seconds)
            actor = scope["state"].get("actor")
            log("request", method=scope["method"], route=route, status=status, ms=round(1000 * seconds, 1), actor=actor)
            if "task_id" not in scope["state"]:  # a task removes the folder when it ends
                await remove_folder(scope)
