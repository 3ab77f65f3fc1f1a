"""One run over a fleet's tables: scan, check, and estimate."""

import functools
import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gaspath.config import Config
from gaspath.description import Description
from gaspath.fleet import counter, spill
from gaspath.fleet.event_table import TIMES, event_table
from gaspath.fleet.first_pass import chronological, scan_tables
from gaspath.fleet.flights import ENGINE, ORDER, ROW, SNAPSHOT, TIME, Flights
from gaspath.fleet.keys import KeyStyle, engine_names
from gaspath.fleet.problems import Problems
from gaspath.fleet.progress import progress
from gaspath.fleet.runner import (
    Job,
    Share,
    estimate_share,
    needs_sorting,
    pair_sisters,
    ready_batches,
)
from gaspath.fleet.stepping import FATE, Fate, Stepper, with_fates
from gaspath.fleet.unit_check import UnitCheck, report
from gaspath.fleet.unsteady import check_steady

# The report draws about this many points, and more rows would only take longer to fetch.
REPORT_ROWS = 120_000

_IMPLAUSIBLE_STEP = 1000


class Run:
    """Making one reads the tables through once, and refuses what cannot be estimated."""

    def __init__(
        self,
        tables: Sequence[Any],
        config: Config,
        description: Description,
        *,
        smooth: bool,
        show_progress: bool,
    ) -> None:
        self.config = config
        self.description = description
        self.problems = Problems()
        self.remarks: list[str] = []
        """What the run did, as sentences."""
        self._show_progress = show_progress
        self._records: list[str] = []
        self.stepper = stepper = Stepper(config, description)
        _check_names(config, stepper.inputs, stepper.outputs.names())
        flags = stepper.maintenance.flags
        self.flights = flights = Flights(tables, config, stepper.units, flags, self.problems.add)
        with progress("Reading", None, show=show_progress) as advance:
            self.first_pass = found = scan_tables(flights, self.problems.add, advance)
        self._check_rows()
        self.engines_given = len(flights.engines)

        self.style = found.style(flights)
        known, latest = self._meet_history()
        found.counts = np.pad(found.counts, (0, len(flights.engines) - len(found.counts)))
        refused = np.zeros(len(flights.engines), bool)
        stepper.has_dates = bool(self.style.has_dates)
        if found.rows:
            self._check_spacing()
            refused[self._check_units(known)] = True
            if not description.model.signature.states:
                check_steady(found.first_batch, config, self.problems.add)
        self._job = Job(stepper, flights, found, refused, found.horizon(latest), smooth)

    def _meet_history(self) -> tuple[set[int], float]:
        """The engines that earlier runs have estimated, and the latest time that they reached."""
        return set(), -math.inf

    def results(self, folder: Path, scheduler: str | None = None) -> Iterator[pl.DataFrame]:
        """Batches in input order, with the bookkeeping columns. `folder` is for scratch files."""
        for batch in map(with_fates, self._estimate(folder, scheduler)):
            self.problems.count(batch, list(self.config.sensors))
            yield batch
        if not self.problems.fates:
            keys = {ROW: pl.Int64, ENGINE: pl.UInt32, TIME: pl.Float64, SNAPSHOT: pl.Float64}
            yield pl.DataFrame(schema={**keys, FATE: pl.UInt8, **self.stepper.outputs})
        self._check_answered()

    def _estimate(self, folder: Path, scheduler: str | None) -> Iterator[pl.DataFrame]:
        job, share = self._job, Share(np.ones(len(self.flights.engines), bool), has_strays=True)
        if self.stepper.sisters:
            job.sisters = pair_sisters(job, folder)
        with progress("Estimating", self.first_pass.rows, show=self._show_progress) as advance:
            if scheduler is not None:
                from gaspath.fleet.cluster import estimate_on_cluster

                batches = spill.collect(estimate_on_cluster(scheduler, job, share, folder, advance))
            else:
                batches = estimate_share(job, share, folder, advance)
                if needs_sorting(job):
                    spill.deal_by_row(batches, folder / "outputs")
                    batches = spill.collect([folder / "outputs"])
            yield from batches
        self._records = share.records
        for engine, trouble in sorted(share.failures.items()):
            if trouble.failure:
                row, cause = trouble.failure
                self.problems.add(f"{self.flights.label(engine)} failed at row {row + 1}: {cause}")
            self._note_miscounts(engine, trouble.miscounts)

    def _note_miscounts(self, engine: int, miscounts: Collection[counter.Miscount]) -> None:
        if miscounts:
            who, column = self.flights.label(engine), self.config.table.cycles
            self.problems.add(counter.complaint(who, column, miscounts, self.style))

    @property
    def stepped(self) -> int:
        """How many rows have been given to an estimator."""
        return self.problems.fates[Fate.ESTIMATED] + self.problems.fates[Fate.TIED]

    def rows_of(self, engines: Collection[int], folder: Path) -> pl.DataFrame:
        """For `Stepper.log_likelihoods`. `folder` has to be the one that `results` has had."""
        share = Share(np.isin(np.arange(len(self.flights.engines)), [*engines]), has_strays=False)
        batches = ready_batches(self._job, share, folder)
        return pl.concat(batch.filter(fates == Fate.ESTIMATED) for batch, fates in batches)

    def gather(self, batch: pl.DataFrame, folder: Path) -> None:
        """Puts a batch of results by, for `gathered`."""
        spill.deal_by_engine([stepped(batch)], self.first_pass, folder / "engines", whole=True)

    def gathered(self, folder: Path) -> pl.DataFrame:
        """Each engine's estimates in time order, thinned for a report."""
        stride = self.stepped // REPORT_ROWS + 1
        is_shown = pl.int_range(pl.len()).reverse().over(ENGINE) % stride == 0
        engines = map(chronological, spill.collect([folder / "engines"]))
        return self.by_name(pl.concat(self.for_user(each.filter(is_shown)) for each in engines))

    def events(self) -> pl.DataFrame:
        """The event list, once the results are in."""
        listed = self.listed_events()
        style = self.style if self.config.table.time else KeyStyle()
        listed = listed.with_columns(style.times(listed[name]) for name in TIMES)
        return self.by_name(pl.DataFrame([*self.engine_column(listed), *listed.drop(ENGINE)]))

    def listed_events(self) -> pl.DataFrame:
        """The same, with engines and times as the bookkeeping columns have them."""
        return event_table(self._records)

    def for_user(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Results with the user's own key columns in place of the bookkeeping."""
        keys = self.style.columns(batch, self.config.table, self._engine_names)
        outputs = batch.drop(ROW, ENGINE, TIME, SNAPSHOT, ORDER, FATE, strict=False)
        return pl.DataFrame([*keys, *outputs])

    def engine_column(self, rows: pl.DataFrame) -> list[pl.Series]:
        name = self.config.table.engine
        return [self._engine_names.gather(rows[ENGINE]).alias(name)] if name else []

    def by_name(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With the engines in an order that owes nothing to the order of arrival."""
        name = self.config.table.engine
        return frame.sort(name, maintain_order=True) if name else frame

    @functools.cached_property
    def _engine_names(self) -> pl.Series:
        return engine_names(self.flights.engines)

    def _check_rows(self) -> None:
        if not self.first_pass.rows:
            raise ValueError(self.flights.no_rows())
        if not self.first_pass.counts.any():
            raise ValueError(f"no row can be estimated: {self.problems.sentences()[0]}")

    def _check_answered(self) -> None:
        if self.stepped == sum(self.problems.statuses[s] for s in ("no_answer", "set_aside")):
            raise ValueError(f"no row could be estimated: {'; '.join(self.problems.sentences())}")

    def _check_units(self, known: Collection[int]) -> list[int]:
        """The engines to leave out."""
        if not self.config.table.check_units:
            return []
        check, rows = UnitCheck(self.config, self.description), self.first_pass
        found = check.find(rows.first_rows, rows.spread_rows, known)
        engines = int(np.count_nonzero(rows.counts))
        report(found, list(self.flights.engines), engines, self.problems.add)
        return list(found)

    def _check_spacing(self) -> None:
        ticks, period = self.stepper.ticks, self.stepper.period
        if ticks is None:
            return
        steps = self.first_pass.first_rows.select(pl.col(TIME).diff().over(ENGINE)).to_series()
        gaps = steps.filter(steps > 0).to_numpy() / ticks
        if len(gaps) and (step := np.median(gaps)) > _IMPLAUSIBLE_STEP * period:
            self.problems.add(
                f"rows are about {step:g} apart in {self.config.table.time!r} but one sample takes "
                f"{period:g}, so each row stands alone; set `sample_period` under [table]"
            )


def stepped(results: pl.DataFrame) -> pl.DataFrame:
    return results.filter(pl.col(FATE) <= Fate.TIED)


def _check_names(config: Config, inputs: list[str], outputs: list[str]) -> None:
    layout = config.table
    keys = [name for name in (layout.engine, layout.time, layout.snapshot) if name]
    for name in keys:
        if [*keys, layout.maintenance, *inputs, *outputs].count(name) > 1:
            raise ValueError(f"[table] names column {name!r}, which has another use in the config")
