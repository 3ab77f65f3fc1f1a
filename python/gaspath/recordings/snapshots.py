"""Steady take-off and cruise rows from whole flights."""

import contextlib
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
from gaspath.recordings.channels import Recording, Wanted, channel_names, read_recordings
from gaspath.recordings.steady import Flight, Signals, Window, find_flights, without_dropouts
from gaspath.recordings.wiring import Wiring
from gaspath.tables.names import listing
from gaspath.tables.reader import Kind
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
_DATE_SAMPLES = 31


@dataclass
class Reduced:
    """One recording with a value a second, and what was taken from it."""

    path: Path
    positions: list[str]
    values: dict[str, Array]
    """Each column, shaped (engine, second)."""
    flights: list[Flight]


class Snapshots:
    """Takes recordings one by one, and keeps their rows."""

    def __init__(self, config: Config, complain: Complain) -> None:
        self._table, self._complain = config.table, complain
        self._settings = config.recording or RecordingSettings()
        conditions = {name: c for name, c in config.conditions.items() if c.value is None}
        self._columns = {**conditions, **config.sensors}
        self._flags = [name for name, condition in conditions.items() if condition.flag]
        self._required = [name for name in conditions if name not in self._flags]
        self._rows: list[dict[str, Any]] = []
        self._flights = 0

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
        positions, wired, clock = self._wire(path)
        wanted = self._wanted(wired, clock, is_wide=positions != [""])
        rows: list[dict[str, Any]] = []
        for recording in read_recordings(path, self._settings, wanted, self._complain):
            values = self._each_second(recording, wired, len(positions))
            flights = list(find_flights(self._signals_in(values), self._settings))
            reduced = Reduced(path, positions, values, flights)
            rows += self._rows_of(reduced, recording, wired, clock)
            show(reduced)
        for phase, said in [("takeoff", "take-off"), ("cruise", "cruise")]:
            if not any(row["phase"] == phase for row in rows):
                self._complain(f"{path} has no steady {said}")
        self._rows += rows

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

    def _wire(self, path: Path) -> tuple[list[str], dict[str, list[str]], str | None]:
        """The engines' positions, the channels of each column that the file has, and the clock."""
        settings, table = self._settings, self._table
        header = channel_names(path, settings, self._required)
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
            self._complain(f"{wiring.lacking(lacking)}, so that column is left empty")
        if table.engine in wired and len(set(wired[table.engine])) < len(positions):
            del wired[table.engine]
        if table.engine and not {table.engine, table.aircraft} & set(wired):
            self._complain(
                "the recordings name neither engine nor aircraft, so they are taken to be of one "
                "aircraft (see `engine` and `aircraft` under [table])"
            )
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
        # A table with one column of engines, or of flight numbers, has their rows in turn.
        keys = [wired[key][0] for key in (table.engine, table.time) if key in wired and not is_wide]
        is_split = table.clock in wired and [clock] == wired.get(table.time or "", [])[:1]
        time_of_day = wired[str(table.clock)][0] if is_split else None
        return Wanted(kinds, units, clock, time_of_day, [key for key in keys if key != clock])

    def _each_second(
        self, recording: Recording, wired: dict[str, list[str]], engines: int
    ) -> dict[str, Array]:
        values = {name: np.full((engines, recording.count), np.nan) for name in self._columns}
        for column, rows in values.items():
            for engine, name in enumerate(wired.get(column, ())):
                channel = recording.channels[name]
                if column in self._settings.bits:
                    channel = channel._replace(values=channel.values // 2**engine % 2)
                elif column in self._flags:
                    channel = channel._replace(values=(channel.values != 0).astype(float))
                rows[engine] = channel.each_second(recording.count)
        return values

    def _signals_in(self, values: dict[str, Array]) -> Signals:
        found: dict[str, Any] = dict.fromkeys(_SIGNALS)
        for signal, (column, unit) in self._signals.items():
            scale, offset = conversion(self._columns[column].unit or unit, unit) if unit else (1, 0)
            found[signal] = scale * without_dropouts(values[column]) + offset
            if unit == "Pa":
                # The troposphere's law is near enough above it too, to tell level flight.
                found[signal] = 44_331 * (1 - (found[signal].clip(0) / 101_325) ** 0.19026)
        return Signals(**found, flags=[without_dropouts(values[name]) for name in self._flags])

    def _rows_of(
        self, reduced: Reduced, recording: Recording, wired: dict[str, list[str]], clock: str | None
    ) -> Iterator[dict[str, Any]]:
        table = self._table
        for flight in reduced.flights:
            self._flights += 1

            def named(column: str | None, engine: int = 0, flight: Flight = flight) -> Any:
                if column not in wired or wired[column][engine] == clock:
                    return None
                channel = recording.channels[wired[column][engine]]
                return channel.commonest(flight.start, flight.stop)

            aircraft = _text(named(table.aircraft)) or "1"
            for number, window in enumerate(flight.windows):
                # Without a column to order them, a flight's rows share its time out among them.
                share = 0.0 if table.snapshot else number / len(flight.windows)
                time = self._time(reduced.path, recording, wired, window, named(table.time), share)
                for engine in window.engines.tolist():
                    place = "-".join(filter(None, [aircraft, reduced.positions[engine]]))
                    keys = {
                        table.engine: _text(named(table.engine, engine)) or place,
                        table.aircraft: aircraft,
                        table.time: time,
                        table.snapshot: number + 1,
                        table.cycles: named(table.cycles, engine),
                    }
                    yield {
                        **{name: value for name, value in keys.items() if name},
                        "phase": window.phase,
                        **self._readings(reduced, engine, window),
                        "recording": reduced.path.name,
                        "recording_s": window.start,
                    }

    def _readings(self, reduced: Reduced, engine: int, window: Window) -> dict[str, float | None]:
        """The mean of the middle half of the values, which a dropout does not move."""
        readings: dict[str, float | None] = {}
        for name, values in reduced.values.items():
            within = values[engine, window.start : window.stop]
            known = np.sort(within[np.isfinite(within)])
            quarter = len(known) // 4
            if 2 * len(known) < len(within):
                readings[name] = None
            elif name in self._flags:
                readings[name] = round(np.median(known))
            else:
                readings[name] = float(f"{known[quarter : len(known) - quarter].mean():.7g}")
        return readings

    def _time(
        self,
        path: Path,
        recording: Recording,
        wired: dict[str, list[str]],
        window: Window,
        flight: Any,
        share: float,
    ) -> datetime | float:
        """The date if there is one, else the flight's number."""
        start = recording.start
        if self._settings.date:
            parts = [wired[name][0] for name in self._settings.date]
            start = _start_by_date(path, recording, parts, window)
        if start is None and isinstance(flight, np.datetime64):
            start = flight
        if start is not None:
            moment: datetime = (start + np.timedelta64(window.start, "s")).astype("M8[s]").item()
            return moment
        if flight is None and self._table.time:
            self._complain(
                "the recordings have no date, so flights are numbered in the order given "
                "(see `date` under [recording])"
            )
        return float(self._flights if flight is None else flight) + share


def _start_by_date(
    path: Path, recording: Recording, parts: Sequence[str], window: Window
) -> np.datetime64:
    """When the recording began, by the median of what its date channels say around a window."""
    starts: list[np.datetime64] = []
    channels = [recording.channels[name] for name in parts]
    for second in window.start + 2 * (np.arange(_DATE_SAMPLES) - _DATE_SAMPLES // 2):
        with contextlib.suppress(ValueError, OverflowError, IndexError):
            latest = [max(int(c.seconds.searchsorted(second, "right")) - 1, 0) for c in channels]
            year, *rest = (int(c.values[i]) for c, i in zip(channels, latest, strict=True))
            moment = datetime(year + 2000 * (year < 100), *rest)  # type: ignore[arg-type]
            starts.append(np.datetime64(moment) - np.timedelta64(second, "s"))
    if not starts:
        raise ValueError(f"{path}: {listing(parts)} are no date, {window.start} s into the flight")
    return sorted(starts)[len(starts) // 2]


def _text(name: Any) -> str | None:
    return None if name is None else f"{name:.15g}" if isinstance(name, float) else str(name)
