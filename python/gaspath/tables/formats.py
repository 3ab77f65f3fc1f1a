"""Opening a table in whatever format it has."""

import os
import sys
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import polars as pl

from gaspath.tables import typed
from gaspath.tables.delimited import open_delimited
from gaspath.tables.folders import open_folder
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import Source


def is_pandas(table: Any) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def open_sources(table: Any, wanted: Collection[str], layout: TableSettings) -> list[Source]:
    """A frame, a file of the kind that its first bytes show, or each Parquet file of a folder."""
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if isinstance(table, pl.DataFrame):
        return [typed.open_polars(table)]
    if is_pandas(table):
        return [typed.open_pandas(table)]
    if not isinstance(table, str | os.PathLike):
        raise ValueError(
            f"table is a {type(table).__name__}; give a path, or a pandas or polars data frame"
        )
    path = Path(table)
    if path.is_dir():
        return open_folder(path)
    if not path.is_file():
        cause = "is a pipe or a device; save it as a file" if path.exists() else "does not exist"
        raise ValueError(f"the table {path} {cause}")
    with path.open("rb") as file:
        magic = file.read(4)
    if typed.is_parquet(path):
        return [typed.open_parquet(path, {})]
    if typed.is_hdf5(path):
        return [typed.open_ncmapss(path)]
    if magic == b"\xd0\xcf\x11\xe0" or (magic == b"PK\x03\x04" and not _is_archive(path)):
        from gaspath.tables.workbook import open_workbook

        return [open_workbook(path, wanted, layout)]
    return [open_delimited(path, wanted, layout)]


def _is_archive(path: Path) -> bool:
    """Whether a zip file is sound, and no workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, OSError, UnicodeError):
        return False
