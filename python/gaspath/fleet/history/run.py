"""A run that continues a stored history: take the rows in, replay, and answer from the store."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationError

from gaspath import upgrade
from gaspath.config import Config
from gaspath.description import Description
from gaspath.fleet import spill
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.flights import ENGINE, ROW, SNAPSHOT, TIME, Flights
from gaspath.fleet.history import database, replay
from gaspath.fleet.history.event_log import EventLog
from gaspath.fleet.history.intake import Intake
from gaspath.fleet.history.origin import Origin
from gaspath.fleet.history.store import (
    FIRST,
    KEY,
    LAST,
    MOMENT,
    NUMBER,
    TIE,
    Checkpoint,
    Moment,
    Spans,
    Store,
    after,
    spans_of,
)
from gaspath.fleet.keys import KeyStyle
from gaspath.fleet.progress import progress
from gaspath.fleet.run import REPORT_ROWS, Run
from gaspath.fleet.runner import read_rows
from gaspath.fleet.stepping import FATE, Fate
from gaspath.tables.names import listing

_STORED_FATE = "\0stored fate"
# A reading is kept as long as the estimate of a sister may need it.
_NO_SISTER_IS_KEPT = """NOT EXISTS (
    SELECT 1 FROM readings AS sister JOIN estimates USING (engine, time, snapshot, tie)
    WHERE (sister.aircraft, sister.time) = (readings.aircraft, readings.time))"""


@dataclasses.dataclass(frozen=True)
class Upkeep:
    """What a run does to the history besides adding its rows."""

    withdraw: Sequence[Any] = ()
    """Tables that name rows to take out."""
    recompute: bool = False
    keep: int | None = None
    """How many of each engine's latest rows to keep at least; by default all."""


@contextlib.contextmanager
def open_run(
    tables: Sequence[Any],
    config: Config,
    description: Description,
    *,
    config_name: str,
    smooth: bool,
    state: Path | None,
    upkeep: Upkeep,
    show_progress: bool,
) -> Iterator[Run]:
    """The state, if there is one, changes only once the block is left without an error."""
    if state is None:
        if upkeep != Upkeep():
            raise ValueError("withdraw, recompute and keep act on a stored history; give a state")
        yield Run(tables, config, description, smooth=smooth, show_progress=show_progress)
        return
    if config.table.time is None:
        raise ValueError("a state needs `time` under [table], to know which rows it has seen")
    if upkeep.keep is not None and upkeep.keep < 1:
        raise ValueError(f"keep must be at least 1; got {upkeep.keep}")
    if not tables and not state.exists():
        raise ValueError(f"there is no table, and the state {state} does not exist")
    with database.changing(state, much=bool(tables) or upkeep != Upkeep()) as (connection, is_new):
        store = Store(connection, state, is_new=is_new)
        engines: dict[str, bytes] = {}
        if is_new and state.is_file() and state.stat().st_size:
            engines = _read_archive(store)
        stored = store.settings.origin
        origin, description = Origin.checked(
            config_name, config, description, stored, state, recompute=upkeep.recompute
        )
        old, store.settings.origin = stored or origin, origin
        run = HistoryRun(tables, config, description, store, engines, upkeep, smooth, show_progress)
        if old.fingerprint != origin.fingerprint and not upkeep.recompute:
            run.remarks += upgrade.remarks_on_history(description.json, state)
        if renamed := origin.changed_keys(old):
            run.renamed = renamed, store.copies()
        yield run
        run.finish()


def _read_archive(store: Store) -> dict[str, bytes]:
    """Takes the settings of a state that is no database, and gives its engines' states."""
    with store.path.open("rb") as file:
        if not file.read(2).startswith((b"PK", b"SQ")):
            raise database.foreign(store.path)
    if (archive := upgrade.read_state_archive(store.path)) is None:
        raise database.damaged(store.path)
    origin, has_dates, engines = archive
    try:
        store.settings.origin = Origin.model_validate(origin)
    except ValidationError:
        raise database.damaged(store.path) from None
    store.settings.keys = KeyStyle(has_dates=has_dates)
    return engines


