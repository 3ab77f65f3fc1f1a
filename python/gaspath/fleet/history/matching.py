"""Telling a report that is sent again, perhaps corrected, from another report of the same time.

A take-off and its cruise can share a time and a count of cycles, so only the values can tell.
"""

import math
from typing import Any

import numpy as np

from gaspath.config import Config
from gaspath.fleet.flights import CYCLES, ENGINE, MICROSECONDS_A_DAY, TIME, Flights
from gaspath.fleet.history.store import Store

Row = dict[str, Any]
Pairs = dict[int, int]
"""From the place of a given row to that of a stored one."""

_ROWS_COMPARED = 100
_NEAR = 0.01
_MOST_DECIMALS = 8


class Matcher:
    def __init__(self, store: Store, flights: Flights, config: Config) -> None:
        self._store, self._readings, self._notes = store, flights.readings, flights.notes
        # Valves are alike in most rows.
        self._telling = [name for name in flights.readings if name not in flights.valves]
        self._conditions = {name for name in self._telling if name in config.conditions}
        self._by_chance: dict[int, int] = {}

    def pair(self, given: list[Row], stored: list[Row]) -> tuple[Pairs, Pairs]:
        """Among the rows of one moment: those that are stored just so, and the corrections."""
        same: Pairs = {}
        free = dict(enumerate(stored))
        for i, row in enumerate(given):
            if (k := next((k for k in free if self._is_same(row, free[k])), None)) is not None:
                same[i] = k
                del free[k]
        others = (i for i in range(len(given)) if i not in same)
        ranked = sorted((-self._likeness(given[i], free[k]), i, k) for i in others for k in free)
        corrections: Pairs = {}
        for likeness, i, k in ranked:
            if likeness and i not in corrections and k not in corrections.values():
                corrections[i] = k
        return same, corrections

    def _is_same(self, given: Row, stored: Row) -> bool:
        return all(given[name] == stored[name] for name in self._notes) and all(
            given[name] is None or _agree(given[name], stored[name]) for name in self._readings
        )

    def _likeness(self, given: Row, stored: Row) -> int:
        """Zero unless the two are one report; more, the more of their values agree."""
        known = [name for name in self._telling if not math.isnan(stored[name])]
        shared = [name for name in known if given[name] is not None and not math.isnan(given[name])]
        if not shared:
            return int(not known)
        alike = {name for name in shared if _agree(given[name], stored[name])}
        has_clock = self._store.settings.keys.has_dates and given[TIME] % MICROSECONDS_A_DAY
        counts = {given.get(CYCLES), stored[CYCLES]} - {None}
        conditions, near = self._conditions.intersection(shared), _NEAR if has_clock else 0.0
        if set(shared) != conditions and all(_is_near(given[n], stored[n], near) for n in shared):
            return 1 + len(shared)
        if 2 * len(alike) < len(shared) and not (conditions and conditions <= alike):
            return 0
        if has_clock or (len(counts) < 2 and len(alike) > self._chance(stored[ENGINE])):
            return 1 + len(alike)
        return 0

    def _chance(self, engine: int) -> int:
        """The most values that two of this engine's reports are seen to share, as coarse readings
        and fixed conditions do."""
        if engine not in self._by_chance:
            where = f"engine = ? ORDER BY time DESC LIMIT {_ROWS_COMPARED}"
            rows = self._store.select(
                "readings", self._telling, where, [(self._store.names[engine],)]
            ).to_numpy()
            alike = (rows[:, None] == rows).sum(axis=2)
            is_copy = alike == np.isfinite(rows[:, None] * rows).sum(axis=2)
            usual = len(self._conditions) if is_copy.all() else alike[~is_copy].max()
            self._by_chance[engine] = int(usual)
        return self._by_chance[engine]


def _agree(one: float, other: float) -> bool:
    """In single precision, so that a row saved again with fewer digits is the same row."""
    with np.errstate(over="ignore"):
        return bool(np.float32(one) == np.float32(other)) or (math.isnan(one) and math.isnan(other))


def _is_near(one: float, other: float, share: float) -> bool:
    """Within this share, or the one is the other rounded."""
    if _agree(one, other) or math.isclose(one, other, rel_tol=share):
        return True
    return abs(one - other) <= 0.5 and any(
        round(one, decimals) == other or round(other, decimals) == one
        for decimals in range(_MOST_DECIMALS)
    )
