"""What a table's conditions say of each row: its phase of flight, and how the engine was run."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gaspath.arrays import Array
from gaspath.engine.sizing import Point
from gaspath.engine.turbofan import Turbofan
from gaspath.fleet.flights import FASTEST_TAKEOFF_MACH
from gaspath.tables.names import listing

Mask = NDArray[np.bool_]

STANDARD_DAY_K = 288.15
LEAST_ROWS = 30
LEAST_SHARE = 0.05
"""A phase with fewer of the rows is one that the reports were not meant to be taken in."""

SETTINGS = ("N1_rpm", "N1c_rpm", "EPR", "N2_rpm", "N2c_rpm", "Wf_kg_s")
"""What may say how hard the engine runs. The first that is a condition is held as health varies."""
_HEIGHTS = ("alt_m", "Pamb_Pa", "P2_Pa")
_TEMPERATURES = ("T2_K", "Tamb_K", "dTisa_K")

# However alike a fleet's flights are, a row this far beyond them is still of their phase.
_LEAST_ALLOWANCE = {"alt_m": 1500.0, "mach": 0.05, **dict.fromkeys(_TEMPERATURES, 30.0)}
_LEAST_SHARE_ALLOWED = {**dict.fromkeys(SETTINGS, 0.04), "Pamb_Pa": 0.15, "P2_Pa": 0.15}


def check_conditions(names: list[str]) -> None:
    for choices, meaning in [
        (SETTINGS, "how hard the engine runs"),
        (_TEMPERATURES, "the air's temperature"),
    ]:
        if not set(choices) & set(names):
            raise ValueError(
                f"the table has no health column, so the built-in engine is sized to it. For that "
                f"`fit` has to know {meaning}: give one of "
                f"[conditions] a `name` among {listing(choices, 6)}. Or else give rows of known "
                "health, naming their `health_columns` under [fit], or an `influence` table"
            )


def allowance(name: str, values: Array) -> tuple[float, float]:
    """The least and the greatest value of a condition that belong with most of these."""
    low, high = np.quantile(values, [0.05, 0.95])
    least = _LEAST_ALLOWANCE.get(name, _LEAST_SHARE_ALLOWED.get(name, 0.0) * high)
    # Nothing is known of another condition, such as a nozzle's area, so only the absurd is out.
    beyond = max(0.4 * (high - low), least) if least else max(3 * (high - low), abs(high) / 2)
    return float(low - beyond), float(high + beyond)


def sort_into_phases(conditions: Mapping[str, Array]) -> dict[str, Mask]:
    """The rows of each phase, the commonest phase first. Garbled and off-phase rows are in none."""
    complete = np.isfinite([*conditions.values()]).all(axis=0)
    if "mach" in conditions:
        is_slow = conditions["mach"] < FASTEST_TAKEOFF_MACH
    else:
        is_slow = Air.of(conditions).alt_m < 3000
    phases = {}
    for name, rows in [("cruise", complete & ~is_slow), ("takeoff", complete & is_slow)]:
        if rows.sum() >= max(LEAST_ROWS, LEAST_SHARE * complete.sum()):
            limits = [(values, *allowance(c, values[rows])) for c, values in conditions.items()]
            phases[name] = rows & np.all([(v >= low) & (v <= high) for v, low, high in limits], 0)
    if not phases:
        raise ValueError(
            f"{complete.sum()} rows have all their conditions; a fit with no deck needs at least "
            f"{LEAST_ROWS} of one phase of flight"
        )
    return dict(sorted(phases.items(), key=lambda phase: -phase[1].sum()))


@dataclass(frozen=True)
class Air:
    """The flight condition of each row, in whichever way the table gives it."""

    alt_m: Array
    mach: Array
    T2_K: Array

    @classmethod
    def of(cls, conditions: Mapping[str, Array]) -> "Air":
        zeros = np.zeros_like(next(iter(conditions.values())))
        mach = conditions.get("mach", zeros)
        if "mach" not in conditions and {"P2_Pa", "Pamb_Pa"} <= conditions.keys():
            ratio = np.maximum(conditions["P2_Pa"] / conditions["Pamb_Pa"].clip(1), 1)
            mach = np.sqrt(5 * (ratio ** (1 / 3.5) - 1))
        ram = 1 + 0.2 * mach**2
        heights, pressures, temperatures = _atmosphere()
        ambient = conditions.get("Pamb_Pa", conditions.get("P2_Pa", zeros) / ram**3.5)
        alt_m = conditions.get("alt_m", zeros)
        if "alt_m" not in conditions and set(_HEIGHTS) & conditions.keys():
            alt_m = np.interp(-ambient, -pressures, heights)
        standard = np.interp(alt_m, heights, temperatures)
        static = conditions.get("Tamb_K", standard + conditions.get("dTisa_K", 0.0))
        return cls(alt_m, mach, conditions.get("T2_K", static * ram))

    def corrected(self, name: str, setting: Array) -> Array:
        """A power setting as it would be on a standard day."""
        is_raw_speed = name in ("N1_rpm", "N2_rpm")
        return setting / np.sqrt(self.T2_K / STANDARD_DAY_K) if is_raw_speed else setting

    def middle(self) -> Point:
        alt_m, mach, T2_K = (float(np.median(each)) for each in (self.alt_m, self.mach, self.T2_K))
        heights, _, temperatures = _atmosphere()
        dTisa_K = T2_K / (1 + 0.2 * mach**2) - float(np.interp(alt_m, heights, temperatures))
        if not (-45 <= dTisa_K <= 60 and 0 <= mach < 1 and -2e3 <= alt_m <= 2e4):
            raise ValueError(
                f"the flights are at {alt_m:.0f} m, Mach {mach:.2f} and {T2_K:.0f} K of total air "
                "temperature, where no turbofan flies; check each `unit` under [conditions]"
            )
        return Point(alt_m, mach, dTisa_K, T2_K / STANDARD_DAY_K)


@functools.cache
def _atmosphere() -> tuple[Array, Array, Array]:
    """Heights, with the standard pressure and temperature that the built-in engine takes there."""
    heights = np.arange(-1000.0, 16_001, 250)
    engine = Turbofan()
    air = engine.steady(alt_m=heights, PLA_deg=60)
    return heights, air["Pamb_Pa"], air["T2_K"]
