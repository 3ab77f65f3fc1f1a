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
from gaspath.tables import read_table
from gaspath.tables.names import listing
from gaspath.tables.reader import open_sources

LONGEST_STEP_S = 10
"""Slower samples cannot show whether an engine is steady, and a longer gap is not bridged."""
BREAK_S = 600
"""A jump of the clock by more than this starts another recording."""

_SWITCH_WORDS = {
    **dict.fromkeys(("on", "open", "opened", "true", "yes"), "1"),
    **dict.fromkeys(("off", "closed", "close", "shut", "false", "no"), "0"),
}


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


def read_recordings(
    path: Path,
    settings: RecordingSettings,
    *,
    clock: str | None,
    numbers: Collection[str],
    flags: Collection[str],
    texts: Collection[str],
    times: Collection[str],
    apart_by: Collection[str],
) -> Iterator[Recording]:
    """Rows that differ in a column of `apart_by` go to different recordings."""
    if matlab.is_matlab(path):
        names = [*numbers, *flags, *texts, *times]
        variables = matlab.read_variables(path, [*names, *filter(None, [clock])])
        if others := [name for name in filter(None, [*names, clock]) if name not in variables]:
            raise ValueError(f"{path}: {listing(others)} is not a vector or a struct with `data`")
        if all(variables[name].rate_hz is not None for name in numbers):
            yield _from_rates(path, {name: variables[name] for name in names})
            return
        longest = max(len(variable.values) for variable in variables.values())
        if short := [name for name, v in variables.items() if len(v.values) not in (1, longest)]:
            raise ValueError(f"{path}: {listing(short)} is shorter than others, and has no `Rate`")
        table = pl.DataFrame({k: np.resize(v.values, longest) for k, v in variables.items()})
    else:
        table = _read_table(path, settings, clock, numbers, [*flags, *texts], times)
        table = table.with_columns(_as_switch(table[name], path) for name in flags)
    if clock is None and settings.rate_hz is None:
        raise ValueError(f"{path} has no time: give `clock` or `rate_hz` under [recording]")
    table = table.with_columns(pl.col(pl.Float64).fill_nan(None))
    table = table.with_columns(pl.col(apart_by).forward_fill().backward_fill())
    for rows in table.partition_by(list(apart_by)) if apart_by else [table]:
        yield from _from_rows(path, rows, clock, settings.rate_hz)


def _from_rates(path: Path, variables: dict[str, matlab.Variable]) -> Recording:
    channels = {}
    for name, (values, rate, _) in variables.items():
        if rate is not None and not 1 / BREAK_S <= rate < np.inf:
            raise ValueError(f"{path}: {name!r} has a `Rate` of {rate:g}; it is in Hz")
        known = np.flatnonzero(np.isfinite(values))
        channels[name] = Channel(known / (rate or np.inf), values[known])
    return Recording(channels, int(max(c.seconds.max(initial=0) for c in channels.values())) + 1)


def _read_table(
    path: Path,
    settings: RecordingSettings,
    clock: str | None,
    numbers: Collection[str],
    texts: Collection[str],
    times: Collection[str],
) -> pl.DataFrame:
    layout = settings.layout
    table = read_table(
        path, numbers=numbers, texts=[*texts, *filter(None, [clock])], times=times, layout=layout
    )
    if clock is None:
        return table
    parts = table[clock].str.extract_groups(r"^(\d\d?):(\d\d):(\d\d(?:\.\d+)?)$").struct.unnest()
    seconds = parts.cast(pl.Float64).select(pl.nth(0) * 3600 + pl.nth(1) * 60 + pl.nth(2))
    of_day = seconds.to_series()
    if 2 * of_day.count() <= table[clock].count():
        return table.with_columns(read_table(path, times=[clock], layout=layout))
    midnights = (of_day.forward_fill().diff() < -86_400 + BREAK_S).fill_null(False).cum_sum()
    return table.with_columns((of_day + 86_400 * midnights).alias(clock))


def _as_switch(cells: pl.Series, path: Path) -> pl.Series:
    values = cells.str.to_lowercase().replace(_SWITCH_WORDS).cast(pl.Float64, strict=False)
    if len(unread := cells.filter(values.is_null()).drop_nulls()):
        raise ValueError(
            f"{path}, column {cells.name!r}: {unread[0][:60]!r} is neither a number nor one of "
            f"{', '.join(_SWITCH_WORDS)}"
        )
    return values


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
    if (steps > 0).any() and (step := np.median(steps[steps > 0])) > LONGEST_STEP_S:
        raise ValueError(
            f"{path} has rows {step:g} s apart, and a recording needs one at least every "
            f"{LONGEST_STEP_S} s. If its clock is not in seconds, give `rate_hz` under [recording]"
        )
    breaks = np.flatnonzero((steps > BREAK_S) | (steps < -LONGEST_STEP_S)) + 1
    return [stretch for stretch in np.split(rows, breaks) if len(stretch)]
