"""Compiles kernels with Numba, and caches them so that an edit can never return the old numbers."""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

F = TypeVar("F", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[F], F]:
    """Compile a function with Numba's `njit`, without the interpreter's lock and with a cache.

    Numba's own cache misses edits to a callee in another file. Here the cache is named by a hash of every source in the
    kernel's folder, so a kernel may call those of its own folder, and no others.
    """

    def compile_function(function: F) -> F:
        folder = _cache_folder(Path(inspect.getfile(function)).parent)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            return cast(F, numba.njit(nogil=True, cache=folder is not None, error_model="numpy", **options)(function))
        finally:
            numba.config.CACHE_DIR = previous

    return compile_function


def compiling() -> AbstractContextManager[object]:
    """Return a lock under which one process compiles the kernels, so that the others load what it cached."""
    root = _create_cache_folder(Path(hashlib.sha256(__file__.encode()).hexdigest()[:16]))  # one for each installation
    return nullcontext() if root is None else FileLock(root / "compiling.lock")


@cache
def _cache_folder(sources: Path) -> Path | None:
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(sources.glob("*.py")))).hexdigest()
    return _create_cache_folder(Path(digest[:16]))


def _create_cache_folder(name: Path) -> Path | None:
    """Return a folder of the cache, or None if nothing can be written: kernels are then compiled at each start."""
    try:
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        root = Path(chosen) if chosen else Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tailcap"
        (root / name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / name).close()
    except (OSError, RuntimeError):
        return None
    return root / name
