"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import contextlib
import io
import os
import re
import shutil
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

PathLike = str | os.PathLike[str]

MAX_TEXT_CHARACTERS = 256 * 2**20

_SECONDS_BETWEEN_FLUSHES = 0.25

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("gaspath.cp1252", _as_windows_1252)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextlib.contextmanager
def open_bytes(path: PathLike) -> Iterator[io.BufferedReader]:
    """Open a file for reading, unpacked if its first bytes show gzip, bzip2, xz, zstd or zip."""
    import lzma

    with Path(path).open("rb") as raw:
        try:
            unpacked = _unpacked(raw, path)
            with unpacked, io.BufferedReader(unpacked) as buffered:
                yield buffered
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if getattr(error, "errno", None):
                raise
            raise ValueError(f"{path} is damaged or cut short: {error}") from None


def _unpacked(raw: io.BufferedReader, path: PathLike) -> Any:
    import bz2
    import gzip
    import lzma

    start = raw.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(raw)
    if re.match(rb"BZh\d(1AY&SY|\x17rE8P)", start):
        return bz2.open(raw)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open(raw)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return pyarrow.CompressedInputStream(raw, "zstd")
    if not start.startswith(b"PK\x03\x04"):
        return raw
    try:
        archive = zipfile.ZipFile(raw)
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", n)]
        if len(names) != 1:
            raise ValueError(f"{path} holds {len(names)} files, not one; unpack it first")
        return archive.open(names[0])
    except RuntimeError as error:  # A password, or a rare method of compression.
        raise ValueError(f"{path} cannot be unpacked: {error}") from None


@contextlib.contextmanager
def open_text(path: PathLike, encoding: str | None = None) -> Iterator[TextIO]:
    """Open a text file for reading, with every kind of line end as a newline.

    A byte-order mark decides the encoding, then `encoding`. With neither the file is UTF-8, and
    any byte that is not is Windows-1252.
    """
    with open_bytes(path) as raw:
        encoding = _marked_encoding(raw.peek(1024)[:1024]) or encoding
        errors = "gaspath.cp1252" if encoding in (None, "utf-8-sig") else "strict"
        try:
            with io.TextIOWrapper(raw, encoding or "utf-8", errors) as text:
                yield text
        except UnicodeDecodeError as error:
            raise ValueError(f"{path} is not valid {encoding} text: {error.reason}") from None


def is_unicode(path: PathLike) -> bool:
    """Whether the file is UTF-8, -16 or -32 throughout, so that no code page is assumed."""
    with open_bytes(path) as raw:
        encoding = _marked_encoding(raw.peek(1024)[:1024]) or "utf-8"
        try:
            for _ in codecs.iterdecode(iter(lambda: raw.read(2**20), b""), encoding):
                pass
        except UnicodeError:
            return False
    return True


def read_text(path: PathLike) -> str:
    """The whole of a text file, decoded as by `open_text`."""
    with open_text(path) as file:
        text = file.read(MAX_TEXT_CHARACTERS + 1)
    if len(text) > MAX_TEXT_CHARACTERS:
        raise ValueError(f"{path} has more than the {MAX_TEXT_CHARACTERS:,} characters accepted")
    return text


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if nothing is raised.

    After a crash, a kill or a full disk, `path` is either as it was or complete. Missing folders
    are made.
    """
    path = Path(path)
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder; give a file name")
    if path.exists() and not path.is_file():
        # A pipe or a device must be written to, never replaced.
        with tempfile.TemporaryDirectory() as folder:
            temporary = Path(folder, path.name)
            yield temporary
            with temporary.open("rb") as source, path.open("wb") as device:
                shutil.copyfileobj(source, device)
        return

    target = path.resolve()
    temporary = target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}.part{path.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise _cannot_write(path, error) from error
    try:
        yield temporary
        _replace(target, temporary)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary)):
            raise
        raise _cannot_write(path, error) from error
    finally:
        temporary.unlink(missing_ok=True)


def _cannot_write(path: Path, error: OSError) -> OSError:
    return type(error)(f"cannot write {path}: {error.strerror}")


@contextlib.contextmanager
def flushed_meanwhile(path: Path) -> Iterator[None]:
    """Sends a growing file to the disk in the background, which leaves little to wait for."""
    from concurrent.futures import ThreadPoolExecutor

    is_done = threading.Event()

    def keep_flushing() -> None:
        while not is_done.wait(_SECONDS_BETWEEN_FLUSHES):
            _flush(path)

    with ThreadPoolExecutor(1) as thread:
        flushing = thread.submit(keep_flushing)
        try:
            yield
        finally:
            is_done.set()
    # The system reports a failed write only once, so the last flush would not see it.
    flushing.result()


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _replace(target: Path, temporary: Path) -> None:
    _flush(temporary)
    if target.exists():
        shutil.copymode(target, temporary)
    temporary.replace(target)
    # This makes the new name outlast a power cut; Windows and some file systems cannot do it.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
