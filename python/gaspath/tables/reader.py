"""Named, typed columns from any table, a batch at a time."""

import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

import polars as pl

from gaspath.tables import dates, numbers, typed
from gaspath.tables.delimited import open_delimited
from gaspath.tables.names import locate
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Complain, Source, and_more

Kind = Literal["number", "text", "time", "any"]
"""A time is a number or a date; "any" is a number if its cells are, else text."""


def refuse(flaw: str) -> None:
    raise ValueError(flaw)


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
        return [typed.open_parquet(file, _partition(file, path)) for file in parquet_files(path)]
    if not path.is_file():
        cause = "is a pipe or a device; save it as a file" if path.exists() else "does not exist"
        raise ValueError(f"the table {path} {cause}")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return [typed.open_parquet(path, {})]
    if magic == b"\x89HDF":
        return [typed.open_ncmapss(path)]
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        from gaspath.tables.workbook import open_workbook

        return [open_workbook(path, wanted, layout)]
    if magic.startswith(b"\x1f\x8b"):
        raise ValueError(f"{path} is compressed with gzip; unpack it first")
    return [open_delimited(path, wanted, layout)]


def parquet_files(folder: Path) -> list[Path]:
    """In order of name, with numbers by value, and without hidden and bookkeeping files."""
    files = [
        file
        for file in folder.rglob("*")
        if file.suffix.lower() in (".parquet", ".pq")
        and file.is_file()
        and not any(part[0] in "._" for part in file.relative_to(folder).parts)
    ]
    if not files:
        raise ValueError(f"the folder {folder} holds no Parquet file")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


def _partition(file: Path, folder: Path) -> dict[str, str]:
    pairs = (part.partition("=") for part in file.relative_to(folder).parts[:-1])
    return {unquote(name): unquote(value) for name, equals, value in pairs if equals}


class Reader:
    """Gives the columns of one source their names and types."""

    def __init__(
        self,
        source: Source,
        kinds: Mapping[str, Kind],
        optional: Collection[str],
        layout: TableSettings,
    ) -> None:
        self.source = source
        self.kinds = kinds
        self.layout = layout
        self.positions = locate(kinds, optional, source.header, source.name)
        self._decimal: str | None = layout.decimal
        self._date_formats: dict[str, str | None] = {}
        self._checked_encoding = False

    def batches(self, complain: Complain = refuse) -> Iterator[pl.DataFrame]:
        """Yields `PLACE` and the columns. A missing value is null."""
        names = list(self.positions)
        for raw in self._raw(names, complain):
            if self._decimal is None:
                numeric = [name for name in names if self.kinds[name] != "text"]
                self._decimal = numbers.find_decimal(raw, numeric, self.source)
            columns = [self._convert(raw[name], raw[PLACE], complain) for name in names]
            yield pl.DataFrame([raw[PLACE], *columns])

    def _raw(self, names: list[str], complain: Complain) -> Iterator[pl.DataFrame]:
        for batch in self.source.batches([self.positions[name] for name in names], complain):
            if len(batch):
                yield batch.rename({str(self.positions[name]): name for name in names})

    def _convert(self, cells: pl.Series, places: pl.Series, complain: Complain) -> pl.Series:
        kind, dtype = self.kinds[cells.name], cells.dtype
        if dtype.is_nested() or dtype in (pl.Binary, pl.Object):
            raise ValueError(f"{self.source.name}: column {cells.name!r} holds {dtype}")
        if kind == "text":
            return self._texts(cells, complain)
        if kind != "number" and dtype in (pl.Date, pl.Datetime):
            return cells.cast(dates.DATE)
        if kind != "number" and dtype == pl.Duration:
            return cells.dt.total_microseconds() / 1e6
        if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
            return self._without_markers(cells.cast(pl.Float64))
        cells = cells.cast(pl.String)
        if self._decimal != ",":
            values = cells.cast(pl.Float64, strict=False)
            if values.count() == cells.count() and not (kind == "time" and self.layout.date_format):
                return self._without_markers(values)
        tidy = numbers.tidy(cells, self.layout.missing)
        day = self._date_format(tidy) if kind == "time" else None
        values = dates.parse(tidy, day) if day else numbers.parse(tidy, self._decimal or ".")
        unread = (values.is_null() & tidy.is_not_null()).arg_true()
        if len(unread) and kind == "any":
            return self._texts(cells, complain)
        if len(unread):
            expected = f"a date like {day}" if day else "a number"
            if kind == "time" and not values.count():
                expected = "a number or a date (`date_format` under [table] sets how dates look)"
            (refuse if len(unread) > values.count() else complain)(
                f"{self.source.at(places[unread[0]])}, column {cells.name!r}: "
                f"{cells[unread[0]][:60]!r} is not {expected}{and_more(len(unread))}"
            )
        return values.alias(cells.name) if day else self._without_markers(values)

    def _without_markers(self, values: pl.Series) -> pl.Series:
        markers = [marker for marker in self.layout.missing if not isinstance(marker, str)]
        return values.set(values.is_in(markers).fill_null(False), None) if markers else values

    def _texts(self, cells: pl.Series, complain: Complain) -> pl.Series:
        if cells.dtype.is_integer():
            return cells.cast(pl.String)
        if cells.dtype.is_float():
            cells = cells.fill_nan(None)
        # An engine number is the same engine after a program has rewritten 12 as 12.0.
        text = pl.first().cast(pl.String).str.strip_chars().str.replace(r"^(\d+)[.,]0$", "$1")
        cells = cells.to_frame().select(pl.when(text != "").then(text)).to_series()
        foreign = cells.filter(cells.str.len_bytes() != cells.str.len_chars())
        if foreign.is_empty():
            return cells
        if not self._checked_encoding and self.source.assumes_code_page():
            (warnings.warn if complain is refuse else complain)(
                f"{self.source.name} is not Unicode, so it was read as Windows-1252. If "
                f"{foreign[0][:60]!r} is garbled, name the code page as `encoding` under [table]"
            )
        self._checked_encoding = True
        return cells.str.normalize("NFC")

    def _date_format(self, tidy: pl.Series) -> str | None:
        """How a time column writes its dates; None if it holds numbers."""
        name = tidy.name
        if self.layout.date_format:
            return self.layout.date_format
        if name not in self._date_formats and tidy.count():
            is_numeric = 2 * numbers.parse(tidy, self._decimal or ".").count() > tidy.count()
            self._date_formats[name] = None if is_numeric else self._settle_dates(tidy)
        return self._date_formats.get(name)

    def _settle_dates(self, tidy: pl.Series) -> str | None:
        """Reads on through the file until only one of day-first and month-first fits."""
        found = dates.readings(tidy)
        doubt = None
        later = self._raw([tidy.name], lambda _: None)
        while len(found) > 1:
            one, other = list(found.values())[:2]
            if doubt is None and len(differing := tidy.filter(one != other)):
                doubt = differing[0]
            if (batch := next(later, None)) is None:
                break
            tidy = numbers.tidy(batch[tidy.name].cast(pl.String))
            found = dates.readings(tidy, list(found)) or {f: dates.parse(tidy, f) for f in found}
        if len(found) > 1 and doubt is not None:
            options = " or ".join(f'date_format = "{day}"' for day in found)
            raise ValueError(
                f"{self.source.name}, column {tidy.name!r}: {doubt!r} could have the day or "
                f"the month first; put {options} under [table]"
            )
        return next(iter(found), None)
