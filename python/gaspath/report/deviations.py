"""Each sensor's deviation from the fleet's baseline, with take-off and cruise apart."""

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.report.fleet import Fleet, Rows


class Deviations:
    """A series for each sensor in each phase that it is read in."""

    def __init__(self, fleet: Fleet) -> None:
        table = fleet.table
        self.labels: list[dict[str, str]] = []
        self._series: list[tuple[int, np.ndarray]] = []
        wanted = {f"{name}_{kind}" for name in fleet.sensors for kind in ("deviation", "trend")}
        if not wanted <= set(table.columns):
            return
        self._readings = fleet.used("deviation", but_not=["set_aside"])
        trends = table[[f"{name}_trend" for name in fleet.sensors]]
        self._trends = trends.cast(pl.Float64).to_numpy()
        for phase, in_phase in fleet.phases.items():
            for place, name in enumerate(fleet.sensors):
                if np.isfinite(self._readings[in_phase, place]).any():
                    self.labels.append({"name": name, "unit": fleet.units[name], "phase": phase})
                    self._series.append((place, in_phase))

    def at(self, rows: Rows, starts: Rows) -> tuple[Array, Array]:
        """The last deviation and trend in each run of `rows`, as runs by series."""
        found = np.empty((2, len(rows), len(self._series)))
        for k, (place, in_phase) in enumerate(self._series):
            both = [self._readings[rows, place], self._trends[rows, place]]
            found[..., k] = np.where(in_phase[rows], both, np.nan)
        return last_known(found[0], starts), last_known(found[1], starts)


def last_known(values: Array, starts: Rows) -> Array:
    """Each column's last value in each run of rows; NaN if the run has none."""
    places = np.where(np.isfinite(values), np.arange(len(values))[:, np.newaxis], -1)
    last = np.maximum.reduceat(places, starts)
    return np.where(last >= 0, np.take_along_axis(values, last, axis=0), np.nan)
