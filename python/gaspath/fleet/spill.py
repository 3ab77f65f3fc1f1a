"""Sorting more rows than fit in memory: deal them into buckets on disk, then take each in turn."""

import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.fleet.first_pass import FirstPass, pairs
from gaspath.fleet.flights import ENGINE, ROW, TIME
from gaspath.tables.source import BATCH_ROWS

_BUCKET = "\0bucket"


def deal_by_engine(
    batches: Iterable[pl.DataFrame], first_pass: FirstPass, folder: Path, *, whole: bool
) -> None:
    """Buckets that never go back in an engine's time; with `whole`, no engine is in two."""
    if whole:
        bucket_of = (np.cumsum(first_pass.counts) - first_pass.counts) // BATCH_ROWS
        bounds = np.flatnonzero(np.diff(bucket_of)) + complex(1, -np.inf)
    else:
        sample = np.sort(pairs(first_pass.sample[ENGINE], first_pass.sample[TIME]))
        stride = max(1, len(sample) * BATCH_ROWS // first_pass.rows)
        bounds = sample[stride::stride]
    for batch in batches:
        deal(batch, np.searchsorted(bounds, pairs(batch[ENGINE], batch[TIME]), "right"), folder)


def deal_by_row(batches: Iterable[pl.DataFrame], folder: Path) -> None:
    for batch in batches:
        deal(batch, batch[ROW].to_numpy() // BATCH_ROWS, folder)


def deal(batch: pl.DataFrame, buckets: NDArray[np.integer], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    hands = batch.with_columns(pl.Series(_BUCKET, buckets))
    for (bucket,), hand in hands.partition_by(_BUCKET, include_key=False, as_dict=True).items():
        encoded = io.BytesIO()
        hand.write_ipc_stream(encoded)
        with (folder / str(bucket)).open("ab") as file:
            file.write(encoded.tell().to_bytes(8))
            file.write(encoded.getbuffer())


def collect(folders: Sequence[Path]) -> Iterator[pl.DataFrame]:
    """Takes each bucket in turn out of these folders, with its rows in input order."""
    files: dict[int, list[Path]] = {}
    for file in (file for folder in folders for file in folder.glob("*")):
        files.setdefault(int(file.name), []).append(file)
    for bucket in sorted(files):
        hands = [hand for file in files[bucket] for hand in _take(file)]
        yield pl.concat(hands, rechunk=True).sort(ROW)


def _take(path: Path) -> Iterator[pl.DataFrame]:
    with path.open("rb") as file:
        while size := int.from_bytes(file.read(8)):
            yield pl.read_ipc_stream(file.read(size))
    path.unlink()
