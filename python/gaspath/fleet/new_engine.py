"""A new engine's steady readings, beside those of a table in any of the usual units."""

import contextlib
import functools
import json
from dataclasses import dataclass

import numpy as np

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.description import Description
from gaspath.models.variables import index_of, nominals
from gaspath.units import conversion

_USUAL_UNITS = (
    *("K", "degC", "degR", "degF", "Pa", "hPa", "kPa", "bar", "MPa", "psia", "inHg"),
    *("kg/s", "kg/h", "g/s", "lbm/s", "lbm/h", "m", "km", "ft", "kft", "m^2", "in^2", "ft^2"),
    *("rpm", "rps", "rad/s", "N", "kN", "lbf"),
)

# Errors count against at least this many times the noise, as a reading may well be near zero.
_NOISE_FLOOR = 120.0


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    index: int
    scale: float
    offset: float
    is_difference: bool

    def in_model_unit(self, values: Array, unit: str | None = None) -> Array:
        scale, offset = conversion(unit, self.unit) if unit else (1.0, 0.0)
        return self.scale * (scale * values + offset * (not self.is_difference)) + self.offset

    def other_units(self) -> list[str]:
        return _alternatives(self.unit)


@functools.cache
def _alternatives(declared: str) -> list[str]:
    units = []
    for unit in _USUAL_UNITS:
        with contextlib.suppress(ValueError):
            if not np.allclose(conversion(unit, declared), (1.0, 0.0)):
                units.append(unit)
    return units


Reading = dict[str, str | None]
"""Conditions to read in another unit; with None, to replace by their typical value."""


class NewEngine:
    def __init__(self, config: Config, description: Description) -> None:
        self.model = description.model
        columns = json.loads(description.json)["block"]["columns"]
        self.constants = np.array(columns["constants"])
        self.conditions: list[Column] = []
        self.sensors: list[Column] = []
        floors = []
        for spec in columns["conditions"] + columns["sensors"]:
            name, unit, index = spec["variable"]["name"], spec["variable"]["unit"], spec["index"]
            if sensor := config.sensors.get(name):
                index = index_of(sensor.name or name, self.model.signature.sensors, "sensor")
                floors.append(_NOISE_FLOOR * (sensor.sd or 0.0) * spec["scale"])
            signature = self.model.signature
            variable = (signature.sensors if sensor else signature.inputs)[index]
            is_difference = (sensor or config.conditions[name]).is_difference(variable)
            column = Column(name, unit, index, spec["scale"], spec["offset"], is_difference)
            (self.sensors if sensor else self.conditions).append(column)
        self.floors = np.array(floors)
        self.typical = nominals(self.model.signature.inputs)

    def predict(self, conditions: Array, reading: Reading) -> tuple[Array, np.ndarray]:
        """A new engine's steady sensors, NaN where the model has no answer; and which rows are
        within its range."""
        inputs = np.tile(self.constants, (len(conditions), 1))
        for column, values in zip(self.conditions, conditions.T, strict=True):
            is_replaced = reading.get(column.name, "") is None
            given = column.in_model_unit(values, reading.get(column.name))
            inputs[:, column.index] = self.typical[column.index] if is_replaced else given
        places = [column.index for column in self.sensors]
        expected = np.full((len(inputs), len(places)), np.nan)
        in_range = np.zeros(len(inputs), bool)
        for row, u in enumerate(inputs):
            # Whatever a Python model raises here, the run meets again and reports.
            with contextlib.suppress(Exception):
                x = self.model.trim(u) if self.model.signature.states else None
                answer = self.model.measure(x, u)
                expected[row], in_range[row] = answer.y[places], answer.in_range
        return expected, in_range

    def errors(self, sensors: Array, expected: Array) -> Array:
        """How far each reading is from what is expected, as a share of that."""
        values = [c.in_model_unit(y) for c, y in zip(self.sensors, sensors.T, strict=True)]
        errors = abs(np.transpose(values) - expected) / np.maximum(abs(expected), self.floors)
        return np.asarray(errors)

    def best_unit(self, sensor: int, values: Array, expected: Array) -> tuple[float, str | None]:
        """The least median error of one sensor, and its unit; None is the declared one."""
        column, size = self.sensors[sensor], np.maximum(abs(expected), self.floors[sensor])
        errors = {
            unit: float(np.median(abs(column.in_model_unit(values, unit) - expected) / size))
            for unit in [None, *column.other_units()]
        }
        best = min(errors, key=errors.__getitem__)
        return errors[best], best
