"""One run over a fleet's tables: scan, check, estimate, and keep the state."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gaspath.config import Config
from gaspath.description import Description
from gaspath.fleet import spill
from gaspath.fleet.first_pass import MICROSECONDS_A_DAY, scan_tables
from gaspath.fleet.flights import ENGINE, ROW, SNAPSHOT, TIME, Flights
from gaspath.fleet.problems import Problems
from gaspath.fleet.progress import progress
from gaspath.fleet.runner import FATE, Fate, Job, Share, estimate_share, needs_sorting
from gaspath.fleet.saved import Origin, StateFile, flatten
from gaspath.fleet.unit_check import Mistake, UnitCheck
from gaspath.tables.dates import DATE
from gaspath.tables.names import listing

_UNSTEPPED = [fate for fate in Fate if fate > Fate.TIED]
_IMPLAUSIBLE_STEP = 1000


class Run:
    """Making one reads the tables through once, and refuses what cannot be estimated."""

    def __init__(
        self,
        tables: Sequence[Any],
        config: Config,
        description: Description,
        *,
        config_name: str,
        smooth: bool,
        state: Path | None,
        show_progress: bool,
    ) -> None:
        self.config = config
        self.description = description
        self.problems = Problems()
        self._show_progress = show_progress
        block = description.build()
        if state is not None and config.table.time is None:
            raise ValueError("a state needs `time` under [table], to know which rows it has seen")
        self._state = state and StateFile(state)
        self._origin = Origin(
            config=config_name,
            fingerprint=block.fingerprint,
            settings=flatten(config.model_dump(mode="json", exclude={"fit", "recording"})),
        )
        if self._state:
            self._state.check(self._origin)

        inputs = [variable["name"] for variable in block.interface["inputs"]]
        units = {
            variable["name"]: variable["unit"]
            for variable in block.interface["inputs"]
            if variable["name"] in config.conditions or variable["name"] in config.sensors
        }
        _check_names(config, inputs, [variable["name"] for variable in block.interface["outputs"]])
        self.flights = Flights(tables, config, units, inputs[len(units) :], self.problems.add)
        with progress("Reading", None, show=show_progress) as advance:
            self.first_pass = scan_tables(self.flights, self.problems.add, advance)
        if not self.first_pass.rows:
            names = listing([reader.source.name for reader in self.flights.readers], 3)
            raise ValueError(
                f"there are no data rows in {names}" if names else self.problems.sentences()[0]
            )
        if not self.first_pass.counts.any():
            raise ValueError(f"no row can be estimated: {self.problems.sentences()[0]}")

        states = None
        if self._state:
            self._state.check_clock(bool(self.flights.has_dates))
            saved = self._state.engines
            states = {i: saved[name] for name, i in self.flights.engines.items() if name in saved}
        self._resumes = bool(states)
        self._share = Share(np.ones(len(self.flights.engines), bool), True, states)
        a_date_step = 1e6 if description.model.signature.states else MICROSECONDS_A_DAY
        ticks = a_date_step if self.flights.has_dates else 1.0
        self._check_spacing(ticks, block.interface["sample_period"])
        refused = self._check_units(description)
        self._job = Job(description, self.flights, self.first_pass, refused, ticks, smooth)

    def results(self, folder: Path, scheduler: str | None = None) -> Iterator[pl.DataFrame]:
        """Batches in input order, with the bookkeeping columns. `folder` is for scratch files."""
        with progress("Estimating", self.first_pass.rows, show=self._show_progress) as advance:
            if scheduler is not None:
                from gaspath.fleet.cluster import estimate_on_cluster

                folders = estimate_on_cluster(scheduler, self._job, self._share, folder, advance)
                batches = spill.collect(folders)
            else:
                batches = estimate_share(self._job, self._share, folder, advance)
                if needs_sorting(self._job):
                    spill.deal_by_row(batches, folder / "outputs")
                    batches = spill.collect([folder / "outputs"])
            for batch in batches:
                batch = _with_fates(batch)
                self.problems.count(batch, list(self.config.sensors))
                yield batch
        for engine, (row, cause) in sorted(self._share.failures.items()):
            self.problems.add(f"{self.flights.label(engine)} failed at row {row + 1}: {cause}")
        answered = self.stepped - self.problems.statuses["no_answer"]
        if not answered and (self.problems.fates[Fate.FAILED] or not self._resumes):
            raise ValueError(f"no row could be estimated: {'; '.join(self.problems.sentences())}")

    @property
    def stepped(self) -> int:
        """How many rows have been given to an estimator."""
        return self.problems.fates[Fate.ESTIMATED] + self.problems.fates[Fate.TIED]

    def save_state(self) -> None:
        if self._state and self._share.states and self.stepped:
            names = list(self.flights.engines)
            self._state.engines |= {names[i]: state for i, state in self._share.states.items()}
            self._state.write(self._origin, bool(self.flights.has_dates))

    def for_user(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Results with the user's own key columns in place of the bookkeeping."""
        layout, found = self.config.table, self.first_pass
        keys = []
        if layout.engine:
            keys.append(self._engine_names.gather(batch[ENGINE]).alias(layout.engine))
        if layout.time and self.flights.has_dates:
            dates = batch[TIME].cast(pl.Int64).cast(DATE).alias(layout.time)
            keys.append(dates.cast(pl.Date) if found.whole_times else dates)
        elif layout.time:
            keys.append(_whole_if(found.whole_times, batch[TIME]).alias(layout.time))
        if layout.snapshot:
            keys.append(_whole_if(found.whole_snapshots, batch[SNAPSHOT]).alias(layout.snapshot))
        return pl.DataFrame([*keys, *batch.drop(ROW, ENGINE, TIME, SNAPSHOT, FATE)])

    @functools.cached_property
    def _engine_names(self) -> pl.Series:
        names = pl.Series(list(self.flights.engines))
        numbers = names.cast(pl.Int64, strict=False)
        return numbers if numbers.cast(pl.String).equals(names) else names

    def _check_units(self, description: Description) -> np.ndarray:
        known = self._share.states or {}
        found, rows = {}, self.first_pass
        if self.config.table.check_units:
            check = UnitCheck(self.config, description)
            found = check.find(rows.first_rows, rows.spread_rows, known)
        engines_with: dict[tuple[Mistake, ...], list[int]] = {}
        for engine, mistakes in found.items():
            engines_with.setdefault(tuple(mistakes), []).append(engine)
        if len(found) == np.count_nonzero(self.first_pass.counts):
            commonest = max(engines_with, key=lambda mistakes: len(engines_with[mistakes]))
            raise ValueError(f"likely unit mistake: {_far(commonest)}")
        names = list(self.flights.engines)
        for alike, engines in engines_with.items():
            self.problems.add(
                f"likely unit mistake, so no estimates for engine "
                f"{listing([names[engine] for engine in engines])}: {_far(alike)}"
            )
        return np.isin(np.arange(len(names)), list(found))

    def _check_spacing(self, ticks: float, period: float) -> None:
        steps = self.first_pass.first_rows.select(
            pl.col(TIME).diff().over(ENGINE) / ticks
        ).to_series()
        gaps = steps.filter(steps > 0).to_numpy()
        if len(gaps) and (step := np.median(gaps)) > _IMPLAUSIBLE_STEP * period:
            self.problems.add(
                f"rows are about {step:g} apart in {self.config.table.time!r} but one sample takes "
                f"{period:g}, so each row stands alone; set `sample_period` under [table]"
            )


