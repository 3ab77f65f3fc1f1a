"""Named, typed columns from any table, a batch at a time."""

from collections.abc import Collection, Iterator, Mapping

import polars as pl

from gaspath.tables import numbers
from gaspath.tables.formats import is_pandas, open_sources
from gaspath.tables.names import as_seen, locate, split_unit
from gaspath.tables.row_numbers import check_engines
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Complain, Kind, Source, refuse, remark
from gaspath.tables.times import Times, expected_time
from gaspath.units import contradict

__all__ = ["Kind", "Reader", "is_pandas", "open_sources", "refuse"]

_FLAG_WORDS = {
    **dict.fromkeys(["true", "t", "yes", "y", "on", "open"], "1"),
    **dict.fromkeys(["false", "f", "no", "n", "off", "closed", "shut"], "0"),
}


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
        self._units = units or {}
        self._decimal: str | None = layout.decimal
        self._times = Times(source, kinds, self.positions, layout, self._units)
        self._checked_encoding = False

    @property
    def snapshot_is_clock(self) -> bool:
        return self._times.snapshot_is_clock

    def batches(self, complain: Complain = refuse) -> Iterator[pl.DataFrame]:
        """Yields `PLACE` and the columns. A missing value is null."""
        names, layout = list(self.positions), self.layout
        for unread in self.source.remarks:
            remark(unread, complain)
        if layout.check_units:
            self.compare_units(complain)
        for number, raw in enumerate(self.source.named(self.positions, complain)):
            if self._decimal is None:
                numeric = [name for name in names if self.kinds[name] not in ("text", "clock")]
                self._decimal = numbers.find_decimal(raw, numeric, self.source)
            columns = [self._convert(raw[name], raw[PLACE], complain) for name in names]
            batch = pl.DataFrame([raw[PLACE], *columns])
            if layout.time is not None and layout.time in batch:
                batch = self._times.with_clock(batch, raw[layout.time], complain)
                if number == 0 and layout.engine is not None and layout.engine in batch:
                    check_engines(self.source.name, batch[layout.engine], batch[layout.time])
            yield batch

    def compare_units(self, complain: Complain) -> None:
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

    def _convert(self, cells: pl.Series, places: pl.Series, complain: Complain) -> pl.Series:
        kind, dtype = self.kinds[cells.name], cells.dtype
        if dtype.is_nested() or dtype in (pl.Binary, pl.Object):
            raise ValueError(f"{self.source.name}: column {cells.name!r} holds {dtype}")
        if kind == "text":
            return self._texts(cells, complain)
        if (times := self._times.read(cells, places, self._decimal, complain)) is not None:
            return times
        if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
            return self._without_markers(cells.cast(pl.Float64))
        cells = cells.cast(pl.String)
        if self._decimal != ",":
            values = cells.cast(pl.Float64, strict=False)
            if values.count() == cells.count():
                return self._without_markers(values)
        tidy = numbers.tidy(cells, self.layout.missing)
        if kind == "flag":
            tidy = tidy.str.to_lowercase().replace(_FLAG_WORDS)
        values = numbers.parse(tidy, self._decimal or ".")
        if kind == "any" and values.count() < tidy.count():
            return self._texts(cells, complain)
        expected = "a number"
        if kind == "time" and not values.count():
            expected = expected_time(
                tidy, "a number or a date (`date_format` under [table] sets how dates look)"
            )
        self.source.check_read(cells, tidy, values, expected, places, complain)
        return self._without_markers(values)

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
            remark(
                f"{self.source.name} is not Unicode, so it was read as Windows-1252. If "
                f"{foreign[0][:60]!r} is garbled, name the code page as `encoding` under [table]",
                complain,
            )
        self._checked_encoding = True
        names = foreign.unique()
        plain = cells.replace(names, pl.Series([as_seen(name) for name in names]))
        return plain.set((plain == "").fill_null(False), None)
