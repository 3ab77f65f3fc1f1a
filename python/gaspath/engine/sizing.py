"""A design for an engine of which only a few figures and readings are known.

Each quantity that a maker does not publish has a usual value and a spread. The design is the
likeliest one, given the figures and the readings, and what stays open gives its variants.
"""

import contextlib
import copy
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gaspath.arrays import Array
from gaspath.engine.design import load_design
from gaspath.models.base import Model

# Round figures of our own: the spread of each choice, as a share of it.
SPREADS = {
    "bypass_ratio": 0.5,
    "pressure_ratio": 0.3,
    "T4": 0.05,
    "fan_rise": 0.3,
    "booster_share": 0.4,
    "cooling": 0.3,
    "cooling_split": 0.3,
    "offtake": 0.5,
    "fan_efficiency": 0.015,
    "lpc_efficiency": 0.02,
    "hpc_efficiency": 0.015,
    "hpt_efficiency": 0.02,
    "lpt_efficiency": 0.02,
    "fan_map_speed": 0.07,
    "lpc_map_speed": 0.04,
    "hpc_map_speed": 0.03,
}
PUBLISHED_SPREAD = 0.08
"""Of a ratio at some point of a flight, about its published value at take-off."""
READING_SPREAD = 0.02
"""Of a reading about the cycle's mean at that station: probes and stations differ by maker."""
JET_SPEED_RATIO = (0.75, 0.15)
"""The bypass jet's speed over the core jet's that saves most fuel, and its spread."""
MATCHED = (
    *("P13_Pa", "T13_K", "P15_Pa", "P24_Pa", "P25_Pa", "T25_K", "P3_Pa", "Ps3_Pa", "T3_K"),
    *("P45_Pa", "T45_K", "P5_Pa", "T5_K", "EPR", "BPR"),
)
"""The readings that tell of the cycle, whatever the engine's size and speeds."""

_POLYTROPIC = {"fan": 0.915, "lpc": 0.9, "hpc": 0.9}
_MAP_SPEEDS = {"fan": 0.95, "lpc": 0.95, "hpc": 0.98}
_NO_ENGINE = 1e3


@dataclass(frozen=True)
class Figures:
    """What is public of an engine: ratios and thrust at take-off, and what 100 % speed is."""

    bypass_ratio: float | None = None
    pressure_ratio: float | None = None
    thrust_N: float | None = None
    N1_100_rpm: float | None = None
    N2_100_rpm: float | None = None


@dataclass(frozen=True)
class Point:
    """Where an engine runs, with its readings there in SI. By default a static take-off."""

    alt_m: float = 0.0
    mach: float = 0.0
    dTisa_K: float = 0.0
    theta: float = 1.0
    """The inlet's total temperature over the standard day's."""
    fan_speed: float | None = None
    """Corrected, as a share of 100 %."""
    readings: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Sizing:
    design: dict[str, Any]
    variants: list[dict[str, Any]]
    """For each open choice, the design one standard deviation away."""
    mismatch: dict[str, float]
    """Each reading over the design's value of it, less 1."""
    oddity: float
    """How many standard deviations from the usual its least usual choice is."""


def size_engine(figures: Figures, point: Point | None = None) -> Sizing:
    """With no `point`, the design has exactly the figures, at a static take-off."""
    return _Problem(figures, point).solve()


def design_model(design: Mapping[str, Any], **chosen: Any) -> Model:
    """Its nominal inputs are the design point."""
    return Model({"kind": "engine", "design": design, **chosen})


