"""The runs that release 9126bab begins and today's code continues."""

import lzma
from pathlib import Path

import numpy as np
import polars as pl

import gaspath
from gaspath.config import load_config
from released import runs

STORED = Path(__file__).parent / "stored_9126bab"
SAVED_AT = 50
"""The last of the airline's flights that a stored state has seen."""
FITTED = runs.STORED / "fitted.json"

# A config, a model, and the options of `estimate`.
TABLE_RUNS = {
    "airline": (STORED / "airline.toml", STORED / "airline.json", {}),
    "airline_kept": (STORED / "airline.toml", STORED / "airline.json", {"keep": 2}),
    "influence": (STORED / "influence.toml", STORED / "influence.json", {}),
    "h_infinity": (STORED / "h_infinity.toml", FITTED, {}),
    "huber": (STORED / "huber.toml", FITTED, {}),
    "steady": (STORED / "steady.toml", FITTED, {}),
}

# A config or a preset, and the options of `export_fmu`.
FMU_RUNS = {
    "airline": (STORED / "airline.toml", {"model": STORED / "airline.json", "fmi": 3}),
    "h_infinity": (STORED / "h_infinity.toml", {"model": FITTED}),
    "steady": (STORED / "steady.toml", {"model": FITTED}),
    "engine": ("turbofan", {"engine": True}),
}


def rows(name, later):
    """The readings of a run, up to its saved state or after it."""
    if not name.startswith("airline"):
        return runs.flights(later)
    table = pl.read_csv(STORED / "reports.csv", try_parse_dates=True, infer_schema_length=None)
    return table.filter((pl.col("flight") > SAVED_AT) == later)


def estimate(name, state, later):
    config, model, options = TABLE_RUNS[name]
    return gaspath.estimate(rows(name, later), load_config(config), model, state=state, **options)


def history(name, folder):
    """A copy of the stored database."""
    (state := folder / f"{name}.state").write_bytes(
        lzma.decompress((STORED / f"{name}.state.xz").read_bytes())
    )
    return state


def export(name, folder):
    return runs.export(name, folder, FMU_RUNS)


def fmu_inputs(name, later):
    if name == "engine":
        return runs.fmu_inputs(name, later)
    table = rows(name, later).drop(runs.HEALTH, "time", strict=False)
    damaged = table["engine"].unique().sort()[2 if name == "airline" else 0]
    return table.filter(engine=damaged).to_dicts()


def lives(count, seed, share):
    """Engines whose readings run away towards a failure, for this share of their lives."""
    random = np.random.default_rng(seed)

    def engine(number):
        life = int(random.integers(80, 140))
        wear = np.linspace(0, 1, life) ** 3
        columns = {"EGT": 900 + 40 * wear, "FF": 2500 + 90 * wear}
        noisy = {name: values + random.normal(0, 2, life) for name, values in columns.items()}
        table = pl.DataFrame({"engine": f"{seed}-{number}", "flight": np.arange(life) + 1} | noisy)
        return table.head(int(share * life))

    return pl.concat(map(engine, range(count))).with_columns(pl.col("EGT", "FF").round(1))
