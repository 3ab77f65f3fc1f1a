"""Taking a run's rows into the stored readings: new ones, known ones, corrections, withdrawals."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from gaspath.config import Config
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.flights import (
    AIRCRAFT,
    ENGINE,
    ORDER,
    ROW,
    SNAPSHOT,
    TIME,
    WORK,
    Flights,
    content_of,
)
from gaspath.fleet.history.matching import Matcher, Row
from gaspath.fleet.history.store import FIRST, KEY, MOMENT, NOTES, TIE, Moment, Store, spans_of
from gaspath.fleet.stepping import FATE, Fate

_GIVEN_TIE, _STORED, _PLACE = "\0given tie", "\0stored", "\0place"


class Intake:
    def __init__(
        self, store: Store, flights: Flights, config: Config, run: int, *, pairs: bool
    ) -> None:
        """With `pairs`, a change to a row matters to its sisters too."""
        self.stale: dict[int, Moment] = {}
        """For each engine whose estimates are out of date, from which moment on."""
        self.counts: Counter[str] = Counter()
        self._store, self._run, self._pairs = store, run, pairs
        self._readings, self._notes, self._order = flights.readings, flights.notes, flights.order
        self._matcher = Matcher(store, flights, config)
        self._beside = 0

    def remarks(self) -> list[str]:
        changes = [f"{count:,} {name}" for name, count in self.counts.items() if count]
        said = [f"Rows in the history: {', '.join(changes) or 'no change'}"]
        if self._beside:
            said.append(
                f"Added beside a stored row of the same time, as other reports: {self._beside:,}"
            )
        return said

    def notices(self) -> list[str]:
        count = self.counts["corrected"]
        notice = (
            f"{count:,} stored row{' was' if count == 1 else 's were'} replaced by other values; "
            f"the old ones are in the table `replaced` of {self._store.path}, under run {self._run}"
        )
        return [notice] if count else []

    @property
    def _whole(self) -> list[str]:
        """All stored columns, with those that only an earlier config had."""
        return [*KEY, *NOTES, *self._store.columns("readings")]

    def take(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Stores all the usable rows of some engines. Gives each one's `ROW`, `TIE` and `FATE`."""
        moment = ENGINE, TIME, pl.col(SNAPSHOT).fill_null(0) + 0.0
        rows = chronological(rows).select(ROW, *moment, *self._notes, *self._readings)
        is_early = self._is_before_base(rows)
        early, rows = rows.filter(is_early), self._with_ties(rows.filter(~is_early))
        distinct = rows.filter(pl.col(FATE) != Fate.REPEATED).drop(FATE)
        stored = self._store.within("readings", self._whole, spans_of(distinct))
        stored = stored.join(distinct, MOMENT, "semi", maintain_order="left")

        new = distinct.join(stored, MOMENT, "anti", maintain_order="left")
        self._write(new.drop(ROW))
        self.counts["added"] += len(new)
        doubtful = self._differing(distinct.join(stored, MOMENT, "semi"), stored)
        if len(doubtful):
            moved = self._reconcile(*(f.join(doubtful, MOMENT, "semi") for f in (distinct, stored)))
            rows = rows.rename({TIE: _GIVEN_TIE}).join(moved, [*MOMENT, _GIVEN_TIE], "left")
            rows = rows.with_columns(pl.col(TIE).fill_null(pl.col(_GIVEN_TIE)))

        # A row that failed is tried again when it is sent again.
        failed = self._store.select("estimates", MOMENT, f"fate = {Fate.FAILED:d}", [()])
        self._outdate(failed.join(distinct, MOMENT, "semi"))
        before_state = pl.lit(Fate.BEFORE_STATE.value, pl.UInt8).alias(FATE)
        return pl.concat([rows[ROW, TIE, FATE], early.select(ROW, before_state)], how="diagonal")

    def withdraw(self, rows: pl.DataFrame, *, by_snapshot: bool) -> int:
        """Removes the readings at these moments, or times. Gives how many of them had none."""
        on = MOMENT if by_snapshot else [ENGINE, TIME]
        stored = self._store.within("readings", self._whole, spans_of(rows))
        stored = stored.join(rows, on, "semi")
        self._store.put_by(stored, self._run, "withdrawn")
        for engine, time, snapshot in stored.select(MOMENT).unique().iter_rows():
            self._store.delete("readings", {engine: ((time, snapshot), (time, snapshot))})
        self._outdate_with_sisters(stored)
        self.counts["withdrawn"] += len(stored)
        return len(rows.join(stored, on, "anti"))

    def _is_before_base(self, rows: pl.DataFrame) -> pl.Series:
        engines, places = np.unique(rows[ENGINE], return_inverse=True)
        bases = map(self._store.base, engines.tolist())
        times, snapshots = np.reshape([b.next_moment if b else FIRST for b in bases], (-1, 2))[
            places
        ].T
        time, snapshot = rows[TIME].to_numpy(), rows[SNAPSHOT].to_numpy()
        return pl.Series((time < times) | ((time == times) & (snapshot < snapshots)))

    def _with_ties(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Numbers the distinct rows of each moment. A copy has the number of its original."""
        estimated = pl.lit(Fate.ESTIMATED.value, pl.UInt8)
        if not rows.select(MOMENT).is_duplicated().any():
            return rows.with_columns(pl.lit(0, pl.Int64).alias(TIE), estimated.alias(FATE))
        content = content_of(self._readings) + [pl.col(WORK)] * (WORK in rows)
        place, rows = pl.col(_PLACE), rows.with_row_index(_PLACE)
        rows = rows.with_columns(place.min().over(*MOMENT, *content).alias(TIE))
        fate = pl.when(pl.col(TIE) == place).then(estimated).otherwise(Fate.REPEATED.value)
        return rows.with_columns(
            pl.col(TIE).rank("dense").over(MOMENT).cast(pl.Int64) - 1,
            fate.cast(pl.UInt8).alias(FATE),
        ).drop(_PLACE)

    def _differing(self, given: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
        """The given rows that are not stored just so."""
        both = given.join(
            stored.with_columns(pl.lit(True).alias(_STORED)), KEY, "left", suffix=_STORED
        )
        agree = [pl.col(name).eq_missing(pl.col(name + _STORED)) for name in self._notes]
        for name in self._readings:
            ours, theirs = (pl.col(column).cast(pl.Float32) for column in (name, name + _STORED))
            agree.append((ours == theirs).fill_null(True))
        return both.filter(~pl.all_horizontal(pl.col(_STORED).is_not_null(), *agree))

    def _reconcile(self, given: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
        """Merges rows with those stored at their moments. Gives the tie that each one now has."""
        old: dict[tuple[Any, ...], list[Row]] = {}
        new: dict[tuple[Any, ...], list[Row]] = {}
        for frame, moments in ((stored, old), (given.drop(ROW), new)):
            for row in frame.with_columns(self._order).sort(KEY).iter_rows(named=True):
                moments.setdefault(tuple(row[name] for name in MOMENT), []).append(row)
        changed, moved = [], []
        replaced: list[Row] = []
        for moment, rows in new.items():
            merged, ties = self._merge(old[moment], rows, replaced)
            moved += [(*moment, row[TIE], tie) for row, tie in zip(rows, ties, strict=True)]
            if merged is not None:
                changed += [row | {TIE: tie} for tie, row in enumerate(merged)]
        if replaced:
            self._store.put_by(pl.DataFrame(replaced, stored.schema), self._run, "corrected")
        written = pl.DataFrame(changed, stored.schema)
        self._outdate_with_sisters(stored.join(written, MOMENT, "semi"))
        self._write(written)
        schema = {name: stored.schema[name] for name in MOMENT}
        return pl.DataFrame(
            moved, schema | dict.fromkeys((_GIVEN_TIE, TIE), pl.Int64()), orient="row"
        )

    def _merge(
        self, stored: list[Row], given: list[Row], replaced: list[Row]
    ) -> tuple[list[Row] | None, list[int]]:
        """The rows of one moment, or None if they stay; and where each given row is among them.
        Adds to `replaced`."""
        same, corrections = self._matcher.pair(given, stored)
        places, rows = same | corrections, list(stored)
        for i, k in corrections.items():
            # A column that the table lacks corrects nothing.
            kept = {name: stored[k][name] for name in self._readings if given[i][name] is None}
            rows[k] = stored[k] | given[i] | kept
            replaced.append(stored[k])
        for i in (i for i in range(len(given)) if i not in places):
            places[i] = len(rows)
            rows.append(given[i])
        self.counts.update(added=len(rows) - len(stored), corrected=len(corrections))
        self._beside += len(rows) - len(stored)
        ties = [places[i] for i in range(len(given))]
        # A table that has all the rows of a moment also has their order.
        order = ties if len(given) == len(rows) else list(range(len(rows)))
        if all(row[ORDER] is not None for row in rows):
            order = sorted(order, key=lambda k: rows[k][ORDER])
        if not corrections and order == list(range(len(stored))):
            return None, ties
        tie_of = {k: tie for tie, k in enumerate(order)}
        return [rows[k] for k in order], [tie_of[k] for k in ties]

    def _write(self, rows: pl.DataFrame) -> None:
        self._store.note_engines(rows[ENGINE].unique(maintain_order=True))
        self._store.insert("readings", rows)
        self._outdate_with_sisters(rows)

    def _outdate_with_sisters(self, rows: pl.DataFrame) -> None:
        self._outdate(rows)
        if self._pairs:
            self._outdate(self._store.on_the_same_flights(rows, [*MOMENT, AIRCRAFT]))

    def _outdate(self, rows: pl.DataFrame) -> None:
        first = rows.select(MOMENT).sort(MOMENT).unique(ENGINE, keep="first")
        for engine, *moment in first.iter_rows():
            self.outdate(engine, tuple(moment))

    def outdate(self, engine: int, moment: Moment) -> None:
        self.stale[engine] = min(moment, self.stale.get(engine, moment))
