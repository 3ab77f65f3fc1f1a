"""A recorder's file as channels, each with the times of its own samples."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from gaspath.arrays import Array
from gaspath.config.recording import RecordingSettings
from gaspath.recordings import matlab
from gaspath.tables.dates import clock_seconds
from gaspath.tables.names import listing
from gaspath.tables.reader import Kind, Reader, open_sources
from gaspath.tables.source import PLACE, Complain

DAY_S = 86_400
SHORTEST_STEP_S = 1e-3
LONGEST_STEP_S = 10
"""Slower samples cannot show whether an engine is steady, and a longer gap is not bridged."""
BREAK_S = 600
"""A jump of the clock by more than this starts another recording."""
_FEWEST_ROWS = 10


class Channel(NamedTuple):
    seconds: Array
    values: NDArray[Any]

    def each_second(self, count: int) -> Array:
        """The mean in each second. Short gaps are bridged, and long ones are NaN."""
        bins = self.seconds.astype(np.intp)
        samples = np.bincount(bins, minlength=count)
        if not len(known := np.flatnonzero(samples)):
            return np.full(count, np.nan)
        grid = np.arange(count)
        values = np.interp(grid, known, np.bincount(bins, self.values)[known] / samples[known])
        latest = known[(known.searchsorted(grid, "right") - 1).clip(0)]
        return np.where(abs(grid - latest) < LONGEST_STEP_S, values, np.nan)

    def commonest(self, start: float, stop: float) -> Any:
        """The usual value between two times, or at any time if there is none between them."""
        within = self.values[(self.seconds >= start) & (self.seconds < stop)]
        values, counts = np.unique(within if len(within) else self.values, return_counts=True)
        return values[counts.argmax()] if len(values) else None


@dataclass
class Recording:
    """An unbroken stretch of a file, with its seconds counted from its own start."""

    channels: dict[str, Channel]
    count: int
    """How many seconds it lasts."""
    start: np.datetime64 | None = None


def channel_names(path: Path, settings: RecordingSettings, wanted: Collection[str]) -> list[str]:
    if matlab.is_matlab(path):
        return matlab.variable_names(path)
    return open_sources(path, wanted, settings.layout)[0].header


@dataclass
class Wanted:
    """The channels to read from one file."""

    kinds: dict[str, Kind]
    units: dict[str, str]
    clock: str | None
    time_of_day: str | None
    """The channel that completes a clock of whole days."""
    apart_by: list[str]
    """Rows that differ in one of these go to different recordings."""


def read_recordings(
    path: Path, settings: RecordingSettings, wanted: Wanted, complain: Complain
) -> Iterator[Recording]:
    if matlab.is_matlab(path):
        variables = matlab.read_variables(path, wanted.kinds)
        if others := [name for name in wanted.kinds if name not in variables]:
            raise ValueError(f"{path}: {listing(others)} is not a vector or a struct with `data`")
        if all(v.rate_hz is not None or len(v.values) == 1 for v in variables.values()):
            yield _from_rates(path, variables)
            return
        longest = max(len(variable.values) for variable in variables.values())
        if short := [name for name, v in variables.items() if len(v.values) not in (1, longest)]:
            raise ValueError(f"{path}: {listing(short)} is shorter than others, and has no `Rate`")
        table = pl.DataFrame({k: np.resize(v.values, longest) for k, v in variables.items()})
    else:
        table = _read_table(path, settings, wanted, complain)
    if wanted.clock is None and settings.rate_hz is None:
        raise ValueError(f"{path} has no time: give `clock` or `rate_hz` under [recording]")
    table = table.with_columns(pl.col(pl.Float64).fill_nan(None))
    table = table.with_columns(pl.col(wanted.apart_by).forward_fill().backward_fill())
    parts = table.partition_by(wanted.apart_by) if wanted.apart_by else [table]
    # A garbled engine or flight number makes a part of a few rows.
    for rows in [part for part in parts if len(part) > _FEWEST_ROWS] or [table]:
        yield from _from_rows(path, rows, wanted.clock, settings.rate_hz)


def _from_rates(path: Path, variables: dict[str, matlab.Variable]) -> Recording:
    channels = {}
    for name, (values, rate, _) in variables.items():
        if rate is not None and not 1 / BREAK_S <= rate < np.inf:
            raise ValueError(f"{path}: {name!r} has a `Rate` of {rate:g}; it is in Hz")
        known = np.flatnonzero(np.isfinite(values))
        channels[name] = Channel(known / (rate or np.inf), values[known])
    return Recording(channels, int(max(c.seconds.max(initial=0) for c in channels.values())) + 1)


def _read_table(
    path: Path, settings: RecordingSettings, wanted: Wanted, complain: Complain
) -> pl.DataFrame:
    kinds, clock = dict(wanted.kinds), wanted.clock
    layout = settings.layout.model_copy(update={"time": clock, "clock": wanted.time_of_day})
    sources = open_sources(path, kinds, layout)
    if clock is not None and wanted.time_of_day is None:
        first = next(Reader(sources[0], {clock: "text"}, (), layout).batches(complain), None)
        if first is not None and 2 * clock_seconds(first[clock]).count() > first[clock].count():
            kinds[clock] = "clock"
    readers = [Reader(source, kinds, (), layout, wanted.units) for source in sources]
    batches = [batch for reader in readers for batch in reader.batches(complain)]
    if not batches:
        raise ValueError(f"{path} has no data rows")
    table = pl.concat(batches, how="diagonal_relaxed").drop(PLACE)
    if clock is None or kinds[clock] != "clock":
        return table
    midnights = (table[clock].forward_fill().diff() < BREAK_S - DAY_S).fill_null(False).cum_sum()
    return table.with_columns(table[clock] + DAY_S * midnights)


def _from_rows(
    path: Path, rows: pl.DataFrame, clock: str | None, rate_hz: float | None
) -> Iterator[Recording]:
    is_dated = clock is not None and rows[clock].dtype.is_temporal()
    if clock is None:
        seconds = np.arange(len(rows)) / (rate_hz or 1.0)
    else:
        ticks = rows[clock].dt.epoch("us") / 1e6 if is_dated else rows[clock]
        # A recorder may write the time only in the first row of each frame.
        seconds = ticks.interpolate().to_numpy()
    for stretch in _stretches(path, seconds):
        first = seconds[stretch].min()
        since = seconds[stretch] - first
        channels = {}
        for column in rows[stretch]:
            known = column.is_finite() if column.dtype.is_float() else column.is_not_null()
            known = known.fill_null(False)
            channels[column.name] = Channel(since[known], column.filter(known).to_numpy())
        start = np.datetime64(round(first * 1e3), "ms") if is_dated else None
        yield Recording(channels, int(since.max()) + 1, start)


def _stretches(path: Path, seconds: Array) -> Sequence[NDArray[np.intp]]:
    """The rows of each run of the clock, less those whose time is missing or garbled."""
    rows = np.flatnonzero(np.isfinite(seconds))
    # A clock that starts again for each flight goes back a few times; shuffled rows do it often.
    if (np.diff(seconds[rows]) < 0).sum() > len(rows) / 100:
        rows = rows[seconds[rows].argsort(kind="stable")]
    rows = rows[abs(seconds[rows] - median_filter(seconds[rows], 99, mode="nearest")) < 2 * BREAK_S]
    steps = np.diff(seconds[rows])
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    if not SHORTEST_STEP_S / 2 < step <= LONGEST_STEP_S:
        raise ValueError(
            f"{path} has rows {step:g} s apart, and a recording's are {SHORTEST_STEP_S} to "
            f"{LONGEST_STEP_S} s. If its clock is not in seconds, give `rate_hz` under [recording]"
        )
    breaks = np.flatnonzero((steps > BREAK_S) | (steps < -LONGEST_STEP_S)) + 1
    return [stretch for stretch in np.split(rows, breaks) if len(stretch)]
