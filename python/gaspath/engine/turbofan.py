"""The built-in engine."""

import copy
import json
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaspath import _core
from gaspath.arrays import Array, finite
from gaspath.engine.arguments import (
    WEARING,
    Health,
    broadcast,
    health_columns,
    numbers,
    one_setting,
)
from gaspath.engine.design import DesignSource, label, load_design
from gaspath.engine.sizing import Figures, size_engine
from gaspath.models.base import Model
from gaspath.models.wear import FULLY_WORN

if TYPE_CHECKING:
    from gaspath.filters.base import Filter
    from gaspath.simulation.faults import Simulation

Mode = Literal["fan_speed", "fuel_flow", "transient"]
Conditions = Literal["flight", "inlet"]
Faults = Sequence[Mapping[str, Any]]


class EngineModel(Model):
    """The engine as estimators see it."""

    def _through(
        self, channels: Sequence[tuple[str, str, bool]], health: Sequence[str] | None
    ) -> Model:
        # The engine then computes nothing that is not read, and any health parameter may be named.
        chosen = {"sensors": list(dict.fromkeys(source for _, source, _ in channels))}
        chosen["outputs"] = [output.name for output in self.signature.outputs]
        if health is not None:
            chosen["health"] = list(health)
        return Model(self.spec | chosen)._through(channels, health)


