"""The state-space model and the causes of docs/methods.md, as dense matrices.

It is for a linear engine, `y = C h`, in one phase of flight and without sisters.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from monitor.reference.constants import Constants


@dataclass
class ModelError:
    influence_sd: np.ndarray
    influence_shapes: list[np.ndarray]
    level: np.ndarray
    noise: np.ndarray
    variation: float
    time_constants: np.ndarray
    """Of the Gauss-Markov processes, in samples."""
    patterns: np.ndarray
    """Sensors by processes."""


@dataclass
class Engine:
    """What a monitor is given."""

    health: list[str]
    sensors: list[str]
    direction: np.ndarray
    C: np.ndarray
    R: np.ndarray
    x0: np.ndarray
    P0: np.ndarray
    wear: np.ndarray
    wear_sd: np.ndarray
    life: float
    error: ModelError | None = None
    bend: float = 0.7
    run_in: float = 0.25
    fault_size: float = 0.01
    faults: float = 1.0
    sensor_faults: float = 1.0
    confidence: float = 0.95
    spike_threshold: float = 4.0
    adapt_noise: bool = True


@dataclass(frozen=True, eq=False)
class Cause:
    name: str
    pace: str
    frequency: float
    mean: np.ndarray
    covariance: np.ndarray
    """This and the mean are of the jump of the whole state."""
    sensor: int | None = None
    """Its location; None for the gas path."""

    @property
    def is_drift(self):
        return self.sensor is not None and self.pace == "gradual"


@dataclass
class Model:
    engine: Engine
    k: Constants = field(default_factory=Constants)

    def __post_init__(self):
        e, k = self.engine, self.k
        m, n = e.C.shape
        self.error = e.error or ModelError(
            np.zeros((0, n)), [], np.zeros((0, 0)), 0 * e.R, 0.0, np.zeros(0), np.zeros((m, 0))
        )
        trends = n + len(self.error.level)
        sizes = [trends, trends, len(self.error.time_constants), trends, m, m]
        self.size = sum(sizes)
        blocks = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        self.levels, self.rates, self.gauss_markov, self.run_in, self.offsets, self.slopes = blocks
        self.health = self.levels[:n]
        self.noise = np.diag(e.R + self.error.noise)

        self.modules = np.array([name.rpartition("_")[0] for name in e.health])
        self.same_module = np.equal.outer(self.modules, self.modules)
        W = np.outer(e.wear_sd, e.wear_sd) * self.correlation(*k.wear_CORRELATION)
        M = (W + np.outer(e.wear, e.wear)) * self.same_module
        self.B = e.bend**2 * self.T(np.zeros(n), M)
        self.D = k.ROUGHNESS**2 * self.T(np.zeros(n), np.diag(np.diag(M)))

        self.x0 = np.zeros(self.size)
        self.x0[self.health], self.x0[self.rates[:n]] = e.x0, e.wear
        self.P0 = block_diag(
            self.T(e.x0, e.P0) + block_diag(np.zeros((n, n)), self.error.level),
            self.T(e.wear, W) + self.B / 3,
            np.eye(len(self.gauss_markov)),
            e.run_in**2 * self.T(np.zeros(n), M),
            np.zeros((2 * m, 2 * m)),
        )
        self.H = np.zeros((m, self.size))
        self.H[:, self.levels] = np.hstack([e.C, np.eye(m)[:, : trends - n]])
        self.H[:, self.gauss_markov], self.H[:, self.offsets] = self.error.patterns, np.eye(m)
        self.causes = [c for c in [*self.damage(), *self.sensor_faults()] if c.frequency > 0]

    def correlation(self, within, between):
        signs = np.outer(self.engine.direction, self.engine.direction)
        rho = signs * np.where(self.same_module, within, between)
        np.fill_diagonal(rho, 1)
        return rho

    def T(self, mean, covariance):
        moment = covariance + np.outer(mean, mean)
        independent = np.diag(self.error.influence_sd**2 @ np.diag(moment))
        shared = sum(shape @ moment @ shape.T for shape in self.error.influence_shapes)
        return block_diag(covariance, independent + shared)

    def R(self, health):
        spread = self.engine.C * self.error.variation * health
        return self.engine.R + self.error.noise + spread @ spread.T

    def transition(self, tau, age, offset_ages, mean_squares):
        """F and Q, given the null filter's mean squares and the ages before the step."""
        k, F, Q = self.k, np.eye(self.size), np.zeros((self.size, self.size))
        levels, rates, a = self.levels, self.rates, self.run_in

        late = np.clip(age + tau - 1, 0, tau)
        kept = np.exp(-late / k.FADING_TIME)
        F[levels, rates], F[rates, rates] = tau - late + k.FADING_TIME * (1 - kept), kept
        Q[np.ix_(levels, levels)] = self.D * tau + self.B * tau**3 / 3
        Q[np.ix_(levels, rates)] = Q[np.ix_(rates, levels)] = self.B * tau**2 / 2
        Q[np.ix_(rates, rates)] = self.B * tau

        is_over = np.all(mean_squares[a] <= k.RUN_IN_LEFT**2 * self.P0[a, a])
        done = 1 if is_over else 1 - np.exp(-tau / k.RUN_IN_TIME)
        F[levels, a], F[a, a] = done, 1 - done

        g, kept = self.gauss_markov, np.exp(-tau * self.engine.life / self.error.time_constants)
        F[g, g], Q[g, g] = kept, 1 - kept**2

        kept = np.exp(-np.clip(offset_ages + tau - 1, 0, tau) / k.FADING_TIME)
        F[self.offsets, self.slopes] = kept * tau
        for block in (self.offsets, self.slopes):
            F[block, block] = kept
            stationary = np.minimum(mean_squares[block], k.BIAS_SD**2 * self.noise)
            Q[block, block] = (1 - kept**2) * stationary
        return F, Q

    def damage(self):
        e, k = self.engine, self.k

        def jump(block, hit, mean, sd):
            mean = mean * hit * e.direction
            covariance = sd**2 * np.outer(hit, hit) * self.correlation(*k.damage_CORRELATION)
            J = np.eye(self.size)[:, block]
            return J[:, : len(mean)] @ mean, J @ self.T(mean, covariance) @ J.T

        f, fast, often = e.fault_size, k.FAST_WEAR * e.fault_size, e.faults / len({*self.modules})
        for module in dict.fromkeys(self.modules.tolist()):
            hit = self.modules == module
            yield Cause(module, "abrupt", often, *jump(self.levels, hit, f, k.SIZE_SPREAD * f))
            size = jump(self.rates, hit, fast, k.SIZE_SPREAD * fast)
            yield Cause(f"{module}_wear", "gradual", k.GRADUAL_SHARE * often, *size)
        size = jump(self.levels, np.ones(len(e.health)), 0, f)
        yield Cause("several_modules", "gross", k.SEVERAL_SHARE * e.faults, *size)

    def sensor_faults(self):
        e, k = self.engine, self.k

        def jump(index, variance):
            return np.zeros(self.size), variance * np.diag(np.eye(self.size)[index])

        q = e.sensor_faults / (len(e.sensors) * (1 + k.GRADUAL_SHARE))
        for j, (name, noise) in enumerate(zip(e.sensors, self.noise, strict=True)):
            size = jump(self.offsets[j], k.BIAS_SD**2 * noise)
            yield Cause(f"{name}_bias", "abrupt", q, *size, sensor=j)
            size = jump(self.slopes[j], k.DRIFT_SD**2 * noise)
            yield Cause(f"{name}_drift", "gradual", k.GRADUAL_SHARE * q, *size, sensor=j)
