"""Running an estimator FMU against a plant: an engine FMU, or recorded data."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gaspath.config import load_toml
from gaspath.files import PathLike
from gaspath.fleet.maintenance import Maintenance
from gaspath.fmi.engine import MappedEngine
from gaspath.fmi.mapping import EngineMapping
from gaspath.fmi.process import FmuError, FmuProcess
from gaspath.tables import read_table
from gaspath.tables.names import count_present, listing
from gaspath.tables.settings import TableSettings

MAX_SAMPLES = 2_000_000
_CHUNK_ROWS = 4096
PLANT = "plant."


class _Estimator:
    """An estimator FMU, and which of its inputs a plant has to feed."""

    def __init__(self, process: FmuProcess, connect: Mapping[str, str]) -> None:
        self.process = process
        self.variables, period = process.contents.variables, process.contents.step
        if period is None:
            raise ValueError(f"{process.path} declares no step size, so its period is unknown")
        self.period = period
        self.inputs = self._named("input")
        self.outputs = self._named("output")
        self.flags = [name for name in self.inputs if name == "wash" or name.startswith("replace_")]
        _require_among(connect, self.inputs, f"an input of {process.path}")
        self.sources = {
            name: connect.get(name, name) for name in self.inputs if name not in self.flags
        } | dict(connect)

    def step(self, inputs: Mapping[str, float], until: float) -> list[float]:
        return self.process.advance(inputs, until, math.inf, self.outputs)

    def _named(self, causality: str) -> list[str]:
        return [name for name, one in self.variables.items() if one.causality == causality]


def cosimulate(
    plant: PathLike,
    estimator: PathLike,
    *,
    stop_time: float | None = None,
    inputs: Any = None,
    values: Mapping[str, float] | None = None,
    connect: Mapping[str, str] | None = None,
    layout: TableSettings | None = None,
    seed: int = 0,
    timeout: float = 60.0,
) -> pl.DataFrame:
    """Run an estimator FMU against a plant, and return one row for each sample.

    `plant` is an engine's mapping (.toml), an engine FMU whose names are the estimator's, or a
    table to replay, which is laid out as `layout` says. An engine runs to `stop_time`, and takes
    its inputs and health from the constant `values` and from `inputs`, a table with a column
    `time`. `connect` gives the plant's name for an estimator input, where the two differ. `seed`
    is that of the mapping's sensor noise.

    If an FMU fails, crashes, or is silent for `timeout` seconds, this raises `FmuError` with the
    rows so far in its `results`.
    """
    plant = Path(plant)
    if not 0 < timeout <= 1e6:
        raise ValueError(f"the timeout is {timeout}; it must be above 0 and at most 1e6 seconds")
    with contextlib.ExitStack() as running:
        process = running.enter_context(FmuProcess(Path(estimator), timeout=timeout))
        fed = _Estimator(process, connect or {})
        if plant.suffix.lower() in (".toml", ".fmu"):
            is_mapped = plant.suffix.lower() == ".toml"
            engine = (
                MappedEngine(load_toml(plant, EngineMapping))
                if is_mapped
                else MappedEngine.unmapped(plant, timeout)
            )
            running.enter_context(engine.process)
            times, schedule = _scenario(engine, fed.period, stop_time, inputs, values or {})
            samples = _run_engine(engine, fed, times, schedule, np.random.default_rng(seed))
        elif stop_time is not None or inputs is not None or values:
            raise ValueError(f"{plant} is replayed as it is: it takes no stop time and no inputs")
        else:
            samples = _replay(plant, layout or TableSettings(), fed)
        return _collect(samples, fed)


def _collect(samples: Iterator[dict[str, Any]], estimator: _Estimator) -> pl.DataFrame:
    counts = [name for name in estimator.outputs if estimator.variables[name].is_integer]
    chunks: list[pl.DataFrame] = []
    rows: list[dict[str, Any]] = []

    def pack() -> None:
        if rows:
            chunk = pl.DataFrame(rows, infer_schema_length=None)
            chunks.append(chunk.with_columns(pl.col(counts).cast(pl.Int64)))
            rows.clear()

    try:
        for row in samples:
            rows.append(row)
            if len(rows) == _CHUNK_ROWS:
                pack()
    except FmuError as error:
        pack()
        error.results = pl.concat(chunks or [pl.DataFrame()], how="vertical_relaxed")
        raise
    pack()
    return pl.concat(chunks, how="vertical_relaxed")


def _require_among(names: Any, known: Any, what: str) -> None:
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"{listing(unknown)} is not {what}; those are {listing(list(known), 60)}")


def _scenario(
    engine: MappedEngine,
    period: float,
    stop_time: float | None,
    inputs: Any,
    values: Mapping[str, float],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The start of each step, and the engine's inputs then."""
    knots = {name: (np.zeros(1), np.array([value], float)) for name, value in values.items()}
    if inputs is not None:
        known = ["time", *engine.inputs]
        table = read_table(inputs, numbers=known, optional=engine.inputs)
        # A misspelt column would otherwise leave its input at rest without a word.
        strays = [name for name in read_table(inputs).columns if not count_present(known, [name])]
        _require_among(strays, engine.inputs, "an input of the engine")
        when = table["time"].to_numpy()
        if not (np.all(np.isfinite(when)) and np.all(np.diff(when) >= 0)):
            raise ValueError("every row of the inputs needs a time, and times must not fall")
        for column in table.drop("time").select(pl.exclude(list(values))):
            if (is_given := column.is_not_nan().to_numpy()).any():
                knots[column.name] = when[is_given], column.to_numpy()[is_given]
        stop_time = float(when[-1]) if stop_time is None else stop_time
    _require_among(knots, engine.inputs, "an input of the engine")
    if infinite := [name for name, (_, level) in knots.items() if not np.isfinite(level).all()]:
        raise ValueError(f"the engine's input {listing(infinite)} must be finite")
    if stop_time is None or not 0.5 < stop_time / period <= MAX_SAMPLES:
        raise ValueError(
            f"an engine needs a stop time of 1 to {MAX_SAMPLES:,} samples of {period:g}; "
            f"it has {stop_time}"
        )
    times = period * np.arange(round(stop_time / period))
    return times, {name: np.interp(times, *points) for name, points in knots.items()}


