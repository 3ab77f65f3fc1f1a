"""What the other engines of an aircraft showed at the same moment."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.fleet import spill
from gaspath.fleet.flights import AIRCRAFT, ENGINE, ROW, SNAPSHOT, TIME
from gaspath.tables.source import BATCH_ROWS

_FLIGHT = [AIRCRAFT, TIME, SNAPSHOT]
_PLACE = "\0place"


def means(deviations: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """For each row, the mean of each of these columns over the rows of other engines with the same
    aircraft, time and snapshot; NaN where there is none."""
    rows = deviations.with_row_index(_PLACE).drop_nulls([ENGINE, AIRCRAFT, TIME])
    rows = rows.with_columns(pl.col(SNAPSHOT).fill_null(0) + 0.0)
    result = np.full((len(deviations), len(names)), np.nan)
    if len(rows):
        values = rows.select(names).to_numpy()
        is_first = rows.select(pl.struct(ENGINE, *_FLIGHT, *names).is_first_distinct()).to_numpy()
        counts = np.isfinite(values) & is_first
        terms = np.hstack([np.where(counts, values, 0.0), counts])
        others = _sums(rows, _FLIGHT, names, terms) - _sums(rows, [*_FLIGHT, ENGINE], names, terms)
        total, count = np.hsplit(others, 2)
        result[rows[_PLACE]] = np.where(count > 0, total / np.maximum(count, 1), np.nan)
    return pl.DataFrame(result, list(names), orient="row")


def _sums(rows: pl.DataFrame, keys: list[str], names: Sequence[str], terms: Array) -> Array:
    """The sum over each row's group. Its terms are sorted, so rounding owes nothing to the order
    in which rows arrived."""
    order = rows.select(pl.arg_sort_by(*keys, *names)).to_series().to_numpy()
    groups = rows.select(keys)[order].select(pl.struct(keys).rle_id()).to_series().to_numpy()
    sums = np.zeros((groups[-1] + 1, terms.shape[1]))
    np.add.at(sums, groups, terms[order])
    by_row = np.empty_like(terms)
    by_row[order] = sums[groups]
    return by_row


def write_means(
    batches: Iterable[pl.DataFrame], rows: int, names: Sequence[str], folder: Path
) -> Path:
    """Pairs the deviations of all `rows` on disk. The file has their means, in input order."""
    buckets = rows // BATCH_ROWS + 1
    for batch in batches:
        spill.deal(
            batch, batch[AIRCRAFT, TIME].hash_rows().to_numpy() % buckets, folder / "flights"
        )
    for flights in spill.collect([folder / "flights"]):
        spill.deal_by_row([flights.select(ROW).hstack(means(flights, names))], folder / "paired")
    with (folder / "sisters").open("wb") as file:
        for paired in spill.collect([folder / "paired"]):
            file.write(paired.select(names).to_numpy(order="c").tobytes())
    return folder / "sisters"


def with_means(batch: pl.DataFrame, names: Sequence[str], path: Path) -> pl.DataFrame:
    """Adds the means that `write_means` wrote to a batch of consecutive rows."""
    width = len(names)
    values = np.fromfile(path, count=len(batch) * width, offset=8 * width * batch[ROW][0])
    return batch.hstack(pl.DataFrame(values.reshape(-1, width), list(names), orient="row"))
