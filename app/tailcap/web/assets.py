"""The dashboard's static files. Each is read and compressed once, when it is first requested."""

import gzip
import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from tailcap.core.sources import not_found
from tailcap.web.labels import STATIC, VOCABULARY

# Not left to `mimetypes`, which some systems configure so that browsers reject the scripts.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_FILES = {file.relative_to(STATIC).as_posix(): file for file in STATIC.rglob("*") if file.suffix in _MEDIA_TYPES}
_PLOTLY = "plotly.min.js"
_TAKE_ID = b'document.head.appendChild(document.createElement("meta")).id = "%b";\n'


@dataclass(frozen=True)
class Asset:
    """A static file, ready to be served."""

    content: bytes
    compressed: bytes
    media_type: str
    tag: str
    """The ETag, which changes with the content."""


@cache
def asset(name: str) -> Asset:
    """Return a file by name. Only a listed name is served, so no path leads out of the folder."""
    generated: dict[str, Callable[[], bytes]] = {
        _PLOTLY: _plotly,
        "vocabulary.json": lambda: json.dumps(VOCABULARY).encode(),
    }
    content = (generated.get(name) or (_FILES.get(name) or not_found("file", name)).read_bytes)()
    tag = f'W/"{hashlib.sha256(content).hexdigest()[:20]}"'
    return Asset(content, gzip.compress(content, 6), _MEDIA_TYPES[Path(name).suffix], tag)


def _plotly() -> bytes:
    """Return Plotly's script, with the ids of its inline style sheets taken, since the policy forbids those."""
    script = (files("plotly") / "package_data" / _PLOTLY).read_bytes()
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', script)
    return b"".join(_TAKE_ID % each for each in ids) + script
