"""Estimating some or all of the engines in one process."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.fleet import sisters, spill
from gaspath.fleet.counter import Counter, Miscount, follow_all
from gaspath.fleet.first_pass import FirstPass, chronological
from gaspath.fleet.flights import CYCLES, ENGINE, ORDER, ROW, SNAPSHOT, TIME, Flights, joined
from gaspath.fleet.overlap import read_ahead
from gaspath.fleet.progress import Advance
from gaspath.fleet.stepping import FATE, Fate, Stepper
from gaspath.tables.source import BATCH_ROWS

_NO_ENGINE = 2**32 - 1
# Each engine that is under way between two batches holds an estimator, of up to a megabyte.
_MOST_LIVE_ENGINES = 256


@dataclass
class Job:
    """What every process of a run needs to know."""

    stepper: Stepper
    flights: Flights
    first_pass: FirstPass
    refused: NDArray[np.bool_]
    """For each engine, whether its rows are skipped."""
    horizon: float
    """Later rows are set aside."""
    smooth: bool
    sisters: Path | None = None
    """The file of `sisters.write_means`."""

    def fates(self, rows: pl.DataFrame) -> NDArray[np.uint8]:
        """Which rows are for an estimator, and why the others are not."""
        engines, times = rows[ENGINE].fill_null(len(self.refused)).to_numpy(), rows[TIME].to_numpy()
        fates = np.where(times > self.horizon, Fate.SET_ASIDE, Fate.ESTIMATED).astype(np.uint8)
        fates[np.append(self.refused, True)[engines] | np.isnan(times)] = Fate.SKIPPED
        return fates


@dataclass
class Trouble:
    """What went wrong with one engine."""

    failure: tuple[int, str] | None = None
    """Its first row that failed, and the cause."""
    miscounts: set[Miscount] = field(default_factory=set)


@dataclass
class Share:
    """The engines that one process estimates, and what it learns of them."""

    engines: NDArray[np.bool_]
    has_strays: bool
    """Whether the rows of no engine are in this share."""
    failures: dict[int, Trouble] = field(default_factory=dict)
    records: list[str] = field(default_factory=list)
    """Those of each batch, for `event_table`."""


def needs_sorting(job: Job) -> bool:
    """Whether `estimate_share` yields its batches out of input order."""
    found = job.first_pass
    is_crowded = found.most_under_way > _MOST_LIVE_ENGINES
    return found.held is None and (job.smooth or not found.in_order or is_crowded)


def pair_sisters(job: Job, folder: Path) -> Path:
    def deviations(batch: pl.DataFrame) -> pl.DataFrame:
        is_unused = pl.Series(job.fates(batch) != Fate.ESTIMATED)
        found = job.stepper.deviations(batch)
        return found.with_columns(batch[ROW], batch[ENGINE].set(is_unused, None))

    batches = map(deviations, read_rows(job))
    return sisters.write_means(batches, job.first_pass.rows, job.stepper.sisters, folder)


def estimate_share(
    job: Job, share: Share, folder: Path, advance: Advance, threads: int | None = None
) -> Iterator[pl.DataFrame]:
    """Yields the bookkeeping columns, `FATE` and the outputs. `folder` is for scratch files."""
    fleet = job.stepper.fleet(job.first_pass.counts, threads)
    for batch, fates in ready_batches(job, share, folder):
        engines = batch[ENGINE].fill_null(_NO_ENGINE).to_numpy().copy()
        engines[fates != Fate.ESTIMATED] = _NO_ENGINE
        results, failures, _, records = job.stepper.step(
            fleet, batch, engines, job.smooth, None, advance
        )
        share.records.append(records)
        for engine, row, cause in failures:
            share.failures.setdefault(engine, Trouble((batch[ROW][row], cause)))
        fates = np.maximum(fates, results[FATE].to_numpy())
        results = results.with_columns(pl.Series(FATE, fates))
        keys = batch[ROW, ENGINE, TIME, SNAPSHOT].hstack(results)
        yield keys.with_columns(batch[ORDER]).sort(ROW) if ORDER in batch else keys


def ready_batches(
    job: Job, share: Share, folder: Path
) -> Iterator[tuple[pl.DataFrame, NDArray[np.uint8]]]:
    """The share's rows as its estimators take them, and `Job.fates` of those."""
    counters = defaultdict[int, Counter](job.stepper.counter)
    for batch in read_ahead(_batches(job, share, folder)):
        # The core sorts by time and snapshot alone.
        batch = chronological(batch) if ORDER in batch else batch
        fates = job.fates(batch)
        if CYCLES in batch:
            used = np.flatnonzero(fates == Fate.ESTIMATED)
            believed, _ = follow_all(counters, batch[ENGINE, TIME, CYCLES][used])
            batch = batch.with_columns(batch[CYCLES].clone().scatter(used, believed))
        yield batch, fates
    for engine, counter in counters.items():
        if counter.miscounts:
            share.failures.setdefault(int(engine), Trouble()).miscounts = counter.miscounts


def _batches(job: Job, share: Share, folder: Path) -> Iterator[pl.DataFrame]:
    rows = read_rows(job, share)
    if path := job.sisters:
        rows = (sisters.with_means(batch, job.stepper.sisters, path) for batch in rows)
    rows = (_own_rows(batch, share) for batch in rows)
    batches = joined(rows, job.first_pass.rows if job.first_pass.held else BATCH_ROWS // 2)
    if not needs_sorting(job):
        return batches
    spill.deal_by_engine(batches, job.first_pass, folder / "inputs", whole=job.smooth)
    return spill.collect([folder / "inputs"])


def read_rows(job: Job, share: Share | None = None) -> Iterable[pl.DataFrame]:
    """The tables again; with a share, only those that have rows of it."""
    if job.first_pass.held is not None:
        yield from job.first_pass.held
        return
    for reader, extent in zip(job.flights.readers, job.first_pass.extents, strict=True):
        if (
            not share
            or share.engines[extent.engines].any()
            or (share.has_strays and extent.has_strays)
        ):
            row = extent.start
            # The first pass has reported every flaw already.
            for batch in job.flights.batches(reader, row, lambda _: None):
                row += len(batch)
                if row > extent.stop or len(job.flights.engines) > len(job.refused):
                    break
                yield batch
            if row != extent.stop or len(job.flights.engines) > len(job.refused):
                raise ValueError(f"{reader.source.name} changed while it was being read")


def _own_rows(batch: pl.DataFrame, share: Share) -> pl.DataFrame:
    is_own = np.append(share.engines, share.has_strays)
    return batch.filter(is_own[batch[ENGINE].fill_null(len(share.engines)).to_numpy()])
