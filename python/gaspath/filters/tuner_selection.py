"""Choosing the tuners `q = V h` that make a filter's error in chosen outputs least.

No filter depends on it: each also takes a `V` of the user's own.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gaspath.arrays import Array, covariance, finite
from gaspath.filters.kalman import KalmanFilter
from gaspath.gains.reduced import Linearisations, ReducedFilter
from gaspath.gains.riccati import steady_covariance, transposed
from gaspath.gains.steady import operating_points
from gaspath.models.base import Model, Values
from gaspath.models.variables import by_name, names

_MAX_SUBSETS = 20_000
_NUDGE = 1e-5


@dataclass(frozen=True)
class Tuners:
    """A choice of tuners, and the steady error predicted for it, averaged over the points."""

    V: Array
    """Tuners by health parameters."""
    bias: dict[str, float]
    """The root mean square, over the fleet, of the bias in each output and health parameter."""
    variance: dict[str, float]
    """The variance that sensor noise gives each of them."""
    cost: float
    """The weighted sum of squared bias and variance."""


class _Problem:
    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        fleet: ArrayLike,
        weights: Mapping[str, float] | None,
        points: Sequence[Values] | None,
        health: Values,
        horizon: int | None,
        health_step: float,
    ) -> None:
        if not (0 < health_step <= 1 and (horizon is None or horizon >= 1)):
            raise ValueError("health_step must be above 0 and at most 1, and horizon at least 1")
        self.horizon, self.health_step = horizon, health_step
        signature = model.signature
        states, size = len(signature.states), len(signature.estimated)
        if states == size:
            raise ValueError("the model has no health parameters to make tuners of")
        self.fleet = covariance("fleet", fleet, size - states)
        # Building a filter checks that the three covariances are covariances.
        tuning = KalmanFilter(model, Q, R, np.pad(self.fleet, (states, 0))).spec["tuning"]
        self.Q, self.R = np.array(tuning["q"]), np.array(tuning["r"])
        about = model.trim(health=health)[states:]
        self.linear = Linearisations.of(model, operating_points(model, points)[0], about)

        wanted = signature.outputs + signature.health
        self.names = names(wanted)
        own = np.tile(np.eye(size)[states:], (len(self.linear.F), 1, 1))
        self.wanted = np.concatenate([self.linear.F, own], axis=1)
        self.sensed, self.true = (M @ self.linear.settled() for M in (self.linear.C, self.wanted))
        if weights is None:
            # Each output counts as a share of its spread over the fleet, whatever its unit.
            spread = _variances(self.true, self.fleet)
            counted = (np.arange(len(wanted)) < (len(signature.outputs) or np.inf)) & (spread > 0)
            self.weights = np.divide(1, spread, out=np.zeros_like(spread), where=counted)
        else:
            self.weights = by_name(weights, wanted, "output or health parameter", 0.0)
        if not (self.weights.min() >= 0 and 0 < self.weights.max() < np.inf):
            raise ValueError("weights must not be negative, and at least one must be above 0")

    def errors(self, V: Array) -> tuple[Array, Array]:
        """The squared bias and the variance of all that is wanted, for a stack of candidates."""
        reduced = ReducedFilter.design(self.linear, V, self.Q, self.R)
        reduced.K[..., self.linear.states :, :] *= self.health_step
        loop, K, read = reduced.closed_loop(), reduced.K, self.wanted @ reduced.lift
        with np.errstate(all="ignore"):
            mean = np.linalg.solve((1 + 1e-15) * np.eye(loop.shape[-1]) - loop, K @ self.sensed)
            if self.horizon:
                mean -= np.linalg.matrix_power(loop, int(self.horizon)) @ mean
        scatter = steady_covariance(loop, np.zeros_like(loop), K @ self.R @ transposed(K))
        return _variances(read @ mean - self.true, self.fleet), _variances(read, scatter)

    def costs(self, V: Array) -> Array:
        costs: Array = np.add(*self.errors(V)) @ self.weights
        return np.nan_to_num(costs, nan=np.inf)

    def result(self, V: Array) -> Tuners:
        squared_bias, variance = self.errors(V)
        if np.isnan(variance).any():
            raise ValueError(f"the sensors cannot see all of these {len(V)} tuners; use fewer")
        return Tuners(
            V,
            dict(zip(self.names, np.sqrt(squared_bias.clip(0)).tolist(), strict=True)),
            dict(zip(self.names, variance.tolist(), strict=True)),
            float((squared_bias + variance) @ self.weights),
        )


def _variances(M: Array, P: Array) -> Array:
    """The diagonal of `M P M'`, averaged over the points."""
    return np.asarray(((M @ P) * M).sum(axis=-1).mean(axis=-2))


def assess_tuners(
    model: Model,
    V: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    fleet: ArrayLike,
    *,
    weights: Mapping[str, float] | None = None,
    points: Sequence[Values] | None = None,
    health: Values = None,
    horizon: int | None = None,
    health_step: float = 1.0,
) -> Tuners:
    """Predict the steady error of the filter on these tuners. See `select_tuners`."""
    problem = _Problem(model, Q, R, fleet, weights, points, health, horizon, health_step)
    return problem.result(finite("V", V, (None, len(problem.fleet))))


def select_tuners(
    model: Model,
    Q: ArrayLike,
    R: ArrayLike,
    fleet: ArrayLike,
    *,
    count: int | None = None,
    weights: Mapping[str, float] | None = None,
    points: Sequence[Values] | None = None,
    health: Values = None,
    horizon: int | None = None,
    health_step: float = 1.0,
    subset: bool = False,
) -> Tuners:
    """Find the `count` tuners with the least weighted steady error, summed over `points`.

    `Q` and `R` are the filter's, and `fleet` is the covariance of health over the fleet, about
    `health`. `weights` multiply the squared errors of outputs or health parameters, by name; by
    default each output is weighed by its spread over the fleet. By default there are as many
    tuners as the sensors can see. With `subset`, each tuner is one health parameter.

    The steady error alone can favour a filter that takes very long to settle. With `horizon`, the
    bias is the one left that many samples after a start at `health`. `health_step` is the filter's.
    """
    problem = _Problem(model, Q, R, fleet, weights, points, health, horizon, health_step)
    size = len(problem.fleet)
    seen = np.linalg.solve(np.linalg.cholesky(problem.R), problem.sensed)
    visible = int(np.linalg.matrix_rank(seen, 1e-6 * abs(seen).max()).min())
    count = visible if count is None else count
    if not 1 <= count <= visible:
        raise ValueError(f"the sensors can see 1 to {visible} tuners, not {count}")
    if count == size:
        return problem.result(np.eye(size))
    if subset:
        return problem.result(_best_subset(problem, count))

    # Without noise, and at one point, the best tuners span `fleet` times what the sensors see.
    values, vectors = np.linalg.eigh(problem.fleet)
    root = vectors * np.sqrt(values.clip(1e-12 * values.max()))
    starts = [(root @ np.linalg.svd(np.vstack(list(seen @ root)))[2][:count].T).T]
    if math.comb(size, count) <= _MAX_SUBSETS:
        starts.append(_best_subset(problem, count))
    found = np.array([_descend(problem, start) for start in starts])
    return problem.result(found[problem.costs(found).argmin()])


def _best_subset(problem: _Problem, count: int) -> Array:
    size = len(problem.fleet)
    if math.comb(size, count) > _MAX_SUBSETS:
        raise ValueError(f"there are over {_MAX_SUBSETS} ways to choose {count} of {size}")
    candidates = np.eye(size)[list(itertools.combinations(range(size), count))]
    batches = np.array_split(candidates, math.ceil(len(candidates) / 200))
    return np.array(candidates[np.concatenate([problem.costs(V) for V in batches]).argmin()])


def _descend(problem: _Problem, start: Array) -> Array:
    """Only the span of the rows matters, so the search tilts it towards its complement."""
    from scipy.optimize import minimize

    count = len(start)
    span, complement = np.split(np.linalg.svd(start)[2], [count])
    nudges = _NUDGE * np.eye(count * len(complement))

    def tuners(tilts: Array) -> Array:
        rows = span + tilts.reshape(*tilts.shape[:-1], count, -1) @ complement
        return transposed(np.linalg.qr(transposed(rows))[0])

    def log_cost(tilt: Array) -> tuple[float, Array]:
        logs = np.log(problem.costs(tuners(np.vstack([tilt, tilt + nudges]))).clip(1e-300, 1e300))
        return logs[0], (logs[1:] - logs[0]) / _NUDGE

    options = {"maxfun": 60, "ftol": 1e-4}
    found = minimize(log_cost, np.zeros(len(nudges)), jac=True, method="L-BFGS-B", options=options)
    return tuners(found.x)
