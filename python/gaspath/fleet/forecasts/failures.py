"""Forecasts to failure: what is learned from engines whose lives have ended, and its file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from gaspath import _core
from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.files import PathLike, atomic_write, read_text
from gaspath.fleet.forecasts.histories import History
from gaspath.sections import FORMAT, Positive, Section, validate
from gaspath.tables.names import listing
from gaspath.tables.source import Complain

Record = tuple[Array, Array, Array, int]


class Layout(Section):
    """The columns that were learned from, in order, and their units."""

    conditions: tuple[str, ...]
    sensors: tuple[str, ...]
    units: dict[str, str | None]
    longest_unwashed: Positive | None = None
    """If the failed engines were washed, the flights since a wash are one more condition."""

    @classmethod
    def of(cls, config: Config, failed: Sequence[History] = ()) -> "Layout":
        units = {name: each.unit for name, each in (config.conditions | config.sensors).items()}
        sensors = tuple(dict.fromkeys([*config.sensors, *config.forecast.sensors]))
        varying = [name for name, each in config.conditions.items() if each.value is None]
        washed = [history for history in failed if len(history.rows_after("wash"))]
        is_usual = 2 * len(washed) > len(failed)
        return cls(
            conditions=tuple(name for name in varying if name not in sensors),
            sensors=sensors,
            units={name: units.get(name) for name in [*varying, *sensors]},
            longest_unwashed=max(_unwashed(h).max() + 1 for h in washed) if is_usual else None,
        )

    def record(self, history: History) -> Record:
        conditions, sensors = (
            history.readings[list(names)].cast(pl.Float64).to_numpy()
            if names
            else np.empty((len(history), 0))
            for names in (self.conditions, self.sensors)
        )
        restarts = history.replacements(but_not=self.sensors)
        if self.longest_unwashed is None:
            restarts.append("wash")
        else:
            conditions = np.c_[conditions, np.minimum(_unwashed(history), self.longest_unwashed)]
        return history.flights, conditions, sensors, max(history.rows_after(*restarts), default=0)


def _unwashed(history: History) -> Array:
    """The flights since the last wash, or since the first row."""
    washes = np.r_[0, history.rows_after("wash")]
    latest = washes[np.searchsorted(washes, np.arange(len(history)), "right") - 1]
    since: Array = history.flights - history.flights[latest]
    return since


class _File(Section):
    kind: Literal["failures"]
    layout: Layout
    lessons: dict[str, Any]


@dataclass(frozen=True)
class Failures:
    """What has been learned."""

    layout: Layout
    core: _core.Forecaster

    @classmethod
    def learn(
        cls, failed: Sequence[History], in_service: Sequence[History], config: Config
    ) -> "Failures":
        layout = Layout.of(config, failed)
        regimes = config.baseline.regimes if config.baseline else {}
        within = [(i, regimes[name]) for i, name in enumerate(layout.conditions) if name in regimes]
        ended, censored = ([layout.record(h) for h in group] for group in (failed, in_service))
        return cls(layout, _core.Forecaster.learn(ended, censored, within))

    @classmethod
    def load(cls, path: Any, config: Config) -> "Failures":
        flaw = f"{path} is not a file that `gaspath forecast --save` wrote"
        try:
            document = json.loads(read_text(path))
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"{flaw}: {error}") from None
        if not isinstance(document, dict) or document.get("kind") != "failures":
            raise ValueError(flaw)
        file, expected = validate(document, _File, str(path), path), Layout.of(config)
        columns = [*file.layout.conditions, *file.layout.sensors]
        learned, given = file.layout.units, expected.units
        if differing := [c for c in columns if c not in given or given[c] != learned.get(c)]:
            raise ValueError(
                f"{path} was learned from {listing(differing)}, which the config lacks or has in "
                "another unit; learn again from the failures' table"
            )
        try:
            return cls(file.layout, _core.Forecaster.from_json(json.dumps(file.lessons)))
        except ValueError as error:
            raise ValueError(f"{path} is damaged: {error}") from None

    def save(self, path: PathLike) -> None:
        file = _File(kind="failures", layout=self.layout, lessons=json.loads(self.core.to_json()))
        with atomic_write(path) as temporary:
            temporary.write_text(json.dumps({"format": FORMAT} | file.model_dump()), "utf-8")

    def forecast(self, histories: Sequence[History]) -> list[tuple[_core.Life, str]]:
        return self.core.forecast([self.layout.record(history) for history in histories])


def sort_by_fate(
    recorded: Sequence[Sequence[History]],
    fleet: Sequence[History],
    config: Config,
    complain: Complain,
) -> tuple[list[History], list[History]]:
    """The lives that have ended and the censored ones, each counted once. Two tables may use one
    name for different engines, so a life is known by its first readings too."""
    ended, lives = config.forecast.ended, [life for engine in recorded for life in engine]

    def identity(history: History) -> tuple[str, bytes]:
        return history.name, history.readings[list(config.sensors)].head(3).to_numpy().tobytes()

    if ended:
        failed = {identity(life): life for life in lives if life.is_marked(ended).any()}
    else:
        failed = {identity(life): life for life in _surely_ended(recorded, complain)}
    if not failed:
        raise ValueError(f"forecast.ended names {ended!r}, which is true in no row of the failures")
    if seen := [history.name for history in fleet if identity(history) in failed]:
        complain(
            f"engine {listing(seen, 5)} is among the failures too, so its end was learned from; "
            "the back-test is the fair trial"
        )
    others = {identity(history): history for history in [*lives, *fleet]}
    return list(failed.values()), [h for key, h in others.items() if key not in failed]


def _surely_ended(recorded: Sequence[Sequence[History]], complain: Complain) -> list[History]:
    """All, but for a life after an overhaul that is still shorter than any other."""
    ended = [life for lives in recorded for life in lives[:-1] or lives]
    shortest = min(life.flights[-1] for life in ended)
    again = [lives[-1] for lives in recorded if lives[1:]]
    if again:
        complain(
            f"engine {listing([life.name for life in again], 5)} of the failures flies again after "
            f"an overhaul. That life counts as ended only if it has reached {shortest:g} flights, "
            "as the shortest other has; to say which have ended, name `ended` under [forecast]"
        )
    return ended + [life for life in again if life.flights[-1] >= shortest]
