"""The runs that a release begins and today's code continues. Both use these functions."""

import contextlib
import shutil
from pathlib import Path

import fmpy
import numpy as np
import polars as pl
from fmpy.simulation import instantiate_fmu

import gaspath

STORED = Path(__file__).parent / "stored"
HEALTH = [f"{m}_{p}" for m in ("fan", "lpc", "hpc", "hpt", "lpt") for p in ("eff", "flow")]
SAVED_AT = 45
"""The last flight that a stored state has seen."""

# A config or a preset, and a model.
TABLE_RUNS = {
    "monitor_fitted": (STORED / "monitor_fitted.toml", STORED / "fitted.json"),
    "monitor_influence": (STORED / "monitor_influence.toml", STORED / "influence.json"),
    "monitor_engine": ("turbofan", None),
    "kalman_fitted": (STORED / "kalman_fitted.toml", STORED / "fitted.json"),
}

# A config or a preset, and the options of `export_fmu`.
FMU_RUNS = {
    "monitor": (STORED / "monitor_fitted.toml", {"model": STORED / "fitted.json"}),
    "kalman": (STORED / "kalman_fitted.toml", {"model": STORED / "fitted.json", "fmi": 3}),
    "engine": ("turbofan", {"engine": True}),
}


def flights(later):
    """The readings, with the true health, up to the saved states or after them."""
    table = pl.read_csv(STORED / "flights.csv", try_parse_dates=True, infer_schema_length=None)
    return table.filter((pl.col("flight") > SAVED_AT) == later)


def estimate(name, state, later):
    return gaspath.estimate(flights(later), *TABLE_RUNS[name], state=state, progress=False).table


def answers(model):
    """What a model says of a worn engine, at its nominal inputs."""
    x = model.trim(health=np.full(len(model.signature.health), -0.01))
    answer = model.measure(x)
    return [*answer.y, *answer.z, *model.predict(1.001 * x)]


def export(name, folder, fmu_runs=FMU_RUNS):
    config, options = fmu_runs[name]
    gaspath.fmi.export_fmu(config, folder / f"{name}.fmu", **options)
    return folder / f"{name}.fmu"


def fmu_inputs(name, later):
    if name == "engine":
        return [{"PLA_deg": 78.0 if later else 60.0 + k, "hpc_eff": -0.01} for k in range(10)]
    return flights(later).filter(engine=1).drop(HEALTH).to_dicts()


class Host:
    """An FMU of either version of FMI, initialised."""

    def __init__(self, folder):
        description = fmpy.read_model_description(folder)
        self.variables = {v.name: v for v in description.modelVariables}
        self.period = float(description.defaultExperiment.stepSize)
        self.is_fmi2 = description.fmiVersion == "2.0"
        self.fmu = instantiate_fmu(folder, description, "CoSimulation")
        if self.is_fmi2:
            self.fmu.setupExperiment(startTime=0.0)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def run(self, rows, first_step, outputs=()):
        real = "Real" if self.is_fmi2 else "Float64"
        wanted, table = [self.variables[name].valueReference for name in outputs], []
        for step, row in enumerate(rows, first_step):
            given = {self.variables[n].valueReference: row[n] for n in row if n in self.variables}
            getattr(self.fmu, f"set{real}")(list(given), list(given.values()))
            self.fmu.doStep(step * self.period, self.period)
            table.append(getattr(self.fmu, f"get{real}")(wanted))
        return table

    def save(self):
        if self.is_fmi2:
            return self.fmu.serializeFMUstate(self.fmu.getFMUstate())
        return self.fmu.serializeFMUState(self.fmu.getFMUState())

    def restore(self, state):
        if self.is_fmi2:
            self.fmu.setFMUstate(self.fmu.deSerializeFMUstate(state))
        else:
            self.fmu.setFMUState(self.fmu.deserializeFMUState(state))


@contextlib.contextmanager
def hosted(fmu):
    folder = fmpy.extract(fmu)
    host = Host(folder)
    try:
        yield host
    finally:
        host.fmu.freeInstance()
        shutil.rmtree(folder, ignore_errors=True)
