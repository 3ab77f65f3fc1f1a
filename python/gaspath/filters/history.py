"""What a run gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaspath import upgrade
from gaspath.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SensorStatus(IntEnum):
    """What an estimator makes of a reading."""

    OK = 0
    MISSING = 1
    SPIKE = 2
    BIAS = 3
    DRIFT = 4
    STUCK = 5
    DEAD = 6
    INVALID = 7


@dataclass(frozen=True, repr=False)
class History:
    """The estimate after each sample, as `(time, n)` arrays; for a fleet, `(engine, time, n)`."""

    names: list[str]
    """The names of the columns of `x`."""
    t: Array
    x: Array
    """The states, then the health parameters."""
    sd: Array
    z: Array
    """The unmeasured outputs."""
    residual: Array
    """Each reading less its prediction; NaN where it is missing."""
    fault: Array
    """The part of each reading that is put down to a fault of its sensor."""
    status: NDArray[np.uint8]
    """Each sensor's `SensorStatus`."""
    in_range: NDArray[np.bool_]
    """False where the model extrapolated."""
    extras: dict[str, Array]
    """The outputs that only this estimator has, by name."""
    P: Array | None
    """The covariances, if they were asked for."""
    z_sd: Array = field(default_factory=lambda: np.empty(0))
    """The standard deviation of each element of `z`."""
    log_likelihood: Array | None = None
    """The log of each sample's density given all earlier ones, if it was asked for."""
    events: list[Any] = field(default_factory=list)
    """Each `Event` that was going on during the run, as it stood at the end; for a fleet, such a
    list for each engine. They are causal, even where the estimates are smoothed."""
    records: list[Any] = field(default_factory=list)
    """Each change to an event, in order, as the `Event` stood after it."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade.history_state(state))

    def __repr__(self) -> str:
        return f"<History: {len(self.t)} samples of {', '.join(self.names)}>"

    def plot(self, names: Sequence[str] | None = None, truth: ArrayLike | None = None) -> "Figure":
        """Plot these variables, by default all, with their 95 % bands."""
        from gaspath.plots import plot_history

        if self.x.ndim != 2:
            raise ValueError(
                "a fleet's history cannot be plotted whole; run the engine of interest"
            )
        return plot_history(self, names, truth)
