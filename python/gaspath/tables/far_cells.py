"""Cells far from a workbook's table. The reader makes room for every cell up to them."""

import io
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np

from gaspath.tables.names import listing

_SHEET = re.compile(r"(?i)xl/worksheets/[^/]+\.xml")
# A cell that only has a format closes its tag at once, and takes no room.
_CELL = re.compile(rb'<((?:\w+:)?c)\s[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_MOST_SHEET_BYTES = 2**31
_SMALL_AREA, _MOST_AREA_A_CELL = 200_000, 20
_FAR_ROWS, _FAR_COLUMNS = 1000, 100


def without_far_cells(path: Path) -> tuple[bytes, list[str]]:
    """The workbook's bytes, and a sentence for each sheet from which cells were taken out."""
    content = path.read_bytes()
    if not content.startswith(b"PK"):
        return content, []
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as book:
            if sum(member.file_size for member in book.infolist()) > _MOST_SHEET_BYTES:
                raise ValueError(f"{path} is too large for a workbook; save it as CSV or Parquet")
            sheets = filter(_SHEET.fullmatch, book.namelist())
            cut = {name: found for name in sheets if (found := _cut(book.read(name), path))}
            if not cut:
                return content, []
            copy = io.BytesIO()
            with zipfile.ZipFile(copy, "w") as smaller:
                for name in book.namelist():
                    smaller.writestr(name, cut[name][0] if name in cut else book.read(name))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"{path} cannot be read as a workbook: {error}") from None
    return copy.getvalue(), [
        f"{path}: cell {listing(cells, 3)} is far from the table and was not read"
        for _, cells in cut.values()
    ]


def _cut(sheet: bytes, path: Path) -> tuple[bytes, list[str]] | None:
    places = np.fromiter(map(_place, _CELL.finditer(sheet)), (np.int64, 2))
    if not len(places) or _fits(places):
        return None
    rows, columns = places.T
    is_near = (rows <= _end(rows, _FAR_ROWS)) & (columns <= _end(columns, _FAR_COLUMNS))
    pieces, names, at = [], [], 0
    for cell, stays in zip(_CELL.finditer(sheet), is_near, strict=True):
        if not stays:
            pieces.append(sheet[at : cell.start()])
            at = max(cell.end(), sheet.find(b"</%s>" % cell[1], cell.end()) + len(cell[1]) + 3)
            names.append((cell[2] + cell[3]).decode())
    if 2 * len(names) >= len(places) or not _fits(places[is_near]):
        raise ValueError(
            f"{path} has a sheet whose cells are scattered; copy the table to a new one"
        )
    return b"".join([*pieces, sheet[at:]]), names


def _place(cell: re.Match[bytes]) -> tuple[int, int]:
    column = 0
    for letter in cell[2]:
        column = 26 * column + letter - ord("A") + 1
    return int(cell[3]), column


def _fits(places: np.ndarray) -> bool:
    return bool(places.max(axis=0).prod() <= max(_SMALL_AREA, _MOST_AREA_A_CELL * len(places)))


def _end(numbers: np.ndarray, far: int) -> int:
    """The last row or column before the first gap of more than `far`."""
    used = np.unique(numbers)
    return int(used[np.argmax(np.diff(used, append=np.inf) > far)])
