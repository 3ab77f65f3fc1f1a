"""A first pass over the tables, so that flaws show before any estimate is made."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.fleet.flights import ENGINE, MICROSECONDS_A_DAY, ORDER, ROW, SNAPSHOT, TIME, Flights
from gaspath.fleet.keys import KeyStyle
from gaspath.tables.names import listing
from gaspath.tables.source import BATCH_ROWS, Complain

FIRST_ROWS = 5
SPREAD_ROWS = 7
MAX_ENGINES = 1_000_000
ROWS_HELD = 2 * BATCH_ROWS
"""Tables up to this size are read once and kept."""

_SAMPLED_SHARE = 1 / 512
# Simulated fleets fly on into the future, and may be parked there; a mistyped year is further off.
_LONGEST_FUTURE_GAP = 180 * MICROSECONDS_A_DAY


@dataclass
class Extent:
    """What one table holds."""

    start: int
    stop: int
    engines: NDArray[np.intp]
    has_strays: bool
    """Whether it has rows of no engine."""


@dataclass
class FirstPass:
    empty: list[str]
    """The columns that have no value."""
    rows: int = 0
    extents: list[Extent] = field(default_factory=list)
    counts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    """The usable rows of each engine."""
    in_order: bool = True
    """Whether no batch goes back before an earlier batch's rows of the same engine."""
    most_under_way: int = 0
    """The most engines that have rows both before and after the end of a batch."""
    whole_times: bool = True
    whole_snapshots: bool = True
    sample: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`ENGINE` and `TIME` of rows drawn at random."""
    first_rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The earliest rows of each engine, by engine and time."""
    spread_rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    """A few rows of each engine from all over its history, by engine."""
    first_batch: pl.DataFrame = field(default_factory=pl.DataFrame)
    held: list[pl.DataFrame] | None = field(default_factory=list)
    now: float = field(default_factory=lambda: 1e6 * time.time())
    has_past: bool = False
    future_days: set[float] = field(default_factory=set)
    """The start of each day after `now` that has a row."""

    def horizon(self, latest: float) -> float:
        """The time beyond which a date is far in the future, given the `latest` that is stored."""
        days = sorted(self.future_days)
        if not days:
            return math.inf
        reached = max(self.now, latest) if self.has_past or latest > -math.inf else days[0]
        for day in days:
            if day > reached + _LONGEST_FUTURE_GAP:
                return day - 1
            reached = max(reached, day)
        return math.inf

    def style(self, flights: Flights) -> KeyStyle:
        is_clock = any(reader.snapshot_is_clock for reader in flights.readers)
        return KeyStyle(flights.has_dates, self.whole_times, self.whole_snapshots, is_clock)

    def without_rows(self) -> "FirstPass":
        none = pl.DataFrame()
        return replace(self, first_rows=none, spread_rows=none, first_batch=none, held=None)


def chronological(batch: pl.DataFrame) -> pl.DataFrame:
    """Rows of one moment go by their cycles if all have them, and else as they came."""
    moment = [pl.col(ENGINE), pl.col(TIME), pl.col(SNAPSHOT).fill_null(0)]
    if ORDER not in batch:
        return batch.sort(*moment, ROW)
    order = pl.col(ORDER)
    if batch[ORDER].has_nulls():
        order = pl.when(order.is_not_null().all().over(moment)).then(order)
    return batch.sort(*moment, order, ROW)


def pairs(major: pl.Series, minor: pl.Series) -> NDArray[np.complex128]:
    """NumPy orders complex numbers by real part first, so they serve as sort keys of two parts."""
    return np.asarray(major.fill_null(0).to_numpy() + 1j * minor.fill_null(0).to_numpy())


