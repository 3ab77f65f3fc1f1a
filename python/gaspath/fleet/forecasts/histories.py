"""Each engine's whole history in time order, counted in flights."""

import datetime
import itertools
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.config.columns import Condition, Sensor
from gaspath.engine.arguments import WEARING
from gaspath.fleet.flights import CYCLES, ENGINE, MICROSECONDS_A_DAY, ROW, TIME, Flights
from gaspath.fleet.run import Run, stepped
from gaspath.fleet.whole_table import WholeTable
from gaspath.tables.source import Complain

RECENT_DAYS = 90
_SHORTEST_LIFE = 10
_EPOCH = datetime.date(1970, 1, 1)


@dataclass(frozen=True)
class History:
    """One engine's rows in one life, which starts when it is new or overhauled."""

    name: str
    flights: Array
    """Its age at each row."""
    readings: pl.DataFrame
    """Conditions, sensors and maintenance flags."""
    estimates: pl.DataFrame | None
    days: Array | None
    """The date of each row, in days since 1970."""

    def __len__(self) -> int:
        return len(self.flights)

    def part(self, rows: slice) -> "History":
        return replace(
            self,
            flights=self.flights[rows],
            readings=self.readings[rows],
            estimates=None if self.estimates is None else self.estimates[rows],
            days=None if self.days is None else self.days[rows],
        )

    def rows_after(self, *maintenance: str) -> NDArray[np.intp]:
        """The rows that follow any of these kinds of maintenance."""
        flags = [name for name in maintenance if name in self.readings]
        return np.flatnonzero(self.readings[flags].to_numpy().any(axis=1) if flags else [])

    def is_marked(self, flag: str) -> NDArray[np.bool_]:
        return self.readings[flag].to_numpy() > 0

    def replacements(self, but_not: Sequence[str]) -> list[str]:
        """The flags that stand for a replaced part, other than these."""
        flags = [name for name in self.readings.columns if name.startswith("replace_")]
        return [flag for flag in flags if flag.removeprefix("replace_") not in but_not]

    def flights_a_day(self) -> float | None:
        """Over its last three months, or as far back as its last two days of flying."""
        if self.days is None or self.days[-1] - self.days[0] < 1:
            return None
        recent = np.searchsorted(self.days, self.days[-1] - RECENT_DAYS)
        first = min(recent, np.searchsorted(self.days, self.days[-1] - 1, "right") - 1)
        return float((self.flights[-1] - self.flights[first]) / (self.days[-1] - self.days[first]))


