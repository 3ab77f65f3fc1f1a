"""Where a recording has its take-offs and its steadiest cruise. Signals have a value a second."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from gaspath.arrays import Array
from gaspath.config.recording import RecordingSettings

# How far each may range, in SI, while it counts as steady. Fan speed is relative to its reading.
CRUISE_RANGES = {"altitude": 45.0, "mach": 0.01, "temperature": 1.5}
FAN_SPEED_RANGE = 0.01

SMOOTHING_S = 11
TAKEOFF_POWER = 0.7
"""Of the highest fan speed."""
TAKEOFF_MEAN_S = 10
TAKEOFF_SEARCH_S = 45
ON_GROUND_S, ON_GROUND_M, ON_GROUND_MACH, HIGHEST_AIRPORT_M = 30, 30.0, 0.17, 4700.0
CLIMB_S, CLIMB_M = 150, 150.0
CRUISE_HEIGHT = 0.75
"""Of the flight's highest altitude: a level stretch further down is part of climb or descent."""


@dataclass
class Signals:
    """What shows whether the engines are steady, smoothed. Arrays are (engine, second)."""

    fan_speed: Array
    altitude: Array
    mach: Array | None
    temperature: Array | None
    flags: Sequence[Array]
    missing: NDArray[np.intp]
    """How many columns have no value."""


class Window(NamedTuple):
    phase: Literal["takeoff", "cruise"]
    start: int
    stop: int
    engines: NDArray[np.intp]
    """Those that are steady in it."""


class Flight(NamedTuple):
    start: int
    stop: int
    windows: list[Window]


def smoothed(values: Array) -> Array:
    """A running median, which keeps steps and ramps as they are."""
    filled = np.nan_to_num(values, nan=np.inf)
    smooth = np.array([median_filter(row, SMOOTHING_S, mode="mirror") for row in filled])
    return np.where(np.isfinite(smooth), smooth, np.nan)


def find_flights(signals: Signals, settings: RecordingSettings) -> Iterator[Flight]:
    """A flight lasts from one take-off to the next. The recording may start in the air."""
    takeoffs = _takeoffs(signals)
    starts = [0, *takeoffs]
    at_takeoff = _unsteadiness(signals, TAKEOFF_MEAN_S, {}) / settings.tolerance
    in_cruise = _unsteadiness(signals, settings.cruise_steady_s, CRUISE_RANGES) / settings.tolerance
    for start, stop in zip(starts, [*takeoffs, signals.altitude.shape[1]], strict=True):
        windows = list(_takeoff(signals, at_takeoff, start, settings)) if start else []
        windows += sorted(_cruise(signals, in_cruise, start, stop, settings), key=lambda w: w.start)
        if windows:
            yield Flight(start, stop, windows)


def _takeoffs(signals: Signals) -> list[int]:
    """The seconds at which power is set on the ground, and a climb follows."""
    altitude = np.fmax.reduce(signals.altitude)
    powered = _at_power(signals).max(axis=0)
    found: list[int] = []
    for second in (np.flatnonzero(powered[1:] & ~powered[:-1]) + 1).tolist():
        before = altitude[max(second - ON_GROUND_S, 0) : second + 1]
        is_slow = signals.mach is None or not (signals.mach[:, second - 1] > ON_GROUND_MACH).any()
        on_ground = is_slow and np.ptp(before) < ON_GROUND_M and before[-1] < HIGHEST_AIRPORT_M
        climbed = np.flatnonzero(altitude[second : second + CLIMB_S] > before[-1] + CLIMB_M)
        if on_ground and len(climbed) and powered[second : second + climbed[0]].all():
            found.append(second)
    return found


def _at_power(signals: Signals) -> NDArray[np.bool_]:
    highest = np.nan_to_num(signals.fan_speed).max()
    return np.asarray(signals.fan_speed > TAKEOFF_POWER * highest)


def _takeoff(
    signals: Signals, unsteadiness: Array, power_set: int, settings: RecordingSettings
) -> Iterator[Window]:
    """The first steady seconds after a fixed wait, so that the metal is as warm on every flight."""
    first = power_set + settings.takeoff_after_s
    steady = ((unsteadiness <= 1) & _at_power(signals))[:, first : first + TAKEOFF_SEARCH_S]
    if steady.any():
        gaps = maximum_filter1d(signals.missing, TAKEOFF_MEAN_S, origin=-(TAKEOFF_MEAN_S // 2))
        wait = int(_merit(steady, gaps[:, first : first + TAKEOFF_SEARCH_S]).argmax())
        start = first + wait
        yield Window("takeoff", start, start + TAKEOFF_MEAN_S, np.flatnonzero(steady[:, wait]))


def _cruise(
    signals: Signals, unsteadiness: Array, start: int, stop: int, settings: RecordingSettings
) -> Iterator[Window]:
    """The stretches in which most engines are steady, the most complete and steadiest first."""
    length = settings.cruise_steady_s
    altitude, unsteadiness = signals.altitude[:, start:stop], unsteadiness[:, start:stop]
    lowest = max(settings.cruise_above_m, CRUISE_HEIGHT * np.nan_to_num(altitude).max(initial=0))
    steady = (unsteadiness <= 1) & (altitude >= lowest) & _at_power(signals)[:, start:stop]
    gaps = maximum_filter1d(signals.missing[:, start:stop], length, origin=-(length // 2))
    merit = _merit(steady, gaps * len(steady) + unsteadiness)
    for _ in range(settings.cruise_snapshots):
        if not merit.any():
            return
        best = int(merit.argmax())
        first = start + best
        yield Window("cruise", first + length // 2, first + length, np.flatnonzero(steady[:, best]))
        merit[max(best - length, 0) : best + length] = 0


def _merit(steady: NDArray[np.bool_], flaws: NDArray[Any]) -> Array:
    """For each second: more steady engines count first, and then fewer flaws in those."""
    total = np.where(steady, flaws, 0).sum(axis=0)
    return np.asarray(steady.sum(axis=0) - total / (total.max() + 1))


def _unsteadiness(signals: Signals, length: int, ranges: dict[str, float]) -> Array:
    """For the `length` seconds from each second on, the largest range over what is allowed."""
    allowed = FAN_SPEED_RANGE * np.fmax(signals.fan_speed, 1e-9)
    shares = [_range(signals.fan_speed, length) / allowed]
    for name, most in ranges.items():
        if (values := getattr(signals, name)) is not None:
            shares.append(_range(values, length) / most)
    # A valve that is not recorded is no sign of a change.
    shares += [np.where(_range(np.nan_to_num(on), length) > 0, np.inf, 0) for on in signals.flags]
    return np.asarray(np.max(shares, axis=0))


def _range(values: Array, length: int) -> Array:
    """Infinite where a value is missing, or the recording ends first."""
    ahead = {"size": length, "mode": "constant", "origin": -(length // 2)}
    highest = maximum_filter1d(np.nan_to_num(values, nan=np.inf), cval=np.inf, **ahead)
    lowest = minimum_filter1d(np.nan_to_num(values, nan=-np.inf), cval=-np.inf, **ahead)
    return np.asarray(highest - lowest)
