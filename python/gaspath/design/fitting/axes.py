"""Scaling a model's arguments, and describing the range in which they were seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gaspath.arrays import Array

MARGIN = 0.1
"""How far beyond the rows the fitted range goes on each side, as a share of their span."""
REACH = 3.0
"""How many spans beyond the rows a condition may lie before the model gives no answer."""
SLACK = 0.25
"""In standard deviations of the conditions, how far a row may leave a relation among them."""


@dataclass(frozen=True)
class Axis:
    """Mirrors the core's `Axis`."""

    knee: float | None = None
    centre: float = 0.0
    scale: float = 1.0
    reach: float | None = None

    @classmethod
    def of(cls, values: Array, *, logarithmic: bool = False, bounded: bool = False) -> "Axis":
        """The axis on which `values` have mean 0 and, unless they are all alike, variance 1."""
        knee = float(values.min()) / 2 if logarithmic and values.min() > 0 else None
        unscaled = cls(knee).apply(values)
        if is_constant(values):
            return cls(knee, float(unscaled[0]), abs(float(unscaled[0])) or 1.0)
        centre, scale = float(unscaled.mean()), float(unscaled.std())
        reach = float(np.abs(unscaled - centre).max() + REACH * np.ptp(unscaled)) / scale
        return cls(knee, centre, scale, reach if bounded else None)

    def apply(self, values: Array) -> Array:
        if self.knee is not None:
            ratio = values / self.knee
            values = np.log(np.maximum(ratio, 1)) + np.minimum(ratio - 1, 0)
        return (values - self.centre) / self.scale


def is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-9 * np.abs(values).max())


def limits(
    v: Array, health_count: int, flag_count: int, *, health_varies: bool
) -> list[dict[str, Any]]:
    """The faces of the fitted range: each argument's own, and those of the conditions together.

    Conditions such as altitude and inlet pressure move together. A row can have each in range and
    yet pair them as no fitted row did, which only their principal axes show.
    """
    smooth = v.shape[1] - flag_count
    own = np.eye(v.shape[1])[0 if health_varies else health_count : smooth]
    conditions = v[:, health_count:smooth]
    principal = np.linalg.eigh(conditions.T @ conditions).eigenvectors.T
    joint = np.pad(principal, [(0, 0), (health_count, flag_count)])

    def limit(weights: Array, slack: float) -> dict[str, Any]:
        along = v @ weights
        margin = MARGIN * np.ptp(along) + slack
        low, high = float(along.min() - margin), float(along.max() + margin)
        return {"weights": weights.tolist(), "low": low, "high": high}

    return [limit(weights, 1e-3) for weights in own] + [limit(weights, SLACK) for weights in joint]
