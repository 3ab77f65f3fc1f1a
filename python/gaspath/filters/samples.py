"""A caller's readings, inputs, times and matrices, in the layout that the core takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaspath.arrays import Array, finite, readings, shaped, temporal
from gaspath.models.base import Model
from gaspath.models.variables import names
from gaspath.tables.labelled import in_order

# Dated rows this far apart are hardly meant to be many samples of one second each.
_DOUBTFUL_STEP_S = 60


@dataclass(frozen=True)
class Samples:
    """Each array is `(engines or 1, rows or 1, width)`."""

    y: Array
    u: Array
    t: Array
    dt: Array
    given_t: Array | None
    matrices: list[Array | None]


def prepare(
    model: Model,
    last_time: float | None,
    depth: int,
    y: ArrayLike,
    u: ArrayLike | None,
    t: ArrayLike | None,
    matrices: Mapping[str, ArrayLike | None],
) -> Samples:
    """Check one sample (`depth` 0), one engine's rows (1) or a fleet's (2)."""
    signature = model.signature
    n, m, inputs = len(signature.estimated), len(signature.sensors), len(signature.inputs)
    y_name, u_name = ("Y", "U") if depth else ("y", "u")
    y = in_order(y_name, y, names(signature.sensors))
    u = in_order(u_name, u, names(signature.inputs))
    # The core looks through a history for infinite readings itself.
    y = shaped(y_name, y, (*[None] * depth, m)) if depth else readings(y_name, y, (m,))
    leading = y.shape[:-1]
    engines = leading[0] if depth == 2 else 1
    rows = leading[-1] if depth else 1
    if u is None and inputs:
        raise ValueError(f"the model has {inputs} inputs, so {u_name} is needed")
    u = (
        np.zeros((1, 1, 0))
        if u is None
        else finite(u_name, u, (*leading, inputs)).reshape(engines, rows, inputs)
    )

    def matrix(name: str, *shape: int) -> Array | None:
        if (given := matrices[name]) is None:
            return None
        # The last of its leading axes may be left out, if it is the same along them.
        array = finite(name, given, *[(*leading[:kept], *shape) for kept in range(depth, -1, -1)])
        given_axes = array.shape[:-2]
        of_engines = given_axes[0] if depth == 2 and given_axes else 1
        of_rows = given_axes[-1] if given_axes and len(given_axes) == depth else 1
        return array.reshape(of_engines, of_rows, shape[0] * shape[1])

    times, dt = _times(t, leading[-1:], last_time, model)
    return Samples(
        y.reshape(engines, rows, m),
        u,
        times,
        dt,
        None if t is None else times,
        [matrix("A", n, n), matrix("C", m, n), matrix("Q", n, n), matrix("R", m, m)],
    )


def _times(
    t: ArrayLike | None, shape: tuple[int, ...], last: float | None, model: Model
) -> tuple[Array, Array]:
    """Each sample's time, and the time since the one before; the very first takes one period."""
    period = model.dt
    if t is None:
        dt = np.empty(shape or 1)
        dt[:] = period
        times = dt.copy()
        times[:1] = 0.0 if last is None else last + period
        # Summed one by one, as stepping sums them.
        return np.add.accumulate(times, out=times), dt
    if (moments := temporal(t)) is None:
        times = np.array(finite("t", t, shape), ndmin=1)
        dt = np.diff(times, prepend=last or 0.0)
    else:
        times, dt = _counted(moments, shape, last, model)
    if last is None:
        dt[:1] = period
    if (dt < 0).any():
        row = int(np.argmax(dt < 0))
        raise ValueError(f"t goes back in time, from {times[row] - dt[row]} to {times[row]}")
    return times, dt


def _counted(
    moments: NDArray[Any], shape: tuple[int, ...], last: float | None, model: Model
) -> tuple[Array, Array]:
    """Dates since 1970, or durations, and their steps: in seconds, or else in whole days."""
    # A steady model's default period of 1 is one sample, which says nothing of a unit.
    counts_samples = not model.signature.states and model.dt == 1
    in_days = counts_samples and np.datetime_data(moments.dtype)[0] == "D"
    are_dates = moments.dtype.kind == "M"
    spans = moments.astype("M8[us]") - np.datetime64(0, "us") if are_dates else moments
    times = np.array(
        finite("t", spans / np.timedelta64(1, "D" if in_days else "s"), shape), ndmin=1
    )
    dt = np.diff(times, prepend=last or 0.0)
    if are_dates:
        # So far from zero, a float has no finer digits.
        dt = dt.round(6)
        if last is not None and (dt[:1] > abs(last)).any():
            raise ValueError(f"t holds dates, but the filter's time is the number {last:g}")
    steps = dt[last is None :]
    if counts_samples and not in_days and len(steps) and np.median(steps) >= _DOUBTFUL_STEP_S:
        raise ValueError(
            f"t has steps of {np.median(steps):g} s, and the model's sample period is 1; give t as "
            "a count of samples, or give the model a dt in seconds"
        )
    return times, dt
