"""Piecewise-linear models."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from gaspath.arrays import Array, finite
from gaspath.models.base import Model, Values
from gaspath.models.linear import LinearModel, Point, linear_spec
from gaspath.models.variables import Signature, Variable, index_of, with_nominals

# The powers of inlet temperature and pressure with which a quantity in each unit scales. Theory
# gives fuel flow 0.5 for constant gas properties; real gases make it nearer 0.65.
_EXPONENTS = {
    "rpm": (0.5, 0.0),
    "K": (1.0, 0.0),
    "Pa": (0.0, 1.0),
    "N": (0.0, 1.0),
    "kg/s": (-0.5, 1.0),
}
_FUEL_EXPONENTS = (0.65, 1.0)
_STANDARD_DAY = (288.15, 101325.0)


class ScheduledModel(Model):
    """Linear models about several trims, interpolated over the variables in `schedule`.

    These are inputs or states. The points are grouped by the first, then by the second, and so
    on, so they need not fill a grid; put the throttle or a spool speed last. `inlet` names the
    inputs that are the inlet's total temperature and pressure. With it, variables in rpm, K, Pa,
    N and kg/s are corrected, which carries each point over to other days and altitudes.
    """

    def __init__(
        self,
        points: Sequence[LinearModel],
        schedule: Sequence[str],
        *,
        inlet: tuple[str, str] | None = None,
    ) -> None:
        if not points:
            raise ValueError("a scheduled model needs at least one point")
        signature, dt = points[len(points) // 2].signature, points[0].dt
        continuous = [_continuous_point(model) for model in points]
        extra: dict[str, Any] = {"axes": _axes(signature, schedule)}
        if inlet is not None:
            inputs = [index_of(name, signature.inputs, "input") for name in inlet]
            extra["similarity"] = _similarity(signature, inputs)
        super().__init__(linear_spec(signature, continuous, dt, True) | extra)

    @classmethod
    def sample(
        cls,
        model: Model,
        points: Sequence[Values],
        schedule: Sequence[str],
        *,
        health: Values = None,
        inlet: tuple[str, str] | None = None,
    ) -> Self:
        """Trim and linearise any model at each of these inputs."""
        return cls([model.linearize(u, health) for u in points], schedule, inlet=inlet)

    @classmethod
    def _in_flight(
        cls, points: Sequence[LinearModel], schedule: Sequence[str], signature: Signature
    ) -> Self:
        """Corrected by the first three inputs: altitude, Mach number and temperature offset."""
        continuous = [_continuous_point(model) for model in points]
        # The correction and the schedule already hold what the flight condition does.
        flight = slice(len(signature.estimated), len(signature.estimated) + 3)
        for point in continuous:
            point.dynamics[:, flight] = point.sensitivities[:, flight] = 0
        spec = linear_spec(signature, continuous, points[0].dt, True)
        similarity = _similarity(signature, (0, 0)) | {"from_flight": True}
        model = cls.__new__(cls)
        Model.__init__(model, spec | {"axes": _axes(signature, schedule), "similarity": similarity})
        return model

    @classmethod
    def _from_document(
        cls, document: Mapping[str, Any], schedule: Sequence[str] | None, dt: float
    ) -> Self:
        """Read a set of continuous-time linear models; docs/models.md has the layout."""
        roles = {"states": "x", "health": "h", "inputs": "u", "sensors": "y", "outputs": "z"}
        listed = {
            role: [_variable(v) for v in document.get(key, [])] for role, key in roles.items()
        }
        first = document["points"][0]
        if schedule is None:
            # Corrected quantities leave little to altitude, so Mach number is matched first.
            schedule = [key for key in ("mach", "alt_m") if key in first]
            schedule += [state.name for state in listed["states"][:1]]
        inlet = ("T2_K", "P2_Pa") if {"T2_K", "P2_Pa"} <= first.keys() else None
        conditions = [key for key in dict.fromkeys([*schedule, *(inlet or ())]) if key in first]
        listed["inputs"] += [Variable(key, _unit_in(key)) for key in conditions]

        def read(point: Mapping[str, Any]) -> LinearModel:
            def values(key: str) -> Array:
                count = len(document.get(key, []))
                return finite(f"{key}0", point.get(f"{key}0", np.zeros(count)), (count,))

            about_zero, _ = Point.from_matrices(point)
            padding = ((0, 0), (0, len(conditions)))
            trimmed = Point(
                np.concatenate([*map(values, "xhu"), [point[key] for key in conditions]]),
                np.concatenate([*map(values, "yz")]),
                np.pad(about_zero.dynamics, padding),
                np.pad(about_zero.sensitivities, padding),
            )
            here = {
                "sensors": with_nominals(listed["sensors"], values("y")),
                "outputs": with_nominals(listed["outputs"], values("z")),
            }
            return LinearModel._about(trimmed, Signature.of(**listed | here), dt, continuous=True)

        return cls([read(point) for point in document["points"]], schedule, inlet=inlet)


def _axes(signature: Signature, schedule: Sequence[str]) -> list[int]:
    variables = signature.estimated + signature.inputs
    return [index_of(name, variables, "input or state") for name in schedule]


def _similarity(signature: Signature, inlet: Sequence[int]) -> dict[str, Any]:
    variables = signature.estimated + signature.inputs + signature.sensors + signature.outputs
    temperature, pressure = zip(inlet, _STANDARD_DAY, strict=True)
    exponents = [list(_exponents(variable)) for variable in variables]
    return {"temperature": temperature, "pressure": pressure, "exponents": exponents}


def _continuous_point(model: LinearModel) -> Point:
    point = Point.from_spec(model.spec["points"][0])
    return point if model.spec["continuous"] else point.in_continuous_time(model.dt)


def _exponents(variable: Variable) -> tuple[float, float]:
    name = variable.name.casefold()
    if variable.unit == "kg/s" and (name.startswith("wf") or "fuel" in name):
        return _FUEL_EXPONENTS
    if variable.unit == "kg/s/Pa":
        return _FUEL_EXPONENTS[0], 0.0
    # A quantity that is corrected already, or an offset from the standard day, does not scale.
    return (
        (0.0, 0.0)
        if "corr" in name or name.startswith("dt") or "corrected" in variable.description
        else _EXPONENTS.get(variable.unit, (0.0, 0.0))
    )


def _variable(entry: Mapping[str, str]) -> Variable:
    unit = entry.get("unit", "")
    return Variable(
        entry["name"],
        "" if unit.startswith("fraction") else {"m2": "m^2", "pct": "%"}.get(unit, unit),
    )


def _unit_in(name: str) -> str:
    suffix = name.rpartition("_")[2]
    return suffix if suffix in ("m", "ft", "K", "Pa", "rpm") else ""
