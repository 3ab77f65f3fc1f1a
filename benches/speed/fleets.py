"""A thousand engines, each with its own Jacobian and its own gaps."""

import time

import jax
import numpy as np
import peers
from problems import Problem
from timing import print_row, race, rounds, use_cores

from gaspath.arrays import Array

ENGINES, FLIGHTS = 1000, 200


def compare() -> None:
    p, rng = Problem.of(11, 16, steps=1), np.random.default_rng(0)
    C = p.C + 0.1 * rng.standard_normal((ENGINES, *p.C.shape))
    Y = rng.standard_normal((ENGINES, FLIGHTS, p.sensors))
    Y[rng.random(Y.shape) < 0.05] = np.nan
    estimator, steps = p.filter(), ENGINES * FLIGHTS

    def ours(threads: int = 1) -> Array:
        return estimator.run_fleet(Y, C=C, threads=threads).x

    peer = {"JAX vmap": peers.jitted(jax.vmap(peers.jax_filter(p, gaps=True)), C, Y)}
    race("1,000 engines, one core", ours, peer, steps, "8", p.multiply_adds())

    use_cores(2)
    np.testing.assert_array_equal(ours(2), ours(1))
    # Medians: on a shared host one core has quiet spells far more often than both at once.
    both = rounds({"one": ours, "two": lambda: ours(2)}, steps, time.perf_counter, 60)
    times = {name: float(np.median(times)) for name, times in both.items()}
    use_cores(1)
    print_row(
        "1,000 engines, two cores",
        times["two"],
        "gaspath, one core",
        times["one"],
        "1.8",
        p.multiply_adds() / 2,
    )
