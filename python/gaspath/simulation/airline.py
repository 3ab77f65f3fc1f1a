"""A simulated airline: take-off and cruise reports, with all that an estimator is not told."""

import contextlib
from datetime import date
from typing import Annotated, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from pydantic import Field

from gaspath.arrays import Array
from gaspath.engine.arguments import WEARING
from gaspath.engine.turbofan import Turbofan
from gaspath.sections import Section
from gaspath.simulation.faults import Chance, Errors, Simulation, relative_errors, with_faults
from gaspath.simulation.fleet import (
    MOST_ROWS,
    Fleet,
    random_faults,
    random_sensor_faults,
    random_wear,
)

Columns = dict[str, NDArray[Any]]
Scale = Annotated[float, Field(ge=0, le=5)]

FOOT_M, ZERO_C = 0.3048, 273.15
SENSORS = {"N2": "N2_rpm", "EGT": "T45_K", "FF": "Wf_kg_s"}
DECIMALS = {"ALT": 0, "MACH": 3, "TAT": 1, "N1": 2, "N2": 2, "EGT": 1, "FF": 0}
HOT_DAY: dict[str, Any] = {"alt_m": 0.0, "mach": 0.25, "dTisa_K": 15.0, "PLA_deg": 80.0}

# Round figures of our own, in % of each reading.
NOISE = {"N2": 0.08, "EGT": 0.25, "FF": 0.5}
CALIBRATION_SD = {"N2": 0.05, "EGT": 0.4, "FF": 0.7}
BLEED_AT_TAKEOFF = {"N2": 0.15, "EGT": 1.0, "FF": 1.2}
ANTI_ICE_AT_TAKEOFF = {"N2": 0.08, "EGT": 0.6, "FF": 0.6}
MIDSUMMER = {"N2": 0.08, "EGT": 0.25, "FF": 0.4}
"""What humidity, the cabin's cooling and the season's fuel add. No column records them."""
BLEED_IN_CRUISE = 1.8
"""The same bleed is a larger share of the core's flow at altitude."""

STREAMS = ("design", "flights", "wear", "faults", "sensor faults", "noise", "build", "garbling")
DESIGN_DRAWS = 30
BUILD_SD = 0.003
HEATING_VALUE_SD = 0.003
N1_SD = 0.0005
AIR_DATA_SD = {"alt_m": 15.0, "mach": 0.002, "T2_K": 0.6}


class Airline(Section):
    aircraft: Annotated[int, Field(ge=1)] = 6
    engines_per_aircraft: Annotated[int, Field(ge=1, le=8)] = 2
    flights: Annotated[int, Field(ge=1)] = 500
    """Of each aircraft."""
    first_day: date = date(2024, 1, 1)
    flights_per_day: Annotated[float, Field(ge=0.05, le=8)] = 1.5
    life: Annotated[float, Field(ge=0, le=1)] = 0.25
    """The part of a typical life that the flights take. Engines start anywhere in the rest."""
    vary_design: bool = True
    """Draw anew what a maker does not publish: the split of work, efficiencies, maps, cooling."""
    scatter: Scale = 1.0
    """Scales the differences of build and calibration between engines."""
    shared_errors: Scale = 1.0
    """Scales the errors of air data and fuel, which the engines of an aircraft share."""
    seasons: Scale = 1.0
    """Scales the seasons' effect that no recorded condition explains."""
    garbled: Chance = 0.005
    """The share of rows that are garbled."""
    fault_chance: Chance = 0.0
    sensor_fault_chance: Chance = 0.0


