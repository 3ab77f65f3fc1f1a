import copy

import numpy as np
import pytest

import gaspath
from gaspath import Constraints, HInfinityFilter
from systems import random_system


def plain(seed=0, steps=60):
    """A system without inputs, and its model as bare A and C."""
    s = random_system(seed, inputs=0, steps=steps)
    return s, gaspath.LinearModel(A=s.A, C=s.C)


def simons_predictor(s, G, D=None, d=None):
    """(11) and (12), or (16), (17) and (20), on whitened readings. Yields each x and Q."""
    size, white = len(s.A), np.linalg.inv(np.linalg.cholesky(s.R))
    C, identity = white @ s.C, np.eye(size)
    along, foot = (identity, np.zeros(size)) if D is None else (identity - D.T @ D, D.T @ d)
    x, Q = foot, along @ s.A @ s.P0 @ s.A.T @ along + s.Q
    for y in s.Y @ white.T:
        Sigma = np.linalg.solve(identity - Q @ G.T @ G + Q @ C.T @ C, Q)
        x = along @ (s.A @ x + s.A @ Sigma @ C.T @ (y - C @ x)) + foot
        Q = along @ s.A @ Sigma @ s.A.T @ along + s.Q
        yield x, Q


def predictions(hf, s):
    """After each sample, what the filter expects before the next one: it is then given none."""
    for y in s.Y:
        hf.step(y)
        ahead = copy.copy(hf)
        ahead.step(np.full(len(y), np.nan))
        # That step inflated the covariance; undo it.
        yield ahead.x, np.linalg.inv(np.linalg.inv(ahead.P) + hf.G.T @ hf.G)


def test_with_no_weight_it_is_the_kalman_filter():
    s = random_system(gaps=0.1)
    minimax = HInfinityFilter(s.model, **s.noise, G=0).run(s.Y, s.U)
    np.testing.assert_allclose(
        minimax.x, gaspath.KalmanFilter(s.model, **s.noise).run(s.Y, s.U).x, atol=1e-12
    )


def test_theorem_1():
    s, model = plain()
    hf = HInfinityFilter(
        model, **s.noise, G=np.random.default_rng(1).standard_normal((3, 7)), fraction=0.9
    )
    for ours, papers in zip(predictions(hf, s), simons_predictor(s, hf.G), strict=True):
        np.testing.assert_allclose(ours[0], papers[0], atol=1e-9)
        np.testing.assert_allclose(ours[1], papers[1], atol=1e-9)


def constrained(s, model, G):
    """The filter gets rows that are not orthonormal; the paper needs ones that are."""
    rng = np.random.default_rng(2)
    D, d, mix = (
        np.linalg.qr(rng.standard_normal((7, 2)))[0].T,
        rng.standard_normal(2),
        rng.random((2, 2)),
    )
    constraints = Constraints(A_eq=mix @ D, b_eq=mix @ d, weight="identity")
    return HInfinityFilter(model, **s.noise, G=G, constraints=constraints), D, d


