"""Write `stored`, from the TOML files in it: `python -m released.record`, in tests.

Only the release that the files stand for may run this. The tests hold later code to what it wrote.
"""

import datetime
import json
import operator
import pickle
import pkgutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import gaspath
from gaspath import Variable, design
from gaspath.config import load_config
from gaspath.description import describe
from released import runs, surface
from released.runs import HEALTH, STORED

ENGINE = gaspath.Turbofan()


def write_json(name, value):
    lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_flights():
    """One engine is damaged, one has a biased sensor, and the third is nearly new when saved."""
    readings, truth = ENGINE.fleet(
        3,
        65,
        life=0.15,
        faults=[{"engine": 1, "start": 30, "changes": {"hpt_eff": -0.015}}],
        sensor_faults=[{"engine": 2, "start": 25, "sensor": "T3_K", "kind": "bias"}],
        seed=7,
    )
    engine, flight = pl.col("engine"), pl.col("flight")
    table = (
        readings.hstack(truth.select(HEALTH))
        .with_columns(flight=pl.when(engine == 3).then(flight + 40).otherwise(flight))
        .filter(flight <= 65)
        .with_columns(
            pl.col(pl.Float64).round_sig_figs(6),
            date=pl.lit(datetime.date(2023, 12, 1)) + pl.duration(days=flight),
            work=pl.when(engine == 2, flight == 10).then(pl.lit("wash")),
        )
    )
    table.write_csv(STORED / "flights.csv")


def record_fits():
    random = np.random.default_rng(0)
    readings = ENGINE.fleet(1, 400, seed=8).readings
    conditions = {n: readings[n].to_numpy() for n in ("alt_m", "mach", "dTisa_K", "N1_rpm")}
    health = {name: random.uniform(-0.025, 0.025, len(readings)) for name in HEALTH}
    deck = pl.DataFrame(ENGINE.steady(**conditions, health=health) | health)
    deck = deck.with_columns(engine=1, flight=pl.int_range(pl.len()))
    fit = design.fit_table(deck, STORED / "monitor_fitted.toml")
    fit.model.save(STORED / "fitted.json")

    sensors = list(load_config(STORED / "monitor_influence.toml").sensors)
    cruise = {name: values.mean() for name, values in conditions.items()}
    new, worn = (ENGINE.steady(**cruise, health=h) for h in (None, -0.01 * np.eye(10)))
    rows = [[s, *np.round(100 * (1 - worn[s] / new[s]), 3)] for s in sensors]
    pl.DataFrame(rows, ["sensor", *HEALTH], orient="row").write_csv(STORED / "influence.csv")
    healthy = ENGINE.fleet(8, 25, life=0.0, seed=9).readings.with_columns(date="flight")
    design.fit_table(healthy, STORED / "monitor_influence.toml").model.save(
        STORED / "influence.json"
    )
    return fit


def record_tables():
    for name in runs.TABLE_RUNS:
        (state := STORED / f"{name}.state").unlink(missing_ok=True)
        runs.estimate(name, state, later=False)
        saved = state.read_bytes()
        runs.estimate(name, state, later=True).write_parquet(STORED / f"{name}.parquet")
        state.write_bytes(saved)
    for name in ("monitor_influence", "kalman_fitted"):
        config, model = runs.TABLE_RUNS[name]
        (STORED / f"{name}.description.json").write_text(describe(load_config(config), model).json)


def record_fmus():
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in runs.FMU_RUNS:
            fmu, first = runs.export(name, Path(folder)), runs.fmu_inputs(name, later=False)
            outputs = ["N1_rpm", "T45_K", "Fn_N"] if name == "engine" else HEALTH
            with runs.hosted(fmu) as host:
                host.run(first, 0)
                (STORED / f"{name}.fmustate").write_bytes(host.save())
                values = host.run(runs.fmu_inputs(name, later=True), len(first), outputs)
            found[name] = {"variables": surface.variables(fmu), "outputs": outputs, "then": values}
    write_json("fmus.json", found)


def spool():
    return gaspath.LinearModel(
        A=[[-2.0]],
        B=[[8.0]],
        L=[[3.0, 1.0]],
        C=[[1.0], [0.2], [0.5]],
        M=[[0.0, 0.0], [-1.0, 0.5], [0.3, 2.0]],
        F=[[4.0]],
        dt=0.1,
        continuous=True,
        names={"health": ["hpc_eff", "hpc_flow"], "inputs": [Variable("Wf", "kg/s", nominal=1)]},
    )