def simulate_airline(engine: Turbofan, airline: Airline, errors: Errors) -> Simulation:
    """Two rows a flight for each engine, in order of engine and time."""
    fleet = Fleet(
        engines=airline.aircraft * airline.engines_per_aircraft,
        flights=airline.flights,
        fault_chance=airline.fault_chance,
        sensor_fault_chance=airline.sensor_fault_chance,
    )
    if (count := 2 * fleet.engines * fleet.flights) > MOST_ROWS:
        raise ValueError(f"the airline has {count:,} rows; one simulation holds {MOST_ROWS:,}")
    if unknown := [name for name in errors.noise or () if name not in SENSORS]:
        raise ValueError(f"noise has {unknown[0]!r}; an airline has {', '.join(SENSORS)}")
    noise = NOISE | (errors.noise or {})
    # Separate streams, so that changing one setting leaves the other draws as they were.
    streams = np.random.default_rng(errors.seed).spawn(len(STREAMS))
    rng = dict(zip(STREAMS, streams, strict=True))
    if airline.vary_design:
        engine = _varied(engine, rng["design"])

    rows = _for_each_engine(_reports(airline, rng["flights"]), airline.engines_per_aircraft)
    numbers, flights = rows["engine"], rows["flight"].astype(float)
    age = rng["wear"].uniform(0, 1 - airline.life, (fleet.engines, 1))
    age = age + np.linspace(0, airline.life, airline.flights)

    def scatter(sd: float) -> Array:
        return rng["build"].normal(0, airline.scatter * sd, fleet.engines).take(numbers - 1)

    wear = random_wear(age, 1.0, rng["wear"])
    built = {name: worn.repeat(2) + scatter(BUILD_SD) for name, worn in wear.items()}
    faults = [*errors.faults, *random_faults(fleet, rng["faults"])]
    health = with_faults(built, faults, numbers, flights)
    gains = {name: 1 + scatter(sd / 100) for name, sd in CALIBRATION_SD.items()}

    where: dict[str, Any] = {name: rows[name] for name in HOT_DAY}
    running, new = engine.steady(**where, health=health), engine.steady(**where)
    noisy = [name for name, sd in noise.items() if sd]
    sensor_faults = [
        *errors.sensor_faults,
        *random_sensor_faults(fleet, noisy, rng["sensor faults"]),
    ]
    error, fault = relative_errors(noise, sensor_faults, numbers, flights, rng["noise"])
    per_rpm = {name: 100 / engine.design[f"{name}_spool"]["speed_rpm"] for name in ("low", "high")}
    scales = {"N2": per_rpm["high"], "EGT": 1.0, "FF": 3600.0}

    keys = {name: rows[name] for name in ("engine", "aircraft", "time")}
    readings = keys | {
        "ALT": (rows["alt_m"] + rows["alt_m_error"]) / FOOT_M,
        "MACH": rows["mach"] + rows["mach_error"],
        "TAT": running["T2_K"] + rows["T2_K_error"] - ZERO_C,
        "N1": running["N1_rpm"] * per_rpm["low"] * rng["noise"].normal(1, N1_SD, count),
        "BLEED": rows["bleed"].astype(np.int8),
        "ANTI_ICE": rows["anti_ice"].astype(np.int8),
    }
    truth = keys | {"flight": rows["flight"], "phase": rows["phase"], "age": age.repeat(2)}
    truth |= {name: health[name] for name in WEARING}
    for name, quantity in SENSORS.items():
        installed = scales[name] * _installation(name, rows, airline.seasons)
        sound = running[quantity] * installed * gains[name]
        zero = ZERO_C if name == "EGT" else 0.0
        readings[name] = sound * (1 + error[name]) - zero
        truth[name] = running[quantity] * installed - zero
        truth[f"{name}_offset"] = sound - running[quantity] * installed
        truth[f"{name}_fault"] = sound * fault[name]
        truth[f"{name}_deviation"] = sound * (1 + fault[name]) - new[quantity] * installed
    hot_day = engine.steady(**HOT_DAY, health=health)["T45_K"]
    truth["EGT_hot_day"] = hot_day * (1 + BLEED_AT_TAKEOFF["EGT"] / 100) * gains["EGT"] - ZERO_C
    truth["garbled"] = _garble(readings, airline.garbled, rng["garbling"])
    truth["in_range"] = running["in_range"]
    rounded = (pl.col(name).round(decimals) for name, decimals in DECIMALS.items())
    return Simulation(pl.DataFrame(readings).with_columns(rounded), pl.DataFrame(truth))


def _varied(engine: Turbofan, rng: np.random.Generator) -> Turbofan:
    """Another engine with the same bypass ratio, overall pressure ratio, air flow and speeds."""
    for _ in range(DESIGN_DRAWS):
        # Some draws are no engine: a mixer's pressures, for one, have to match.
        with contextlib.suppress(ValueError):
            return Turbofan(_drawn(engine.design, rng))
    raise ValueError("no engine near this design can be sized; set airline.vary_design = false")


