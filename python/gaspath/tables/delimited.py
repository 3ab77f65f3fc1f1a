"""CSV, TSV and whitespace text."""

import contextlib
import csv
import io
import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import polars as pl

from gaspath.files import is_unicode, open_text
from gaspath.tables.grid import CELLS, HEAD_ROWS, Row, grid_source
from gaspath.tables.names import MAX_COLUMNS, count_present
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Source

MAX_LINE_CHARACTERS = 2**20
CHUNK_CHARACTERS = 2**23

# On a tie the first wins: decimal commas also split every line of a semicolon file alike.
_SEPARATORS = "\t;|, "


def open_delimited(path: Path, wanted: Collection[str], layout: TableSettings) -> Source:
    with open_text(path, layout.encoding) as file:
        start = file.read(MAX_LINE_CHARACTERS)
    if (
        start.count("\0") > len(start) / 2
        or sum(map(start.count, "\1\2\3\4\5\6")) > len(start) / 200
    ):
        raise ValueError(f"{path} is not text, Parquet, a workbook or HDF5")
    lines = start.replace("\0", "").split("\n")
    if len(start) == MAX_LINE_CHARACTERS:
        lines.pop()
        if not lines:
            raise ValueError(f"{path}, line 1 is longer than {MAX_LINE_CHARACTERS:,} characters")
    lines = lines[:HEAD_ROWS]
    heads = {separator: _split_head(lines, separator) for separator in _SEPARATORS}
    separator = max(heads, key=lambda s: _plausibility(heads[s], wanted, layout))
    head = heads[separator]
    if (width := max((len(cells) for _, cells in head), default=0)) > MAX_COLUMNS:
        raise ValueError(f"{path} has {width:,} columns; at most {MAX_COLUMNS:,} are accepted")

    def rows() -> Iterator[pl.DataFrame]:
        return _rows(path, separator, layout.encoding)

    source = grid_source(str(path), "line", head, rows, wanted, layout.columns)
    source.comma_may_be_decimal = separator == ";"
    source.assumes_code_page = lambda: layout.encoding is None and not is_unicode(path)
    return source


def _split_head(lines: list[str], separator: str) -> list[Row]:
    feed = (_tidy(f"{line}\n", separator) for line in lines)
    reader = csv.reader(feed, delimiter=separator, skipinitialspace=True)
    head, start = [], 1
    with contextlib.suppress(csv.Error):  # The wrong separator can make one huge cell.
        for cells in reader:
            head.append((start, cells))
            start = reader.line_num + 1
    return head


def _tidy(line: str, separator: str) -> str:
    return line.replace("\t", " ").strip() if separator == " " else line


def _plausibility(
    head: list[Row], wanted: Collection[str], layout: TableSettings
) -> tuple[int, bool, int]:
    """Ranks a separator: by the names it reveals, or else by how evenly it splits the lines."""
    widths = Counter(len(cells) for _, cells in head if len(cells) > 1)
    width, lines = max(widths.items(), key=lambda item: item[1], default=(1, 0))
    present = max((count_present(wanted, cells) for _, cells in head if wanted), default=0)
    if present > 1 or width == 1 or 2 * lines < sum(any(cells) for _, cells in head):
        lines = 0
    return present, width == len(layout.columns or ()), lines


def _rows(path: Path, separator: str, encoding: str | None) -> Iterator[pl.DataFrame]:
    done = 0
    with open_text(path, encoding) as file:
        while chunk := file.read(CHUNK_CHARACTERS):
            rest = file.readline(MAX_LINE_CHARACTERS)
            chunk = (chunk + rest).replace("\0", "")
            if len(rest) == MAX_LINE_CHARACTERS:
                line = done + chunk.count("\n") + 1
                raise ValueError(
                    f"{path}, line {line} is longer than {MAX_LINE_CHARACTERS:,} characters"
                )
            if '"' in chunk:
                # A quoted cell may run on past the chunk, so the file itself follows it.
                count = chunk.count("\n") + (not chunk.endswith("\n"))
                lines = itertools.chain(io.StringIO(chunk), file)
                batch, count = _split_quoted(lines, count, separator, done, path)
            else:
                batch = _split_plain(chunk, separator)
                count = len(batch)
            yield batch.with_columns(pl.col(PLACE) + done)
            done += count


def _split_plain(chunk: str, separator: str) -> pl.DataFrame:
    lines = pl.Series(CELLS, chunk.removesuffix("\n").split("\n"))
    cells = lines.str.extract_all(r"\S+") if separator == " " else lines.str.split(separator)
    return pl.DataFrame([pl.int_range(1, len(cells) + 1, eager=True).alias(PLACE), cells])


def _split_quoted(
    lines: Iterator[str], count: int, separator: str, done: int, path: Path
) -> tuple[pl.DataFrame, int]:
    """The rows that start in the next `count` lines, and how many lines they took."""
    ran_out = False

    def feed() -> Iterator[str]:
        nonlocal ran_out
        yield from (_tidy(line, separator) for line in lines)
        ran_out = True

    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True)
    places, joined = [], []
    while reader.line_num < count:
        places.append(reader.line_num + 1)
        try:
            joined.append("\0".join(next(reader, [])))
        except csv.Error:
            ran_out = True
        if ran_out:
            raise ValueError(f"{path}, line {done + places[-1]} opens a quote that is not closed")
    cells = pl.Series(CELLS, joined).str.split("\0")
    return pl.DataFrame([pl.Series(PLACE, places), cells]), reader.line_num
