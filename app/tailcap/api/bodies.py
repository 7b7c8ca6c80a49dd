"""Reads request bodies within the limits: JSON into memory, and files onto disk."""

import hashlib
import shutil
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from anyio import to_thread
from fastapi import Request
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from tailcap.api.context import caller_of, service_of
from tailcap.core.documents import parse_json
from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.store.audit import Caller

_FIELD_BYTES = 4 * 2**20


async def json_bytes(request: Request) -> bytes:
    limits = service_of(request).limits
    limit = "max_json_bytes" if limits.max_json_bytes < limits.max_body_bytes else "max_body_bytes"
    return b"".join([part async for part in _parts(request, limit)])


def json_object(body: bytes, limits: Limits) -> dict[str, Any]:
    document = parse_json(body, limits)
    if not isinstance(document, dict):
        raise InputError.of("invalid_json", "The body must be a JSON object.")
    return document


@dataclass(frozen=True)
class Received:
    file: Path
    fields: dict[str, str]
    """From the query, and from a multipart form."""

    def caller(self, request: Request) -> Caller:
        """A form's boundary differs between tries, so a repeat is known by the file and the fields."""
        if "idempotency-key" not in request.headers:
            return caller_of(request)
        with self.file.open("rb") as file:
            return caller_of(
                request, hashlib.file_digest(file, "sha256").digest(), ascii(sorted(self.fields.items())).encode()
            )


@asynccontextmanager
async def received_file(request: Request) -> AsyncIterator[Received]:
    """The raw body, whatever its stated type, or the `file` of a multipart form."""
    fields = dict(request.query_params)
    with tempfile.TemporaryDirectory(prefix="tailcap-") as folder:
        file = Path(folder, "upload")
        if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
            form = await _form(request)
            try:
                fields = _merged(fields, await to_thread.run_sync(_unpack, form, file))
            finally:
                await form.close()
        else:
            with file.open("wb") as out:
                async for part in _parts(request, "max_body_bytes"):
                    out.write(part)
        yield Received(file, fields)


async def _parts(request: Request, limit: str) -> AsyncGenerator[bytes, None]:
    limits, size = service_of(request).limits, 0
    remedy = "Send a smaller body, such as a CSV or Parquet file to POST /v1/portfolios"
    limits.check(limit, int(request.headers.get("content-length", 0)), remedy=remedy)
    async for part in request.stream():
        size += len(part)
        limits.check(limit, size, remedy=remedy)
        yield part


async def _form(request: Request) -> FormData:
    parts = _parts(request, "max_body_bytes")
    try:
        return await MultiPartParser(
            request.headers, parts, max_files=4, max_fields=20, max_part_size=_FIELD_BYTES
        ).parse()
    except (MultiPartException, FormParserError) as error:
        raise InputError.of("invalid_form", f"The multipart form cannot be read: {error}") from None


def _unpack(form: FormData, file: Path) -> dict[str, str]:
    """Write the form's table to `file`, and give its other fields, any of which may have come as a file too."""
    tables = form.getlist("file")
    if len(tables) != 1:
        raise InputError.of("missing_parameter", "The form needs exactly one part of this name.", parameter="file")
    if isinstance(tables[0], UploadFile):
        with file.open("wb") as out:
            shutil.copyfileobj(tables[0].file, out)
    else:
        file.write_bytes(tables[0].encode())
    fields = {name: _text(name, part) for name, part in form.items() if name != "file"}
    return {name: text for name, text in fields.items() if text}  # a browser sends the fields that were left empty


def _text(name: str, part: UploadFile | str) -> str:
    if isinstance(part, str):
        return part
    if (part.size or 0) <= _FIELD_BYTES:
        try:
            return part.file.read().decode("utf-8-sig")
        except UnicodeDecodeError:
            pass
    raise InputError.of(
        "invalid_form", f"This part must be UTF-8 text of at most {_FIELD_BYTES:,} bytes.", parameter=name
    )


def _merged(query: Mapping[str, str], form: Mapping[str, str]) -> dict[str, str]:
    for name in query.keys() & form.keys():
        if query[name] != form[name]:
            raise InputError.of(
                "invalid_parameter", "The query and the form give this different values.", parameter=name
            )
    return {**query, **form}
