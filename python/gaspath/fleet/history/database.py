"""Opening the state's SQLite file, so that a run changes it whole or not at all, and alone."""

import contextlib
import os
import shutil
import sqlite3
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from gaspath.files import atomic_write
from gaspath.fleet.history import journal
from gaspath.upgrade import HISTORY_FORMAT, HISTORY_FORMATS, upgrade_history

SECONDS_TO_WAIT = 600.0
SECONDS_FOR_QUERIES = 60.0

_APPLICATION = int.from_bytes(b"gasp")
_SECONDS_A_TRY = 0.2
_SMALLEST_PAGE = 512
_OF_THE_DISK = ("FULL", "IOERR", "READONLY", "CANTOPEN", "PERM")
# What SQLite and Python say of a schema or a text that gaspath did not write so.
_OF_DAMAGE = ("no such table", "no such column", "no column named", "Could not decode")

_in_use: list[Path] = []
_entering = threading.Lock()


def damaged(path: Path) -> ValueError:
    return ValueError(
        f"{path} is not a gaspath state file, or is damaged; restore a copy, or run all the rows "
        "again into a state of another name"
    )


def foreign(path: Path) -> ValueError:
    return ValueError(f"{path} is not a gaspath state file; give the state another name")


@contextlib.contextmanager
def changing(path: Path, *, much: bool = True) -> Iterator[tuple[sqlite3.Connection, bool]]:
    """Yields a transaction, which is committed if nothing is raised, and whether the database is
    new. A file at `path` that is no database is then replaced by it, and kept beside it. Unless
    `much` may change, queries can go on meanwhile."""
    with _explained(path, "write"), _using(path):
        if not _is_database(path):
            with _alone(path):
                if not _is_database(path):
                    with atomic_write(path) as temporary:
                        with _transaction(temporary, path, is_new=True, much=much) as connection:
                            yield connection, True
                        _keep_copy(path)
                        journal.discard(path)
                    return
        with _transaction(path, path, is_new=False, much=much) as connection:
            yield connection, False


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Yields a connection that sees the state as it is between two runs, in its own format."""
    with _explained(path, "read"), _using(path):
        if not _is_database(path):
            cause = (
                "holds no history; run `gaspath estimate` on it" if path.exists() else "is absent"
            )
            raise ValueError(f"the state {path} {cause}")
        with contextlib.closing(_connect(path)) as connection:
            connection.execute("BEGIN")
            _wait(connection, "SELECT count(*) FROM sqlite_master", path)
            _check_format(connection, path)
            yield connection


@contextlib.contextmanager
def _using(path: Path) -> Iterator[None]:
    """The first thread to come looks at any journal, before SQLite can."""
    file = path.resolve()
    with _entering:
        if file not in _in_use:
            journal.discard_if_foreign(file)
        _in_use.append(file)
    try:
        yield
    finally:
        _in_use.remove(file)


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=_SECONDS_A_TRY, isolation_level=None)


def _is_database(path: Path) -> bool:
    # Closing any other handle on the file would release the locks of all threads, so SQLite looks.
    if not path.is_file() or not path.stat().st_size:
        return False
    with contextlib.closing(_connect(path)) as connection:
        try:
            connection.execute("PRAGMA user_version")
        except sqlite3.DatabaseError as error:
            return error.sqlite_errorcode != sqlite3.SQLITE_NOTADB
    return True


@contextlib.contextmanager
def _transaction(
    file: Path, path: Path, *, is_new: bool, much: bool
) -> Iterator[sqlite3.Connection]:
    # Closing the connection takes back whatever is not committed.
    with contextlib.closing(_connect(file)) as connection:
        if is_new:
            connection.executescript(
                f"PRAGMA journal_mode = MEMORY; PRAGMA auto_vacuum = FULL; "
                f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {HISTORY_FORMAT}"
            )
        # With a lesser lock, each page that overflows the cache would wait for queries anew.
        _wait(connection, "BEGIN EXCLUSIVE" if much else "BEGIN IMMEDIATE", path)
        _check_format(connection, path)
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA cache_size = -32000")
        upgrade_history(connection)
        yield connection
        _wait(connection, "COMMIT", path)


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone() != (_APPLICATION,):
        raise damaged(path) if path.stat().st_size < _SMALLEST_PAGE else foreign(path)
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found not in HISTORY_FORMATS:
        raise ValueError(
            f"the state {path} has format {found}; this release reads up to {HISTORY_FORMAT}"
        )


def _wait(connection: sqlite3.Connection, statement: str, path: Path) -> None:
    """Tries in short spells, since SQLite's own waiting does not heed Ctrl-C."""
    waited: dict[str, float] = {}
    last, said = time.monotonic(), None
    while not _is_granted(connection, statement):
        # Only another run stands in the way of the lesser lock.
        is_query = statement == "COMMIT"
        if statement == "BEGIN EXCLUSIVE" and _is_granted(connection, "BEGIN IMMEDIATE"):
            connection.execute("ROLLBACK")
            is_query = True
        holder, now = "an open query" if is_query else "another run", time.monotonic()
        waited[holder], last = waited.get(holder, 0.0) + now - last, now
        if waited[holder] > (SECONDS_FOR_QUERIES if is_query else SECONDS_TO_WAIT):
            raise _busy(path, f" ({holder})")
        if waited[holder] > 1 and said != holder:
            print(f"Waiting for {holder} on {path}", file=sys.stderr)
            said = holder


