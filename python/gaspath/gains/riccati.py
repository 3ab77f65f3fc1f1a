"""Steady covariances by doubling, for whole stacks of systems at once.

SciPy's solvers take one system at a time, and tuner selection needs thousands.
"""

import numpy as np

from gaspath.arrays import Array

# Round k stands for 2**k steps. Past this many, rounding would make an unseen direction look seen.
_ROUNDS = 24
_TOLERANCE = 1e-11


def transposed(stack: Array) -> Array:
    return np.swapaxes(stack, -1, -2)


def steady_covariance(A: Array, information: Array, Q: Array) -> Array:
    """The `P` with `P = A (P⁻¹ + information)⁻¹ A' + Q`; NaN where the recursion does not settle.

    With `information = C'R⁻¹C` this is the Kalman filter's covariance before its update. With
    zero it is the Lyapunov equation.
    """
    F, G, P = np.broadcast_arrays(transposed(A), information, Q)
    identity = np.eye(P.shape[-1])
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            inverse = np.linalg.inv(identity + G @ P)
            growth = transposed(F) @ P @ inverse @ F
            F, G, P = F @ inverse @ F, G + F @ inverse @ G @ transposed(F), P + growth
            settled = (_diagonal(growth) <= _TOLERANCE * _diagonal(P)).all(axis=-1)
            # One system that overflows must not stop the others.
            lost = ~(abs(P).max(axis=(-1, -2), initial=0) < 1e100)
            F, G, P = (np.where(lost[..., None, None], np.nan, stack) for stack in (F, G, P))
            if (settled | lost).all():
                break
    return np.where((settled & ~lost)[..., None, None], (P + transposed(P)) / 2, np.nan)


def _diagonal(stack: Array) -> Array:
    return np.diagonal(stack, axis1=-2, axis2=-1)
