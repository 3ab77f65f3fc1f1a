"""Each engine's whole history in time order, counted in flights."""

import datetime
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
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.flights import CYCLES, ENGINE, MICROSECONDS_A_DAY, ROW, TIME, Flights
from gaspath.fleet.run import Run, stepped
from gaspath.tables.source import Complain

RECENT_DAYS = 90
_EPOCH = datetime.date(1970, 1, 1)


@dataclass(frozen=True)
class History:
    """One engine's rows since it was new or overhauled."""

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
) -> list[History]:
    """`estimates` are of the same rows, which `ROW` numbers. `maintenance` has the estimator's
    flags, and `more_sensors` and `flag` are further columns to read."""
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
    batches: list[pl.DataFrame] = []
    for reader in flights.readers:
        batches += flights.batches(reader, sum(map(len, batches)), complain)
    rows = pl.concat(batches).drop_nulls([ENGINE, TIME]) if batches else pl.DataFrame()
    if rows.is_empty():
        return []
    if config.table.time:
        rows = rows.unique([c for c in rows.columns if c != ROW], keep="first", maintain_order=True)
    rows = chronological(rows)
    if estimates is not None:
        estimates = rows[[ROW]].join(estimates, ROW, "left", maintain_order="left").drop(ROW)
    return _split_by_engine(rows, estimates, list(flights.engines), config, bool(flights.has_dates))


def _split_by_engine(
    rows: pl.DataFrame,
    estimates: pl.DataFrame | None,
    names: Sequence[str],
    config: Config,
    has_dates: bool,
) -> list[History]:
    histories, start = [], 0
    for count, engine in rows[ENGINE].rle().struct.unnest().iter_rows():
        own = rows.slice(start, count)
        found = None if estimates is None else estimates.slice(start, count)
        start += count
        ages = _ages(own, found, config, has_dates)
        days = own[TIME].to_numpy() / MICROSECONDS_A_DAY if has_dates else None
        history = History(names[engine], ages, own, found, days)
        overhauls = np.flatnonzero(np.diff(ages, prepend=ages[0]) < 0)
        histories.append(history.part(slice(max(overhauls, default=0), None)))
    return histories


def _ages(
    rows: pl.DataFrame, estimates: pl.DataFrame | None, config: Config, has_dates: bool
) -> Array:
    layout, times = config.table, rows[TIME].to_numpy()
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
        return _by_counter(rows[CYCLES].to_numpy() / (layout.sample_period or 1), counted)
    if column == layout.time and has_dates:
        raise ValueError(f"forecast.age names {column!r}, which holds dates and not flights")
    given = times if column == layout.time else rows[column].to_numpy()
    return _by_counter(given, counted)


def _by_counter(given: Array, counted: Array) -> Array:
    """The counter's ages, with rows counted across its gaps and its lone mistakes."""
    known = np.flatnonzero(given >= 0)
    if len(known) > 2:
        before, own, after = given[known[:-2]], given[known[1:-1]], given[known[2:]]
        is_odd = (before <= after) & ((own < before) | (own > after))
        known = known[~np.r_[False, is_odd, False]]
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
