"""The monitor against batch Gaussian regression, which shares none of its recursions."""

import numpy as np
import pytest

import gaspath

LIFE, P0 = 40.0, 4e-6
WEAR, WEAR_SD = np.array([-0.02, -0.01]), np.array([0.01, 0.005])
C = np.array([[300.0, 100.0], [-100.0, 200.0], [150.0, -50.0]])
R = np.array([[1.0, 0.3, 0.0], [0.3, 2.0, 0.0], [0.0, 0.0, 0.5]])
CORRELATION = np.array([[1, 0.5], [0.5, 1]])
NAMES = ["hpc_eff", "hpc_flow"]


def monitor(**settings):
    return gaspath.Monitor(
        gaspath.LinearModel(M=C, names={"health": NAMES}),
        R,
        P0,
        life=LIFE,
        wear=dict(zip(NAMES, WEAR, strict=True)),
        wear_sd=dict(zip(NAMES, WEAR_SD, strict=True)),
        spike_threshold=1e3,
        adapt_noise=False,
        **settings,
    )


def wear_prior(t):
    """The mean and covariance of health at these times, stacked, from the kernels of the docs."""
    t = t / LIFE
    early, late, run_in = np.minimum.outer(t, t), np.maximum.outer(t, t), -np.expm1(-t / 0.1)
    spread = np.outer(WEAR_SD, WEAR_SD) * CORRELATION
    shape = np.outer(WEAR, WEAR) + spread
    bend = np.outer(t, t) / 3 + early**2 * (3 * late - early) / 6
    covariance = (
        np.kron(np.ones_like(early), P0 * np.eye(2))
        + np.kron(np.outer(t, t), spread)
        + np.kron(0.7**2 * bend + 0.25**2 * np.outer(run_in, run_in), shape)
        + np.kron(0.03**2 * early, np.diag(np.diag(shape)))
    )
    return np.kron(t, WEAR), covariance


def regress(mean, covariance, Y):
    """The posterior mean and variance of health."""
    seen = ~np.isnan(Y.ravel())
    H = np.kron(np.eye(len(Y)), C)[seen]
    S = H @ covariance @ H.T + np.kron(np.eye(len(Y)), R)[np.ix_(seen, seen)]
    gain = np.linalg.solve(S, H @ covariance).T
    x = mean + gain @ (Y.ravel()[seen] - H @ mean)
    variance = np.diag(covariance - gain @ H @ covariance)
    return x.reshape(-1, 2), variance.reshape(-1, 2)


@pytest.mark.parametrize("smooth", [False, True])
def test_wear_alone_is_gaussian_process_regression(smooth):
    rng = np.random.default_rng(1)
    t = 1 + np.r_[0, np.cumsum(rng.choice([0, 0.5, 1, 3], 24))]
    Y = np.outer(t / LIFE, WEAR) @ C.T + rng.normal(size=(len(t), 3))
    Y[rng.random(Y.shape) < 0.2], Y[7] = np.nan, np.nan
    assert t[-1] <= LIFE

    history = monitor(faults=0, sensor_faults=0).run(Y, t=t, smooth=smooth)
    for k in range(len(t)):
        known = len(t) if smooth else k + 1
        x, variance = regress(*wear_prior(t[:known]), Y[:known])
        np.testing.assert_allclose(history.x[k], x[k], rtol=1e-7, atol=1e-12)
        np.testing.assert_allclose(history.sd[k] ** 2, variance[k], rtol=1e-7)


def test_a_long_run_is_smoothed_as_one():
    """It takes two stretches of the backward pass."""
    t = 1 + 0.035 * np.arange(1100)
    Y = np.outer(t / LIFE, WEAR) @ C.T + np.random.default_rng(2).normal(size=(len(t), 3))
    seen = np.arange(len(t)) % 20 == 0
    Y[~seen] = np.nan
    history = monitor(faults=0, sensor_faults=0).run(Y, t=t, smooth=True)
    x, variance = regress(*wear_prior(t[seen]), Y[seen])
    np.testing.assert_allclose(history.x[seen], x, rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(history.sd[seen] ** 2, variance, rtol=1e-6)


def test_a_parameter_that_no_sensor_sees_changes_no_other():
    """It makes the module's sizes three long, and so takes them from a closed form to the loop."""
    rng = np.random.default_rng(3)
    Y = np.outer(np.arange(30) / LIFE, WEAR) @ C.T + rng.normal(size=(30, 3))
    Y[15:] -= C @ [0.006, 0.003]
    Y[20, 1] += 9
    Y[rng.random(Y.shape) < 0.1] = np.nan

    def run(names, faults):
        influence = np.pad(C, [(0, 0), (0, len(names) - 2)])
        model = gaspath.LinearModel(M=influence, names={"health": names})
        # An open event would weigh the direction of the unseen wear too.
        settings = {
            "faults": faults,
            "confidence": 1 - 1e-15,
            "direction": dict.fromkeys(names, -1),
        }
        return gaspath.Monitor(model, R, P0, life=LIFE, **settings).run(Y)

    short, long = run(NAMES, 1.0), run([*NAMES, "hpc_unseen"], 1.0)
    assert abs(short.x - run(NAMES, 0.0).x).max() > 1e-3
    np.testing.assert_allclose(long.x[:, :2], short.x, rtol=1e-8)
    np.testing.assert_allclose(long.sd[:, :2], short.sd, rtol=1e-8)


def test_the_order_of_the_sensors_changes_nothing():
    """Which rows the arithmetic skips depends on where the faulty ones stand."""
    rng, flights = np.random.default_rng(4), np.arange(400)[:, None]
    influence = 300 * rng.normal(size=(9, 2))
    Y = flights / 150 * WEAR @ influence.T + rng.normal(size=(400, 9))
    Y[:, [1, 7]] += np.hstack([6.0 * (flights > 40), 0.1 * np.maximum(flights - 150, 0)])
    Y[rng.random(Y.shape) < 0.05] = np.nan

    def run(order):
        model = gaspath.LinearModel(M=influence[order], names={"health": NAMES})
        return gaspath.Monitor(model, 1.0, P0, life=150).run(Y[:, order])

    order = rng.permutation(9)
    plain, shuffled = run(np.arange(9)), run(order)
    assert plain.fault[-1, [1, 7]] == pytest.approx([6, 25], rel=0.15)
    np.testing.assert_allclose(shuffled.x, plain.x, rtol=0, atol=1e-10)
    np.testing.assert_allclose(shuffled.fault, plain.fault[:, order], rtol=0, atol=1e-7)


def test_a_module_that_is_replaced_late_in_life_runs_in_again():
    """With no readings, its band is that of a new engine."""
    blind = np.full((12, 3), np.nan)
    new, old = (monitor(faults=0, sensor_faults=0, bend=0, run_in=2) for _ in range(2))
    old.run(np.zeros((3 * int(LIFE), 3)))
    old.replace_module("hpc")
    # Rates fade after a life, which takes a few per cent off the steady wear.
    assert old.run(blind).sd ** 2 == pytest.approx(new.run(blind).sd ** 2, rel=0.02)
