"""Writing CSV, TSV, Parquet and xlsx, a batch at a time."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl

from gaspath.files import PathLike, atomic_write, flushed_meanwhile
from gaspath.tables.settings import TableSettings

Append = Callable[[pl.DataFrame], None]

MAX_SHEET_ROWS = 1_048_575

_FORMULA = r"(?s)^([=@\t\r]|[-+].*[^\d.])"
# Arrow's 1,024 makes a Parquet file take a third longer.
_VALUES_ENCODED_AT_ONCE = 8192


@contextlib.contextmanager
def table_writer(
    path: PathLike, rows: int = 0, layout: TableSettings | None = None
) -> Iterator[Append]:
    """Yield a function that appends a batch; `rows`, if known, lets a misfit be refused at once.

    The suffix decides the format. The file appears whole on success, and not at all otherwise.
    It can be read back with `layout`.
    """
    suffix = check_format(path, rows)
    with (
        atomic_write(path) as temporary,
        flushed_meanwhile(temporary),
        _FORMATS[suffix](temporary, layout or TableSettings()) as append,
    ):
        yield append


def check_format(path: PathLike, rows: int = 0) -> str:
    """The suffix of the format that `path` will have, if it can hold the rows."""
    suffix = Path(path).suffix.lower() or ".csv"
    if suffix not in _FORMATS:
        raise ValueError(f"cannot write {path}: the name has to end in {', '.join(_FORMATS)}")
    if suffix == ".xlsx" and rows > MAX_SHEET_ROWS:
        raise ValueError(
            f"cannot write {path}: a sheet holds {MAX_SHEET_ROWS:,} rows, not {rows:,}; "
            "write .parquet or .csv"
        )
    return suffix


@contextlib.contextmanager
def _delimited(path: Path, layout: TableSettings) -> Iterator[Append]:
    comma = ";" if layout.decimal == "," else ","
    separator = comma if path.suffix.lower() in (".csv", "") else "\t"
    with path.open("wb") as file:

        def append(batch: pl.DataFrame) -> None:
            texts = [name for name, dtype in batch.schema.items() if _may_hold_formula(dtype)]
            batch = batch.with_columns(
                _defused(pl.col(texts).cast(pl.String)), pl.col(pl.Float64).fill_nan(None)
            )
            names = pl.Series(batch.columns).to_frame().select(_defused(pl.first())).to_series()
            batch.columns = names.to_list()
            batch.write_csv(
                file,
                include_header=file.tell() == 0,
                # A byte-order mark overrides a code page.
                include_bom=file.tell() == 0 and layout.encoding is not None,
                separator=separator,
                decimal_comma=layout.decimal == ",",
                datetime_format="%Y-%m-%d %H:%M:%S%.f",
                time_format="%H:%M:%S%.f",
            )

        yield append


def _may_hold_formula(dtype: pl.DataType) -> bool:
    if isinstance(dtype, pl.Enum):
        return dtype.categories.str.contains(_FORMULA).any()
    return dtype in (pl.String, pl.Categorical)


def _defused(text: pl.Expr) -> pl.Expr:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return text.str.replace(_FORMULA, "'$1")


@contextlib.contextmanager
def _parquet(path: Path, _: TableSettings) -> Iterator[Append]:
    import pyarrow.parquet as pq

    with contextlib.ExitStack() as stack:
        writer = None

        def append(batch: pl.DataFrame) -> None:
            nonlocal writer
            table = batch.to_arrow()
            if writer is None:
                # Measured numbers neither repeat nor compress; trying costs more than a filter.
                coded = [name for name, dtype in batch.schema.items() if not dtype.is_float()]
                writer = stack.enter_context(
                    pq.ParquetWriter(
                        path,
                        table.schema,
                        use_dictionary=coded,
                        write_statistics=coded,
                        compression=dict.fromkeys(coded, "snappy"),
                        write_batch_size=_VALUES_ENCODED_AT_ONCE,
                    )
                )
            writer.write_table(table)

        yield append


@contextlib.contextmanager
def _workbook(path: Path, layout: TableSettings) -> Iterator[Append]:
    import xlsxwriter

    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "nan_inf_to_errors": True,
        "remove_timezone": True,
        "use_zip64": True,
        "default_date_format": "yyyy-mm-dd hh:mm:ss",
    }
    book = xlsxwriter.Workbook(path, options)
    sheet = book.add_worksheet(layout.sheet)
    # Left to itself, the library takes text in braces for an array formula.
    sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
    done = 0

    def append(batch: pl.DataFrame) -> None:
        nonlocal done
        check_format(path, done + len(batch))
        if done == 0:
            sheet.write_row(0, 0, batch.columns, book.add_format({"bold": True}))
            sheet.freeze_panes(1, 0)
            for i, (name, dtype) in enumerate(batch.schema.items()):
                sheet.set_column(i, i, max(len(name) + 2, 19 if dtype.is_temporal() else 11))
        for row in batch.with_columns(pl.col(pl.Float64).fill_nan(None)).iter_rows():
            done += 1
            sheet.write_row(done, 0, row)

    try:
        yield append
    finally:
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


_FORMATS = {
    ".csv": _delimited,
    ".tsv": _delimited,
    ".txt": _delimited,
    ".parquet": _parquet,
    ".xlsx": _workbook,
}
