"""One engine's forecast, over all that can end its time on the wing, and the table of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from gaspath import _core
from gaspath.fleet.forecasts.failures import Failures
from gaspath.fleet.forecasts.histories import History, as_date
from gaspath.fleet.forecasts.limits import Limit, Series

FAILURE = "failure"
QUANTILES = {"": 0.5, "_p05": 0.05, "_p95": 0.95}
_GRAVEST_FIRST = ["unlike_fleet", "short_history", "ok"]


@dataclass
class Outlook:
    history: History
    flights_a_day: float | None
    ends: dict[str, tuple[_core.Life, str]] = field(default_factory=dict)
    """The flights left to each limit and to failure, with the status of that forecast."""
    trends: dict[str, tuple[Series, _core.Trend]] = field(default_factory=dict)

    @cached_property
    def _first(self) -> tuple[_core.Life, list[float]]:
        return _core.Life.first_of([life for life, _ in self.ends.values()])

    @property
    def life(self) -> _core.Life:
        return self._first[0]

    @property
    def first_end(self) -> tuple[str, float]:
        """The end likeliest to come first, and its chance of that."""
        return max(zip(self.ends, self._first[1], strict=True), key=lambda end: end[1])

    @property
    def status(self) -> str:
        if not self.ends:
            return "no_data"
        return min((status for _, status in self.ends.values()), key=_GRAVEST_FIRST.index)

    def day_after(self, flights: float) -> float:
        """In days since 1970; NaN without dates."""
        if self.history.days is None or not self.flights_a_day:
            return np.nan
        return float(self.history.days[-1]) + flights / self.flights_a_day


def look_ahead(
    fleet: Sequence[History], limits: Sequence[Limit], failures: Failures | None
) -> list[Outlook]:
    uses = [history.flights_a_day() for history in fleet]
    usual = float(np.median(known)) if (known := [use for use in uses if use]) else None
    outlooks = [Outlook(history, use or usual) for history, use in zip(fleet, uses, strict=True)]
    for limit in limits:
        name, series = limit.quantity.name, list(map(limit.quantity.series, fleet))
        for outlook, own, trend in zip(outlooks, series, limit.trends(series), strict=True):
            if trend is not None:
                outlook.trends[name] = own, trend
                outlook.ends[name] = trend.forecast(limit.value, limit.falls)
    if failures:
        for outlook, end in zip(outlooks, failures.forecast(fleet), strict=True):
            outlook.ends[FAILURE] = end
    return outlooks


def tabulate(
    outlooks: Sequence[Outlook], ends: Sequence[str], horizon: float | None
) -> pl.DataFrame:
    """A row for each engine, without its name."""
    schema: dict[str, Any] = {f"flights_left{suffix}": pl.Float64 for suffix in QUANTILES}
    if horizon is not None:
        schema |= {"chance_within_horizon": pl.Float64, "expected_within_horizon": pl.Float64}
    if outlooks[0].history.days is not None:
        schema |= {f"date{suffix}": pl.Date for suffix in QUANTILES}
    schema |= {"first_end": pl.String}
    if len(ends) > 1:
        schema |= {"first_end_chance": pl.Float64}
        schema |= {f"flights_to_{end}": pl.Float64 for end in ends}
    schema |= {"age": pl.Float64, "status": pl.String}
    return pl.DataFrame([_row(outlook, horizon) for outlook in outlooks], schema=schema)


def _row(outlook: Outlook, horizon: float | None) -> dict[str, Any]:
    row: dict[str, Any] = {"age": outlook.history.flights[-1], "status": outlook.status}
    if not outlook.ends:
        return row
    for suffix, chance in QUANTILES.items():
        flights = outlook.life.quantile(chance)
        row[f"flights_left{suffix}"] = round(flights, 2)
        row[f"date{suffix}"] = as_date(outlook.day_after(flights))
    if horizon is not None:
        row["chance_within_horizon"] = round(outlook.life.chance_within(horizon), 4)
        row["expected_within_horizon"] = round(outlook.life.expected_within(horizon), 2)
    end, chance = outlook.first_end
    row |= {"first_end": end, "first_end_chance": round(chance, 3)}
    each = outlook.ends.items()
    return row | {f"flights_to_{end}": round(life.quantile(0.5), 2) for end, (life, _) in each}
