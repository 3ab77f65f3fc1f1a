"""Named, typed columns from any table, a batch at a time."""

import os
import re
import sys
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

import polars as pl

from gaspath.tables import dates, numbers, typed
from gaspath.tables.delimited import open_delimited
from gaspath.tables.names import locate, split_unit
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Complain, Source, and_more
from gaspath.units import contradict

Kind = Literal["number", "flag", "text", "time", "clock", "any"]
"""A flag is a number, or a word such as "on". A time is a number or a date. A clock is a time of
day, and is given in seconds. "any" is a number if its cells are, else text."""

_FLAG_WORDS = {
    **dict.fromkeys(["true", "t", "yes", "y", "on", "open"], "1"),
    **dict.fromkeys(["false", "f", "no", "n", "off", "closed", "shut"], "0"),
}


def refuse(flaw: str) -> None:
    raise ValueError(flaw)


def _remark(remark: str, complain: Complain) -> None:
    """For what is worth saying, but no reason to refuse a table."""
    (warnings.warn if complain is refuse else complain)(remark)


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
        units: Mapping[str, str] | None = None,
    ) -> None:
        """`units` are those that the columns are taken to have, which the header may contradict."""
        if layout.clock and layout.time in kinds and layout.clock not in kinds:
            kinds = {**kinds, layout.clock: "clock"}
            optional = [*optional, layout.clock] if layout.time in optional else optional
        self.source = source
        self.kinds = kinds
        self.layout = layout
        self.positions = locate(kinds, optional, source.header, source.name)
        self.snapshot_is_clock = False
        self._units = units if units and layout.check_units else {}
        self._decimal: str | None = layout.decimal
        self._date_formats: dict[str, str | None] = {}
        self._checked_encoding = False

    def batches(self, complain: Complain = refuse) -> Iterator[pl.DataFrame]:
        """Yields `PLACE` and the columns. A missing value is null."""
        names, layout = list(self.positions), self.layout
        for remark in self.source.remarks:
            _remark(remark, complain)
        self._compare_units(complain)
        for raw in self._raw(names, complain):
            if self._decimal is None:
                numeric = [name for name in names if self.kinds[name] not in ("text", "clock")]
                self._decimal = numbers.find_decimal(raw, numeric, self.source)
            columns = [self._convert(raw[name], raw[PLACE], complain) for name in names]
            batch = pl.DataFrame([raw[PLACE], *columns])
            if layout.time in self.positions and self.kinds.get(layout.clock or "") == "clock":
                batch = self._with_clock(batch, str(layout.time), str(layout.clock))
            yield batch

    def _compare_units(self, complain: Complain) -> None:
        source = self.source
        # Beside (L), (R) is the right engine and (C) the centre one.
        sides = ("R", "C") if any(split_unit(h)[1] == "L" for h in source.header) else ()
        for name, position in self.positions.items():
            heading, taken = source.header[position], self._units.get(name, "")
            for stated in (split_unit(heading)[1], *source.units[position : position + 1]):
                if stated and stated not in sides and contradict(stated, taken):
                    complain(
                        f"{source.name} says that column {heading!r} is in {stated}, but the "
                        f"config has it in {taken}. Mend `unit`, or if the table is wrong put "
                        "check_units = false under [table]"
                    )

    def _with_clock(self, batch: pl.DataFrame, time: str, clock: str) -> pl.DataFrame:
        if clock not in batch or not batch[time].count():
            return batch.drop(clock, strict=False)
        if batch[time].dtype != dates.DATE:
            raise ValueError(f"{self.source.name}: `clock` needs dates in column {time!r}")
        since_midnight = pl.duration(microseconds=(pl.col(clock) * 1e6).round().cast(pl.Int64))
        moment = pl.col(time).dt.truncate("1d") + since_midnight
        return batch.with_columns(moment.fill_null(pl.col(time))).drop(clock)

    def _clock(self, cells: pl.Series, places: pl.Series, complain: Complain) -> pl.Series:
        if cells.dtype == pl.Duration:
            return cells.dt.total_microseconds() / 1e6
        if cells.dtype in (pl.Time, pl.Datetime):
            return cells.cast(pl.Time).to_physical() / 1e9
        tidy = numbers.tidy(cells.cast(pl.String), self.layout.missing)
        seconds = dates.clock_seconds(dates.with_colons(tidy)).alias(cells.name)
        self._check_read(cells.cast(pl.String), tidy, seconds, "a time of day", places, complain)
        return seconds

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
        if cells.name == self.layout.snapshot and not dtype.is_numeric():
            self.snapshot_is_clock |= dtype in (pl.Time, pl.Duration) or bool(
                dates.clock_seconds(cells.cast(pl.String).head(100).str.strip_chars()).count()
            )
        if kind == "clock" or (cells.name == self.layout.snapshot and self.snapshot_is_clock):
            return self._clock(cells, places, complain)
        if kind != "number" and dtype in (pl.Date, pl.Datetime):
            return cells.cast(dates.DATE)
        if kind != "number" and dtype == pl.Duration:
            return cells.dt.total_microseconds() / 1e6
        day = self._date_format(cells) if kind == "time" else None
        if not day and (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
            return self._without_markers(cells.cast(pl.Float64))
        cells = cells.cast(pl.String)
        if not day and self._decimal != ",":
            values = cells.cast(pl.Float64, strict=False)
            if values.count() == cells.count():
                return self._without_markers(values)
        tidy = numbers.tidy(cells, self.layout.missing)
        if kind == "flag":
            tidy = tidy.str.to_lowercase().replace(_FLAG_WORDS)
        values = dates.parse(tidy, day) if day else numbers.parse(tidy, self._decimal or ".")
        if kind == "any" and values.count() < tidy.count():
            return self._texts(cells, complain)
        expected = f"a date like {day}" if day else "a number"
        if kind == "time" and not values.count():
            expected = "a number or a date (`date_format` under [table] sets how dates look)"
        self._check_read(cells, tidy, values, expected, places, complain)
        return values.alias(cells.name) if day else self._without_markers(values)

    def _check_read(
        self,
        cells: pl.Series,
        tidy: pl.Series,
        values: pl.Series,
        expected: str,
        places: pl.Series,
        complain: Complain,
    ) -> None:
        unread = (values.is_null() & tidy.is_not_null()).arg_true()
        if len(unread):
            (refuse if len(unread) > values.count() else complain)(
                f"{self.source.at(places[unread[0]])}, column {cells.name!r}: "
                f"{cells[unread[0]][:60]!r} is not {expected}{and_more(len(unread))}"
            )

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
            _remark(
                f"{self.source.name} is not Unicode, so it was read as Windows-1252. If "
                f"{foreign[0][:60]!r} is garbled, name the code page as `encoding` under [table]",
                complain,
            )
        self._checked_encoding = True
        return cells.str.normalize("NFC")

    def _date_format(self, cells: pl.Series) -> str | None:
        """How a time column writes its dates; None if it holds numbers."""
        name, given = cells.name, self.layout.date_format
        is_time = name != self.layout.snapshot
        if given and given != "none":
            return given if is_time else None
        if name not in self._date_formats:
            tidy = numbers.tidy(cells.cast(pl.String), self.layout.missing)
            if not tidy.count():
                return None
            if 2 * numbers.parse(tidy, self._decimal or ".").count() <= tidy.count():
                self._date_formats[name] = self._settle_dates(tidy, None)
            else:
                formats = dates.formats_in_digits(tidy) if is_time and not given else []
                self._date_formats[name] = self._settle_dates(tidy, formats) if formats else None
        return self._date_formats[name]

    def _settle_dates(self, tidy: pl.Series, formats: list[str] | None) -> str | None:
        """Reads on through the file until only one order of day, month and year fits."""
        found = dates.readings(tidy, formats)
        doubt = None
        later = self._raw([tidy.name], lambda _: None)
        while len(found) > 1:
            one, *others = found.values()
            for other in others:
                if doubt is None and len(differing := tidy.filter(one != other)):
                    doubt = differing[0]
            if (batch := next(later, None)) is None:
                break
            tidy = numbers.tidy(batch[tidy.name].cast(pl.String))
            found = dates.readings(tidy, list(found)) or {f: dates.parse(tidy, f) for f in found}
        if len(found) > 1 and doubt is not None:
            options = " or ".join(f'date_format = "{day}"' for day in found)
            first = {"d": "the day", "m": "the month", "y": "the year"}
            orders = " or ".join(
                v for k, v in first.items() if any(d[1].lower() == k for d in found)
            )
            raise ValueError(
                f"{self.source.name}, column {tidy.name!r}: {doubt!r} could have {orders} "
                f"first; put {options} under [table]"
            )
        return next(iter(found), None)
