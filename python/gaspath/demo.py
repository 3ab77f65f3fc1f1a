"""The demonstration: a simulated fleet, its estimated health and the truth."""

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from gaspath import estimate
from gaspath.config import load_preset
from gaspath.engine.arguments import WEARING
from gaspath.engine.turbofan import Turbofan
from gaspath.files import atomic_write
from gaspath.fleet.forecasts.study import Study
from gaspath.plots import plot_trends
from gaspath.tables import write_table

ENGINES, FLIGHTS = 4, 500
PLOTTED = 2
FAULT = {"engine": PLOTTED, "start": 300, "changes": {"hpt_eff": -0.015}}
SENSOR_FAULT = {"engine": 3, "start": 200, "sensor": "T3_K", "kind": "bias", "size_sd": 10}
TODAY, LIMITED, LIMIT = 200, "hpc_eff", -0.015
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

    study = Study(
        readings.filter(pl.col("flight") <= TODAY),
        load_preset("turbofan"),
        None,
        failures=None,
        limits={LIMITED: LIMIT},
        horizon=None,
        progress=False,
    )
    with atomic_write(folder / "forecast.png") as path:
        _plot_forecasts(truth, study).savefig(path, dpi=110)

    print(STORY)
    _print_health(truth, estimates.table)
    print("\nEvents found:")
    for event in estimates.events.iter_rows(named=True):
        print("engine {engine}, flight {detected}: {where}, {kind} since {onset}".format(**event))
    _print_forecasts(truth, study.table())
    files = ["health.png", "forecast.png", *(f"{name}.csv" for name in tables)]
    print(f"\nWrote {', '.join(files)} to {folder}")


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


def _print_forecasts(truth: pl.DataFrame, forecasts: pl.DataFrame) -> None:
    print(f"\nFlights until {LIMITED} has lost {-100 * LIMIT:g} %, forecast at flight {TODAY}:")
    for engine, median, low, high in forecasts[:, :4].iter_rows():
        past = truth.filter(pl.col("engine") == engine, pl.col(LIMITED) <= LIMIT)["flight"]
        true = max(past[0] - TODAY, 0) if len(past) else f"more than {FLIGHTS - TODAY}"
        print(f"engine {engine}: {median:.0f} (90 % interval {low:.0f} to {high:.0f}), true {true}")


def _plot_forecasts(truth: pl.DataFrame, study: Study) -> Figure:
    figure = Figure(figsize=(3 * ENGINES, 3.4), layout="constrained")
    ahead = np.linspace(0, FLIGHTS - TODAY, 31)
    panels = figure.subplots(1, ENGINES, sharey=True, squeeze=False)[0]
    for axes, outlook, true in zip(
        panels, study.outlooks, truth.partition_by("engine"), strict=True
    ):
        past, trend = outlook.trends[LIMITED]
        low, median, high = (
            [100 * trend.quantile(chance, flights) for flights in ahead]
            for chance in (0.05, 0.5, 0.95)
        )
        axes.plot(true["flight"], 100 * true[LIMITED], "k--", linewidth=1, label="truth")
        axes.plot(past.flights, 100 * past.values, label="estimate")
        axes.plot(TODAY + ahead, median, color="C1", label="forecast, with its 90 % fan")
        axes.fill_between(TODAY + ahead, low, high, color="C1", alpha=0.2, linewidth=0)
        axes.axhline(100 * LIMIT, color="C3", linewidth=1, label="limit")
        axes.set(title=f"Engine {outlook.history.name}", xlabel="flight", ylim=(200 * LIMIT, 0.3))
    panels[0].set_ylabel(f"{LIMITED}, %")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
