"""The six AGTF30 engines: as they are, and with failing sensors."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from accuracy_scores import Study, Verdicts, print_table, score

from gaspath.design import learn_prior

MONITOR_RMSE = {"full": 0.08, "sparse": 0.19}
OTHERS_RMSE = {"full": 0.13, "sparse": 0.40}
OTHERS = ("kalman", "h_infinity", "huber")
SEED = 2


def flights(studies: Sequence[Study], verdicts: Verdicts) -> None:
    for study in studies:
        table, truth = study.read("flights"), study.read("flights_truth")
        estimates = study.estimate(table)
        runs = {
            "monitor": estimates.table,
            "monitor, default settings": study.estimate(table, {}).table,
            "monitor, prior learned from the other engines": leave_one_out(study, table),
            "monitor, smoothed (not causal)": study.estimate(table, smooth=True).table,
            "kalman, with the monitor's prior of wear": study.estimate(table, study.kalman).table,
            **{kind: study.estimate(table, {"kind": kind}).table for kind in OTHERS},
        }
        scores = {name: score(run, truth) for name, run in runs.items()}
        print_table(
            f"AGTF30 flights, {study.label}",
            ["estimator", "RMSE, points", "truth in the 95 % band, %"],
            ((name, rmse, f"{held:.1f}") for name, (rmse, held) in scores.items()),
        )
        rmse, held = scores["monitor"]
        verdicts.at_most(f"RMSE, {study.label}", rmse, MONITOR_RMSE[study.name])
        verdicts.between(f"truth in the band, {study.label}", held, 90, 99)
        for kind in OTHERS:
            verdicts.at_most(
                f"RMSE of {kind}, {study.label}", scores[kind][0], OTHERS_RMSE[study.name]
            )
        abrupt_faults(study, estimates.events, verdicts)


def leave_one_out(study: Study, table: pl.DataFrame) -> pl.DataFrame:
    def scored(engine: int) -> pl.DataFrame:
        prior = learn_prior(table.filter(pl.col("engine") != engine), study.config, study.model)
        return pl.DataFrame(study.estimate(table.filter(engine=engine), prior.model_dump()).table)

    return pl.concat(map(scored, table["engine"].unique()))


def abrupt_faults(study: Study, events: pl.DataFrame, verdicts: Verdicts) -> None:
    faults = study.read("engines").filter(pl.col("fault_flight").fill_null(0) > 0)
    rows, delays = [], []
    for fault in faults.iter_rows(named=True):
        module, flight = fault["fault_component"], fault["fault_flight"]
        later = events.filter(pl.col("detected") >= flight, engine=fault["engine"]).sort("detected")
        found = later.row(0, named=True) if len(later) else dict.fromkeys(later.columns)
        right = (found["kind"], found["where"]) == ("abrupt_fault", module)
        delays.append(found["detected"] - flight if right else np.inf)
        said = [found[key] for key in ("detected", "where", "probability", "alternative")]
        rows.append((fault["engine"], module, flight, *said))
    head = ["engine", "module", "flight", "detected", "named", "probability", "alternative"]
    others = len(events) - int(np.isfinite(delays).sum())
    print_table(f"Abrupt faults, {study.label}; other events listed: {others}", head, rows)
    verdicts.at_most(f"flights until the right module is found, {study.label}", max(delays), 3)


def spoiled(study: Study, table: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    rng = np.random.default_rng(SEED)
    sd = {name: (sensor.sd_percent or 0) / 100 for name, sensor in study.config.sensors.items()}
    for name, signs in (("+10 sd", [1]), ("-10 sd", [-1]), ("±10 sd", [-1, 1])):
        shape = (len(sd), len(table))
        spikes = 10 * rng.choice(signs, shape) * (rng.random(shape) < 0.05)
        columns = (pl.col(s) * pl.Series(1 + sd[s] * spikes[j]) for j, s in enumerate(sd))
        yield f"5 % spikes of {name}", table.with_columns(columns)
    for sensor in sd:
        for size in (5, -5):
            bias = size * sd[sensor] * (pl.col("flight") >= 200)
            yield (
                f"{sensor} {size:+} sd from flight 200",
                table.with_columns(pl.col(sensor) * (1 + bias)),
            )


def sensors(study: Study, verdicts: Verdicts) -> None:
    table, truth = study.read("flights"), study.read("flights_truth")

    def rmse(flights: pl.DataFrame) -> list[float]:
        return [score(study.estimate(flights, f).table, truth)[0] for f in (None, study.kalman)]

    clean = rmse(table)
    cases = {"clean": clean} | {name: rmse(flights) for name, flights in spoiled(study, table)}
    print_table(
        f"Failing sensors, {study.label}: RMSE in points",
        ["case", "monitor", "over clean", "kalman", "over clean"],
        (
            (name, m, f"{m / clean[0]:.2f}", k, f"{k / clean[1]:.2f}")
            for name, (m, k) in cases.items()
        ),
    )
    worst = max(monitor for monitor, _ in cases.values())
    verdicts.at_most("RMSE with a failing sensor, over clean", worst / clean[0], 1.5)
