"""The date and time of each snapshot of a flight."""

import contextlib
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from gaspath.recordings.aircraft import Aircraft
from gaspath.recordings.channels import Channel
from gaspath.recordings.steady import Flight
from gaspath.tables.names import listing
from gaspath.tables.source import Complain

_DATE_SAMPLES = 31


def moments_of(
    path: Path,
    aircraft: Aircraft,
    flight: Flight,
    date: Sequence[str] | None,
    day: object,
    complain: Complain,
) -> list[datetime] | None:
    """By the `date` channels, the clock, or the `day` that the file gives the flight."""
    seconds = [window.start for window in flight.windows]
    if date:
        channels = [aircraft.engines[0][name] for name in date]
        starts = [_start_by_date(path, date, channels, second) for second in seconds]
    elif aircraft.is_dated:
        starts = [np.datetime64(round(aircraft.origin * 1e3), "ms").item()] * len(seconds)
    elif isinstance(day, np.datetime64):
        starts = [day.astype("M8[us]").item()] * len(seconds)
    else:
        return None
    moments = [start + timedelta(seconds=s) for start, s in zip(starts, seconds, strict=True)]
    if moments != sorted(moments):
        complain(
            f"{path}: the clock goes back in flight; the times are counted on from {moments[0]}"
        )
        moments = [starts[0] + timedelta(seconds=second) for second in seconds]
    return [moment.replace(microsecond=0) for moment in moments]


def _start_by_date(
    path: Path, names: Sequence[str], channels: Sequence[Channel], around: int
) -> datetime:
    """When the recording began, by the median of what its date channels say around a second."""
    starts: list[datetime] = []
    for second in range(around - _DATE_SAMPLES + 1, around + _DATE_SAMPLES, 2):
        with contextlib.suppress(ValueError, OverflowError, IndexError):
            latest = [max(int(c.seconds.searchsorted(second, "right")) - 1, 0) for c in channels]
            year, *rest = (int(c.values[i]) for c, i in zip(channels, latest, strict=True))
            moment = datetime(year + 2000 * (year < 100), *rest)  # type: ignore[arg-type]
            starts.append(moment - timedelta(seconds=second))
    if not starts:
        raise ValueError(f"{path}: {listing(names)} are no date, {around} s into the flight")
    return sorted(starts)[len(starts) // 2]
