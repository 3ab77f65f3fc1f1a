"""Random linear systems, and readings from them."""

from dataclasses import dataclass

import numpy as np

import gaspath


def random_covariance(rng, size, scale=1.0):
    root = rng.standard_normal((size, 2 * size))
    return scale * (root @ root.T / (2 * size) + 0.1 * np.eye(size))


@dataclass
class System:
    """Stable states driven by health, so that A is unlike the identity."""

    model: gaspath.LinearModel
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    P0: np.ndarray
    Y: np.ndarray
    U: np.ndarray

    @property
    def noise(self):
        return {"Q": self.Q, "R": self.R, "P0": self.P0}


def random_system(seed=0, states=3, health=4, sensors=6, inputs=2, steps=120, gaps=0.0):
    rng = np.random.default_rng(seed)
    size = states + health
    A = np.eye(size)
    A[:states] = rng.standard_normal((states, size))
    if states:
        A[:states, :states] *= 0.9 / abs(np.linalg.eigvals(A[:states, :states])).max()
    B = np.vstack([rng.standard_normal((states, inputs)), np.zeros((health, inputs))])
    C, D = rng.standard_normal((sensors, size)), rng.standard_normal((sensors, inputs))
    Q, R, P0 = (random_covariance(rng, *given) for given in [(size, 0.01), (sensors,), (size,)])
    U, Y, x = rng.standard_normal((steps, inputs)), np.empty((steps, sensors)), np.zeros(size)
    for k in range(steps):
        x = A @ x + B @ U[k] + np.linalg.cholesky(Q) @ rng.standard_normal(size)
        Y[k] = C @ x + D @ U[k] + np.linalg.cholesky(R) @ rng.standard_normal(sensors)
    Y[rng.random(Y.shape) < gaps] = np.nan
    model = gaspath.LinearModel(
        A=A[:states, :states],
        L=A[:states, states:],
        B=B[:states],
        C=C[:, :states],
        M=C[:, states:],
        D=D,
        F=rng.standard_normal((2, states)),
        N=rng.standard_normal((2, health)),
        G=rng.standard_normal((2, inputs)),
    )
    return System(model, A, B, C, D, Q, R, P0, Y, U)


def statsmodels_smoother(system, **varying):
    """statsmodels updates first, so it starts one prediction later."""
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    s, steps = system, len(system.Y)
    A, C, Q, R = (varying.get(k, np.tile(getattr(s, k), (steps, 1, 1))) for k in "ACQR")
    peer = KalmanSmoother(len(s.C), len(s.A), tolerance=0)
    peer.bind(s.Y - s.U @ s.D.T)
    peer["design"], peer["obs_cov"], peer["selection"] = (
        C.transpose(1, 2, 0),
        R.transpose(1, 2, 0),
        np.eye(len(s.A)),
    )
    peer["transition"], peer["state_cov"] = (np.roll(M, -1, 0).transpose(1, 2, 0) for M in (A, Q))
    peer["state_intercept"] = s.B @ np.roll(s.U, -1, 0).T
    peer.initialize_known(s.B @ s.U[0], A[0] @ s.P0 @ A[0].T + Q[0])
    return peer.smooth()


def daqp_solve(H, f, A, lower, upper):
    """The minimiser with `lower <= A x <= upper`, by another solver."""
    import daqp

    sense = np.where(lower == upper, 5, 0).astype(np.intc)
    arrays = (
        np.array(a, dtype=float, order="C")
        for a in (H, f, A, upper.clip(None, 1e30), lower.clip(-1e30))
    )
    x, _, flag, _ = daqp.solve(*arrays, sense, primal_tol=1e-11)
    return x if flag > 0 else None
