"""The likeliest values of a filter's settings, by its predictive log-likelihood.

Each sample's score, the gradient of its log-likelihood, is uncorrelated with the others'. So the
sum of the scores' outer products estimates the information, and Newton's method needs no second
derivative (the BHHH method). A Gaussian prior holds what no sample shows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from gaspath.arrays import Array
from gaspath.qp import solve_qp

Values = Mapping[str, Array]

NO_DECISIONS = {
    "faults": 0,
    "sensor_faults": 0,
    "spike_threshold": 1e6,
    "adapt_noise": False,
    # It also sizes the noise that sets in where the model extrapolates.
    "fault_size": 1e-9,
}
"""With these settings the monitor is a Kalman filter, whose likelihood is smooth in the others."""

MOST_STEPS = 30
DIFFERENCE = 1e-4
"""In standard deviations."""


@dataclass(frozen=True)
class Unknown:
    """A number or a vector that is to be learned: its Gaussian prior, and its limits."""

    guess: ArrayLike
    covariance: ArrayLike
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


@dataclass(frozen=True)
class Learned:
    values: Values
    nudged: Sequence[Values]
    """The values, moved by `DIFFERENCE` along each axis of the posterior."""

    def variance_of(self, function: Callable[[Values], Array]) -> Array:
        changes = np.array([function(each) for each in self.nudged]) - function(self.values)
        return np.asarray(np.sum((changes / DIFFERENCE) ** 2, axis=0))


def maximise(
    log_likelihoods: Callable[[Values], Array],
    unknowns: Mapping[str, Unknown],
    least_gain: float,
) -> Learned:
    """A peak of the posterior, searched for from the guesses.

    `log_likelihoods` gives a value for each sample, and has to be smooth. The search ends once a
    step gains less than `least_gain`.
    """
    columns = [np.broadcast_arrays(u.guess, u.lower, u.upper) for u in unknowns.values()]
    guess, lower, upper = (np.hstack(parts) for parts in zip(*columns, strict=True))
    precision = np.linalg.inv(block_diag(*(u.covariance for u in unknowns.values())))
    widths = DIFFERENCE / np.sqrt(np.diag(precision))
    ends = np.cumsum([np.size(u.guess) for u in unknowns.values()])

    def named(x: Array) -> Values:
        parts = zip(unknowns.items(), np.split(x, ends[:-1]), strict=True)
        return {name: part.reshape(np.shape(u.guess)) for (name, u), part in parts}

    def evaluate(x: Array) -> _Point:
        x = x.clip(lower, upper)
        samples = log_likelihoods(named(x))
        return _Point(x, samples, samples.sum() - (x - guess) @ precision @ (x - guess) / 2)

    point = evaluate(guess)
    for _ in range(MOST_STEPS):
        moved = np.array([log_likelihoods(named(x)) for x in point.x + np.diag(widths)])
        scores = (moved - point.samples) / widths[:, np.newaxis]
        slope = scores.sum(axis=1) - precision @ (point.x - guess)
        information = scores @ scores.T + precision
        step = solve_qp(information, -slope, lower=lower - point.x, upper=upper - point.x).x
        before, point = point, _along(step, point, evaluate)
        if point.log_posterior - before.log_posterior < least_gain:
            break
    axes = np.linalg.inv(np.linalg.cholesky(information))
    nudged = [named(point.x + DIFFERENCE * axis) for axis in axes]
    return Learned(named(point.x), nudged)


@dataclass(frozen=True)
class _Point:
    x: Array
    samples: Array
    log_posterior: float


def _along(step: Array, start: _Point, evaluate: Callable[[Array], _Point]) -> _Point:
    """The step is doubled while that gains more, or else halved until it gains at all."""
    best = start
    for length in (1, 2, 4, 8):
        if not (tried := evaluate(start.x + length * step)).log_posterior > best.log_posterior:
            break
        best = tried
    shorter = (evaluate(start.x + step / 2**k) for k in range(1, 9) if best is start)
    return next((each for each in shorter if each.log_posterior > start.log_posterior), best)
