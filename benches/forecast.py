"""The figures of the forecasts in docs/accuracy.md.

python benches/forecast.py [cmapss] [speed] [ncmapss] [limits] [cfm56]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import gaspath
from gaspath.arrays import Array
from gaspath.config import load_preset
from gaspath.design.fitting import fit_table
from gaspath.fleet.forecasts.backtest import RECENT_ROWS
from gaspath.fleet.forecasts.limits import Series

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("GASPATH_DATA", ROOT / "../shared/data"))
CAP = 125
LOSS = -0.015
FURTHEST = 1000
"""A forecast of more flights than this, or of never, counts as this many."""


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def held(forecasts: pl.DataFrame) -> float:
    inside = pl.col("truth").is_between("flights_left_p05", "flights_left_p95")
    return 100 * forecasts.select(inside.mean()).item()


def read_cmapss(name: str) -> pl.DataFrame:
    columns = load_preset("cmapss").table.columns
    return pl.DataFrame(np.loadtxt(DATA / f"cmapss/{name}.txt"), columns, orient="row")


def on_test_file(name: str) -> pl.DataFrame:
    test, train = (DATA / f"cmapss/{part}_{name}.txt" for part in ("test", "train"))
    table = gaspath.forecast(test, "cmapss", failures=train, horizon=CAP).table
    return table.with_columns(truth=np.loadtxt(DATA / f"cmapss/RUL_{name}.txt"))


def cross_validated(name: str, folds: int = 5, cuts: int = 4) -> pl.DataFrame:
    """Each engine is cut with 1 to 150 flights left, and keeps at least 20."""
    engines, rng = read_cmapss(f"train_{name}").partition_by("unit"), np.random.default_rng(2026)
    tables = []
    for fold in range(folds):
        failed = pl.concat(e for i, e in enumerate(engines) if i % folds != fold)
        short, truth = [], []
        for engine in engines[fold::folds]:
            for left in rng.integers(1, min(150, len(engine) - 20), cuts, endpoint=True):
                short.append(engine[:-left].with_columns(unit=1000.0 + len(short)))
                truth.append(float(left))
        table = gaspath.forecast(pl.concat(short), "cmapss", failures=failed, horizon=CAP).table
        tables.append(table.with_columns(truth=np.array(truth)))
    return pl.concat(tables)


def cmapss() -> None:
    sets = {name: on_test_file(name) for name in ("FD001", "FD003")}
    sets["FD002"] = cross_validated("FD002")
    engines = {"FD001": 100, "FD003": 100, "FD002": 260}
    coverages, widths = [], []
    for name, table in sets.items():
        truth = table["truth"].to_numpy()
        capped = table["expected_within_horizon"].to_numpy() - np.minimum(truth, CAP)
        uncapped = table["flights_left"].to_numpy() - truth
        width = (table["flights_left_p95"] - table["flights_left_p05"]).to_numpy()[truth <= 50]
        scores = [
            np.expm1(np.where(late > 0, late / 10, -late / 13)).mean() * engines[name]
            for late in (capped, uncapped)
        ]
        coverages.append(held(table))
        widths.append(width.mean())
        print(
            f"{name}: RMSE capped {rms(capped):.2f}, uncapped {rms(uncapped):.1f}; PHM08 capped "
            f"{scores[0]:.0f}, uncapped {scores[1]:.0f}; coverage {coverages[-1]:.1f} %; width in "
            f"the last 50 flights {widths[-1]:.1f}; flagged {(table['status'] != 'ok').sum()}"
        )
    coverage, width = np.average([coverages, widths], 1, list(engines.values()))
    print(f"Pooled by engine: coverage {coverage:.1f} %, width {width:.1f}")


def speed() -> None:
    """The least of two runs of each command, in turn."""

    def seconds(*arguments: object) -> tuple[float, float]:
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        command = [sys.executable, "-m", "gaspath", *map(str, arguments), "--preset", "cmapss"]
        subprocess.run([*command, "--out", out], check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter() - start, sum(after[:2]) - sum(before[:2])

    with tempfile.TemporaryDirectory() as folder:
        out, both = Path(folder, "out.csv"), Path(folder, "both.txt")
        for name in ("FD001", "FD003"):
            test, train = (DATA / f"cmapss/{part}_{name}.txt" for part in ("test", "train"))
            renamed = read_cmapss(f"test_{name}").with_columns(pl.col("unit") + 100)
            rows = pl.concat([read_cmapss(f"train_{name}"), renamed])
            rows.write_csv(both, separator=" ", include_header=False)
            runs = [
                [seconds("forecast", test, "--failures", train), seconds("estimate", both)]
                for _ in range(2)
            ]
            ours, theirs = np.min(runs, axis=0)
            wall, processor = ours / theirs
            print(f"{name}: {wall:.2f} of the time of estimate, {processor:.2f} of its processor's")


def ncmapss_forecasts(stride: int = 1) -> pl.DataFrame:
    """Every flight of the test engines, learned from all subsets' other engines together."""
    flights = pl.read_csv(DATA / "ncmapss/flights.csv")
    flights = flights.with_columns(unit=pl.format("{}-{}", "dataset", "unit"))
    failed, test = (flights.filter(split=split) for split in ("dev", "test"))
    config = ROOT / "examples/ncmapss/config.toml"
    cuts = [
        engine[:rows].with_columns(unit=pl.format("{} at {}", "unit", pl.lit(rows)))
        for engine in test.partition_by("unit")
        for rows in range(1, len(engine) + 1, stride)
    ]
    with tempfile.TemporaryDirectory() as folder:
        learned = Path(folder, "lives.json")
        gaspath.forecast(test.filter(cycle=1), config, failures=failed).save(learned)
        table = gaspath.forecast(pl.concat(cuts), config, failures=learned).table
    last = pl.concat(cut[-1] for cut in cuts)
    lives = failed.group_by("dataset", "unit").agg(pl.col("cycle").max())

    def by_age(lives: pl.DataFrame, age: int) -> float:
        return (
            lives.select((pl.col("cycle") - age).filter(pl.col("cycle") >= age).mean()).item() or 0
        )

    keys = last["dataset", "cycle"].rows()
    return table.with_columns(
        subset=last["dataset"],
        truth=last["RUL"],
        by_age=np.array([by_age(lives, age) for _, age in keys]),
        by_subset=np.array([by_age(lives.filter(dataset=name), age) for name, age in keys]),
    )


