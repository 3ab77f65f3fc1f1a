"""One engine's filters beside their peers."""

import copy
from dataclasses import replace

import numpy as np
import peers
from problems import STEPS, Problem
from timing import ROUNDS, Case, best, print_row, race

import gaspath
from gaspath.arrays import Array


def batch(estimator: gaspath.Filter, Y: Array) -> Case:
    """Like the peers, each run starts from a filter that is set up already."""
    fresh = [copy.copy(estimator) for _ in range(ROUNDS + 1)]
    return lambda: fresh.pop().run(Y).x


def compare() -> None:
    health, dynamic = Problem.of(11, 16), Problem.of(24, 12, moving=16)
    for p, target in ((health, "12"), (dynamic, "4.5")):
        full = peers.statsmodels_updates(p) | {"JAX": peers.jitted(peers.jax_filter(p), p.C, p.Y)}
        work = f"Kalman, full covariance, {p.size} x {p.sensors}, batch"
        race(work, batch(p.filter(), p.Y), full, STEPS, target, p.multiply_adds())
    collapsed(health)
    frozen_gain(health)
    single_calls(health)
    h_infinity(health)
    huber(health)
    constraints(dynamic)


def collapsed(p: Problem) -> None:
    """statsmodels can fold surplus sensors into as many readings as states, as gaspath does."""
    theirs = peers.statsmodels_updates(p, collapsed=True)
    work = "Kalman, full covariance, 11 x 16, batch"
    race(work, batch(p.filter(), p.Y), theirs, STEPS, "12", p.multiply_adds())


def frozen_gain(p: Problem) -> None:
    # The two start differently, and agree once statsmodels' gain has settled.
    ours, theirs = batch(p.filter(steady=True), p.Y), peers.statsmodels(p, freeze=True)
    race(
        "Frozen gain, 11 x 16, batch",
        lambda: ours()[-1],
        {"statsmodels, frozen": lambda: theirs()[-1]},
        STEPS,
        "",
        2 * p.C.size,
    )


def single_calls(p: Problem) -> None:
    start, rows = p.filter(), list(p.Y)

    def ours() -> Array:
        estimator = copy.copy(start)
        for y in rows:
            estimator.step(y)
        return estimator.x

    peer = {"filterpy": lambda: peers.filterpy_kalman(p)}
    race("Kalman, 11 x 16, one `step` call", ours, peer, STEPS, "15", p.multiply_adds())


def h_infinity(p: Problem) -> None:
    ours = batch(p.filter(gaspath.HInfinityFilter, G=0.1), p.Y)
    peer = {"filterpy": lambda: peers.filterpy_h_infinity(p, 0.1)}
    race(
        "H-infinity, 11 x 16",
        lambda: ours()[-1],
        peer,
        STEPS,
        "25",
        p.multiply_adds() + p.multiply_adds(p.size),
    )


def huber(p: Problem) -> None:
    """Algorithm 2 as published, with 5 % spikes and a rate limit that binds at most steps."""
    p = replace(p, Y=p.Y + 10 * (np.random.default_rng(0).random(p.Y.shape) < 0.05))
    settings = gaspath.Huber(outliers_inform=True, max_isolated=0)
    ours = p.filter(
        gaspath.HuberFilter, huber=settings, constraints=gaspath.Constraints(max_rise=0.01)
    )
    peer = {"NumPy and DAQP": lambda: peers.numpy_daqp_huber(p, settings.threshold, 0.01)}
    race("Constrained Huber step, 11 x 16", batch(ours, p.Y), peer, STEPS, "18", p.multiply_adds())


def constraints(p: Problem) -> None:
    """Simon's sizes and his (29): a bound and two rate limits on each of 8 health parameters."""

    def health(limit: float) -> Array:
        return np.where(np.arange(p.size) < p.moving, np.inf, limit)

    cases = {"free": batch(p.filter(), p.Y)}
    for weight in ("identity", "inverse_covariance"):
        limits = gaspath.Constraints(
            upper=health(0), max_rise=health(0.003), max_fall=health(0.009), weight=weight
        )
        cases[weight] = batch(p.filter(constraints=limits), p.Y)
    times = best(cases, STEPS)
    for weight in list(cases)[1:]:
        work = f"Constrained Kalman, 24 x 12, {weight.replace('_', '-')} weight"
        print_row(
            work, times[weight], "gaspath, unconstrained", times["free"], "0.67", p.multiply_adds()
        )
