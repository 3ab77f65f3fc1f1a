"""The monitor's predictive log-likelihood. test_reference.py checks it through events."""

from dataclasses import fields

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from monitor.reference.engines import flights, small_engine
from monitor.reference.model import Model


def statsmodels_likelihood(engine, t, Y, health):
    """On the model of docs/methods.md. R depends on the `health` that was predicted."""
    model, steps = Model(engine), np.diff(t, prepend=0) / engine.life
    # With no offsets, and a run-in that is not over, F and Q depend on time alone.
    sound, mean_squares = np.zeros(len(engine.R)), np.diag(model.P0)
    ages = np.cumsum(steps) - steps
    pairs = [model.transition(*now, sound, mean_squares) for now in zip(steps, ages, strict=True)]
    F, Q = map(np.array, zip(*pairs, strict=True))

    peer = KalmanFilter(len(engine.R), model.size, tolerance=0)
    peer.bind(Y.copy())
    peer["design"], peer["selection"] = model.H, np.eye(model.size)
    peer["obs_cov"] = np.dstack([model.R(h) for h in health])
    peer["transition"], peer["state_cov"] = (np.roll(M, -1, 0).transpose(1, 2, 0) for M in (F, Q))
    peer.initialize_known(F[0] @ model.x0, F[0] @ model.P0 @ F[0].T + Q[0])
    return peer.filter()


@pytest.mark.parametrize("is_exact", [True, False])
def test_without_causes_it_is_that_of_statsmodels(is_exact):
    """The run goes on past one life, where the rates fade."""
    settings = {"faults": 0, "sensor_faults": 0, "adapt_noise": False, "spike_threshold": 1e3}
    engine, monitor = small_engine(is_exact=is_exact, life=100.0, **settings)
    t, Y = flights(engine, 120, seed=1)
    ours = monitor().run(Y, t=t, likelihood=True)

    # statsmodels takes R in advance, so its own predictions are iterated to a fixed point.
    health = np.zeros_like(ours.x)
    for _ in range(8):
        peer = statsmodels_likelihood(engine, t, Y, health)
        health = peer.predicted_state[: len(engine.health), :-1].T
    np.testing.assert_allclose(ours.log_likelihood, peer.llf_obs, rtol=0, atol=1e-8)
    np.testing.assert_allclose(ours.x, peer.filtered_state[:4].T, rtol=0, atol=1e-11)


def eventful():
    engine, monitor = small_engine(is_exact=False, life=100.0)
    t, Y = flights(engine, 80, seed=2)
    Y[20:] -= engine.C[:, :2] @ [0.02, 0.01]
    Y[50:, 3] += 12
    return monitor, t, Y


def test_asking_for_it_changes_nothing_else():
    monitor, t, Y = eventful()
    plain, asked = (monitor().run(Y, t=t, likelihood=flag) for flag in (False, True))
    assert [event.kind for event in plain.events] == ["abrupt_fault", "bias"]
    assert plain.log_likelihood is None
    for name in {field.name for field in fields(plain)} - {"log_likelihood"}:
        np.testing.assert_equal(getattr(asked, name), getattr(plain, name), err_msg=name)


@pytest.mark.parametrize("smooth", [False, True])
def test_each_engine_of_a_fleet_has_that_of_its_own_causal_run(smooth):
    monitor, t, Y = eventful()
    fleet = np.array([Y, 0.5 * Y, Y[::-1]])
    ours = monitor().run_fleet(fleet, t=t, smooth=smooth, likelihood=True).log_likelihood
    alone = [monitor().run(own, t=t, likelihood=True).log_likelihood for own in fleet]
    assert np.isfinite(ours).all()
    np.testing.assert_array_equal(ours, alone)
