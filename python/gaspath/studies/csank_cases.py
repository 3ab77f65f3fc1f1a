"""Csank and Connolly's random cruise transients, and the filters that are run on them."""

import itertools
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from gaspath import (
    OTEKF,
    OTKF,
    Filter,
    FixedWearEKF,
    KalmanFilter,
    Turbofan,
    UnscentedKalmanFilter,
    design,
)
from gaspath.arrays import Array

FOOT = 0.3048
ALTITUDE_M = (28_000 * FOOT, 36_000 * FOOT)
MACH = (0.4, 0.8)
LEVER_DEG = ((64, 68), (54, 60), (64, 70))

# The paper has eight tuners, but lists neither its sensors nor their noise nor the run's timing.
NOISE_PERCENT = {
    "N1_rpm": 0.05,
    "N2_rpm": 0.05,
    "P25_Pa": 0.2,
    "T25_K": 0.15,
    "Ps3_Pa": 0.2,
    "T3_K": 0.15,
    "P5_Pa": 0.2,
    "T5_K": 0.25,
}
OUTPUTS = ("Fn_N", "T4_K", "SM_HPC_pct")
STEP_S = 0.015
MOVES_S = (90.0, 105.0)
END_S = 120.0
TIMES = np.arange(0, END_S, STEP_S)
SCORED_TIMES = TIMES[np.searchsorted(TIMES, MOVES_S[0] - 3) :]
STEADY = np.any([abs(SCORED_TIMES - (end - 1.5)) <= 1.5 for end in (*MOVES_S, END_S)], axis=0)
"""The last three seconds at each lever angle."""
# A filter with an online covariance settles within seconds, and costs the most to run.
ONLINE_START_S = MOVES_S[0] - 10

# Health's random walk in one step, as a share of its spread over the fleet. The paper's OTEKF has
# the OTKF's gain, and applies 0.015 of each update. The retuned one's walk makes up for that.
HEALTH_WALK = {"OTKF": 1.5e-4, "retuned": 1.5e-4 / STEP_S, "online": 1e-4}
SPEED_WALK, INITIAL_SPEED_SD = 5e-6, 0.01
WEAR_SCATTER = 0.25
"""The scatter of each parameter about the typical wear, as a share of that at the end of life."""
MODEL_ERROR = 0.1


@dataclass(frozen=True)
class Flight:
    life: float
    Y: Array
    U: Array
    outputs: Array

    def errors(self, estimator: Filter) -> Array:
        """The error in each output at `SCORED_TIMES`."""
        first = 0 if isinstance(estimator, OTKF | OTEKF) else round(ONLINE_START_S / STEP_S)
        estimates = copy(estimator).run(self.Y[first:], self.U[first:]).z
        return estimates[-len(SCORED_TIMES) :] - self.outputs[-len(SCORED_TIMES) :]


def unlike(engine: Turbofan) -> Turbofan:
    """An engine with more cooling air and heavier spools, which no health parameter expresses."""
    tables = engine.design
    for bleed in tables["bleeds"]:
        bleed["fraction"] *= 1 + MODEL_ERROR
    for spool in ("low_spool", "high_spool"):
        tables[spool]["inertia_kg_m2"] *= 1 + MODEL_ERROR
    return Turbofan(tables)


def fly(engine: Turbofan, seed: int) -> Flight:
    """From cruise to flight idle and back, under fan-speed control, at a random place and wear."""
    rng = np.random.default_rng([seed, 1])
    alt_m, mach, life, *lever = (rng.uniform(*r) for r in (ALTITUDE_M, MACH, (0, 1), *LEVER_DEG))
    wear = engine.worn()
    readings, truth = engine.transient(
        TIMES,
        alt_m=alt_m,
        mach=mach,
        PLA_deg=np.array(lever)[np.searchsorted(MOVES_S, TIMES)],
        health=wear * rng.normal(life, WEAR_SCATTER, len(wear)),
        noise=NOISE_PERCENT,
        seed=seed,
    )
    return Flight(
        life,
        readings.select(*NOISE_PERCENT).to_numpy(),
        readings.select("alt_m", "mach", "dTisa_K", "Wf_kg_s").to_numpy(),
        truth.select(OUTPUTS).to_numpy(),
    )


def filters(engine: Turbofan) -> dict[str, Filter]:
    """The paper's three, ours retuned, and two with an online covariance. All start half worn."""
    model = engine.model("transient", sensors=list(NOISE_PERCENT), outputs=OUTPUTS)
    wear = engine.worn()
    half_worn = dict(zip(model.names[2:], wear / 2, strict=True))
    # Life is uniform, and each parameter scatters about the typical wear.
    fleet = np.outer(wear, wear) / 12 + np.diag((WEAR_SCATTER * wear) ** 2)

    middle = engine.steady(alt_m=np.mean(ALTITUDE_M), mach=np.mean(MACH), PLA_deg=64)
    speeds = np.array([middle["N1_rpm"], middle["N2_rpm"]])
    R = np.array([middle[name] * sd / 100 for name, sd in NOISE_PERCENT.items()]) ** 2
    P0 = block_diag(np.diag(INITIAL_SPEED_SD * speeds) ** 2, fleet)
    Q = {
        name: block_diag(np.diag(SPEED_WALK * speeds) ** 2, walk**2 * fleet)
        for name, walk in HEALTH_WALK.items()
    }

    corners, settling = _points(engine, 2, 2, 2), len(TIMES) - len(SCORED_TIMES)
    V = design.select_tuners(
        model, Q["OTKF"], R, fleet, points=corners, health=half_worn, horizon=settling
    ).V
    scheduled: dict[str, Any] = {
        "points": _points(engine, 3, 5, 7),
        "schedule": ["alt_m", "mach", "N1_rpm"],
        "x0": half_worn,
    }
    return {
        "OTKF": OTKF(model, Q["OTKF"], R, P0, V=V, **scheduled),
        "EKF": FixedWearEKF(model, Q["OTKF"], R, P0, **scheduled),
        "OTEKF": OTEKF(model, Q["OTKF"], R, P0, V=V, **scheduled),
        "retuned OTEKF": OTEKF(model, Q["retuned"], R, P0, V=V, **scheduled),
        "conventional EKF": KalmanFilter(model, Q["online"], R, P0, x0=half_worn, hold_inputs=True),
        "UKF": UnscentedKalmanFilter(model, Q["online"], R, P0, x0=half_worn, hold_inputs=True),
    }


def _points(engine: Turbofan, *counts: int) -> list[Array]:
    """A half-worn engine's inputs on a grid of altitudes, Mach numbers and lever angles."""
    spans = (ALTITUDE_M, MACH, (53, 71))
    axes = (np.linspace(*span, count) for span, count in zip(spans, counts, strict=True))
    alt_m, mach, lever = np.array(list(itertools.product(*axes))).T
    steady = engine.steady(alt_m=alt_m, mach=mach, PLA_deg=lever, health=engine.worn(0.5))
    return list(np.column_stack([alt_m, mach, np.zeros_like(mach), steady["Wf_kg_s"]]))