def _drawn(design: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    to_booster = min(rng.uniform(0.85, 1.25), design["hpc"]["pressure_ratio"] ** 0.25)
    to_booster = max(to_booster, design["lpc"]["pressure_ratio"] ** -0.5)
    design["lpc"]["pressure_ratio"] *= to_booster
    design["hpc"]["pressure_ratio"] /= to_booster
    design["point"]["T4_K"] *= rng.uniform(0.98, 1.03)
    for name in ("fan", "lpc", "hpc", "hpt", "lpt"):
        design[name]["efficiency"] *= rng.uniform(0.985, 1.015)
    for name in ("fan", "lpc", "hpc"):
        if "map" not in design[name]:
            design[name]["map_speed"] = design[name].get("map_speed", 0.96) * rng.uniform(
                0.96, 1.02
            )
    for bleed in design.get("bleeds", ()):
        bleed["fraction"] *= rng.uniform(0.7, 1.2)
    return design


def _reports(airline: Airline, rng: np.random.Generator) -> Columns:
    """What the engines of an aircraft share, shaped (aircraft, flight, take-off or cruise)."""
    shape = (airline.aircraft, airline.flights)

    def both(takeoff: NDArray[Any], cruise: NDArray[Any]) -> NDArray[Any]:
        return np.stack([takeoff, cruise], axis=-1)

    turnaround = 0.1
    gaps = turnaround + rng.exponential(1 / airline.flights_per_day - turnaround, shape)
    days = gaps.cumsum(axis=1)[..., np.newaxis] + [0.0, 0.03]
    day_of_year = airline.first_day.timetuple().tm_yday + days
    summer = np.cos(2 * np.pi * (day_of_year - 200) / 365.25)
    level = rng.integers(31, 40, shape)
    dTisa_K = summer * [12, 4] + rng.normal(0, 1, (*shape, 2)).clip(-2.5, 2.5) * [6, 4]
    icing = both(np.where(dTisa_K[..., 0] < -7, 0.5, 0.0), np.full(shape, 0.02))
    seconds = (86_400 * days).astype("timedelta64[s]")
    reports = {
        "time": (np.datetime64(airline.first_day) + seconds).astype("datetime64[ms]"),
        "flight": np.arange(1, airline.flights + 1)[:, np.newaxis],
        "phase": np.array(["takeoff", "cruise"]),
        "alt_m": both(100 + rng.exponential(350, shape).clip(max=2000), 1000 * FOOT_M * level),
        "mach": both(rng.uniform(0.23, 0.3, shape), rng.uniform(0.75, 0.8, shape)),
        "dTisa_K": dTisa_K,
        "PLA_deg": both(
            rng.uniform(73, 80, shape), 73 + (level - 35) / 2 + rng.uniform(-2, 2, shape)
        ),
        "bleed": rng.random((*shape, 2)) < [0.7, 0.99],
        "anti_ice": rng.random((*shape, 2)) < icing,
        "summer": summer,
        "fuel": 1 + airline.shared_errors * rng.normal(0, HEATING_VALUE_SD, (*shape, 1)),
    }
    for name, sd in AIR_DATA_SD.items():
        lasting = rng.normal(0, sd / 2, (airline.aircraft, 1, 1))
        reports[f"{name}_error"] = airline.shared_errors * (lasting + rng.normal(0, sd, days.shape))
    return {name: np.broadcast_to(values, days.shape) for name, values in reports.items()}


def _for_each_engine(reports: Columns, sisters: int) -> Columns:
    rows = {name: values.repeat(sisters, axis=0) for name, values in reports.items()}
    index = np.indices(rows["time"].shape)[0]
    rows |= {"engine": index + 1, "aircraft": index // sisters + 1}
    return {name: values.ravel() for name, values in rows.items()}


def _installation(sensor: str, rows: Columns, seasons: float) -> Array:
    """The factor on a sensor from valves, season and fuel, which the cycle does not model."""
    valves = (
        rows["bleed"] * BLEED_AT_TAKEOFF[sensor] + rows["anti_ice"] * ANTI_ICE_AT_TAKEOFF[sensor]
    )
    percent = valves * np.where(rows["phase"] == "cruise", BLEED_IN_CRUISE, 1.0)
    percent += seasons * MIDSUMMER[sensor] * rows["summer"]
    factor: Array = (1 + percent / 100) / (rows["fuel"] if sensor == "FF" else 1.0)
    return factor


def _garble(readings: Columns, share: float, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Spoils rows in place, as a bad transmission does: all zeros, or one value far off."""
    garbled = rng.random(len(readings["engine"])) < share
    for row in np.flatnonzero(garbled):
        if rng.random() < 0.3:
            for name in DECIMALS:
                readings[name][row] = 0.0
        else:
            readings[rng.choice(list(DECIMALS))][row] *= rng.choice([0.0, 0.1, 4.0])
    return garbled
