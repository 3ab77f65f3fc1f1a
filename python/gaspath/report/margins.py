"""What wear costs in thrust and temperature, apart from how each flight was flown."""

import contextlib
import json
from dataclasses import dataclass

import numpy as np

from gaspath import ModelError
from gaspath.arrays import Array, jacobian
from gaspath.config.columns import Column
from gaspath.models.variables import index_of
from gaspath.report.fleet import Fleet
from gaspath.units import conversion, si_unit

SOLUTIONS_IN_ALL = 10_000
LEAST_SOLUTIONS_AN_ENGINE = 3


@dataclass(frozen=True)
class _Margin:
    name: str
    meaning: str
    place: int
    """Among the model's sensors, then its outputs."""
    factor: float
    """What is shown for a change of one in the model's unit."""


class Margins:
    """The outputs, and the temperature that wear moves most, less a new engine's at one point."""

    def __init__(self, fleet: Fleet) -> None:
        self._model = fleet.description.model
        self._u = np.array(json.loads(fleet.description.json)["block"]["columns"]["constants"])
        self._solutions = max(
            SOLUTIONS_IN_ALL // max(len(fleet.engines), 1), LEAST_SOLUTIONS_AN_ENGINE
        )
        config, signature = fleet.config, self._model.signature
        self._variables = [*signature.sensors, *signature.outputs]
        self._estimated = [
            index_of(name, signature.health, "health") for name in fleet.health_names
        ]
        new = np.zeros(len(self._estimated))
        self._new = self._steady(new)
        self._slopes = jacobian(self._steady, new, np.full(len(new), 1e-3))

        sensors = {
            c: index_of(s.name or c, signature.sensors, "sensor") for c, s in config.sensors.items()
        }
        hot = [c for c, place in sensors.items() if _kind(self._variables[place].unit) == "K"]
        exhaust = sorted(hot, key=lambda column: abs(self._slopes[sensors[column]]).sum())[-1:]
        if fleet.hot_day is not None:
            exhaust = []  # Its margin is known outright.
        self._margins = [
            self._margin(
                c, s, len(signature.sensors) + index_of(s.name or c, signature.outputs, "output")
            )
            for c, s in config.outputs.items()
        ] + [self._margin(c, config.sensors[c], sensors[c]) for c in exhaust]
        self.labels = [{"name": each.name, "meaning": each.meaning} for each in self._margins]

        inputs = zip(signature.inputs, self._u, strict=True)
        values = [f"{each.name} {value:.5g} {each.unit}".strip() for each, value in inputs]
        self.reference = ", ".join(values) or "the model's operating point"

    def at(self, health: Array) -> Array:
        """Rows of `health` by margins.

        A model may be slow to solve, so some rows are solved, and the others take the linear
        change plus what that misses in the solved rows around them.
        """
        count, places = len(health), [each.place for each in self._margins]
        changes: Array = health @ self._slopes[places].T
        if places:
            solved = np.unique(np.linspace(count - 1, 0, min(count, self._solutions)).astype(int))
            exact = np.array([self._steady(row) - self._new for row in health[solved]])[:, places]
            for column, missed in zip(changes.T, (exact - changes[solved]).T, strict=True):
                column += np.interp(np.arange(count), solved, missed)
        changes *= [each.factor for each in self._margins]
        return changes

    def _steady(self, health: Array) -> Array:
        """Sensors, then outputs; NaN where the model has no answer."""
        whole = np.zeros(len(self._model.signature.health))
        whole[self._estimated] = np.nan_to_num(health)
        with contextlib.suppress(ModelError):
            x = self._model.trim(self._u, whole) if self._model.signature.states else whole
            answer = self._model.measure(x, self._u)
            return np.concatenate([answer.y, answer.z])
        return np.full(len(self._variables), np.nan)

    def _margin(self, name: str, column: Column, place: int) -> _Margin:
        own = self._variables[place].unit
        unit = column.unit or own
        scale, _ = conversion(own or unit, unit)
        if _kind(unit) == "K":
            return _Margin(name, f"margin change, {unit}", place, -scale)
        if _kind(unit) == "N" and self._new[place] > 0:
            return _Margin(name, "change, %", place, 100 / self._new[place])
        unit = "points" if unit in ("%", "pct", "percent") else unit
        return _Margin(name, f"change, {unit}" if unit else "change", place, scale)


def _kind(unit: str) -> str:
    """The SI unit of the same kind, or a unit of the user's own as it is."""
    with contextlib.suppress(ValueError):
        return si_unit(unit)
    return unit
