"""What has happened to an engine or its sensors, as the core reports it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self


@dataclass(frozen=True)
class Event:
    """An abrupt fault, a spell of fast wear or a lasting sensor fault, as it stands after a change.

    Times are those given as `t`, or else sample numbers from 0.
    """

    onset: float | None
    """When it most probably began. This and `detected` are None if no one has kept them."""
    detected: float | None
    ended: float | None
    """When its sensor was first sound again."""
    kind: Literal["abrupt_fault", "fast_wear", "bias", "drift", "stuck", "dead"]
    where: str
    """The module or the sensor."""
    parameter: str
    """The health parameter that has changed most, or the sensor."""
    size: float | None
    probability: float | None
    alternative: str | None
    """The cause that it cannot be told apart from."""
    alternative_probability: float | None
    candidates: str | None
    """Every module or sensor fault that it may be, if there are several."""
    number: int
    """Its place among the engine's events, from 1, which it keeps through all changes."""
    change: Literal["opened", "revised", "accepted", "dismissed", "recovered"]
    """Its latest change."""
    changed: float
    """When that was."""

    @classmethod
    def _of(cls, record: Mapping[str, Any]) -> Self:
        found = record["diagnosis"]
        alternative, alternative_probability = found["alternative"] or (None, None)
        return cls(
            **{name: record[name] for name in ("detected", "ended", "number", "change", "changed")},
            **{name: found[name] for name in ("onset", "kind", "parameter", "size", "probability")},
            where=found["subject"],
            alternative=alternative,
            alternative_probability=alternative_probability,
            candidates=", ".join(found["candidates"]) or None,
        )


def parse(text: str) -> list[Event]:
    return [Event._of(record) for record in json.loads(text)]


def of_run(text: str | None) -> tuple[list[Event], list[Event]]:
    """A run's events and its records, from the core's records and its events still going on."""
    if text is None:
        return [], []
    records, ongoing = (list(map(Event._of, part)) for part in json.loads(text))
    return standing([*records, *ongoing]), records


def standing(records: Iterable[Event]) -> list[Event]:
    """One engine's events as each was last, but for those taken back, in the order of onset."""
    latest = {record.number: record for record in records}
    return sorted((event for event in latest.values() if event.change != "dismissed"), key=_place)


def _place(event: Event) -> tuple[float, ...]:
    times = (float("-inf") if time is None else time for time in (event.onset, event.detected))
    return *times, event.number
