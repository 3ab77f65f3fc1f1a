"""What a checkpoint remembers of the events under way at it.

A trail is the few cells of the earlier estimates that decide those events. Followed by later rows,
it lists the same events as the whole history would, however long a sensor has been faulty and
whether or not the earlier rows are still kept.
"""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.fleet import events

OFFSET = "\0offset"
"""A row's place among its engine's: -1 is the last before the checkpoint."""

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Trail:
    since: int
    """The number of the last row at which no event was under way."""
    rows: pl.DataFrame

    def dumps(self) -> str:
        return json.dumps({"since": self.since, "rows": self.rows.to_dict(as_series=False)})

    @classmethod
    def loads(cls, text: str, schema: pl.Schema) -> Self:
        found, dtypes = json.loads(text), {OFFSET: pl.Int64(), **schema}
        rows = pl.DataFrame(
            [pl.Series(n, found["rows"][n], dtypes[n]) for n in found["rows"] if n in dtypes]
        )
        return cls(int(found["since"]), rows)


def spread_out(rows: pl.DataFrame, count: int) -> pl.DataFrame:
    """The last `count` rows before a checkpoint; the cells that are not given say nothing."""
    every = pl.int_range(-count, 0, eager=True).alias(OFFSET).to_frame()
    spread = every.join(rows, OFFSET, "left", maintain_order="left").drop(OFFSET)
    silence = {f"{sensor}_status": "missing" for sensor in events.sensors_in(rows.columns)}
    silence |= {"event": "none"} if "event" in rows else {}
    return spread.with_columns(pl.col(name).fill_null(word) for name, word in silence.items())


def calm_rows(history: pl.DataFrame) -> NDArray[np.bool_]:
    """Whether all events up to each row are over, whatever follows it."""
    calm = ~_in_episodes(history)
    for _, sound, faults in _faulty_sensors(history, 0):
        faulty, place = np.sort(np.concatenate(faults)), np.arange(len(history))
        last = faulty[np.searchsorted(faulty, place, "right") - 1]
        recovery = np.searchsorted(sound, place, "right") - np.searchsorted(sound, last)
        calm &= (place < faulty[0]) | (recovery > events.SHORTEST_RECOVERY)
    return calm


def condensed(history: pl.DataFrame, first: int) -> pl.DataFrame:
    """The cells that decide the events which show from row `first` on."""
    count = len(history)
    telling: dict[str, Rows] = {}
    # The row before tells that a fault was not there from the start.
    others = [np.array([max(first - 1, 0)]), count - 1 - np.arange(events.SIZE_ROWS)]
    for name, sound, faults in _faulty_sensors(history, first):
        telling[name], lasts = _telling_statuses(sound, faults)
        others.append(np.subtract.outer(lasts, np.arange(events.SIZE_ROWS)).ravel())
    if len(rows := first + np.flatnonzero(_in_episodes(history)[first:])):
        numbers = history["event_number"].to_numpy()[rows]
        firsts, lasts = _ends(rows, np.diff(numbers) != 0)
        telling["event"] = np.concatenate([firsts, lasts])
        others.append(np.maximum(lasts - history["event_age"].to_numpy()[lasts].astype(int), 0))

    kept = np.unique(np.concatenate([*telling.values(), *others]))
    kept = kept[kept >= 0]
    coded = [f"{sensor}_status" for sensor in events.sensors_in(history.columns)]
    trail = history[kept]
    return trail.with_columns(
        pl.Series(OFFSET, kept - count, pl.Int64),
        *(
            trail[name].scatter(np.flatnonzero(~np.isin(kept, telling.get(name, []))), None)
            for name in (*coded, "event")
            if name in trail
        ),
    )


def _in_episodes(history: pl.DataFrame) -> NDArray[np.bool_]:
    if "event" not in history:
        return np.zeros(len(history), bool)
    return np.asarray((history["event"] != "none").to_numpy())


def _faulty_sensors(history: pl.DataFrame, first: int) -> list[tuple[str, Rows, list[Rows]]]:
    """From row `first` on: a status column, its sound rows, and its rows of each kind of fault."""
    found = []
    for name in (f"{sensor}_status" for sensor in events.sensors_in(history.columns)):
        status = history[name].to_numpy()[first:]
        faults = [first + np.flatnonzero(np.isin(status, kinds)) for kinds in events.FAULT_KINDS]
        if faults := [rows for rows in faults if len(rows)]:
            found.append((name, first + np.flatnonzero(status == "ok"), faults))
    return found


def _telling_statuses(sound: Rows, faults: list[Rows]) -> tuple[Rows, Rows]:
    """The rows whose statuses alone give the same spells; and the last row of each spell."""
    ends = [
        _ends(rows, np.diff(np.searchsorted(sound, rows)) > events.SHORTEST_RECOVERY)
        for rows in faults
    ]
    firsts, lasts = map(np.concatenate, zip(*ends, strict=True))
    after = np.add.outer(np.searchsorted(sound, lasts), np.arange(events.SHORTEST_RECOVERY + 1))
    recoveries = sound[after[after < len(sound)]]
    # Recoveries from one kind of fault must not add up to a gap in a spell of another kind.
    before = [rows[np.maximum(np.searchsorted(rows, recoveries) - 1, 0)] for rows in faults]
    return np.concatenate([firsts, lasts, recoveries, *before]), lasts


def _ends(rows: Rows, breaks: NDArray[np.bool_]) -> tuple[Rows, Rows]:
    """The first and last row of each run, given between which neighbours a run ends."""
    return rows[np.r_[True, breaks]], rows[np.r_[breaks, True]]