def ncmapss() -> None:
    table = ncmapss_forecasts()
    for name, rows in [*table.group_by("subset", maintain_order=True), (["All"], table)]:
        ours, by_age, by_subset = (
            rms((rows[column] - rows["truth"]).to_numpy())
            for column in ("flights_left", "by_age", "by_subset")
        )
        print(
            f"{name[0]}: RMSE {ours:.2f}, coverage {held(rows):.0f} %; age alone {by_age:.1f}, "
            f"and within the subset {by_subset:.1f}"
        )


def from_half_way(
    flights: pl.DataFrame, truth: pl.DataFrame, config: object, model: object, by: str
) -> pl.DataFrame:
    """The engines whose `hpc_eff` reaches the loss, cut at half of the flights or of the loss."""

    def reaches(loss: float) -> pl.Expr:
        return pl.col("flight").filter(pl.col("hpc_eff") <= loss).min()

    cut = reaches(LOSS) // 2 if by == "flights" else reaches(LOSS / 2)
    ends = truth.group_by("engine").agg(end=reaches(LOSS), cut=cut).drop_nulls()
    past = flights.join(ends, on="engine", maintain_order="left").filter(
        pl.col("flight") <= pl.col("cut")
    )
    lines = []
    for engine in gaspath.estimate(past, config, model).table.partition_by("engine"):
        history = Series(engine["flight"].to_numpy() * 1.0, engine["hpc_eff"].to_numpy(), [], 0)
        slope, now = history.line(RECENT_ROWS)
        lines.append(max((LOSS - now) / slope, 0) if slope < 0 else np.inf)
    table = gaspath.forecast(past, config, model, limits={"hpc_eff": LOSS}).table
    table = table.with_columns(line=np.array(lines)).join(ends, on="engine")
    return table.with_columns(truth=pl.col("end") - pl.col("cut"))


def limits() -> None:
    config = ROOT / "examples/agtf30/full.toml"
    flights, truth = (pl.read_csv(DATA / f"agtf30/{n}.csv") for n in ("flights", "flights_truth"))
    fleets = {
        "AGTF30": (
            flights,
            truth,
            config,
            fit_table(DATA / "agtf30/calibration.csv", config).model,
        ),
        "Simulated": (*gaspath.Turbofan().fleet(120, 500, seed=2026), "turbofan", None),
    }
    for name, fleet in fleets.items():
        for by in ("flights", "loss"):
            table = from_half_way(*fleet, by)
            ours, line = (
                (table[column].clip(0, FURTHEST) - table["truth"]).to_numpy()
                for column in ("flights_left", "line")
            )
            print(
                f"{name}, half of the {by}, {len(table)} engines: coverage {held(table):.0f} %; "
                f"RMSE {rms(ours):.0f}, line {rms(line):.0f}; median absolute error "
                f"{np.median(abs(ours)):.0f}, line {np.median(abs(line)):.0f}"
            )


def cfm56() -> None:
    """The deviation's limit only asks for its trend."""
    config = ROOT / "examples/cfm56/config.toml"
    for kind in ("5B4", "7B26"):
        tables = [DATA / f"cfm56/{kind}_{phase}.csv.gz" for phase in ("cruise", "takeoff")]
        model = fit_table(tables, config).model
        found = gaspath.forecast(tables, config, model, limits={"ZT49_deviation": 1e3}, horizon=100)
        for row in found.backtest.summary.iter_rows(named=True):
            print(kind, {key: round(x, 2) if isinstance(x, float) else x for key, x in row.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", gaspath.DataWarning)
    parts = {part.__name__: part for part in (cmapss, speed, ncmapss, limits, cfm56)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
