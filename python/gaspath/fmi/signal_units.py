"""The unit of another tool's variable, which its `BaseUnit` defines whatever its name."""

import contextlib
import math
from typing import NamedTuple

from gaspath import units
from gaspath.fmi.contents import Declared

# Tools write factors to as few as six digits.
_SAME_FACTOR = 1e-5


class SignalUnit(NamedTuple):
    """A value is `scale * value + offset` in the unit that gaspath knows by `name`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, declared: Declared) -> "SignalUnit":
        """The declared name, if it means to gaspath what it means to the FMU."""
        if declared.base_unit is None:
            return cls(declared.unit)
        powers, factor, offset = declared.base_unit
        readings = [" * ".join(f"{name}**{power}" for name, power in powers.items())]
        if powers == {"s": -1}:
            # Without `rad` it counts turns, unless the factor shows that `rad` was left out.
            is_angular = math.isclose(factor, math.pi / 30, rel_tol=_SAME_FACTOR)
            readings = ["rad/s"] if is_angular else ["rps", "rad/s"]
        for base in readings:
            with contextlib.suppress(ValueError):
                scale, zero = units.conversion(declared.unit, base)
                same_zero = math.isclose(zero, offset, rel_tol=_SAME_FACTOR, abs_tol=1e-9)
                if math.isclose(scale, factor, rel_tol=_SAME_FACTOR) and same_zero:
                    return cls(declared.unit)
        return cls(readings[0], factor, offset)

    def conversion(self, to_unit: str) -> tuple[float, float]:
        """As `units.conversion`."""
        scale, offset = units.conversion(self.name, to_unit)
        return scale * self.scale, scale * self.offset + offset

    def absolute_zero(self) -> float:
        """The value at which the quantity itself is zero."""
        try:
            scale, offset = self.conversion(units.si_unit(self.name))
        except ValueError:
            return 0.0
        return -offset / scale
