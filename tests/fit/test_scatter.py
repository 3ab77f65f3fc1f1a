"""Noise and lasting errors, learned from series whose make-up is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gaspath.design.fitting.histories import Histories
from gaspath.design.fitting.scatter import Variogram

ENGINES, ROWS = 30, 500
NOISE = np.array([[1.0, 0.4], [0.4, 2.0]])


def split(lasting):
    rng = np.random.default_rng(0)
    fading = np.exp(-1 / 8)
    wander = lfilter([np.sqrt(1 - fading**2)], [1, -fading], rng.normal(size=(ENGINES, ROWS)))
    wear = rng.normal(0, 20, (ENGINES, 1, 2)) * np.linspace(0, 1, ROWS)[:, None]
    values = rng.multivariate_normal([0, 0], NOISE, (ENGINES, ROWS)) + wear
    values += wander[..., None] * lasting
    values[:5, 250:] += 30
    values[rng.random(values.shape) < 0.005] = 50
    values[rng.random(values.shape) < 0.02] = np.nan
    histories = Histories(np.arange(ENGINES).repeat(ROWS), np.tile(2.0 * np.arange(ROWS), ENGINES))
    variogram = Variogram.of(histories, values.reshape(-1, 2))
    return variogram.split(0 * variogram.covariances, variogram.covariances[0] / 6)


def test_a_lasting_error_is_told_from_noise_wear_steps_and_spikes():
    pattern = np.array([1.5, -1.0])
    found = split(pattern)
    assert found.noise == pytest.approx(NOISE, abs=0.15)
    memory, covariance = max(found.lasting, key=lambda error: np.trace(error[1]))
    assert memory == 16
    assert covariance == pytest.approx(np.outer(pattern, pattern), abs=0.3)


def test_noise_alone_has_no_lasting_error():
    found = split(np.zeros(2))
    assert found.noise == pytest.approx(NOISE, abs=0.1)
    assert sum(np.trace(covariance) for _, covariance in found.lasting) < 0.1
