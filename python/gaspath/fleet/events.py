"""The event list of a table of estimates that a user has kept.

A run has its events from the estimator's records. These are the same rules, read off the columns.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

import polars as pl

from gaspath.fleet.event_table import FIELDS, TIMES

_OFFSETS = ("bias", "drift")
_FAULT_KINDS = (_OFFSETS, ("stuck",), ("dead",))
"""The lasting statuses of a sensor; those of one group make one spell."""
_LASTING = [status for kind in _FAULT_KINDS for status in kind]
# A sensor that looks sound for this many rows or fewer has not recovered.
_SHORTEST_RECOVERY = 3
_SIZE_ROWS = 11
# A runner-up at least this probable cannot be told apart from the likeliest cause.
_AMBIGUOUS = 0.05
_UNSEEN = ("no_answer", "baseline", "set_aside", "repeated", "before_state", "failed", "skipped")
_ROW = "\0row"


@dataclass(frozen=True)
class _Event:
    """Its times are row numbers within one engine's history."""

    onset: int
    detected: int
    ended: int | None
    kind: str
    where: str
    parameter: str | None = None
    size: float | None = None
    probability: float | None = None
    alternative: str | None = None
    alternative_probability: float | None = None
    candidates: str | None = None


_SCHEMA = FIELDS | dict.fromkeys(TIMES, pl.Int64())


def list_events(
    estimates: pl.DataFrame, *, engine: str | None = None, time: str | None = None
) -> pl.DataFrame:
    """One row for each abrupt fault, spell of fast wear and lasting sensor fault.

    Args:
        estimates: The table that `gaspath estimate` writes. Of a filter other than the monitor,
            only sensor faults are listed.
        engine: The column that names the engine, if there is one.
        time: The column of times. Without it, rows are in order and times are row numbers within
            each engine, from 0.

    Returns:
        The engine column; `onset`, `detected` and `ended`; `kind`, `where`, `parameter` and `size`;
        `probability`; and `alternative`, the cause that it cannot be told apart from, with
        `alternative_probability`; and `candidates`, every module or sensor fault that it may be.
    """
    keys = [name for name in (engine, time) if name is not None]
    for name in keys:
        if name not in estimates.columns:
            raise ValueError(
                f"the estimates have no column {name!r}; they have {estimates.columns}"
            )
    sensors, eventful = _sensors_in(estimates.columns), _shows_event(estimates.columns).any()
    rows = estimates.filter(eventful.over(engine) if engine else eventful)

    histories = rows.partition_by(engine, maintain_order=True) if engine else [rows]
    return pl.concat(_table(h, sensors, engine, time) for h in histories or [rows])


def _sensors_in(columns: Sequence[str]) -> list[str]:
    return [
        name.removesuffix("_status")
        for name in columns
        if name.endswith("_status") and name.removesuffix("status") + "fault" in columns
    ]


def _shows_event(columns: Sequence[str]) -> pl.Expr:
    """Whether a row is part of an event, or of what may become one."""
    signs = [_status(sensor).is_in(_LASTING) for sensor in _sensors_in(columns)]
    if "event" in columns:
        signs.append(pl.col("event").cast(pl.String) != "none")
    return pl.any_horizontal(pl.repeat(False, pl.len()), *signs)


def _status(sensor: str) -> pl.Expr:
    return pl.col(f"{sensor}_status").cast(pl.String)


def _table(
    history: pl.DataFrame, sensors: list[str], engine: str | None, time: str | None
) -> pl.DataFrame:
    """The events of one engine."""
    if time is None:
        time, history = _ROW, history.with_columns(pl.int_range(pl.len()).alias(_ROW))
    history = history.sort(time, maintain_order=True)
    if "model_status" in history.columns:
        # The estimator has not seen the other rows, so they say nothing and take no time.
        history = history.remove(pl.col("model_status").cast(pl.String).is_in(_UNSEEN))
    verdicts = dict(_verdicts(history, sensors))
    events = [verdict for verdict in verdicts.values() if verdict.kind not in _OFFSETS]
    for sensor in sensors:
        events.extend(_sensor_faults(history, sensor, verdicts))
    events.sort(key=lambda event: (event.onset, event.detected))
    table = pl.DataFrame([asdict(event) for event in events], schema=_SCHEMA)
    table = table.with_columns(history[time].gather(table[t]).alias(t) for t in TIMES)
    if engine is not None:
        table = table.insert_column(0, history[engine].gather([0] * len(events)))
    return table


