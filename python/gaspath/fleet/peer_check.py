"""Finding an engine in another unit where there is no model, by comparing it with its peers.

A value is measured from the nearest that a peer has, so the mix of phases does not matter.
"""

import contextlib
from collections.abc import Sequence

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.config.columns import Column as Declared
from gaspath.fleet.new_engine import Column
from gaspath.fleet.unit_check import BETTER, CONVINCING_ROWS, FAR, WRONG_MAGNITUDE, Mistake
from gaspath.models.variables import Variable
from gaspath.units import conversion, si_unit

PEERS = "the other engines"

_SAMPLES, _MOST_PEERS = 64, 9
# An engine is off by this share of a column's size, and so many times what is usual.
_OFF, _TIMES_THE_USUAL = 0.05, 8.0
# Climates and airports differ by much, even in a column that is near zero.
_LEAST_SIZE = {"K": 288.0, "m": 20e3}

Blame = dict[int, Mistake]
"""The engines whose mistake would put one off: that one, or its peers, or none."""


def find_among_peers(engines: Sequence[pl.DataFrame], config: Config) -> dict[int, list[Mistake]]:
    """The mistakes of each engine that has any, by its place. Each frame is one's readings."""
    if len(engines) < 2 or not config.table.check_units:
        return {}
    conditions = {n: c for n, c in config.conditions.items() if c.value is None and not c.flag}
    off: dict[int, dict[str, Blame]] = {}
    for name, declared in {**conditions, **config.sensors}.items():
        is_sensor = name in config.sensors
        samples = [_sample(rows[name], is_sensor=is_sensor) for rows in engines]
        places = [place for place, sample in enumerate(samples) if len(sample)]
        if len(places) > 1:
            column = _Comparison(name, declared, np.array([samples[place] for place in places]))
            for i, blame in column.odd_engines(is_sensor=is_sensor).items():
                off.setdefault(places[i], {})[name] = {places[k]: blame[k] for k in blame}
    found: dict[int, dict[str, Mistake]] = {}
    for columns in off.values():
        # An engine that truly flies elsewhere is off in other columns too, which no unit explains.
        if all(columns.values()) or not columns.keys() & conditions:
            for name, blame in columns.items():
                for engine, mistake in blame.items():
                    found.setdefault(engine, {})[name] = mistake
    return {engine: [*found[engine].values()] for engine in sorted(found)}


def _sample(cells: pl.Series, *, is_sensor: bool) -> Array:
    """Evenly among the sorted values; nothing if they are too few."""
    values = cells.to_numpy()
    # A zero is a dead sensor in any unit.
    values = np.sort(values[np.isfinite(values) & ((values != 0) | (not is_sensor))])
    if len(values) < CONVINCING_ROWS:
        return np.zeros(0)
    return np.asarray(values[(2 * np.arange(_SAMPLES) + 1) * len(values) // (2 * _SAMPLES)])


class _Comparison:
    """One column, with a row of `samples` for each engine."""

    def __init__(self, name: str, declared: Declared, samples: Array) -> None:
        unit, si, scale, offset = declared.unit or "", "", 1.0, 0.0
        with contextlib.suppress(ValueError):
            si = si_unit(unit)
            scale, offset = conversion(unit, si)
        is_difference = declared.is_difference(Variable(declared.name or name, si))
        self._column, self._samples = Column(name, unit, 0, scale, offset, is_difference), samples
        self._values = self._column.in_model_unit(samples)
        self._sizes = np.quantile(abs(self._values), 0.75, axis=1)
        self._size = max(
            float(np.quantile(self._sizes, 0.5, method="lower")), _LEAST_SIZE.get(si, 0)
        )

    def odd_engines(self, *, is_sensor: bool) -> dict[int, Blame]:
        column, values = self._column, self._values
        misfits = _misfits(values, values)
        if misfits.max() <= _OFF * self._size:
            return {}
        units = column.other_units()
        others = [column.in_model_unit(self._samples, unit) for unit in units]
        # What is left with the engine in each unit, and then with its peers in each.
        left = np.array(
            [
                *(_misfits(other, values) for other in others),
                *(_misfits(values, other) for other in others),
                misfits,
            ]
        )
        limit = max(_OFF * self._size, _TIMES_THE_USUAL * np.median(left.min(axis=0)))
        fits = left < np.minimum(limit, misfits / BETTER)
        found: dict[int, Blame] = {}
        for i in np.flatnonzero(misfits > limit).tolist():
            ratio = self._sizes[i] / (np.median(self._sizes) or np.inf)
            is_out_of_scale = not 1 / WRONG_MAGNITUDE < ratio < WRONG_MAGNITUDE
            if fits[: len(units), i].any():
                found[i] = self._blame([i], units[left[: len(units), i].argmin()])
            elif fits[:, i].any():
                peers = np.flatnonzero(misfits <= limit).tolist()
                found[i] = self._blame(peers, units[left[len(units) : -1, i].argmin()])
            else:
                is_far = misfits[i] > FAR * self._size and (is_sensor or is_out_of_scale)
                found[i] = self._blame([i] if is_far else [], None)
        return found

    def _blame(self, engines: list[int], unit: str | None) -> Blame:
        column, middles = self._column, self._samples[:, _SAMPLES // 2]
        return {i: Mistake(column.name, column.unit, unit, middles[i], None) for i in engines}


def _misfits(own: Array, peers: Array) -> Array:
    """For each engine, how far a quarter of its values lie from those of most of its peers."""
    chosen = np.unique(np.linspace(0, len(peers) - 1, _MOST_PEERS).round().astype(int))
    distances = np.empty((len(chosen), len(own)))
    for row, peer in enumerate(chosen):
        above = np.searchsorted(peers[peer], own).clip(1, _SAMPLES - 1)
        nearest = np.minimum(abs(peers[peer][above] - own), abs(peers[peer][above - 1] - own))
        distances[row] = np.quantile(nearest, 0.75, axis=1)
        distances[row, peer] = np.nan
    return np.asarray(np.nanquantile(distances, 0.5, axis=0, method="lower"))