class HistoryRun(Run):
    def __init__(
        self,
        tables: Sequence[Any],
        config: Config,
        description: Description,
        store: Store,
        migrated: dict[str, bytes],
        upkeep: Upkeep,
        smooth: bool,
        show_progress: bool,
    ) -> None:
        """`migrated` has the engines of a state that had no history."""
        self._store, self._upkeep, self._has_tables = store, upkeep, bool(tables)
        self._is_open = True
        self.renamed: tuple[list[str], int] | None = None
        """The keys that have other headings now, and how many copies were stored before."""
        self._stored_engines = [*store.names, *migrated]
        if store.settings.keys.has_dates is False and not config.table.date_format:
            # Numbers that look like dates stay what they have been.
            layout = config.table.model_copy(update={"date_format": "none"})
            config = config.model_copy(update={"table": layout})
        self._migrated = migrated
        super().__init__(tables, config, description, smooth=smooth, show_progress=show_progress)
        (last_run,) = store.sql.execute("SELECT max(run) FROM runs").fetchone()
        self._number = (last_run or 0) + 1
        pairs = bool(self.stepper.sisters)
        self._intake = Intake(store, self.flights, config, self._number, pairs=pairs)
        self._log = EventLog(store, self._number)
        if upkeep.recompute:
            self._start_again()
        store.add_columns("readings", dict.fromkeys(self.flights.readings, pl.Float64()))
        store.add_columns("estimates", self.stepper.outputs)

    def _meet_history(self) -> tuple[set[int], float]:
        store, engines = self._store, self.flights.engines
        known = {engines.setdefault(name, len(engines)) for name in self._stored_engines}
        store.names = list(engines)
        old, new = store.settings.keys, self.style
        if None not in (old.has_dates, new.has_dates) and old.has_dates != new.has_dates:
            raise ValueError(
                f"the state {store.path} counts time in {'dates' if old.has_dates else 'numbers'}, "
                "and the table does not"
            )
        self.style = store.settings.keys = old.joined(new)
        if self._migrated and not self._upkeep.recompute:
            self._migrate()
        latest = (next(iter(store.checkpoints(engine)), None) for engine in known)
        return known, max((point.moment[0] for point in latest if point), default=FIRST[0])

    def _migrate(self) -> None:
        fleet = self.stepper.fleet([], threads=1)
        for name, state in self._migrated.items():
            if moment := fleet.latest(state):
                engine = self.flights.engines[name]
                self._store.note_engines([engine])
                self._store.put(Checkpoint(engine, moment, 0, "base"), state)
        self.remarks.append(
            f"{self._store.path} is now a database. The old file is kept beside it, as .format1"
        )

    def _check_rows(self) -> None:
        if self.first_pass.rows:
            super()._check_rows()

    def _start_again(self) -> None:
        store = self._store
        engines = [self.flights.engines[name] for name in self._stored_engines]
        absent = [
            name
            for name in self.flights.readings
            if name in self.config.conditions
            and name not in (*self.flights.valves, *store.columns("readings"))
        ]
        if absent and store.columns("readings"):
            raise ValueError(
                f"the state {store.path} has no readings of condition {listing(absent)} to "
                "recompute from; start a new state from the tables"
            )
        if lost := [store.names[e] for e in engines if self._migrated or store.base(e)]:
            self.problems.add(
                f"the state no longer has the first rows of engine {listing(lost)}, which starts "
                "again from the rows that it has; send the earlier tables to restore them"
            )
        for base in filter(None, map(store.base, engines)):
            self._log.preserve(base)
        store.forget_estimates()
        for engine in engines:
            self._intake.outdate(engine, FIRST)

    # Results

    def _estimate(self, folder: Path, scheduler: str | None) -> Iterator[pl.DataFrame]:
        for table in self._upkeep.withdraw:
            self._withdraw(table)
        with progress("Storing", self.first_pass.rows, show=self._show_progress) as advance:
            for rows in self._whole_engines(folder):
                spill.deal_by_engine(
                    [self._take(rows)], self.first_pass, folder / "taken", whole=True
                )
                advance(len(rows))
        self._check_renamed()
        self.remarks += self._intake.remarks()
        self.problems.notices += self._intake.notices()
        self._ask_for_checkpoints()
        for outcome in self._replay(self._intake.stale, scheduler, smooth=False):
            self._record(outcome)
        if not self._has_tables:
            yield from self._whole_history(scheduler)
            return
        for taken in spill.collect([folder / "taken"]):
            # Smoothing goes through an engine's whole history, so it does so only once.
            size = len(taken) if self._job.smooth else replay.ROWS_A_TASK
            parts = chronological(taken).iter_slices(size)
            spill.deal_by_row(
                (self._with_estimates(p, scheduler) for p in parts), folder / "outputs"
            )
        yield from spill.collect([folder / "outputs"])

    def _check_renamed(self) -> None:
        if self.renamed and (twice := self._store.copies() - self.renamed[1]) > 0:
            raise ValueError(
                f"{listing(self.renamed[0])} has more than a new heading: {twice:,} rows of "
                f"{self._store.path} would be stored twice; start a new state from the tables"
            )

    def _withdraw(self, table: Any) -> None:
        named = Flights.of_keys(table, self.config, self.problems.add)
        named.engines, named.has_dates = dict(self.flights.engines), self.style.has_dates
        for reader in named.readers:
            for rows in named.batches(reader, 0, self.problems.add):
                rows = rows.drop_nulls([ENGINE, TIME]).with_columns(pl.col(SNAPSHOT).fill_null(0))
                known = rows.filter(pl.col(ENGINE) < len(self._store.names))
                by_snapshot = self.config.table.snapshot in reader.positions
                absent = self._intake.withdraw(known, by_snapshot=by_snapshot)
                if absent := absent + len(rows) - len(known):
                    self.problems.add(
                        f"{absent:,} of the rows to withdraw in {reader.source.name} are not stored"
                    )

    def _whole_engines(self, folder: Path) -> Iterable[pl.DataFrame]:
        if self.first_pass.held is not None:
            return [pl.concat(self.first_pass.held)] if self.first_pass.held else []
        spill.deal_by_engine(read_rows(self._job), self.first_pass, folder / "inputs", whole=True)
        return spill.collect([folder / "inputs"])

    def _take(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Stores the rows, and gives their keys and fates."""
        fates = pl.Series(FATE, self._job.fates(rows))
        taken = self._intake.take(rows.filter(fates == Fate.ESTIMATED))
        keys = rows[ROW, ENGINE, TIME, SNAPSHOT].with_columns(fates)
        return keys.with_columns(pl.lit(None, pl.Int64).alias(TIE)).update(taken, ROW)

    def _ask_for_checkpoints(self) -> None:
        """Has engines replayed whose checkpoints are too far apart for what is to be kept."""
        if not (keep := self._upkeep.keep):
            return
        store, most = self._store, keep + replay.spacing(keep)
        for engine in range(len(store.names)):
            last, base = next(iter(store.checkpoints(engine)), None), store.base(engine)
            if last and last.number - (base.number if base else 0) >= most:
                near = (c for c in store.checkpoints(engine) if c.number <= last.number - keep)
                start = next(near, None)
                if start is None or start.number <= last.number - most:
                    self._intake.outdate(engine, after(start.moment) if start else FIRST)

    def _replay(
        self, stale: dict[int, Moment], scheduler: str | None, *, smooth: bool
    ) -> Iterator[replay.Outcome]:
        groups, rows = replay.plan(self._store, stale)
        tasks = replay.tasks(
            self._store, self.stepper, groups, keep=self._upkeep.keep, smooth=smooth
        )
        with progress("Estimating", rows, show=self._show_progress) as advance:
            if scheduler is None:
                yield from (replay.carry_out(self.stepper, task, advance) for task in tasks)
                return
            from gaspath.fleet.cluster import map_on_cluster

            work = functools.partial(replay.carry_out, self.stepper, threads=1)
            for outcome in map_on_cluster(scheduler, work, tasks):
                advance(len(outcome.estimates))
                yield outcome

    def _record(self, outcome: replay.Outcome) -> None:
        store, spans = self._store, replay.spans_from(outcome.starts)
        store.delete("estimates", spans)
        store.delete("checkpoints", spans, "kind != 'base'")
        store.insert("estimates", outcome.estimates)
        self._log.update(outcome)
        for checkpoint, state in outcome.checkpoints:
            start = outcome.starts[checkpoint.engine]
            if start and start.kind == "latest":
                store.delete("checkpoints", {start.engine: (start.moment, start.moment)})
            if not (start and start.moment == checkpoint.moment):
                store.put(checkpoint, state)
        for engine, time, cause in outcome.failures:
            when = self.style.times(pl.Series([time]))[0]
            self.problems.add(f"{self.flights.label(engine)} failed at {when}: {cause}")
        for engine, miscounts in outcome.miscounts.items():
            # Earlier runs have spoken of the earlier ones.
            since, _ = self._intake.stale[engine]
            self._note_miscounts(engine, [each for each in miscounts if each[0] >= since])

    def _with_estimates(self, taken: pl.DataFrame, scheduler: str | None) -> pl.DataFrame:
        stored = taken.drop_nulls(TIE)
        if self._job.smooth:
            engines = dict.fromkeys(stored[ENGINE].unique(), FIRST)
            outcomes = self._replay(engines, scheduler, smooth=True)
            parts = [self._estimates({}), *(outcome.estimates.drop(NUMBER) for outcome in outcomes)]
            estimates = pl.concat(parts)
        else:
            estimates = self._estimates(spans_of(stored))
        left_on = [pl.col(ENGINE), pl.col(TIME), pl.col(SNAPSHOT).fill_null(0) + 0.0, pl.col(TIE)]
        estimates = estimates.rename({FATE: _STORED_FATE})
        rows = taken.join(estimates, how="left", left_on=left_on, right_on=KEY, coalesce=False)
        fate = pl.when(pl.col(FATE) == Fate.ESTIMATED).then(_STORED_FATE).otherwise(FATE)
        outputs = (
            pl.col(name).fill_null(np.nan) if dtype.is_float() else pl.col(name)
            for name, dtype in self.stepper.outputs.items()
        )
        return rows.select(ROW, *MOMENT, fate.alias(FATE), *outputs)

    def _estimates(self, spans: Spans, also: str = "1") -> pl.DataFrame:
        outputs = self.stepper.outputs
        rows = self._store.within("estimates", [*KEY, FATE, *outputs], spans, also)
        return rows.cast(outputs, strict=False)

    def _whole_history(self, scheduler: str | None) -> Iterator[pl.DataFrame]:
        everything = dict.fromkeys(range(len(self._store.names)), FIRST)
        parts: Iterable[pl.DataFrame]
        if self._job.smooth:
            outcomes = self._replay(everything, scheduler, smooth=True)
            parts = (outcome.estimates for outcome in outcomes)
        else:
            groups, _ = replay.plan(self._store, everything)
            parts = (self._estimates(replay.spans_from(starts)) for starts in groups)
        for part in parts:
            yield part.select(pl.lit(0, pl.Int64).alias(ROW), *MOMENT, FATE, *self.stepper.outputs)

    def _check_answered(self) -> None:
        if self.problems.fates[Fate.FAILED] or (self.stepped and not self._stored_engines):
            super()._check_answered()

    # Summaries

    def gather(self, batch: pl.DataFrame, folder: Path) -> None:
        """The store has all that a report needs."""

    def gathered(self, folder: Path) -> pl.DataFrame:
        return self.histories()

    def listed_events(self) -> pl.DataFrame:
        return self._log.listed()

    def histories(self) -> pl.DataFrame:
        """Each engine's stored estimates in time order, thinned to what a report can show."""
        with contextlib.ExitStack() as stack:
            store = self._store
            if not self._is_open:
                store.sql = stack.enter_context(database.reading(store.path))
            (count,) = store.sql.execute("SELECT count(*) FROM estimates").fetchone()
            last = "SELECT max(number) FROM checkpoints WHERE engine = ?1"
            is_shown = (
                f"fate <= {Fate.TIED:d} AND (({last}) - number) % {count // REPORT_ROWS + 1} = 0"
            )
            rows = self._estimates(dict.fromkeys(range(len(store.names)), (FIRST, LAST)), is_shown)
        return self.by_name(self.for_user(rows.drop(TIE)))

    def finish(self) -> None:
        store, counts = self._store, self._intake.counts
        if self._upkeep.keep:
            self._prune(self._upkeep.keep)
        if self._intake.stale:
            assert store.settings.origin
            changes = [counts[name] for name in ("added", "corrected", "withdrawn")]
            store.sql.execute(
                "INSERT INTO runs VALUES (?, datetime('now'), ?, ?, ?, ?)",
                (self._number, store.settings.origin.config, *changes),
            )
        store.save_settings()
        self._is_open = False

    def _prune(self, keep: int) -> None:
        store, gone = self._store, {}
        for engine in range(len(store.names)):
            checkpoints = list(store.checkpoints(engine))
            base = next((c for c in checkpoints if c.number <= checkpoints[0].number - keep), None)
            if base:
                gone[engine] = FIRST, base.moment
            if base and base.kind != "base":
                state = store.state_at(base)
                store.delete("checkpoints", {engine: gone[engine]})
                store.delete("estimates", {engine: gone[engine]})
                store.put(dataclasses.replace(base, kind="base"), state)
        store.delete("readings", gone, _NO_SISTER_IS_KEPT)
        store.delete("replaced", gone, f"run < {self._number}")