def _verdicts(history: pl.DataFrame, sensors: list[str]) -> Iterator[tuple[int, _Event]]:
    """Each event that the monitor did not take back: its last row, and what that row says."""
    if "event" not in history.columns:
        return
    jumps = [name for name in history.columns if name.endswith("_jump")]
    episodes = (
        history.with_row_index("_row")
        .filter(pl.col("event").cast(pl.String) != "none")
        .partition_by("event_number", maintain_order=True)
    )
    for episode in episodes:
        last = episode.row(-1, named=True)
        if last["event"] == "dismissed":
            continue
        kind, where = _cause(last["event"], sensors)
        event = _Event(
            onset=max(0, last["_row"] - int(last["event_age"])),
            detected=episode["_row"][0],
            ended=None,
            kind=kind,
            where=where,
            probability=last["event_probability"],
        )
        if kind not in _OFFSETS:
            _, largest = max((abs(last[name]), name) for name in jumps)
            event = replace(event, parameter=largest.removesuffix("_jump"), size=last[largest])
        if (rival := last["event_rival_probability"]) >= _AMBIGUOUS:
            event = replace(event, alternative=last["event_rival"], alternative_probability=rival)
        event = replace(event, candidates=_candidates(last))
        yield last["_row"], replace(event, detected=max(event.onset, event.detected))


def _candidates(row: Mapping[str, Any]) -> str | None:
    """The places that the readings cannot tell apart, the likeliest first, if there are several."""
    modules = [name for name in row if name.endswith("_probability") and name[:6] != "event_"]
    chances = {name.removesuffix("_probability"): row[name] or 0.0 for name in modules}
    for cause in ("event", "event_rival"):
        chances.setdefault(row[cause].removesuffix("_wear"), row[f"{cause}_probability"])
    likely = sorted((c for c in chances if chances[c] >= _AMBIGUOUS), key=lambda c: -chances[c])
    return ", ".join(likely) if likely[1:] else None


def _sensor_faults(
    history: pl.DataFrame, sensor: str, verdicts: dict[int, _Event]
) -> Iterator[_Event]:
    """Each spell for which a sensor had a lasting fault."""
    status = history[f"{sensor}_status"].cast(pl.String)
    if not status.is_in(_LASTING).any():
        return
    fault = history[f"{sensor}_fault"].cast(pl.Float64).fill_nan(None)
    for kinds in _FAULT_KINDS:
        for first, last, ended in _spells(status, kinds):
            # Its last rows may already hold some of the recovery.
            size = cast(
                "float | None", fault[max(first, last - _SIZE_ROWS + 1) : last + 1].median()
            )
            event = _Event(first, first, ended, status[last], sensor, sensor, size)
            if kinds == _OFFSETS and "event" in history.columns and first > 0:
                # A status that no verdict confirms was a first guess at another event.
                own = (
                    v for row, v in verdicts.items() if first <= row <= last and v.where == sensor
                )
                if (verdict := next(own, None)) is None:
                    continue
                event = replace(verdict, ended=ended, kind=event.kind, parameter=sensor, size=size)
            yield event


def _spells(status: pl.Series, kinds: tuple[str, ...]) -> Iterator[tuple[int, int, int | None]]:
    """The first and last row of each spell of these statuses, and the first sound row after it."""
    faulty, sound = status.is_in(kinds).arg_true(), (status == "ok").fill_null(False)
    if faulty.is_empty():
        return
    recovery = sound.cum_sum().gather(faulty).diff().fill_null(0) > _SHORTEST_RECOVERY
    spells = pl.DataFrame({"row": faulty, "spell": recovery.cum_sum()})
    for spell in spells.partition_by("spell", maintain_order=True):
        first, last = spell["row"][0], spell["row"][-1]
        after = sound[last:].arg_true()
        yield first, last, last + after[0] if len(after) else None


def _cause(label: str, sensors: list[str]) -> tuple[str, str]:
    """The kind and the place of a label of the `event` column."""
    place, _, suffix = label.rpartition("_")
    if suffix in _OFFSETS and place in sensors:
        return suffix, place
    return ("fast_wear", place) if suffix == "wear" else ("abrupt_fault", label)
