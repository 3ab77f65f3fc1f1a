"""Storing the estimators' records, and the list of events that follows from them.

An event keeps its `event_id` when earlier rows arrive and its engine is estimated again.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import polars as pl

from gaspath.fleet.event_table import FIELDS, Record
from gaspath.fleet.flights import ENGINE
from gaspath.fleet.history.replay import Outcome, spans_from
from gaspath.fleet.history.store import (
    EVENT,
    FIRST_RUN,
    KEY,
    NUMBER,
    RETRACTED,
    Checkpoint,
    Store,
)

Row = dict[str, Any]

# The row number of an event whose rows are gone, and which therefore cannot be listed again.
_PRESERVED = -1
EVENT_NUMBER, CHANGE = "event_number", "change"
_OF_AN_EVENT = FIELDS | {EVENT_NUMBER: pl.Int64()}
_OF_A_RECORD = _OF_AN_EVENT | {CHANGE: pl.String()}
_COLUMNS = [EVENT, ENGINE, FIRST_RUN, RETRACTED, NUMBER, *_OF_AN_EVENT]


class EventLog:
    def __init__(self, store: Store, run: int) -> None:
        self._store, self._run = store, run
        store.add_columns("events", _OF_AN_EVENT)
        store.add_columns("records", _OF_A_RECORD)

    def preserve(self, base: Checkpoint) -> None:
        """Before the checkpoint is removed that stands for the rows that are not kept."""
        self._store.sql.execute(
            "UPDATE events SET number = ?, event_number = NULL WHERE engine = ? AND number <= ?",
            (_PRESERVED, self._store.names[base.engine], base.number),
        )

    def listed(self) -> pl.DataFrame:
        """`ENGINE` and `FIELDS`; then `event_id` and `new`."""
        found = self._store.select("events", _COLUMNS, "retracted_run IS NULL", [()])
        return found.sort(ENGINE, "onset", "detected", NUMBER, EVENT_NUMBER, EVENT).select(
            ENGINE, *FIELDS, event_id=EVENT, new=pl.col(FIRST_RUN) == self._run
        )

    def update(self, outcome: Outcome) -> None:
        """Replaces all that the rows of this outcome had given before."""
        store, changes = self._store, [each for each in outcome.records if each.row is not None]
        store.delete("records", spans_from(outcome.starts))
        keys = outcome.estimates[[record.row or 0 for record in changes], KEY]
        rows = [_row(record) | {CHANGE: record.event.change} for record in changes]
        store.insert("records", keys.hstack(pl.DataFrame(rows, _OF_A_RECORD)))

        of_engine = defaultdict[int, list[Record]](list)
        for record in outcome.records:
            of_engine[record.engine].append(record)
        later = "SELECT 1 FROM events WHERE engine = ? AND number > ?"
        for engine, start in outcome.starts.items():
            since = start.number if start else _PRESERVED
            records = of_engine[engine]
            if records or store.sql.execute(later, (store.names[engine], since)).fetchone():
                self._list_again(engine, since, records, outcome.estimates[NUMBER])

    def _list_again(
        self, engine: int, since: int, records: list[Record], numbers: pl.Series
    ) -> None:
        """`records` are those of the rows after number `since`, whose `numbers` are given."""
        stored = self._store.select(
            "events", _COLUMNS, "engine = ?", [(self._store.names[engine],)]
        )
        rows = sorted(stored.to_dicts(), key=lambda old: (old[RETRACTED] is not None, -old[NUMBER]))
        earlier = [old for old in rows if _PRESERVED < old[NUMBER] <= since]
        others = [old for old in rows if old[NUMBER] > since or old[NUMBER] == since == _PRESERVED]

        firsts = {record.event.number: record for record in reversed(records)}
        found, changed = [], []
        for number, last in {record.event.number: record for record in records}.items():
            first, event = firsts[number], _row(last)
            is_opened = first.row is not None and first.event.change == "opened"
            old = _continued(first, earlier, is_opened=is_opened)
            if last.event.change == "dismissed":
                changed += [old | {RETRACTED: old[RETRACTED] or self._run}] if old else []
            elif old:
                changed.append(_completed(event, old) | {RETRACTED: None})
            else:
                found.append(event | {NUMBER: numbers[first.row or 0] if is_opened else since})
                found[-1]["detected"] = _or(event["detected"], first.event.changed)

        for is_same in _LIKENESSES:
            for event in (event for event in found if EVENT not in event):
                if old := next((old for old in others if is_same(event, old)), None):
                    others.remove(old)
                    event |= {EVENT: old[EVENT], FIRST_RUN: old[FIRST_RUN]}
        changed += [{ENGINE: engine, FIRST_RUN: self._run} | event for event in found]
        changed += [
            old | {RETRACTED: old[RETRACTED] or self._run, EVENT_NUMBER: None}
            for old in others
            if old[NUMBER] != _PRESERVED
        ]
        self._store.insert("events", pl.DataFrame(changed, stored.schema))


def _row(record: Record) -> Row:
    fields = {name: getattr(record.event, name) for name in FIELDS}
    return {EVENT_NUMBER: record.event.number, **fields}


def _continued(first: Record, earlier: list[Row], *, is_opened: bool) -> Row | None:
    """The stored event that was going on at the checkpoint. An estimator that does not know when it
    was detected has no number for it yet, and it is then the latest in its place."""
    event = first.event
    if not is_opened:
        return next((old for old in earlier if old[EVENT_NUMBER] == event.number), None)
    if event.detected is not None:
        return None
    alike = (old for old in earlier if old["where"] == event.where and not old[RETRACTED])
    kinds = ("stuck", "dead")
    return next(
        (o for o in alike if o["kind"] == event.kind or not {o["kind"], event.kind} & {*kinds}),
        None,
    )


def _completed(event: Row, old: Row) -> Row:
    """With the stored identity, and with what the estimator no longer knows."""
    if event["detected"] is None:
        forgotten = ["onset", "detected", "size"]
        if event["probability"] is None:
            forgotten += ["probability", "alternative", "alternative_probability", "candidates"]
        event = event | {name: _or(event[name], old[name]) for name in forgotten}
    return old | event


def _or(value: Any, other: Any) -> Any:
    return other if value is None else value


def _overlap(new: Row, old: Row) -> bool:
    """Whether the times overlap in which the two were under way. Only a sensor's fault lasts."""

    def span(event: Row) -> tuple[float, float]:
        lasts = event["parameter"] == event["where"]
        end = event["ended"] if lasts else event["detected"]
        return _or(event["onset"], -math.inf), _or(end, math.inf)

    (start, end), (old_start, old_end) = span(new), span(old)
    return start <= old_end and old_start <= end


def _begin_together(new: Row, old: Row) -> bool:
    onsets = [event["onset"] for event in (new, old)]
    return None not in onsets and max(onsets) <= min(new["detected"], old["detected"])


# More rows can move an event's onset, or change its likeliest cause. The surest come first.
_LIKENESSES: list[Callable[[Row, Row], bool]] = [
    lambda new, old: all(new[name] == old[name] for name in ("where", "kind", "detected")),
    lambda new, old: new["where"] == old["where"] and new["detected"] == old["detected"],
    lambda new, old: new["where"] == old["where"] and _begin_together(new, old),
    lambda new, old: new["where"] == old["where"] and old[RETRACTED] is None and _overlap(new, old),
    lambda new, old: old[RETRACTED] is None and _begin_together(new, old),
]
