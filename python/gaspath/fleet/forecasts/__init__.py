"""The flights that each engine of a fleet has left."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import polars as pl

from gaspath.config import Config, as_config
from gaspath.files import PathLike
from gaspath.fleet import DataWarning
from gaspath.fleet.forecasts.study import Backtest, Study, listed
from gaspath.models.base import Model
from gaspath.tables.reader import is_pandas

__all__ = ["Forecasts", "forecast"]


class Forecasts:
    """What `forecast` found. Its frames are pandas if it was given pandas, and else polars."""

    table: Any
    """One row for each engine."""
    problems: list[str]
    """What was wrong with the data, as sentences."""

    def __init__(self, study: Study, as_pandas: bool) -> None:
        self._study, self._as_pandas = study, as_pandas
        self.table = self._in_kind(study.table())
        self.problems = study.problems.sentences()

    @cached_property
    def backtest(self) -> Backtest:
        """The same histories cut short and forecast: a `summary`, and its `cases`."""
        return Backtest(*map(self._in_kind, self._study.backtest()))

    def save(self, path: PathLike) -> None:
        """Write what was learned from the failures, as a .json that `failures` takes."""
        self._study.save(path)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> Any:
        return self.table._repr_html_()

    def _in_kind(self, frame: pl.DataFrame) -> Any:
        return frame.to_pandas() if self._as_pandas else frame


def forecast(
    table: Any,
    config: Config | PathLike,
    model: Model | PathLike | None = None,
    *,
    failures: Any = None,
    limits: Mapping[str, float] | None = None,
    horizon: float | None = None,
    state: PathLike | None = None,
    progress: bool = True,
) -> Forecasts:
    """Forecast the flights that each engine has left after its last row.

    Args:
        table: The engines in service: a path, a pandas or polars frame, or a list of them.
        config: The path of a config, the name of a preset, or a loaded config.
        model: A model or the path of one, in place of the config's. Only limits need one.
        failures: Like `table`, of engines run to failure or removal; or a saved .json.
        limits: Columns of the estimates, each with a limit, beside those of the config.
        horizon: A number of flights, for the chance of an end within it.
        state: The history that `estimate` keeps, with None for `table`. It is only read.
        progress: Show how far a long run has come.

    Warns:
        DataWarning: If some cells, rows or engines could not be used.
    """
    study = Study(
        table,
        as_config(config),
        model,
        failures=failures,
        limits=limits,
        horizon=horizon,
        state=state,
        progress=progress,
    )
    forecasts = Forecasts(study, all(map(is_pandas, listed(table))))
    if forecasts.problems:
        warnings.warn("\n".join(forecasts.problems), DataWarning, stacklevel=2)
    return forecasts
