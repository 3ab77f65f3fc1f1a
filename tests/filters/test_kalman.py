import copy
import os
import subprocess
import sys
from fractions import Fraction

import filterpy.kalman
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import gaspath
from systems import random_covariance, random_system, statsmodels_smoother


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.integers(0, 20), st.integers(1, 20), st.integers(1, 35))
def test_agrees_with_statsmodels_at_any_size_with_inputs_and_gaps(seed, states, health, sensors):
    system = random_system(seed, states, health, sensors, steps=30, gaps=0.2)
    ours = gaspath.KalmanFilter(system.model, **system.noise).run(
        system.Y, system.U, covariances=True
    )
    peer = statsmodels_smoother(system)
    np.testing.assert_allclose(ours.x, peer.filtered_state.T, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(
        ours.P, peer.filtered_state_cov.transpose(2, 0, 1), rtol=1e-9, atol=1e-9
    )
    np.testing.assert_allclose(ours.sd**2, np.diagonal(ours.P, axis1=1, axis2=2))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 20), st.integers(1, 14), st.integers(5, 20))
def test_agrees_with_statsmodels_without_inputs_or_gaps(seed, states, health, sensors):
    system = random_system(seed, states, health, sensors, inputs=0, steps=30)
    ours = gaspath.KalmanFilter(system.model, **system.noise).run(system.Y, covariances=True)
    peer = statsmodels_smoother(system)
    np.testing.assert_allclose(ours.x, peer.filtered_state.T, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(
        ours.P, peer.filtered_state_cov.transpose(2, 0, 1), rtol=1e-9, atol=1e-9
    )


def test_a_model_without_inputs_decays_to_its_trim_and_continues_bit_for_bit():
    trim, kept = np.array([9000.0, 600.0]), np.array([0.9, 0.5])
    model = gaspath.CallableModel(
        lambda x, u: x[:1],
        predict=lambda x, u, dt: trim + kept * (x - trim),
        states=[gaspath.Variable(name, nominal=at) for name, at in zip("NT", trim, strict=True)],
        sensors=["speed"],
    ).linearize()
    kf = gaspath.KalmanFilter(model, Q=0.1, R=1.0, P0=1.0, x0=trim + 100)
    blind = kf.run(np.full((5, 1), np.nan))
    np.testing.assert_allclose(blind.x, trim + 100 * kept ** np.arange(1, 6)[:, None], rtol=1e-7)
    readings = np.random.default_rng(0).normal(9000, 1, (20, 1))
    np.testing.assert_array_equal(copy.copy(kf).run(readings).x, kf.run(readings).x)


def test_agrees_with_filterpy_step_by_step_with_outputs_and_residuals():
    s = random_system()
    ours, peer = gaspath.KalmanFilter(s.model, **s.noise), filterpy.kalman.KalmanFilter(7, 6, 2)
    peer.x, peer.P, peer.F, peer.B, peer.H, peer.Q, peer.R = (
        np.zeros(7),
        s.P0,
        s.A,
        s.B,
        s.C,
        s.Q,
        s.R,
    )
    for y, u in zip(s.Y, s.U, strict=True):
        peer.predict(u)
        peer.update(y - s.D @ u)
        estimate = ours.step(y, u)
        np.testing.assert_allclose(estimate.x, peer.x, atol=1e-11)
        np.testing.assert_allclose(estimate.residual, peer.y, atol=1e-11)
        outputs = np.hstack([s.model.F, s.model.N]) @ peer.x + s.model.G @ u
        np.testing.assert_allclose(estimate.z, outputs, atol=1e-11)


def test_time_varying_matrices_agree_with_statsmodels():
    s, rng = random_system(steps=40, gaps=0.1), np.random.default_rng(1)
    varying = {
        "A": s.A + 0.05 * rng.standard_normal((40, 7, 7)),
        "C": rng.standard_normal((40, 6, 7)),
        "Q": np.array([random_covariance(rng, 7) for _ in range(40)]),
        "R": np.array([random_covariance(rng, 6) for _ in range(40)]),
    }
    for name in ["A", "C", "Q", "R", "ACQR"]:
        given = {letter: varying[letter] for letter in name}
        ours = gaspath.KalmanFilter(s.model, **s.noise).run(s.Y, s.U, **given)
        np.testing.assert_allclose(
            ours.x, statsmodels_smoother(s, **given).filtered_state.T, atol=1e-9
        )


def test_a_matrix_given_for_one_step_does_not_outlast_it():
    s = random_system(steps=10)
    stacks = {name: np.tile(getattr(s, name), (10, 1, 1)) for name in "ACQR"}
    for stack in stacks.values():
        stack[0] *= 0.5
    kf = gaspath.KalmanFilter(s.model, **s.noise)
    kf.step(s.Y[0], s.U[0], **{name: stack[0] for name, stack in stacks.items()})
    expected = statsmodels_smoother(s, **stacks).filtered_state.T[1:]
    np.testing.assert_allclose(kf.run(s.Y[1:], s.U[1:]).x, expected, atol=1e-10)


def test_the_smoother_agrees_with_statsmodels():
    s = random_system(gaps=0.2)
    ours = gaspath.KalmanFilter(s.model, **s.noise).run(s.Y, s.U, smooth=True)
    peer = statsmodels_smoother(s)
    np.testing.assert_allclose(ours.x, peer.smoothed_state.T, atol=1e-9)
    np.testing.assert_allclose(ours.sd**2, np.diagonal(peer.smoothed_state_cov), atol=1e-9)


def test_held_inputs_act_from_their_own_sample_on():
    s = random_system()
    held = gaspath.KalmanFilter(s.model, **s.noise, hold_inputs=True).run(s.Y, s.U)
    earlier = np.vstack([s.U[:1], s.U[:-1]])
    shifted = gaspath.KalmanFilter(s.model, **s.noise).run(s.Y + (earlier - s.U) @ s.D.T, earlier)
    np.testing.assert_allclose(held.x, shifted.x, atol=1e-11)


def test_noise_on_the_inputs_is_added_to_r():
    s = random_system(states=0)
    noise = random_covariance(np.random.default_rng(1), 2)
    ours = gaspath.KalmanFilter(s.model, **s.noise, input_noise=noise).run(s.Y, s.U)
    s.R = s.R + s.D @ noise @ s.D.T
    np.testing.assert_allclose(ours.x, statsmodels_smoother(s).filtered_state.T, atol=1e-10)


def test_the_steady_gain_solves_the_riccati_equation_and_the_filter_settles_to_it():
    s = random_system(steps=600)
    P = scipy.linalg.solve_discrete_are(s.A.T, s.C.T, s.Q, s.R)
    online, steady = (
        gaspath.KalmanFilter(s.model, **s.noise, steady=flag) for flag in (False, True)
    )
    np.testing.assert_allclose(
        online.steady_gain(), P @ s.C.T @ np.linalg.inv(s.C @ P @ s.C.T + s.R), atol=1e-9
    )
    first, second = online.run(s.Y, s.U), steady.run(s.Y, s.U)
    assert abs(first.x[0] - second.x[0]).max() > 0.01
    for name in ("x", "sd", "z"):
        np.testing.assert_allclose(getattr(first, name)[-1], getattr(second, name)[-1], atol=1e-8)
    s.Y[0, 2] = np.nan
    np.testing.assert_allclose(
        online.step(s.Y[0], s.U[0]).x, steady.step(s.Y[0], s.U[0]).x, atol=1e-8
    )


def test_there_is_no_steady_gain_for_health_that_cannot_be_seen():
    s = random_system(sensors=3)
    with pytest.raises(ValueError, match="no steady gain"):
        gaspath.KalmanFilter(s.model, **s.noise, steady=True)


def test_the_covariance_stays_symmetric_and_positive_for_a_million_steps():
    # Fewer sensors than health parameters, so that some variances grow as others shrink.
    s = random_system(states=2, health=3, sensors=2, steps=100_000, gaps=0.05)
    kf = gaspath.KalmanFilter(s.model, Q=1e-6 * s.Q, R=1e-6 * s.R, P0=s.P0)
    for _ in range(10):
        kf.run(s.Y, s.U)
        np.testing.assert_array_equal(kf.P, kf.P.T)
        assert np.linalg.eigvalsh(kf.P).min() > 0


def test_a_prior_far_wider_than_the_noise_gives_the_least_squares_answer():
    rng = np.random.default_rng(0)
    C, y = rng.standard_normal((9, 5)), rng.standard_normal(9)
    kf = gaspath.KalmanFilter(gaspath.LinearModel(M=C), Q=0, R=1e-8, P0=1e10)
    np.testing.assert_allclose(kf.step(y).x, np.linalg.lstsq(C, y)[0], atol=1e-6)
    np.testing.assert_allclose(kf.P, 1e-8 * np.linalg.inv(C.T @ C), rtol=1e-4)


def test_a_scalar_variance_survives_cancellation():
    kf = gaspath.KalmanFilter(gaspath.LinearModel(A=[[1]], C=[[1]]), Q=0, R=1e-9, P0=1e9)
    kf.step([1.0])
    assert kf.P[0, 0] == pytest.approx(float(1 / (Fraction(1, 10**9) + 10**9)), rel=1e-5)


@pytest.mark.parametrize("level", ["portable", "avx2"])
def test_narrower_instruction_sets_give_the_same_estimates(level, root):
    program = (
        "import gaspath, systems; s = systems.random_system(0, 9, 11, 16, gaps=0.1); "
        "c = gaspath.Constraints(upper=0.1); "
        "print(gaspath._core.instruction_set(), *(kind(s.model, **s.noise, constraints=c)"
        ".run(s.Y, s.U).x[-1].sum() for kind in (gaspath.KalmanFilter, gaspath.HuberFilter)))"
    )

    def run(**variables):
        environment = os.environ | variables
        return subprocess.check_output(
            [sys.executable, "-c", program], cwd=root / "tests", env=environment, text=True
        ).split()

    (used, *narrow), (_, *widest) = run(GASPATH_SIMD=level), run()
    if used != level:
        pytest.skip(f"this processor has no {level}")
    np.testing.assert_allclose(np.array(narrow, float), np.array(widest, float), rtol=1e-9)


@pytest.mark.parametrize("variance", [1e-200, 1e-155, 1e-120, 1e120, 1e200])
def test_the_update_holds_where_products_of_variances_leave_the_range_of_doubles(variance):
    rng = np.random.default_rng(0)
    C, y = rng.standard_normal((4, 4)), rng.standard_normal(4)
    kf = gaspath.KalmanFilter(gaspath.LinearModel(M=C), Q=0, R=variance, P0=variance)
    P = np.linalg.inv(np.eye(4) + C.T @ C)
    np.testing.assert_allclose(kf.step(y).x, P @ C.T @ y, rtol=1e-12)
    np.testing.assert_allclose(kf.P, variance * P, rtol=1e-12)
