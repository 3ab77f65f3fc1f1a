"""A recorder's file as channels, each with the times of its own samples."""

import contextlib
import dataclasses
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.arrays import Array
from gaspath.recordings import dropouts, matlab
from gaspath.recordings.clock import (
    BREAK_S,
    LONGEST_STEP_S,
    SHORTEST_STEP_S,
    NoRecording,
    stretches,
)
from gaspath.tables import matfile
from gaspath.tables.dates import clock_seconds, from_day_numbers
from gaspath.tables.names import listing
from gaspath.tables.reader import Kind, Reader, open_sources
from gaspath.tables.row_numbers import row_numbers
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE, Complain, Source
from gaspath.tables.typed import open_polars

_FEWEST_ROWS = 30
# How many times longer than the others a channel may last: with a warning, and at all.
_DOUBTFUL_LENGTH, _ABSURD_LENGTH = 1.25, 3


class Channel(NamedTuple):
    seconds: Array
    values: NDArray[Any]

    def each_second(self, count: int, role: str) -> Array:
        """The mean in each second, of a "sensor", a "condition" or a "flag".

        Short gaps and dropouts are bridged, and long ones are NaN.
        """
        seconds, readings = self
        if role != "flag":
            is_alive = ~dropouts.is_dead(readings, role == "sensor")
            seconds, readings = seconds[is_alive], readings[is_alive]
        bins = seconds.astype(np.intp)
        samples = np.bincount(bins)
        known = np.flatnonzero(samples)
        means = np.bincount(bins, readings)[known] / samples[known]
        if role != "flag":
            is_sound = ~dropouts.is_garbled(known, means)
            known, means = known[is_sound], means[is_sound]
        if not len(known):
            return np.full(count, np.nan)
        grid = np.arange(count)
        latest = known[(known.searchsorted(grid, "right") - 1).clip(0)]
        return np.where(abs(grid - latest) < LONGEST_STEP_S, np.interp(grid, known, means), np.nan)

    def commonest(self, start: float, stop: float) -> Any:
        """The usual value between two times, or at any time if there is none between them."""
        within = self.values[(self.seconds >= start) & (self.seconds < stop)]
        values, counts = np.unique(within if len(within) else self.values, return_counts=True)
        return values[counts.argmax()] if len(values) else None


@dataclass
class Recording:
    """An unbroken stretch of a file, with its seconds counted from its own start."""

    channels: dict[str, Channel]
    """All but the clock."""
    count: int
    """How many seconds it lasts."""
    origin: float = 0.0
    """What the clock read at the start, in seconds."""
    is_dated: bool = False
    """Whether those are since 1970."""


def channel_names(path: Path, layout: TableSettings, wanted: Collection[str]) -> list[str]:
    if matfile.is_matlab(path):
        return matfile.variable_names(path)
    return open_sources(path, wanted, layout)[0].header


@dataclass
class Wanted:
    """The channels to read from one file."""

    kinds: dict[str, Kind]
    units: dict[str, str]
    clock: str | None
    time_of_day: str | None
    """The channel that completes a clock of whole days."""
    rate_hz: float | None
    engines: list[str]
    """The channels that name engines."""
    apart_by: list[str]
    """Rows that differ in one of these go to different recordings."""


def read_recordings(
    path: Path, layout: TableSettings, wanted: Wanted, complain: Complain
) -> Iterator[Recording]:
    if matfile.is_matlab(path):
        variables = matlab.read_variables(
            path, [*wanted.kinds, *filter(None, [wanted.time_of_day])]
        )
        if others := [name for name in wanted.kinds if name not in variables]:
            raise ValueError(
                f"{path}: {listing(others)} is not a vector, text or a struct with `data`. Save a "
                "string, a datetime or any other object as char or double"
            )
        if all(v.rate_hz is not None or len(v.values) == 1 for v in variables.values()):
            yield _from_rates(path, variables, layout, wanted, complain)
            return
        sources = [_as_source(path, variables)]
    else:
        sources = open_sources(path, wanted.kinds, layout)
    if wanted.clock is None and wanted.rate_hz is None:
        raise ValueError(f"{path} has no time: give `clock` or `rate_hz` under [recording]")
    table, kind = _read_table(path, sources, layout, wanted, complain)
    parts = _parts(path, table, wanted)
    longest = max(map(len, parts))
    for rows in parts:
        # A garbled engine or flight number makes a part of scattered rows.
        with contextlib.suppress(*[NoRecording] * (len(rows) < longest / 10)):
            yield from _from_rows(path, rows, wanted, kind, complain)


