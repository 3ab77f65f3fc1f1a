"""Health estimates for every engine in a table of flights."""

import functools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import polars as pl

from gaspath.config import Config, as_config
from gaspath.description import describe
from gaspath.files import PathLike
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.history.run import HistoryRun, Upkeep, open_run
from gaspath.fleet.run import Run, stepped
from gaspath.models.base import Model
from gaspath.tables.reader import is_pandas

__all__ = ["DataWarning", "Estimates", "estimate"]


class DataWarning(UserWarning):
    """Some of the data could not be used as it was; the rest was estimated."""


class Estimates:
    """What `estimate` found. Its frames are pandas if it was given pandas, and else polars."""

    table: Any
    """One row for each input row, in input order."""
    problems: list[str]
    """What was wrong with the data, as sentences."""

    def __init__(self, run: Run, results: pl.DataFrame, tables: list[Any]) -> None:
        self._run, self._results = run, results
        self._as_pandas = bool(tables) and all(map(is_pandas, tables))
        self._stored_events = run.events() if isinstance(run, HistoryRun) else None
        self.problems = run.problems.sentences()
        self.table = self._in_kind(run.for_user(results))
        if self._as_pandas and len(tables) == 1:
            index = tables[0].index
            self.table = self.table.drop(columns=index.names, errors="ignore").set_axis(index)

    @functools.cached_property
    def events(self) -> Any:
        """One row for each abrupt fault, spell of fast wear and lasting sensor fault. With a
        state, of the whole history, with each one's `event_id` and whether it is `new`."""
        stored = self._stored_events
        return self._in_kind(self._run.events() if stored is None else stored)

    def plot(self, engine: str | int | None = None) -> Any:
        """A Matplotlib figure of the fleet's health, or of one engine's."""
        from gaspath.report import plot

        run = self._run
        return plot(
            self._histories(), config=run.config, description=run.description, engine=engine
        )

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> Any:
        return self.table._repr_html_()

    def _histories(self) -> pl.DataFrame:
        run = self._run
        if isinstance(run, HistoryRun):
            return run.histories()
        return run.by_name(run.for_user(chronological(stepped(self._results))))

    def _in_kind(self, frame: pl.DataFrame) -> Any:
        return frame.to_pandas() if self._as_pandas else frame


def estimate(
    table: Any,
    config: Config | PathLike,
    model: Model | PathLike | None = None,
    *,
    smooth: bool = False,
    state: PathLike | None = None,
    withdraw: Any = None,
    recompute: bool = False,
    keep: int | None = None,
    progress: bool = True,
) -> Estimates:
    """Estimate the health of every engine in a table, row by row.

    Args:
        table: A path, a pandas or polars frame, or a list of them. With a state, an empty list
            asks for the whole history.
        config: The path of a config, the name of a preset, or a loaded config.
        model: A model or the path of one, in place of the config's.
        smooth: Use each engine's later rows too. Otherwise estimates are causal.
        state: A database that keeps the fleet's history from one call to the next.
        withdraw: A table, or a list, whose engines and times name rows to take out of the state.
        recompute: Estimate the state's readings again, with this config and model.
        keep: Have the state keep only about this many of each engine's latest rows.
        progress: Show how far a long run has come.

    Warns:
        DataWarning: If some cells, rows or engines could not be used.
    """
    tables = _listed(table)
    if not tables and state is None:
        raise ValueError("table is an empty list; give a path or a data frame")
    name = "a config made in Python" if isinstance(config, Config) else str(config)
    config = as_config(config)
    opened = open_run(
        tables,
        config,
        describe(config, model),
        config_name=name,
        smooth=smooth,
        state=None if state is None else Path(state),
        upkeep=Upkeep(() if withdraw is None else tuple(_listed(withdraw)), recompute, keep),
        show_progress=progress,
    )
    with opened as run, tempfile.TemporaryDirectory() as folder:
        estimates = Estimates(run, pl.concat(run.results(Path(folder))), tables)
        # A warning that is set to raise has to do so before the state moves on.
        if estimates.problems:
            warnings.warn("\n".join(estimates.problems), DataWarning, stacklevel=2)
    return estimates


def _listed(table: Any) -> list[Any]:
    return list(table) if isinstance(table, list | tuple) else [table]
