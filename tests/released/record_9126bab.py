"""Write `stored_9126bab`, from the TOML files in it: `python -m released.record_9126bab`, in tests.

Only that release may run this. The tests hold later code to what it wrote.
"""

import json
import lzma
import pickle
import pkgutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import gaspath
from gaspath import design
from gaspath.config import load_config
from gaspath.description import describe
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.scenario import Scenario
from released import record, surface
from released import runs as first
from released import runs_9126bab as runs
from released.runs import HEALTH
from released.runs_9126bab import SAVED_AT, STORED


def write_json(name, value):
    lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def pickled(name, value):
    (STORED / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps(value)))


def record_airline():
    """When the state is saved, one engine has a biased EGT, one has just been damaged, and one has
    a stuck fuel meter. The first and the last recover later."""
    airline = Airline(aircraft=4, flights=200, life=0.1, garbled=0)
    reports = simulate_airline(record.ENGINE, airline, Scenario(seed=3)).readings
    fit = design.fit_table(reports, STORED / "airline.toml")
    fit.model.save(STORED / "airline.json")

    names = reports["engine"].unique().sort()
    flight = pl.int_range(pl.len()).over("engine") // 2 + 1
    reports = reports.filter(pl.col("engine").is_in(names[:4].to_list()), flight <= 70)

    def during(engine, first, last):
        return (pl.col("engine") == names[engine]) & pl.col("flight").is_between(first, last)

    damaged = during(2, SAVED_AT - 1, 70)
    reports.with_columns(flight=flight).with_columns(
        EGT=(pl.col("EGT") + 35 * during(0, 20, 60) + 30 * damaged).round(1),
        N2=(pl.col("N2") * (1 - 0.011 * damaged)).round(2),
        FF=pl.when(during(3, 40, 58))
        .then(1111)
        .otherwise(pl.col("FF") * (1 + 0.03 * damaged) // 1),
    ).write_csv(STORED / "reports.csv")
    return fit


def record_influence():
    flights = record.ENGINE.fleet(8, 60, life=0.1, seed=9).readings.with_columns(date="flight")
    design.fit_table(flights, STORED / "influence.toml").model.save(STORED / "influence.json")


def record_tables():
    with tempfile.TemporaryDirectory() as folder:
        for name in runs.TABLE_RUNS:
            runs.estimate(name, state := Path(folder, name), later=False)
            (STORED / f"{name}.state.xz").write_bytes(lzma.compress(state.read_bytes()))
            then = runs.estimate(name, state, later=True)
            then.table.write_parquet(STORED / f"{name}.parquet")
            then.events.write_parquet(STORED / f"{name}.events.parquet")


def record_fmus():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in runs.FMU_RUNS:
            fmu, rows = runs.export(name, Path(folder)), runs.fmu_inputs(name, later=False)
            outputs = ["N1_rpm", "T45_K", "Fn_N"] if name == "engine" else HEALTH
            with first.hosted(fmu) as host:
                host.run(rows, 0)
                (STORED / f"{name}.fmustate").write_bytes(host.save())
                values = host.run(runs.fmu_inputs(name, later=True), len(rows), outputs)
            found[name] = {"variables": surface.variables(fmu), "outputs": outputs, "then": values}
    write_json("fmus.json", found)


def record_filters():
    """The monitors are saved two samples into damage, beside a bias that they have accepted."""
    random = np.random.default_rng(1)
    influence = 400 * random.normal(size=(6, 4))
    model = gaspath.LinearModel(M=influence, names={"health": HEALTH[4:8]})
    health = np.outer(np.arange(60) / 200, [-0.01, -0.01, -0.01, 0.01])
    health[38:, :2] -= 0.01
    Y = health @ influence.T + random.normal(size=(60, 6))
    Y[10:, 4] += 9
    noise = {"Q": 1e-7, "R": 1.0, "P0": 1e-6}
    filters = {
        "monitor": gaspath.Monitor(model, 1.0, 1e-6, life=200),
        "inexact_monitor": gaspath.Monitor(model, 1.0, 1e-6, life=200, model_error=0.05),
        "kalman": gaspath.KalmanFilter(model, **noise),
        "steady": gaspath.KalmanFilter(model, **noise, steady=True),
        "h_infinity": gaspath.HInfinityFilter(model, **noise),
        "huber": gaspath.HuberFilter(model, **noise),
    }
    stored = {}
    for name, estimator in filters.items():
        history = estimator.run(Y[:40])
        saved, then = pickle.dumps(estimator), estimator.run(Y[40:])
        stored[name] = {"pickle": saved, "Y": Y[40:], "x": then.x, "sd": then.sd}
    pickled("filters", stored)
    return history


def record_values(fit, history):
    config = load_config(STORED / "airline.toml")
    described = describe(load_config(STORED / "h_infinity.toml"), runs.FITTED)
    values = {"config": config, "fit": fit, "history": history, "h_infinity": described}
    pickled("values", values | {"description": describe(config, fit.model)})
    models = {"airline": fit.model, "influence": gaspath.load_model(STORED / "influence.json")}
    write_json("answers.json", {name: first.answers(model) for name, model in models.items()})


def record_failures():
    runs.lives(5, 2, 0.6).write_csv(STORED / "in_service.csv")
    config, failed = STORED / "failures.toml", runs.lives(25, 1, 1.0)
    gaspath.forecast(STORED / "in_service.csv", config, failures=failed).save(
        saved := STORED / "failures.json"
    )
    forecasts = gaspath.forecast(STORED / "in_service.csv", config, failures=saved)
    forecasts.table.write_parquet(STORED / "failures.parquet")


def record_surface():
    write_json("names.json", surface.names())
    write_json("flags.json", surface.flags())
    modules = [module.name for module in pkgutil.walk_packages(gaspath.__path__, "gaspath.")]
    (STORED / "modules.txt").write_text("".join(f"{m}\n" for m in modules if "._" not in m))


if __name__ == "__main__":
    fit = record_airline()
    record_influence()
    record_tables()
    record_fmus()
    record_values(fit, record_filters())
    record_failures()
    record_surface()
