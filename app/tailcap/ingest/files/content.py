"""Unpacks a file, detects its format from its content, and reads JSON and Parquet."""

import gzip
import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import polars as pl

from tailcap.core.documents import parse_json
from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.portfolio.records import EXACT_INTEGERS, check_shape

Container = Literal["text", "xlsx", "xlsb", "xls", "ods", "parquet"]
DAMAGE_ERRORS = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError, UnicodeError)

_CHUNK = 2**22
_BATCH_ROWS = 100_000
_STARTS_AS_JSON = re.compile(rb'\s*+(//[^\n]*+\s*+)*+(\{|\[\s*[\[\]{"0-9-])')
_OBJECT_A_LINE = re.compile(rb"\s*\{[^\n]*\}[ \t]*\n\s*\{")
_FORMAT_REMEDY = "Upload CSV, TSV, XLSX, XLSB, XLS, ODS, Parquet or JSON, as it is or in gzip."
_WORKBOOK_PARTS: dict[str, Container] = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_UNSUPPORTED_SIGNATURES = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "packed with something other than gzip or zip",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
}


@dataclass(frozen=True)
class FileContent:
    """The unpacked bytes of a file, and their format."""

    container: Container
    data: bytes
    compressed: bool


def read_content(file: Path, limits: Limits) -> FileContent:
    """Read and unpack a file. Raise InputError if it is too large, damaged or in an unsupported format."""
    limits.check("max_body_bytes", file.stat().st_size, remedy="Compress or split the file")
    _check_memory(file.stat().st_size, limits)
    data = file.read_bytes()
    try:
        unpacked = _decompress(data, limits)
        content = data if unpacked is None else unpacked
        return FileContent(_detect_format(content, limits), content, compressed=unpacked is not None)
    except InputError:
        raise
    except (*DAMAGE_ERRORS, ValueError) as error:
        raise damaged_file_error("packed file", error) from None


def damaged_file_error(what: str, error: BaseException) -> InputError:
    """Return the error for a file that a library failed to open. `what` is the kind of file."""
    cause = str(error).partition("\n")[0]
    message = f"This {what} is damaged, cut short or protected by a password."
    return InputError.of("unreadable_file", message, value=cause, remedy="Save or send it again.")


def _check_memory(size: int, limits: Limits) -> None:
    """Raise InputError if a file of this size cannot be read within the memory limit. CSV takes 4.7 times its size."""
    limits.check_memory(4 * size, remedy="Split the file")


def _decompress(data: bytes, limits: Limits) -> bytes | None:
    """Return the content of a gzip file or of a zip archive of one file, and None for any other file."""
    if data.startswith(b"\x1f\x8b"):
        return _read_within_limit(lambda: gzip.GzipFile(fileobj=io.BytesIO(data)), limits)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        files = [each for each in archive.infolist() if not (each.is_dir() or each.filename.startswith("__MACOSX"))]
        if len(files) == 1:
            return _read_within_limit(lambda: archive.open(files[0]), limits)
    return None


def _read_within_limit(opened: Callable[[], IO[bytes] | gzip.GzipFile], limits: Limits) -> bytes:
    """Return a stream's content. It is measured first, so that a file past the limit takes no memory."""
    size = 0
    with opened() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            limits.check("max_unpacked_bytes", size, remedy="Split the file")
            _check_memory(size, limits)
    with opened() as stream:
        return stream.read(size)


def _detect_format(data: bytes, limits: Limits) -> Container:
    """Return the format that the first bytes show. Raise InputError if it is not supported."""
    if data.startswith(b"PK\x03\x04"):
        files = zipfile.ZipFile(io.BytesIO(data)).infolist()
        names = {each.filename.lower() for each in files}
        container = next((container for part, container in _WORKBOOK_PARTS.items() if part in names), None)
        if container is None:
            message = "This is a zip archive of several files, or a document that is not a workbook."
            raise InputError.of("unknown_format", message, remedy=_FORMAT_REMEDY)
        limits.check("max_unpacked_bytes", sum(each.file_size for each in files), remedy="Save the sheet as CSV")
        return container
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if data.startswith(b"PAR1"):
        return "parquet"
    for signature, name in _UNSUPPORTED_SIGNATURES.items():
        if re.match(signature, data):
            raise InputError.of("unknown_format", f"This file is {name}.", remedy=_FORMAT_REMEDY)
    return "text"


def is_json(text: bytes) -> bool:
    """Return whether the text starts as a JSON object or list does."""
    return _STARTS_AS_JSON.match(text) is not None


def read_json(text: bytes, key: str, limits: Limits) -> tuple[list[Any], dict[str, Any] | None]:
    """Return the rows of a JSON list, of JSON Lines or of a document's field `key`, and a document's other fields."""
    if _OBJECT_A_LINE.match(text):
        text = b"[" + re.sub(rb"\}\s*\n\s*\{", b"},\n{", text) + b"]"
    document = parse_json(text, limits)
    if isinstance(document, list):
        return document, None
    if not isinstance(document.get(key), list):
        code = "invalid_parameter" if key in document else "missing_parameter"
        raise InputError.of(code, "A JSON document must have its rows here, as a list of objects.", parameter=key)
    return document.pop(key), document


def read_parquet(data: bytes, limits: Limits) -> pl.DataFrame:
    """Read a Parquet file in batches, so that one past the limits stops early."""
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        schema = scan.collect_schema()
        check_shape(scan.select(pl.len()).collect().item(), len(schema), limits)
        batches, size = [pl.DataFrame(schema=schema)], 0.0
        for batch in scan.collect_batches(chunk_size=_BATCH_ROWS):
            size += batch.estimated_size()
            limits.check("max_unpacked_bytes", size, remedy="Split the file")
            batches.append(batch)
        columns = pl.concat(batches, rechunk=True).get_columns()
        return pl.DataFrame(_to_supported_type(column.alias("")).alias(column.name) for column in columns)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged_file_error("Parquet file", error) from None


def _to_supported_type(column: pl.Series) -> pl.Series:
    """Return the column as Float64, Int64, Boolean, Date or String."""
    dtype = column.dtype
    if dtype in (pl.Float64, pl.Boolean):
        return column
    if dtype in (pl.Date, pl.Datetime):
        days = column.dt.date()
        return days if days.dt.year().is_between(1, 9999).all() else days.to_physical().cast(pl.String)
    if dtype.is_integer() and (column.cast(pl.Float64).abs() < EXACT_INTEGERS).all():
        return column.cast(pl.Int64)
    if dtype.is_float() or (isinstance(dtype, pl.Decimal) and dtype.scale):
        return column.cast(pl.String).cast(pl.Float64)  # by its digits, so that a single-precision 0.1 stays 0.1
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
        texts = [None if cell is None else json.dumps(cell, default=str) for cell in column.to_list()]
        return pl.Series(texts, dtype=pl.String)
    return column.cast(pl.String).str.replace_all("\0", "", literal=True)
