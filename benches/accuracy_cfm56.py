"""An airline's CFM56 engines, beside the maker's trend values and a plain trend monitor.

The data has no licence, so only figures over a whole fleet are printed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from accuracy_scores import EXAMPLES, Verdicts, blamed_share, print_table

import gaspath
from gaspath.arrays import Array
from gaspath.design import fit_table

CONFIG = EXAMPLES / "cfm56" / "config.toml"
TYPES = ("5B4", "7B26")
KEYS = ["engine_id", "flight_datetime"]
MAKERS = {"ZT49": "DEGT", "ZWF36": "GWFM", "ZPCN25": "GPCN25"}
ABSOLUTE_ZERO = {"ZT49": -273.15, "ZWF36": 0.0, "ZPCN25": 0.0}
HPT_LOSS = np.array([0.997, 0.883, -0.157])
"""In % of each reading for 1 % of efficiency: the built-in engine's, as it is shipped."""
EGT_BIAS = np.array([1.0, 0.0, 0.0])
WITHIN = 10
SEEDS = range(4)


def read(folder: Path, name: str) -> pl.DataFrame:
    table = pl.read_csv(folder / name, try_parse_dates=True, infer_schema_length=None)
    return table.sort(KEYS, maintain_order=True).with_row_index("row")


def with_steps(flights: pl.DataFrame, percent: Array, seed: int) -> tuple[pl.DataFrame, list[int]]:
    """A lasting change on one engine of each aircraft, and the first row of each change."""
    rng, changed, onsets = np.random.default_rng(seed), np.zeros(len(flights)), []
    for engine in flights.filter(engine_position=1 + seed % 2).partition_by("engine_id"):
        if len(engine) >= 250:
            later = engine["row"][int(rng.integers(100, len(engine) - 60)) :]
            changed[later.to_numpy()] = 1
            onsets.append(later[0])
    readings = (
        (pl.col(sensor) - zero) * pl.Series(1 + changed * share / 100) + zero
        for (sensor, zero), share in zip(ABSOLUTE_ZERO.items(), percent, strict=True)
    )
    return flights.with_columns(readings), onsets


@dataclass
class TrendMonitor:
    """The peer: a cubic baseline, the difference from the sister, and medians before and after."""

    flights: pl.DataFrame

    def deviations(self) -> pl.DataFrame:
        columns = pl.col("ZALT", "ZXM", "ZT1A", "ZPCN12", *MAKERS)
        low, high = columns.quantile(0.02, "linear"), columns.quantile(0.98, "linear")
        usual = (columns >= low - 0.3 * (high - low)) & (columns <= high + 0.3 * (high - low))
        rows = self.flights.filter(pl.all_horizontal(usual))
        kelvin = rows["ZT1A"].to_numpy() + 273.15
        given = np.log(rows["ZPCN12"] / kelvin**0.5), rows["ZALT"], rows["ZXM"], np.log(kelvin)
        speed, alt, mach, heat = ((v - v.mean()) / v.std() for v in map(np.asarray, given))
        terms = np.c_[speed, speed**2, speed**3, alt, alt**2, mach, heat, speed * alt, speed * mach]
        design = np.c_[terms, rows["engine_id"].to_dummies()]
        for sensor, zero in ABSOLUTE_ZERO.items():
            y, kept = 100 * np.log(rows[sensor].to_numpy() - zero), np.ones(len(rows), bool)
            for _ in range(3):
                factors = np.linalg.lstsq(design[kept], y[kept])[0]
                misses = abs(y - design @ factors)
                kept = misses < 6 * np.median(misses)
            shared, levels = np.split(factors, [terms.shape[1]])
            rows = rows.with_columns(pl.Series(sensor, y - terms @ shared - levels.mean()))
        return rows

    def step_sizes(self) -> Iterator[pl.DataFrame]:
        flight = ["aircraft_id", "flight_datetime"]
        pairs = self.deviations().filter(pl.len().over(flight) == 2)
        pairs = pairs.with_columns(pl.col(s) * 2 - pl.col(s).sum().over(flight) for s in MAKERS)
        for engine in pairs.partition_by("engine_id"):
            values = engine[list(MAKERS)].to_numpy()
            weights = np.linalg.solve(np.cov(np.diff(values, axis=0).clip(-3, 3).T) / 2, HPT_LOSS)
            along = pl.Series(values @ weights / np.sqrt(weights @ HPT_LOSS))
            before = along.shift(5).rolling_median(40, min_samples=15)
            yield engine.select("row", size=(along.rolling_median(5) - before).abs())


def alarms(sizes: list[pl.DataFrame], threshold: float) -> list[int]:
    """An engine is quiet for 45 flights after one."""
    rows = []
    for engine in sizes:
        quiet_until = -1
        for place in (engine["size"] > threshold).arg_true():
            if place > quiet_until:
                rows.append(engine["row"][place])
                quiet_until = place + 45
    return rows


