"""Giving rows to the estimators of their engines."""

import enum
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath import _core
from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.description import Description
from gaspath.fleet.counter import Counter
from gaspath.fleet.flights import (
    AIRCRAFT,
    CYCLES,
    ENGINE,
    MICROSECONDS_A_DAY,
    SNAPSHOT,
    TIME,
    WORK,
    notes_of,
)
from gaspath.fleet.maintenance import Maintenance
from gaspath.fleet.progress import Advance

FATE = "\0fate"


class Fate(enum.IntEnum):
    """What became of a row, numbered as in the bindings. Lower-cased, a `model_status`."""

    ESTIMATED = 0
    TIED = 1
    REPEATED = 2
    BEFORE_STATE = 3
    FAILED = 4
    SKIPPED = 5
    SET_ASIDE = 6


class Stepper:
    """Knows how the columns of `Flights` become an estimator's inputs. It can be pickled."""

    def __init__(self, config: Config, description: Description) -> None:
        self.description, self._layout = description, config.table
        self.has_dates = False
        interface = description.build().interface
        self.period: float = interface["sample_period"]
        self.inputs = [variable["name"] for variable in interface["inputs"]]
        self.units = {
            variable["name"]: variable["unit"]
            for variable in interface["inputs"]
            if variable["name"] in config.conditions or variable["name"] in config.sensors
        }
        self.readings, self.notes = list(self.units), list(notes_of(config.table))
        others = self.inputs[len(self.readings) :]
        self.sisters = [name for name in (f"{s}_sisters" for s in config.sensors) if name in others]
        self.maintenance = Maintenance([name for name in others if name not in self.sisters])

        labels = {output["name"]: output["labels"] for output in interface["outputs"]}
        fates = [fate.name.lower() for fate in Fate if fate > Fate.TIED]
        labels["model_status"] = list(dict.fromkeys([*labels["model_status"], *fates]))
        self.outputs = pl.Schema(
            {n: pl.Enum(own) if own else pl.Float64() for n, own in labels.items()}
        )

    @property
    def ticks(self) -> float | None:
        """How many units of `TIME` make one of the estimator's. None if wear does not follow
        time, but the cycles or else the rows."""
        is_dynamic = bool(self.description.model.signature.states)
        if self._layout.cycles or (
            self.has_dates and not (self._layout.sample_period or is_dynamic)
        ):
            return None
        return (1e6 if is_dynamic else MICROSECONDS_A_DAY) if self.has_dates else 1.0

    def fleet(self, rows: Iterable[int], threads: int | None) -> _core.Fleet:
        """New engines, which will get these numbers of rows."""
        return self._fleet(self.description, rows, threads, likelihood=False)

    def _fleet(
        self, description: Description, rows: Iterable[int], threads: int | None, likelihood: bool
    ) -> _core.Fleet:
        pace, counts = (self.ticks, self.has_dates), [int(count) for count in rows]
        flags = len(self.readings), len(self.maintenance.flags)
        return _core.Fleet(
            description.json, description.external, counts, pace, flags, threads, likelihood
        )

    def counter(self, saved: str | None = None) -> Counter:
        flight = self._layout.sample_period or self.period
        return Counter(flight, has_dates=self.has_dates, saved=saved)

    def step(
        self,
        fleet: _core.Fleet,
        rows: pl.DataFrame,
        engines: NDArray[np.uint32],
        smooth: bool,
        marks: NDArray[np.bool_] | None,
        advance: Advance,
    ) -> tuple[pl.DataFrame, list[tuple[int, int, str]], list[tuple[int, bytes]], str]:
        """`FATE` and the outputs; then the failures, states and records of `_core.Fleet`."""
        if rows.is_empty():
            return pl.DataFrame(schema={FATE: pl.UInt8, **self.outputs}), [], [], "[]"
        values, fates, failures, states, records = fleet.run(
            engines, *self._arguments(rows), smooth, marks, advance
        )
        columns = (
            _column(name, dtype, column)
            for (name, dtype), column in zip(self.outputs.items(), values, strict=True)
        )
        results = with_fates(pl.DataFrame([pl.Series(FATE, fates), *columns]))
        return results, failures, states, records

    def log_likelihoods(self, description: Description, rows: pl.DataFrame) -> Array:
        """Of each row of whole histories, under other settings of the filter. NaN if it fails."""
        engines = rows[ENGINE].to_numpy()
        fleet = self._fleet(description, np.bincount(engines), None, likelihood=True)
        values, *_ = fleet.run(engines, *self._arguments(rows), False, None, lambda _: None)
        return np.array(values[-1])

    def with_flags(self, rows: pl.DataFrame) -> pl.DataFrame:
        if self.maintenance.flags and self.maintenance.flags[0] not in rows:
            return rows.hstack(self.maintenance.flags_of(rows[WORK]))
        return rows

    def _arguments(self, rows: pl.DataFrame) -> tuple[Any, list[Array]]:
        """When each row is, and the estimator's inputs."""
        rows = self.with_flags(rows)
        times, snapshots = (rows[name].fill_null(0).to_numpy() for name in (TIME, SNAPSHOT))
        cycles = rows[CYCLES].to_numpy() if CYCLES in rows else None
        when = (times, snapshots) if self._layout.time else None, cycles
        return when, [rows[name].to_numpy() for name in self.inputs]

    def deviations(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Whose and when each row is, and its deviations under the names of `sisters`."""
        values = np.zeros((0, len(self.sisters)))
        if len(rows):
            values = self.description.build().deviations(
                [rows[n].to_numpy() for n in self.readings]
            )
        return rows[ENGINE, AIRCRAFT, TIME, SNAPSHOT].hstack(
            pl.DataFrame(values, self.sisters, orient="row")
        )


def _column(name: str, dtype: pl.DataType, values: NDArray[np.float64]) -> pl.Series:
    if not isinstance(dtype, pl.Enum):
        return pl.Series(name, values)
    codes = pl.Series(values).cast(pl.UInt32, strict=False)
    return pl.Series(name, dtype.categories, dtype=dtype).gather(codes)


def with_fates(results: pl.DataFrame) -> pl.DataFrame:
    """Says in `model_status` why a row was not stepped."""
    status, fates = results["model_status"], results[FATE]
    if not (fates > Fate.TIED).any():
        return results
    labels = [fate.name.lower() if fate > Fate.TIED else None for fate in Fate]
    reasons = pl.Series(status.name, labels, status.dtype).gather(fates)
    return results.with_columns(reasons.zip_with(fates > Fate.TIED, status))
