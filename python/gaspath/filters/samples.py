"""A caller's readings, inputs, times and matrices, in the layout that the core takes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gaspath.arrays import Array, finite, readings, shaped
from gaspath.models.base import Model


@dataclass(frozen=True)
class Samples:
    """Each array is `(engines or 1, rows or 1, width)`."""

    y: Array
    u: Array
    t: Array
    dt: Array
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

    return Samples(
        y.reshape(engines, rows, m),
        u,
        *_times(t, leading[-1:], last_time, model.dt),
        [matrix("A", n, n), matrix("C", m, n), matrix("Q", n, n), matrix("R", m, m)],
    )


def _times(
    t: ArrayLike | None, shape: tuple[int, ...], last: float | None, period: float
) -> tuple[Array, Array]:
    """Each sample's time, and the time since the one before; the very first takes one period."""
    if t is None:
        dt = np.empty(shape or 1)
        dt[:] = period
        times = dt.copy()
        times[:1] = 0.0 if last is None else last + period
        # Summed one by one, as stepping sums them.
        return np.add.accumulate(times, out=times), dt
    times = np.array(finite("t", t, shape), ndmin=1)
    dt = np.diff(times, prepend=last or 0.0)
    if last is None:
        dt[:1] = period
    if (dt < 0).any():
        row = int(np.argmax(dt < 0))
        raise ValueError(f"t goes back in time, from {times[row] - dt[row]} to {times[row]}")
    return times, dt
