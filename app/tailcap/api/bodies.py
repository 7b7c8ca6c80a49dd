"""Reads request bodies within the limits: small JSON into memory, and all else onto disk."""

import hashlib
import shutil
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anyio import to_thread
from fastapi import Request
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from tailcap.api.context import get_caller, get_service
from tailcap.api.spooling import get_folder
from tailcap.core.documents import parse_json
from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.runs.inline import INLINE_BYTES
from tailcap.store.audit import Caller

_FIELD_BYTES = 4 * 2**20


@dataclass(frozen=True)
class JsonBody:
    """A JSON body that has not been parsed yet, and who sent it."""

    content: bytes | Path
    size: int
    caller: Caller

    def parse(self, limits: Limits, *, optional: bool = False) -> dict[str, Any]:
        """Parse the body, which must be a JSON object unless it is `optional` and empty."""
        if optional and not self.size:
            return {}
        limits.check("max_json_bytes", self.size)
        return parse_json_object(self.content.read_bytes() if isinstance(self.content, Path) else self.content, limits)


@dataclass(frozen=True)
class ReceivedFile:
    """An uploaded file in the request's folder, the fields that came with it, and who sent it."""

    file: Path
    fields: dict[str, str]
    """The query parameters, and the other fields of a multipart form."""
    caller: Caller


async def receive_json(request: Request) -> JsonBody:
    """Read a body, or raise TooLargeError. A large one goes to the request's folder."""
    limits, content = get_service(request).limits, bytearray()
    limit = "max_json_bytes" if limits.max_json_bytes < limits.max_body_bytes else "max_body_bytes"
    parts = _stream_body(request, limit)
    async for part in parts:
        content += part
        if len(content) > INLINE_BYTES:
            await _write_parts(file := get_folder(request) / "body", parts, content)
            return JsonBody(file, file.stat().st_size, get_caller(request, await _digest(request, file)))
    return JsonBody(bytes(content), len(content), get_caller(request, hashlib.sha256(content).digest()))


def parse_json_object(body: bytes, limits: Limits) -> dict[str, Any]:
    """Parse a body that must be a JSON object."""
    document = parse_json(body, limits)
    if not isinstance(document, dict):
        raise InputError.of("invalid_json", "The body must be a JSON object.")
    return document


async def receive_file(request: Request) -> ReceivedFile:
    """Write the raw body, whatever its stated type, or the part `file` of a multipart form, to the request's folder."""
    file, fields = get_folder(request) / "upload", dict(request.query_params)
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        form = await _parse_form(request)
        try:
            fields = _merge_fields(fields, await to_thread.run_sync(_unpack_form, form, file))
        finally:
            await form.close()
    else:
        await _write_parts(file, _stream_body(request, "max_body_bytes"))
    # A form's boundary differs between retries, so the file and the fields are fingerprinted.
    content = (await _digest(request, file), ascii(sorted(fields.items())).encode())
    return ReceivedFile(file, fields, get_caller(request, *(hashlib.sha256(each).digest() for each in content)))


async def _write_parts(file: Path, parts: AsyncIterator[bytes], start: bytes | bytearray = b"") -> None:
    with file.open("wb") as out:
        out.write(start)
        async for part in parts:
            out.write(part)


async def _digest(request: Request, file: Path) -> bytes:
    """Return a file's SHA-256 digest, if the request has an idempotency key and so needs it."""
    if "idempotency-key" not in request.headers:
        return b""
    with file.open("rb") as opened:
        return (await to_thread.run_sync(hashlib.file_digest, opened, "sha256")).digest()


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
