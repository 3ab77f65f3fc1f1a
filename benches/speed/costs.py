"""What is measured without a like-for-like peer: the engine, the tail, growth and start-up."""

import copy
import gc
import subprocess
import sys
import time

import monitors
import numpy as np
import peers
from problems import STEPS, Problem
from timing import best, share_of_peak

import gaspath
from filters import batch
from gaspath.arrays import Array

CALLS = 100_000
SENSORS = {
    "N1_rpm": 0.05,
    "N2_rpm": 0.05,
    "P25_Pa": 0.2,
    "T25_K": 0.15,
    "Ps3_Pa": 0.2,
    "T3_K": 0.15,
    "T45_K": 0.25,
}
CRUISE = {"alt_m": 10_000.0, "mach": 0.75, "dTisa_K": 0.0}


def otekf() -> tuple[gaspath.Filter, Array, Array]:
    """The filter, with noisy readings of a worn engine whose fuel flow never rests."""
    turbofan = gaspath.Turbofan()
    model = turbofan.model(
        "transient", sensors=list(SENSORS), outputs=["Fn_N", "T4_K", "SM_HPC_pct"]
    )
    flows = turbofan.steady(**CRUISE, PLA_deg=[55, 62, 70])["Wf_kg_s"]
    fuel = np.interp(np.sin(np.arange(STEPS) * model.dt), [-1, 1], flows[[0, -1]])
    U = np.column_stack([np.tile(list(CRUISE.values()), (STEPS, 1)), fuel])
    x, Y = model.trim(U[0], turbofan.worn(0.5)), np.empty((STEPS, len(SENSORS)))
    for k, u in enumerate(U):
        Y[k], x = model.measure(x, u).y, model.predict(x, u)
    sd = Y.mean(axis=0) * list(SENSORS.values()) / 100
    Y += sd * np.random.default_rng(0).standard_normal(Y.shape)
    points = [CRUISE | {"Wf_kg_s": flow} for flow in flows]
    return gaspath.OTEKF(model, [0.01] * 2 + [1e-8] * 10, sd**2, 1e-4, points=points), Y, U


def latency() -> None:
    p, limit = Problem.of(11, 16), gaspath.Constraints(max_rise=0.01)
    none, (confused, rough) = [None] * STEPS, monitors.misfit()
    cases = {
        "Kalman, 11 x 16": (p.filter(), p.Y, none),
        "H-infinity, 11 x 16": (p.filter(gaspath.HInfinityFilter, G=0.1), p.Y, none),
        "Constrained Huber, 11 x 16": (p.filter(gaspath.HuberFilter, constraints=limit), p.Y, none),
        **{
            f"Monitor, 11 x 16: {case}": (monitor, engine.Y, none[: len(engine.Y)])
            for case, monitor, engine, _ in monitors.engines()
        },
        "Monitor, 11 x 16: a model that does not fit": (confused, rough.Y, none),
        "OTEKF with the nonlinear engine": otekf(),
    }
    print("\n| One `step` call | Median, us | 99.9th percentile, us |\n|---|---|---|")
    gc.disable()
    for name, (start, Y, U) in cases.items():
        times = []
        for _ in range(CALLS // len(Y)):
            estimator = copy.copy(start)
            for y, u in zip(Y, U, strict=True):
                before = time.perf_counter_ns()
                estimator.step(y, u)
                times.append((time.perf_counter_ns() - before) / 1000)
        print(f"| {name} | {np.median(times):.2f} | {np.percentile(times, 99.9):.2f} |")
    gc.enable()


def growth() -> None:
    print("\n| States x sensors | gaspath, us | statsmodels, us | Ratio | Share of peak |")
    print("|---|---|---|---|---|")
    for size in (5, 10, 20, 50, 100):
        p = Problem.of(size, 16, steps=2000)
        cases = peers.statsmodels_updates(p)
        if p.sensors > size:
            cases |= peers.statsmodels_updates(p, collapsed=True)
        times = best(cases | {"ours": batch(p.filter(), p.Y)}, len(p.Y))
        ours, theirs = times.pop("ours"), min(times.values())
        ratio, share = theirs / ours, share_of_peak(p.multiply_adds(), ours)
        print(f"| {size} x 16 | {ours:.2f} | {theirs:.1f} | {ratio:.1f} | {share} |")


def start() -> None:
    programs = ["import numpy", "import gaspath", "from gaspath import KalmanFilter, LinearModel"]
    cases = {
        code: lambda code=code: subprocess.run([sys.executable, "-c", code], check=True)
        for code in programs
    }
    print("\n| A new Python that runs | ms |\n|---|---|")
    for code, microseconds in best(cases, 1, time.perf_counter).items():
        print(f"| `{code}` | {microseconds / 1000:.0f} |")
