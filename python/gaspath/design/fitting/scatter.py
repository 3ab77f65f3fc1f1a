"""Telling noise from errors that last, by how deviations scatter over short and long times.

The second difference `y(t - l) - 2 y(t) + y(t + l)` is blind to steady wear. Noise of covariance
`N` gives it the covariance `6 N` at every lag `l`. An error of covariance `S` that fades by `r`
over the lag adds `S (6 - 8 r + 2 r²)`, and wear that bends adds in proportion to `l³`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaspath.arrays import Array
from gaspath.design.fitting.errors import MIN_NOISE, robust_sd, second_moments
from gaspath.design.fitting.histories import Histories
from gaspath.design.fitting.surface import Labels

FAR_SD = 4.0
"""A difference beyond this is a spike's or a fault's, and says nothing of the usual scatter."""
LEAST_DIFFERENCES = 8
"""At each lag, counting only those that do not overlap."""


@dataclass(frozen=True)
class Scatter:
    noise: Array
    lasting: Sequence[tuple[float, Array]]
    """Each lasting error's time constant in samples, and its covariance."""

    def scaled(self, factor: float) -> "Scatter":
        return Scatter(factor * self.noise, [(memory, factor * S) for memory, S in self.lasting])


@dataclass(frozen=True)
class Variogram:
    """The covariance of second differences, at lags that double."""

    lags: Labels
    """In rows."""
    covariances: Array
    counts: Array
    spacing: float

    @classmethod
    def of(cls, histories: Histories, values: Array, lags: Labels | None = None) -> "Variogram":
        """It has the lags that the histories are long enough for, which may be none."""
        covariances, counts = [], []
        tried = 2 ** np.arange(14) if lags is None else lags
        for lag in tried:
            within = histories.engines[2 * lag :] == histories.engines[: -2 * lag]
            second = (values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])[within]
            count = np.isfinite(second).sum(axis=0).min()
            if count < LEAST_DIFFERENCES * 2 * lag or within.mean() < 0.7 * (lag > 1):
                break
            # A coarsely rounded sensor has no spread by this measure, and no odd reading.
            limits = np.where((sd := robust_sd(second)) > 0, FAR_SD * sd, np.inf)
            usual = np.where(abs(second) > limits, np.nan, second)
            covariances.append(second_moments(usual))
            counts.append(count)
        stacked = np.reshape(covariances, (-1, values.shape[1], values.shape[1]))
        return cls(tried[: len(counts)], stacked, np.array(counts), histories.spacing)

    @property
    def times(self) -> Array:
        """The lags in samples."""
        return np.asarray(self.lags * self.spacing, dtype=float)

    def less(self, covariances: Array) -> "Variogram":
        return Variogram(self.lags, self.covariances - covariances, self.counts, self.spacing)

    def split(self, bending: Array, scale: Array) -> Scatter:
        """Noise and up to two lasting errors, beyond what the `bending` of wear adds at each lag.

        `scale` is a covariance about as large as the noise, against which errors are judged.
        """
        root = np.linalg.cholesky(scale + MIN_NOISE**2 * np.eye(len(scale)))
        whiten = np.linalg.inv(root)
        whole, wear = whiten @ self.covariances @ whiten.T, whiten @ bending @ whiten.T
        sizes = np.trace(abs(whole), axis1=1, axis2=2) / len(scale) + 1e-12
        # The share of a covariance that lasts is known only from differences that do not overlap.
        lasting = np.clip(1 - sizes[0] / sizes, 0, 1)
        errors = 2 * sizes * np.sqrt((1 + lasting**2 * self.lags) / self.counts)

        memories = self.lags[1:].astype(float)
        choices = [(), *((one,) for one in memories)]
        choices += [(a, b) for a, b in itertools.combinations(memories, 2) if b >= 8 * a]
        fits = [self._fit(choice, whole - wear, errors) for choice in choices]
        _, noise, lasting_errors = min(fits, key=lambda fit: fit[0])
        return Scatter(
            root @ noise @ root.T,
            [(memory * self.spacing, root @ S @ root.T) for memory, S in lasting_errors if S.any()],
        )

    def _fit(
        self, memories: Sequence[float], covariances: Array, errors: Array
    ) -> tuple[float, Array, list[tuple[float, Array]]]:
        """By weighted least squares. Returns the misfit, the noise and the lasting errors."""
        fading = np.exp(-np.divide.outer(self.lags, memories))
        shapes = np.column_stack([np.full(len(errors), 6.0), 6 - 8 * fading + 2 * fading**2])
        solver = np.linalg.pinv(shapes / errors[:, None])
        parts = np.tensordot(solver / errors, covariances, 1)
        # Chance gives a symmetric matrix eigenvalues up to this many of its elements' errors.
        chance = np.sqrt(2 * covariances.shape[1]) * np.linalg.norm(solver, axis=1)
        lasting = [_above(part, least) for part, least in zip(parts[1:], chance[1:], strict=True)]
        left = covariances - sum(map(np.multiply.outer, shapes.T[1:], lasting))
        noise = _above(np.average(left, axis=0, weights=errors**-2) / 6, 0.0)
        misfit = np.sum(((left - 6 * noise) / errors[:, None, None]) ** 2)
        return float(misfit), noise, list(zip(memories, lasting, strict=True))


def _above(matrix: Array, least: float) -> Array:
    """The part of a symmetric matrix whose eigenvalues are above `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.where(values > least, values, 0) @ vectors.T)
