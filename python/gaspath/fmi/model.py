"""A third-party engine FMU as a model, and the native models that are sampled from it."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gaspath import ModelError, units
from gaspath.arrays import Array
from gaspath.config import load_toml
from gaspath.files import PathLike
from gaspath.fmi.engine import MappedEngine
from gaspath.fmi.mapping import EngineMapping
from gaspath.fmi.process import FmuError
from gaspath.models.base import Model
from gaspath.models.callable import CallableModel
from gaspath.models.scheduled import ScheduledModel
from gaspath.models.variables import Variable

T = TypeVar("T")
U = TypeVar("U")

MAX_POINTS = 100_000
# Far above the noise of an FMU's own solver, and well within its linear range.
_RELATIVE_STEP = 1e-3
_RESTART_TOLERANCE = 1e-3
_NUDGE = 10 * _RESTART_TOLERANCE
# What single precision leaves of a state that has not moved.
_UNMOVED = 1e-6


class _Timing(NamedTuple):
    """When an FMU's outputs can be read after a restart."""

    first_reading: float = 0.0
    """Code from a block diagram gives none until it has taken a step."""
    lag: float = 0.0
    """Its outputs may then be those of the step's start."""


class FmuModel(CallableModel):
    """The engine FMU of a mapping file, in SI units. The FMU runs in a child process.

    With `[states]` in the mapping the model is dynamic: the FMU is restarted from each state that
    is asked about. Without, it is a model of steady points, and the FMU runs until it settles.
    """

    _timing = _Timing()

    def __init__(self, mapping: PathLike) -> None:
        self._engine = engine = MappedEngine(load_toml(mapping, EngineMapping))
        mapped = engine.mapping
        if not (mapped.health and mapped.sensors):
            raise ValueError(f"{mapping} needs [health] and [sensors] to be a model")
        if mapped.states and not engine.step:
            raise ValueError(f"{mapping} needs a `step`, since its FMU declares no step size")
        if not mapped.settle:
            raise ValueError(f"{mapping} needs a `settle` above 0 to be a model")
        self._commands = _Conversion(engine, mapped.inputs)
        self._signals = _Conversion(engine, engine.signals)
        self._states = _Conversion(engine, mapped.states)

        u = self._commands.to_si([engine.inputs[name] for name in mapped.inputs])
        signals, states = self._settle(np.zeros(len(mapped.health)), u, finds_timing=True)
        corners = (
            dict(zip(mapped.inputs, map(end, self._axes()), strict=True)) for end in (min, max)
        )
        engine.check_health(mapped.health, [{}, *corners])
        readings = self._signals.variables(signals)
        super().__init__(
            self._measure_at,
            predict=self._predict_from,
            trim=self._trim_at if mapped.states else None,
            states=self._states.variables(states),
            health=list(mapped.health),
            inputs=self._commands.variables(u),
            sensors=readings[: len(mapped.sensors)],
            outputs=readings[len(mapped.sensors) :],
            dt=engine.step if mapped.states and engine.step else 1.0,
            relative_step=_RELATIVE_STEP,
        )

    def scheduled(self, *, progress: bool = False) -> ScheduledModel:
        """Linear models of the new engine, on the grid of the inputs' `points`."""
        inputs = self._engine.mapping.inputs
        axes = self._axes()
        _check_count(int(np.prod([len(axis) for axis in axes], dtype=float)), "operating points")
        grid = [self._commands.to_si(point) for point in itertools.product(*axes)]
        points = _where_possible(self.linearize, grid, progress)
        schedule = [name for name, axis in zip(inputs, axes, strict=True) if len(axis) > 1]
        return ScheduledModel(points, schedule)

    def fitted(
        self, *, rows: int = 1000, wear: float = 0.03, seed: int = 0, progress: bool = False
    ) -> Model:
        """A steady model that is nonlinear in health, fitted to `rows` random steady points.

        The inputs span their `points`, and each health parameter lies within `wear` of zero.
        """
        from scipy.stats import qmc

        from gaspath.design.fitting import fit_arrays

        _check_count(rows, "rows")
        if not 0 < wear < 1:
            raise ValueError(f"wear is {wear}; it is a fraction, such as 0.03")
        signature, axes = self.signature, self._axes()
        count = len(signature.health)
        low, high = (
            np.r_[np.full(count, edge), self._commands.to_si([end(axis) for axis in axes])]
            for edge, end in [(-wear, min), (wear, max)]
        )
        draws = low + (high - low) * qmc.LatinHypercube(len(low), seed=seed).random(rows)

        def row(draw: Array) -> Array:
            return np.concatenate([draw, self._settle(draw[:count], draw[count:])[0]])

        columns = iter(np.transpose(_where_possible(row, list(draws), progress)))
        roles = (signature.health, signature.inputs, signature.sensors, signature.outputs)
        health, inputs, sensors, outputs = ({v.name: next(columns) for v in role} for role in roles)
        return fit_arrays(
            conditions=inputs,
            health=health,
            sensors=sensors,
            outputs=outputs,
            units={variable.name: variable.unit for role in roles for variable in role},
            noise=dict.fromkeys(sensors, 0.0),
        ).model

    def _axes(self) -> list[list[float]]:
        engine = self._engine
        inputs = engine.mapping.inputs.items()
        return [sorted(set(one.points)) or [engine.inputs[name]] for name, one in inputs]

    def _inputs(self, health: Array, u: Array) -> dict[str, float]:
        mapped = self._engine.mapping
        values = [*health, *self._commands.from_si(u)]
        return dict(zip([*mapped.health, *mapped.inputs], map(float, values), strict=True))

    def _ask(self, call: Callable[[], Array]) -> tuple[Array, Array]:
        """The signals and the states. An FMU that fails but lives has no answer at this point."""
        try:
            signals, states = np.split(call(), [len(self._engine.signals)])
        except FmuError as error:
            if self._engine.process.is_running:
                raise ModelError(str(error)) from None
            raise
        return self._signals.to_si(signals), self._states.to_si(states)

    def _settle(self, health: Array, u: Array, finds_timing: bool = False) -> tuple[Array, Array]:
        inputs = self._inputs(health, u)
        signals, states = self._ask(lambda: self._engine.settle(inputs))
        if len(states):
            if finds_timing:
                self._find_timing(np.r_[states, health], u, signals)
            self._check_restart(np.r_[states, health], u, signals)
        return signals, states

    def _restart(self, x: Array, u: Array, dt: float) -> tuple[Array, Array]:
        states, health = np.split(x, [len(self._states.names)])

        def run() -> Array:
            self._engine.start(self._inputs(health, u), self._states.from_si(states))
            duration = dt + self._timing.lag if dt else self._timing.first_reading
            return self._engine.advance({}, duration) if duration else self._engine.read()

        return self._ask(run)

    def _measure_at(self, x: Array, u: Array) -> Array:
        return (self._restart(x, u, 0.0) if self._states.names else self._settle(x, u))[0]

    def _predict_from(self, x: Array, u: Array, dt: float) -> Array:
        return self._restart(x, u, dt)[1] if self._states.names else np.empty(0)

    def _trim_at(self, x: Array, u: Array) -> Array:
        return self._settle(x[len(self._states.names) :], u)[1]

    def _find_timing(self, x: Array, u: Array, steady: Array) -> None:
        """Take the first under which the FMU restarts; failing all, the plainest."""
        step = self._engine.step or 0.0
        for timing in [
            _Timing(),
            _Timing(step, lag=step),
            _Timing(self._engine.shortest_step(step)),
        ]:
            self._timing = timing
            with contextlib.suppress(ValueError):
                return self._check_restart(x, u, steady)
        self._timing = _Timing()

    def _check_restart(self, x: Array, u: Array, steady: Array) -> None:
        """A dynamic model is only right if the mapped states are all that the FMU remembers."""
        states = x[: len(self._states.names)]
        moved = np.r_[states * (1 + _NUDGE), x[len(states) :]]
        # Outputs lag by a whole step only if that step has not moved the states that they show.
        exactly = _UNMOVED if self._timing.lag else _RESTART_TOLERANCE
        for names, wanted, found, tolerance in [
            (self._states.names, moved[: len(states)], self._restart(moved, u, 0.0)[1], exactly),
            (self._signals.names, steady, self._restart(x, u, 0.0)[0], _RESTART_TOLERANCE),
        ]:
            is_off = ~np.isclose(found, wanted, rtol=tolerance, atol=1e-6)
            for i in np.flatnonzero(is_off):
                raise ValueError(
                    f"{self._engine.mapping.fmu} does not restart from the mapping's [states]: "
                    f"{names[i]} comes out as {found[i]:g}, not {wanted[i]:g} (in SI). List every "
                    "state, each with the `start` that sets it; or try the other `interface`; or "
                    "leave [states] out for a steady model"
                )


