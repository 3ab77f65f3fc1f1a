"""A simulated fleet of AGTF30s, with curved wear and abrupt faults of many sizes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from accuracy_scores import HEALTH, MODULES, Study, Verdicts, print_table, score
from numpy.typing import NDArray

import gaspath
from gaspath.config import Config
from gaspath.design.fitting import fit_arrays

Array = NDArray[np.float64]

DIRECTION = np.array([1.0 if name in ("hpt_flow", "lpt_flow") else -1.0 for name in HEALTH])
FLIGHTS = 500
SIZES = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.04)
ROUNDS = 10
# The monitor was developed on seed 1.
SEED = 2025
# An event this many flights after a fault is not its detection.
PATIENCE = 50


@dataclass(frozen=True)
class Fault:
    module: str
    size: float
    """The loss of efficiency; the flow changes by 0.3 to 1.7 times as much."""
    flight: int


@dataclass(frozen=True)
class Fleet:
    flights: pl.DataFrame
    truth: pl.DataFrame
    faults: dict[int, Fault]
    """By engine; the others have none."""


def true_engine(folder: Path, config: Config) -> gaspath.Model:
    """A model fitted to half of the cruise rows, so that the estimator's own model is not exact."""
    rows = cruise_rows(folder).gather_every(2)
    conditions, sensors, health = (
        {name: rows[name].to_numpy() for name in names}
        for names in (config.conditions, config.sensors, HEALTH)
    )
    units = {name: c.unit or "" for name, c in {**config.conditions, **config.sensors}.items()}
    fit = fit_arrays(conditions=conditions, sensors=sensors, health=health, units=units)
    return fit.model


def cruise_rows(folder: Path) -> pl.DataFrame:
    return pl.read_csv(folder / "calibration.csv", infer_schema_length=None).filter(phase="cruise")


def shape(rng: np.random.Generator, t: Array) -> Array:
    """Wear from 0 to 1: straight, a power, a run-in, or speeding up."""
    speed, share = rng.uniform(3, 15), rng.uniform(0.3, 1)
    growth = rng.uniform(1, 4)
    shapes = [
        t,
        t ** rng.uniform(0.5, 0.9),
        t ** rng.uniform(1.2, 2.5),
        share * np.expm1(-speed * t) / np.expm1(-speed) + (1 - share) * t,
        np.expm1(growth * t) / np.expm1(growth),
    ]
    return shapes[rng.integers(len(shapes))]


def wear(rng: np.random.Generator) -> Array:
    """Each parameter ends 0.3 to 2.5 % worn, times the engine's severity; shapes are by module."""
    t = np.linspace(0, 1, FLIGHTS)
    shapes = np.repeat([shape(rng, t) for _ in MODULES], 2, axis=0)
    end = DIRECTION * rng.uniform(0.003, 0.025, len(HEALTH)) * rng.uniform(0.7, 1.3)
    return np.asarray(shapes.T * end)


def simulate(
    folder: Path, config: Config, engine: gaspath.Model, sizes: Sequence[float], seed: int
) -> Fleet:
    """For each size, five engines: one with a fault in each module, or with none if it is 0."""
    rng = np.random.default_rng(seed)
    points = cruise_rows(folder).select(list(config.conditions)).to_numpy()
    noise = np.array([sensor.sd_percent for sensor in config.sensors.values()]) / 100
    flights, truth, faults = [], [], {}
    for number, (size, module) in enumerate((s, m) for s in sizes for m in MODULES):
        health = wear(rng)
        if size:
            faults[number] = fault = Fault(module, size, int(rng.integers(50, FLIGHTS - 50)))
            pair = slice(2 * MODULES.index(module), 2 * MODULES.index(module) + 2)
            health[fault.flight - 1 :, pair] += DIRECTION[pair] * size * [1, rng.uniform(0.3, 1.7)]
        conditions = points[rng.integers(len(points), size=FLIGHTS)]
        readings = np.array(
            [engine.measure(x, u).y for x, u in zip(health, conditions, strict=True)]
        )
        readings *= 1 + noise * rng.standard_normal(readings.shape)
        keys = {"engine": np.full(FLIGHTS, number), "flight": np.arange(1, FLIGHTS + 1)}
        columns = zip(
            [*config.conditions, *config.sensors], [*conditions.T, *readings.T], strict=True
        )
        flights.append(pl.DataFrame(keys | dict(columns)))
        truth.append(pl.DataFrame(keys | dict(zip(HEALTH, health.T, strict=True))))
    return Fleet(pl.concat(flights), pl.concat(truth), faults)