def _is_granted(connection: sqlite3.Connection, statement: str) -> bool:
    try:
        connection.execute(statement)
    except sqlite3.OperationalError as error:
        if _is_of(error, "BUSY"):
            return False
        raise
    return True


def _busy(path: Path, detail: str = "") -> ValueError:
    return ValueError(
        f"another program is still using the state {path}{detail}; nothing was changed, so run "
        "this again later"
    )


@contextlib.contextmanager
def _alone(path: Path) -> Iterator[None]:
    """While there is no database to lock, an empty one beside it stands in."""
    lock = path.resolve().with_name(f".{path.resolve().name}.lock")
    lock.parent.mkdir(parents=True, exist_ok=True)
    while True:
        with contextlib.closing(_connect(lock)) as connection:
            opened = _identity(lock)
            _wait(connection, "PRAGMA journal_mode = OFF", path)
            _wait(connection, "BEGIN EXCLUSIVE", path)
            # The run before has removed the file that this one was waiting for.
            if opened is None or _identity(lock) != opened:
                continue
            try:
                yield
            finally:
                with contextlib.suppress(OSError):  # Windows keeps a file that is open.
                    lock.unlink()
            return


def _identity(path: Path) -> int | None:
    with contextlib.suppress(FileNotFoundError):
        return path.stat().st_ino
    return None


def _keep_copy(path: Path) -> None:
    if path.is_file() and path.stat().st_size:
        copy, count = path.with_name(f"{path.name}.format1"), 1
        while os.path.lexists(copy):
            count += 1
            copy = path.with_name(f"{path.name}.format1.{count}")
        with atomic_write(copy) as temporary:
            shutil.copyfile(path, temporary)


@contextlib.contextmanager
def _explained(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if _is_of(error, "BUSY"):
            raise _busy(path) from None
        if _is_of(error, *_OF_THE_DISK):
            raise OSError(f"cannot {verb} {path}: {error}") from None
        if _is_of(error, "CORRUPT", "NOTADB") or any(sign in str(error) for sign in _OF_DAMAGE):
            raise damaged(path) from error
        raise ValueError(f"SQLite cannot {verb} {path}: {error}; nothing was changed") from error


def _is_of(error: sqlite3.Error, *kinds: str) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return any(code == getattr(sqlite3, f"SQLITE_{kind}") for kind in kinds)
