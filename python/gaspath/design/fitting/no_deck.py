"""A model from a fleet's reports: a baseline for each phase, and a sized engine's coefficients."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaspath.arrays import Array
from gaspath.design.fitting.arrays import Fit, fitted_spec
from gaspath.design.fitting.axes import Axis
from gaspath.design.fitting.baseline import fleet_baseline
from gaspath.design.fitting.discrepancy import Deviations, learn
from gaspath.design.fitting.flight_phases import (
    SETTINGS,
    Air,
    allowance,
    check_conditions,
    sort_into_phases,
)
from gaspath.design.fitting.histories import Histories
from gaspath.design.fitting.rows import Mask, Rows
from gaspath.design.fitting.wear_prior import WearPrior
from gaspath.engine.sizing import Figures, Sizing, design_model, size_engine
from gaspath.models.base import Model
from gaspath.models.discrepancy import Discrepancy, Phase
from gaspath.models.rating import Rating
from gaspath.tables.names import listing

MAP_ERROR = 0.1
"""The relative error that generic maps leave in the coefficients of a sized engine."""
MOST_MISMATCH, MOST_ODDITY = 0.25, 5.0
FULL_RATING = 0.98
"""The share of a fleet's take-offs that are taken to be at less than full power."""


@dataclass(frozen=True)
class Reports:
    """A fleet's columns in SI, by the built-in engine's names. NaN is a missing value."""

    histories: Histories
    conditions: Mapping[str, Array]
    flags: Mapping[str, Array]
    sensors: Mapping[str, Array]
    units: Mapping[str, str]


def fit_without_deck(
    reports: Reports,
    figures: Figures,
    wear: WearPrior,
    declared_noise: Array,
    influence_error: float | None,
    max_hinges: int,
) -> Fit:
    check_conditions(list(reports.conditions))
    phases = sort_into_phases(reports.conditions)
    parts = [_Part(reports, name, rows, figures, wear.names) for name, rows in phases.items()]
    if unread := [s for j, s in enumerate(reports.sensors) if not any(p.is_read[j] for p in parts)]:
        raise ValueError(f"{listing(unread)} has too few readings in take-off and in cruise to fit")

    specs, deviations, errors, ignored = [], [], [], Counter[str]()
    for part in parts:
        worn = part.influence @ wear.mean
        baseline = fleet_baseline(part.rows, part.histories, part.air.T2_K, worn, max_hinges)
        gains = dict(zip(wear.names, part.influence.T, strict=True))
        spec = fitted_spec(baseline.rows, baseline.surface, wear.names, gains, reports.units)
        specs.append(part.within_phase(spec))
        deviations.append(
            Deviations(part.histories, np.where(part.is_read, baseline.values, np.nan))
        )
        errors.append(np.where(part.is_read, baseline.error, np.nan))
        ignored += Counter(baseline.rows.ignored)

    nothing = np.zeros((len(reports.sensors),) * 2)
    known = Discrepancy(
        [Phase(p.name, p.is_read.astype(float), p.influence, nothing, nothing) for p in parts],
        MAP_ERROR if influence_error is None else influence_error,
        [np.vstack(shapes) for shapes in zip(*(part.shapes for part in parts), strict=True)],
    )
    model = Model({"kind": "phased", "phases": specs})
    model.discrepancy, model.noise = learn(known, deviations, wear, declared_noise)
    model.misfit = model.discrepancy.as_white_noise()
    takeoff = list(phases).index("takeoff") if "takeoff" in phases else 0
    model.rating = parts[takeoff].rating(takeoff)

    used = sum(len(part.histories.engines) for part in parts)
    notes = [*(part.summary() for part in parts), model.discrepancy.summary()]
    if aside := len(reports.histories.engines) - used:
        notes.append(
            f"Set aside as garbled, off-phase or of a phase too rare to fit: {aside:,} rows."
        )
    error = dict(zip(reports.sensors, np.nanmax(errors, axis=0).tolist(), strict=True))
    return Fit(model, error, used, dict(ignored), notes)