def _as_source(path: Path, variables: dict[str, matlab.Variable]) -> Source:
    """Vectors of one length as a table, in which a single value holds for every row."""
    longest = max(len(variable.values) for variable in variables.values())
    if short := [name for name, v in variables.items() if len(v.values) not in (1, longest)]:
        raise ValueError(f"{path}: {listing(short)} is shorter than others, and has no `Rate`")
    columns = [v.values.gather(np.arange(longest) % len(v.values)) for v in variables.values()]
    units = [variable.unit for variable in variables.values()]
    return dataclasses.replace(open_polars(pl.DataFrame(columns)), name=str(path), units=units)


def _read_table(
    path: Path, sources: list[Source], layout: TableSettings, wanted: Wanted, complain: Complain
) -> tuple[pl.DataFrame, Kind]:
    """The rows, and whether their clock is a date, a time of day or a number."""
    kinds, clock = dict(wanted.kinds), wanted.clock
    layout = layout.model_copy(update={"time": clock, "clock": wanted.time_of_day})
    if clock is not None and wanted.time_of_day is None:
        texts = Reader(sources[0], {clock: "text"}, (), layout).batches(lambda _: None)
        first = next(texts, None)
        if first is not None and 2 * clock_seconds(first[clock]).count() > first[clock].count():
            kinds[clock] = "clock"
    readers = [Reader(source, kinds, (), layout, wanted.units) for source in sources]
    batches = [batch for reader in readers for batch in reader.batches(complain)]
    if not batches:
        raise ValueError(f"{path} has no data rows")
    table = pl.concat(batches, how="diagonal_relaxed").drop(PLACE)
    table = table.with_columns(pl.col(pl.Float64).fill_nan(None))
    for name in kinds.keys() & wanted.engines:
        if table[name].n_unique() > _FEWEST_ROWS and not _names_groups(table[name]):
            raise row_numbers(str(path), name)
    if clock is not None and kinds[clock] == "time" and table[clock].dtype.is_float():
        # No recorder's steps are as short as these in seconds, so they may be in days.
        steps = table[clock].unique().sort().diff()
        is_fine = 2 * (steps < SHORTEST_STEP_S / 2).sum() > len(steps)
        if is_fine and (days := from_day_numbers(table[clock])) is not None:
            table = table.with_columns(days)
    if clock is not None and table[clock].dtype.is_temporal():
        return table.with_columns(table[clock].dt.epoch("us") / 1e6), "time"
    if clock is None or kinds[clock] != "clock":
        return table, "number"
    for day in table.select(pl.col(pl.Datetime)):
        midnight = day.forward_fill().dt.truncate("1d").dt.epoch("s")
        return table.with_columns(table[clock] + midnight).drop(day.name), "time"
    return table, "clock"


def _names_groups(key: pl.Series) -> bool:
    """Whether most rows share their value with many others. A blank repeats the one above."""
    counts = key.forward_fill().unique_counts()
    return 2 * counts.filter(counts >= _FEWEST_ROWS).sum() > len(key)


def _parts(path: Path, table: pl.DataFrame, wanted: Wanted) -> list[pl.DataFrame]:
    """The rows of each engine, aircraft and flight."""
    keys = [key for key in wanted.apart_by if key in table and _names_groups(table[key])]
    table = table.with_columns(pl.col(keys).forward_fill().backward_fill())
    if not keys:
        return [table]
    return table.filter(pl.len().over(keys) >= _FEWEST_ROWS).partition_by(keys) or [table]


