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
from gaspath.fleet.flights import CYCLES, Flights, notes_of
from gaspath.fleet.peer_check import PEERS, find_among_peers
from gaspath.fleet.unit_check import report
from gaspath.fleet.whole_table import WholeTable
from gaspath.models.variables import Variable
from gaspath.tables.names import listing, with_hint
from gaspath.tables.source import Complain, Kind, refuse
from gaspath.units import si_unit

MOST_ROWS = 60_000
"""Of the histories that a fit learns from."""


def read_rows(
    table: Any, config: Config, health: list[str], optional: list[str], complain: Complain
) -> pl.DataFrame:
    """The sound rows that `where` chooses, in order of engine and time."""
    layout = config.table.model_copy(update={"maintenance": None})
    config = config.model_copy(update={"table": layout})
    constants = {c: each.value for c, each in config.conditions.items() if each.value is not None}
    flights = _open(table, config, health, [*optional, *constants], complain)
    whole = WholeTable(flights, complain, distinct=True)
    if whole.rows.is_empty():
        raise ValueError("no row of the table has both its engine and its time")
    rows, names = whole.rows, pl.Series([*flights.engines], dtype=pl.String)
    if layout.cycles and flights.needs_keys:
        flight = layout.sample_period or 1
        ages = [whole.ages(own, CYCLES, layout.cycles, flight) for own in whole.engines()]
        rows = rows.with_columns(pl.Series(CYCLES, np.concatenate(ages)))
    # A column may have two uses, as when the cycles are the time.
    notes = [rows[note].alias(column) for note, column in notes_of(layout).items()]
    columns = [*notes, *rows[[*flights.readings, *flights.more]]]
    frame = pl.DataFrame({c.name: c for c in (*columns, *whole.style.columns(rows, layout, names))})
    frame = frame.drop(c for c in frame.columns if not (flights.has(c) or c in config.conditions))
    frame = frame.with_columns(pl.col(pl.Float64).fill_null(np.nan))
    frame = frame.with_columns(pl.col(c).fill_nan(value) for c, value in constants.items())
    return _in_one_unit(_chosen_rows(frame, config), config, complain)


def _open(
    table: Any, config: Config, health: list[str], optional: list[str], complain: Complain
) -> Flights:
    layout, tables = config.table, table if isinstance(table, list | tuple) else [table]
    if not tables:
        raise ValueError("table is an empty list; give at least one file or data frame")
    columns = {**config.conditions, **config.sensors, **config.outputs}
    units = {name: each.unit or "" for name, each in columns.items() if name not in optional}
    more: dict[str, Kind] = dict.fromkeys([*columns, *health], "number")
    for column, values in config.fit.where.items():
        is_text = any(isinstance(value, str) for value in _several(values))
        more.setdefault(column, "text" if is_text else "number")
    # A calibration table has no engines or flights, though the config names their columns.
    may_calibrate = bool(health) and not config.fit.healthy_rows
    keys = [layout.engine, layout.aircraft, layout.time, layout.cycles, layout.snapshot]
    flaws: list[str] = []
    flights = Flights(
        tables, config, units, (), flaws.append, optional + keys * may_calibrate, more
    )
    flights.needs_keys = not (may_calibrate and any(map(flights.has, health)))
    for reader in flights.readers:
        needed = filter(None, keys[:3] if flights.needs_keys else ())
        if lacking := [key for key in needed if key not in reader.positions]:
            raise ValueError(
                f"{reader.source.name} has no column {listing(lacking)}, which [table] names"
            )
        if layout.check_units:
            # No model stands behind this check, to catch a whole column in the wrong unit.
            reader.compare_units(refuse)
    if flights.readers and (lacking := [name for name in config.sensors if name in flights.absent]):
        first = flights.readers[0]
        hinted = with_hint(lacking, first.source.header, first.positions.values())
        raise ValueError(f"there is no column {hinted} in any table")
    for flaw in flaws:
        complain(flaw)
    return flights


def _in_one_unit(frame: pl.DataFrame, config: Config, complain: Complain) -> pl.DataFrame:
    if (column := config.table.engine) is None or column not in frame:
        return frame
    engines = frame.drop_nulls(column).partition_by(column)
    found, names = find_among_peers(engines, config), [own[column][0] for own in engines]
    report(found, names, len(names), complain, outcome="the fit leaves out", far_from=PEERS)
    return frame.remove(pl.col(column).is_in([names[engine] for engine in found]))


def reports_in(frame: pl.DataFrame, config: Config) -> Reports:
    """The histories in these rows; of a very large fleet, those of some of its aircraft."""
    layout = config.table
    engine = pl.col(layout.engine) if layout.engine else pl.repeat("", pl.len())
    frame = frame.filter(pl.int_range(pl.len()).over(engine) < MOST_ROWS // 2)
    group = (pl.col(layout.aircraft) if layout.aircraft else engine).rank("dense").fill_null(1)
    frame = frame.filter((group - 1) % (1 + len(frame) // MOST_ROWS) == 0)

    times = pl.int_range(pl.len()).over(engine).cast(pl.Float64)
    if layout.cycles and layout.cycles in frame:
        cycles = pl.col(layout.cycles).fill_nan(None).forward_fill().backward_fill()
        # The engine that comes back from an overhaul is as good as another.
        life = (cycles.diff() < 0).fill_null(False).cum_sum().over(engine)
        times = cycles.over(engine).fill_null(0) / (layout.sample_period or 1.0)
        engine = pl.struct(engine.alias("engine"), life.alias("life"))
    elif layout.time and not frame[layout.time].dtype.is_temporal():
        times = pl.col(layout.time) / (layout.sample_period or 1.0)
    elif layout.time and layout.sample_period:
        times = pl.col(layout.time).cast(pl.Datetime).dt.epoch("s") / (
            86_400 * layout.sample_period
        )
    flights = None
    if layout.aircraft and layout.time:
        flight = pl.struct(
            c for c in (layout.aircraft, layout.time, layout.snapshot) if c in frame.columns
        )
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
            frame = frame.filter(cells.cast(pl.Float64).is_in(wanted))
        if frame.is_empty():
            present = cells.drop_nulls().unique().sort().cast(pl.String).to_list()
            raise ValueError(
                f"`where` under [fit] leaves no row: {column!r} is never {values!r}, only "
                f"{listing(present)}"
            )
    engine = config.table.engine
    if engine and engine in frame:
        frame = frame.sort(engine, maintain_order=True, nulls_last=True)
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
