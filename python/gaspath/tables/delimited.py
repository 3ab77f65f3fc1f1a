"""CSV, TSV and whitespace text."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import polars as pl

from gaspath.files import is_unicode, open_text
from gaspath.tables.grid import CELLS, HEAD_ROWS, Row, grid_source
from gaspath.tables.names import MAX_COLUMNS, count_present
from gaspath.tables.quoting import STRAY, WORD, Splitter
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Complain, Source, and_more

MAX_LINE_CHARACTERS = 2**20
CHUNK_CHARACTERS = 2**23

# On a tie the first wins: decimal commas also split every line of a semicolon file alike.
_SEPARATORS = "\t;|, \u00a0"


def open_delimited(path: Path, wanted: Collection[str], layout: TableSettings) -> Source:
    with open_text(path, layout.encoding) as file:
        start = file.read(MAX_LINE_CHARACTERS)
    if (
        start.count("\0") > len(start) / 2
        or start.startswith(("PAR1", "PK\3\4"))
        or start[257:262] == "ustar"
        or sum(map(start.count, "\1\2\3\4\5\6")) > len(start) / 200
    ):
        raise ValueError(f"{path} is not text, Parquet, a workbook or HDF5; nor compressed text")
    lines = start.replace("\0", "").split("\n")
    if len(start) == MAX_LINE_CHARACTERS:
        lines.pop()
        if not lines:
            raise ValueError(f"{path}, line 1 is longer than {MAX_LINE_CHARACTERS:,} characters")
    lines = lines[:HEAD_ROWS]
    heads = {separator: _split_head(lines, separator) for separator in _SEPARATORS}
    separator = max(heads, key=lambda s: _plausibility(heads[s], wanted, layout))
    head, usual_width = heads[separator], _usual_width(lines, separator)
    if (width := max((len(cells) for _, cells in head), default=0)) > MAX_COLUMNS:
        raise ValueError(f"{path} has {width:,} columns; at most {MAX_COLUMNS:,} are accepted")

    def rows() -> Iterator[pl.DataFrame]:
        return _rows(path, separator, usual_width, layout.encoding)

    source = grid_source(str(path), "line", head, rows, wanted, layout.columns)
    cells = source.batches

    def batches(positions: Sequence[int], complain: Complain) -> Iterator[pl.DataFrame]:
        for batch in cells(positions, complain):
            yield _without_stray_quotes(batch, source, complain if wanted else None)

    source.batches = batches
    source.comma_may_be_decimal = separator == ";"
    source.assumes_code_page = lambda: layout.encoding is None and not is_unicode(path)
    return source


def _usual_width(lines: list[str], separator: str) -> int:
    widths: Counter[int] = Counter()
    # A line with an odd number of quotes may be only part of a row.
    for line in (line for line in lines if line.strip() and line.count('"') % 2 == 0):
        with contextlib.suppress(csv.Error):  # The wrong separator can make one huge cell.
            tidy = " ".join(re.findall(WORD, line)) if separator == " " else line
            widths[len(next(csv.reader([tidy], delimiter=separator, skipinitialspace=True)))] += 1
    return max(widths, key=lambda width: width * widths[width], default=1)


def _split_head(lines: list[str], separator: str) -> list[Row]:
    return list(
        Splitter((f"{line}\n" for line in lines), separator, _usual_width(lines, separator))
    )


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


def _rows(path: Path, separator: str, width: int, encoding: str | None) -> Iterator[pl.DataFrame]:
    done, unread = 0, ""
    with open_text(path, encoding) as file:
        while chunk := unread + file.read(CHUNK_CHARACTERS):
            rest = file.readline(MAX_LINE_CHARACTERS)
            chunk = (chunk + rest).replace("\0", "")
            if len(rest) == MAX_LINE_CHARACTERS:
                line = done + chunk.count("\n") + 1
                raise ValueError(
                    f"{path}, line {line} is longer than {MAX_LINE_CHARACTERS:,} characters"
                )
            batch = _split_regular(chunk, separator, width)
            if batch is None:
                # A quoted cell may run on past the chunk, so the file itself follows it.
                count = chunk.count("\n") + (not chunk.endswith("\n"))
                lines = itertools.chain(io.StringIO(chunk), _lines(file))
                splitter = Splitter(lines, separator, width)
                batch = _split_quoted(splitter, count)
                count, unread = splitter.done, "".join(splitter.unread)
            else:
                count, unread = len(batch), ""
            yield batch.with_columns(pl.col(PLACE) + done)
            done += count


def _lines(file: TextIO) -> Iterator[str]:
    return iter(lambda: file.readline(MAX_LINE_CHARACTERS).replace("\0", ""), "")


def _split_regular(chunk: str, separator: str, width: int) -> pl.DataFrame | None:
    """The quick way, for lines that have no quotes, or are each a whole row by the rules of CSV."""
    if '"' not in chunk:
        return _split_plain(chunk, separator)
    if separator == " " or '\\"' in chunk:
        return None
    reader = csv.reader(io.StringIO(chunk), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        joined = ["\0".join(cells) for cells in reader]
    except csv.Error:
        return None
    cells = pl.Series(CELLS, joined).str.split("\0")
    if len(cells) < reader.line_num or (cells.list.len() < width).any():
        return None
    return pl.DataFrame([pl.int_range(1, len(cells) + 1, eager=True).alias(PLACE), cells])


def _split_plain(chunk: str, separator: str) -> pl.DataFrame:
    lines = pl.Series(CELLS, chunk.removesuffix("\n").split("\n"))
    cells = lines.str.extract_all(WORD) if separator == " " else lines.str.split(separator)
    return pl.DataFrame([pl.int_range(1, len(cells) + 1, eager=True).alias(PLACE), cells])


def _split_quoted(splitter: Splitter, count: int) -> pl.DataFrame:
    """The rows that start in the next `count` lines."""
    places, joined = [], []
    for place, cells in splitter:
        places.append(place)
        joined.append("\0".join(cells))
        if splitter.done >= count:
            break
    return pl.DataFrame([pl.Series(PLACE, places), pl.Series(CELLS, joined).str.split("\0")])


def _without_stray_quotes(
    batch: pl.DataFrame, source: Source, complain: Complain | None
) -> pl.DataFrame:
    """A cell with a stray quote is a flaw if its column was asked for by name, and else text."""
    for cells in batch.drop(PLACE):
        is_stray = cells.str.starts_with(STRAY).fill_null(False)
        if is_stray.any() and complain:
            complain(
                f"{source.at(batch[PLACE].filter(is_stray)[0])} opens a quote that is not closed, "
                f"in column {source.header[int(cells.name)]!r}{and_more(int(is_stray.sum()))}"
            )
            batch = batch.with_columns(cells.set(is_stray, None))
        elif is_stray.any():
            batch = batch.with_columns(cells.str.strip_prefix(STRAY))
    return batch
