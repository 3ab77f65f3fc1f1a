"""One forecast of a fleet: reading, learning, and the tables that come of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from gaspath.config import Config
from gaspath.description import Description, describe
from gaspath.files import PathLike
from gaspath.fleet.flights import ROW
from gaspath.fleet.forecasts import backtest
from gaspath.fleet.forecasts.failures import Failures, sort_by_fate
from gaspath.fleet.forecasts.histories import History, estimates_of, read_histories
from gaspath.fleet.forecasts.limits import limit_on, quantity_named, wanted_limits
from gaspath.fleet.forecasts.outlook import FAILURE, look_ahead, tabulate
from gaspath.fleet.history import read_history
from gaspath.fleet.keys import engine_names
from gaspath.fleet.peer_check import PEERS, find_among_peers
from gaspath.fleet.problems import Problems
from gaspath.fleet.run import Run
from gaspath.fleet.stepping import Stepper
from gaspath.fleet.unit_check import report
from gaspath.models.base import Model
from gaspath.tables.names import listing


class Backtest(NamedTuple):
    summary: Any
    """The error and the coverage of each kind of forecast, beside those of simpler ones."""
    cases: Any
    """One row for each history that was cut short."""


class Study:
    """A fleet's histories, with the limits and the failures that they are forecast to."""

    def __init__(
        self,
        table: Any,
        config: Config,
        model: Model | PathLike | None,
        *,
        failures: Any,
        limits: Mapping[str, float] | None,
        horizon: float | None,
        state: PathLike | None = None,
        with_estimates: bool = False,
        progress: bool,
    ) -> None:
        if horizon is not None and not 0 < horizon < math.inf:
            raise ValueError(f"the horizon is {horizon}; give a number of flights above 0")
        if (state is None) == (table is None):
            raise ValueError("give either tables of flights, or the state that holds them")
        bounds = wanted_limits(config, limits)
        if not bounds and failures is None:
            raise ValueError(
                "there is nothing to forecast to: give a limit, such as --limit hpc_eff=-0.015 or "
                "`limits` under [forecast], or engines whose lives have ended, with --failures"
            )
        self.config, self.horizon = config, horizon
        self.problems, self._progress = Problems(), progress
        self.description: Description | None = None
        quantities = []
        if bounds or with_estimates:
            self.description = describe(config, model)
            quantities = [quantity_named(name, config, self.description) for name in bounds]
        is_saved = isinstance(failures, str | Path) and Path(failures).suffix.lower() == ".json"
        self.failures = Failures.load(failures, config) if is_saved else None
        more = () if failures is None else config.forecast.sensors
        more = self.failures.layout.sensors if self.failures else more

        stored = None
        if state is not None:
            table, stored = read_history(state, config, self.description)
            if absent := [name for name in bounds if name not in stored]:
                raise ValueError(f"{state} has no estimates of {listing(absent)}")
        in_service = self._read("table", table, self.description, more, stored=stored)
        self.fleet = [lives[-1] for lives in in_service]
        self.limits = [limit_on(each, bounds[each.name], self.fleet) for each in quantities]
        self.failed: list[History] = []
        self.censored: list[History] = []
        if self.failures:
            self._check_units([])
        elif failures is not None:
            # Only the estimates tell a flight's take-off from its cruise, to count it once.
            phased = any(h.estimates is not None and "phase" in h.estimates for h in self.fleet)
            description = self.description if phased else None
            ended = config.forecast.ended
            recorded = self._read("failures", failures, description, more, flag=ended)
            self.failed, self.censored = sort_by_fate(
                self._check_units(recorded), self.fleet, config, self.problems.add
            )
            self.failures = Failures.learn(self.failed, self.censored, config)
        if self.failures and not self.failures.core.sees_wear:
            self.problems.add(
                "the failed engines' readings did not help to forecast them, or too few have a "
                "whole history, so forecasts to failure go by age alone"
            )
        self.outlooks = look_ahead(self.fleet, self.limits, self.failures)

    @property
    def ends(self) -> list[str]:
        return [limit.quantity.name for limit in self.limits] + [FAILURE] * bool(self.failures)

    def table(self) -> pl.DataFrame:
        table = tabulate(self.outlooks, self.ends, self.horizon)
        return self._named(pl.Series([history.name for history in self.fleet]), table)

    def backtest(self) -> Backtest:
        rows = [
            case
            for limit in self.limits
            for case in backtest.limit_cases(limit, self.fleet, self.horizon)
        ]
        if self.failures and not self.failed:
            raise ValueError("a back-test learns again, so it needs the failures' own table")
        if self.failed:
            rows += backtest.failure_cases(self.failed, self.censored, self.config, self.horizon)
        if not rows:
            raise ValueError(
                "no history is long enough for a back-test: after the cut it must reach its limit "
                f"or go on for {self.horizon or backtest.USUAL_HORIZON:g} flights without "
                "maintenance; try a shorter horizon"
            )
        cases = pl.DataFrame(rows, schema=backtest.SCHEMA)
        unused = [peer for peer in backtest.PEERS if not cases[peer].count()]
        named = self._named(cases["name"], cases.drop("name", *unused))
        return Backtest(backtest.summarise(cases), named)

    def save(self, path: PathLike) -> None:
        if self.failures is None:
            raise ValueError("there is nothing to save, as no failures were learned from")
        if Path(path).suffix.lower() != ".json":
            raise ValueError(f"what was learned is saved as .json, and {path} is not")
        self.failures.save(path)

    def _read(
        self,
        role: str,
        table: Any,
        description: Description | None,
        more_sensors: Sequence[str],
        *,
        flag: str | None = None,
        stored: pl.DataFrame | None = None,
    ) -> list[list[History]]:
        tables = listed(table)
        if not tables:
            raise ValueError(f"{role} is an empty list; give a path or a data frame")
        estimates, maintenance = None, None
        if description:
            maintenance = Stepper(self.config, description).maintenance.flags
        if stored is not None:
            estimates = stored.with_columns(pl.int_range(pl.len()).alias(ROW))
        elif description:
            run = Run(tables, self.config, description, smooth=False, show_progress=self._progress)
            estimates = estimates_of(run)
            for problem in run.problems.sentences():
                self.problems.add(problem)
        histories = read_histories(
            tables,
            self.config,
            self.problems.add,
            estimates=estimates,
            maintenance=maintenance,
            more_sensors=more_sensors,
            flag=flag,
        )
        if not histories:
            raise ValueError("; ".join([f"{role} has no usable row", *self.problems.sentences()]))
        return histories

    def _check_units(self, recorded: list[list[History]]) -> list[list[History]]:
        """Blanks the readings, here and in the fleet, of each engine that is in another unit than
        its peers. Its age is still good."""
        engines = [*([life] for life in self.fleet), *recorded]
        readings = [pl.concat(life.readings for life in lives) for lives in engines]
        # An engine that is far off in no other unit may be about to fail.
        found = {
            engine: mistakes
            for engine, mistakes in find_among_peers(readings, self.config).items()
            if any(mistake.fitting for mistake in mistakes)
        }
        names, outcome = [lives[0].name for lives in engines], "only the age is used of"
        report(found, names, len(names), self.problems.add, outcome=outcome, far_from=PEERS)
        for engine, mistakes in found.items():
            columns = {*self.config.sensors, *(mistake.column for mistake in mistakes)}
            blanks = [pl.lit(math.nan).alias(name) for name in columns]
            engines[engine] = [
                replace(life, readings=life.readings.with_columns(blanks))
                for life in engines[engine]
            ]
        self.fleet = [life for (life,) in engines[: len(self.fleet)]]
        return engines[len(self.fleet) :]

    def _named(self, names: pl.Series, table: pl.DataFrame) -> pl.DataFrame:
        """With the engine column first, as whole numbers if all names are."""
        if (column := self.config.table.engine) is None:
            return table
        if column in table:
            raise ValueError(f"the engine column is named {column!r}, as one of the forecast's is")
        return table.insert_column(0, engine_names(names).alias(column))


def listed(table: Any) -> list[Any]:
    return list(table) if isinstance(table, list | tuple) else [table]
