"""Parses a JSON document within the limits on its size and depth."""

from typing import Any

import numpy as np
from pydantic_core import from_json

from tailcap.core.errors import InputError
from tailcap.core.limits import Limits

_MEMORY_PER_JSON_BYTE = 6  # a lower bound: once parsed, rows of seven short columns take 6.7
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_STEP = np.zeros(256, dtype=np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1


def parse_json(document: bytes, limits: Limits) -> Any:
    """Parse a JSON document. NaN and Infinity are let through, so that validation can say where they are."""
    limits.check("max_json_bytes", len(document), remedy="Upload the table as a CSV or Parquet file")
    limits.check_memory(_MEMORY_PER_JSON_BYTE * len(document), remedy="Upload the table as a CSV or Parquet file")
    limits.check("max_nesting", _depth(document), remedy="Send a flatter document")
    try:
        return from_json(document.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise InputError.of("invalid_json", f"This is not JSON: {error}.") from None


def _depth(document: bytes) -> int:
    unescaped = document.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = b"".join(marks.split(b'"')[::2])
    return int(_DEPTH_STEP[np.frombuffer(brackets, dtype=np.uint8)].cumsum(dtype=np.int32).max(initial=0))
