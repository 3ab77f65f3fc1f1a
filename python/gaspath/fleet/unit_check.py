"""Telling a wrong unit from damage, by comparing each engine's first rows with a new engine."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.description import Description
from gaspath.fleet.flights import ENGINE
from gaspath.fleet.new_engine import NewEngine, Reading
from gaspath.tables.names import listing
from gaspath.tables.source import Complain

# Heavy wear can move a reading by a tenth, so there a unit has to fit much better to be blamed.
_SUSPECT, BETTER = 0.1, 4.0
FAR, _NEAR = 0.25, 0.15
# A condition, as a multiple or a fraction of its typical value.
_UNUSUAL, WRONG_MAGNITUDE = 1.5, 10.0
CONVINCING_ROWS = 3
_MOST_SEARCHES = 20


@dataclass(frozen=True)
class Mistake:
    column: str
    declared: str
    fitting: str | None
    value: float = field(compare=False)
    expected: float | None = field(compare=False)

    def __str__(self) -> str:
        declared = f" {self.declared}" if self.declared else ""
        model = "" if self.expected is None else f" against {self.expected:.6g}{declared}"
        fix = f'it fits with unit = "{self.fitting}"' if self.fitting else "no usual unit fits"
        return f"{self.column!r} ({self.value:.6g}{declared}{model}; {fix})"


def report(
    found: Mapping[int, Sequence[Mistake]],
    names: Sequence[str],
    engines: int,
    complain: Complain,
    *,
    outcome: str = "no estimates for",
    far_from: str = "the model from the first row on",
) -> None:
    """Complains of the engines that have mistakes, and refuses if that is all `engines`."""

    def far(mistakes: Sequence[Mistake]) -> str:
        return (
            f"{', '.join(map(str, mistakes))} {'is' if len(mistakes) == 1 else 'are'} far from "
            f"{far_from}. Check `unit` in the config; if it is right, give --no-unit-check or put "
            "check_units = false under [table]"
        )

    engines_with: dict[tuple[Mistake, ...], list[str]] = {}
    for engine, mistakes in found.items():
        engines_with.setdefault(tuple(mistakes), []).append(names[engine])
    if found and len(found) == engines:
        commonest = max(engines_with, key=lambda mistakes: len(engines_with[mistakes]))
        raise ValueError(f"likely unit mistake: {far(commonest)}")
    for alike, whose in engines_with.items():
        complain(f"likely unit mistake, so {outcome} engine {listing(whose)}: {far(alike)}")


class UnitCheck:
    def __init__(self, config: Config, description: Description) -> None:
        self.new = NewEngine(config, description)
        self._valves = [c.name for c in self.new.conditions if config.conditions[c.name].flag]
        self._readings: list[Reading] = []
        self._searches = 0

    def find(
        self, first_rows: pl.DataFrame, spread_rows: pl.DataFrame, known: Collection[int]
    ) -> dict[int, list[Mistake]]:
        """The mistakes of each engine that has any. `known` engines have a saved state."""
        engines, conditions, sensors = self._arrays(first_rows)
        engines, starts, counts = np.unique(engines, return_index=True, return_counts=True)

        expected, in_range = self.new.predict(conditions[starts], {})
        errors = self.new.errors(sensors[starts], expected)
        is_sound = in_range & (errors <= _SUSPECT).all(axis=1)
        spread_engines, spread_conditions, spread_sensors = self._arrays(spread_rows)
        found, rows_seen = {}, {}
        for engine, start, count in zip(
            *(a[~is_sound] for a in (engines, starts, counts)), strict=True
        ):
            rows = slice(start, start + count)
            mistakes = self._judge(conditions[rows], sensors[rows])
            # A wrong unit lasts, but garbled rows and those of another phase do not.
            if mistakes and (later := spread_engines == engine).any():
                lasting = self._judge(spread_conditions[later], spread_sensors[later])
                mistakes = [m for m in mistakes if m.column in {other.column for other in lasting}]
            found[int(engine)] = mistakes
            rows_seen[int(engine)] = count

        # A stray value may fit some unit by chance, and a known engine's sensor may have failed.
        votes = Counter(mistake for mistakes in found.values() for mistake in mistakes)
        for engine, mistakes in found.items():
            has_rows = rows_seen[engine] >= CONVINCING_ROWS
            fits = [mistake for mistake in mistakes if mistake.fitting]
            if not (has_rows and engine not in known):
                found[engine] = [m for m in fits if has_rows or len(fits) > 1 or votes[m] > 1]
        found = {engine: mistakes for engine, mistakes in found.items() if mistakes}

        # Near where two scales cross, as K and degF do, a mistake shows clearly in few engines.
        for mistake in dict.fromkeys(m for mistakes in found.values() for m in mistakes):
            for engine in engines[self._also_made(mistake, sensors[starts], expected)].tolist():
                found.setdefault(engine, [mistake])
        return found

    def _arrays(self, rows: pl.DataFrame) -> tuple[np.ndarray, Array, Array]:
        """The engines, conditions and readings of the rows that have all their conditions."""
        columns = [column.name for column in (*self.new.conditions, *self.new.sensors)]
        # An open valve matters little beside a wrong unit.
        rows = rows.with_columns(pl.col(self._valves).fill_null(0).fill_nan(0))
        conditions, sensors = np.hsplit(
            rows.select(columns).to_numpy(writable=True), [len(self.new.conditions)]
        )
        # A zero is a dead sensor in any unit.
        sensors[(sensors == 0) | ~np.isfinite(sensors)] = np.nan
        is_complete = np.isfinite(conditions).all(axis=1)
        return rows[ENGINE].to_numpy()[is_complete], conditions[is_complete], sensors[is_complete]

    def _also_made(self, mistake: Mistake, sensors: Array, expected: Array) -> np.ndarray:
        """Which rows are clearly off as declared, and much nearer with this mistake put right."""
        for i, column in enumerate(self.new.sensors):
            if column.name == mistake.column and mistake.fitting:
                errors = [
                    abs(column.in_model_unit(sensors[:, i], unit) / expected[:, i] - 1)
                    for unit in (None, mistake.fitting)
                ]
                return np.asarray(errors[0] > np.maximum(BETTER * errors[1], _SUSPECT / BETTER))
        return np.zeros(len(sensors), bool)

    def _judge(self, conditions: Array, sensors: Array) -> list[Mistake]:
        expected, in_range = self.new.predict(conditions, {})
        is_off = np.fmin.reduce(self.new.errors(sensors, expected)) > _SUSPECT
        if in_range.any() and not is_off.any():
            return []
        mistakes = []
        if reading := self._better_reading(conditions, sensors):
            expected, in_range = self.new.predict(conditions, reading)
            for column, values in zip(self.new.conditions, conditions.T, strict=True):
                if column.name in reading:
                    unit = reading[column.name]
                    typical = (self.new.typical[column.index] - column.offset) / column.scale
                    typical = None if unit else typical
                    mistakes.append(Mistake(column.name, column.unit, unit, values[0], typical))
        if not all(reading.values()):
            return mistakes
        expected[~in_range] = np.nan
        return mistakes + list(self._judge_sensors(sensors, expected))

    def _judge_sensors(self, sensors: Array, expected: Array) -> Iterator[Mistake]:
        errors = self.new.errors(sensors, expected)
        for i, column in enumerate(self.new.sensors):
            rows = np.flatnonzero(np.isfinite(errors[:, i]))
            if not len(rows) or (error := errors[rows, i].min()) <= _SUSPECT:
                continue
            values, model = sensors[rows, i], expected[rows, i]
            left, unit = self.new.best_unit(i, values, model)
            fits = left < min(_NEAR, error / BETTER)
            is_stuck = len(rows) < CONVINCING_ROWS or np.ptp(values) == 0
            # In a transient, readings may be far from the steady state for good reason.
            if fits or (error > FAR and not is_stuck and not self.new.model.signature.states):
                usual = (model[0] - column.offset) / column.scale
                yield Mistake(column.name, column.unit, unit if fits else None, values[0], usual)

    def _better_reading(self, conditions: Array, sensors: Array) -> Reading:
        """Units for the conditions under which the model is much nearer to the sensors."""

        def misfit(reading: Reading) -> float:
            expected, in_range = self.new.predict(conditions, reading)
            rows = np.isfinite(sensors * expected)
            if not rows.any() or (reading and not in_range.any()):
                return np.inf
            errors = [
                self.new.best_unit(i, sensors[known, i], expected[known, i])[0]
                for i, known in enumerate(rows.T)
                if known.any()
            ]
            # The upper quartile, since a condition moves many sensors and a bad sensor is one.
            return float(np.quantile(errors, 0.75)) + 1e-3

        best: Reading = {}
        least = misfit(best)
        for reading in self._readings:
            if misfit(reading) < min(_NEAR, least / BETTER):
                return reading
        self._searches += 1
        for _ in range(len(self.new.conditions) * (self._searches <= _MOST_SEARCHES)):
            trials = [best | change for change in self._changes(conditions) if change]
            trial = min(trials, key=misfit, default=best)
            if not misfit(trial) < least / 2:
                break
            best, least = trial, misfit(trial)
        if not best or least > (_NEAR if all(best.values()) else 2 * FAR):
            return {}
        self._readings.append(best)
        return best

    def _changes(self, conditions: Array) -> Iterator[Reading]:
        """One column in another unit, all columns of one unit, and all that look out of scale."""
        nearest: Reading = {}
        for column, values in zip(self.new.conditions, conditions.T, strict=True):
            alike = [other.name for other in self.new.conditions if other.unit == column.unit]
            for unit in column.other_units():
                yield {column.name: unit}
                if alike[1:] and alike[0] == column.name:
                    yield dict.fromkeys(alike, unit)
            typical = self.new.typical[column.index]
            if typical > 0 and values.all():
                factors = {
                    unit: _factor(column.in_model_unit(values, unit), typical)
                    for unit in [None, *column.other_units()]
                }
                closest = min(factors, key=factors.__getitem__)
                if factors[None] > WRONG_MAGNITUDE:
                    yield {column.name: None}
                if closest and factors[None] > _UNUSUAL:
                    nearest[column.name] = closest
        yield nearest


def _factor(values: Array, typical: float) -> float:
    """How many times too large or too small the values are."""
    ratio = float(np.median(values)) / typical
    return max(ratio, 1 / ratio) if ratio > 0 else 1e9
