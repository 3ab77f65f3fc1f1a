"""The events table, from the records of a fleet's estimators."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import polars as pl

from gaspath.filters.events import Event, standing
from gaspath.fleet.flights import ENGINE

TIMES = ("onset", "detected", "ended")
FIELDS = pl.Schema(
    {
        **dict.fromkeys(TIMES, pl.Float64),
        **dict.fromkeys(("kind", "where", "parameter"), pl.String),
        **dict.fromkeys(("size", "probability"), pl.Float64),
        "alternative": pl.String,
        "alternative_probability": pl.Float64,
        "candidates": pl.String,
    }
)


class Record(NamedTuple):
    engine: int
    row: int | None
    """The row of its batch that changed the event. None for an event that is going on after it."""
    event: Event


def records_in(batch: str) -> Iterator[Record]:
    """Those of one batch, as `_core.Fleet` gives them."""
    return (Record(engine, row, Event._of(event)) for engine, row, event in json.loads(batch))


def event_table(batches: Iterable[str]) -> pl.DataFrame:
    """`ENGINE` and `FIELDS`. Each engine's batches have to come in their order."""
    of_engine = defaultdict[int, list[Event]](list)
    for batch in batches:
        for engine, _, event in records_in(batch):
            of_engine[engine].append(event)
    rows = [
        (engine, *(getattr(event, name) for name in FIELDS))
        for engine, records in sorted(of_engine.items())
        for event in standing(records)
    ]
    return pl.DataFrame(rows, {ENGINE: pl.UInt32, **FIELDS}, orient="row")