def _far(mistakes: Sequence[Mistake]) -> str:
    verb = "is" if len(mistakes) == 1 else "are"
    return (
        f"{', '.join(map(str, mistakes))} {verb} far from the model from the first row on. Check "
        "`unit` in the config; if it is right, give --no-unit-check or put check_units = false "
        "under [table]"
    )


def _check_names(config: Config, inputs: list[str], outputs: list[str]) -> None:
    layout = config.table
    keys = [name for name in (layout.engine, layout.time, layout.snapshot) if name]
    for name in keys:
        if [*keys, layout.maintenance, *inputs, *outputs].count(name) > 1:
            raise ValueError(f"[table] names column {name!r}, which has another use in the config")


def _whole_if(is_whole: bool, values: pl.Series) -> pl.Series:
    return values.cast(pl.Int64) if is_whole else values


def _with_fates(batch: pl.DataFrame) -> pl.DataFrame:
    """Says in `model_status` why a row was not stepped."""
    status, fates = batch["model_status"], batch[FATE]
    labels = [*status.dtype.categories, *(fate.name.lower() for fate in _UNSTEPPED)]  # type: ignore[attr-defined]
    beyond = fates.cast(pl.Int64) + (len(labels) - len(Fate))
    codes = beyond.zip_with(fates > Fate.TIED, status.to_physical().cast(pl.Int64))
    return batch.with_columns(pl.Series(status.name, labels, pl.Enum(labels)).gather(codes))
