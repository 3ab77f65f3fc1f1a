"""The user's tables as one sequence of numbered rows, ready for the estimator."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import polars as pl

from gaspath.config import Config
from gaspath.fleet.maintenance import Maintenance
from gaspath.tables.grid import Empty
from gaspath.tables.names import count_present, listing, with_hint
from gaspath.tables.reader import Kind, Reader, open_sources
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Complain, and_more

# Bookkeeping columns, with names that no user's column has.
ROW, ENGINE, TIME, SNAPSHOT = "\0row", "\0engine", "\0time", "\0snapshot"
AIRCRAFT, CYCLES, WORK = "\0aircraft", "\0cycles", "\0maintenance"
ORDER = "\0order"

MICROSECONDS_A_DAY = 86_400e6

FASTEST_TAKEOFF_MACH = 0.42

_HAIR = 1e-12
_ABSENT = pl.lit(None, pl.Float64)


def notes_of(layout: TableSettings) -> dict[str, str]:
    """What a row says besides its keys and readings: the column of each that the config names."""
    columns = {AIRCRAFT: layout.aircraft, CYCLES: layout.cycles, WORK: layout.maintenance}
    return {note: column for note, column in columns.items() if column}


def order_of(config: Config, columns: Sequence[str]) -> pl.Expr:
    """`ORDER`: by `CYCLES`, and a flight's take-off before its cruise. Null without a count."""
    if not config.table.cycles:
        return _ABSENT.alias(ORDER)
    count = pl.col(CYCLES)
    for name, condition in config.conditions.items():
        if (condition.name or name) == "mach" and name in columns:
            is_cruise = (pl.col(name).fill_nan(None) >= FASTEST_TAKEOFF_MACH).fill_null(False)
            return (count + is_cruise * _HAIR * (1 + count.abs())).alias(ORDER)
    return count.alias(ORDER)


def content_of(readings: Iterable[str]) -> list[pl.Expr]:
    """In single precision, so that a row saved again with fewer digits is the same row."""
    return [pl.col(name).cast(pl.Float32).fill_null(np.nan) for name in readings]


