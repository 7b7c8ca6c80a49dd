"""A request's temporary folder, which holds a large body on its way in or out."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from anyio import CancelScope, to_thread
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from tailcap.runs.temporary import TemporaryFolder


def get_folder(request: Request) -> Path:
    """Return the request's folder. It is created on first use, and removed once the response is sent or stored."""
    state = request.scope["state"]
    if "folder" not in state:
        state["folder"] = TemporaryFolder()
    return Path(state["folder"].path)


async def remove_folder(scope: Scope) -> None:
    """Remove a request's folder, if it has one."""
    if (folder := scope["state"].pop("folder", None)) is not None:
        with CancelScope(shield=True):
            await to_thread.run_sync(folder.remove)


class SpooledResponse(Response):
    """A response whose body is a file in the request's folder.

    Starlette's FileResponse would serve ranges, and a resumed download would then join parts of two different files.
    """

    def __init__(self, file: Path, headers: Mapping[str, str], status: int = 200) -> None:
        super().__init__(None, status, {**headers, "content-length": str(file.stat().st_size)})
        self.file = file

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Stream the file."""
        await StreamingResponse(self._read_parts(), self.status_code, self.headers)(scope, receive, send)

    def _read_parts(self) -> Iterator[bytes]:
        with self.file.open("rb") as file:
            while part := file.read(2**20):
                yield part
