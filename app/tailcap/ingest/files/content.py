"""Unpacks a file, and knows its format by its content."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Literal

from tailcap.core.errors import InputError
from tailcap.core.limits import Limits

Container = Literal["text", "xlsx", "xls", "parquet"]
DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError, UnicodeError)

_CHUNK = 2**22
_FORMATS = "Upload CSV, TSV, XLSX, XLS, Parquet or JSON, as it is or in gzip."
_OTHERS = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "packed with something other than gzip or zip",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
}


@dataclass(frozen=True)
class Content:
    container: Container
    data: bytes
    compressed: bool = False


def content_of(file: Path, limits: Limits) -> Content:
    limits.check("max_body_bytes", file.stat().st_size, remedy="Compress or split the file")
    data = file.read_bytes()
    try:
        unpacked = _unpacked(data, limits)
        return _known(data, limits) if unpacked is None else replace(_known(unpacked, limits), compressed=True)
    except InputError:
        raise
    except (*DAMAGE, ValueError) as error:
        raise damaged("packed file", error) from None


def damaged(what: str, error: BaseException) -> InputError:
    cause = str(error).partition("\n")[0]
    message = f"This {what} is damaged, cut short or protected by a password."
    return InputError.of("unreadable_file", message, value=cause, remedy="Save or send it again.")


def _unpacked(data: bytes, limits: Limits) -> bytes | None:
    """What a gzip file holds, or a zip archive of one file."""
    if data.startswith(b"\x1f\x8b"):
        return _read_within(lambda: gzip.GzipFile(fileobj=io.BytesIO(data)), limits)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        files = [each for each in archive.infolist() if not (each.is_dir() or each.filename.startswith("__MACOSX"))]
        if len(files) == 1:
            return _read_within(lambda: archive.open(files[0]), limits)
    return None


def _read_within(opened: Callable[[], IO[bytes] | gzip.GzipFile], limits: Limits) -> bytes:
    """Measured first and kept second, so that a file past the limit takes no memory."""
    size = 0
    with opened() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            limits.check("max_unpacked_bytes", size, remedy="Split the file")
    with opened() as stream:
        return stream.read(size)


def _known(data: bytes, limits: Limits) -> Content:
    if data.startswith(b"PK\x03\x04"):
        files = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if not any(each.filename.lower() == "xl/workbook.xml" for each in files):
            message = "This is a zip archive of several files, or a workbook that is not XLSX."
            raise InputError.of("unknown_format", message, remedy=_FORMATS)
        limits.check("max_unpacked_bytes", sum(each.file_size for each in files), remedy="Save the sheet as CSV")
        return Content("xlsx", data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return Content("xls", data)
    if data.startswith(b"PAR1"):
        return Content("parquet", data)
    for signature, name in _OTHERS.items():
        if re.match(signature, data):
            raise InputError.of("unknown_format", f"This file is {name}.", remedy=_FORMATS)
    return Content("text", data)
