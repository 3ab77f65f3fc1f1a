"""Histories cut short, and their forecasts beside what then happened."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from gaspath import _core
from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.fleet.forecasts.failures import Failures
from gaspath.fleet.forecasts.histories import History
from gaspath.fleet.forecasts.limits import Limit, Series

Case = dict[str, Any]

FOLDS = 5
CUTS_AN_ENGINE = 10
SHARES_KEPT = (0.3, 0.45, 0.6, 0.75)
USUAL_HORIZON = 100
RECENT_ROWS = 100
"""What the straight line is fitted to."""
ROWS_AVERAGED = 21
"""What happened is the mean of so many rows."""
_FEWEST_ROWS = 10
_Z95 = 1.645
_GOLDEN = 0.618034

PEERS = ("age_alone", "no_change", "straight_line")
SCHEMA = pl.Schema(
    {"name": pl.String, "what": pl.String}
    | dict.fromkeys(("age", "truth", "forecast", "p05", "p95", *PEERS), pl.Float64)
)


def _case(history: History, what: str, life: _core.Life, truth: float) -> Case:
    return {"name": history.name, "what": what, "age": history.flights[-1], "truth": truth} | {
        column: life.quantile(chance)
        for column, chance in [("forecast", 0.5), ("p05", 0.05), ("p95", 0.95)]
    }


def failure_cases(
    failed: Sequence[History], censored: Sequence[History], config: Config, horizon: float | None
) -> Iterator[Case]:
    """Cross-validation by engine. Each is cut at rows spread evenly over its life."""
    folds = min(FOLDS, len(failed))
    for fold in range(folds):
        others = [history for i, history in enumerate(failed) if i % folds != fold]
        learned = Failures.learn(others, censored, config)
        cuts = []
        for i in range(fold, len(failed), folds):
            shares = (np.arange(CUTS_AN_ENGINE) + (0.5 + i * _GOLDEN) % 1) / CUTS_AN_ENGINE
            ends = np.unique(1 + (shares * (len(failed[i]) - 1)).astype(int))
            cuts += [(failed[i].part(slice(end)), failed[i].flights[-1]) for end in ends]
        forecasts = learned.forecast([cut for cut, _ in cuts])
        for (cut, last), (life, _) in zip(cuts, forecasts, strict=True):
            by_age = learned.core.by_age(cut.flights[-1])
            case = _case(cut, "flights to failure", life, last - cut.flights[-1])
            yield case | {"age_alone": by_age.quantile(0.5)}
            if horizon is not None:
                yield case | {
                    "what": f"flights to failure, at most {horizon:g}",
                    "forecast": life.expected_within(horizon),
                    "age_alone": by_age.expected_within(horizon),
                    **{column: min(case[column], horizon) for column in ("truth", "p05", "p95")},
                }


def limit_cases(limit: Limit, fleet: Sequence[History], horizon: float | None) -> Iterator[Case]:
    """The whole fleet is cut at once, so no forecast draws on another engine's later share of
    life. What happened counts up to the next maintenance."""
    quantity, ahead = limit.quantity, horizon or USUAL_HORIZON
    wholes = list(map(quantity.values, fleet))
    for share in SHARES_KEPT:
        cuts = [history.part(slice(int(np.ceil(share * len(history))))) for history in fleet]
        series = list(map(quantity.series, cuts))
        cases = zip(fleet, wholes, cuts, series, limit.trends(series), strict=True)
        for history, whole, cut, past, trend in cases:
            if trend is None or np.isfinite(past.values).sum() < _FEWEST_ROWS:
                continue
            serviced = history.rows_after("wash", *history.replacements(but_not=()))
            later = slice(len(cut), min(serviced[serviced >= len(cut)], default=None))
            flights, values = _known(history.flights[later] - cut.flights[-1], whole[later])
            if len(values) < ROWS_AVERAGED:
                continue
            flights, means = _running_mean(flights), _running_mean(values)
            slope, now = past.line(RECENT_ROWS)
            reached = np.flatnonzero((means <= limit.value) == limit.falls)
            if len(reached) and reached[0] > 0:
                life, _ = trend.forecast(limit.value, limit.falls)
                nears = slope < 0 if limit.falls else slope > 0
                by_line = (limit.value - now) / slope if nears else np.inf
                case = _case(cut, f"flights to {quantity.name}", life, flights[reached[0]])
                yield case | {"straight_line": max(by_line, 0)}
            if flights[0] <= ahead <= flights[-1]:
                # What happened is itself a mean of noisy rows.
                blur = _Z95 * np.diff(values).std() / np.sqrt(2 * ROWS_AVERAGED)
                low, middle, high = (trend.quantile(p, ahead) for p in (0.05, 0.5, 0.95))
                yield {
                    "name": cut.name,
                    "what": f"{quantity.name} in {ahead:g} flights",
                    "age": cut.flights[-1],
                    "truth": np.interp(ahead, flights, means),
                    "forecast": middle,
                    "p05": middle - np.hypot(middle - low, blur),
                    "p95": middle + np.hypot(high - middle, blur),
                    "no_change": _latest_mean(past),
                    "straight_line": now + slope * ahead,
                }


def summarise(cases: pl.DataFrame) -> pl.DataFrame:
    """A forecast of never counts as infinitely wrong in the RMSE, and not in the median error."""

    def rmse(column: str) -> pl.Expr:
        return ((pl.col(column) - pl.col("truth")) ** 2).mean().sqrt()

    return cases.group_by("what", maintain_order=True).agg(
        cases=pl.len(),
        rmse=rmse("forecast"),
        median_error=(pl.col("forecast") - pl.col("truth")).median(),
        coverage=pl.col("truth").is_between("p05", "p95").mean(),
        width=(pl.col("p95") - pl.col("p05")).median(),
        **{f"{peer}_rmse": rmse(peer) for peer in PEERS if cases[peer].count()},
    )


def _known(flights: Array, values: Array) -> tuple[Array, Array]:
    return flights[np.isfinite(values)], values[np.isfinite(values)]


def _latest_mean(series: Series) -> float:
    """Since the last step that has a value after it."""
    last = np.flatnonzero(np.isfinite(series.values))[-1]
    first = max((step for step in series.steps if step <= last), default=0)
    _, values = _known(series.flights[first:], series.values[first:])
    return float(values[-ROWS_AVERAGED:].mean())


def _running_mean(values: Array) -> Array:
    return np.convolve(values, np.full(ROWS_AVERAGED, 1 / ROWS_AVERAGED), "valid")
