"""Serves the application with Uvicorn, in one process or in several behind one port."""

import gc
import logging
import multiprocessing
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from multiprocessing.process import BaseProcess

import uvicorn

from tailcap.api.access import is_loopback
from tailcap.api.app import create_app
from tailcap.api.rate_limit import RateLimit
from tailcap.logs import log, start_logging
from tailcap.runs.service import Service
from tailcap.runs.supervisor import SPAWN, describe_exit, stop_processes
from tailcap.settings import Settings
from tailcap.store import keys
from tailcap.store.database import SetupError

_WATCH_SECONDS = 0.25


class _Server(uvicorn.Server):
    def __init__(self, service: Service, rate: RateLimit, on_stop: Callable[[], None] = lambda: None) -> None:
        self._app, self._on_stop = create_app(service, rate), on_stop
        super().__init__(
            uvicorn.Config(
                self._app,
                log_config=None,
                access_log=False,
                server_header=False,
                ws="none",
                timeout_graceful_shutdown=round(service.settings.grace_seconds) + 2,  # after the dispatcher's 503s
                timeout_keep_alive=75,
            )
        )
        gc.freeze()  # a full collection over all that was imported would stall a request for a tenth of a second

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._on_stop()
        self._app.state.dispatcher.stop()
        await super().shutdown(sockets)


@contextmanager
def listen(service: Service, host: str, port: int) -> Iterator[list[socket.socket]]:
    """Open a listening socket for each API process. Raise SetupError off loopback until a key exists."""
    with service.database.read() as connection:
        if not is_loopback(host) and not keys.list_keys(connection):
            remedy = "Create one: tailcap keys create NAME --role admin"
            raise SetupError(f"Without a key only loopback is served, not {host}. {remedy}")
    count = service.settings.api_processes
    with ExitStack() as stack:
        listeners = [stack.enter_context(_open_socket(host, port, shared=False))]
        if count > 1 and sys.platform == "linux":
            # Linux deals connections out evenly among sockets on one port. The first has shown that the port is free.
            port = listeners[0].getsockname()[1]
            listeners[0].close()
            yield [stack.enter_context(_open_socket(host, port, shared=True)) for _ in range(count)]
        else:
            yield listeners + [stack.enter_context(listeners[0].dup()) for _ in range(count - 1)]


def serve(service: Service, listeners: Sequence[socket.socket]) -> None:
    """Serve until SIGINT or SIGTERM, then finish the requests in progress and return."""
    host, port = listeners[0].getsockname()[:2]
    rate = RateLimit(service.settings.max_requests_per_minute)
    with _OtherProcesses(service.settings, rate, listeners[1:]) as others:
        server = _Server(service, rate, others.stop)
        log("serving", url=f"http://{f'[{host}]' if ':' in host else host}:{port}")
        server.run([listeners[0]])


def _open_socket(host: str, port: int, *, shared: bool) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048, reuse_port=shared)
    except OSError as error:
        remedy = "Choose another with --host and --port."
        raise SetupError(f"Cannot listen on {host}:{port}: {error.strerror}. {remedy}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


class _OtherProcesses:
    """The API processes after the first. One that dies is replaced, and its socket's connections wait for that."""

    def __init__(self, settings: Settings, rate: RateLimit, listeners: Sequence[socket.socket]) -> None:
        self._settings, self._rate = settings, rate
        # Python chooses this folder on first use, and would choose another if its disk were full by then.
        self._temporary = tempfile.gettempdir()
        self._stopping = threading.Event()
        self._processes = {listener: self._start(listener) for listener in listeners}
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "_OtherProcesses":
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        stop_processes(list(self._processes.values()), self._settings.grace_seconds)

    def stop(self) -> None:
        """Tell the processes to finish their requests and exit."""
        self._stopping.set()
        self._watcher.join()
        for listener, process in self._processes.items():
            process.terminate()
            listener.close()

    def _start(self, listener: socket.socket) -> BaseProcess:
        process = SPAWN.Process(
            target=_serve_as_child, args=(self._settings, self._rate, listener, self._temporary), daemon=True
        )
        process.start()
        log("api_started", api_pid=process.pid)
        return process

    def _watch(self) -> None:
        while not self._stopping.wait(_WATCH_SECONDS):
            for listener, process in self._processes.items():
                if process.exitcode is not None:
                    log("api_ended", logging.WARNING, api_pid=process.pid, fate=describe_exit(process.exitcode))
                    self._processes[listener] = self._start(listener)


def _serve_as_child(settings: Settings, rate: RateLimit, listener: socket.socket, temporary: str) -> None:
    tempfile.tempdir = temporary
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Uvicorn handles it while it serves, and raises it again afterwards
    start_logging(settings.log_level)
    server, parent = _Server(Service(settings), rate), multiprocessing.parent_process()

    def end_with_parent() -> None:
        assert parent is not None
        parent.join()
        server.should_exit = True

    threading.Thread(target=end_with_parent, daemon=True).start()
    server.run([listener])
