"""The monitor where its model is not the engine: no deck, a borrowed one, and a power plant."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from accuracy_scores import EXAMPLES, HEALTH, Verdicts, blamed_share, print_table, score

import gaspath
from gaspath.config import Config, load_config, load_preset
from gaspath.config.filters import KalmanSettings
from gaspath.design import fit_table

CRUISE = {"alt_m": 10_668.0, "mach": 0.78, "dTisa_K": 0.0, "N1_rpm": 4300.0}
POWER_PLANT = {
    "table": {"time": "hour"},
    "conditions": {
        name: {"unit": unit}
        for name, unit in zip(
            ["AT", "AP", "AH", "TIT", "GTEP"], ["degC", "mbar", "%", "degC", "mbar"], strict=True
        )
    },
    "sensors": {"CDP": {"unit": "bar"}, "TAT": {"unit": "degC"}, "TEY": {"unit": "MW"}},
    "health": {"direction": dict.fromkeys(["comp_eff", "comp_flow", "turb_eff"], -1)},
    "fit": {"healthy_rows": 7411, "max_hinges": 0},
}
# Of a simple single-shaft cycle at constant speed and turbine inlet temperature.
POWER_PLANT_INFLUENCE = {
    "sensor": ["CDP", "TAT", "TEY"],
    "comp_eff": [0, 0, 1.267],
    "comp_flow": [1, -0.198, 0.96],
    "turb_eff": [0, -0.683, 2.267],
}


def fitted_with(influence: pl.DataFrame, table: Any, config: Config) -> gaspath.Model:
    with tempfile.TemporaryDirectory() as folder:
        influence.write_csv(path := Path(folder) / "influence.csv")
        return fit_table(table, config, path).model


def borrowed(flights: pl.DataFrame) -> tuple[Config, gaspath.Model]:
    """The calibrated example's config, with the shipped engine's coefficients for a deck."""
    config = load_config(EXAMPLES / "agtf30" / "full.toml")
    config = Config.model_validate({**dict(config), "outputs": {}, "fit": {"healthy_rows": 25}})
    answer = (
        gaspath.Turbofan().model(sensors=list(config.sensors)).measure(u=CRUISE, jacobians=True)
    )
    influence = pl.DataFrame(answer.dy_dx / answer.y[:, None], schema=HEALTH)
    named = influence.insert_column(0, pl.Series("sensor", list(config.sensors)))
    return config, fitted_with(named, flights, config)


def faults_found(events: pl.DataFrame, engines: pl.DataFrame) -> int:
    """Those that are reported within 10 flights, in the right module."""
    both = events.join(engines, left_on=["engine", "where"], right_on=["engine", "fault_component"])
    return both.filter((pl.col("detected") - pl.col("fault_flight")).is_between(0, 9))[
        "engine"
    ].n_unique()


def agtf30(folder: Path, verdicts: Verdicts) -> None:
    flights, truth, engines = (
        pl.read_csv(folder / f"{name}.csv", infer_schema_length=None)
        for name in ("flights", "flights_truth", "engines")
    )
    no_deck = load_config(EXAMPLES / "agtf30" / "no_deck.toml")
    rows = []
    for name, (config, model), most, least in [
        ("no deck", (no_deck, fit_table(flights, no_deck).model), 0.25, 85),
        ("borrowed coefficients", borrowed(flights), 0.45, 80),
    ]:
        estimates = gaspath.estimate(flights, config, model, progress=False)
        (rmse, held), blamed = score(estimates.table, truth), blamed_share(estimates.table)
        found = faults_found(estimates.events, engines)
        false = 1000 * (len(estimates.events) - found) / len(flights)
        rows.append((name, rmse, held, blamed, found, false))
        verdicts.at_most(f"RMSE, {name}", rmse, most)
        verdicts.between(f"truth in the band, {name}", held, least, 99)
        verdicts.at_most(f"% of rows with a blamed sensor, {name}", blamed, 2)
        verdicts.at_most(f"other events in 1,000 flights, {name}", false, 1)
    verdicts.between("faults found, no deck", rows[0][4], 3, 3)
    head = ["model", "RMSE", "in the band, %", "blamed, %", "faults found", "others in 1,000"]
    print_table("AGTF30 flights with no calibration row", head, rows)


def cmapss(folder: Path, verdicts: Verdicts) -> None:
    config = Config.model_validate({**dict(load_preset("cmapss")), "filter": {"life": 200}})
    rows = []
    for name in ("FD001", "FD002", "FD003"):
        estimates = gaspath.estimate(folder / f"train_{name}.txt", config, progress=False)
        # These engines do wear ever faster, in the modules that the preset estimates.
        fast = (estimates.events["kind"] == "fast_wear").sum()
        false, fast = 1000 * np.array([len(estimates.events) - fast, fast]) / len(estimates.table)
        rows.append((name, false, fast, blamed_share(estimates.table)))
        verdicts.at_most(f"false events in 1,000 flights, {name}", false, 1)
    head = ["set", "false events in 1,000", "fast wear in 1,000", "blamed, %"]
    print_table("The monitor on C-MAPSS", head, rows)


def ncmapss(folder: Path, verdicts: Verdicts) -> None:
    example = runpy.run_path(str(EXAMPLES / "ncmapss" / "run.py"))
    config = load_config(example["CONFIG"])
    kalman = config.model_copy(update={"filter": KalmanSettings()})
    ours, theirs = (example["errors"](folder, c).drop("unit").mean() for c in (config, kalman))
    rows = [("monitor", *ours.row(0)), ("Kalman", *theirs.row(0))]
    print_table("N-CMAPSS: RMSE in points", ["", *ours.columns], rows)
    for name in example["TRUTH"]:
        verdicts.at_most(
            f"N-CMAPSS, RMSE of {name}", ours[name].item(), round(theirs[name].item(), 3)
        )


def power_plant(folder: Path, verdicts: Verdicts) -> None:
    config, hours = Config.model_validate(POWER_PLANT), folder / "hours.csv"
    model = fitted_with(pl.DataFrame(POWER_PLANT_INFLUENCE, strict=False), hours, config)
    estimates = gaspath.estimate(hours, config, model, progress=False)
    table = estimates.table
    most = 100 * float(abs(table[model.names].to_numpy()).max())
    events = 1000 * len(estimates.events) / len(table)
    poor = 100 * (table["model_status"] == "poor_fit").mean()
    head = ["largest change, %", "events in 1,000 hours", "blamed, %", "poor_fit, %"]
    print_table("A power plant's gas turbine", head, [(most, events, blamed_share(table), poor)])
    verdicts.at_most("power plant, largest change in %", most, 5)


def sizing(folder: Path, verdicts: Verdicts) -> None:
    engines = pl.read_csv(folder / "engines.csv", infer_schema_length=None).filter(
        pl.col("bpr") >= 4
    )
    levers, errors = np.linspace(40, 80, 41), []
    for engine in engines.iter_rows(named=True):
        try:
            sized = gaspath.Turbofan.sized(engine["bpr"], engine["pr"], engine["max_thrust"])
        except ValueError as error:
            print(f"{engine['name']}: {error}")
            continue
        line = sized.steady(PLA_deg=levers, unsolved="nan")
        thrust, fuel = (line[name][np.isfinite(line[name])] for name in ("Fn_N", "Wf_kg_s"))
        ours = np.interp(np.array([1, 0.85, 0.3]) * engine["max_thrust"], thrust, fuel)
        errors.append(ours / [engine["ff_to"], engine["ff_co"], engine["ff_app"]] - 1)
    medians = 100 * np.median(np.abs(errors), axis=0)
    head = ["engines", "sized", *(f"fuel error at {n} % thrust, %" for n in (100, 85, 30))]
    print_table("Sizing from three public figures", head, [(len(engines), len(errors), *medians)])
    verdicts.between("% of engines sized", 100 * len(errors) / len(engines), 98, 100)