def _run_engine(
    engine: MappedEngine,
    estimator: _Estimator,
    times: np.ndarray,
    schedule: dict[str, np.ndarray],
    random: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    wires = _wires(engine, estimator)
    noise = np.array([sensor.sd_percent / 100 for sensor in engine.mapping.sensors.values()])
    # Noise is a share of the absolute value, also for a temperature in degC or degF.
    zeros = np.array([engine.units[name].absolute_zero() for name in engine.mapping.sensors])
    first = {name: float(levels[0]) for name, levels in schedule.items()}
    engine.check_tunable(name for name, levels in schedule.items() if np.ptp(levels))
    if engine.mapping.settle:
        engine.check_health([name for name in schedule if name in engine.mapping.health], [first])
    engine.settle(first)
    estimator.process.start({})
    feedback: dict[str, float] = {}
    returned = {f"{name}_feedback": i for i, name in enumerate(estimator.outputs)}
    returned = {name: i for name, i in returned.items() if name in engine.inputs}
    for k, time in enumerate(times):
        inputs = (
            engine.inputs | feedback | {name: float(levels[k]) for name, levels in schedule.items()}
        )
        values = engine.sample(inputs, estimator.period)
        values[: len(noise)] += (values[: len(noise)] - zeros) * random.normal(0.0, noise)
        signals = inputs | dict(zip(engine.signals, values.tolist(), strict=False))
        fed = {name: scale * signals[source] + offset for name, source, scale, offset in wires}
        estimates = estimator.step(fed, time + estimator.period)
        feedback = {name: estimates[i] for name, i in returned.items()}
        yield {
            "time": time,
            **dict(zip(estimator.outputs, estimates, strict=True)),
            **{PLANT + name: value for name, value in signals.items()},
        }


def _wires(engine: MappedEngine, estimator: _Estimator) -> list[tuple[str, str, float, float]]:
    """For each input of the estimator: its source, and the scale and offset between their units."""
    offered = [*engine.inputs, *engine.signals]
    _require_among(estimator.sources.values(), offered, "a signal of the engine")
    wires = []
    for name, source in estimator.sources.items():
        given, wanted = engine.units[source], estimator.variables[name].unit
        try:
            is_known = given.name and wanted
            wires.append((name, source, *given.conversion(wanted if is_known else given.name)))
        except ValueError as error:
            raise ValueError(f"the engine's {source} cannot feed {name}: {error}") from None
    return wires


def _replay(path: Path, layout: TableSettings, estimator: _Estimator) -> Iterator[dict[str, Any]]:
    """Each engine's rows in order of time, through an estimator that starts afresh."""
    table = read_table(
        path,
        numbers=dict.fromkeys(estimator.sources.values()),
        texts=filter(None, [layout.engine, layout.maintenance]),
        times=filter(None, [layout.time]),
        layout=layout,
    )
    keys = [name for name in (layout.engine, layout.time) if name]
    columns = [pl.col(source).alias(name) for name, source in estimator.sources.items()]
    if layout.maintenance:
        flags = Maintenance(estimator.flags).read(table[layout.maintenance], str(path), _refuse)
        table = table.with_columns(flags)
        columns += [pl.col(name) for name in estimator.flags if name not in estimator.sources]
    engines = table.partition_by(layout.engine) if layout.engine else [table]
    engines = [rows.sort(layout.time) if layout.time else rows for rows in engines]
    # A flaw in the last engine's times should not wait for all the others to run.
    grids = [_sample_times(rows, layout, estimator, path) for rows in engines]

    for rows, times in zip(engines, grids, strict=True):
        estimator.process.start({}, times[0])
        labels = rows.select(keys) if layout.time else rows.select(*keys, time=pl.Series(times))
        ends = [*times[1:], times[-1] + estimator.period]
        fed = rows.select(columns).iter_rows(named=True)
        for label, inputs, end in zip(labels.iter_rows(named=True), fed, ends, strict=True):
            yield label | dict(zip(estimator.outputs, estimator.step(inputs, end), strict=True))


def _refuse(problem: str) -> None:
    raise ValueError(problem)


def _sample_times(
    rows: pl.DataFrame, layout: TableSettings, estimator: _Estimator, path: Path
) -> list[float]:
    """The FMU's sample nearest to each row. Dates count as they do in `estimate`."""
    period = estimator.period
    if layout.time is None:
        return [period * k for k in range(len(rows))]
    column = rows[layout.time]
    if column.dtype.is_temporal():
        is_dynamic = any(name.endswith("_estimate") for name in estimator.outputs)
        if is_dynamic or layout.sample_period:
            microseconds = column.cast(pl.Datetime("us")).dt.epoch("us")
            column = microseconds / (1e6 if is_dynamic else 86_400e6)
        else:
            column = column.rank("dense") * period
    times = column.to_numpy()
    samples = np.round((times - times[0]) / period)
    if not (np.all(np.isfinite(samples)) and np.all(np.diff(samples) >= 1)):
        raise ValueError(
            f"{path}: to be replayed, each of an engine's rows needs a {layout.time!r} of its own, "
            f"a sample of {period:g} or more from the next; without a time column, rows are "
            "one sample apart"
        )
    return [float(time) for time in times[0] + period * samples]
