"""Finding the seconds of a channel that the recorder garbled or filled with zeros."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from gaspath.arrays import Array

LONGEST_DROPOUT_S = 12
"""Three frames of a recorder, which a loss of synchronisation garbles whole."""

LEAP = 0.1
"""Of a channel's size: a step that is neither noise nor the recorder's resolution."""

# A jump is more than this many usual steps, and more than this share of the value.
_STEPS, _SHARE = 6, 0.01
# A jump may be shared by two seconds, while an engine takes longer over any change.
_ABRUPT = 0.45


def is_garbled(seconds: NDArray[np.intp], values: Array) -> NDArray[np.bool_]:
    """The short runs that jump away from the running median, which keeps steps and ramps."""
    if len(values) < 3:
        return np.zeros(len(values), bool)
    # The slower a channel is, the more a real change looks like a jump.
    size = 2 * int(LONGEST_DROPOUT_S / np.median(np.diff(seconds))) + 1
    steps = abs(np.diff(values, prepend=values[0], append=values[-1]))
    level, usual = (median_filter(a, size, mode="mirror") for a in (values, steps[1:]))
    away = abs(values - level)
    is_far = away > np.maximum(_STEPS * usual, _SHARE * abs(level)).clip(_flicker(values))
    starts, lengths = _runs(is_far)
    jumps = np.maximum.reduceat(np.maximum(steps[:-1], steps[1:]), starts)
    is_abrupt = jumps >= _ABRUPT * np.maximum.reduceat(away, starts)
    return np.asarray(is_far & is_abrupt.repeat(lengths))


def is_dead(values: Array, is_sensor: bool) -> NDArray[np.bool_]:
    """The runs of zeros, of any length, that the channel does not pass into on its way.

    A condition may start or end at zero, as the altitude and the speed do.
    """
    is_zero: NDArray[np.bool_] = values == 0
    if is_zero.all() or not is_zero.any():
        return is_zero & is_sensor
    jump = max(_flicker(values[~is_zero]), _SHARE * size_of(values[~is_zero]))
    is_far = np.pad(abs(values) > jump, 1, constant_values=is_sensor)
    starts, lengths = _runs(is_zero)
    return is_zero & (is_far[starts] & is_far[starts + lengths + 1]).repeat(lengths)


def size_of(values: Array) -> float:
    """How large a channel is in flight."""
    return float(np.quantile(abs(values), 0.9))


def _flicker(values: Array) -> float:
    """A few of the recorder's smallest steps, which are no jump."""
    steps = abs(np.diff(values))
    return min(_STEPS * float(steps[steps > 0].min(initial=np.inf)), LEAP * size_of(values))


def _runs(marks: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The start and the length of each run of like marks."""
    starts = np.flatnonzero(np.diff(marks, prepend=~marks[0]))
    return starts, np.diff(starts, append=len(marks))
