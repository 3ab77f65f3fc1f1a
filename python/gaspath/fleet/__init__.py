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
from gaspath.fleet.events import list_events
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.outputs import stepped
from gaspath.fleet.run import Run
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
        self._as_pandas = all(map(is_pandas, tables))
        self.problems = run.problems.sentences()
        self.table = self._in_kind(run.for_user(results))
        if self._as_pandas and len(tables) == 1:
            index = tables[0].index
            self.table = self.table.drop(columns=index.names, errors="ignore").set_axis(index)

    @functools.cached_property
    def events(self) -> Any:
        """One row for each abrupt fault, spell of fast wear and lasting sensor fault."""
        layout = self._run.config.table
        return self._in_kind(list_events(self._histories(), engine=layout.engine, time=layout.time))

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
        return self._run.for_user(chronological(stepped(self._results)))

    def _in_kind(self, frame: pl.DataFrame) -> Any:
        return frame.to_pandas() if self._as_pandas else frame


def estimate(
    table: Any,
    config: Config | PathLike,
    model: Model | PathLike | None = None,
    *,
    smooth: bool = False,
    state: PathLike | None = None,
    progress: bool = True,
) -> Estimates:
    """Estimate the health of every engine in a table, row by row.

    Args:
        table: A path, a pandas or polars frame, or a list of them.
        config: The path of a config, the name of a preset, or a loaded config.
        model: A model or the path of one, in place of the config's.
        smooth: Use each engine's later rows too. Otherwise estimates are causal.
        state: A file that carries each engine's filter from one call to the next.
        progress: Show how far a long run has come.

    Warns:
        DataWarning: If some cells, rows or engines could not be used.
    """
    tables = list(table) if isinstance(table, list | tuple) else [table]
    if not tables:
        raise ValueError("table is an empty list; give a path or a data frame")
    name = "a config made in Python" if isinstance(config, Config) else str(config)
    config = as_config(config)
    run = Run(
        tables,
        config,
        describe(config, model),
        config_name=name,
        smooth=smooth,
        state=None if state is None else Path(state),
        show_progress=progress,
    )
    with tempfile.TemporaryDirectory() as folder:
        estimates = Estimates(run, pl.concat(run.results(Path(folder))), tables)
    # A warning that is set to raise has to do so before the state moves on.
    if estimates.problems:
        warnings.warn("\n".join(estimates.problems), DataWarning, stacklevel=2)
    run.save_state()
    return estimates
