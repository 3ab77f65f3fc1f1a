"""What goes wrong in a simulation: noise, faults of components and faults of sensors."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import Field

from gaspath.arrays import Array
from gaspath.config import load_preset
from gaspath.engine.arguments import health_columns
from gaspath.sections import NonNegative, Section, SectionType, validate

Chance = Annotated[float, Field(ge=0, le=1)]


class Simulation(NamedTuple):
    readings: pl.DataFrame
    """What a recorder would hold."""
    truth: pl.DataFrame
    """The same rows: health, every quantity without error, and each sensor's `_fault`."""


class Event(Section):
    start: float = 0.0
    """The first flight, or the time in seconds."""
    engine: Annotated[int, Field(ge=1)] | None = None
    """By default every engine."""

    def active(self, engines: NDArray[np.int64], times: Array) -> NDArray[np.bool_]:
        """Which rows it affects."""
        if self.engine is not None and self.engine > engines.max():
            raise ValueError(f"a fault is on engine {self.engine}; there are {engines.max()}")
        if self.start > times.max():
            raise ValueError(f"a fault starts at {self.start:g}, after the end at {times.max():g}")
        return (times >= self.start) & (self.engine is None or engines == self.engine)


class Fault(Event):
    changes: dict[str, float]
    """The lasting step in each health parameter that it affects."""


class SensorFault(Event):
    sensor: str
    kind: Literal["bias", "drift", "spikes"]
    size_sd: float = 10.0
    """In standard deviations of the sensor's noise. A drift reaches it at the end."""
    rate: Chance = 0.05
    """The share of readings that are spikes."""


class Errors(Section):
    seed: Annotated[int, Field(ge=0)] = 0
    noise: dict[str, Annotated[NonNegative, Field(le=10)]] | None = None
    """The sensors, each with its standard deviation in percent of the reading."""
    faults: tuple[Fault, ...] = ()
    sensor_faults: tuple[SensorFault, ...] = ()


def checked(section: type[SectionType], **arguments: Any) -> SectionType:
    return validate(arguments, section, "the simulation", Path())


def usual_noise() -> dict[str, float]:
    """The sensors of the `turbofan` preset."""
    sensors = load_preset("turbofan").sensors
    return {name: sensor.sd_percent or 0.0 for name, sensor in sensors.items()}


def with_faults(
    health: Mapping[str, Array], faults: Sequence[Fault], engines: NDArray[np.int64], times: Array
) -> dict[str, Array]:
    """All eleven health parameters for each row, with the faults' steps added."""
    columns = {name: np.full(times.shape, value) for name, value in health_columns(health).items()}
    for fault in faults:
        steps, rows = health_columns(fault.changes), fault.active(engines, times)
        for name in fault.changes:
            columns[name][rows] += steps[name]
    return columns


def relative_errors(
    noise: Mapping[str, float],
    faults: Sequence[SensorFault],
    engines: NDArray[np.int64],
    times: Array,
    rng: np.random.Generator,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each sensor's whole error as a fraction of the truth, and the part that is a fault."""
    white = {name: rng.normal(0.0, sd / 100, len(times)) for name, sd in noise.items()}
    faulty = {name: np.zeros(len(times)) for name in noise}
    for fault in faults:
        if not noise.get(fault.sensor):
            noisy = [name for name, sd in noise.items() if sd]
            raise ValueError(
                f"a sensor fault is on {fault.sensor!r}; it is sized by the noise, so must be on "
                f"a sensor that has some: {noisy}"
            )
        rows = fault.active(engines, times)
        error = np.full(rows.sum(), fault.size_sd * noise[fault.sensor] / 100)
        if fault.kind == "drift":
            error *= np.interp(times[rows], [fault.start, times.max()], [0.0, 1.0])
        elif fault.kind == "spikes":
            error *= rng.random(len(error)) < fault.rate
        faulty[fault.sensor][rows] += error
    return {name: white[name] + faulty[name] for name in noise}, faulty


def record(
    known: Mapping[str, NDArray[Any]],
    truth: Mapping[str, NDArray[Any]],
    errors: Mapping[str, Array],
    faults: Mapping[str, Array],
) -> Simulation:
    """The two tables, from the columns that are known exactly and the sensors' relative errors."""
    readings = {name: truth[name] * (1 + error) for name, error in errors.items()}
    offsets = {f"{name}_fault": truth[name] * fault for name, fault in faults.items()}
    return Simulation(
        pl.DataFrame({**known, **readings}), pl.DataFrame({**known, **truth, **offsets})
    )