def detection(studies: Sequence[Study], verdicts: Verdicts) -> None:
    folder, config = studies[0].folder, studies[0].config
    fleet = simulate(folder, config, true_engine(folder, config), [0, 0, *SIZES] * ROUNDS, SEED)
    for study in studies:
        estimates = study.estimate(fleet.flights)
        runs = {"monitor": estimates, "kalman": study.estimate(fleet.flights, study.kalman)}
        scores = {name: score(run.table, fleet.truth) for name, run in runs.items()}
        print_table(
            f"Simulated fleet of {len(fleet.flights) // FLIGHTS} engines, {study.label}",
            ["estimator", "RMSE, points", "truth in the 95 % band, %"],
            ((name, rmse, f"{held:.1f}") for name, (rmse, held) in scores.items()),
        )
        found = first_events(fleet, estimates.events)
        print_by_size(fleet, found)
        print_confusion(fleet, found)
        alarms = estimates.table.group_by("engine").agg(pl.col("event_number").max())
        false = alarms["event_number"].sum() - len(found)
        kinds = Counter(estimates.events["kind"]) - Counter(e["kind"] for e in found.values())
        print(
            f"\nOther alarms: {false:.0f}, of which these stayed in the event list: {dict(kinds)}"
        )
        rate = 1000 * false / len(fleet.flights)
        verdicts.at_most(f"false alarms in 1,000 flights, {study.label}", rate, 1)


def first_events(fleet: Fleet, events: pl.DataFrame) -> dict[int, dict[str, Any]]:
    """For each engine whose fault was noticed, the event."""
    found: dict[int, dict[str, Any]] = {}
    for event in events.sort("detected").iter_rows(named=True):
        fault = fleet.faults.get(event["engine"])
        if fault and 0 <= event["detected"] - fault.flight <= PATIENCE:
            found.setdefault(event["engine"], event | {"delay": event["detected"] - fault.flight})
    return found


def print_by_size(fleet: Fleet, found: dict[int, dict[str, Any]]) -> None:
    def row(size: float) -> list[object]:
        faults = {engine: fault for engine, fault in fleet.faults.items() if fault.size == size}
        events = [(found[engine], fault) for engine, fault in faults.items() if engine in found]
        delays = [event["delay"] for event, _ in events]
        right = sum(event["where"] == fault.module for event, fault in events)
        doubted = sum(
            event["alternative"] == fault.module
            for event, fault in events
            if event["where"] != fault.module
        )
        typical = f"{np.median(delays):g}" if delays else ""
        counts = [len(faults), len(events), sum(delay <= 3 for delay in delays)]
        return [f"{100 * size:g}", *counts, typical, right, doubted]

    head = ["efficiency lost, %", "faults", "detected", "within 3 flights", "median delay"]
    head += ["right module", "right as the alternative"]
    print_table("Detection", head, map(row, SIZES))


def print_confusion(fleet: Fleet, found: dict[int, dict[str, Any]]) -> None:
    def named(engine: int) -> str:
        if engine not in found:
            return "missed"
        return found[engine]["where"] if found[engine]["where"] in MODULES else "other"

    counts = Counter((fault.module, named(engine)) for engine, fault in fleet.faults.items())
    columns = [*MODULES, "other", "missed"]
    rows = ([module, *(counts[module, column] for column in columns)] for module in MODULES)
    print_table("Confusion, over all sizes", ["true \\ named", *columns], rows)
