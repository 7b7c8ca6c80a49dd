"""Temporary folders. They hold portfolio data, so those that a crashed process left are swept."""

import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

_PREFIX = "tailcap-work-"
_LOCK = ".in-use"
_LOCKING_SECONDS = 2  # a folder this new may be about to be locked
_LEAST_FREE_BYTES = 4 * 2**20


class TemporaryFolder:
    """A private folder, locked by its process until it is removed. As a context manager it gives its path."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=_PREFIX))
        self._lock = FileLock(self.path / _LOCK, thread_local=False)
        self._lock.acquire()

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.remove()

    def remove(self) -> None:
        """Delete the folder with all that it holds."""
        shutil.rmtree(self.path, ignore_errors=True)
        self._lock.release()


def sweep_temporary_folders() -> None:
    """Delete the temporary folders whose processes have ended."""
    for lock in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(OSError):  # it is in use, has just gone, or is another user's
            if time.time() - lock.parent.stat().st_mtime > _LOCKING_SECONDS:
                with FileLock(lock, blocking=False):
                    shutil.rmtree(lock.parent)


def is_temporary_disk_full() -> bool:
    """Return whether the disk of the temporary folders has no room left."""
    return shutil.disk_usage(tempfile.gettempdir()).free < _LEAST_FREE_BYTES
