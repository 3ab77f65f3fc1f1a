"""Steady take-off and cruise rows from whole flights."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.config.recording import RecordingSettings
from gaspath.recordings.aircraft import Aircraft, with_sisters
from gaspath.recordings.channels import Wanted, channel_names, read_recordings
from gaspath.recordings.dropouts import LEAP, size_of
from gaspath.recordings.moments import moments_of
from gaspath.recordings.steady import Flight, Signals, Window, find_flights, smoothed
from gaspath.recordings.wiring import Wiring, likely_names
from gaspath.tables.names import listing
from gaspath.tables.reader import Kind
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import Complain
from gaspath.tables.vocabulary import column_for
from gaspath.units import conversion

# Each signal's names in the built-in engine, the preferred first, with the unit that they are in.
_SIGNALS: dict[str, dict[str, str | None]] = {
    "fan_speed": {"N1_rpm": None},
    "altitude": {"alt_m": "m", "Pamb_Pa": "Pa"},
    "mach": {"mach": None},
    "temperature": {"T2_K": "K", "Tamb_K": "K", "air_K": "K"},
}
_OWN_COLUMNS = ("phase", "recording", "recording_s")
_HOW_SAVED = ("columns", "sheet", "encoding", "decimal", "date_format")

Row = dict[str, Any]


@dataclass
class Reduced:
    """One recording with a value a second, and what was taken from it."""

    path: Path
    positions: list[str]
    values: dict[str, Array]
    """Each column, shaped (engine, second)."""
    flights: list[Flight]

    @functools.cached_property
    def sizes(self) -> dict[str, float]:
        known = {name: values[np.isfinite(values)] for name, values in self.values.items()}
        return {name: size_of(values) for name, values in known.items() if len(values)}


@dataclass
class _Taken:
    """The rows of one flight."""

    rows: list[Row]
    counted_by: list[tuple[str, str]]
    """The engines, and their aircraft, whose flights give it a number, if it needs one."""


class Snapshots:
    """Takes recordings one by one, and keeps their rows."""

    def __init__(self, config: Config, complain: Complain) -> None:
        self._table, self._complain = config.table, complain
        self._settings = config.recording or RecordingSettings()
        conditions = {name: c for name, c in config.conditions.items() if c.value is None}
        self._columns = {**conditions, **config.sensors}
        self._flags = [name for name, condition in conditions.items() if condition.flag]
        self._required = [name for name in conditions if name not in self._flags]
        self._sensors = set(config.sensors)
        self._rows: list[Row] = []
        self._flights: Counter[tuple[str, str]] = Counter()
        self._undated: dict[tuple[Any, ...], Path] = {}

        names = {column: entry.name for column, entry in self._columns.items()}
        self._signals = {}
        for signal, options in _SIGNALS.items():
            for name, unit in reversed(options.items()):
                if column := column_for(name, names):
                    self._signals[signal] = column, unit
        for signal, name in [("fan_speed", "N1_rpm"), ("altitude", "alt_m")]:
            if signal not in self._signals:
                raise ValueError(
                    f"snapshots need the {signal.replace('_', ' ')}: give its column "
                    f'`name = "{name}"` under [conditions]'
                )
        table = self._table
        keys = [table.engine, table.aircraft, table.time, table.snapshot, table.cycles]
        self._keys = [name for name in keys if name]
        if taken := [name for name in (*self._keys, *self._columns) if name in _OWN_COLUMNS]:
            raise ValueError(f"snapshots have a column {taken[0]!r} of their own; rename yours")
        if unknown := set(self._settings.channels) - {*self._keys, *self._columns}:
            raise ValueError(f"[recording] has a channel for {min(unknown)!r}, which is no column")
        if unknown := set(self._settings.bits) - set(self._flags):
            raise ValueError(f"[recording] has {min(unknown)!r} in `bits`, which is no flag")

    def add(self, path: Path, show: Callable[[Reduced], None] = lambda _: None) -> None:
        """Takes all of a file's snapshots, or raises and takes none."""
        errors = []
        for layout in _layouts(self._table, self._settings.layout):
            flaws: list[str] = []
            try:
                flights = list(self._take(path, layout, show, flaws.append))
                break
            except ValueError as error:
                errors.append(error)
        else:
            raise errors[0]
        for flaw in flaws:
            self._complain(flaw)
        for phase, said in [("takeoff", "take-off"), ("cruise", "cruise")]:
            if not any(row["phase"] == phase for flight in flights for row in flight.rows):
                self._complain(f"{path} has no steady {said}")
        self._keep(path, flights)

    def table(self) -> pl.DataFrame:
        """The rows, in the order of the recordings. One that was given twice counts once."""
        time = self._table.time
        if time and len({isinstance(row[time], datetime) for row in self._rows}) > 1:
            raise ValueError("some recordings have dates and others none; take them separately")
        table = pl.DataFrame(self._rows, infer_schema_length=None)
        if self._table.clock and time and table[time].dtype.is_temporal():
            table = table.with_columns(table[time].dt.strftime("%T").alias(self._table.clock))
        if self._table.maintenance:
            table = table.with_columns(pl.lit(None, pl.String).alias(self._table.maintenance))
        readings = [name for name in table.columns if name not in _OWN_COLUMNS]
        return table.unique(readings, keep="first", maintain_order=True)

    def __len__(self) -> int:
        return len(self._rows)

    def _keep(self, path: Path, flights: list[_Taken]) -> None:
        """Numbers the flights that need it, unless an earlier file had them."""
        time, seen = self._table.time, {}
        for flight in flights:
            if time and flight.counted_by:
                self._complain(
                    "the recordings have no date, so flights are numbered in the order given "
                    "(see `date` under [recording])"
                )
                content = tuple(
                    v for row in flight.rows for k, v in row.items() if k != "recording"
                )
                if content in self._undated:
                    self._complain(
                        f"{path} repeats a flight of {self._undated[content]}, which counts once"
                    )
                    continue
                seen[content] = path
                number = 1 + max(self._flights[owner] for owner in flight.counted_by)
                for owner in flight.counted_by:
                    self._flights[owner] = number
                for row in flight.rows:
                    row[time] += number
            self._rows += flight.rows
        self._undated |= seen

    def _take(
        self, path: Path, layout: TableSettings, show: Callable[[Reduced], None], complain: Complain
    ) -> Iterator[_Taken]:
        table = self._table
        positions, wired, clock = self._wire(path, layout, complain)
        wanted = self._wanted(wired, clock, is_wide=len(positions) > 1)
        recordings = read_recordings(path, layout, wanted, complain)
        fleet = [Aircraft.of(recording, wired, positions) for recording in recordings]
        if table.engine and len(wanted.engines) == 1:
            shared = [key for key in (table.aircraft, table.time) if key in wired]
            fleet = with_sisters(fleet, table.engine, shared, self._signals["altitude"][0])
        for aircraft in fleet:
            values = self._each_second(aircraft)
            flights = list(find_flights(self._signals_in(values), self._settings))
            reduced = Reduced(path, aircraft.positions, values, flights)
            show(reduced)
            yield from (self._rows_of(reduced, aircraft, flight, complain) for flight in flights)

    def _wire(
        self, path: Path, layout: TableSettings, complain: Complain
    ) -> tuple[list[str], dict[str, list[str]], str | None]:
        """The engines' positions, the channels of each column that the file has, and the clock."""
        settings, table = self._settings, self._table
        header = channel_names(path, layout, likely_names([*self._keys, *self._columns], settings))
        wiring = Wiring(header, str(path), settings)
        positions = [str(n) for n in settings.positions or ()]
        positions = positions or wiring.positions(self._signals["fan_speed"][0])
        if len(positions) > 1 and table.engine is None:
            raise ValueError(f"{path} has {len(positions)} engines: give `engine` under [table]")
        needed = [*self._required, *(settings.date or ()), *filter(None, [settings.clock])]
        needed += [column for column, _ in self._signals.values()]
        wanted = dict.fromkeys([*self._keys, *self._columns, *needed, *filter(None, [table.clock])])
        wired = {name: found for name in wanted if (found := wiring.find(name, positions))}
        if lacking := [name for name in dict.fromkeys(needed) if name not in wired]:
            raise ValueError(f"{wiring.lacking(lacking)}. Its channels are {listing(header, 40)}")
        if lacking := [name for name in self._columns if name not in wired]:
            complain(f"{wiring.lacking(lacking)}, so that column is left empty")
        if table.engine in wired and len(set(wired[table.engine])) < len(positions):
            del wired[table.engine]
        clock = None if settings.rate_hz else wired.get(settings.clock or table.time or "")
        return positions, wired, clock[0] if clock else None

    def _wanted(self, wired: dict[str, list[str]], clock: str | None, is_wide: bool) -> Wanted:
        table = self._table
        roles: list[tuple[Sequence[str | None], Kind]] = [
            ([table.engine, table.aircraft], "text"),
            ([table.time, self._settings.clock], "time"),
            ([table.cycles, *self._columns, *(self._settings.date or ())], "number"),
            (self._flags, "flag"),
        ]
        kinds = {
            name: kind for some, kind in roles for c in some for name in wired.get(c or "", ())
        }
        units = {name: c.unit or "" for k, c in self._columns.items() for name in wired.get(k, ())}
        # A table with one column of engines, aircraft or flight numbers has their rows in turn.
        first = {key: names[0] for key, names in wired.items() if names[0] != clock}
        keys = [table.aircraft] if is_wide else [table.engine, table.aircraft, table.time]
        apart_by = [first[key] for key in keys if key in first]
        is_split = table.clock in wired and [clock] == wired.get(table.time or "", [])[:1]
        time_of_day = wired[str(table.clock)][0] if is_split else None
        engines = wired.get(table.engine or "", [])
        return Wanted(kinds, units, clock, time_of_day, self._settings.rate_hz, engines, apart_by)

    def _each_second(self, aircraft: Aircraft) -> dict[str, Array]:
        shape = (len(aircraft.engines), aircraft.count)
        values = {name: np.full(shape, np.nan) for name in self._columns}
        for column, rows in values.items():
            for engine, channels in enumerate(aircraft.engines):
                if (channel := channels.get(column)) is None:
                    continue
                if column not in self._flags:
                    role = "sensor" if column in self._sensors else "condition"
                    rows[engine] = channel.each_second(aircraft.count, role)
                    continue
                # Engines that came in turn have no position, and so each its lowest bit.
                bit = engine if len(set(aircraft.positions)) > 1 else 0
                is_on = (
                    channel.values // 2**bit % 2
                    if column in self._settings.bits
                    else channel.values
                )
                channel = channel._replace(values=(is_on != 0).astype(float))
                rows[engine] = smoothed(channel.each_second(aircraft.count, "flag")[None])[0]
        return values

    def _signals_in(self, values: dict[str, Array]) -> Signals:
        found: dict[str, Any] = dict.fromkeys(_SIGNALS)
        for signal, (column, unit) in self._signals.items():
            scale, offset = conversion(self._columns[column].unit or unit, unit) if unit else (1, 0)
            found[signal] = scale * smoothed(values[column]) + offset
            if unit == "Pa":
                # The troposphere's law is near enough above it too, to tell level flight.
                found[signal] = 44_331 * (1 - (found[signal].clip(0) / 101_325) ** 0.19026)
        missing = np.isnan(list(values.values())).sum(axis=0)
        return Signals(**found, flags=[values[name] for name in self._flags], missing=missing)

    def _rows_of(
        self, reduced: Reduced, aircraft: Aircraft, flight: Flight, complain: Complain
    ) -> _Taken:
        table, path = self._table, reduced.path

        def named(column: str | None, engine: int = 0) -> Any:
            return aircraft.named(column, engine, flight.start, flight.stop)

        tail, engines = self._names(path, aircraft, named, complain)
        given = named(table.time)
        times: list[Any] | None
        times = moments_of(path, aircraft, flight, self._settings.date, given, complain)
        counted_by = []
        if times is None:
            # Without a column to order them, a flight's rows share its time out among them.
            shares = np.arange(len(flight.windows)) / len(flight.windows) * (not table.snapshot)
            times = (shares + (given or 0)).tolist()
            if given is None:
                counted_by = [("engine", name) for name in engines]
                counted_by += [("aircraft", tail)] * (len(engines) > 1)
        rows = []
        for number, (window, time) in enumerate(zip(flight.windows, times, strict=True)):
            for engine in window.engines.tolist():
                keys = {
                    table.engine: engines[engine],
                    table.aircraft: tail,
                    table.time: time,
                    table.snapshot: number + 1,
                    table.cycles: named(table.cycles, engine),
                }
                readings = self._readings(reduced, engine, window)
                if empty := [k for k in aircraft.engines[engine] if readings.get(k, 0) is None]:
                    whose = f" of engine {engines[engine]}" if table.engine else ""
                    complain(
                        f"{path}: {listing(empty)}{whose} is missing, zero or garbled in a "
                        "snapshot, and is left empty there"
                    )
                rows.append(
                    {name: value for name, value in keys.items() if name}
                    | {"phase": window.phase, **readings}
                    | {"recording": path.name, "recording_s": window.start}
                )
        return _Taken(rows, counted_by)

    def _names(
        self, path: Path, aircraft: Aircraft, named: Callable[..., Any], complain: Complain
    ) -> tuple[str, list[str]]:
        """The aircraft and its engines. Each is named after the other if the file does not say."""
        table = self._table
        tail = _text(named(table.aircraft))
        serials = [_text(named(table.engine, n)) for n in range(len(aircraft.engines))]
        if table.engine and not tail and not any(serials):
            complain(
                "the recordings name neither engine nor aircraft, so they are taken to be of one "
                "aircraft (see `engine` and `aircraft` under [table])"
            )
        elif table.engine in aircraft.engines[0] and not all(serials):
            complain(f"{path} has no value in {table.engine!r}, so an engine is named by its place")
        tail = tail or "+".join(sorted(filter(None, serials))) or "1"
        places = ["-".join(filter(None, [tail, position])) for position in aircraft.positions]
        return tail, [serial or place for serial, place in zip(serials, places, strict=True)]

    def _readings(self, reduced: Reduced, engine: int, window: Window) -> dict[str, float | None]:
        """The mean of the middle half of the values, if most are known and of one level."""
        readings: dict[str, float | None] = dict.fromkeys(reduced.values)
        for name, values in reduced.values.items():
            within = values[engine, window.start : window.stop]
            known = np.sort(within[np.isfinite(within)])
            if 2 * len(known) < len(within):
                continue
            middle = known[len(known) // 4 : len(known) - len(known) // 4]
            if name in self._flags:
                readings[name] = round(np.median(known))
            elif np.diff(middle).max(initial=0) <= LEAP * reduced.sizes[name]:
                readings[name] = float(f"{middle.mean():.7g}")
        return readings


def _layouts(table: TableSettings, own: TableSettings) -> list[TableSettings]:
    """How to read a recording: as `[table]` says, unless `own` says otherwise. Failing that as it
    shows itself, since `[table]` may be meant for other files."""
    common = {"missing": table.missing + own.missing}
    own = own.model_copy(update=common | {"check_units": table.check_units and own.check_units})
    inherited = {key: getattr(own, key) or getattr(table, key) for key in _HOW_SAVED}
    return list(dict.fromkeys([own.model_copy(update=inherited), own]))


def _text(name: Any) -> str | None:
    return None if name is None else f"{name:.15g}" if isinstance(name, float) else str(name)
