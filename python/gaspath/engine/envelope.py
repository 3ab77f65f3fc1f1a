"""Operating points over the built-in engine's flight envelope, and linear models at them."""

import itertools
from collections.abc import Iterable

import numpy as np

from gaspath.arrays import Array
from gaspath.engine.turbofan import Turbofan
from gaspath.models.base import Model
from gaspath.models.scheduled import ScheduledModel
from gaspath.models.variables import names

# Corrected quantities leave little to altitude and nothing to the day's temperature.
_ALTITUDES = (0.0, 4500.0, 9000.0, 13000.0)
# At idle, net thrust is a small difference that bends most at low speeds.
_MACH_NUMBERS = (0.0, 0.08, 0.17, 0.28, 0.42, 0.58, 0.74, 0.9)
# Thrust goes as a power of fan speed, so equal ratios give equal errors of interpolation.
_SPEEDS = 11
_LEVER = (40.0, 80.0)
_BELOW_IDLE, _ABOVE_FULL_POWER = 0.8, 1.08


def envelope_points(model: Model) -> tuple[list[Array], list[str]]:
    """The inputs of a built-in engine's model at each point, and what to schedule them on."""
    if model.spec["kind"] != "engine" or model.spec["conditions"] != "flight":
        raise ValueError(
            'points = "envelope" is for the built-in engine with conditions = "flight"; for '
            "another model list the points, or leave them out to use a scheduled model's own"
        )
    engine, inputs = Turbofan(model.spec["design"]), names(model.signature.inputs)
    alt, mach = np.array(list(itertools.product(_ALTITUDES, _MACH_NUMBERS))).T[..., None]
    idle, full = engine.steady(alt_m=alt, mach=mach, PLA_deg=_LEVER, unsolved="nan")["N1_rpm"].T
    speeds = np.geomspace(_BELOW_IDLE * idle, _ABOVE_FULL_POWER * full, _SPEEDS, axis=1)
    steady = engine.steady(alt_m=alt, mach=mach, N1_rpm=speeds, unsolved="nan")
    points = np.stack([steady[name] for name in inputs], axis=-1)[steady["in_range"]]
    power = "N1_rpm" if model.signature.states else inputs[-1]
    return list(points), [*inputs[:2], power]


def envelope_model(model: Model, sensors: Iterable[str]) -> ScheduledModel:
    """These sensors of the model, piecewise linear in corrected quantities over those points."""
    points, schedule = envelope_points(model)
    model = Model(model.spec | {"sensors": list(dict.fromkeys(sensors))})
    linear = [model.linearize(u) for u in points]
    return ScheduledModel._in_flight(linear, schedule, model.signature)
