"""The engines of one aircraft side by side, whether a file has them so or each in turn."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaspath.arrays import Array
from gaspath.recordings.channels import Channel, Recording
from gaspath.recordings.clock import BREAK_S

_TRACK_POINTS = 50
# Of the usual altitude: two flights do not climb and descend as alike as this.
_SAME_TRACK = 0.01


@dataclass
class Aircraft:
    """What was recorded of it in one unbroken stretch."""

    engines: list[dict[str, Channel]]
    """The channel of each of the config's columns that was recorded."""
    count: int
    origin: float
    is_dated: bool
    positions: list[str]

    @classmethod
    def of(
        cls, recording: Recording, wired: dict[str, list[str]], positions: list[str]
    ) -> "Aircraft":
        found = recording.channels
        engines = [
            {column: found[names[n]] for column, names in wired.items() if names[n] in found}
            for n in range(len(positions))
        ]
        return cls(engines, recording.count, recording.origin, recording.is_dated, list(positions))

    def named(self, column: str | None, engine: int, start: int = 0, stop: float = np.inf) -> Any:
        """The usual value of a key, such as the engine's serial number; None if it has none."""
        channel = self.engines[engine].get(column or "")
        return None if channel is None else channel.commonest(start, stop)

    def track(self, altitude: str, clock: Array) -> Array:
        seconds, values = self.engines[0][altitude]
        return np.interp(clock - self.origin, seconds, values) if len(values) else clock * np.nan

    def join(self, sister: "Aircraft") -> None:
        origin = min(self.origin, sister.origin)
        self.count = max(int(np.ceil(a.origin - origin)) + a.count for a in (self, sister))
        self.engines = [
            {k: c._replace(seconds=c.seconds + (a.origin - origin)) for k, c in engine.items()}
            for a in (self, sister)
            for engine in a.engines
        ]
        self.origin, self.positions = origin, self.positions + sister.positions


def with_sisters(
    singles: Iterable[Aircraft], engine: str, shared: Iterable[str | None], altitude: str
) -> list[Aircraft]:
    """Joins the engines that agree in the `shared` keys, and flew the same altitudes at once."""
    keys = list(shared)
    joined: list[Aircraft] = []
    alike: dict[tuple[Any, ...], list[tuple[Aircraft, set[Any], Array, Array]]] = {}
    for single in singles:
        name = single.named(engine, 0)
        earlier = alike.setdefault(tuple(single.named(key, 0) for key in keys), [])
        for other, names, clock, track in earlier:
            apart = other.origin - single.origin
            if name in names or max(abs(apart), abs(apart + other.count - single.count)) > BREAK_S:
                continue
            away = abs(single.track(altitude, clock) - track)
            if np.quantile(away, 0.8) <= _SAME_TRACK * np.median(abs(track)):
                other.join(single)
                names.add(name)
                break
        else:
            clock = single.origin + np.linspace(0, single.count, _TRACK_POINTS)
            earlier.append((single, {name}, clock, single.track(altitude, clock)))
            joined.append(single)
    return joined