class Turbofan:
    """A two-spool turbofan, sized from a design point.

    `design` is "separate", "mixed" or "cmapss", a TOML file, or the tables of such a file.
    """

    def __init__(self, design: DesignSource = "separate") -> None:
        self._design = load_design(design)
        try:
            self._steady = {
                setting: _core.SteadyEngine(json.dumps({"design": self._design, "mode": mode}))
                for setting, mode in [("N1_rpm", "fan_speed"), ("Wf_kg_s", "fuel_flow")]
            }
        except ValueError as error:
            # The user wrote the design, and has never seen the JSON around it.
            cause = re.sub(r"^spec: design(\.|: )| at line \d+ column \d+$", "", str(error))
            raise ValueError(f"{label(design)}: {cause}") from None

    def __reduce__(self) -> tuple[type["Turbofan"], tuple[dict[str, Any]]]:
        return type(self), (self._design,)

    @classmethod
    def sized(cls, bypass_ratio: float, pressure_ratio: float, thrust_N: float) -> "Turbofan":
        """The usual engine that has these figures in a static take-off at sea level."""
        given = {
            "bypass_ratio": bypass_ratio,
            "pressure_ratio": pressure_ratio,
            "thrust_N": thrust_N,
        }
        for name, value in given.items():
            if not finite(name, value, ()) > 0:
                raise ValueError(f"{name} is {value}; it must be above 0")
        return cls(size_engine(Figures(*map(float, given.values()))).design)

    @property
    def design(self) -> dict[str, Any]:
        """A copy of the design's tables, to change and size another engine from."""
        return copy.deepcopy(self._design)

    @staticmethod
    def worn(life: ArrayLike = 1.0) -> Array:
        """Typical health after this part of a life: the ten parameters, on a last axis."""
        return np.multiply.outer(numbers("life", life), list(FULLY_WORN.values()), dtype=float)

    def steady(
        self,
        *,
        alt_m: ArrayLike = 0.0,
        mach: ArrayLike = 0.0,
        dTisa_K: ArrayLike = 0.0,
        N1_rpm: ArrayLike | None = None,
        Wf_kg_s: ArrayLike | None = None,
        PLA_deg: ArrayLike | None = None,
        health: Health = None,
        unsolved: Literal["raise", "nan"] = "raise",
    ) -> dict[str, NDArray[Any]]:
        """Every quantity by name, at steady points. The arguments broadcast together.

        One of `N1_rpm`, `Wf_kg_s` and `PLA_deg` sets the power; the last gives the fan speed that
        the controller asks for, whatever its limits. `in_range` is False where a point is beyond
        the maps. A point without a solution raises `ModelError`, or is NaN with `unsolved="nan"`.
        """
        if unsolved not in ("raise", "nan"):
            raise ValueError(f"unsolved is {unsolved!r}; it must be 'raise' or 'nan'")
        power = one_setting(N1_rpm=N1_rpm, Wf_kg_s=Wf_kg_s, PLA_deg=PLA_deg)
        given = {"alt_m": alt_m, "mach": mach, "dTisa_K": dTisa_K} | power
        columns = broadcast({k: numbers(k, v) for k, v in given.items()} | health_columns(health))
        shape = columns["mach"].shape
        rows = np.column_stack([column.ravel() for column in columns.values()])
        engine = self._steady["Wf_kg_s" if "Wf_kg_s" in power else "N1_rpm"]
        if "PLA_deg" in power:
            rows[:, 3] = engine.fan_speed_demand(rows[:, :4].copy())
        flat, failure = engine.solve(rows)
        signature = json.loads(engine.signature())
        inputs = [v["name"] for v in signature["inputs"]]
        answers = [v["name"] for v in signature["sensors"] + signature["outputs"]]
        *values, in_range = flat.reshape(len(rows), len(answers) + 1).T
        if failure and unsolved == "raise":
            first = [int(i) for i in np.unravel_index(np.isnan(in_range).argmax(), shape)]
            raise _core.ModelError(f"at index {first}, {failure}" if shape else failure)

        result = dict(zip(inputs + answers, [*rows.T[: len(inputs)], *values], strict=True))
        result["in_range"] = in_range == 1
        return {name: column.reshape(shape)[()] for name, column in result.items()}

    def model(
        self,
        mode: Mode = "fan_speed",
        *,
        conditions: Conditions = "flight",
        sensors: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        health: Sequence[str] = WEARING,
    ) -> Model:
        """The engine for estimators, and for `linearize` and `ScheduledModel.sample`.

        Its inputs are `alt_m, mach, dTisa_K`, or with `conditions="inlet"` `Pamb_Pa, P2_Pa, T2_K`;
        then `N1_rpm` in mode "fan_speed", else `Wf_kg_s`. A "transient" has the spool speeds as
        states. By default it has all sensors and outputs, and all health but `nozzle_area`.
        """
        spec = {"kind": "engine", "design": self.design, "mode": mode, "conditions": conditions}
        for role, names in [("sensors", sensors), ("outputs", outputs), ("health", health)]:
            if names is not None:
                spec[role] = [names] if isinstance(names, str) else list(names)
        return EngineModel(spec)

    def transient(
        self,
        t_s: ArrayLike,
        *,
        alt_m: ArrayLike = 0.0,
        mach: ArrayLike = 0.0,
        dTisa_K: ArrayLike = 0.0,
        PLA_deg: ArrayLike | None = None,
        Wf_kg_s: ArrayLike | None = None,
        health: Health = None,
        noise: Mapping[str, float] | None = None,
        faults: Faults = (),
        sensor_faults: Faults = (),
        estimator: "Filter | None" = None,
        margin_sds: float = 0.0,
        seed: int = 0,
    ) -> "Simulation":
        """Readings and truth at the times `t_s`, from a steady start.

        The other arrays have one value, or one for each time, which holds until the next.
        `PLA_deg` drives the controller; `Wf_kg_s` bypasses it. `noise` names the sensors, each
        with its standard deviation in percent. With an `estimator`, a filter on a transient model,
        the controller holds its estimate of thrust and limits those of T4 and stall margin. It
        keeps them `margin_sds` of their standard deviations away from the limits.
        """
        from gaspath.simulation.faults import Errors, checked
        from gaspath.simulation.transient import simulate_transient

        commands = {"alt_m": alt_m, "mach": mach, "dTisa_K": dTisa_K}
        commands |= one_setting(PLA_deg=PLA_deg, Wf_kg_s=Wf_kg_s)
        errors = checked(Errors, noise=noise, faults=faults, sensor_faults=sensor_faults, seed=seed)
        return simulate_transient(self, t_s, commands, health, errors, estimator, margin_sds)

    def fleet(
        self,
        engines: int = 6,
        flights: int = 500,
        *,
        phase: Literal["cruise", "climb", "takeoff"] = "cruise",
        life: float = 1.0,
        noise: Mapping[str, float] | None = None,
        faults: Faults = (),
        sensor_faults: Faults = (),
        fault_chance: float = 0.0,
        sensor_fault_chance: float = 0.0,
        seed: int = 0,
    ) -> "Simulation":
        """Readings and truth of one steady snapshot a flight, for engines that start new.

        Each wears in its own way, to about `worn(life)`. Besides the faults that are listed, an
        engine gets a random component fault, and a random sensor fault, with these chances.
        """
        from gaspath.simulation.faults import Errors, checked
        from gaspath.simulation.fleet import Fleet, simulate_fleet

        chances = {"fault_chance": fault_chance, "sensor_fault_chance": sensor_fault_chance}
        fleet = checked(Fleet, engines=engines, flights=flights, phase=phase, life=life, **chances)
        errors = checked(Errors, noise=noise, faults=faults, sensor_faults=sensor_faults, seed=seed)
        return simulate_fleet(self, fleet, errors)
