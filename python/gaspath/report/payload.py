"""The data of the report's page: small enough for a browser, however large the fleet."""

import base64
import math
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.arrays import Array
from gaspath.report.deviations import Deviations, last_known
from gaspath.report.fleet import Fleet, Rows, as_numbers
from gaspath.report.margins import Margins
from gaspath.report.unseen import unseen_sentences

POINTS_IN_ALL = 70_000
POINTS_AN_ENGINE = (12, 600)
MAX_EVENTS_AN_ENGINE = 100
NO_VALUE = 0xFFFF
FAILED = ("bias", "drift", "stuck", "dead")


def page_data(fleet: Fleet, margins: Margins, events: pl.DataFrame) -> dict[str, Any]:
    points = int(np.clip(POINTS_IN_ALL // max(len(fleet.engines), 1), *POINTS_AN_ENGINE))
    events_of = _events_by_engine(fleet, events)
    deviations = Deviations(fleet)
    engines = [
        {"name": name, "rank": rank, **_engine(fleet, margins, deviations, rows, points)}
        for rank, (name, rows) in enumerate(fleet.engines.items(), 1)
    ]
    # Engines that have lost the same sensors share one text.
    losses: dict[tuple[str, ...], int] = {}
    for engine in engines:
        found = events_of.get(engine["name"], [])
        engine["events"], engine["event_count"] = found[-MAX_EVENTS_AN_ENGINE:], len(found)
        engine["unseen"] = losses.setdefault(tuple(engine["failed"]), len(losses))
    return {
        "time": {"name": fleet.time_name, "is_date": fleet.is_dated},
        "health": fleet.health_names,
        "modules": _modules(fleet.health_names),
        "sensors": [{"name": name, "unit": fleet.units[name]} for name in fleet.sensors],
        "margins": margins.labels,
        "hot_day": _limit(fleet),
        "deviations": deviations.labels,
        "unseen": [unseen_sentences(fleet.description, failed) for failed in losses],
        "engines": engines,
    }


def _engine(
    fleet: Fleet, margins: Margins, deviations: Deviations, rows: Rows, points: int
) -> dict[str, Any]:
    """Each point stands for a run of rows: the health at its end, and the worst within it."""
    ends = np.linspace(0, len(rows) - 1, min(points, len(rows))).round().astype(np.intp)
    starts = np.r_[0, ends[:-1] + 1]
    health, residuals = fleet.health[rows[ends]], fleet.residuals[rows]
    changes = margins.at(health)
    status, model_status = fleet.sensor_status[rows], fleet.model_status[rows]
    latest = [fleet.sensor_labels[code] for code in status[-1]]
    readings, trends = deviations.at(rows, starts)
    hot_day = np.empty((len(rows), 0)) if fleet.hot_day is None else fleet.hot_day[rows]
    return {
        "last": float(fleet.times[rows[-1]]),
        "wear": rounded(100 * fleet.wear(rows)),
        "health": [rounded(100 * value) for value in health[-1]],
        "sd": [rounded(100 * value) for value in fleet.sd[rows[-1]]],
        "margins": [rounded(value) for value in changes[-1]],
        "hot_day": [rounded(value) for value in fleet.latest_margin(rows)],
        "trends": [rounded(value) for value in last_known(trends, starts[:1])[0]],
        "failed": [name for name, now in zip(fleet.sensors, latest, strict=True) if now in FAILED],
        "sensor_shares": _shares(status, fleet.sensor_labels),
        "model_shares": _shares(model_status, fleet.model_labels),
        "sensor_runs": [_runs(codes, starts, fleet.sensor_labels) for codes in status.T],
        "model_runs": _runs(model_status, starts, fleet.model_labels),
        "series": {
            "times": _base64(fleet.times[rows[ends]].astype("<f8")),
            "health": packed(100 * health),
            "sd": packed(100 * fleet.sd[rows[ends]]),
            "margins": packed(changes),
            "hot_day": packed(last_known(hot_day, starts)),
            "deviations": packed(readings),
            "trends": packed(trends),
            "low": packed(np.fmin.reduceat(residuals, starts)),
            "high": packed(np.fmax.reduceat(residuals, starts)),
        },
    }


def packed(values: Array) -> dict[str, Any]:
    """Each column as 16-bit steps from its least value to its greatest."""
    known = np.abs(values) < 1e300
    values = np.where(known, values, np.nan)
    low = np.nan_to_num(np.fmin.reduce(values))
    step = (np.nan_to_num(np.fmax.reduce(values)) - low) / (NO_VALUE - 1)
    codes = np.where(known, np.round((values - low) / np.where(step > 0, step, 1)), NO_VALUE)
    return {
        "low": [rounded(value) for value in low.tolist()],
        "step": [rounded(value) for value in step.tolist()],
        "codes": _base64(codes.T.astype("<u2")),
    }


def _base64(values: NDArray[Any]) -> str:
    return base64.b64encode(values.tobytes()).decode()


def rounded(value: float | None) -> float | None:
    return float(f"{value:.6g}") if value is not None and math.isfinite(value) else None


def _shares(codes: NDArray[np.uint8], labels: list[str]) -> dict[str, float | None]:
    """How often each status other than ok occurs, in %."""
    shares = (100 * np.bincount(codes.ravel()) / codes.size).tolist()
    return {labels[code]: rounded(share) for code, share in enumerate(shares) if code and share}


def _runs(codes: NDArray[np.uint8], starts: Rows, labels: list[str]) -> list[tuple[int, int, str]]:
    """The first and last point of each stretch that is not ok. The graver status prevails."""
    if not codes.any():
        return []
    worst = np.maximum.reduceat(codes, starts)
    firsts = np.r_[0, np.flatnonzero(worst[1:] != worst[:-1]) + 1].tolist()
    return [
        (first, after - 1, labels[worst[first]])
        for first, after in zip(firsts, [*firsts[1:], len(worst)], strict=True)
        if worst[first]
    ]


def _limit(fleet: Fleet) -> dict[str, Any] | None:
    """What the hot-day margin is of."""
    if fleet.hot_day is None or (margin := fleet.config.margin) is None:
        return None
    return {"name": margin.sensor, "unit": fleet.units[margin.sensor], "limit": margin.limit}


def _modules(health: list[str]) -> list[dict[str, Any]]:
    """`hpc_eff` and `hpc_flow` share the panel `hpc`."""
    modules: dict[str, list[tuple[str, int]]] = {}
    for index, name in enumerate(health):
        module, _, kind = name.rpartition("_")
        is_split = module and kind in ("eff", "flow")
        modules.setdefault(module if is_split else name, []).append(
            (kind if is_split else "", index)
        )
    return [{"name": name, "parameters": parameters} for name, parameters in modules.items()]


def _events_by_engine(fleet: Fleet, events: pl.DataFrame) -> dict[str, list[dict[str, Any]]]:
    if events.is_empty():
        return {}
    events = events.with_columns(
        as_numbers(events[name]) for name in ("onset", "detected", "ended")
    )
    found: dict[str, list[dict[str, Any]]] = {}
    for engine, event in zip(fleet.names_in(events), events.iter_rows(named=True), strict=True):
        found.setdefault(engine, []).append(
            {
                key: event[key]
                for key in ("onset", "detected", "ended", "kind", "where", "alternative")
            }
            | {key: rounded(event[key]) for key in ("probability", "alternative_probability")}
            | {"candidates": event.get("candidates")}
            | {"size": _size(fleet, event["parameter"], rounded(event["size"]))}
        )
    return found


def _size(fleet: Fleet, parameter: str | None, size: float | None) -> str:
    if not size:
        return ""
    if parameter in fleet.health_names:
        return f"{parameter} {100 * size:+.2f} %"
    return f"{size:+.4g} {fleet.units.get(parameter or '', '')}"
