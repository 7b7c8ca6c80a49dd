"""The disk of a SQLite database. In WAL mode even a deletion needs room, so a reserve file holds some back."""

import shutil
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection

RESERVE_BYTES = 40 * 2**20  # a checkpoint may have to add 16 MB of log and one chunk to the file
_MARGIN_BYTES = 2 * 2**20  # a transaction's last pages are written only when it commits
CHUNK_BYTES = 4 * 2**20
"""The largest single write. On SQLite, a small run may have to wait for one."""


class Disk:
    """The free space around a SQLite file."""

    def __init__(self, file: str) -> None:
        self._file = Path(file).resolve()
        self._reserve = Path(f"{self._file}.reserve")

    def is_low(self) -> bool:
        """Return whether the next few writes could fill the disk."""
        return self._free_bytes() < 2 * RESERVE_BYTES

    def is_full(self, connection: Connection) -> bool:
        """Return whether a chunk of a table fits neither on the disk nor in the file's free pages."""
        return max(self.room_to_grow(connection), 0) + measure_pages(connection, "freelist_count") < CHUNK_BYTES

    def room_to_grow(self, connection: Connection) -> int:
        """Return the bytes that will be left once a checkpoint has moved the log's new pages into the file."""
        pending = measure_pages(connection, "page_count") - self._file.stat().st_size
        return self._free_bytes() - pending - _MARGIN_BYTES

    def release_reserve_if_low(self) -> None:
        """Give the reserve's space back to a disk that is nearly full."""
        if self._reserve.exists() and self.is_low():
            self._reserve.unlink(missing_ok=True)

    def restore_reserve(self) -> None:
        """Grow the reserve to its full size, or to half of the available space, since the log needs room too."""
        with suppress(OSError), self._reserve.open("ab") as file:
            size = min(RESERVE_BYTES, (file.tell() + self._free_bytes()) // 2)
            file.write(bytes(max(size - file.tell(), 0)))

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._file.parent).free


def measure_pages(connection: Connection, pragma: str) -> int:
    """Return the size in bytes of the pages that `page_count` or `freelist_count` counts."""
    query = f"SELECT {pragma} * page_size FROM pragma_{pragma}, pragma_page_size"
    return int(connection.exec_driver_sql(query).scalar_one())