def _from_rows(
    path: Path, rows: pl.DataFrame, wanted: Wanted, kind: Kind, complain: Complain
) -> Iterator[Recording]:
    if wanted.clock is None:
        ticks = np.arange(len(rows)) / (wanted.rate_hz or 1.0)
    else:
        ticks, rows = rows[wanted.clock].cast(pl.Float64).to_numpy(), rows.drop(wanted.clock)
    for stretch, seconds in stretches(path, ticks, kind, complain):
        since = seconds - seconds[0]
        channels = {column.name: _channel(since, column) for column in rows[stretch]}
        yield Recording(channels, int(since[-1]) + 1, seconds[0], kind == "time")


def _channel(seconds: Array, cells: pl.Series) -> Channel:
    known = (cells.is_finite() if cells.dtype.is_float() else cells.is_not_null()).fill_null(False)
    return Channel(seconds[known.to_numpy()], cells.filter(known).to_numpy())


def _from_rates(
    path: Path,
    variables: dict[str, matlab.Variable],
    layout: TableSettings,
    wanted: Wanted,
    complain: Complain,
) -> Recording:
    _check_rates(path, variables, complain)
    recording = Recording({}, 1)
    for name, kind in wanted.kinds.items():
        is_clock = name == wanted.clock
        clock, time_of_day = (name, wanted.time_of_day) if is_clock else (None, None)
        alone = dataclasses.replace(
            wanted, kinds={name: kind}, clock=clock, time_of_day=time_of_day
        )
        source = _as_source(path, {k: variables[k] for k in filter(None, [name, time_of_day])})
        table, kind = _read_table(path, [source], layout, alone, complain)
        rate = variables[name].rate_hz if len(variables[name].values) > 1 else None
        channel = _channel(np.arange(len(table)) / (rate or np.inf), table[name])
        recording.count = max(recording.count, int(channel.seconds.max(initial=0)) + 1)
        if kind == "time" and len(channel.values):
            recording.origin = float(np.median(channel.values - channel.seconds))
            recording.is_dated = True
        # The rates tell the time, so a time that stands still is the flight's number.
        elif not is_clock or (kind == "number" and table[name].n_unique() == 1):
            recording.channels[name] = channel
    return recording


def _check_rates(path: Path, variables: dict[str, matlab.Variable], complain: Complain) -> None:
    """All channels of one recording last about as long."""
    rates = {k: v.rate_hz for k, v in variables.items() if v.rate_hz is not None}
    rates = {name: rate for name, rate in rates.items() if len(variables[name].values) > 1}

    def said(name: str) -> str:
        return f"{path}: {name!r} has a `Rate` of {rates[name]:g}"

    if wrong := [name for name, rate in rates.items() if not 1 / BREAK_S <= rate < np.inf]:
        raise ValueError(f"{said(wrong[0])}; it is in Hz")
    if not rates:
        raise ValueError(f"{path} has only one value in each channel")
    lengths = {name: len(variables[name].values) / rate for name, rate in rates.items()}
    quick = sorted(lengths[name] for name, rate in rates.items() if rate >= 1 / LONGEST_STEP_S)
    fastest = max(rates, key=rates.__getitem__)
    if not quick:
        raise ValueError(f"{said(fastest)} Hz, and none is faster; snapshots need 0.1 Hz")
    if (usual := quick[len(quick) // 2]) < LONGEST_STEP_S:
        raise ValueError(f"{said(fastest)} Hz, so it lasts {lengths[fastest]:.3g} s")
    for name, length in lengths.items():
        period = 1 / rates[name]
        flaw = f"{said(name)} Hz, so it lasts {length:,.0f} s and the others {usual:,.0f} s"
        if length - period > _ABSURD_LENGTH * usual:
            raise ValueError(flaw)
        if max((length - period) / usual, usual / (length + period)) > _DOUBTFUL_LENGTH:
            complain(flaw)
