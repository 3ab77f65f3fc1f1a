"""Estimating stored readings, each engine from a checkpoint on."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from gaspath import upgrade
from gaspath.fleet import sisters
from gaspath.fleet.counter import Counter, Miscount, follow_all
from gaspath.fleet.event_table import Record, records_in
from gaspath.fleet.flights import AIRCRAFT, CYCLES, ENGINE, SNAPSHOT, TIME
from gaspath.fleet.history.database import damaged
from gaspath.fleet.history.store import (
    FIRST,
    KEY,
    LAST,
    MOMENT,
    NUMBER,
    Checkpoint,
    Moment,
    Spans,
    Store,
)
from gaspath.fleet.progress import Advance
from gaspath.fleet.stepping import Stepper

ROWS_A_CHECKPOINT = 100
ROWS_A_TASK = 2**14
# A checkpoint can take a tenth of a megabyte.
_MOST_ENGINES_A_TASK = 64

Starts = dict[int, Checkpoint | None]
"""Where each of some engines starts; None is as new."""


@dataclass
class Task:
    """Some engines' rows, with all that another process needs to estimate them."""

    starts: Starts
    states: dict[int, tuple[bytes, str | None]]
    counters: dict[int, Counter]
    rows: pl.DataFrame
    kinds: dict[int, str]
    """The rows after which a checkpoint is due, with its kind."""
    smooth: bool


@dataclass
class Outcome:
    starts: Starts
    estimates: pl.DataFrame
    checkpoints: list[tuple[Checkpoint, bytes]]
    failures: list[tuple[int, float, str]]
    """An engine, the time of its first row that failed, and the cause."""
    miscounts: dict[int, set[Miscount]]
    records: list[Record]
    """Their rows are those of `estimates`."""


def spans_from(starts: Starts) -> Spans:
    return {engine: (_first_after(start), LAST) for engine, start in starts.items()}


def _first_after(start: Checkpoint | None) -> Moment:
    return start.next_moment if start else FIRST


def plan(store: Store, stale: Mapping[int, Moment]) -> tuple[list[Starts], int]:
    """The engines in groups that fit in memory, and how many rows they will estimate."""
    groups: list[Starts] = []
    total = room = 0
    for engine, moment in sorted(stale.items()):
        start = next(iter(store.checkpoints(engine, moment)), None)
        rows = store.count("readings", engine, (_first_after(start), LAST))
        if not groups or rows > room or len(groups[-1]) == _MOST_ENGINES_A_TASK:
            groups.append({})
            room = ROWS_A_TASK
        groups[-1][engine] = start
        total, room = total + rows, room - rows
    return groups, total


def tasks(
    store: Store, stepper: Stepper, groups: Iterable[Starts], *, keep: int | None, smooth: bool
) -> Iterator[Task]:
    for starts in groups:
        rows = store.within(
            "readings", [*KEY, *stepper.notes, *stepper.readings], spans_from(starts)
        )
        counted = {engine: start.number if start else 0 for engine, start in starts.items()}
        number = pl.col(ENGINE).replace_strict(counted, return_dtype=pl.Int64) + 1
        rows = rows.with_columns((number + pl.int_range(pl.len()).over(ENGINE)).alias(NUMBER))
        if stepper.sisters:
            flights = store.on_the_same_flights(rows, [*KEY, AIRCRAFT, *stepper.readings])
            means = sisters.means(stepper.deviations(flights), stepper.sisters)
            means = flights.select(KEY).hstack(means)
            rows = rows.join(means, KEY, "left", maintain_order="left")
            rows = rows.with_columns(pl.col(stepper.sisters).fill_null(np.nan))
        states = {engine: _saved(store, start) for engine, start in starts.items() if start}
        counted_engines = starts if CYCLES in rows else {}
        counters = {e: _counter_at(store, stepper, start) for e, start in counted_engines.items()}
        kinds = {} if smooth else _checkpoints_due(rows, keep)
        yield Task(starts, states, counters, rows, kinds, smooth)


def _saved(store: Store, start: Checkpoint) -> tuple[bytes, str | None]:
    state = store.state_at(start)
    return state, upgrade.past_at(store, start, state)


def _counter_at(store: Store, stepper: Stepper, start: Checkpoint | None) -> Counter:
    try:
        counter = stepper.counter(start.counter if start else None)
    except (TypeError, ValueError):
        raise damaged(store.path) from None
    if start and start.counter is None:
        # A checkpoint that remembers no count learns them from the readings that are kept.
        before = store.within("readings", [TIME, CYCLES], {start.engine: (FIRST, start.moment)})
        counter.follow(*(column.to_numpy() for column in before))
        counter.miscounts.clear()
    return counter


def spacing(keep: int | None) -> int:
    return min(keep or ROWS_A_CHECKPOINT, ROWS_A_CHECKPOINT)


def _checkpoints_due(rows: pl.DataFrame, keep: int | None) -> dict[int, str]:
    """At the end of each moment that holds a round number of rows, and of each engine's last."""
    number, every = pl.col(NUMBER), spacing(keep)
    left = number.max().over(ENGINE) - number
    is_regular = number // every > (number.min().over(MOMENT) - 1) // every
    if keep:
        is_regular &= left < keep + 2 * every
    kind = pl.when(is_regular).then(pl.lit("regular")).when(left == 0).then(pl.lit("latest"))
    kinds = rows.select(kind=pl.when(number == number.max().over(MOMENT)).then(kind))
    return dict(kinds.with_row_index().drop_nulls().iter_rows())


def carry_out(
    stepper: Stepper, task: Task, advance: Advance = lambda _: None, threads: int | None = None
) -> Outcome:
    rows, engines = task.rows, sorted(task.starts)
    places = np.searchsorted(engines, rows[ENGINE]).astype(np.uint32)
    fleet = stepper.fleet(np.bincount(places, minlength=len(engines)), threads)
    for place, engine in enumerate(engines):
        if engine in task.states:
            fleet.restore(place, *task.states[engine])
    marks = np.isin(np.arange(len(rows)), list(task.kinds))
    counters: dict[int, str] = {}
    if task.counters:
        believed, counters = follow_all(task.counters, rows, task.kinds)
        rows = rows.with_columns(believed)
    results, failures, states, records = stepper.step(
        fleet, rows, places, task.smooth, marks, advance
    )
    keys = rows[ENGINE, TIME, SNAPSHOT, NUMBER]
    checkpoints = []
    for row, state in states:
        engine, time, snapshot, number = keys.row(row)
        checkpoint = Checkpoint(
            engine, (time, snapshot), number, task.kinds[row], counter=counters.get(row)
        )
        checkpoints.append((checkpoint, state))
    return Outcome(
        task.starts,
        rows.select(*KEY, NUMBER).hstack(results),
        checkpoints,
        [(engines[place], rows[TIME][row], cause) for place, row, cause in failures],
        {engine: counter.miscounts for engine, counter in task.counters.items()},
        [record._replace(engine=engines[record.engine]) for record in records_in(records)],
    )
