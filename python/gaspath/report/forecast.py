"""The forecasts' part of the page: fans, removals to expect, and what washes recovered."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gaspath.arrays import Array
from gaspath.fleet.forecasts.histories import as_date
from gaspath.fleet.forecasts.limits import Limit, Series
from gaspath.fleet.forecasts.outlook import QUANTILES, Outlook
from gaspath.fleet.forecasts.study import Study
from gaspath.report.payload import packed, rounded

POINTS_IN_ALL = 50_000
POINTS_AN_ENGINE = (12, 300)
FAN_POINTS = 24
MONTHS = 24
ROWS_BESIDE_A_WASH = 40
MOST_WASHES = 20
_DAY_MS = 86_400_000


def add_forecasts(data: dict[str, Any], study: Study) -> None:
    """Gives each engine of the page its forecast, and ranks the fleet by it."""
    points = int(np.clip(POINTS_IN_ALL // len(study.outlooks), *POINTS_AN_ENGINE))
    has_names = study.config.table.engine is not None
    outlooks = {each.history.name if has_names else "1": each for each in study.outlooks}
    for engine in data["engines"]:
        engine["forecast"] = _engine(outlooks[engine["name"]], study.limits, points)
    data["engines"].sort(key=lambda engine: _urgency(outlooks[engine["name"]]))
    for rank, engine in enumerate(data["engines"], 1):
        engine["rank"] = rank
    data["forecast"] = {
        "limits": [
            {
                "name": limit.quantity.name,
                "unit": "%" if limit.quantity.kind == "health" else limit.quantity.unit,
                "value": rounded(_scale(limit) * limit.value),
                "is_estimate": limit.quantity.kind != "reading",
            }
            for limit in study.limits
        ],
        "removals": _removals([each for each in study.outlooks if each.ends]),
    }


def _scale(limit: Limit) -> float:
    return 100 if limit.quantity.kind == "health" else 1


def _urgency(outlook: Outlook) -> tuple[float, ...]:
    if not outlook.ends:
        return (np.inf,) * 3
    return outlook.life.quantile(0.5), outlook.life.quantile(0.05)


def _engine(outlook: Outlook, limits: Sequence[Limit], points: int) -> dict[str, Any]:
    if not outlook.ends:
        return {"status": outlook.status, "left": None}
    flights = outlook.history.flights
    left = [outlook.life.quantile(chance) for chance in QUANTILES.values()]
    # Far enough to show the interval, but not so far that the history shrinks to nothing.
    span = max(flights[-1] - flights[0], 20)
    reach = min(max(1.1 * min(left[2], 2 * left[0]), span / 4), 4 * span)
    ahead = np.linspace(0, reach, FAN_POINTS)
    days = [outlook.day_after(each) for each in left]
    end, chance = outlook.first_end
    return {
        "status": outlook.status,
        "left": list(map(rounded, left)),
        "dates": [day // 1 * _DAY_MS if as_date(day) else None for day in days],
        "first": [end, rounded(chance)],
        "age": float(flights[-1]),
        "reach": float(reach),
        "ended": [rounded(100 * outlook.life.chance_within(each)) for each in ahead],
        "fans": [_fan(outlook, limit, ahead, points) for limit in limits],
    }


def _fan(outlook: Outlook, limit: Limit, ahead: Array, points: int) -> dict[str, Any] | None:
    if limit.quantity.name not in outlook.trends:
        return None
    series, trend = outlook.trends[limit.quantity.name]
    history, scale = outlook.history, _scale(limit)
    values = limit.quantity.values(history)
    known = np.flatnonzero(np.isfinite(values))
    shown = known[np.linspace(0, len(known) - 1, min(points, len(known))).round().astype(int)]
    fan = [[trend.quantile(chance, each) for chance in QUANTILES.values()] for each in ahead]
    washes = history.rows_after("wash")
    return {
        "past": packed(np.c_[history.flights[shown], scale * values[shown]]),
        "fan": packed(scale * np.array(fan)),
        "washes": history.flights[washes].tolist(),
        "recovered": [
            {
                "flight": float(history.flights[row]),
                "date": None if history.days is None else history.days[row] // 1 * _DAY_MS,
                "change": rounded(scale * change),
                "sd": rounded(scale * sd),
            }
            for row, change, sd in _recoveries(outlook, values, series)
        ][-MOST_WASHES:],
    }


def _recoveries(
    outlook: Outlook, values: Array, series: Series
) -> Iterator[tuple[int, float, float]]:
    """The step at each wash between two lines of one slope, and its standard deviation."""
    history = outlook.history
    serviced = np.r_[0, history.rows_after("wash", *history.replacements(but_not=())), len(values)]
    known = np.flatnonzero(np.isfinite(values))
    for row in history.rows_after("wash"):
        earlier, later = max(serviced[serviced < row], default=0), min(serviced[serviced > row])
        before = known[(earlier <= known) & (known < row)][-ROWS_BESIDE_A_WASH:]
        after = known[(row <= known) & (known < later)][:ROWS_BESIDE_A_WASH]
        if min(len(before), len(after)) < 3:
            continue
        rows = np.r_[before, after]
        terms = np.c_[rows >= row, np.ones(len(rows)), history.flights[rows] - history.flights[row]]
        inverse = np.linalg.pinv(terms)
        residuals = values[rows] - terms @ inverse @ values[rows]
        variance = residuals @ residuals / (len(rows) - 3) * (inverse[0] @ inverse[0])
        yield row, inverse[0] @ values[rows], np.sqrt(variance + series.sd**2)


def _removals(outlooks: Sequence[Outlook]) -> dict[str, Any]:
    """The sum of the engines' chances in each month, or without dates in each run of flights.
    What is overdue falls in the first."""
    if not outlooks:
        return {"by": "month", "labels": [], "counts": []}
    dated = [each for each in outlooks if np.isfinite(each.day_after(0))]
    if len(dated) == len(outlooks):
        today = max(each.day_after(0) for each in dated)
        months = np.datetime64(as_date(today), "M") + np.arange(MONTHS + 1)
        days = months[1:].astype("datetime64[D]").astype(float)
        ends = [(days - each.day_after(0)) * (each.flights_a_day or 0) for each in dated]
        by, labels = "month", [f"{m.astype(datetime.date):%Y-%m}" for m in months[:-1]]
    else:
        medians = np.array([each.life.quantile(0.5) for each in outlooks])
        furthest = max(np.quantile(np.minimum(medians, 1e5), 0.8) * 1.5, MONTHS)
        power = 10 ** np.floor(np.log10(furthest / MONTHS))
        step = power * next(k for k in (1, 2, 5, 10) if k * power * MONTHS >= furthest)
        ends = [step * np.arange(1, MONTHS + 1)] * len(outlooks)
        by, labels = f"{step:g} flights", [f"{end:g}" for end in ends[0]]
    ended = [
        list(map(each.life.chance_within, own)) for each, own in zip(outlooks, ends, strict=True)
    ]
    counts = np.diff(np.sum(ended, axis=0), prepend=0)
    return {"by": by, "labels": labels, "counts": list(map(rounded, counts))}