class _Part:
    """The rows of one phase, and the engine sized to them."""

    def __init__(
        self, reports: Reports, name: str, rows: Mask, figures: Figures, health: Sequence[str]
    ) -> None:
        self.name, self.histories = name, reports.histories.take(rows)
        self.conditions = {key: values[rows] for key, values in reports.conditions.items()}
        self.air = Air.of(self.conditions)
        self.setting = next(each for each in SETTINGS if each in self.conditions)
        self.rows, self.is_read = Rows.of_reports(
            self.conditions,
            {key: values[rows] for key, values in reports.flags.items()},
            {key: values[rows] for key, values in reports.sensors.items()},
            self.histories.engines,
            reports.units,
        )
        self.sizing = self._size(figures, reports.units)
        self.influence = self._influence(self.sizing.design, health)
        self.shapes = [self._influence(v, health) - self.influence for v in self.sizing.variants]

    def _size(self, figures: Figures, units: Mapping[str, str]) -> Sizing:
        point = self.air.middle()
        setting = self.air.corrected(self.setting, self.conditions[self.setting])
        full = 100 if units[self.setting] not in ("rpm", "") else figures.N1_100_rpm
        fan_speed = float(np.median(setting)) / full if full and "N1" in self.setting else None
        names = np.compress(self.is_read, self.rows.response_names).tolist()
        readings = dict(zip(names, self.rows.nominal[self.is_read].tolist(), strict=True))
        if self.setting == "EPR":
            readings["EPR"] = float(np.median(setting))
        sizing = size_engine(figures, replace(point, fan_speed=fan_speed, readings=readings))
        worst = max(sizing.mismatch, key=lambda name: abs(sizing.mismatch[name]), default=None)
        if worst and (abs(sizing.mismatch[worst]) > MOST_MISMATCH or sizing.oddity > MOST_ODDITY):
            raise ValueError(
                f"no turbofan reads {readings[worst]:.5g} {units[worst]} at {worst} in "
                f"{self.name}, beside these conditions and figures; check its `unit` and `name`"
            )
        return sizing

    def _influence(self, design: Mapping[str, object], health: Sequence[str]) -> Array:
        """Each sensor's relative change with each parameter, while the power setting holds."""
        sensors = [*self.rows.response_names]
        names = list(dict.fromkeys([*sensors, self.setting]))
        try:
            answer = design_model(design, sensors=names, health=list(health)).measure(
                jacobians=True
            )
        except ValueError as error:
            raise ValueError(
                f"with no deck, each sensor's `name` and all health must be the built-in engine's: "
                f"{error}"
            ) from None
        assert answer.dy_dx is not None and answer.dy_du is not None
        with_health, with_speed = answer.dy_dx / answer.y[:, None], answer.dy_du[:, -1] / answer.y
        held = names.index(self.setting)
        change = with_health - np.outer(with_speed / with_speed[held], with_health[held])
        return np.asarray(change[: len(sensors)] * self.is_read[:, None])

    def within_phase(self, spec: dict[str, Any]) -> dict[str, Any]:
        """The same model, with no answer where the conditions are of another phase or of none."""
        axes = spec["axes"][self.influence.shape[1] :]
        for axis, (name, values) in zip(axes, self.conditions.items(), strict=False):
            low, high = allowance(name, values)
            wider = np.array([low, high]) + 0.1 * (high - low) * np.array([-1, 1])
            axis["reach"] = float(abs(Axis(**axis).apply(wider)).max()) or None
        return spec

    def rating(self, phase: int) -> Rating:
        """Among the rows at full power, the usual conditions of the warmer half."""
        corrected = self.air.corrected(self.setting, self.conditions[self.setting])
        warm = np.quantile(self.air.T2_K, 0.7) <= self.air.T2_K
        inputs = dict(
            zip(self.rows.argument_names, np.median(self.rows.arguments[warm], 0), strict=True)
        )
        air = Air.of({name: np.array([inputs[name]]) for name in self.conditions})
        full = np.quantile(corrected, FULL_RATING)
        inputs[self.setting] = full / air.corrected(self.setting, np.ones(1))[0]
        return Rating(
            phase, self.name == "takeoff", np.array([*inputs.values()]), air.T2_K[0], air.mach[0]
        )

    def summary(self) -> str:
        design = self.sizing.design
        ratios = [design[name]["pressure_ratio"] for name in ("fan", "lpc", "hpc")]
        return (
            f"{self.name.replace('takeoff', 'take-off').capitalize()}: "
            f"{len(self.histories.engines):,} rows. The engine sized to them has a bypass ratio of "
            f"{design['point']['bypass_ratio']:.1f}, pressure ratios of "
            f"{', '.join(f'{ratio:.2f}' for ratio in ratios)}, and T4 at "
            f"{design['point']['T4_K']:.0f} K."
        )
