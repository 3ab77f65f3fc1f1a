"""A textbook Kalman filter, which may also carry the size of a jump."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gaussian:
    mean: np.ndarray
    covariance: np.ndarray

    @property
    def mean_squares(self):
        return self.mean**2 + np.diag(self.covariance)

    def marginal(self, indices):
        return Gaussian(self.mean[indices], self.covariance[np.ix_(indices, indices)])

    def predicted(self, F, Q):
        """F and Q act on the head. A jump's size, which follows that, stays as it is."""
        A, noise, n = np.eye(len(self.mean)), np.zeros_like(self.covariance), len(F)
        A[:n, :n], noise[:n, :n] = F, Q
        return Gaussian(A @ self.mean, A @ self.covariance @ A.T + noise)

    def jumped(self, mean, covariance):
        """The state after a jump of `mean + root θ`, followed by θ, which is standard normal."""
        variances, axes = np.linalg.eigh(covariance)
        some = variances > 1e-14 * variances.max()
        root = axes[:, some] * np.sqrt(variances[some])
        return Gaussian(
            np.r_[self.mean + mean, np.zeros(some.sum())],
            np.block([[self.covariance + covariance, root], [root.T, np.eye(some.sum())]]),
        )

    def with_readings(self, H, R):
        """The readings, followed by all that is here."""
        size, m = len(self.mean), len(H)
        A = np.eye(m + size, size, -m)
        A[:m, : H.shape[1]] = H
        covariance = A @ self.covariance @ A.T
        covariance[:m, :m] += R
        return Gaussian(A @ self.mean, covariance)

    def given(self, indices, values):
        """The posterior once these elements are known, and the log of their density."""
        residual, cross = values - self.mean[indices], self.covariance[indices]
        S = cross[:, indices]
        precision = np.linalg.inv(S)
        gain = cross.T @ precision
        covariance = self.covariance - gain @ cross
        log_density = -(residual @ precision @ residual + np.linalg.slogdet(2 * np.pi * S)[1]) / 2
        return Gaussian(self.mean + gain @ residual, (covariance + covariance.T) / 2), log_density

    def linked_only_through(self, through, element):
        """With the element independent of all others, given those at `through`."""
        C = self.covariance.copy()
        link = C[:, through] @ np.linalg.solve(C[np.ix_(through, through)], C[through, element])
        link[element] = C[element, element]
        C[element], C[:, element] = link, link
        return Gaussian(self.mean, C)


def mixture(weights, parts):
    mean = sum(weight * part.mean for weight, part in zip(weights, parts, strict=True))
    spreads = [part.covariance + np.outer(part.mean - mean, part.mean - mean) for part in parts]
    return Gaussian(mean, np.tensordot(weights, spreads, 1))
