"""The monitor beside the plain Kalman filter that a user would otherwise write."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import peers
from problems import Problem
from timing import best, print_row

import gaspath
from gaspath.arrays import Array

FLIGHTS = 3000
HEALTH = [f"{m}_{part}" for m in ("fan", "lpc", "hpc", "hpt", "lpt") for part in ("eff", "flow")]
HEALTH.append("nozzle_area")
RISING = ("hpt_flow", "lpt_flow", "nozzle_area")


def engines() -> Iterator[tuple[str, gaspath.Monitor, Problem, Array]]:
    """Each has its monitor, its readings in units of their noise, and its true health."""
    rng = np.random.default_rng(0)
    C = 250 * rng.standard_normal((16, len(HEALTH)))
    model = gaspath.LinearModel(M=C, names={"health": HEALTH})
    monitor = gaspath.Monitor(model, R=1.0, P0=1e-6, life=FLIGHTS)
    wear = np.where(np.isin(HEALTH, RISING), 1, -1) * rng.uniform(0.005, 0.02, len(HEALTH))
    health = np.outer(np.linspace(0, 1, FLIGHTS) ** 0.8, wear)
    noise = rng.standard_normal((FLIGHTS, len(C)))
    sound = Problem(np.eye(len(HEALTH)), C, 1e-9 * np.eye(len(HEALTH)), health @ C.T + noise, 0)
    yield "a sound engine", monitor, sound, health

    health = health.copy()
    health[FLIGHTS // 3 :, HEALTH.index("hpt_eff")] -= 0.01
    noise[FLIGHTS // 2 :, 5] += 4
    noise += 10 * (rng.random(noise.shape) < 0.002)
    yield "a fault, a bias and spikes", monitor, replace(sound, Y=health @ C.T + noise), health


def misfit() -> tuple[gaspath.Monitor, Problem]:
    """The slowest case: health too rough for the prior, so that most sensors are blamed."""
    p = Problem.of(11, 16)
    model = gaspath.LinearModel(M=p.C)
    direction = dict.fromkeys(model.names, -1)
    return gaspath.Monitor(model, 1.0, 1.0, life=len(p.Y), wear_sd=1.0, direction=direction), p


def race(case: str, monitor: gaspath.Monitor, p: Problem, target: str) -> None:
    rows = list(p.Y)

    def ours() -> None:
        estimator = copy.copy(monitor)
        for y in rows:
            estimator.step(y)

    times = best({"ours": ours, "peer": lambda: peers.filterpy_kalman(p)}, len(rows))
    work = f"Monitor, 11 x 16, one `step` call: {case}"
    print_row(work, times["ours"], "filterpy, plain Kalman", times["peer"], target)


def compare() -> None:
    for case, monitor, p, health in engines():
        # The two are different estimators, so in place of equal answers ours must be the better.
        plain = p.filter().run(p.Y).x
        assert (copy.copy(monitor).run(p.Y).x - health).std() < (plain - health).std(), case
        race(case, monitor, p, "2")
    race("a model that does not fit", *misfit(), "")
