"""The steady Kalman filter on states and tuners `q = V h`, at several operating points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaspath.arrays import Array
from gaspath.gains.riccati import steady_covariance, transposed
from gaspath.models.base import Model


@dataclass(frozen=True)
class Linearisations:
    """A model's Jacobians over states and health, stacked by operating point."""

    states: int
    places: Array
    """`x`, then `u`."""
    A: Array
    C: Array
    F: Array

    @classmethod
    def of(cls, model: Model, points: Sequence[Array], health: Array) -> "Linearisations":
        rows = []
        for u in points:
            x = model.trim(u, health)
            answer = model.measure(x, u, jacobians=True)
            A = model._native.predict(x, u, model.dt, True)[1]
            rows.append((np.concatenate([x, u]), A, answer.dy_dx, answer.dz_dx))
        places, A, C, F = (np.array(stack) for stack in zip(*rows, strict=True))
        return cls(len(model.signature.states), places, A, C, F)

    def settled(self) -> Array:
        """The steady `x` for each unit of each health parameter: `[(I - A)⁻¹ L; I]`."""
        s, points, health = self.states, len(self.A), self.A.shape[1] - self.states
        try:
            moved = np.linalg.solve(np.eye(s) - self.A[:, :s, :s], self.A[:, :s, s:])
        except np.linalg.LinAlgError:
            raise ValueError("the model's states have no steady value: I - A is singular") from None
        return np.concatenate([moved, np.tile(np.eye(health), (points, 1, 1))], axis=1)


@dataclass(frozen=True)
class ReducedFilter:
    """Csank and Connolly's (5) and (6). Matrices are `(..., point, row, column)`."""

    lift: Array
    """`[I 0; 0 V⁺]`, from states and tuners to states and health."""
    A: Array
    C: Array
    P: Array
    """The covariance before the update; NaN where there is no steady one."""
    K: Array

    @classmethod
    def design(cls, model: Linearisations, V: Array, Q: Array, R: Array) -> "ReducedFilter":
        """`V` may be a stack of candidates."""
        s, (tuners, health) = model.states, V.shape[-2:]
        lift = np.zeros((*V.shape[:-2], 1, s + health, s + tuners))
        lift[..., :s, :s] = np.eye(s)
        drop = transposed(lift).copy()
        lift[..., 0, s:, s:], drop[..., 0, s:, s:] = np.linalg.pinv(V), V

        A, C = drop @ model.A @ lift, model.C @ lift
        # The identity exactly: rounding in V V⁺ would decide whether the tuners ever settle.
        A[..., s:, s:] = np.eye(tuners)
        weighted = transposed(C) @ np.linalg.inv(R)
        P = steady_covariance(A, weighted @ C, drop @ Q @ transposed(drop))
        K = np.linalg.solve(np.eye(s + tuners) + P @ weighted @ C, P @ weighted)
        return cls(lift, A, C, P, np.asarray(K, float))

    def closed_loop(self) -> Array:
        """How the estimate moves from step to step when the readings are zero."""
        return self.A - self.K @ self.C @ self.A