class Flights:
    """Batches have `ROW`, `ENGINE` (an index into `engines`), `TIME` (microseconds, for dates),
    `SNAPSHOT`, the `notes`, the readings and the maintenance flags. A row with no engine or no
    time has null there. A reading is NaN if its cell is empty, and null if its table has no such
    column. With cycles they also have `ORDER`, for rows that share a time and a snapshot."""

    def __init__(
        self,
        tables: Sequence[Any],
        config: Config,
        units: Mapping[str, str],
        flags: Sequence[str],
        complain: Complain,
        optional: Sequence[str | None] = (),
        more: Mapping[str, Kind] | None = None,
    ) -> None:
        """`units` has the conditions and sensors, in the estimator's order. Batches also have the
        columns of `more`, under their own names."""
        self.needs_keys = True
        """Whether a row is of no use without its engine and time."""
        self.layout = layout = config.table
        self.readings = list(units)
        self.notes = list(notes_of(layout))
        self.maintenance = Maintenance(flags)
        self.valves = [name for name, condition in config.conditions.items() if condition.flag]
        self.order = order_of(config, self.readings)
        self.engines: dict[str, int] = {}
        self.has_dates: bool | None = None
        roles: list[tuple[str | None, Kind]] = [
            (layout.cycles, "number"),
            (layout.aircraft, "text"),
            (layout.engine, "text"),
            (layout.time, "time"),
            (layout.snapshot, "number"),
            (layout.maintenance, "text"),
            *((name, "flag" if name in self.valves else "number") for name in units),
        ]
        kinds = {name: kind for name, kind in roles if name is not None}
        self.more = {name: kind for name, kind in (more or {}).items() if name not in kinds}
        kinds |= self.more
        self.readers: list[Reader] = []
        self._empty: list[str] = []
        for table in tables:
            try:
                sources = open_sources(table, kinds, layout)
            except Empty as flaw:
                self._empty.append(str(flaw))
                complain(str(flaw))
                continue
            for source in sources:
                # A table with no sensor at all is some other table.
                has_sensors = count_present(config.sensors, source.header)
                spared = [*filter(None, optional), *self.valves]
                spared += config.sensors if has_sensors else ()
                self.readers.append(Reader(source, kinds, spared, layout, units))
        self.absent = [n for n in units if not self.has(n)]
        if self.absent and self.readers:
            first, names = self.readers[0], [reader.source.name for reader in self.readers]
            complain(
                f"{listing(names, 3)} {'has' if len(names) == 1 else 'have'} no column "
                f"{with_hint(self.absent, first.source.header, first.positions.values())}, "
                "which counts as missing"
            )

    @classmethod
    def of_keys(cls, table: Any, config: Config, complain: Complain) -> Self:
        """A table that only names rows: by engine and time, and perhaps by snapshot."""
        layout = config.table.model_copy(
            update=dict.fromkeys(("aircraft", "cycles", "maintenance"))
        )
        config = config.model_copy(update={"table": layout})
        return cls([table], config, {}, (), complain, optional=[layout.snapshot])

    def batches(self, reader: Reader, row: int, complain: Complain) -> Iterator[pl.DataFrame]:
        """The rows of one table, numbered from `row`."""
        layout, source = self.layout, reader.source
        for batch in reader.batches(complain):
            batch = batch.with_columns(
                pl.col(name).fill_null(np.nan) if name in batch else _ABSENT.alias(name)
                for name in self.readings
            )
            batch = batch.with_columns(
                pl.lit(None, pl.String if kind == "text" else pl.Float64).alias(name)
                for name, kind in reader.kinds.items()
                if name not in batch
            )
            zeros = pl.zeros(len(batch), eager=True)
            names = batch[layout.engine] if layout.engine else pl.repeat("", len(batch), eager=True)
            times = self._times(batch[layout.time], source.name) if layout.time else zeros
            snapshots = _finite(batch[layout.snapshot]) if layout.snapshot else zeros
            if reader.snapshot_is_clock and self.has_dates:
                midnights = times - times % MICROSECONDS_A_DAY
                times = (midnights + (1e6 * snapshots).round()).fill_null(times)
            for column, values in [(layout.engine, names), (layout.time, times)]:
                if self.needs_keys and (lacking := values.null_count()):
                    complain(
                        f"{source.at(batch[PLACE].filter(values.is_null())[0])} has no "
                        f"{column!r} and is not estimated{and_more(lacking)}"
                    )
            columns = [
                pl.int_range(row, row + len(batch), eager=True).alias(ROW),
                self._number(names).alias(ENGINE),
                times.alias(TIME),
                snapshots.alias(SNAPSHOT),
                *(batch[name].alias(note) for note, name in notes_of(layout).items()),
                *batch.select(*self.readings, *self.more),
            ]
            if layout.maintenance:
                columns += self.maintenance.read(batch[layout.maintenance], source.name, complain)
            rows = pl.DataFrame([_finite(c) if c.name == CYCLES else c for c in columns])
            yield rows.with_columns(self.order) if layout.cycles else rows
            row += len(batch)

    def has(self, column: str | None) -> bool:
        return any(column in reader.positions for reader in self.readers)

    def no_rows(self) -> str:
        """Why the tables gave nothing."""
        names = listing([reader.source.name for reader in self.readers], 3)
        return f"there are no data rows in {names}" if names else self._empty[0]

    def label(self, engine: int) -> str:
        """How messages speak of an engine."""
        return f"engine {list(self.engines)[engine]}" if self.layout.engine else "the engine"

    def _number(self, names: pl.Series) -> pl.Series:
        distinct = names.drop_nulls().unique(maintain_order=True)
        numbers = [self.engines.setdefault(name, len(self.engines)) for name in distinct]
        return names.replace_strict(distinct, numbers, default=None, return_dtype=pl.UInt32)

    def _times(self, times: pl.Series, source: str) -> pl.Series:
        are_dates = times.dtype.is_temporal()
        if times.count():
            if self.has_dates not in (None, are_dates):
                raise ValueError(
                    f"{source}: column {times.name!r} holds {'dates' if are_dates else 'numbers'}, "
                    f"but held {'numbers' if are_dates else 'dates'} before"
                )
            self.has_dates = are_dates
        return _finite(times.to_physical().cast(pl.Float64))


def _finite(values: pl.Series) -> pl.Series:
    return values.set(~values.is_finite().fill_null(True), None)


def joined(batches: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """Joins whole batches until they have `rows` rows."""
    waiting: list[pl.DataFrame] = []
    count = 0
    for batch in batches:
        waiting.append(batch)
        count += len(batch)
        if count >= rows:
            yield pl.concat(waiting, rechunk=True)
            waiting, count = [], 0
    if count:
        yield pl.concat(waiting, rechunk=True)
