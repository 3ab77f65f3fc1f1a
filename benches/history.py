"""What a day's run costs as the stored history grows, and the memory of `--smooth`.

    python benches/history.py [--engines 1000] [--flights 100 1000] [--filter monitor]
    python benches/history.py --smooth 100000

The fleet is that of scale.py, in which every tenth engine has a biased sensor from its 50th flight
on. A day's run is the whole command, with one new row for each engine, `--state` and `--events`.
Its cost is processor time, the least of two days. A third day has `--report` too.
Needs Unix.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from scale import FLIGHTS, LAUNCHER, fly, write_config

DAYS = 2


def flights(engines: int, first: int, stop: int) -> pl.DataFrame:
    engine, flight = np.divmod(np.arange(engines * (stop - first)), stop - first)
    table = fly(engine, flight + first, np.random.default_rng(first))
    is_biased = (pl.col("engine") % 10 == 0) & (pl.col("flight") >= 50)
    return table.with_columns(pl.col("y0") + 0.03 * is_biased)


def estimate(table: pl.DataFrame, config: Path, *options: str) -> tuple[float, float]:
    """Processor time and peak bytes."""
    table.write_parquet(config.with_name("in.parquet"))
    arguments = [
        "estimate",
        "in.parquet",
        "--config",
        config.name,
        "--out",
        "out.parquet",
        *options,
    ]
    command = [sys.executable, "-c", LAUNCHER, *arguments]
    done = subprocess.run(command, cwd=config.parent, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak


def daily(config: Path, engines: int, lengths: list[int]) -> None:
    print(
        "| Stored flights | Adding them, s | Peak, MB | File, MB | A day, s | Ratio "
        "| With the report, s | Ratio | Events |\n" + "|---" * 9 + "|"
    )
    options, stored, days, reports = ["--state", "state", "--events", "events.csv"], 0, [], []
    for length in lengths:
        seconds, peak = estimate(flights(engines, stored, length), config, *options)
        stored = length + DAYS + 1
        *plain, last = (flights(engines, day, day + 1) for day in range(length, stored))
        days.append(min(estimate(table, config, *options)[0] for table in plain))
        reports.append(estimate(last, config, *options, "--report", "report.html")[0])
        size, events = config.with_name("state").stat().st_size, config.with_name("events.csv")
        print(
            f"| {length:,} | {seconds:.0f} | {peak / 1e6:.0f} | {size / 1e6:.0f} | {days[-1]:.1f} "
            f"| {days[-1] / days[0]:.2f} | {reports[-1]:.1f} | {reports[-1] / reports[0]:.2f} "
            f"| {len(pl.read_csv(events))} |",
            flush=True,
        )


def smoothed(config: Path, rows: int) -> None:
    table = fly(np.ones(rows, int), np.linspace(0, FLIGHTS, rows), np.random.default_rng(0))
    seconds, peak = estimate(table.with_columns(flight=np.arange(rows)), config, "--smooth")
    print(f"One engine of {rows:,} rows, smoothed: {seconds:.0f} s, {peak / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--engines", type=int, default=1000)
    parser.add_argument("--flights", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--filter", nargs="+", default=["monitor"])
    parser.add_argument("--smooth", type=int, metavar="ROWS")
    options = parser.parse_args()
    for kind in options.filter:
        print(f"\n{kind}\n")
        with tempfile.TemporaryDirectory() as folder:
            config = write_config(Path(folder), kind)
            if options.smooth:
                smoothed(config, options.smooth)
            else:
                daily(config, options.engines, options.flights)


if __name__ == "__main__":
    main()
