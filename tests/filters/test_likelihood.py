"""Each sample's predictive log-likelihood, against statsmodels."""

from dataclasses import fields, replace
from functools import partial

import numpy as np
import pytest
import scipy.linalg

import gaspath
from systems import random_covariance, random_system, statsmodels_smoother

FILTERS = {
    "kalman": gaspath.KalmanFilter,
    "unscented": gaspath.UnscentedKalmanFilter,
    "steady": partial(gaspath.KalmanFilter, steady=True),
    "huber": gaspath.HuberFilter,
}


def with_gaps(**sizes):
    """Some rows are whole, some lack readings, and the first and two others have none."""
    system = random_system(steps=60, gaps=0.1, **sizes)
    system.Y[[0, 20, 21]] = np.nan
    return system


def assert_agrees(ours, system, **varying):
    peer = statsmodels_smoother(system, **varying).llf_obs
    np.testing.assert_allclose(ours, peer, rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", ["kalman", "unscented"])
@pytest.mark.parametrize("is_correlated", [True, False])
@pytest.mark.parametrize(
    ("states", "health", "sensors"), [(3, 4, 6), (0, 2, 1), (2, 3, 12), (20, 15, 9)]
)
def test_it_agrees_with_statsmodels(kind, is_correlated, states, health, sensors):
    """The sizes and the shape of R choose among the ways of updating."""
    s = with_gaps(states=states, health=health, sensors=sensors)
    s.R = s.R if is_correlated else np.diag(np.diag(s.R))
    ours = FILTERS[kind](s.model, **s.noise).run(s.Y, s.U, likelihood=True)
    assert_agrees(ours.log_likelihood, s)


@pytest.mark.parametrize("letters", ["A", "C", "Q", "R", "ACQR"])
def test_it_follows_time_varying_matrices(letters):
    s, rng = with_gaps(), np.random.default_rng(1)
    varying = {
        "A": s.A + 0.05 * rng.standard_normal((60, 7, 7)),
        "C": s.C + 0.1 * rng.standard_normal((60, 6, 7)),
        "Q": np.array([random_covariance(rng, 7, 0.01) for _ in range(60)]),
        "R": np.array([random_covariance(rng, 6) for _ in range(60)]),
    }
    given = {letter: varying[letter] for letter in letters}
    ours = gaspath.KalmanFilter(s.model, **s.noise).run(s.Y, s.U, **given, likelihood=True)
    assert_agrees(ours.log_likelihood, s, **given)


def test_it_counts_the_noise_on_the_inputs():
    s, noise = with_gaps(states=0), random_covariance(np.random.default_rng(1), 2)
    kf = gaspath.KalmanFilter(s.model, **s.noise, input_noise=noise)
    ours = kf.run(s.Y, s.U, likelihood=True)
    assert_agrees(ours.log_likelihood, replace(s, R=s.R + s.D @ noise @ s.D.T))


def test_the_steady_filter_gives_that_of_a_filter_that_has_settled():
    """Only the last row lacks readings: after a gap, a steady gain is no longer Kalman's."""
    s = random_system()
    s.Y[-1, [1, 4]] = np.nan
    ours = FILTERS["steady"](s.model, **s.noise).run(s.Y, s.U, likelihood=True)
    P = scipy.linalg.solve_discrete_are(s.A.T, s.C.T, s.Q, s.R)
    settled = P - P @ s.C.T @ np.linalg.solve(s.C @ P @ s.C.T + s.R, s.C @ P)
    assert_agrees(ours.log_likelihood, replace(s, P0=settled))


@pytest.mark.parametrize("kind", ["kalman", "unscented"])
@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_each_engine_of_a_fleet_has_its_own(kind, gaps):
    """There are enough for the Kalman filter to take eight at a time."""
    s, rng = random_system(steps=30), np.random.default_rng(2)
    Y = s.Y + rng.standard_normal((11, *s.Y.shape))
    Y[rng.random(Y.shape) < gaps] = np.nan
    U = np.tile(s.U, (len(Y), 1, 1))
    fleet = FILTERS[kind](s.model, **s.noise).run_fleet(Y, U, likelihood=True)
    for ours, own in zip(fleet.log_likelihood, Y, strict=True):
        assert_agrees(ours, replace(s, Y=own))


def test_a_run_in_two_parts_and_a_smoothed_one_give_the_same():
    s = with_gaps()
    kf = gaspath.KalmanFilter(s.model, **s.noise)
    kf.run(s.Y[:30], s.U[:30])
    later = kf.run(s.Y[30:], s.U[30:], likelihood=True)
    smoothed = gaspath.KalmanFilter(s.model, **s.noise).run(s.Y, s.U, smooth=True, likelihood=True)
    assert_agrees(smoothed.log_likelihood, s)
    assert_agrees(np.r_[smoothed.log_likelihood[:30], later.log_likelihood], s)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("is_correlated", [True, False])
def test_asking_for_it_changes_nothing_else(kind, is_correlated):
    s = with_gaps()
    s.R = s.R if is_correlated else np.diag(np.diag(s.R))
    plain, asked = (
        FILTERS[kind](s.model, **s.noise).run(s.Y, s.U, covariances=True, likelihood=flag)
        for flag in (False, True)
    )
    assert plain.log_likelihood is None
    assert np.isfinite(asked.log_likelihood).all()
    for name in {field.name for field in fields(plain)} - {"log_likelihood"}:
        np.testing.assert_equal(getattr(asked, name), getattr(plain, name), err_msg=name)
