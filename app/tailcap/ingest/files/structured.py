"""Parquet and JSON, whose cells have types and whose columns have names."""

import io
import json
import re
from typing import Any

import polars as pl

from tailcap.core.documents import parse_json
from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.ingest.files.content import damaged
from tailcap.portfolio.records import EXACT_INTEGERS, check_shape

_BATCH_ROWS = 100_000
_STARTS_AS_JSON = re.compile(rb'\s*+(//[^\n]*+\s*+)*+(\{|\[\s*[\[\]{"0-9-])')
_OBJECT_A_LINE = re.compile(rb"\s*\{[^\n]*\}[ \t]*\n\s*\{")


def is_json(text: bytes) -> bool:
    return _STARTS_AS_JSON.match(text) is not None


def read_json(text: bytes, key: str, limits: Limits) -> tuple[list[Any], dict[str, Any] | None]:
    """The rows, and the rest of the document if it has them under `key`. A list or an object a line will do too."""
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
        return pl.DataFrame(_usual(column.alias("")).alias(column.name) for column in columns)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged("Parquet file", error) from None


def _usual(column: pl.Series) -> pl.Series:
    """As Float64, Int64, Boolean, Date or String."""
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