def as_date(day: float) -> datetime.date | None:
    """None beyond the calendar."""
    is_known = (datetime.date.min - _EPOCH).days <= day < (datetime.date.max - _EPOCH).days
    return _EPOCH + datetime.timedelta(int(day // 1)) if is_known else None


def estimates_of(run: Run) -> pl.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        results = stepped(pl.concat(run.results(Path(folder))))
    return run.for_user(results).with_columns(results[ROW])


def read_histories(
    tables: Sequence[Any],
    config: Config,
    complain: Complain,
    *,
    estimates: pl.DataFrame | None = None,
    maintenance: Sequence[str] | None = None,
    more_sensors: Sequence[str] = (),
    flag: str | None = None,
) -> list[list[History]]:
    """Each engine's lives in order. `estimates` are of the same rows, which `ROW` numbers.
    `maintenance` has the estimator's flags. `more_sensors` are further columns to read, and so is
    `flag`, which marks the end of a life."""
    age = config.forecast.age
    conditions = {name: each for name, each in config.conditions.items() if each.value is None}
    if age and age != config.table.time:
        conditions.setdefault(age, Condition())
    if flag:
        conditions[flag] = Condition(flag=True)
    sensors = {name: Sensor() for name in more_sensors if name not in conditions} | config.sensors
    wider = config.model_copy(update={"conditions": conditions, "sensors": sensors})
    units = {name: column.unit or "" for name, column in (conditions | sensors).items()}
    flights = Flights(tables, wider, units, maintenance or _usual_maintenance(config), complain)
    table, names, engines, start = WholeTable(flights, complain), [*flights.engines], [], 0
    if estimates is not None:
        estimates = table.rows[[ROW]].join(estimates, ROW, "left", maintain_order="left").drop(ROW)
    for own in table.engines():
        found = None if estimates is None else estimates.slice(start, len(own))
        start += len(own)
        days = own[TIME].to_numpy() / MICROSECONDS_A_DAY if flights.has_dates else None
        whole = History(names[own[ENGINE][0]], _ages(table, own, found, config), own, found, days)
        engines.append(_lives(whole, flag))
    return engines


def _lives(whole: History, flag: str | None) -> list[History]:
    """A new one starts where the age falls, or where the engine flies on after a marked end."""
    starts = np.flatnonzero(np.diff(whole.flights) < 0) + 1
    lives = []
    for start, stop in itertools.pairwise([0, *starts, len(whole)]):
        life = whole.part(slice(start, stop))
        while flag and (rows := _rows_until_end(life, flag)) < len(life):
            lives.append(life.part(slice(rows)))
            life = replace(life, flights=life.flights - life.flights[rows - 1]).part(
                slice(rows, None)
            )
        lives.append(life)
    return lives


def _rows_until_end(life: History, flag: str) -> int:
    is_marked = life.is_marked(flag)
    ends = np.flatnonzero(is_marked[:-1] & ~is_marked[1:])
    # A mark among the first rows speaks of the engine, and not of that flight.
    ends = ends[ends >= _SHORTEST_LIFE]
    return (
        int(np.searchsorted(life.flights, life.flights[ends[0]], "right"))
        if len(ends)
        else len(life)
    )


def _ages(
    table: WholeTable, rows: pl.DataFrame, estimates: pl.DataFrame | None, config: Config
) -> Array:
    layout, times, has_dates = config.table, rows[TIME].to_numpy(), table.style.has_dates
    if layout.time is None:
        counted = np.arange(1.0, len(rows) + 1)
    elif not has_dates or (layout.sample_period and not layout.cycles):
        period = (layout.sample_period or 1) * (MICROSECONDS_A_DAY if has_dates else 1)
        counted = 1 + (times - times[0]) / period
    elif estimates is not None and "phase" in estimates:
        # A flight has at most one row of each phase.
        phase = estimates["phase"].cast(pl.String).fill_null("")
        each = [np.cumsum((phase == name).to_numpy()) for name in ("takeoff", "cruise")]
        counted = np.maximum(np.max(each, axis=0), 1.0)
    elif layout.snapshot:
        counted = 1.0 + np.cumsum(np.diff(times, prepend=times[0]) > 0)
    else:
        counted = np.arange(1.0, len(rows) + 1)
    if (column := config.forecast.age) is None:
        if layout.cycles is None:
            return counted
        flight = layout.sample_period or 1
        return _by_counter(table.ages(rows, CYCLES, layout.cycles, flight) / flight, counted)
    if column == layout.time and has_dates:
        raise ValueError(f"forecast.age names {column!r}, which holds dates and not flights")
    given = times if column == layout.time else table.ages(rows, column, column, 1)
    return _by_counter(given, counted)


def _by_counter(given: Array, counted: Array) -> Array:
    """The counter's ages, with rows counted across its gaps."""
    known = np.flatnonzero(given >= 0)
    if not len(known):
        return counted
    latest = known[np.maximum(np.searchsorted(known, np.arange(len(given)), "right") - 1, 0)]
    ages = given[latest] + counted - counted[latest]
    following = known[np.minimum(np.searchsorted(known, np.arange(len(given))), len(known) - 1)]
    is_between = (following > latest) & (given[following] >= given[latest])
    return np.maximum(np.where(is_between, np.minimum(ages, given[following]), ages), 0.5)


def _usual_maintenance(config: Config) -> list[str]:
    """What can be done to an engine for which there may be no model."""
    modules = dict.fromkeys(name.rpartition("_")[0] for name in config.health.names or WEARING)
    return ["wash", *(f"replace_{part}" for part in [*modules, *config.sensors])]