def record_models(fit):
    steady = ENGINE.model(sensors=["T3_K", "T45_K"], outputs=["Fn_N"], health=HEALTH[4:7])
    speeds = [{"N1_rpm": share * steady.signature.inputs[3].nominal} for share in (0.9, 1.05)]
    models = {
        "linear": spool(),
        "scheduled": gaspath.ScheduledModel.sample(steady, speeds, ["N1_rpm"]),
        "engine": steady,
        "semilinear": steady.semilinear(),
        "selected": spool().select(health=["hpc_flow"]),
    }
    for name, model in models.items():
        model.save(STORED / f"{name}.json")
    models["fitted"] = fit.model
    models["callable"] = gaspath.CallableModel(operator.add, sensors=2, health=2, inputs=2)
    pickled("models", models)
    models["influence"] = gaspath.load_model(STORED / "influence.json")
    write_json("answers.json", {name: runs.answers(model) for name, model in models.items()})


def record_filters(fit):
    model, noise = spool(), {"Q": 1e-6, "R": 1e-5, "P0": 1e-4}
    bounds = gaspath.Constraints(upper={"hpc_eff": 0}, max_rise=0.5)
    filters = {
        "kalman": gaspath.KalmanFilter(model, **noise, constraints=bounds),
        "steady": gaspath.KalmanFilter(model, **noise, steady=True),
        "h_infinity": gaspath.HInfinityFilter(model, **noise, G=0.05),
        "huber": gaspath.HuberFilter(model, **noise),
        "unscented": gaspath.UnscentedKalmanFilter(model, **noise),
        "otkf": gaspath.OTKF(model, **noise, V=["hpc_eff"]),
        "otekf": gaspath.OTEKF(model, **noise, V=np.eye(2)),
        "fixed_wear": gaspath.FixedWearEKF(model, **noise),
    }
    U = np.ones((30, 1))
    Y = model.measure(model.trim([1.0], [-0.02, -0.01]), [1.0]).y
    Y = Y + np.random.default_rng(1).normal(0, 0.003, (30, 3))
    data = dict.fromkeys(filters, (Y, U, 20))

    rows = pl.concat([runs.flights(False), runs.flights(True)]).filter(engine=1)
    signature = fit.model.signature
    Y, U = (
        rows[[v.name for v in role]].to_numpy() for role in (signature.sensors, signature.inputs)
    )
    filters["monitor"] = gaspath.Monitor(fit.model, (0.002 * Y.mean(0)) ** 2, 1e-6, life=200)
    data["monitor"] = (Y, U, runs.SAVED_AT)

    stored = {}
    for name, estimator in filters.items():
        Y, U, split = data[name]
        estimator.run(Y[:split], U[:split])
        saved = pickle.dumps(estimator)
        then = estimator.run(Y[split:], U[split:])
        stored[name] = {"pickle": saved, "Y": Y[split:], "U": U[split:], "x": then.x, "sd": then.sd}
    pickled("filters", stored)
    return {"constraints": bounds, "history": filters["kalman"].run(*data["kalman"][:2])}


def record_values(fit, values):
    steady = gaspath.load_model(STORED / "engine.json")
    config = load_config(STORED / "kalman_fitted.toml")
    values |= {
        "config": config,
        "description": describe(config, fit.model),
        "fit": fit,
        "huber": gaspath.Huber(threshold=2.0),
        "observability": design.observability(steady, {"T3_K": 1.0, "T45_K": 2.0}),
        "qp": gaspath.solve_qp(np.eye(2), [1.0, -2.0], upper=1.0),
        "tuners": design.select_tuners(spool(), 1e-6, 1e-5, 1e-4),
        "turbofan": ENGINE,
    }
    pickled("values", values)


def pickled(name, value):
    (STORED / f"{name}.pickle").write_bytes(pickle.dumps(value))


def record_surface():
    names = surface.names()
    # The monitor took its settings as `**settings`.
    names["gaspath:Monitor"]["keyword"] += gaspath.config.MonitorSettings.model_fields
    write_json("names.json", names)
    write_json("flags.json", surface.flags())
    modules = [module.name for module in pkgutil.walk_packages(gaspath.__path__, "gaspath.")]
    (STORED / "modules.txt").write_text("".join(f"{m}\n" for m in modules if "._" not in m))


if __name__ == "__main__":
    record_flights()
    fit = record_fits()
    record_tables()
    record_fmus()
    record_models(fit)
    record_values(fit, record_filters(fit))
    record_surface()
