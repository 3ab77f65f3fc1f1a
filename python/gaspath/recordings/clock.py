"""A recorder's clock, which may be blank, garbled, set back or started again."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from gaspath.arrays import Array
from gaspath.recordings.dropouts import LONGEST_DROPOUT_S
from gaspath.tables.dates import DAY_S
from gaspath.tables.source import Complain, Kind

SHORTEST_STEP_S = 1e-3
LONGEST_STEP_S = 10
"""Slower samples cannot show whether an engine is steady, and a longer gap is not bridged."""
BREAK_S = 600
"""A jump of the clock by more than this starts another recording."""

_SUMMER_TIME_S = 3600
_SOUND_SHARE = 0.85
# Rows that never go on for this long are scattered frames, as a garbled engine number makes.
_SHORTEST_RUN_S = 30
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 49, 499


class NoRecording(ValueError):
    """Rows whose times are too far apart, or too close, to be a recorder's."""


class Stretch(NamedTuple):
    rows: NDArray[np.intp]
    seconds: Array


def stretches(path: Path, ticks: Array, kind: Kind, complain: Complain) -> Iterator[Stretch]:
    """Each run of the clock, less the rows whose time is garbled.

    `ticks` are seconds: since 1970 for a "time", since midnight for a "clock", else of any origin.
    """
    rows = np.flatnonzero(np.isfinite(ticks))
    if len(rows) < 2:
        raise NoRecording(f"{path} has fewer than two rows with a time")
    sound = rows[~_is_garbled(ticks[rows])]
    # A clock that starts again for each flight goes back a few times; shuffled rows do it often.
    if len(sound) < _SOUND_SHARE * len(rows) or (np.diff(ticks[sound]) < 0).sum() > len(rows) / 100:
        rows = rows[ticks[rows].argsort(kind="stable")]
        sound = rows[~_is_garbled(ticks[rows])]
    rows = sound
    if not SHORTEST_STEP_S / 2 < (step := _usual_step(ticks[rows])) <= LONGEST_STEP_S:
        raise NoRecording(
            f"{path} has rows {step:g} s apart, and a recording's are {SHORTEST_STEP_S} to "
            f"{LONGEST_STEP_S} s. If its clock is not in seconds, give `rate_hz` under [recording]"
        )
    seconds = _unwound(path, ticks[rows], kind, complain)
    steps = np.diff(seconds)
    breaks = np.flatnonzero((steps > BREAK_S) | (steps < -LONGEST_STEP_S)) + 1
    blank = np.flatnonzero(~np.isfinite(ticks))
    for some, times in zip(np.split(rows, breaks), np.split(seconds, breaks), strict=True):
        # A recorder may write the time only in the first row of each frame.
        if (
            len(some) > 1
            and len(blank)
            and ((rising := np.diff(some) > 0).all() or not rising.any())
        ):
            between = blank[slice(*blank.searchsorted([some.min(), some.max()]))]
            order = some.argsort()
            times = np.append(times, np.interp(between, some[order], times[order]))
            some = np.append(some, between)
        order = times.argsort(kind="stable")
        if _longest_run(times[order]) >= _SHORTEST_RUN_S:
            yield Stretch(some[order], times[order])


def _longest_run(seconds: Array) -> float:
    gaps = np.flatnonzero(np.diff(seconds) > LONGEST_STEP_S)
    return float((seconds[np.append(gaps, -1)] - seconds[np.append(0, gaps + 1)]).max())


def _usual_step(ticks: Array) -> float:
    steps = np.diff(ticks)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _is_garbled(ticks: Array) -> NDArray[np.bool_]:
    """Far from the running median, with or without the clock's usual pace taken out. The first
    keeps a change of pace as it is, and the second a fresh start."""
    # Several rows may share a time.
    step = _usual_step(ticks) * float((np.diff(ticks) != 0).mean())
    neighbours = LONGEST_DROPOUT_S / max(step, SHORTEST_STEP_S)
    size = 2 * int(np.clip(neighbours, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS)) + 1
    away = [
        abs(series - median_filter(series, size, mode="nearest"))
        for series in (ticks, ticks - step * np.arange(len(ticks)))
    ]
    return np.asarray(np.minimum(*away) > LONGEST_STEP_S)


def _unwound(path: Path, ticks: Array, kind: Kind, complain: Complain) -> Array:
    """The time goes on past midnight, and past the end of summer time."""
    if kind not in ("clock", "time"):
        return ticks
    steps = np.diff(ticks, prepend=ticks[:1])
    lost = DAY_S * ((steps < BREAK_S - DAY_S) & (kind == "clock"))
    is_set_back = abs(steps + _SUMMER_TIME_S) <= LONGEST_STEP_S
    if is_set_back.any():
        complain(
            f"{path}: the clock goes back an hour, as when summer time ends; the times after "
            "that are counted on from those before"
        )
    is_back = (steps > -DAY_S) & (steps < -LONGEST_STEP_S) & ~is_set_back
    if kind == "time" and is_back.any():
        at = np.datetime64(round(ticks[is_back.argmax() - 1]), "s").item()
        complain(
            f"{path}: the clock goes back {-steps[is_back][0]:,.0f} s after {at}, so snapshots may "
            "be dated out of order; record the time in UTC"
        )
    return np.asarray(ticks + np.cumsum(lost + _SUMMER_TIME_S * is_set_back))