def test_theorem_2():
    s, model = plain()
    hf, D, d = constrained(s, model, 0.1)
    for ours, papers in zip(predictions(hf, s), simons_predictor(s, hf.G, D, d), strict=True):
        np.testing.assert_allclose(D @ hf.x, d, atol=1e-12)
        np.testing.assert_allclose(ours[0], papers[0], atol=1e-9)
        np.testing.assert_allclose(ours[1], papers[1], atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_theorems_3_and_4(seed):
    s, model = plain(seed)
    _, D, d = constrained(s, model, 0.05)
    shared = s.noise | {"G": 0.05, "x0": np.random.default_rng(seed).standard_normal(7)}
    bound = HInfinityFilter(model, **shared, constraints=Constraints(A_eq=D, b_eq=d))
    free = HInfinityFilter(model, **shared)
    for hf in (bound, free):
        hf.step(np.full(6, np.nan))

    np.testing.assert_allclose(bound.x, free.x - D.T @ (D @ free.x - d), atol=1e-12)
    bounds = [np.linalg.inv(np.linalg.inv(f.P) + f.G.T @ f.G) for f in (bound, free)]
    assert np.trace(bounds[0]) < np.trace(bounds[1])


def worst_case_gain(s, make, G, steps=40):
    """The squared induced norm from all unit noises, the first error too, to G times the error."""
    size, sensors = len(s.A), len(s.C)
    B, V = np.linalg.cholesky(s.Q), np.linalg.cholesky(s.R)
    columns = []
    for noise in np.eye(size + steps * (size + sensors)):
        x, shocks = np.linalg.cholesky(s.P0) @ noise[:size], noise[size:].reshape(steps, -1)
        X = np.array([x := s.A @ x + B @ w for w in shocks[:, :size]])
        estimates = make().run(X @ s.C.T + shocks[:, size:] @ V.T).x
        columns.append(((X - np.vstack([np.zeros(size), estimates[:-1] @ s.A.T])) @ G.T).ravel())
    return np.linalg.norm(columns, 2) ** 2


def test_the_bound_7_holds_for_the_worst_noise_where_the_kalman_filter_breaks_it():
    s = random_system(3, states=2, health=1, sensors=2, inputs=0)
    s.P0, model = 0.01 * s.P0, gaspath.LinearModel(A=s.A, C=s.C)
    G = HInfinityFilter(model, **s.noise, fraction=0.99).G
    assert 0.9 < worst_case_gain(s, lambda: HInfinityFilter(model, **s.noise, G=G), G) < 1
    assert worst_case_gain(s, lambda: gaspath.KalmanFilter(model, **s.noise), G) > 1


def test_the_largest_weight_of_a_random_walk_has_a_closed_form():
    # With A = C = R = 1, P = q + 1 / (1/P + 1 - g²), and at the limit g² P = 1: so P = q + 1.
    model = gaspath.LinearModel(A=[[1]], C=[[1]])
    assert HInfinityFilter(model, Q=0.5, R=1, P0=0.1, fraction=1).G[0, 0] == pytest.approx(
        1.5**-0.5, rel=2e-4
    )


def test_a_weight_past_the_largest_is_lowered_and_flagged():
    s, model = plain(steps=300)
    largest = HInfinityFilter(model, **s.noise, fraction=1)
    assert not largest.run(s.Y).extras["weight_lowered"].any()
    history = HInfinityFilter(model, **s.noise, G=1.01 * largest.G).run(s.Y)
    assert history.extras["weight_lowered"].any() and np.isfinite(history.sd).all()
    np.testing.assert_array_equal(history.in_range, history.extras["weight_lowered"] == 0)


def test_the_default_weight_is_theorem_1_on_what_the_sensors_see():
    s = random_system(sensors=2, inputs=0)
    s.P0 = 1e-3 * s.P0
    default = HInfinityFilter(s.model, **s.noise, fraction=0.2)
    limit = s.C.T @ np.linalg.solve(s.C @ s.Q @ s.C.T + s.R, s.C)
    np.testing.assert_allclose(default.G.T @ default.G, 0.2**2 * limit, atol=1e-12)
    history = default.run(s.Y)
    assert not history.extras["weight_lowered"].any()
    papers = [x for x, _ in simons_predictor(s, default.G)]
    np.testing.assert_allclose(history.x @ s.A.T, papers, atol=1e-8)


def test_unseen_health_does_not_cap_the_default_weight():
    # While the walk is slow, the gain is the Kalman filter's over the root of 1 - fraction².
    model = gaspath.LinearModel(M=[[1, 1, 0], [0, 1, 1]])
    Y = np.r_[np.zeros((5000, 2)), np.ones((1, 2))]
    minimax = HInfinityFilter(model, 1e-5, 1, 1, fraction=0.8).run(Y)
    kalman = gaspath.KalmanFilter(model, 1e-5, 1, 1).run(Y)
    np.testing.assert_allclose(minimax.x[-1], kalman.x[-1] / 0.6, rtol=0.01)


def test_dependent_equalities_and_soft_constraints_are_refused():
    s, model = plain()
    twice = Constraints(A_eq=[np.ones(7), 2 * np.ones(7)], b_eq=[1, 2])
    with pytest.raises(ValueError, match="row 1 of A_eq depends"):
        HInfinityFilter(model, **s.noise, G=0.1, constraints=twice)
    with pytest.raises(ValueError, match="no soft constraints"):
        HInfinityFilter(model, **s.noise, G=0.1, constraints=Constraints(upper=0, softness=1))