class _Conversion:
    """Between the FMU's units and SI, for some of the mapping's names."""

    def __init__(self, engine: MappedEngine, names: Iterable[str]) -> None:
        self.names, self._units, factors = list(names), [], []
        for name in self.names:
            try:
                self._units.append(units.si_unit(engine.units[name].name))
            except ValueError as error:
                raise ValueError(
                    f"give {name} a `unit` in the mapping: the FMU's {error}"
                ) from None
            factors.append(engine.units[name].conversion(self._units[-1]))
        self._scale, self._offset = np.reshape(factors, (-1, 2)).T

    def to_si(self, values: Sequence[float] | Array) -> Array:
        return np.asarray(self._scale * np.asarray(values, float) + self._offset)

    def from_si(self, values: Array) -> Array:
        return np.asarray((values - self._offset) / self._scale)

    def variables(self, nominals: Array) -> list[Variable]:
        described = zip(self.names, self._units, nominals.tolist(), strict=True)
        return [Variable(name, unit, nominal=nominal) for name, unit, nominal in described]


def _check_count(count: int, what: str) -> None:
    if not 1 <= count <= MAX_POINTS:
        raise ValueError(f"{count:,} {what} are asked for; 1 to {MAX_POINTS:,} are accepted")


def _where_possible(work: Callable[[T], U], points: list[T], progress: bool) -> list[U]:
    """A grid's corners may lie outside an engine's envelope; those are left out, with a warning."""
    from rich.console import Console
    from rich.progress import track

    results, failures = [], []
    console = Console(stderr=True)
    is_shown = progress and console.is_terminal
    for point in track(points, "Sampling", console=console, transient=True, disable=not is_shown):
        try:
            results.append(work(point))
        except ModelError as error:
            failures.append(error)
    if failures:
        message = f"the FMU has no answer at {len(failures)} of {len(points)} points; the first: "
        if len(failures) > len(results):
            raise ValueError(f"{message}{failures[0]}")
        warnings.warn(f"{message}{failures[0]}", stacklevel=3)
    return results
