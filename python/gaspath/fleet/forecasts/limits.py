"""Forecasts to a limit: a column of the estimates as a series for each engine, and its trend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from gaspath import _core
from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.config.forecast import Bound
from gaspath.config.monitor import MonitorSettings
from gaspath.description import Description
from gaspath.filters.monitor import LIFE
from gaspath.fleet.events import list_events
from gaspath.fleet.forecasts.histories import History
from gaspath.models.variables import names
from gaspath.tables.names import listing

EGT_MARGIN, _MARGIN_TREND = "egt_margin", "egt_margin_trend"
_UNUSED_ROWS = ["baseline", "no_answer", "set_aside"]
# The rows that an estimate takes to find a new engine or module, and to settle after an event.
# Its way there would pass for early wear.
_CONVERGING, _SETTLING = 20, 5
_FEWEST_ENGINES = 4
_FIRST_ROWS = 20
_ROWS_A_TERM = 10


class Series(NamedTuple):
    """As the core takes it."""

    flights: Array
    values: Array
    steps: list[int]
    sd: float

    def line(self, rows: int | None = None) -> tuple[float, float]:
        """The slope and the present value of a straight line through all values or the last few,
        with a level of its own between each two steps."""
        known = np.flatnonzero(np.isfinite(self.values))[-rows if rows else 0 :]
        stretch = np.searchsorted(sorted(self.steps), known, "right")
        terms = np.c_[
            self.flights[known] - self.flights[-1], stretch[:, None] == np.unique(stretch)
        ]
        fitted = np.linalg.lstsq(terms, self.values[known], rcond=None)[0]
        return fitted[0], fitted[-1]


@dataclass(frozen=True)
class Quantity:
    """A column of the estimates that can be forecast."""

    name: str
    unit: str
    kind: Literal["health", "output", "reading"]
    config: Config

    def values(self, history: History) -> Array:
        """NaN in the rows that say nothing of it."""
        estimates = history.estimates
        assert estimates is not None
        unused = _UNUSED_ROWS[1:] if self.kind == "reading" else _UNUSED_ROWS
        is_used = ~estimates["model_status"].cast(pl.String).is_in(unused).fill_null(True)
        if "phase" in estimates and self.kind != "health" and self.name != EGT_MARGIN:
            # Limits on outputs bind at take-off, and deviations are steadiest in cruise.
            wanted = "takeoff" if self.kind == "output" else "cruise"
            in_phase = (estimates["phase"].cast(pl.String) == wanted).fill_null(False)
            is_used &= in_phase | (not in_phase.any())
        column = estimates[self.name]
        if self.name == EGT_MARGIN and not column.is_finite().any():
            column = estimates[_MARGIN_TREND]
        values = np.where(is_used, column.cast(pl.Float64).to_numpy(), np.nan)
        return self._at_usual_conditions(values, history) if self.kind == "output" else values

    def series(self, history: History) -> Series:
        """A new module starts it afresh. Other maintenance and abrupt faults step its level."""
        modules = history.replacements(but_not=list(self.config.sensors))
        if self.kind == "health":
            modules = [f"replace_{self.name.rpartition('_')[0]}"]
        values = self.values(history)
        steps = history.rows_after("wash", *history.replacements(but_not=())).tolist()
        assert history.estimates is not None
        for event in list_events(history.estimates).iter_rows(named=True):
            if event["kind"] in ("abrupt_fault", "bias"):
                steps.append(event["onset"])
                if self.kind != "reading":
                    latest = max(np.flatnonzero(np.isfinite(values)), default=0)
                    values[event["onset"] : min(event["detected"] + _SETTLING, latest)] = np.nan
        first = max(history.rows_after(*modules), default=0)
        if self.kind != "reading":
            known = first + np.flatnonzero(np.isfinite(values[first:]))
            values[known[: min(_CONVERGING, len(known) // 3)]] = np.nan
        banded = _MARGIN_TREND if self.name == EGT_MARGIN else self.name
        sd = history.estimates.get_column(f"{banded}_sd", default=pl.Series([0.0]))
        return Series(
            history.flights[first:],
            values[first:],
            [step - first for step in steps if step > first],
            sd.fill_nan(None).forward_fill()[-1] or 0.0,
        )

    def _at_usual_conditions(self, values: Array, history: History) -> Array:
        """An output such as T4 moves with each flight's conditions far more than with wear."""
        given = [name for name in self.config.conditions if name in history.readings]
        u = np.c_[history.flights, history.readings[given].to_numpy() if given else values[:, :0]]
        known = np.isfinite(values) & np.isfinite(u).all(axis=1)
        if not known.any():
            return values
        u = (u[known] - u[known].mean(axis=0)) / (np.ptp(u[known], axis=0) + 1e-300)
        wear, terms = u[:, :1] ** np.arange(4), u[:, 1:]
        i, j = np.triu_indices(len(given))
        if len(u) >= _ROWS_A_TERM * len(i):
            terms = np.c_[terms, terms[:, i] * terms[:, j]]
        effects = np.linalg.lstsq(np.c_[terms, wear], values[known], rcond=1e-8)[0]
        steady = np.full(len(values), np.nan)
        steady[known] = values[known] - terms @ effects[: terms.shape[1]]
        return steady


