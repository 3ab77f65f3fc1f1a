"""Which files of a folder hold a Parquet table's rows, and what their paths say of them."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from gaspath.tables import delta
from gaspath.tables.names import listing
from gaspath.tables.source import Source
from gaspath.tables.typed import Partition, is_parquet, open_parquet

# As Hive, Spark, Arrow, DuckDB and pandas write a missing value in a folder's name.
_NO_VALUE = {"__HIVE_DEFAULT_PARTITION__", "NULL", "null", "nan", "NaN", "NaT", "None", "<NA>"}
_PARQUET_NAME = re.compile(r"(?i)\.(parquet|parq|pq)(\.(gz|gzip|snappy|zstd?|lz4|br))?$")
_NO_TABLE = re.compile(r"(?i)^(readme|licen[cs]e|thumbs\.db)|\.(md|toml|ya?ml|crc|ini)$")


def open_folder(folder: Path) -> list[Source]:
    """A source for each file, in order of name, with numbers by value."""
    found = dict(_files(folder))
    paths = sorted(found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))
    sources, others = [], []
    for path in paths:
        # One that is only named as Parquet is damaged, and opening it says so.
        if _PARQUET_NAME.search(path.name) or is_parquet(path):
            sources.append(open_parquet(path, _partition(path, folder) | found[path]))
        elif not _NO_TABLE.search(path.name) and path.stat().st_size:
            others.append(path.relative_to(folder).as_posix())
    if not sources:
        raise ValueError(f"the folder {folder} holds no Parquet file")
    if others:
        sources[0].remarks.append(f"{folder}: {listing(others, 3)} is not Parquet and was not read")
    return sources


def _files(folder: Path) -> Iterator[tuple[Path, Partition]]:
    """All but hidden and bookkeeping files, and those that a Delta table no longer has."""
    seen: set[Path] = set()

    def stop(error: OSError) -> None:
        raise error

    for name, folders, files in os.walk(folder, onerror=stop, followlinks=True):
        here, real = Path(name), Path(name).resolve()
        # The folder that was given may be one partition of a table.
        around = [real, *real.parents] if here == folder else [real]
        table = next((place for place in around if (place / delta.LOG).is_dir()), None)
        _refuse_other_logs(here)
        if real in seen or table:
            folders.clear()
        if real in seen:
            continue
        seen.add(real)
        if table:
            for file, values in delta.live_files(table).items():
                if file.is_relative_to(real):
                    yield here / file.relative_to(real), values
                elif table == real:
                    yield file, values
            continue
        folders[:] = sorted(f for f in folders if f[0] not in "._" or (f[0] == "_" and "=" in f))
        yield from ((here / file, {}) for file in files if file[0] not in "._")


def _refuse_other_logs(folder: Path) -> None:
    for kind, mark in [("an Iceberg", "metadata/*.metadata.json"), ("a Hudi", ".hoodie")]:
        if any(folder.glob(mark)):
            raise ValueError(
                f"{folder} is {kind} table, whose files may hold deleted rows; export its rows "
                "as plain Parquet"
            )


def _partition(file: Path, folder: Path) -> Partition:
    parts = file.relative_to(folder).parts[:-1] if file.is_relative_to(folder) else ()
    pairs = (map(unquote, part.split("=", 1)) for part in parts if "=" in part)
    return {name: None if value in _NO_VALUE else value for name, value in pairs}
