"""Opening the state's SQLite file, so that a run changes it whole or not at all, and alone."""

import contextlib
import os
import shutil
import sqlite3
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from gaspath.files import atomic_write

FORMAT = 2
SECONDS_TO_WAIT = 600.0

_APPLICATION = int.from_bytes(b"gasp")
_SECONDS_A_TRY = 0.2
_MILLISECONDS_FOR_READERS = 60_000


def damaged(path: Path) -> ValueError:
    return ValueError(
        f"{path} is not a gaspath state file, or is damaged; restore a copy, or remove it and run "
        "all the rows again"
    )


@contextlib.contextmanager
def changing(path: Path) -> Iterator[tuple[sqlite3.Connection, bool]]:
    """Yields a transaction, which is committed if nothing is raised, and whether the database is
    new. A file at `path` that is no database is then replaced by it, and kept beside it."""
    with _explained(path):
        if not _is_database(path):
            with _alone(path):
                if not _is_database(path):
                    with atomic_write(path) as temporary:
                        with _transaction(temporary, path, is_new=True) as connection:
                            yield connection, True
                        _keep_copy(path)
                    return
        with _transaction(path, path, is_new=False) as connection:
            yield connection, False


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Yields a connection that sees the state as it is between two runs."""
    with _explained(path):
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
def _transaction(file: Path, path: Path, *, is_new: bool) -> Iterator[sqlite3.Connection]:
    # Closing the connection takes back whatever is not committed.
    with contextlib.closing(_connect(file)) as connection:
        if is_new:
            connection.executescript(
                f"PRAGMA journal_mode = MEMORY; PRAGMA auto_vacuum = FULL; "
                f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {FORMAT}"
            )
        _wait(connection, "BEGIN IMMEDIATE", path)
        _check_format(connection, path)
        connection.execute(f"PRAGMA busy_timeout = {_MILLISECONDS_FOR_READERS}")
        connection.execute("PRAGMA secure_delete = OFF")
        connection.execute("PRAGMA cache_size = -32000")
        yield connection
        connection.execute("COMMIT")


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone() != (_APPLICATION,):
        raise damaged(path)
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found != FORMAT:
        raise ValueError(f"the state {path} has format {found}; this release reads up to {FORMAT}")


def _wait(connection: sqlite3.Connection, statement: str, path: Path) -> None:
    """Tries in short spells, since SQLite's own waiting does not heed Ctrl-C."""
    start, has_said = time.monotonic(), False
    while True:
        try:
            connection.execute(statement)
            return
        except sqlite3.OperationalError as error:
            waited = time.monotonic() - start
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or waited > SECONDS_TO_WAIT:
                raise
            if waited > 1 and not has_said:
                print(f"Waiting for another run on {path}", file=sys.stderr)
                has_said = True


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
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise ValueError(
                f"another program is still using the state {path}; nothing was changed, so run "
                "this again later"
            ) from None
        of_the_disk = ("FULL", "IOERR", "READONLY", "CANTOPEN", "PERM")
        if any(code == getattr(sqlite3, f"SQLITE_{name}") for name in of_the_disk):
            raise OSError(f"cannot write {path}: {error}") from None
        raise damaged(path) from error