class _Problem:
    """Least squares over `z`, the choices in standard deviations from their usual values."""

    def __init__(self, figures: Figures, point: Point | None) -> None:
        self.figures, self.point = figures, point or Point()
        self.readings = {k: v for k, v in self.point.readings.items() if k in MATCHED}
        spreads = dict(SPREADS)
        for name in ("bypass_ratio", "pressure_ratio"):
            if getattr(figures, name) is not None:
                spreads[name] = PUBLISHED_SPREAD if point else 0.0
        self.spreads = np.array(list(spreads.values()))

    def solve(self) -> Sizing:
        # Every config loads this module, and few need SciPy.
        from scipy.optimize import approx_fprime, least_squares

        slopes = functools.partial(approx_fprime, f=self._residuals, epsilon=1e-4)
        found = least_squares(self._residuals, self._start(), slopes, ftol=1e-2)
        # The root is symmetric, so that variant `k` means much the same at every point.
        precisions, directions = np.linalg.eigh(found.jac.T @ found.jac)
        root = directions / np.sqrt(np.maximum(precisions, 1)) @ directions.T
        design = self._design(found.x)
        values = _values(design)
        return Sizing(
            self._scaled(design, values),
            [self._variant(found.x, step) for step in root],
            {name: reading / values[name] - 1 for name, reading in self.readings.items()},
            float(abs(found.x).max()),
        )

    def _start(self) -> Array:
        """The usual engine, with no more fan than its turbine can drive."""
        z = np.zeros(len(SPREADS))
        for fan_rise in np.arange(0, -6, -0.5):
            z[list(SPREADS).index("fan_rise")] = fan_rise
            try:
                _values(self._design(z))
            except ValueError as error:
                cause = error
            else:
                return z
        raise ValueError(f"no two-spool turbofan with these figures can be sized: {cause}")

    def _residuals(self, z: Array) -> Array:
        try:
            values = _values(self._design(z))
        except ValueError:
            return np.full(len(z) + 1 + len(self.readings), _NO_ENGINE)
        usual, spread = JET_SPEED_RATIO
        jets = _jet_speed(values, "P15_Pa", "T13_K") / _jet_speed(values, "P5_Pa", "T5_K")
        misses = [math.log(values[name] / reading) for name, reading in self.readings.items()]
        return np.array([*z, math.log(jets / usual) / spread, *np.divide(misses, READING_SPREAD)])

    def _variant(self, z: Array, step: Array) -> dict[str, Any]:
        for share in (1, -1, 0.5, -0.5):
            with contextlib.suppress(ValueError):
                _values(design := self._design(z + share * step))
                return design
        return self._design(z)

    def _design(self, z: Array) -> dict[str, Any]:
        """The shipped engine with separate exhausts, remade with these choices at its own size."""
        figures, point = self.figures, self.point
        factor = dict(zip(SPREADS, np.exp(self.spreads * z).tolist(), strict=True))
        design = copy.deepcopy(_shipped())
        bypass = (figures.bypass_ratio or 6.0) * factor["bypass_ratio"]
        overall = (figures.pressure_ratio or 30.0) * factor["pressure_ratio"]
        # Fans get flatter, and cores hotter, along the line that runs from the CFM56 to the GEnx.
        fan = 1 + 2.6 / (1 + bypass) ** 0.72 * factor["fan_rise"]
        T4_K = min(1150 + 14.5 * overall, 1950) * point.theta * factor["T4"]
        losses = design["losses"]
        core = overall / fan / (1 - losses["fan_to_lpc"]) / (1 - losses["lpc_to_hpc"])
        booster = max(1.1, core ** min(0.2 * factor["booster_share"], 0.6), core / 34)

        design["point"] |= {"alt_m": point.alt_m, "mach": point.mach, "dTisa_K": point.dTisa_K}
        design["point"] |= {"bypass_ratio": bypass, "T4_K": T4_K}
        # A flatter fan has slower tips, and so runs further from choking.
        fan_speed = (point.fan_speed or _MAP_SPEEDS["fan"]) * min((fan - 1) / 0.6, 1) ** 0.15
        map_speeds = _MAP_SPEEDS | {"fan": fan_speed}
        for name, ratio in [("fan", fan), ("lpc", booster), ("hpc", core / booster)]:
            polytropic = _POLYTROPIC[name] * factor[f"{name}_efficiency"]
            design[name] = {
                "pressure_ratio": ratio,
                "efficiency": (ratio ** (1 / 3.5) - 1) / (ratio ** (1 / 3.5 / polytropic) - 1),
                "map_speed": min(max(map_speeds[name], 0.8), 1.0) * factor[f"{name}_map_speed"],
                # A stall line moves no reading, and every pressure ratio has room for this one.
                "stall_margin_pct": min(design[name]["stall_margin_pct"], 25 * (ratio - 1)),
            }
        for name in ("hpt", "lpt"):
            design[name]["efficiency"] *= factor[f"{name}_efficiency"]
        for bleed in design["bleeds"]:
            split = factor["cooling_split"] ** (1 if bleed["to"] == "hpt_inlet" else -1)
            bleed["fraction"] *= factor["cooling"] * split
        design["high_spool"]["offtake_W"] *= factor["offtake"] * 7 / (1 + bypass)
        return design

    def _scaled(self, design: dict[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
        """The same cycle at the size and speeds that are known, which change no coefficient."""
        figures, size = self.figures, 1.0
        if "Wf_kg_s" in self.point.readings:
            size = self.point.readings["Wf_kg_s"] / values["Wf_kg_s"]
        elif figures.thrust_N and not self.point.mach:
            size = figures.thrust_N / values["Fn_N"]
        design["point"]["air_flow_kg_s"] *= size
        for name, given in [("low_spool", figures.N1_100_rpm), ("high_spool", figures.N2_100_rpm)]:
            spool = design[name]
            speed = given or spool["speed_rpm"] / math.sqrt(size)
            # The energy that a spool stores goes with the engine's volume.
            spool["inertia_kg_m2"] *= size**1.5 * (spool["speed_rpm"] / speed) ** 2
            spool["speed_rpm"] = speed
            spool["offtake_W"] = size * spool.get("offtake_W", 0.0)
        return design


@functools.cache
def _shipped() -> dict[str, Any]:
    return load_design("separate")


def _values(design: Mapping[str, Any]) -> dict[str, float]:
    """Every quantity at the design point."""
    signature = design_model(design).signature
    return {each.name: each.nominal for each in (*signature.sensors, *signature.outputs)}


def _jet_speed(values: Mapping[str, float], pressure: str, temperature: str) -> float:
    """But for a factor that both jets share."""
    expansion = (values["Pamb_Pa"] / values[pressure]) ** (1 / 3.5)
    return math.sqrt(values[temperature] * (1 - expansion))
