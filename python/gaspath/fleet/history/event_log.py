"""Keeping the stored events equal to those of the stored estimates, each with its identity.

Events cannot reach across a calm checkpoint, so only the rows since the last one are listed again.
"""

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from gaspath.fleet import events
from gaspath.fleet.flights import ENGINE, TIME
from gaspath.fleet.history.store import (
    EVENT,
    EVENT_TIMES,
    FIRST,
    FIRST_RUN,
    LAST,
    NUMBER,
    RETRACTED,
    Checkpoint,
    Store,
    after,
)
from gaspath.fleet.stepping import Fate

Event = dict[str, Any]

_STEPPED = f"fate <= {Fate.TIED:d}"
_OF_THE_VERDICT = ("detected", "probability", "alternative", "alternative_probability")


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

    def update(
        self, starts: dict[int, Checkpoint | None], estimates: pl.DataFrame
    ) -> set[tuple[int, int]]:
        """After the engines' estimates from `starts` on have been stored. Gives the engine and
        number of each row at which an event is under way."""
        eventful = set(estimates.filter(events.shows_event(estimates.columns))[ENGINE])
        unsettled: set[tuple[int, int]] = set()
        for engine, start in starts.items():
            name, counted = self._store.names[engine], start.number if start else -1
            later = "SELECT 1 FROM events WHERE engine = ? AND number > ? AND retracted_run IS NULL"
            had_events = self._store.sql.execute(later, (name, counted)).fetchone()
            if engine in eventful or had_events or (start and not start.calm):
                unsettled |= {(engine, number) for number in self._list_again(engine, start)}
        return unsettled

    def _list_again(self, engine: int, start: Checkpoint | None) -> list[int]:
        store, columns = self._store, [TIME, NUMBER, *self._columns]
        earlier = store.checkpoints(engine, after(start.moment)) if start else ()
        cut = next((checkpoint for checkpoint in earlier if checkpoint.calm), None)
        since = after(cut.moment) if cut else FIRST
        rows = store.within("estimates", columns, {engine: (since, LAST)}, _STEPPED)
        stored = store.select(
            "events", self._stored_columns, "engine = ?", [(store.names[engine],)]
        )

        is_cut_short = store.base(engine) is not None
        if cut:
            stored = stored.filter(pl.col(NUMBER) > cut.number)
            history = pl.concat(
                [self._rows_before(cut, columns, events.rows_looked_back(rows)), rows]
            )
        else:
            is_cut_short |= bool(len(rows)) and bool((stored["detected"] < rows[TIME][0]).any())
            history = events.resumed(rows) if is_cut_short else rows
        found = list(self._found(history, len(history) - len(rows), is_cut_short))
        # An event from before the rows that are kept cannot be listed again, only carried on.
        first_time = rows[TIME][0] if len(rows) else LAST[0]
        self._record(engine, found, stored, first_time if is_cut_short and not cut else FIRST[0])
        return history.filter(~events.is_calm(history.columns))[NUMBER].to_list()

    def _rows_before(self, cut: Checkpoint, columns: list[str], count: int) -> pl.DataFrame:
        store, (time, snapshot) = self._store, cut.moment
        where = (
            f"engine = ? AND (time, snapshot) <= (?, ?) AND {_STEPPED} "
            "ORDER BY time DESC, snapshot DESC, tie DESC LIMIT ?"
        )
        case = store.names[cut.engine], store.sql_time(time), snapshot, count
        return store.select("estimates", columns, where, [case]).reverse()

    def _found(self, history: pl.DataFrame, first: int, is_cut_short: bool) -> Iterator[Event]:
        """The events that were detected from row `first` on."""
        for event in events.list_events(history.drop(TIME, NUMBER)).iter_rows(named=True):
            if event["detected"] >= first:
                if is_cut_short and event["onset"] == 0:
                    event["onset"] = None
                times = {t: history[TIME][event[t]] for t in EVENT_TIMES if event[t] is not None}
                yield event | times | {NUMBER: history[NUMBER][event["detected"]]}

    def _record(self, engine: int, found: list[Event], stored: pl.DataFrame, kept: float) -> None:
        """`kept` is the time before which there are no rows to list events from."""
        unmatched = stored.sort(pl.col(RETRACTED).is_not_null(), EVENT, descending=[False, True])
        others = unmatched.to_dicts()
        for is_same in _LIKENESSES:
            for event in (event for event in found if EVENT not in event):
                candidates = (
                    old for old in others if old["detected"] >= kept or event["onset"] is None
                )
                if old := next((old for old in candidates if is_same(event, old)), None):
                    others.remove(old)
                    event |= {EVENT: old[EVENT], FIRST_RUN: old[FIRST_RUN]}
                    if event["onset"] is None:
                        event["onset"] = old["onset"]
                    if old["detected"] < kept:
                        event |= {name: old[name] for name in _OF_THE_VERDICT} | {NUMBER: 0}
        rows = [{ENGINE: engine, FIRST_RUN: self._run} | event for event in found]
        for old in (old for old in others if old[RETRACTED] is None):
            rows.append(old | ({NUMBER: 0} if old["detected"] < kept else {RETRACTED: self._run}))
        self._store.insert("events", pl.DataFrame(rows, stored.schema))


def _overlap(new: Event, old: Event) -> bool:
    """Whether the times overlap in which the two were under way. Only a sensor's fault lasts."""

    def span(event: Event) -> tuple[float, float]:
        lasts = event["parameter"] == event["where"]
        end = event["ended"] if lasts else event["detected"]
        return FIRST[0] if event["onset"] is None else event["onset"], LAST[
            0
        ] if end is None else end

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