def scan_tables(
    flights: Flights,
    complain: Complain,
    advance: Callable[[int], None],
    most_held: float | None = None,
) -> FirstPass:
    found = FirstPass(empty=[name for name in flights.readings if name not in flights.absent])
    latest, highest = np.zeros(0, complex), np.zeros(0)
    random = np.random.default_rng(0)
    samples: list[pl.DataFrame] = []
    early = _Leaders(FIRST_ROWS, pl.col(TIME), pl.col(SNAPSHOT).fill_null(0))
    spread = _Leaders(SPREAD_ROWS, pl.col(TIME).hash())
    last_batch = np.zeros(0, np.intp)
    engines_met: list[int] = []
    for reader in flights.readers:
        extent = Extent(found.rows, found.rows, np.zeros(0, np.intp), has_strays=False)
        found.extents.append(extent)
        for batch in flights.batches(reader, found.rows, complain):
            _note_batch(found, batch, flights, most_held or ROWS_HELD)
            advance(len(batch))
            added = len(flights.engines) - len(latest)
            latest = np.pad(latest, (0, added), constant_values=-np.inf)
            found.counts = np.pad(found.counts, (0, added))
            last_batch = np.pad(last_batch, (0, added))
            extent.stop = found.rows
            extent.has_strays |= batch[ENGINE].has_nulls()
            extent.engines = np.union1d(extent.engines, batch[ENGINE].drop_nulls().unique())

            batch = batch.drop_nulls([ENGINE, TIME])
            engines, moments = batch[ENGINE].to_numpy(), pairs(batch[TIME], batch[SNAPSHOT])
            goes_back = moments < latest[engines]
            found.in_order &= not goes_back.any()
            if ORDER in batch:
                order = batch[ORDER].to_numpy()
                highest = np.pad(highest, (0, added), constant_values=-np.inf)
                found.in_order &= bool(
                    (order >= highest[engines])[moments == latest[engines]].all()
                )
                np.fmax.at(highest, engines, order)
            early.add(batch.filter(goes_back | (found.counts[engines] < FIRST_ROWS)))
            # Ever fewer of an engine's later rows can be among the few with the least hash.
            share = 4 * SPREAD_ROWS / (found.counts[engines] + 1)
            spread.add(batch.filter(batch[TIME].hash().to_numpy() < share * 2.0**64))
            np.maximum.at(latest, engines, moments)
            last_batch[engines] = len(engines_met)
            engines_met.append(len(latest))
            found.counts += np.bincount(engines, minlength=len(latest))
            samples.append(batch[ENGINE, TIME].filter(random.random(len(batch)) < _SAMPLED_SHARE))
    if not found.rows:
        return found
    engines_ended = np.bincount(last_batch, minlength=len(engines_met)).cumsum()
    found.most_under_way = int((engines_met - engines_ended).max())
    if found.empty:
        complain(f"there is no value at all in column {listing(found.empty)}")
    found.sample = pl.concat(samples)
    found.first_rows, found.spread_rows = early.settle(), spread.settle()
    return found


def _note_batch(found: FirstPass, batch: pl.DataFrame, flights: Flights, most_held: float) -> None:
    if len(flights.engines) > MAX_ENGINES:
        raise ValueError(
            f"column {flights.layout.engine!r} names more than the {MAX_ENGINES:,} engines accepted"
        )
    if not found.rows:
        found.first_batch = batch
    if flights.has_dates:
        future = batch[TIME].filter(batch[TIME] > found.now)
        found.future_days.update((future - future % MICROSECONDS_A_DAY).unique())
        found.has_past |= len(future) < batch[TIME].count()
    found.rows += len(batch)
    found.empty = [name for name in found.empty if batch[name].is_nan().all()]
    found.held = None if found.held is None or found.rows > most_held else [*found.held, batch]
    found.whole_times &= _are_multiples(batch[TIME], MICROSECONDS_A_DAY if flights.has_dates else 1)
    found.whole_snapshots &= _are_multiples(batch[SNAPSHOT], 1)


def _are_multiples(values: pl.Series, unit: float) -> bool:
    return bool(((values % unit == 0) & (values.abs() < 2.0**53 * unit)).all())


class _Leaders:
    """Keeps the `count` rows of each engine that are first in some order, of all it is given."""

    def __init__(self, count: int, *order: pl.Expr) -> None:
        self._count, self._order = count, order
        self._parts: list[pl.DataFrame] = []
        self._room = 0

    def add(self, batch: pl.DataFrame) -> None:
        self._parts.append(batch)
        self._room -= len(batch)
        if self._room < 0:
            self._room = len(self.settle()) + BATCH_ROWS

    def settle(self) -> pl.DataFrame:
        rows = pl.concat(self._parts)
        order = rows[ROW, ENGINE, TIME, SNAPSHOT].with_row_index().sort(ENGINE, *self._order, ROW)
        first = order.filter(pl.col(ENGINE).ne_missing(pl.col(ENGINE).shift(self._count)))
        self._parts = [rows[first["index"]]]
        return self._parts[0]
