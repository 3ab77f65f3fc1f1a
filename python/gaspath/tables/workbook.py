"""Excel and OpenDocument workbooks."""

from collections.abc import Collection
from pathlib import Path
from typing import Literal

import fastexcel
import polars as pl

from gaspath.tables.far_cells import without_far_cells
from gaspath.tables.grid import CELLS, HEAD_ROWS, Row, grid_source
from gaspath.tables.names import count_present, key, listing
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import BATCH_ROWS, PLACE, Source

# The reader gives a length of time as a date, counted from 1900 or 1904. No jet flew before 1939.
_BEFORE_JETS = r"^(18\d\d|19[0-2]\d)-\d\d-\d\d \d\d:"


def open_workbook(path: Path, wanted: Collection[str], layout: TableSettings) -> Source:
    content, remarks = without_far_cells(path)
    try:
        book = fastexcel.read_excel(content)
        sheet, *rivals = _choose_sheet(book, path, wanted, layout.sheet)
        grid = _grid(book, sheet)
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"{path} cannot be read as a workbook: {cause}") from None
    name = f"{path}, sheet {sheet!r}" if len(book.sheet_names) > 1 else str(path)
    head: list[Row] = grid.head(HEAD_ROWS).rows()
    source = grid_source(
        name, "row", head, lambda: grid.iter_slices(BATCH_ROWS), wanted, layout.columns
    )
    if rivals:
        remarks.append(
            f"{path}: sheet {listing(rivals)} has most of the columns too, and was not read; "
            "name the one to read as `sheet` under [table]"
        )
    source.remarks, source.has_durations = remarks, True
    return source


def _choose_sheet(
    book: fastexcel.ExcelReader, path: Path, wanted: Collection[str], asked: str | None
) -> list[str]:
    """The sheet to read, and then any others that may hold rows of the table."""
    sheets = book.sheet_names
    if asked is not None:
        fitting = [sheet for sheet in sheets if key(sheet) == key(asked)]
        if not fitting:
            raise ValueError(f"{path} has no sheet {asked!r}; it has {listing(sheets)}")
        return fitting[:1]
    if len(sheets) == 1:
        return sheets
    heads = {sheet: _grid(book, sheet, HEAD_ROWS)[CELLS].to_list() for sheet in sheets}
    present = {
        sheet: max((count_present(wanted, cells) for cells in head), default=-1)
        for sheet, head in heads.items()
    }
    fitting = [sheet for sheet in sheets if present[sheet] == max(present.values())]
    if len(fitting) > 1 and present[fitting[0]] > 0:
        raise ValueError(
            f"{path} has the columns on sheets {listing(fitting)}; name one as `sheet` "
            "under [table]"
        )
    best = max(fitting, key=lambda sheet: sum(map(len, heads[sheet])))
    return [best, *(s for s in sheets if s != best and present[s] > max(2, len(wanted) / 2))]


def _grid(book: fastexcel.ExcelReader, sheet: str, rows: int | None = None) -> pl.DataFrame:
    def load(dtype: Literal["string", "float", "duration"]) -> pl.DataFrame:
        loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype)
        return loaded.to_polars()

    texts, numbers = load("string"), load("float")
    if texts.is_empty():
        return pl.DataFrame(schema={PLACE: pl.Int64, CELLS: pl.List(pl.String)})
    if any(text.str.contains(_BEFORE_JETS).any() for text in texts):
        texts = pl.DataFrame(list(map(_with_durations, texts, load("duration"))))
    # OpenDocument has a form of its own for them.
    texts = texts.select(pl.all().str.replace(r"^(-?)PT(\d+)H(\d\d)M([\d.]+)S$", "$1$2:$3:$4"))
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        # The reader rounds a number that it gives as text.
        is_rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        is_rounded &= number != number.round()
        columns.append(number.cast(pl.String).zip_with(is_rounded.fill_null(False), text))
    cells = pl.DataFrame(columns).select(pl.concat_list(pl.all().fill_null("")).alias(CELLS))
    return cells.select(pl.int_range(1, pl.len() + 1).alias(PLACE), CELLS)


def _with_durations(text: pl.Series, durations: pl.Series) -> pl.Series:
    """Times of day and lengths of time as a spreadsheet shows them: 06:30:00 and 12345:30:00."""
    signed = pl.lit(durations).dt.total_milliseconds()
    ms = signed.abs()
    parts = [(ms // 3_600_000, 2), (ms // 60_000 % 60, 2), (ms // 1000 % 60, 2), (ms % 1000, 3)]
    sign = pl.when(signed < 0).then(pl.lit("-")).otherwise(pl.lit(""))
    shown = pl.format("{}{}:{}:{}.{}", sign, *(n.cast(pl.String).str.zfill(w) for n, w in parts))
    shown = pl.when(pl.first().str.contains(_BEFORE_JETS)).then(shown.str.strip_suffix(".000"))
    return text.to_frame().select(pl.coalesce(shown, pl.first()).alias(text.name)).to_series()