def found_by_peer(flights: pl.DataFrame, percent: Array, allowed: int) -> int:
    sizes = list(TrendMonitor(flights).step_sizes())
    threshold = next(t for t in np.arange(0.5, 50, 0.05) if len(alarms(sizes, t)) <= allowed)
    count = 0
    for changed, onsets in (with_steps(flights, percent, seed) for seed in SEEDS):
        raised = alarms(list(TrendMonitor(changed).step_sizes()), threshold)
        count += sum(any(0 <= row - onset < WITHIN for row in raised) for onset in onsets)
    return count


def named_by_us(flights: pl.DataFrame, model: gaspath.Model, percent: Array) -> list[str]:
    """For each step, the kind and place of the first event reported soon after it, or ""."""
    named = []
    for changed, onsets in (with_steps(flights, percent, seed) for seed in SEEDS):
        events = gaspath.estimate(changed, CONFIG, model, progress=False).events
        events = events.join(
            flights[["row", *KEYS]], left_on=["engine_id", "detected"], right_on=KEYS
        )
        for onset in onsets:
            soon = events.filter(pl.col("row").is_between(onset, onset + WITHIN - 1)).sort("row")
            named.append(" ".join(soon["kind", "where"].row(0)) if len(soon) else "")
    return named


def correlation(ours: pl.DataFrame, column: str, makers: pl.DataFrame, theirs: str) -> float:
    both = ours.join(makers, on=KEYS).select(column, theirs).fill_nan(None).drop_nulls()
    return float(np.corrcoef(both.to_numpy().T)[0, 1])


def engines(folder: Path, verdicts: Verdicts) -> None:
    makers = read(folder, "vendor_trend.csv")
    for name in TYPES:
        flights = read(folder, f"{name}_cruise.csv.gz")
        model = fit_table(flights, CONFIG).model
        estimates = gaspath.estimate(flights, CONFIG, model, progress=False)
        cruise, peer = makers.filter(flight_phase="CRUISE"), TrendMonitor(flights).deviations()
        rows: list[tuple[str, object, object]] = []
        for sensor, theirs in MAKERS.items():
            ours = correlation(estimates.table, f"{sensor}_deviation", cruise, theirs)
            rows.append((f"{sensor}: correlation", ours, correlation(peer, sensor, cruise, theirs)))
            verdicts.between(f"{name}, {sensor}", ours, round(rows[-1][2] - 0.02, 3), 1)
        count = len(estimates.events)
        rows.append(("alarms in 1,000 rows", 1000 * count / len(flights), "at most as many"))
        verdicts.at_most(f"{name}, alarms in 1,000 rows", 1000 * count / len(flights), 3)
        for size in (0.5, 1):
            named = named_by_us(flights, model, size * HPT_LOSS)
            found, least = sum(map(bool, named)), found_by_peer(flights, size * HPT_LOSS, count)
            rows.append((f"of {len(named)} steps of {size} %, found", found, least))
            verdicts.between(f"{name}, steps of {size} % found", found, least, len(named))
        for what, change, right in [
            ("HPT loss", HPT_LOSS, ("abrupt_fault", "fast_wear")),
            ("EGT bias", EGT_BIAS, ("bias ZT49", "drift ZT49")),
        ]:
            named = named_by_us(flights, model, 1.5 * change)
            share = 100 * float(np.mean([each.startswith(right) for each in named]))
            rows.append((f"{what} of 1.5 % named as such, %", share, ""))
            verdicts.between(f"{name}, {what} told apart, %", share, 80, 100)
        rows.append(("rows with a blamed sensor, %", blamed_share(estimates.table), ""))
        print_table(f"CFM56-{name}, cruise alone", ["", "gaspath", "trend monitor"], rows)
        _with_takeoffs(folder, name, makers.filter(flight_phase="TAKEOFF"), verdicts)


def _with_takeoffs(folder: Path, name: str, makers: pl.DataFrame, verdicts: Verdicts) -> None:
    files = [folder / f"{name}_{phase}.csv.gz" for phase in ("cruise", "takeoff")]
    estimates = gaspath.estimate(files, CONFIG, fit_table(files, CONFIG).model, progress=False)
    table = estimates.table
    margin = correlation(table, "egt_margin", makers, "EGTHDM")
    rows = [
        ("egt_margin: correlation with the maker's", margin),
        ("ZT49_deviation: the same", correlation(table, "ZT49_deviation", makers, "EGTHDM")),
        ("alarms in 1,000 rows", 1000 * len(estimates.events) / len(table)),
        ("rows with a blamed sensor, %", blamed_share(table)),
        ("rows set aside, %", 100 * (table["model_status"] == "set_aside").mean()),
    ]
    print_table(f"CFM56-{name}, take-off and cruise", ["", "gaspath"], rows)
    verdicts.between(f"{name}, take-off margin", margin, 0.95, 1)
