"""Following an engine's counter of cycles or hours through typing errors and restarts.

A count is believed if the engine can have flown that much since the last. Any other is in doubt
until a later flight bears it out or goes back to the old line. So no row waits for a later one.
"""

import itertools
import json
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.fleet.flights import CYCLES, ENGINE, MICROSECONDS_A_DAY, TIME
from gaspath.fleet.keys import KeyStyle
from gaspath.tables.source import and_more

_MOST_FLIGHTS_A_DAY = 24
_TIMES_ITS_USUAL_PACE = 4
# Without dates, this many flights may have gone unreported.
_LONGEST_GAP = 1000
# For so many flights after a break, the counter may still go back to its old line.
_FLIGHTS_TO_RETURN = 100
# With hindsight, a new line that has lasted fewer rows than this is a run of mistakes.
_ROWS_TO_SETTLE = 20
# A count that stays below this share of the last is a new life; a lesser fall mends the log.
_RESTART = 0.9
_ROWS_AHEAD, _LEAST_ROWS_TO_SKIP = 4096, 16

Miscount = tuple[float, float]
"""A time and its count."""


class _Mark(NamedTuple):
    time: float
    given: float
    shift: float
    """What makes the count continue those before the counter's breaks."""
    row: int

    @property
    def total(self) -> float:
        return self.given + self.shift


