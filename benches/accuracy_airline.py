"""Simulated airlines, fitted with no deck: other engines than the estimator's, and known truth."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from accuracy_scores import EXAMPLES, HEALTH, Verdicts, blamed_share, print_table

import gaspath
from gaspath.design import fit_table
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.faults import Errors

CONFIG = EXAMPLES / "airline" / "config.toml"
LIMIT = 1100
DESIGNS, SEEDS = ("separate", "mixed"), (101, 102, 103)
DAMAGED, BIASED, ONSET = (1, 6), (3, 8), 300


def simulated(design: str, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    faults = [{"engine": e, "start": ONSET, "changes": {"hpt_eff": -0.01}} for e in DAMAGED]
    bias = {"start": ONSET, "sensor": "EGT", "kind": "bias", "size_sd": 5}
    errors = Errors(seed=seed, faults=faults, sensor_faults=[{"engine": e, **bias} for e in BIASED])
    return simulate_airline(gaspath.Turbofan(design), Airline(), errors)


def scores(estimates: gaspath.Estimates, truth: pl.DataFrame) -> Iterator[float]:
    table = estimates.table
    # Health counts from the average engine at its first row.
    health = truth.select(pl.col(HEALTH) - pl.col(HEALTH).filter(pl.col("flight") == 1).mean())
    errors = (table[HEALTH] - health).to_numpy()
    yield 100 * np.sqrt(np.mean(errors**2))
    yield 100 * np.sqrt(np.mean(health.to_numpy() ** 2))
    yield 100 * np.mean(abs(errors) <= 1.96 * table[[f"{h}_sd" for h in HEALTH]].to_numpy())
    margin = (table["egt_margin_trend"] - (LIMIT - truth["EGT_hot_day"])).to_numpy()
    sound = ~truth["engine"].is_in(BIASED).to_numpy()
    yield float(margin[sound].mean())
    yield float(margin[sound].std())
    flights = truth["engine", "time", "flight"]
    events = estimates.events.with_columns(pl.col("detected").cast(flights["time"].dtype))
    events = events.join(flights, left_on=["engine", "detected"], right_on=["engine", "time"])
    right = events.filter(
        pl.col("flight").is_between(ONSET, ONSET + 9),
        (pl.col("engine").is_in(DAMAGED) & (pl.col("kind") == "abrupt_fault"))
        | (pl.col("engine").is_in(BIASED) & (pl.col("where") == "EGT")),
    )
    yield len(right)
    yield 1000 * (len(events) - len(right)) / len(table)
    yield blamed_share(table.filter(sound))


def fleets(verdicts: Verdicts) -> None:
    rows = []
    for design, seed in ((design, seed) for design in DESIGNS for seed in SEEDS):
        readings, truth = simulated(design, seed)
        model = fit_table(readings, CONFIG).model
        rows.append([*scores(gaspath.estimate(readings, CONFIG, model, progress=False), truth)])
    names = ["RMSE, points", "the same if no wear is assumed", "in the band, %"]
    names += ["margin: mean error, K", "margin: scatter, K", "of 4 faults, named"]
    names += ["other events in 1,000 rows", "rows with a sound sensor blamed, %"]
    spans = np.array([np.mean(rows, axis=0), np.min(rows, axis=0), np.max(rows, axis=0)]).T
    head = ["", "mean", "least", "most"]
    print_table("Simulated airlines", head, ((n, *s) for n, s in zip(names, spans, strict=True)))
    verdicts.between("simulated airlines, truth in the band", spans[2, 0], 85, 99)
