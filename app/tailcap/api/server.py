"""Serves the application with Uvicorn."""

import gc
import socket

import uvicorn
from fastapi import FastAPI

from tailcap.api.access import is_loopback
from tailcap.api.app import create_app
from tailcap.logs import log
from tailcap.runs.service import Service
from tailcap.settings import Settings
from tailcap.store import keys
from tailcap.store.database import SetupError


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, settings: Settings) -> None:
        grace = max(1, round(settings.grace_seconds))
        super().__init__(
            uvicorn.Config(
                app,
                log_config=None,
                access_log=False,
                server_header=False,
                ws="none",
                timeout_graceful_shutdown=grace,
                timeout_keep_alive=75,
            )
        )
        self._app = app

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.stopping = True  # callers who wait for a run get it as it stands
        await super().shutdown(sockets)


def listen(service: Service, host: str, port: int) -> socket.socket:
    """Open the listening socket. Raise SetupError for an address other than loopback until a key exists."""
    with service.database.read() as connection:
        if not is_loopback(host) and not keys.list_keys(connection):
            remedy = "Create one: tailcap keys create NAME --role admin"
            raise SetupError(f"Without a key only loopback is served, not {host}. {remedy}")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        remedy = "Choose another with --host and --port."
        raise SetupError(f"Cannot listen on {host}:{port}: {error.strerror}. {remedy}") from None


def serve(service: Service, listener: socket.socket) -> None:
    """Serve until SIGINT or SIGTERM, then finish the requests in progress and return."""
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    host, port = listener.getsockname()[:2]
    server = _Server(create_app(service), service.settings)
    gc.freeze()  # a full collection over all that was imported would stall a request for a tenth of a second
    log("serving", url=f"http://{f'[{host}]' if ':' in host else host}:{port}")
    server.run([listener])
