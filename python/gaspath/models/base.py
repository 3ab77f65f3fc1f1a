"""The model that every other one is."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gaspath import _core
from gaspath.arrays import Array, finite, jacobian
from gaspath.models.variables import Signature, Variable, by_name, index_of, names, nominals

if TYPE_CHECKING:
    from gaspath.files import PathLike
    from gaspath.models.discrepancy import Discrepancy
    from gaspath.models.linear import LinearModel
    from gaspath.models.rating import Rating

Values = ArrayLike | Mapping[str, float] | None
"""A whole vector, or some of its elements by name; the others are nominal."""


@dataclass(frozen=True)
class Measurement:
    """A model's answer at one point."""

    y: Array
    """The sensors."""
    z: Array
    """The unmeasured outputs."""
    in_range: bool
    """False where the model extrapolates."""
    dy_dx: Array | None = None
    dz_dx: Array | None = None
    dy_du: Array | None = None


class Model:
    """An engine as estimators see it: `x` is its states then its health, and `u` its inputs.

    Make one with `LinearModel`, `ScheduledModel`, `CallableModel`, `Turbofan` or `load_model`.
    """

    signature: Signature
    dt: float
    """The time that one sample takes."""
    misfit: Array | None = None
    """The covariance of the model's relative error in each sensor, if a fit measured it."""
    noise: Array | None = None
    """Each sensor's relative noise, if a fit measured it."""
    discrepancy: "Discrepancy | None" = None
    """How the fleet departs from it, if a fit learned that: the monitor's `misfit`."""
    rating: "Rating | None" = None

    def __init__(self, spec: Mapping[str, Any], external: object = None) -> None:
        self.spec = dict(spec)
        self.external = external
        self._build()
        signature, self.dt = self._native.describe()
        self.signature = Signature.from_spec(json.loads(signature))

    def _build(self) -> None:
        self._native = _core.Model(json.dumps(self.spec), self.external)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_native"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._build()

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(given)} {role}" for role, given in vars(self.signature).items())
        return f"<{type(self).__name__}: {counts}>"

    @property
    def names(self) -> list[str]:
        """The names of the elements of `x`."""
        return names(self.signature.estimated)

    def measure(
        self, x: Values = None, u: Values = None, *, jacobians: bool = False
    ) -> Measurement:
        """The sensors and the unmeasured outputs at `(x, u)`."""
        answer = self._native.measure(self._x(x), self._u(u), jacobians)
        return Measurement(*answer) if jacobians else Measurement(*answer[:3])

    def predict(self, x: Values = None, u: Values = None) -> Array:
        """`x` one sample later, with `u` held."""
        return self._native.predict(self._x(x), self._u(u), self.dt, False)[0]

    def trim(self, u: Values = None, health: Values = None) -> Array:
        """The steady `x` for these inputs and this health."""
        health = _vector("health", health, self.signature.health, "health parameter")
        return self._native.trim(
            np.concatenate([nominals(self.signature.states), health]), self._u(u)
        )

    def linearize(self, u: Values = None, health: Values = None) -> "LinearModel":
        """The linear model about the steady state at these inputs and this health.

        It is in discrete time, and takes and gives absolute values as this model does.
        """
        from gaspath.models.linear import LinearModel, Point

        u = self._u(u)
        x = self.trim(u, health)
        states = len(self.signature.states)
        y, z, _, dy_dx, dz_dx, dy_du = self._native.measure(x, u, True)
        transition = self._native.predict(x, u, self.dt, True)[1]
        steps = self._input_steps(u)
        B = jacobian(lambda u: self.predict(x, u)[:states], u, steps)
        dz_du = jacobian(lambda u: self.measure(x, u).z, u, steps)
        dynamics = np.hstack([transition[:states], B])
        point = Point(
            np.r_[x, u], np.r_[y, z], dynamics, np.block([[dy_dx, dy_du], [dz_dx, dz_du]])
        )
        return LinearModel._about(point, self.signature, self.dt, continuous=False)

    def semilinear(self, u: Values = None, health: Values = None) -> "Model":
        """This model's values, with the Jacobians that it has at these inputs and this health.

        Prefer it for snapshots near one operating point whose conditions are noisy.
        """
        at = {"x": self.trim(u, health).tolist(), "u": self._u(u).tolist()}
        model = Model({"kind": "semilinear", "model": self.spec, **at}, self.external)
        model.discrepancy = self.discrepancy
        return model

    def _input_steps(self, u: Array) -> Array:
        sizes = np.maximum(abs(u), abs(nominals(self.signature.inputs)))
        return 1e-4 * np.where(sizes > 0, sizes, 1.0)

    def select(
        self, sensors: Sequence[str] | None = None, health: Sequence[str] | None = None
    ) -> "Model":
        """This model with only these sensors and health parameters; other health stays at zero.

        A sensor that is named twice is a probe with two lanes.
        """
        sensors = names(self.signature.sensors) if sensors is None else list(sensors)
        lanes = [sensors[: i + 1].count(name) for i, name in enumerate(sensors)]
        own = [
            name if lane == 1 else f"{name}_{lane}"
            for name, lane in zip(sensors, lanes, strict=True)
        ]
        return self._through([(*pair, False) for pair in zip(own, sensors, strict=True)], health)

    def _through(
        self, channels: Sequence[tuple[str, str, bool]], health: Sequence[str] | None
    ) -> "Model":
        """Each channel is its own name, the sensor it reads, and whether as a logarithm."""
        signature = self.signature
        health = names(signature.health) if health is None else health
        selection: dict[str, Any] = {
            "sensors": [
                {
                    "name": name,
                    "source": index_of(source, signature.sensors, "sensor"),
                    "logarithm": log,
                }
                for name, source, log in channels
            ],
            "health": [index_of(name, signature.health, "health parameter") for name in health],
        }
        model = Model({"kind": "suite", "model": self.spec, "selection": selection}, self.external)
        if self.discrepancy is not None:
            sources = [sensor["source"] for sensor in selection["sensors"]]
            model.discrepancy = self.discrepancy.through(sources, selection["health"])
        return model

    def save(self, path: "PathLike") -> None:
        """Write the model as a MODEL.json, which `load_model` and `--model` read."""
        from gaspath.models.storage import save_model

        save_model(self, path)

    def _linear_core(self) -> Mapping[str, Any] | None:
        """The linear or piecewise-linear model within this one, if that is what it is."""
        spec = self.spec
        while spec["kind"] == "suite":
            spec = spec["model"]
        return spec if spec["kind"] == "linear" else None

    def _x(self, x: Values) -> Array:
        return _vector("x", x, self.signature.estimated, "state or health parameter")

    def _u(self, u: Values) -> Array:
        return _vector("u", u, self.signature.inputs, "input")


def _vector(name: str, given: Values, variables: Sequence[Variable], role: str) -> Array:
    if given is None or isinstance(given, Mapping):
        given = by_name(given or {}, variables, role, nominals(variables))
    return finite(name, given, (len(variables),))