@dataclass(frozen=True)
class Limit:
    quantity: Quantity
    value: float
    falls: bool
    start: float
    """Where the fleet's histories begin."""

    def trends(self, fleet: Sequence[Series]) -> list[_core.Trend | None]:
        """The core's first guess is that an engine reaches the limit in a life. A fleet that
        moves far more slowly overrules that, or a distant limit would make wear look fast."""
        monitor = self.quantity.config.filter
        life = (monitor.life if isinstance(monitor, MonitorSettings) else None) or LIFE
        change = abs(self.value - self.start) or abs(self.value) or 1.0
        lines = [each.line() for each in fleet if np.isfinite(each.values).sum() >= _FIRST_ROWS]
        if len(lines) >= _FEWEST_ENGINES:
            fast = np.quantile([abs(slope) for slope, _ in lines], 0.75)
            change = min(change, 2 * fast * life) or change
        return _core.Trend.of_fleet(fleet, -change if self.falls else change, life)


def wanted_limits(config: Config, given: Mapping[str, float] | None) -> Mapping[str, float | Bound]:
    """An EGT margin ends at zero unless the user says otherwise."""
    usual = {EGT_MARGIN: 0.0} if config.margin else {}
    return {**usual, **config.forecast.limits, **(given or {})}


def quantity_named(name: str, config: Config, description: Description) -> Quantity:
    columns = {each["name"]: each["unit"] for each in description.build().interface["outputs"]}
    kinds: dict[str, Literal["health", "output", "reading"]] = {
        **dict.fromkeys(names(description.model.signature.health), "health"),
        **dict.fromkeys(config.outputs, "output"),
        **dict.fromkeys([EGT_MARGIN, *(f"{each}_deviation" for each in config.sensors)], "reading"),
    }
    known = [each for each in kinds if each in columns]
    if name not in known:
        raise ValueError(f"there can be no limit on {name!r}; there can on {listing(known, 40)}")
    return Quantity(name, columns[name], kinds[name], config)


def limit_on(quantity: Quantity, bound: float | Bound, fleet: Sequence[History]) -> Limit:
    """A bare number is approached from where the fleet's histories begin."""
    first = np.concatenate([v[np.isfinite(v)][:_FIRST_ROWS] for v in map(quantity.values, fleet)])
    start = float(np.median(first)) if len(first) and quantity.kind != "health" else 0.0
    if isinstance(bound, Bound):
        value, falls = bound.at_least or bound.at_most or 0.0, bound.at_most is None
    else:
        value, falls = bound, quantity.name == EGT_MARGIN or bound < start
    if not np.isfinite(value):
        raise ValueError(f"the limit on {quantity.name} is {value}; give a number")
    if quantity.kind == "health" and abs(value) >= 0.5:
        raise ValueError(
            f"the limit on {quantity.name} is {value:g}, but health is a fraction: 1.5 % lost is "
            "-0.015"
        )
    return Limit(quantity, value, falls, start)