class Counter:
    def __init__(self, flight: float, *, has_dates: bool, saved: str | None = None) -> None:
        """`flight` is what one flight adds to the count."""
        self._flight, self._has_dates = flight, has_dates
        rows, *marks = json.loads(saved or "[0, null, null, null, null, null]")
        self._rows: int = rows
        self._first, self._last, self._before, self._former, self._doubted = (
            _Mark(*mark) if mark else None for mark in marks
        )
        self.miscounts: set[Miscount] = set()
        self._wrong: list[slice] = []
        self._passed: list[int] = []

    def save(self) -> str:
        marks = self._first, self._last, self._before, self._former, self._doubted
        return json.dumps([self._rows, *marks])

    def follow(self, times: Array, counts: Array) -> Array:
        """For the next rows in order, counts that rise only with use; NaN where in doubt."""
        totals, known = np.full(len(counts), np.nan), np.flatnonzero(np.isfinite(counts))
        times, counts, i = times[known], counts[known], 0
        while i < len(known):
            ahead = slice(i, i + _ROWS_AHEAD)
            if (plain := self._skip(times[ahead], counts[ahead])) and self._last:
                totals[known[i : i + plain]] = counts[i : i + plain] + self._last.shift
                i += plain
            for time, count in zip(
                times[i : i + 4].tolist(), counts[i : i + 4].tolist(), strict=True
            ):
                totals[known[i]] = self._read(_Mark(time, count, 0.0, self._rows))
                self._rows, i = self._rows + 1, i + 1
        return totals

    def ages(self, times: Array, counts: Array) -> Array:
        """With hindsight, for all the rows of a new `Counter`: NaN for each mistake, and falling
        only where a new life starts."""
        known, ages = np.flatnonzero(np.isfinite(counts)), np.full(len(counts), np.nan)
        given = counts[known]
        totals = self.follow(times[known], given)
        # A count that was borne out later has the shift of the one that did so.
        shifts = pl.Series(totals - given, nan_to_null=True).backward_fill().fill_null(0).to_numpy()
        is_sound = given >= 0
        is_sound[self._passed] = False
        for rows in self._wrong:
            is_sound[rows] = False
        is_sound[self._unsettled()] = False
        known, given, shifts = known[is_sound], given[is_sound], shifts[is_sound]
        starts = np.flatnonzero(given[1:] < _RESTART * given[:-1]) + 1
        for life in np.split(np.arange(len(known)), starts) if len(known) else ():
            ages[known[life]] = np.maximum.accumulate(given[life] + shifts[life] - shifts[life[-1]])
        return ages

    def _unsettled(self) -> slice:
        """The last rows, if they have left the old line and not yet shown a new one."""
        first, former, last, doubted = self._first, self._former, self._last, self._doubted
        if first and former and last and former.given != first.given:
            is_brief = last.row - former.row < _ROWS_TO_SETTLE
            if is_brief and not self._may_restart(former, last):
                self.miscounts.add(last[:2])
                return slice(former.row + 1, None)
        if last and doubted:
            return slice(last.row + 1, doubted.row if self._may_restart(last, doubted) else None)
        return slice(0)

    def _allowance(self, time: Array | float, total: Array | float, until: Array | float) -> Array:
        """How much the count can grow after a row with this time and total."""
        assert self._first
        span = np.asarray(time - self._first.time)
        usual = (total - self._first.total) / np.where(span > 0, span, np.inf)
        return self._reach(
            usual if self._has_dates else np.where(span > 0, usual, self._flight), until - time
        )

    def _reach(self, usual: Array | float, elapsed: Array | float) -> Array:
        pace, a_day = _TIMES_ITS_USUAL_PACE * usual, _MOST_FLIGHTS_A_DAY * self._flight
        if self._has_dates:
            pace = np.maximum(pace, a_day / MICROSECONDS_A_DAY)
            return np.asarray(pace * (elapsed + MICROSECONDS_A_DAY))
        return np.asarray(a_day + pace * elapsed)

    def _follows(self, old: _Mark, new: _Mark) -> bool:
        step = new.given - old.given
        if step <= _MOST_FLIGHTS_A_DAY * self._flight:
            return step >= 0
        return bool(step <= self._allowance(old.time, old.total, new.time))

    def _skip(self, times: Array, counts: Array) -> int:
        """Takes at once the first rows that each follow the one before. Gives how many."""
        if not self._last or self._doubted or len(times) < _LEAST_ROWS_TO_SKIP:
            return 0
        last = self._last
        old_times, old = np.append(last.time, times[:-1]), np.append(last.given, counts[:-1])
        is_plain = (old <= counts) & (
            counts - old <= self._allowance(old_times, old + last.shift, times)
        )
        plain = len(times) if is_plain.all() else int(is_plain.argmin())
        rises = np.flatnonzero(counts[:plain] > old[:plain])
        if not len(rises) or not rises[-1] or last.row != self._rows - 1:
            return 0
        self._before, self._last = (
            _Mark(float(times[i]), float(counts[i]), last.shift, self._rows + int(i))
            for i in (rises[-1] - 1, plain - 1)
        )
        self._rows += plain
        return plain

    def _read(self, new: _Mark) -> float:
        last, doubted, former = self._last, self._doubted, self._former
        if new.given < 0:
            self.miscounts.add(new[:2])
            return np.nan
        if last is None:
            self._first = self._last = new
            return new.given
        if self._follows(last, new):
            return self._believe(last, new)
        if (
            new.time == last.time
            and 0 < last.given - new.given < _MOST_FLIGHTS_A_DAY * self._flight
        ):
            # A later snapshot may be of an earlier flight of the day.
            self._passed.append(new.row)
            return np.nan
        if former and last.total - former.total > _FLIGHTS_TO_RETURN * self._flight:
            former = None
        for old in filter(None, (self._before, former)):
            if self._follows(old, new):
                self.miscounts.add(last[:2])
                self._former = None if old is former else self._former
                return self._believe(old, new)
        if doubted and new.given > doubted.given and (mark := self._borne_out(last, doubted, new)):
            self._last, self._doubted = mark._replace(row=new.row - 1), None
            self._wrong.append(slice(last.row + 1, doubted.row))
            return self._believe(self._last, new)
        if not doubted or new.given != doubted.given:
            self._refute()
            self._doubted = new
            if new.given and not self._may_restart(last, new):
                self.miscounts.add(new[:2])
        return np.nan

    def _believe(self, old: _Mark, new: _Mark) -> float:
        if old.row != new.row - 1:
            self._refute()
            self._wrong.append(slice(old.row + 1, new.row))
        if new.given > old.given:
            self._before = old
        self._last = _Mark(new.time, new.given, old.shift, new.row)
        return self._last.total

    def _refute(self) -> None:
        # Zero is how many exports say that they have no count.
        if self._doubted and self._doubted.given:
            self.miscounts.add(self._doubted[:2])
        self._doubted = None

    def _may_restart(self, old: _Mark, new: _Mark) -> bool:
        """Whether a counter that was set to zero after the old count could show the new."""
        most = self._allowance(old.time, old.total, new.time)
        return bool(0 < new.given <= most and new.given < _RESTART * old.given)

    def _borne_out(self, last: _Mark, doubted: _Mark, new: _Mark) -> _Mark | None:
        """The doubted count with its shift, if the new one goes on from it."""
        steps = doubted.given - last.given, new.given - doubted.given
        spans = doubted.time - last.time, new.time - doubted.time
        is_steady = min(*steps, *spans) > 0 and all(
            steps[i] <= self._reach(steps[1 - i] / spans[1 - i], spans[i]) for i in (0, 1)
        )
        broken = doubted._replace(shift=last.total + self._flight - doubted.given)
        if not (is_steady or self._follows(broken, new)):
            return None
        is_gap = (
            not self._has_dates and self._before and 0 < steps[0] <= _LONGEST_GAP * self._flight
        )
        if is_steady or is_gap:
            self.miscounts.discard(doubted[:2])
            return doubted._replace(shift=last.shift)
        if self._before is None:
            # Nothing ever bore out the first count.
            self.miscounts.add(last[:2])
            self._wrong.append(slice(0, doubted.row))
        if self._before is None or doubted.given < _RESTART * last.given:
            self.miscounts.discard(doubted[:2])
        self._former = last
        if steps[0] > 0:
            # Two counts with a digit too many are also ten times too far apart.
            return doubted._replace(shift=last.total + 2 * self._flight - new.given)
        return broken


def follow_all(
    counters: Mapping[int, Counter], rows: pl.DataFrame, marks: Collection[int] = ()
) -> tuple[pl.Series, dict[int, str]]:
    """`CYCLES` as believed, of rows in order of engine and time; and the counter after each row
    among `marks`."""
    engines, times, counts = (rows[name].to_numpy() for name in (ENGINE, TIME, CYCLES))
    ends = {*(np.flatnonzero(np.diff(engines)) + 1).tolist(), *(row + 1 for row in marks)}
    totals, saved = np.empty(len(rows)), {}
    for start, stop in itertools.pairwise(sorted({0, *ends, len(rows)})):
        counter = counters[engines[start]]
        totals[start:stop] = counter.follow(times[start:stop], counts[start:stop])
        if stop - 1 in marks:
            saved[stop - 1] = counter.save()
    return pl.Series(CYCLES, totals), saved


def complaint(
    who: str, column: str | None, miscounts: Collection[Miscount], style: KeyStyle
) -> str:
    time, count = min(miscounts)
    when = style.times(pl.Series([time]))[0]
    return (
        f"{who} has {count:.12g} in {column!r} at {when}, which is out of line with its other rows "
        f"and is not taken as use{and_more(len(miscounts))}"
    )
