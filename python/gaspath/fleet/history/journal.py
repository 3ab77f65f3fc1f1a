"""Keeping the journal of a killed run away from a database that it does not belong to.

SQLite pairs the two by name alone, and would roll the old pages into a new or restored file. The
layouts are those of sqlite.org/fileformat.html.
"""

import contextlib
import struct
from pathlib import Path
from typing import BinaryIO

_MAGIC = bytes.fromhex("d9d505f920a163d7")
_HEADER = struct.Struct(">8s5I")
_DATABASE_HEADER, _CHANGE_COUNTER = 100, slice(24, 28)


def discard(path: Path) -> None:
    """Removes whatever SQLite kept beside an earlier database at this path."""
    for suffix in ("-journal", "-wal", "-shm"):
        Path(f"{path.resolve()}{suffix}").unlink(missing_ok=True)


def discard_if_foreign(path: Path) -> None:
    """No thread may hold a lock on `path`, since closing the file would release it."""
    journal = Path(f"{path.resolve()}-journal")
    with contextlib.suppress(FileNotFoundError):
        with journal.open("rb") as file:
            header = file.read(_HEADER.size)
            is_foreign = _is_foreign(header, file, path)
        # Each journal has a random number, so this shows if a live run has moved on meanwhile.
        with journal.open("rb") as file:
            is_foreign &= file.read(_HEADER.size) == header
        if is_foreign:
            journal.unlink()


def _is_foreign(header: bytes, journal: BinaryIO, path: Path) -> bool:
    if len(header) < _HEADER.size or not header.startswith(_MAGIC):
        return False
    _, records, _, pages, sector, page_size = _HEADER.unpack(header)
    # A database never shrinks while its journal exists.
    if path.stat().st_size < pages * page_size:
        return True
    for record in range(min(records, pages)):
        journal.seek(sector + record * (page_size + 8))
        if int.from_bytes(journal.read(4)) == 1:
            before = journal.read(_DATABASE_HEADER)
            with path.open("rb") as file:
                now = file.read(_DATABASE_HEADER)
            commits = int.from_bytes(now[_CHANGE_COUNTER]) - int.from_bytes(before[_CHANGE_COUNTER])
            # The first page is written only by the commit.
            return now != before and commits != 1
    return False
