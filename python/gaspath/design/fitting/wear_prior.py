"""The monitor's prior of wear, in the form in which it is learned."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.config.monitor import MonitorSettings
from gaspath.filters.monitor import DEFAULTS, wear_prior
from gaspath.models.discrepancy import TYPICAL_WEAR
from gaspath.models.wear import FULLY_WORN


@dataclass(frozen=True)
class WearPrior:
    names: Sequence[str]
    life: float
    mean: Array
    """Of the wear over a life."""
    covariance: Array
    bend: Array
    """The covariance that the rate of wear gains in a life."""
    method: Mapping[str, Any]
    """The monitor's settings that it came from, with their defaults."""
    is_stated: bool = True
    """Whether the config says how fast engines wear."""

    @classmethod
    def of(cls, config: Config, names: Sequence[str]) -> "WearPrior":
        """Unless the config says how engines wear, it is in the usual proportions."""
        settings = (
            config.filter if isinstance(config.filter, MonitorSettings) else MonitorSettings()
        )
        is_stated = (settings.life, settings.wear, settings.wear_sd) != (None, None, None)
        if not is_stated:
            sizes = np.array([abs(FULLY_WORN.get(name, 0.02)) for name in names])
            wear = TYPICAL_WEAR * sizes / sizes.mean() * config.health.directions(names)
            usual = {"wear": dict(zip(names, wear.tolist(), strict=True)), "wear_sd": TYPICAL_WEAR}
            settings = settings.model_copy(update=usual)
        # A guessed direction is warned of when estimating.
        with warnings.catch_warnings(action="ignore"):
            method = settings.method(names, config.health.direction)
        return replace(cls.of_method(names, method), is_stated=is_stated)

    @classmethod
    def of_method(cls, names: Sequence[str], method: Mapping[str, Any]) -> "WearPrior":
        return cls(names, *wear_prior(names, method), {**DEFAULTS, **method})

    def paced(self, mean: float, spread: float) -> "WearPrior":
        """With these factors on the mean wear and on its spread."""
        bend = (mean**2 + spread**2) / 2 * self.bend
        return replace(
            self, mean=mean * self.mean, covariance=spread**2 * self.covariance, bend=bend
        )

    def by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def rates(self) -> tuple[Array, Array]:
        """The mean and covariance of an engine's average wear in a sample."""
        return self.mean / self.life, (self.covariance + 2 / 3 * self.bend) / self.life**2

    def bending(self, lags: Array) -> Array:
        """The covariance of second differences of health, at each of these lags in samples."""
        lives = lags / self.life
        return np.multiply.outer(2 / 3 * np.minimum(lives**3, lives), self.bend)

    def of_mixed_ages(self) -> Array:
        """The covariance of health among engines of any age, with a mean variance of 1."""
        moment = (
            self.covariance + np.outer(self.mean, self.mean) / 3 + 1e-12 * np.eye(len(self.mean))
        )
        return np.asarray(moment / np.diag(moment).mean())
