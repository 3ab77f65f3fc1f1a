"""Estimating some or all of the engines in one process."""

import enum
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath import _core
from gaspath.description import Description
from gaspath.fleet import spill
from gaspath.fleet.first_pass import FirstPass
from gaspath.fleet.flights import ENGINE, ROW, SNAPSHOT, TIME, Flights, joined
from gaspath.fleet.overlap import read_ahead
from gaspath.fleet.progress import Advance
from gaspath.tables.source import BATCH_ROWS

FATE = "\0fate"

_NO_ENGINE = 2**32 - 1
# Each engine that is under way between two batches holds an estimator, of up to a megabyte.
_MOST_LIVE_ENGINES = 256


class Fate(enum.IntEnum):
    """What became of a row, numbered as in the bindings. Lower-cased, a `model_status`."""

    ESTIMATED = 0
    TIED = 1
    REPEATED = 2
    BEFORE_STATE = 3
    FAILED = 4
    SKIPPED = 5


@dataclass
class Job:
    """What every process of a run needs to know."""

    description: Description
    flights: Flights
    first_pass: FirstPass
    refused: NDArray[np.bool_]
    """For each engine, whether its rows are skipped."""
    ticks: float
    """How many units of `TIME` make one of the estimator's."""
    smooth: bool


@dataclass
class Share:
    """The engines that one process estimates, and what it learns of them."""

    engines: NDArray[np.bool_]
    has_strays: bool
    """Whether the rows of no engine are in this share."""
    states: dict[int, bytes] | None
    """Before the run and after it; None if no state is kept."""
    failures: dict[int, tuple[int, str]] = field(default_factory=dict)
    """For each engine with a failed row: that row, and the cause."""


def needs_sorting(job: Job) -> bool:
    """Whether `estimate_share` yields its batches out of input order."""
    found = job.first_pass
    is_crowded = found.most_under_way > _MOST_LIVE_ENGINES
    return found.held is None and (job.smooth or not found.in_order or is_crowded)


def estimate_share(
    job: Job, share: Share, folder: Path, advance: Advance, threads: int | None = None
) -> Iterator[pl.DataFrame]:
    """Yields the bookkeeping columns, `FATE` and the outputs. `folder` is for scratch files."""
    description = job.description
    rows, keep_states = job.first_pass.counts.tolist(), share.states is not None
    fleet = _core.Fleet(description.json, description.external, rows, keep_states, threads)
    for engine, state in (share.states or {}).items():
        fleet.restore(engine, state)
    outputs = description.build().interface["outputs"]
    for batch in read_ahead(_batches(job, share, folder)):
        engines = batch[ENGINE].fill_null(_NO_ENGINE).to_numpy().copy()
        is_refused = np.append(job.refused, True)[np.minimum(engines, len(job.refused))]
        engines[is_refused | batch[TIME].is_null().to_numpy()] = _NO_ENGINE
        times, snapshots = (batch[name].fill_null(0).to_numpy() for name in (TIME, SNAPSHOT))
        values, fates, failures = fleet.run(
            engines,
            (times, snapshots) if job.flights.layout.time else None,
            job.ticks,
            [column.to_numpy() for column in batch.drop(ROW, ENGINE, TIME, SNAPSHOT)],
            job.smooth,
            advance,
        )
        for engine, row, cause in failures:
            share.failures.setdefault(engine, (batch[ROW][row], cause))
        columns = [
            _column(output["name"], output["labels"], column)
            for output, column in zip(outputs, values, strict=True)
        ]
        yield batch[ROW, ENGINE, TIME, SNAPSHOT].hstack([pl.Series(FATE, fates), *columns])
    if keep_states:
        states = ((e, fleet.take_state(e)) for e in np.flatnonzero(share.engines).tolist())
        share.states = {engine: state for engine, state in states if state is not None}


def _column(name: str, labels: list[str], values: NDArray[np.float64]) -> pl.Series:
    if not labels:
        return pl.Series(name, values)
    codes = pl.Series(values).cast(pl.UInt32, strict=False)
    return pl.Series(name, labels, dtype=pl.Enum(labels)).gather(codes)


def _batches(job: Job, share: Share, folder: Path) -> Iterator[pl.DataFrame]:
    held = job.first_pass.held
    rows = (_own_rows(batch, share) for batch in held or _read(job, share))
    batches = joined(rows, job.first_pass.rows if held else BATCH_ROWS // 2)
    if not needs_sorting(job):
        return batches
    spill.deal_by_engine(batches, job.first_pass, folder / "inputs", whole=job.smooth)
    return spill.collect([folder / "inputs"])


def _read(job: Job, share: Share) -> Iterable[pl.DataFrame]:
    for reader, extent in zip(job.flights.readers, job.first_pass.extents, strict=True):
        if share.engines[extent.engines].any() or (share.has_strays and extent.has_strays):
            row = extent.start
            # The first pass has reported every flaw already.
            for batch in job.flights.batches(reader, row, lambda _: None):
                row += len(batch)
                if row > extent.stop or len(job.flights.engines) > len(share.engines):
                    break
                yield batch
            if row != extent.stop or len(job.flights.engines) > len(share.engines):
                raise ValueError(f"{reader.source.name} changed while it was being read")


def _own_rows(batch: pl.DataFrame, share: Share) -> pl.DataFrame:
    is_own = np.append(share.engines, share.has_strays)
    return batch.filter(is_own[batch[ENGINE].fill_null(len(share.engines)).to_numpy()])
