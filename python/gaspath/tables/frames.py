"""Whole tables, to and from data frames."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import polars as pl

from gaspath.files import PathLike
from gaspath.tables.reader import Kind, Reader, open_sources
from gaspath.tables.settings import TableSettings
from gaspath.tables.source import PLACE
from gaspath.tables.writer import table_writer


def read_table(
    table: Any,
    *,
    numbers: Iterable[str] = (),
    flags: Iterable[str] = (),
    texts: Iterable[str] = (),
    times: Iterable[str] = (),
    optional: Collection[str] = (),
    layout: TableSettings | None = None,
    units: Mapping[str, str] | None = None,
) -> pl.DataFrame:
    """Read columns of a file, a folder of Parquet files, a pandas or polars frame, or a list.

    Columns are matched regardless of case and spacing, and come back under the names asked for:
    `numbers` as floats with NaN where missing, `flags` likewise but with words such as "on" as 1,
    `texts` as strings, `times` as floats or dates. Those also in `optional` are missing in the rows
    of a table that lacks them, and left out if all do. With no names, every column is read, as
    numbers where its cells are. `layout` is a config's `[table]` section. A header that contradicts
    `units`, which has the unit of some columns, is refused.
    """
    layout = layout or TableSettings()
    kinds: dict[str, Kind] = {
        **dict.fromkeys(texts, "text"),
        **dict.fromkeys(times, "time"),
        **dict.fromkeys(numbers, "number"),
        **dict.fromkeys(flags, "flag"),
    }
    batches: list[pl.DataFrame] = []
    tables = table if isinstance(table, list | tuple) else [table]
    if not tables:
        raise ValueError("table is an empty list; give a path or a data frame")
    for source in (source for each in tables for source in open_sources(each, kinds, layout)):
        everything: dict[str, Kind] = dict.fromkeys(filter(None, source.header), "any")
        batches += Reader(source, kinds or everything, optional, layout, units).batches()
    if not batches:
        raise ValueError(f"{source.name} has no data rows")
    frame = pl.concat(batches, how="diagonal_relaxed", rechunk=True).drop(PLACE)
    return frame.with_columns(pl.col(pl.Float64).fill_null(float("nan")))


def write_table(frame: pl.DataFrame, path: PathLike) -> None:
    """Write CSV, TSV, Parquet or xlsx, as the suffix says, whole or not at all."""
    with table_writer(path, len(frame)) as append:
        append(frame)
