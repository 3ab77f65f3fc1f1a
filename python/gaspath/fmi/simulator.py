"""One FMU under FMPy: FMI 2 or 3, co-simulation or model exchange, behind the same calls.

This runs in a child process (see `process`), since an FMU's code can crash or hang.
"""

import contextlib
import ctypes
import itertools
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gaspath.fmi.contents import (
    Contents,
    check_platform,
    contents,
    elements,
    read_description,
    size,
    start_values,
)

_MAX_EVENTS = 100_000
_TROUBLE = re.compile("error|fatal|warning|discard", re.IGNORECASE)


class _ForgivingLibrary(ctypes.CDLL):
    """Exporters leave out functions that nobody calls, and FMPy would refuse to load those."""

    def __getitem__(self, name: str) -> Any:
        def missing(*_: object) -> None:
            raise ValueError(f"its library lacks the function {name}")

        try:
            return super().__getitem__(name)
        except AttributeError:
            return missing


class Simulator:
    """`instantiate` or `reset`, `initialize`, then `advance` and `read` at will."""

    _fmu: Any = None

    def open(
        self, folder: str, interface: str | None, validate: bool, tolerance: float
    ) -> Contents:
        import fmpy.fmi1

        description, flaws = read_description(folder, validate)
        if not description.fmiVersion.startswith(("2.", "3.")):
            raise ValueError(f"it is for FMI {description.fmiVersion}; 2 and 3 are accepted")
        offered = {
            "co_simulation": description.coSimulation,
            "model_exchange": description.modelExchange,
        }
        interfaces = [name for name, declared in offered.items() if declared is not None]
        if not interfaces or interface not in (None, *interfaces):
            wanted = interface or "co_simulation or model_exchange"
            raise ValueError(f"it does not offer {wanted}, only {interfaces}")
        check_platform(folder)

        fmpy.fmi1.cdll = ctypes.LibraryLoader(_ForgivingLibrary)
        self._folder, self._description, self._tolerance = folder, description, tolerance
        self._integrates = (interface or interfaces[0]) == "model_exchange"
        self._is_fmi2 = description.fmiVersion.startswith("2.")
        self._elements = elements(description)
        return contents(folder, description, self._integrates, flaws)

    def instantiate(self) -> None:
        """Make a new instance, in place of any other."""
        from fmpy.simulation import instantiate_fmu

        self.close()
        self._fmu = instantiate_fmu(
            self._folder,
            self._description,
            "ModelExchange" if self._integrates else "CoSimulation",
            # With logging off, an FMU of FMI 3 does not even say why it failed.
            debug_logging=not self._is_fmi2,
            logger=_log,
        )
        categories = [category.name for category in self._description.logCategories]
        if not self._is_fmi2 and (wanted := list(filter(_TROUBLE.search, categories))):
            with contextlib.suppress(Exception):
                self._fmu.setDebugLogging(False, categories)
                self._fmu.setDebugLogging(True, wanted)

    def reset(self) -> None:
        self._fmu.reset()

    def initialize(self, values: Mapping[str, float | str], time: float) -> None:
        """Initialise a new or reset instance, with these parameters, start values and inputs."""
        fmu, self._time = self._fmu, time
        self._arrays: dict[str, list[float]] = {}
        inputs = {
            k: v for k, v in values.items() if self._elements[k].variable.causality == "input"
        }
        # 20-sim forgets whatever is set before the experiment is.
        if self._is_fmi2:
            fmu.setupExperiment(tolerance=self._tolerance, startTime=time)
        self._set({name: value for name, value in values.items() if name not in inputs})
        if self._is_fmi2:
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(tolerance=self._tolerance, startTime=time)
        self._set(inputs)
        fmu.exitInitializationMode()
        if self._integrates:
            self._finish_event()
            self._solver = self._new_solver()

    def advance(
        self, inputs: Mapping[str, float], until: float, step: float, names: Sequence[str]
    ) -> list[float]:
        """Hold the inputs until a time, in equal steps no longer than `step`; then `read`."""
        if self._integrates:
            self._handle_event(inputs)
            self._integrate(until)
        else:
            self._set(inputs)
            begin, span = self._time, until - self._time
            count = max(math.ceil(span / step - 1e-6), int(span > 0))
            for k in range(count):
                outcome = self._fmu.doStep(begin + k * span / count, span / count)
                if not self._is_fmi2 and outcome[1]:
                    raise ValueError("it asked to end the simulation")
        self._time = until
        return self.read(names)

    def read(self, names: Sequence[str]) -> list[float]:
        wanted = [self._elements[name] for name in names]
        values: dict[str, list[float]] = {}
        for kind, group in self._by_type(variable for variable, _ in wanted).items():
            sizes = [size(variable) for variable in group]
            count = () if self._is_fmi2 else (sum(sizes),)
            flat = iter(getattr(self._fmu, f"get{kind}")(_references(group), *count))
            for variable, length in zip(group, sizes, strict=True):
                values[variable.name] = list(itertools.islice(flat, length))
        return [float(values[variable.name][place]) for variable, place in wanted]

    def close(self) -> None:
        """Let the FMU release what it holds, such as a licence."""
        if self._fmu is not None:
            fmu, self._fmu = self._fmu, None
            with contextlib.suppress(Exception):
                fmu.terminate()
            fmu.freeInstance()

    def _set(self, values: Mapping[str, float | str]) -> None:
        whole: dict[str, list[Any]] = {}
        for name, value in values.items():
            variable, place = self._elements[name]
            whole[variable.name] = self._array(variable) if variable.shape else [None]
            whole[variable.name][place] = value
        for kind, group in self._by_type(self._elements[name].variable for name in values).items():
            is_real = kind.startswith(("Real", "Float"))
            convert: Any = str if kind == "String" else float if is_real else round
            flat = [convert(value) for variable in group for value in whole[variable.name]]
            getattr(self._fmu, f"set{kind}")(_references(group), flat)

    def _array(self, variable: Any) -> list[float]:
        """An array is set as a whole, so its other elements are remembered."""
        if variable.name not in self._arrays:
            count = size(variable)
            self._arrays[variable.name] = start_values(variable, count) or [0.0] * count
        return self._arrays[variable.name]

    def _by_type(self, variables: Iterable[Any]) -> dict[str, list[Any]]:
        groups: dict[str, list[Any]] = {}
        enumeration = "Integer" if self._is_fmi2 else "Int64"
        for variable in {variable.name: variable for variable in variables}.values():
            kind = enumeration if variable.type == "Enumeration" else variable.type
            groups.setdefault(kind, []).append(variable)
        return groups

    def _new_solver(self) -> Any:
        from fmpy.fmi1 import FMICallException
        from fmpy.simulation import Input
        from fmpy.sundials import CVodeSolver

        fmu = self._fmu
        get = fmu.getDerivatives if self._is_fmi2 else fmu.getContinuousStateDerivatives

        def get_derivatives(derivatives: Any, count: int) -> None:
            # An exception cannot cross the solver's C code, but NaN makes it retreat or stop.
            try:
                get(derivatives, count)
            except FMICallException:
                for i in range(count):
                    derivatives[i] = math.nan

        return CVodeSolver(
            nx=self._description.numberOfContinuousStates,
            nz=self._description.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=get_derivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=Input(fmu, self._description, None),
            startTime=self._time,
            relativeTolerance=self._tolerance,
            maxNumSteps=100_000,
        )

    def _integrate(self, until: float) -> None:
        for _ in range(_MAX_EVENTS):
            if math.isclose(self._time, until, rel_tol=1e-13):
                return
            stop = min(until, self._next_event)
            if math.isclose(self._time, stop, rel_tol=1e-13):
                self._time, has_crossed = stop, False
            else:
                has_crossed, _, self._time = self._solver.step(self._time, stop)
            self._fmu.setTime(self._time)
            wants_event, wants_end = self._fmu.completedIntegratorStep()
            if wants_end:
                raise ValueError("it asked to end the simulation")
            if has_crossed or wants_event or self._time >= self._next_event:
                self._handle_event({})
        raise ValueError(f"it had {_MAX_EVENTS:,} events in one step")

    def _handle_event(self, inputs: Mapping[str, float]) -> None:
        self._fmu.enterEventMode()
        self._set(inputs)
        self._finish_event()
        self._solver.reset(self._time)

    def _finish_event(self) -> None:
        update = self._fmu.newDiscreteStates if self._is_fmi2 else self._fmu.updateDiscreteStates
        for _ in range(_MAX_EVENTS):
            again, wants_end, _, _, has_next, next_time = update()
            if wants_end:
                raise ValueError("it asked to end the simulation")
            if not again:
                self._next_event = next_time if has_next and next_time > self._time else math.inf
                self._fmu.enterContinuousTimeMode()
                return
        raise ValueError("its event iteration does not end")


def _references(variables: Iterable[Any]) -> list[int]:
    return [variable.valueReference for variable in variables]


def _log(*arguments: Any) -> None:
    """In both versions of FMI, a logger's arguments end in status, category and message."""
    status, _, message = arguments[-3:]
    if status > 0 and message:
        print(message.decode(errors="replace"), file=sys.stderr, flush=True)
