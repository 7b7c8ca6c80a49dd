"""Converts text in any usual encoding and with any line ends to UTF-8 with line feeds."""

import codecs
import re
import unicodedata
from collections.abc import Collection

import charset_normalizer
import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LEGACY = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254", "cp850", "mac_roman")
_NON_FILE_CODECS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined")
_SAMPLE = 2**16
_REMEDY = 'Give it in the mapping, such as "encoding": "cp1250".'


def convert_to_utf8(
    data: bytes, given: str | None, expected: Collection[str], diagnostics: Diagnostics
) -> tuple[bytes, str]:
    """Return the text as UTF-8, and its original encoding. `expected` are the headers that a mapping names."""
    encoding = given or _detect_unicode(data)
    if encoding is None and data.isascii():
        return _normalise_lines(data), "utf-8"
    if encoding is None and _can_decode(data, "utf-8"):
        encoding = "utf-8"
    if encoding is None:
        _reject_binary(data)
        encoding = _guess_encoding(data, expected)
        message = f"The file is not UTF-8, and is read as {encoding}. If that is wrong: {_REMEDY}"
        diagnostics.warn("encoding_guessed", message)
    text = unicodedata.normalize("NFC", _decode(data, encoding).lstrip("\ufeff"))
    return _normalise_lines(text.encode(errors="replace")), encoding


def _detect_unicode(data: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or UTF-16's zeros beside Latin letters, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_encoding(data: bytes, expected: Collection[str]) -> str:
    """Return the most likely code page, preferring one in which the `expected` headers appear."""
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    sample = b"\n".join(line for line in data[start : start + _SAMPLE].splitlines()[:200] if not line.isascii())
    possible = [encoding for encoding in _LEGACY if _can_decode(data, encoding)]
    accented = [header for header in expected if not header.isascii()]
    for encoding in possible if accented else ():
        if all(header in sample.decode(encoding, errors="replace") for header in accented):
            return encoding
    # Accents one at a time among Latin letters are too little for statistics, which would pick some rare code page.
    if "cp1252" in possible and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=possible).best()
    return possible[0] if best is None else best.encoding


def _can_decode(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _decode(data: bytes, encoding: str) -> str:
    """Return the decoded text. Raise InputError if the encoding is unknown or does not fit."""
    try:
        if codecs.lookup(encoding).name not in _NON_FILE_CODECS:
            return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        message = f"Line {line} is not in the encoding {encoding}."
        raise InputError.of("wrong_encoding", message, remedy=_REMEDY) from None
    except (LookupError, ValueError):
        pass
    raise InputError.of("wrong_encoding", "There is no such encoding.", parameter="mapping.encoding", value=encoding)


def _reject_binary(data: bytes) -> None:
    """Raise InputError if the data have too many control characters to be text."""
    head = data[:_SAMPLE]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) / 20:
        remedy = "Upload CSV, TSV, XLSX, XLS, Parquet or JSON."
        raise InputError.of("unknown_format", "This file is neither text nor in a known format.", remedy=remedy)


def _normalise_lines(data: bytes) -> bytes:
    """Return the text with line feeds, and without padding, an end mark or a code fence."""
    _reject_binary(data)
    if b"\r" in data:
        text = np.frombuffer(data, dtype=np.uint8)
        paired = (text.take(np.flatnonzero(text == ord("\r")) + 1, mode="clip") == ord("\n")).all()
        # A search for one byte is many times as quick as one for two.
        data = data.replace(b"\r", b"") if paired else data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data or data.endswith(b"\x1a"):  # the padding and the end mark of old exports
        data = data.replace(b"\0", b"").removesuffix(b"\x1a")
    if data.startswith(b"```"):  # copied from a page with its code fence
        data = b"\n" + data.partition(b"\n")[2].rstrip().removesuffix(b"```")
    return data
