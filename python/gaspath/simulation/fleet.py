"""Simulated fleets: one steady snapshot a flight, from engines that each wear in their own way."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gaspath.arrays import Array
from gaspath.engine.arguments import WEARING
from gaspath.engine.turbofan import Turbofan
from gaspath.models.wear import FULLY_WORN
from gaspath.sections import Section
from gaspath.simulation.faults import (
    Chance,
    Errors,
    Fault,
    SensorFault,
    Simulation,
    record,
    relative_errors,
    usual_noise,
    with_faults,
)

MODULES = ("fan", "lpc", "hpc", "hpt", "lpt")
MOST_ROWS = 5_000_000

# The ranges within which each flight's snapshot is drawn.
PHASES = {
    "cruise": {
        "alt_m": (9000, 12000),
        "mach": (0.72, 0.82),
        "dTisa_K": (-10, 10),
        "PLA_deg": (68, 77),
    },
    "climb": {
        "alt_m": (3000, 9000),
        "mach": (0.45, 0.72),
        "dTisa_K": (-15, 15),
        "PLA_deg": (72, 79),
    },
    "takeoff": {"alt_m": (0, 1500), "mach": (0.2, 0.28), "dTisa_K": (-15, 15), "PLA_deg": (74, 80)},
}


class Fleet(Section):
    engines: Annotated[int, Field(ge=1)] = 6
    flights: Annotated[int, Field(ge=1)] = 500
    phase: Literal["cruise", "climb", "takeoff"] = "cruise"
    life: Annotated[float, Field(ge=0, le=3)] = 1.0
    """The part of a typical life's wear that the flights bring."""
    fault_chance: Chance = 0.0
    sensor_fault_chance: Chance = 0.0


def simulate_fleet(engine: Turbofan, fleet: Fleet, errors: Errors) -> Simulation:
    if (rows := fleet.engines * fleet.flights) > MOST_ROWS:
        raise ValueError(
            f"engines times flights is {rows:,}; one simulation holds at most {MOST_ROWS:,} rows "
            "in memory, so make several with different seeds"
        )
    # Separate streams, so that changing one setting leaves the other draws as they were.
    for_wear, for_flights, for_faults, for_sensors, for_noise = np.random.default_rng(
        errors.seed
    ).spawn(5)
    numbers = np.repeat(np.arange(1, fleet.engines + 1), fleet.flights)
    flights = np.tile(np.arange(1, fleet.flights + 1), fleet.engines)
    times = flights.astype(float)
    noise = usual_noise() if errors.noise is None else errors.noise

    faults = [*errors.faults, *random_faults(fleet, for_faults)]
    ages = np.tile(np.linspace(0.0, 1.0, fleet.flights), (fleet.engines, 1))
    health = with_faults(random_wear(ages, fleet.life, for_wear), faults, numbers, times)
    alt_m, mach, dTisa_K, PLA_deg = (
        for_flights.uniform(*span, rows) for span in PHASES[fleet.phase].values()
    )
    truth = engine.steady(alt_m=alt_m, mach=mach, dTisa_K=dTisa_K, PLA_deg=PLA_deg, health=health)
    if unknown := [name for name in noise if name not in truth or name == "in_range"]:
        raise ValueError(f"noise has {unknown[0]!r}; the engine has {', '.join(list(truth)[:-1])}")

    noisy = [name for name, sd in noise.items() if sd]
    sensor_faults = [*errors.sensor_faults, *random_sensor_faults(fleet, noisy, for_sensors)]
    known = {"engine": numbers, "flight": flights}
    known |= {name: truth[name] for name in ("alt_m", "mach", "dTisa_K", "N1_rpm")}
    relative = relative_errors(noise, sensor_faults, numbers, times, for_noise)
    return record(known, health | truth, *relative)


def random_wear(ages: Array, life: float, rng: np.random.Generator) -> dict[str, Array]:
    """Each module's wear is an exponential in time: early, nearly straight or late.

    `ages` is shaped (engine, flight), and at an age of 1 the wear is about `worn(life)`.
    """
    bend = rng.uniform(-4.0, 4.0, (len(ages), len(MODULES), 1)).repeat(2, axis=1)
    final = life * rng.uniform(0.4, 1.3, bend.shape) * Turbofan.worn()[:, np.newaxis]
    wear = final * np.expm1(bend * ages[:, np.newaxis]) / np.expm1(bend)
    return {name: wear[:, i].ravel() for i, name in enumerate(WEARING)}


def _struck(fleet: Fleet, chance: float, rng: np.random.Generator) -> list[tuple[int, float]]:
    """The engines that get a fault, each with a flight in the middle three fifths of its life."""
    starts = np.ceil(rng.uniform(0.2, 0.8, fleet.engines) * fleet.flights)
    return [(int(i) + 1, starts[i]) for i in np.flatnonzero(rng.random(fleet.engines) < chance)]


def random_faults(fleet: Fleet, rng: np.random.Generator) -> list[Fault]:
    """Steps of 0.5 to 2 % in one module's efficiency and flow, the way that wear goes."""
    faults = []
    for engine, start in _struck(fleet, fleet.fault_chance, rng):
        module = rng.choice(MODULES)
        names = f"{module}_eff", f"{module}_flow"
        changes = {name: np.sign(FULLY_WORN[name]) * rng.uniform(0.005, 0.02) for name in names}
        faults.append(Fault(engine=engine, start=start, changes=changes))
    return faults


def random_sensor_faults(
    fleet: Fleet, sensors: Sequence[str], rng: np.random.Generator
) -> list[SensorFault]:
    """A bias, a drift or spikes of 5 to 15 standard deviations, either way."""
    if fleet.sensor_fault_chance and not sensors:
        raise ValueError("sensor_fault_chance needs a sensor with noise, which sizes the fault")
    return [
        SensorFault(
            engine=engine,
            start=start,
            sensor=str(rng.choice(sensors)),
            kind=rng.choice(["bias", "drift", "spikes"]).item(),
            size_sd=rng.choice([-1, 1]) * rng.uniform(5, 15),
        )
        for engine, start in _struck(fleet, fleet.sensor_fault_chance, rng)
    ]
