"""Engines of a small linear model, with wear that a test chooses."""

import numpy as np
import polars as pl

import gaspath

HEALTH = ["hpc_eff", "hpt_eff"]
INFLUENCE = np.array([[-900.0, 100.0], [-300.0, -1200.0], [500.0, 600.0]])
MODEL = gaspath.LinearModel(M=INFLUENCE, names={"health": HEALTH, "sensors": list("abc")})
SETTINGS = {
    "table": {"engine": "esn", "time": "flight", "maintenance": "work"},
    "sensors": {name: {"sd": 0.5} for name in "abc"},
    "health": {"initial_sd": 0.001},
}
LIMIT = {"hpc_eff": -0.015}


def fly(name, hpc, hpt=0.0, work=None):
    health = np.c_[hpc, np.broadcast_to(hpt, len(hpc))]
    rng = np.random.default_rng(list(str(name).encode()))
    readings = health @ INFLUENCE.T + rng.normal(0, 0.5, (len(hpc), 3))
    return pl.DataFrame(
        {"esn": str(name), "flight": np.arange(len(hpc)) + 1}
        | dict(zip("abc", readings.T, strict=True))
    ).with_columns(work=pl.col("flight").replace_strict(work or {0: ""}, default=""))


def even(reached_at, flights):
    return -0.015 * np.arange(1, flights + 1) / reached_at
