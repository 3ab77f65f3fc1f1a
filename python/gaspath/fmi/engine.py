"""A third-party engine FMU under the names of its mapping."""

import difflib
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from gaspath.fmi.mapping import EngineMapping, Health, Input, Sensor, Signal
from gaspath.fmi.process import FmuError, FmuProcess
from gaspath.fmi.signal_units import SignalUnit

# Settling is watched in windows, by the relative change of every signal over one of them.
_WINDOWS = 10
_SETTLED = 1e-11
_STEADY_ENOUGH = 1e-4
_SHORT_STEP = 1e-3
_PROBING_WEAR = -0.01


class MappedEngine:
    """Takes `inputs` (commands and health), and gives `signals`, all in the mapping's `units`."""

    def __init__(
        self,
        mapping: EngineMapping,
        content: bytes | None = None,
        process: FmuProcess | None = None,
    ) -> None:
        self.mapping, self._content = mapping, content
        self.process = process or FmuProcess(
            mapping.fmu,
            content=content,
            interface=mapping.interface,
            validate=mapping.validates,
            tolerance=mapping.tolerance,
            timeout=mapping.timeout,
        )
        self.step = self._usual_step()
        self._has_fixed_step = mapping.fixed_step or not self.process.contents.takes_any_step
        self.time = 0.0
        self._held: dict[str, float] = {}
        for name, value in mapping.parameters.items():
            self._check_parameter(name, value)

        self.units = dict.fromkeys(mapping.health, SignalUnit(""))
        self.inputs: dict[str, float] = {}
        self._written: dict[str, str] = {}
        for name, command in mapping.inputs.items():
            self._written[name] = self._signal("inputs", name, command, is_set=True)
            start = self.process.contents.variables[self._written[name]].start
            self.inputs[name] = (start or 0.0) if command.value is None else command.value
        for name, health in mapping.health.items():
            self._written[name] = self._find("health", name, health.variable, is_set=True)
            self.inputs[name] = 0.0

        self.signals = [*mapping.sensors, *mapping.outputs]
        self._read = [
            self._signal(section, name, signal)
            for section in ("sensors", "outputs", "states")
            for name, signal in getattr(mapping, section).items()
        ]
        self._starts = [
            self._find("states", name, state.start or state.variable, is_set=True)
            for name, state in mapping.states.items()
        ]

    @classmethod
    def unmapped(cls, fmu: Path, timeout: float) -> "MappedEngine":
        """An FMU under its own names, which starts as it is."""
        process = FmuProcess(fmu, timeout=timeout)
        causalities = {name: one.causality for name, one in process.contents.variables.items()}
        mapping = EngineMapping.model_construct(
            fmu=fmu,
            settle=0.0,
            inputs={n: Input() for n, c in causalities.items() if c in ("input", "parameter")},
            sensors={name: Sensor() for name, c in causalities.items() if c == "output"},
        )
        return cls(mapping, process=process)

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle carries the FMU itself, so that it works on another machine."""
        mapping = self.mapping.model_copy(update={"fmu": Path(self.mapping.fmu.name)})
        return type(self), (mapping, self._content or self.mapping.fmu.read_bytes())

    def start(self, inputs: Mapping[str, float], states: np.ndarray | None = None) -> None:
        """Start afresh at time 0, from the FMU's own start or from these states."""
        self._held, self.time = dict(self.inputs) | dict(inputs), 0.0
        values: dict[str, float | str] = {**self.mapping.parameters, **self._for_fmu(self._held)}
        if states is not None:
            values |= dict(zip(self._starts, map(float, states), strict=True))
        self.process.start(values)

    def read(self) -> np.ndarray:
        """The sensors, then the outputs, then the states."""
        return np.array(self.process.read(self._read))

    def advance(self, inputs: Mapping[str, float], duration: float) -> np.ndarray:
        """Run on with these inputs held, and `read`."""
        # Health may be a fixed parameter, which an FMU refuses once it runs, changed or not.
        changed = {name: value for name, value in inputs.items() if value != self._held[name]}
        self._held |= changed
        self.time += duration
        step, until = self.step or duration, self.time
        if self._has_fixed_step:
            until = step * round(until / step)
        return np.array(self.process.advance(self._for_fmu(changed), until, step, self._read))

    def sample(self, inputs: Mapping[str, float], period: float) -> np.ndarray:
        """Run on for one period, and give the readings that go with these inputs.

        An FMU shows the effect of new inputs only after a step, so the first one is kept short.
        """
        if self.step and period >= 2 * self.step:
            first = self.step
        elif self._has_fixed_step:
            return self.advance(inputs, period)
        else:
            first = _SHORT_STEP * period
        end = self.time + period
        readings = self.advance(inputs, first)
        self.advance({}, end - self.time)
        return readings

    def settle(self, inputs: Mapping[str, float]) -> np.ndarray:
        """Start afresh, run until steady, and `read`."""
        self.start(inputs)
        now = self.read()
        if not self.mapping.settle:
            return now
        window = self._window()
        for _ in range(_WINDOWS):
            before, now = now, self.advance({}, window)
            change = np.abs(now - before) / (np.abs(now) + _STEADY_ENOUGH)
            if np.all(change < _SETTLED):
                break
        if not np.all(change < _STEADY_ENOUGH):
            worst = int(np.argmax(change))
            where = ", ".join(f"{name} = {value:g}" for name, value in self._held.items())
            raise FmuError(
                f"{self.mapping.fmu} is not steady after {self.time:g} s at {where}: "
                f"{self._read[worst]} went from {before[worst]:g} to {now[worst]:g} in the last "
                f"{window:g} s. If it is only slow, raise `settle` in the mapping"
            )
        return now

    def shortest_step(self, period: float) -> float:
        """The least that it has to run for its outputs to be up to date."""
        return (self.step or period) if self._has_fixed_step else _SHORT_STEP * period

    def check_health(self, names: Iterable[str], places: Iterable[Mapping[str, float]]) -> None:
        """Refuse health parameters that change nothing in the engine at any of these inputs."""
        idle = list(names)
        for inputs in places:
            if idle and (new := self._response(inputs)) is not None:
                probes = {
                    name: {**inputs, name: inputs.get(name, 0) + _PROBING_WEAR} for name in idle
                }
                idle = [name for name in idle if self._response(probes[name]) == new]
        if idle:
            variables = ", ".join(self._written[name] for name in idle)
            raise ValueError(
                f"[health] {', '.join(idle)}: setting {variables} changes none of the mapped "
                f"signals of {self.mapping.fmu}. Check `variable` and `scale`. An exporter may "
                "also have evaluated the parameter into a constant: export it again as an input"
            )

    def check_tunable(self, names: Iterable[str]) -> None:
        """Refuse inputs that cannot change during a run."""
        for name in names:
            if not self.process.contents.variables[self._written[name]].is_tunable:
                raise ValueError(
                    f"{name} changes during the run, but {self._written[name]} is a fixed "
                    f"parameter of {self.mapping.fmu}. Hold it at one value with --set, or export "
                    "the engine again with it as an input or a tunable parameter"
                )

    def _response(self, inputs: Mapping[str, float]) -> list[list[float]] | None:
        """The start of a run and its steady end; None if it has no answer."""
        try:
            self.start(inputs)
            return [self.advance({}, self._window()).tolist(), self.settle(inputs).tolist()]
        except FmuError:
            if not self.process.is_running:
                raise
            return None

    def _window(self) -> float:
        window = self.mapping.settle / _WINDOWS
        return self.step * max(1, round(window / self.step)) if self.step else window

    def _usual_step(self) -> float | None:
        given, contents = self.mapping.step, self.process.contents
        step, internal = given or contents.step, contents.internal_step
        if not internal or (step and math.isclose(step / internal, round(step / internal))):
            return step
        if given:
            raise ValueError(
                f"step is {given:g}, but {self.mapping.fmu} only takes multiples of {internal:g} s"
            )
        return internal

    def _check_parameter(self, name: str, value: float | str) -> None:
        is_text = name in self.process.contents.texts
        if not is_text:
            self._find("parameters", name, name, is_set=True)
        if is_text != isinstance(value, str):
            wanted = "text in quotes" if is_text else "a number, true or false"
            raise ValueError(f"[parameters] {name} is {value!r}; {self.mapping.fmu} takes {wanted}")

    def _for_fmu(self, inputs: Mapping[str, float]) -> dict[str, float]:
        scaled = {}
        for name, value in inputs.items():
            health = self.mapping.health.get(name, _AS_IT_IS)
            scaled[self._written[name]] = health.offset + health.scale * float(value)
        return scaled

    def _signal(self, section: str, name: str, signal: Signal, is_set: bool = False) -> str:
        variable = self._find(section, name, signal.variable, is_set)
        declared = self.process.contents.variables[variable]
        self.units[name] = (
            SignalUnit.of(declared) if signal.unit is None else SignalUnit(signal.unit)
        )
        return variable

    def _find(self, section: str, name: str, variable: str | None, is_set: bool) -> str:
        variable, variables = variable or name, self.process.contents.variables
        where = f"[{section}] {name}: {self.mapping.fmu}"
        if variable not in variables:
            texts = self.process.contents.texts if section == "parameters" else []
            nearest = difflib.get_close_matches(variable, [*variables, *texts], n=5, cutoff=0.3)
            hint = f"; the nearest are {', '.join(nearest)}" if nearest else ""
            raise ValueError(f"{where} has no numeric scalar named {variable}{hint}")
        if is_set and variables[variable].start is None:
            hint = "; name the parameter that starts it as `start`" if section == "states" else ""
            raise ValueError(f"{where} calculates {variable}, so it cannot be set{hint}")
        return variable


_AS_IT_IS = Health()
