"""The columns of one table that hold dates, times of day or lengths of time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta

import polars as pl

from gaspath.tables import dates, numbers, zones
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Complain, Kind, Source, and_more, remark


def expected_time(unread: pl.Series, otherwise: str) -> str:
    """What a message says that the first of these tidy cells is not."""
    if zone := zones.unknown_name(next(iter(unread.drop_nulls()), "")):
        return f"a date in a known time zone; write {zone} as an offset, such as +05:30"
    return otherwise


@dataclass
class Times:
    """What the first batch shows of a column's form holds for the later ones."""

    source: Source
    kinds: Mapping[str, Kind]
    positions: Mapping[str, int]
    layout: TableSettings
    units: Mapping[str, str]
    snapshot_is_clock: bool = False
    _date_formats: dict[str, str | None] = field(default_factory=dict)
    _durations: dict[str, bool] = field(default_factory=dict)

    def read(
        self, cells: pl.Series, places: pl.Series, decimal: str | None, complain: Complain
    ) -> pl.Series | None:
        """The cells as dates in UTC, seconds or hours; None if they are none of these."""
        kind, dtype = self.kinds[cells.name], cells.dtype
        if cells.name == self.layout.snapshot and not dtype.is_numeric():
            self.snapshot_is_clock |= dtype in (pl.Time, pl.Duration) or bool(
                dates.clock_seconds(cells.cast(pl.String).head(100).str.strip_chars()).count()
            )
        if kind == "clock" or (cells.name == self.layout.snapshot and self.snapshot_is_clock):
            return self._clock(cells, places, complain)
        if kind != "number" and dtype in (pl.Date, pl.Datetime):
            return cells.cast(dates.DATE)
        if dtype == pl.Duration or (kind in ("number", "time") and self._holds_durations(cells)):
            return self._duration(cells, places, complain)
        if kind != "time" or not (day := self._date_format(cells, decimal)):
            return None
        cells = cells.cast(pl.String)
        tidy = numbers.tidy(cells, self.layout.missing)
        values = dates.parse_or_iso(tidy, day)
        expected = expected_time(tidy.filter(values.is_null()), f"a date like {day}")
        self.source.check_read(cells, tidy, values, expected, places, complain)
        return values.alias(cells.name)

    def with_clock(self, batch: pl.DataFrame, cells: pl.Series, complain: Complain) -> pl.DataFrame:
        """Puts the time of day into the date, of which `cells` are the source's own."""
        time, layout = batch[cells.name], self.layout
        clock = layout.clock if self.kinds.get(layout.clock or "") == "clock" else None
        zone = self._zone(cells) if clock or self.snapshot_is_clock else timedelta(0)
        is_utc = isinstance(zone, timedelta) and not zone
        snapshot = layout.snapshot if self.snapshot_is_clock and not is_utc else None
        if clock and clock in batch and time.count() and time.dtype != dates.DATE:
            if (days := dates.from_day_numbers(time)) is None:
                raise ValueError(f"{self.source.name}: `clock` needs dates in column {time.name!r}")
            time = days
        for name in (n for n in (clock, snapshot) if n and n in batch and time.dtype == dates.DATE):
            time, is_unclear = zones.at_clock(time, zone, batch[name])
            if is_unclear.any():
                remark(
                    f"{self.source.at(batch[PLACE].filter(is_unclear)[0])}: the clocks change at "
                    f"this {name!r}, so it may be an hour off{and_more(int(is_unclear.sum()))}",
                    complain,
                )
            in_utc = time.cast(pl.Time).to_physical() / 1e9
            batch = batch.with_columns(
                time.alias(cells.name), pl.when(pl.col(name).is_not_null()).then(in_utc).alias(name)
            )
        return batch.drop(clock, strict=False) if clock else batch

    def _zone(self, cells: pl.Series) -> zones.Zone:
        if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
            return cells.dtype.time_zone
        stated = zones.offsets_in(numbers.tidy(cells)) if cells.dtype == pl.String else None
        fixed = self.source.utc_offsets.get(self.positions[cells.name], timedelta(0))
        return fixed if stated is None else stated

    def _clock(self, cells: pl.Series, places: pl.Series, complain: Complain) -> pl.Series:
        if cells.dtype == pl.Duration:
            return cells.dt.total_microseconds() / 1e6
        if offset := self.source.utc_offsets.get(self.positions[cells.name]):
            cells = cells + offset
        if cells.dtype in (pl.Time, pl.Datetime):
            return cells.cast(pl.Time).to_physical() / 1e9
        tidy = numbers.tidy(cells.cast(pl.String), self.layout.missing)
        # A spreadsheet's cell may hold a date too, and show only the time.
        clocks = dates.with_colons(tidy.str.replace(r"^\d{4}-\d\d-\d\d[ T]", ""))
        # Without its format, such a cell is a share of the day.
        share = tidy.str.extract(r"^0[.,](\d+)$")
        in_day = (("0." + share).cast(pl.Float64) * dates.DAY_S).round(2)
        seconds = dates.clock_seconds(clocks).fill_null(in_day).alias(cells.name)
        self.source.check_read(
            cells.cast(pl.String), tidy, seconds, "a time of day", places, complain
        )
        return seconds

    def _holds_durations(self, cells: pl.Series) -> bool:
        if cells.name not in self._durations:
            if cells.dtype != pl.String or self.units.get(cells.name):
                return False
            tidy = numbers.tidy(cells.drop_nulls().head(1000), self.layout.missing)
            if not tidy.count():
                return False
            seconds = dates.duration_seconds(tidy)
            # Typed times of day are more likely to lack their date than to be lengths of time.
            is_evident = self.source.has_durations or (seconds >= dates.DAY_S).any()
            is_evident |= self.kinds[cells.name] == "number" or tidy.str.contains("day").any()
            self._durations[cells.name] = is_evident and 2 * seconds.count() > tidy.count()
        return self._durations[cells.name]

    def _duration(self, cells: pl.Series, places: pl.Series, complain: Complain) -> pl.Series:
        """A time is in seconds, and any other number in hours, as an engine's running time is."""
        if cells.dtype == pl.Duration:
            seconds = cells.dt.total_microseconds() / 1e6
        else:
            cells = cells.cast(pl.String)
            tidy = numbers.tidy(cells, self.layout.missing)
            seconds = dates.duration_seconds(tidy)
            self.source.check_read(cells, tidy, seconds, "hours and minutes", places, complain)
        return seconds / 3600 if self.kinds[cells.name] == "number" else seconds

    def _date_format(self, cells: pl.Series, decimal: str | None) -> str | None:
        """How a time column writes its dates; None if it holds numbers."""
        name, given = cells.name, self.layout.date_format
        is_time = name != self.layout.snapshot
        if given and given != "none":
            return given if is_time else None
        if name not in self._date_formats:
            tidy = numbers.tidy(cells.cast(pl.String), self.layout.missing)
            if not tidy.count():
                return None
            if 2 * numbers.parse(tidy, decimal or ".").count() <= tidy.count():
                self._date_formats[name] = self._settle_dates(tidy, None)
            else:
                formats = dates.formats_in_digits(tidy) if is_time and not given else []
                self._date_formats[name] = self._settle_dates(tidy, formats) if formats else None
        return self._date_formats[name]

    def _settle_dates(self, tidy: pl.Series, formats: list[str] | None) -> str | None:
        """Reads on through the file until only one order of day, month and year fits."""
        found = dates.readings(tidy, formats)
        doubt = None
        later = self.source.named({tidy.name: self.positions[tidy.name]}, lambda _: None)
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
