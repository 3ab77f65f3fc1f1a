"""The columns that a config names, read from a user's tables and put into SI."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.config.columns import Column
from gaspath.design.fitting.histories import Histories
from gaspath.design.fitting.no_deck import Reports
from gaspath.models.variables import Variable
from gaspath.tables import read_table
from gaspath.tables.names import listing
from gaspath.units import si_unit

MOST_ROWS = 60_000
"""Of the histories that a fit learns from."""


def read_rows(table: Any, config: Config, health: list[str], optional: list[str]) -> pl.DataFrame:
    """The rows that `where` chooses, in order of engine and time."""
    layout = config.table
    keys = (
        layout.engine,
        layout.aircraft,
        layout.time,
        layout.clock,
        layout.cycles,
        layout.snapshot,
    )
    order = [key for key in keys if key]
    flags = [column for column, each in config.conditions.items() if each.flag]
    by_text = [
        column
        for column, values in config.fit.where.items()
        if any(isinstance(value, str) for value in _several(values))
    ]
    by_number = [column for column in config.fit.where if column not in by_text]
    constants = {c: each.value for c, each in config.conditions.items() if each.value is not None}
    # A calibration table has no engines or flights, though the config names their columns.
    optional = [*optional, *constants, *(order if health and not config.fit.healthy_rows else [])]
    tables = table if isinstance(table, list | tuple) else [table]
    if not tables:
        raise ValueError("table is an empty list; give at least one file or data frame")
    columns = {**config.conditions, **config.sensors, **config.outputs}
    frame = read_table(
        tables,
        numbers=[*columns, *health, *(column for column in by_number if column not in order)],
        flags=flags,
        texts=[*by_text, *filter(None, [layout.engine, layout.aircraft])],
        times=filter(None, [layout.time, layout.snapshot, layout.cycles]),
        # Take-off reports often lack a sensor or a valve that cruise reports have.
        optional=[*optional, *flags, *(config.sensors if tables[1:] else ())],
        layout=layout,
        units={column: each.unit for column, each in columns.items() if each.unit},
    )
    if lacking := [column for column in config.sensors if column not in frame]:
        raise ValueError(f"none of the tables has a column {listing(lacking)}")
    absent = [column for column in (*constants, *flags) if column not in frame]
    frame = frame.with_columns(pl.lit(np.nan).alias(column) for column in absent)
    frame = frame.with_columns(pl.col(c).fill_nan(value) for c, value in constants.items())
    return _chosen_rows(frame, config)


def reports_in(frame: pl.DataFrame, config: Config) -> Reports:
    """The histories in these rows; of a very large fleet, those of some of its aircraft."""
    layout = config.table
    keys = [key for key in (layout.engine, layout.time) if key]
    if lacking := [key for key in (*keys, layout.aircraft) if key and key not in frame]:
        raise ValueError(f"the table has no column {listing(lacking)}, which [table] names")
    for key in keys:
        cells = frame[key]
        frame = frame.filter(cells.is_finite() if cells.dtype.is_float() else cells.is_not_null())
    engine = pl.col(layout.engine) if layout.engine else pl.repeat("", pl.len())
    frame = frame.filter(pl.int_range(pl.len()).over(engine) < MOST_ROWS // 2)
    group = (pl.col(layout.aircraft) if layout.aircraft else engine).rank("dense").fill_null(1)
    frame = frame.filter((group - 1) % (1 + len(frame) // MOST_ROWS) == 0)

    times = pl.int_range(pl.len()).over(engine).cast(pl.Float64)
    if layout.cycles:
        cycles = pl.col(layout.cycles).fill_nan(None).forward_fill().backward_fill().over(engine)
        times = cycles.fill_null(0) / (layout.sample_period or 1.0)
    elif layout.time and not frame[layout.time].dtype.is_temporal():
        times = pl.col(layout.time) / (layout.sample_period or 1.0)
    elif layout.time and layout.sample_period:
        times = pl.col(layout.time).dt.epoch("s") / (86_400 * layout.sample_period)
    flights = None
    if layout.aircraft and layout.time:
        flight = pl.struct(*filter(None, [layout.aircraft, layout.time, layout.snapshot]))
        # A row of no known aircraft has no sister.
        alone = pl.len() + pl.int_range(pl.len()) + 1
        numbers = (
            pl.when(pl.col(layout.aircraft).is_null()).then(alone).otherwise(flight.rank("dense"))
        )
        flights = frame.select(numbers).to_series().to_numpy().astype(np.intp)
    engines, samples = frame.select(e=engine.rle_id(), t=times).to_numpy().T
    histories = Histories(engines.astype(np.intp), samples, flights)
    conditions, flags = conditions_and_flags(frame, config)
    return Reports(histories, conditions, flags, in_si(frame, config.sensors), si_units(config))


def conditions_and_flags(
    frame: pl.DataFrame, config: Config
) -> tuple[dict[str, Array], dict[str, Array]]:
    flags = {column: each for column, each in config.conditions.items() if each.flag}
    others = {column: each for column, each in config.conditions.items() if not each.flag}
    return in_si(frame, others), in_si(frame, flags)


def si_units(config: Config) -> dict[str, str]:
    declared = {**config.conditions, **config.sensors, **config.outputs}
    return {name: _unit(declared, columns) for name, columns in lanes(declared).items()}


def _several(values: str | float | tuple[str | float, ...]) -> tuple[str | float, ...]:
    return values if isinstance(values, tuple) else (values,)


def _chosen_rows(frame: pl.DataFrame, config: Config) -> pl.DataFrame:
    for column, values in config.fit.where.items():
        cells, wanted = frame[column], list(_several(values))
        if cells.dtype == pl.String:
            words = [each if isinstance(each, str) else f"{each:.15g}" for each in wanted]
            frame = frame.filter(cells.str.to_lowercase().is_in([word.lower() for word in words]))
        else:
            frame = frame.filter(cells.is_in(wanted))
        if frame.is_empty():
            present = cells.drop_nulls().unique().sort().cast(pl.String).to_list()
            raise ValueError(
                f"`where` under [fit] leaves no row: {column!r} is never {values!r}, only "
                f"{listing(present)}"
            )
    layout = config.table
    engine, *times = [
        column if column and column in frame else None
        for column in (layout.engine, layout.time, layout.snapshot)
    ]
    if order := [column for column in (engine, *times) if column]:
        frame = frame.sort(order, maintain_order=True, nulls_last=True)
    return frame


def lanes(columns: Mapping[str, Column]) -> dict[str, list[str]]:
    """The columns of each of the model's variables."""
    found: dict[str, list[str]] = {}
    for column, settings in columns.items():
        found.setdefault(settings.name or column, []).append(column)
    return found


