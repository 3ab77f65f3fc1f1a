"""Placing hinges: rounded corners that follow what a plane leaves unexplained.

The responses are linear in the hinges' coefficients, so those are solved for at each step and only
the hinges' own weights are searched (variable projection).

The search has many nearly equal minima, and it amplifies rounding errors until they choose among
them. Those errors differ from one processor to the next, so all that enters or leaves the cost is
rounded to a far coarser grid, on which they vanish.
"""

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize

from gaspath.arrays import Array

ROUNDS, ITERATIONS = 4, 100
"""Each round starts from the grid, before the search's own rounding errors have grown."""
WEIGHT_PENALTY = 3e-4
"""On a hinge's weights, beside the log of the squared error: keeps corners from being sharp."""
COEFFICIENT_PENALTY = 1.0
"""On a hinge's coefficients: the weight of one row, against large terms that cancel."""
_WEIGHT_GRID, _COST_GRID = 2.0**-15, 2.0**-22
_SLOPE_BITS = 12


def hinge_values(v: Array, hinges: Array) -> Array:
    """Each hinge at each row of `v`. A row of `hinges` holds weights, then a constant."""
    values: Array = np.sqrt(1 + (v @ hinges[:, :-1].T + hinges[:, -1]) ** 2)
    return values


def place_hinges(v: Array, responses: Array, count: int) -> Array:
    """The weights of `count` hinges, shared by all responses."""
    affine = np.column_stack([v, np.ones(len(v))])
    plane = orth(affine)

    def off_plane(columns: Array) -> Array:
        return np.asarray(columns - plane @ (plane.T @ columns))

    target = _balanced(off_plane(responses), responses)

    def cost(flat: Array) -> tuple[float, Array]:
        flat = _on_grid(flat, _WEIGHT_GRID)
        arguments = affine @ flat.reshape(-1, count)
        values = np.sqrt(1 + arguments**2)
        features = off_plane(values)
        gram = features.T @ features + COEFFICIENT_PENALTY * np.eye(count)
        coefficients = np.linalg.solve(gram, features.T @ target)
        error = target - features @ coefficients
        loss = np.sum(error**2) + COEFFICIENT_PENALTY * np.sum(coefficients**2) + 1e-12
        slope = -2 * affine.T @ (error @ coefficients.T * arguments / values)
        slope = slope.ravel() / loss + 2 * WEIGHT_PENALTY * flat
        return (
            float(_on_grid(np.log(loss) + WEIGHT_PENALTY * flat @ flat, _COST_GRID)),
            _on_grid(slope, 2.0 ** (np.frexp(abs(slope).max())[1] - _SLOPE_BITS)),
        )

    width = affine.shape[1]
    weights: Array = np.random.default_rng(0).normal(size=width * count) / np.sqrt(width)
    for _ in range(ROUNDS):
        found = minimize(
            cost, weights, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS}
        )
        weights = _on_grid(found.x, _WEIGHT_GRID)
    return weights.reshape(-1, count).T


def _on_grid(values: Array, step: float) -> Array:
    return np.round(values / step) * step


def _balanced(residuals: Array, responses: Array) -> Array:
    """Residuals scaled so that the largest pattern among them does not take every hinge.

    A filter weighs the small patterns most, so they are whitened half way.
    """
    rounding = 1e-7 * np.abs(responses).max(axis=0) + 1e-300
    patterns, sizes, _ = np.linalg.svd(
        residuals / (residuals.std(axis=0) + rounding), full_matrices=False
    )
    balanced: Array = patterns * sizes / np.sqrt(sizes + 0.005 * sizes[0] + 1e-300)
    return balanced / float(balanced.std() + 1e-300)
