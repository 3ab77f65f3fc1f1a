"""A fleet's rows in order of engine and time, and the slow trend of each engine in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gaspath.arrays import Array
from gaspath.design.fitting.surface import Labels

ROWS_BETWEEN_KNOTS = 100
STARTING_ROWS = 40
"""An engine's level at its first row is that of a line through so many."""
LEAST_ROWS_FOR_A_SLOPE = 10


@dataclass(frozen=True)
class Histories:
    engines: Labels
    times: Array
    """In samples."""
    flights: Labels | None = None
    """Equal for the rows that the engines of one aircraft took together."""

    def take(self, rows: Labels | NDArray[np.bool_]) -> "Histories":
        flights = None if self.flights is None else self.flights[rows]
        return Histories(self.engines[rows], self.times[rows], flights)

    def each_engine(self) -> Iterator[tuple[int, slice]]:
        engines, starts, counts = np.unique(self.engines, return_index=True, return_counts=True)
        for engine, start, count in zip(engines, starts, counts, strict=True):
            yield int(engine), slice(start, start + count)

    @property
    def spacing(self) -> float:
        """The usual time from one row of an engine to its next."""
        steps = np.diff(self.times)[np.diff(self.engines) == 0]
        usual = steps[steps <= np.quantile(steps, 0.95)] if len(steps) else steps
        return float(usual.mean()) if usual.any() else 1.0

    def trends(self, values: Array) -> Array:
        """The broken line that fits each engine's values best, in each column. None is NaN."""
        trends = np.empty_like(values)
        for _, rows in self.each_engine():
            count = rows.stop - rows.start
            knots = 1 if count < LEAST_ROWS_FOR_A_SLOPE else 2 + count // ROWS_BETWEEN_KNOTS
            # Knots go by rows, so that a long stay on the ground leaves no stretch without any.
            place = np.linspace(0, knots - 1, count)[:, None]
            hats = np.maximum(1 - abs(place - np.arange(knots)), 0)
            trends[rows] = hats @ np.linalg.solve(hats.T @ hats, hats.T @ values[rows])
        return trends

    def lines(self, values: Array, most_rows: int | None = None) -> Iterator["Line"]:
        """A straight line through each engine's first values of one column; NaN is a gap."""
        for engine, rows in self.each_engine():
            known = np.flatnonzero(np.isfinite(values[rows]))[:most_rows]
            t, y = self.times[rows][known] - self.times[rows.start], values[rows][known]
            if len(known) >= LEAST_ROWS_FOR_A_SLOPE and np.ptp(t):
                slope, start = np.polyfit(t, y, 1)
                yield Line(engine, start, slope, len(known), float(np.ptp(t)))
            elif len(known):
                yield Line(engine, float(y.mean()), np.nan, len(known), float(np.ptp(t)))

    def sisters(self, values: Array) -> tuple[Array, float]:
        """For each row, the mean of its sisters' values or else NaN; and how many they are."""
        if self.flights is None:
            return np.full_like(values, np.nan), 1.0
        present, filled = np.isfinite(values), np.nan_to_num(values)
        sums, counts = np.zeros((2, self.flights.max() + 1, values.shape[1]))
        np.add.at(sums, self.flights, filled)
        np.add.at(counts, self.flights, present)
        others = counts[self.flights] - present
        means = (sums[self.flights] - filled) / np.where(others > 0, others, np.nan)
        return means, float(np.median(others[others > 0])) if others.any() else 1.0


@dataclass(frozen=True)
class Line:
    engine: int
    start: float
    slope: float
    """NaN if the rows are too few to show one."""
    rows: int
    span: float
