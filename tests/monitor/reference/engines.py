"""A small engine, and the real monitor for it."""

import numpy as np

import gaspath
from gaspath.models.discrepancy import Discrepancy, Phase, Wander
from monitor.reference.model import Engine, ModelError
from systems import random_covariance

HEALTH = ["hpc_eff", "hpc_flow", "hpt_eff", "hpt_flow"]
SENSORS = list("abcdef")


def small_engine(*, is_exact, **settings):
    """Its description for the reference, and a function that makes gaspath's monitor."""
    rng, direction, m = np.random.default_rng(0), np.array([-1, -1, -1, 1]), len(SENSORS)
    C, R = 300 * rng.normal(size=(m, 4)), random_covariance(rng, m)
    x0, P0 = 1e-3 * direction, random_covariance(rng, 4, 4e-6)
    wear, wear_sd = direction * rng.uniform(0.005, 0.015, 4), rng.uniform(0.004, 0.01, 4)
    sensors = [gaspath.Variable(name, nominal=1.0) for name in SENSORS]
    model, error = gaspath.LinearModel(M=C, names={"health": HEALTH, "sensors": sensors}), None
    if not is_exact:
        own, shared, level = (random_covariance(rng, m, 0.1) for _ in range(3))
        shapes, patterns = [15 * rng.normal(size=C.shape)], 0.3 * rng.normal(size=(m, 2))
        processes = [Wander(4.0, patterns[:, 0], False), Wander(30.0, patterns[:, 1], True)]
        phases = [Phase("", np.ones(m), C, own, shared)]
        given = model.discrepancy = Discrepancy(phases, 0.05, shapes, level, processes, 0.02)
        memories = np.array([process.memory for process in processes])
        error = ModelError(
            given.influence_sd, shapes, level, own + shared, given.variation, memories, patterns
        )

    def monitor():
        named = {"wear": wear, "wear_sd": wear_sd}
        named = {key: dict(zip(HEALTH, values, strict=True)) for key, values in named.items()}
        return gaspath.Monitor(model, R, P0, x0=x0, **named, **settings)

    arrays = direction, C, R, x0, P0, wear, wear_sd
    return Engine(HEALTH, SENSORS, *arrays, error=error, **settings), monitor


def flights(engine, count, seed):
    """Uneven times, and the readings of normal wear, of which some and three rows are missing."""
    rng = np.random.default_rng(seed)
    t = np.cumsum([1, *rng.uniform(0.5, 1.5, count - 1)])
    noise = rng.multivariate_normal(np.zeros(len(engine.R)), engine.R, count, method="cholesky")
    Y = (engine.x0 + np.outer(t / engine.life, engine.wear)) @ engine.C.T + noise
    Y[rng.random(Y.shape) < 0.05] = np.nan
    Y[[7, 8, count // 2]] = np.nan
    return t, Y
