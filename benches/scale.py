"""How `gaspath estimate` scales on Parquet: time, peak memory, and the filter's share.

    python benches/scale.py [--rows 1000000 10000000] [--filter monitor] [--order shuffled]
                            [--beside PYTHON]

The fleet is seeded: a linear engine with 10 health parameters, 11 sensors and 4 conditions. No
model is cheaper, so this is the hardest case for the share. The filter's share is the processor
time of the same estimator on arrays in memory, over that of the whole command. Needs Unix.

`--beside` names the Python of another install. Both then run the command in turn, three times,
and the fastest run of each counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import gaspath
from gaspath.config import load_config
from gaspath.description import describe
from gaspath.tables.writer import table_writer

HEALTH = [
    f"{module}_{part}" for module in ("fan", "lpc", "hpc", "hpt", "lpt") for part in ("eff", "flow")
]
SENSORS = [f"y{i}" for i in range(11)]
CONDITIONS = [f"u{i}" for i in range(4)]
FLIGHTS = 1000
NOISE = 0.002
ROWS_A_GROUP = 250_000
ENGINES_TIMED_ALONE = 20

BY_HEALTH, BY_CONDITIONS = np.split(np.random.default_rng(0).normal(0, 0.5, (14, 11)), [10])

# A child's peak memory counts its parent's at the fork, so a small process starts the command.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "gaspath", *sys.argv[1:]], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def sensors(health: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    return 1 + health @ BY_HEALTH + (conditions - 1) @ BY_CONDITIONS


def write_config(folder: Path, kind: str) -> Path:
    def unity(names: list[str]) -> list[gaspath.Variable]:
        return [gaspath.Variable(name, nominal=1.0) for name in names]

    model = gaspath.CallableModel(
        sensors, health=HEALTH, inputs=unity(CONDITIONS), sensors=unity(SENSORS)
    )
    model.linearize().save(folder / "model.json")
    lines = ["[table]", 'engine = "engine"', 'time = "flight"', "[model]", 'path = "model.json"']
    lines += ["[conditions]", *(f"{name} = {{}}" for name in CONDITIONS)]
    lines += ["[sensors]", *(f"{name} = {{ sd_percent = {100 * NOISE} }}" for name in SENSORS)]
    (folder / "config.toml").write_text("\n".join([*lines, "[filter]", f'kind = "{kind}"']))
    return folder / "config.toml"


def fly(engine: np.ndarray, flight: np.ndarray, random: np.random.Generator) -> pl.DataFrame:
    directions = np.where([name in ("hpt_flow", "lpt_flow") for name in HEALTH], 1, -1)
    health = np.outer(flight / FLIGHTS * (0.01 + engine % 10 / 1000), directions)
    conditions = random.uniform(0.97, 1.03, (len(engine), len(CONDITIONS)))
    readings = sensors(health, conditions) * random.normal(1, NOISE, (len(engine), len(SENSORS)))
    values = pl.DataFrame(np.hstack([conditions, readings]), schema=CONDITIONS + SENSORS)
    return pl.DataFrame({"engine": engine, "flight": flight}).hstack(values)


def write_fleet(path: Path, rows: int, order: str) -> None:
    random = np.random.default_rng(1)
    places = random.permutation(rows) if order == "shuffled" else np.arange(rows)
    with table_writer(path) as append:
        for group in np.array_split(places, rows // ROWS_A_GROUP + 1):
            if order == "interleaved":
                flight, engine = np.divmod(group, rows // FLIGHTS)
            else:
                engine, flight = np.divmod(group, FLIGHTS)
            append(fly(engine, flight, random))


def filter_seconds_a_row(config: Path) -> float:
    description, random, spent = describe(load_config(config)), np.random.default_rng(2), 0.0
    for engine in range(ENGINES_TIMED_ALONE):
        history = fly(np.full(FLIGHTS, engine), np.arange(FLIGHTS), random)
        block, inputs = description.build(), history[CONDITIONS + SENSORS].to_numpy(order="c")
        start = time.process_time()
        block.run(inputs, np.ones(FLIGHTS))
        spent += time.process_time() - start
    return spent / (ENGINES_TIMED_ALONE * FLIGHTS)


def run_command(table: Path, config: Path, rows: int, python: str) -> tuple[float, float, float]:
    """Wall time, processor time and peak bytes."""
    out = table.with_name("out.parquet")
    command = [python, "-c", LAUNCHER, "estimate", table, "--config", config, "--out", out]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    wall = time.perf_counter() - start
    if done.returncode:
        sys.exit(done.stderr)
    finite = pl.scan_parquet(out).select(pl.col("hpc_eff").is_finite().sum()).collect().item()
    if finite != rows:
        sys.exit(f"only {finite:,} of {rows:,} rows have an estimate")
    out.unlink()
    processor, peak = map(float, done.stdout.split())
    return wall, processor, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--filter", nargs="+", default=["kalman"])
    parser.add_argument("--order", choices=["engine", "interleaved", "shuffled"], default="engine")
    parser.add_argument("--beside", metavar="PYTHON")
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, rows in order: {options.order}\n")
    print("| Filter | Rows | Time, s | Ratio | Processor, s | Peak, MB | Filter's share |")
    print("|---|---|---|---|---|---|---|")
    first: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as name:
        table = Path(name, "fleet.parquet")
        for rows in options.rows:
            write_fleet(table, rows, options.order)
            for kind in options.filter:
                config = write_config(Path(name), kind)
                pythons = (
                    [sys.executable, options.beside] * 3 if options.beside else [sys.executable]
                )
                runs = [run_command(table, config, rows, python) for python in pythons]
                wall, processor, peak = min(runs[::2])
                share = filter_seconds_a_row(config) * rows / processor
                ratio = wall / first.setdefault(kind, wall)
                print(
                    f"| {kind} | {rows:,} | {wall:.1f} | {ratio:.1f} x | {processor:.1f} "
                    f"| {peak / 1e6:.0f} | {share:.0%} |",
                    flush=True,
                )
                if options.beside:
                    other, processor, peak = min(runs[1::2])
                    print(
                        f"| the other install | | {other:.1f} | {other / wall:.2f} x as long "
                        f"| {processor:.1f} | {peak / 1e6:.0f} | |"
                    )


if __name__ == "__main__":
    main()
