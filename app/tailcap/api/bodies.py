"""Reads request bodies within the limits: JSON into memory, and files onto disk."""

import hashlib
import shutil
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anyio import to_thread
from fastapi import Request, Response
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from tailcap.api.context import get_caller, get_service, json_response, run_in_heavy_pool
from tailcap.core.documents import parse_json
from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.runs.service import Service
from tailcap.store.audit import Caller

_FIELD_BYTES = 4 * 2**20


async def read_json_body(request: Request) -> bytes:
    """Read a body into memory, or raise TooLargeError."""
    limits = get_service(request).limits
    limit = "max_json_bytes" if limits.max_json_bytes < limits.max_body_bytes else "max_body_bytes"
    return b"".join([part async for part in _stream_body(request, limit)])


def parse_json_object(body: bytes, limits: Limits) -> dict[str, Any]:
    """Parse a body that must be a JSON object."""
    document = parse_json(body, limits)
    if not isinstance(document, dict):
        raise InputError.of("invalid_json", "The body must be a JSON object.")
    return document


async def handle_json(
    request: Request, respond: Callable[[Service, Caller, dict[str, Any]], object], *, light_bytes: int = 0
) -> Response:
    """Read a JSON object, and return what `respond` makes of it as JSON.

    Parsing and responding run in the heavy pool, or on an ordinary thread if the body is smaller than `light_bytes`.
    """
    service, body = get_service(request), await read_json_body(request)

    def work() -> Response:
        return json_response(respond(service, get_caller(request, body), parse_json_object(body, service.limits)))

    return await (to_thread.run_sync(work) if len(body) < light_bytes else run_in_heavy_pool(request, work))


@dataclass(frozen=True)
class ReceivedFile:
    """An uploaded file in a temporary folder, and the fields that came with it."""

    file: Path
    fields: dict[str, str]
    """The query parameters, and the other fields of a multipart form."""

    def caller(self, request: Request) -> Caller:
        """Return the caller. A form's boundary differs between retries, so the file and fields are fingerprinted."""
        if "idempotency-key" not in request.headers:
            return get_caller(request)
        with self.file.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").digest()
        return get_caller(request, digest, ascii(sorted(self.fields.items())).encode())


@asynccontextmanager
async def receive_file(request: Request) -> AsyncIterator[ReceivedFile]:
    """Write the raw body, whatever its stated type, or the part `file` of a multipart form, to a temporary file."""
    fields = dict(request.query_params)
    with tempfile.TemporaryDirectory(prefix="tailcap-") as folder:
        file = Path(folder, "upload")
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            form = await _parse_form(request)
            try:
                fields = _merge_fields(fields, await to_thread.run_sync(_unpack_form, form, file))
            finally:
                await form.close()
        else:
            with file.open("wb") as out:
                async for part in _stream_body(request, "max_body_bytes"):
                    out.write(part)
        yield ReceivedFile(file, fields)


async def _stream_body(request: Request, limit: str) -> AsyncGenerator[bytes, None]:
    limits, size = get_service(request).limits, 0
    remedy = "Send a smaller body, such as a CSV or Parquet file to POST /v1/portfolios"
    limits.check(limit, int(request.headers.get("content-length", 0)), remedy=remedy)
    async for part in request.stream():
        size += len(part)
        limits.check(limit, size, remedy=remedy)
        yield part


async def _parse_form(request: Request) -> FormData:
    parts = _stream_body(request, "max_body_bytes")
    parser = MultiPartParser(request.headers, parts, max_files=4, max_fields=20, max_part_size=_FIELD_BYTES)
    try:
        return await parser.parse()
    except (MultiPartException, FormParserError) as error:
        raise InputError.of("invalid_form", f"The multipart form cannot be read: {error}") from None


def _unpack_form(form: FormData, file: Path) -> dict[str, str]:
    """Write the form's table to `file`, and return its other fields, any of which may have been sent as a file."""
    tables = form.getlist("file")
    if len(tables) != 1:
        raise InputError.of("missing_parameter", "The form needs exactly one part of this name.", parameter="file")
    if isinstance(tables[0], UploadFile):
        with file.open("wb") as out:
            shutil.copyfileobj(tables[0].file, out)
    else:
        file.write_bytes(tables[0].encode())
    fields = {name: _read_field(name, part) for name, part in form.items() if name != "file"}
    return {name: text for name, text in fields.items() if text}  # a browser sends the fields that were left empty


def _read_field(name: str, part: UploadFile | str) -> str:
    if isinstance(part, str):
        return part
    if (part.size or 0) <= _FIELD_BYTES:
        with suppress(UnicodeDecodeError):
            return part.file.read().decode("utf-8-sig")
    message = f"This part must be UTF-8 text of at most {_FIELD_BYTES:,} bytes."
    raise InputError.of("invalid_form", message, parameter=name)


def _merge_fields(query: Mapping[str, str], form: Mapping[str, str]) -> dict[str, str]:
    for name in query.keys() & form.keys():
        if query[name] != form[name]:
            raise InputError.of("invalid_parameter", "The query and the form give different values.", parameter=name)
    return {**query, **form}
