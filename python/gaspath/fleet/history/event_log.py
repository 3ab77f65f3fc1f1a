"""Keeping the stored events equal to those of the stored estimates, each with its identity.

Only the rows that a run estimates are gone through, after the trail of their checkpoint.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from gaspath.fleet import events
from gaspath.fleet.flights import ENGINE, TIME
from gaspath.fleet.history import trail
from gaspath.fleet.history.database import damaged
from gaspath.fleet.history.replay import Outcome
from gaspath.fleet.history.store import (
    EVENT,
    EVENT_TIMES,
    FIRST_RUN,
    NUMBER,
    RETRACTED,
    Checkpoint,
    Store,
)
from gaspath.fleet.history.trail import OFFSET, Trail
from gaspath.fleet.stepping import FATE, Fate

Event = dict[str, Any]

# The row number of an event whose rows are gone, and which therefore cannot be listed again.
_PRESERVED = -1


def preserve_events(store: Store, base: Checkpoint) -> None:
    """Before the checkpoint is removed that stands for the rows that are not kept."""
    store.sql.execute(
        "UPDATE events SET number = ? WHERE engine = ? AND number <= ?",
        (_PRESERVED, store.names[base.engine], base.number),
    )


class EventLog:
    def __init__(self, store: Store, outputs: pl.Schema, run: int) -> None:
        self._store, self._run = store, run
        self._columns = events.columns_needed(outputs.names())
        listed = events.list_events(pl.DataFrame(schema=outputs)).schema
        store.add_columns("events", listed)
        self._fields = listed.names()
        self._stored_columns = [EVENT, ENGINE, FIRST_RUN, RETRACTED, NUMBER, *self._fields]

    def listed(self) -> pl.DataFrame:
        """`ENGINE` and what `list_events` gives, in its order; then `event_id` and `new`."""
        found = self._store.select("events", self._stored_columns, "retracted_run IS NULL", [()])
        return found.sort(ENGINE, "onset", "detected", NUMBER, EVENT).select(
            ENGINE, *self._fields, event_id=EVENT, new=pl.col(FIRST_RUN) == self._run
        )

    def update(self, outcome: Outcome) -> dict[tuple[int, int], str]:
        """Gives the trail of each checkpoint that needs one, by its engine and number."""
        rows = outcome.estimates.filter(pl.col(FATE) <= Fate.TIED)
        eventful = set(rows.filter(events.shows_event(rows.columns))[ENGINE])
        rows = rows.select(ENGINE, TIME, NUMBER, *self._columns).cast(
            {pl.selectors.enum(): pl.String}
        )
        trails = {}
        for engine, start in outcome.starts.items():
            case = self._store.names[engine], start.number if start else _PRESERVED
            later = "SELECT 1 FROM events WHERE engine = ? AND number > ? AND retracted_run IS NULL"
            had_events = self._store.sql.execute(later, case).fetchone()
            if engine in eventful or had_events or (start and start.trail):
                own = rows.filter(pl.col(ENGINE) == engine).drop(ENGINE)
                due = [point.number for point, _ in outcome.checkpoints if point.engine == engine]
                for number, left in self._list_again(engine, start, own, due):
                    trails[engine, number] = left.dumps()
        return trails

    def _list_again(
        self, engine: int, start: Checkpoint | None, rows: pl.DataFrame, due: list[int]
    ) -> Iterator[tuple[int, Trail]]:
        since, past = self._past(start, rows) if start else (_PRESERVED, rows.clear())
        history = pl.concat([past, rows], how="diagonal")
        case = self._store.names[engine], since if start else -math.inf
        stored = self._store.select(
            "events", self._stored_columns, "engine = ? AND number > ?", [case]
        )
        self._record(engine, list(self._found(history)), stored)

        calm = len(past) + np.flatnonzero(trail.calm_rows(history)[len(past) :])
        ends = len(past) + np.searchsorted(rows[NUMBER], due, "right")
        for number, end in zip(due, ends.tolist(), strict=True):
            first = int(calm[calm < end].max(initial=-1)) + 1
            if first < end:
                latest = history[NUMBER][first - 1] if first else since
                yield number, Trail(latest, trail.condensed(history[:end], first))

    def _past(self, start: Checkpoint, rows: pl.DataFrame) -> tuple[int, pl.DataFrame]:
        """The number of the last row before `start` at which no event was under way, and as many
        rows before `start` as the events in these rows need."""
        if start.number == 0:
            # A state of format 1 does not say since when things have been as they are now.
            unknown = {TIME: pl.lit(None, pl.Float64), NUMBER: pl.lit(0, pl.Int64)}
            return _PRESERVED, rows.head(1).with_columns(**unknown)
        left = Trail(start.number, rows.clear().with_columns(pl.lit(0, pl.Int64).alias(OFFSET)))
        try:
            left = Trail.loads(start.trail, rows.schema) if start.trail else left
        except (ValueError, TypeError, KeyError, pl.exceptions.PolarsError):
            raise damaged(self._store.path) from None
        reach = 1
        if "event_age" in rows:
            ages = rows["event_age"].to_numpy() - np.arange(len(rows))
            reach = int(np.nanmax(ages, initial=reach))
        times = self._times_before(start, reach)
        known = reach if self._store.base(start.engine) else len(times)
        count = max(known, -int(left.rows[OFFSET].to_numpy().min(initial=0)))
        return left.since, trail.spread_out(left.rows.update(times, OFFSET, "full"), count)

    def _times_before(self, start: Checkpoint, count: int) -> pl.DataFrame:
        store, (time, snapshot) = self._store, start.moment
        where = (
            f"engine = ? AND (time, snapshot) <= (?, ?) AND fate <= {Fate.TIED:d} "
            "ORDER BY time DESC, snapshot DESC, tie DESC LIMIT ?"
        )
        case = store.names[start.engine], store.sql_time(time), snapshot, count
        times = store.select("estimates", [TIME], where, [case])
        return times.with_columns((-1 - pl.int_range(pl.len())).alias(OFFSET))

    def _found(self, history: pl.DataFrame) -> Iterator[Event]:
        known = history.select(pl.col(TIME, NUMBER).backward_fill())
        for event in events.list_events(history.drop(TIME, NUMBER)).iter_rows(named=True):
            times = {t: history[TIME][event[t]] for t in EVENT_TIMES if event[t] is not None}
            times["detected"], number = known.row(event["detected"])
            yield event | times | {NUMBER: number}

    def _record(self, engine: int, found: list[Event], stored: pl.DataFrame) -> None:
        others = sorted(stored.to_dicts(), key=lambda old: old[RETRACTED] is not None)
        for is_same in _LIKENESSES:
            for event in (event for event in found if EVENT not in event):
                if old := next((old for old in others if is_same(event, old)), None):
                    others.remove(old)
                    event |= {EVENT: old[EVENT], FIRST_RUN: old[FIRST_RUN]}
                    if event["onset"] is None:  # It has moved to a row that is not kept.
                        event["onset"] = old["onset"]
        rows = [{ENGINE: engine, FIRST_RUN: self._run} | event for event in found]
        gone = (old for old in others if old[RETRACTED] is None and old[NUMBER] != _PRESERVED)
        rows += [old | {RETRACTED: self._run} for old in gone]
        self._store.insert("events", pl.DataFrame(rows, stored.schema))


def _overlap(new: Event, old: Event) -> bool:
    """Whether the times overlap in which the two were under way. Only a sensor's fault lasts."""

    def span(event: Event) -> tuple[float, float]:
        lasts = event["parameter"] == event["where"]
        end = event["ended"] if lasts else event["detected"]
        start = -math.inf if event["onset"] is None else event["onset"]
        return start, math.inf if end is None else end

    (start, end), (old_start, old_end) = span(new), span(old)
    return start <= old_end and old_start <= end


def _begin_together(new: Event, old: Event) -> bool:
    onsets = [event["onset"] for event in (new, old)]
    return None not in onsets and max(onsets) <= min(new["detected"], old["detected"])


# More rows can move an event's onset, or change the verdict on its cause. The surest come first.
_LIKENESSES: list[Callable[[Event, Event], bool]] = [
    lambda new, old: all(new[name] == old[name] for name in ("where", "kind", "detected")),
    lambda new, old: new["where"] == old["where"] and new["detected"] == old["detected"],
    lambda new, old: new["where"] == old["where"] and _begin_together(new, old),
    lambda new, old: new["where"] == old["where"] and old[RETRACTED] is None and _overlap(new, old),
    lambda new, old: old[RETRACTED] is None and _begin_together(new, old),
]