def _unit(columns: Mapping[str, Column], headings: list[str]) -> str:
    try:
        units = {_model_unit(columns[heading]) for heading in headings}
    except ValueError as error:
        raise ValueError(f"the unit of {listing(headings)}: {error}") from None
    if len(units) > 1:
        raise ValueError(f"{listing(headings)} share a name, so each needs a unit of the same kind")
    return units.pop()


def _model_unit(column: Column) -> str:
    return "rpm" if column.rpm_at_100 else si_unit(column.unit or "")


def _to_si(heading: str, column: Column) -> tuple[float, float]:
    return column.conversion(Variable(column.name or heading, _model_unit(column)))


def in_si(frame: pl.DataFrame, columns: Mapping[str, Column]) -> dict[str, Array]:
    """Each variable from its first lane, with that lane's gaps filled from the others."""

    def converted(column: str) -> pl.Expr:
        scale, offset = _to_si(column, columns[column])
        return pl.col(column).fill_nan(None) * scale + offset

    return {
        name: frame.select(pl.coalesce(map(converted, headings))).to_series().to_numpy()
        for name, headings in lanes(columns).items()
    }


def declared_noise(config: Config, readings: Mapping[str, Array]) -> dict[str, float]:
    noise = {}
    for name, (column, *_) in lanes(config.sensors).items():
        sensor = config.sensors[column]
        values = readings[name][np.isfinite(readings[name])]
        if sensor.sd_percent:
            noise[name] = sensor.sd_percent / 100
        elif sensor.sd and values.size:
            scale, _ = _to_si(column, sensor)
            noise[name] = sensor.sd * scale / (abs(float(np.median(values))) or 1)
    return noise
