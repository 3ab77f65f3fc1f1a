"""The demonstration: a simulated fleet, its estimated health and the truth."""

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from gaspath import estimate
from gaspath.engine.arguments import WEARING
from gaspath.engine.turbofan import Turbofan
from gaspath.files import atomic_write
from gaspath.plots import plot_trends
from gaspath.tables import write_table

ENGINES, FLIGHTS = 4, 500
PLOTTED = 2
FAULT = {"engine": PLOTTED, "start": 300, "changes": {"hpt_eff": -0.015}}
SENSOR_FAULT = {"engine": 3, "start": 200, "sensor": "T3_K", "kind": "bias", "size_sd": 10}
STORY = f"""\
{ENGINES} simulated engines wear over {FLIGHTS} flights, with one noisy cruise snapshot of each.
Engine {PLOTTED} loses 1.5 % of its HPT efficiency at flight {FAULT["start"]}.
Engine {SENSOR_FAULT["engine"]}'s T3 sensor reads 1.5 % high from flight {SENSOR_FAULT["start"]} on.
"""


def run_demo(folder: Path) -> None:
    readings, truth = Turbofan().fleet(
        ENGINES, FLIGHTS, faults=[FAULT], sensor_faults=[SENSOR_FAULT], seed=1
    )
    estimates = estimate(readings, "turbofan")
    tables = {"flights": readings, "truth": truth, "estimates": estimates.table}
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    with atomic_write(folder / "health.png") as path:
        _plot(truth, estimates.table).savefig(path, dpi=110)

    print(STORY)
    _print_health(truth, estimates.table)
    print("\nEvents found:")
    for event in estimates.events.iter_rows(named=True):
        print("engine {engine}, flight {detected}: {where}, {kind} since {onset}".format(**event))
    print(f"\nWrote health.png, {', '.join(f'{name}.csv' for name in tables)} to {folder}")


def _print_health(truth: pl.DataFrame, estimates: pl.DataFrame) -> None:
    true, estimated = (
        100 * table.select(WEARING).to_numpy().reshape(ENGINES, FLIGHTS, -1).T
        for table in (truth, estimates)
    )
    print("Health at the last flight, in % from new: true, then estimated")
    print(" " * 8 + "".join(f"{f'engine {i + 1}':>15}" for i in range(ENGINES)) + "   rms error")
    for name, actual, found in zip(WEARING, true, estimated, strict=True):
        pairs = "".join(f"{a:9.2f}{b:6.2f}" for a, b in zip(actual[-1], found[-1], strict=True))
        print(f"{name:8}{pairs}{np.sqrt(np.mean((found - actual) ** 2)):12.2f}")
    error = np.sqrt(np.mean((estimated - true) ** 2))
    print(f"The rms error over all flights and parameters is {error:.2f} points.")


def _plot(truth: pl.DataFrame, estimates: pl.DataFrame) -> Figure:
    rows = truth["engine"] == PLOTTED
    truth, estimates = truth.filter(rows), estimates.filter(rows)
    names = [*WEARING[::2], *WEARING[1::2]]
    figure = plot_trends(
        truth["flight"].to_numpy(),
        estimates.select(names).to_numpy(),
        estimates.select(f"{name}_sd" for name in names).to_numpy(),
        names,
        truth=truth.select(names).to_numpy(),
        time_name="flight",
        in_percent=True,
    )
    figure.suptitle(f"Engine {PLOTTED}: wear, and damage to the HPT at flight {FAULT['start']}")
    return figure
