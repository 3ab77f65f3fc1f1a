"""The point at which a fleet's EGT margin is judged."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gaspath.arrays import Array, finite

# Round figures of our own.
_TAKEOFF_MACH = 0.25
_THETA_EXPONENT = (0.9, 0.1)
"""How EGT follows the inlet's temperature at equal corrected speed, and the spread of that."""
_CRUISE_TO_TAKEOFF_SD = 0.04


@dataclass(frozen=True)
class Rating:
    """Full power on a warm day, as near to a take-off on a hot one as the fleet has flown."""

    phase: int
    is_takeoff: bool
    inputs: Array
    T2_K: float
    mach: float

    def to_hot_day(self, ambient_K: float) -> tuple[float, float]:
        """The log of the factor that takes EGT to a take-off in such air, and its sd."""
        mach = self.mach if self.is_takeoff else _TAKEOFF_MACH
        warmer = float(np.log(ambient_K * (1 + 0.2 * mach**2) / self.T2_K))
        exponent, spread = _THETA_EXPONENT
        of_phase = 0.0 if self.is_takeoff else _CRUISE_TO_TAKEOFF_SD
        return exponent * warmer, float(np.hypot(spread * warmer, of_phase))

    def to_document(self) -> dict[str, Any]:
        return asdict(self) | {"inputs": self.inputs.tolist()}

    @classmethod
    def from_document(cls, given: Mapping[str, Any], inputs: int) -> "Rating":
        T2_K, mach = (float(finite(key, given[key], ())) for key in ("T2_K", "mach"))
        point = finite("the rating's inputs", given["inputs"], (inputs,))
        return cls(int(given["phase"]), bool(given["is_takeoff"]), point, T2_K, mach)
