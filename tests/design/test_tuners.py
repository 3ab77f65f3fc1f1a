import numpy as np
import pytest
import scipy.linalg

import gaspath
from gaspath.design import assess_tuners, select_tuners
from gaspath.gains.riccati import steady_covariance
from systems import random_covariance, random_system

SYSTEM = random_system(states=2, health=6, sensors=3, inputs=0)
FLEET = random_covariance(np.random.default_rng(1), 6)
NOISE = {"Q": 1e-3, "R": SYSTEM.R, "fleet": FLEET}


def test_doubling_agrees_with_scipy_and_marks_what_does_not_settle():
    s = random_system()
    information = s.C.T @ np.linalg.solve(s.R, s.C)
    stack = (
        np.array([s.A, 0.5 * s.A, s.A, 2 * s.A]),
        np.array([information, *[0 * information] * 3]),
    )
    riccati, lyapunov, *unsettled = steady_covariance(*stack, s.Q)
    np.testing.assert_allclose(
        riccati, scipy.linalg.solve_discrete_are(s.A.T, s.C.T, s.Q, s.R), atol=1e-10
    )
    np.testing.assert_allclose(
        lyapunov, scipy.linalg.solve_discrete_lyapunov(0.5 * s.A, s.Q), atol=1e-10
    )
    assert np.isnan(unsettled).all()


def test_the_predicted_bias_and_variance_are_those_of_a_simulated_fleet():
    model, rng = SYSTEM.model, np.random.default_rng(2)
    tuners = select_tuners(model, **NOISE)
    # Engines along the columns of the fleet's root have, together, exactly its covariance.
    answers = [model.measure(model.trim(health=h)) for h in np.linalg.cholesky(FLEET).T]
    otkf = gaspath.OTKF(model, 1e-3, SYSTEM.R, 1, V=tuners.V)

    steady = otkf.run_fleet(np.array([np.tile(a.y, (8000, 1)) for a in answers])).z[:, -1]
    bias = np.linalg.norm(steady - [a.z for a in answers], axis=0)
    np.testing.assert_allclose(bias, [tuners.bias["z0"], tuners.bias["z1"]], rtol=1e-5, atol=1e-8)
    noise = rng.multivariate_normal(np.zeros(3), SYSTEM.R, 200_000)
    np.testing.assert_allclose(
        otkf.run(noise).z.var(axis=0), [tuners.variance["z0"], tuners.variance["z1"]], rtol=0.1
    )


def test_optimal_tuners_beat_the_best_subset_an_svd_and_their_neighbours():
    model, rng = SYSTEM.model, np.random.default_rng(3)
    best = select_tuners(model, **NOISE)
    effects = np.array(
        [np.r_[(a := model.measure(model.trim(health=h))).y, a.z] for h in np.eye(6)]
    ).T
    rivals = [select_tuners(model, **NOISE, subset=True).V, np.linalg.svd(effects)[2][:3]]
    rivals += [best.V + 0.1 * rng.standard_normal((3, 6)) for _ in range(10)]
    assert best.cost < min(assess_tuners(model, V, **NOISE).cost for V in rivals)


def test_with_little_noise_the_bias_is_the_least_that_any_estimator_can_have():
    model = SYSTEM.model
    answers = [model.measure(model.trim(health=h)) for h in np.eye(6)]
    G, N = np.array([a.y for a in answers]).T, np.array([a.z for a in answers]).T
    floor = N @ (FLEET - FLEET @ G.T @ np.linalg.solve(G @ FLEET @ G.T, G @ FLEET)) @ N.T
    tuners = select_tuners(model, 1e-12, 1e-9, FLEET)
    np.testing.assert_allclose(
        [tuners.bias["z0"], tuners.bias["z1"]], np.sqrt(np.diag(floor)), rtol=1e-3
    )


def test_weights_move_the_error_to_where_it_matters_less():
    first, second = (
        select_tuners(SYSTEM.model, **NOISE, count=2, weights={z: 1}) for z in ("z0", "z1")
    )
    assert first.bias["z0"] < second.bias["z0"]
    assert second.bias["z1"] < first.bias["z1"]


def test_more_tuners_than_the_sensors_can_see_are_refused():
    with pytest.raises(ValueError, match="can see 1 to 3 tuners, not 4"):
        select_tuners(SYSTEM.model, **NOISE, count=4)
    with pytest.raises(ValueError, match="no steady gain"):
        gaspath.OTKF(SYSTEM.model, 1e-3, 1, 1, V=["h0", "h1", "h2", "h3"])


def test_the_bias_at_a_horizon_is_that_of_the_slowed_filter_after_as_many_samples():
    model = SYSTEM.model
    tuners = select_tuners(model, **NOISE, horizon=30, health_step=0.2)
    answers = [model.measure(model.trim(health=h)) for h in np.linalg.cholesky(FLEET).T]
    otkf = gaspath.OTKF(model, 1e-3, SYSTEM.R, 1, V=tuners.V, health_step=0.2)
    z = otkf.run_fleet(np.array([np.tile(a.y, (30, 1)) for a in answers])).z[:, -1]
    bias = np.linalg.norm(z - [a.z for a in answers], axis=0)
    np.testing.assert_allclose(bias, [tuners.bias["z0"], tuners.bias["z1"]], rtol=1e-7)
