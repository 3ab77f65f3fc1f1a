"""A table of estimates, taken apart by engine."""

from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.description import Description
from gaspath.models.variables import names

Rows = NDArray[np.intp]

HOT_DAY = ["egt_margin", "egt_margin_trend", "egt_margin_trend_sd"]
_PHASES = {"takeoff": "take-off", "cruise": "cruise"}


def as_numbers(times: pl.Series) -> pl.Series:
    """Times as floats, and dates as milliseconds since 1970."""
    if times.dtype.is_temporal():
        times = times.dt.epoch("ms")
    return times.cast(pl.Float64).fill_nan(None)


class Fleet:
    """The table's columns as arrays, and each engine's rows in them, the worst first."""

    def __init__(self, estimates: pl.DataFrame, config: Config, description: Description) -> None:
        self.table, self.config, self.description = estimates, config, description
        self.columns = {each["name"]: each for each in description.build().interface["outputs"]}
        health = names(description.model.signature.health)
        self.health_names = [name for name in self.columns if name in health]
        self.sensors = list(config.sensors)
        self.units = {name: self.columns[f"{name}_residual"]["unit"] for name in self.sensors}
        self.sensor_labels: list[str] = self.columns[f"{self.sensors[0]}_status"]["labels"]
        statuses = estimates["model_status"].drop_nulls().unique().cast(pl.String).sort()
        self.model_labels = list(
            dict.fromkeys([*self.columns["model_status"]["labels"], *statuses])
        )
        self.health = self._numbers(self.health_names)
        self.sd = self._numbers([f"{name}_sd" for name in self.health_names])

        has_margin = config.margin is not None and set(HOT_DAY) <= set(estimates.columns)
        self.hot_day = self._numbers(HOT_DAY) if has_margin else None
        """Each row's EGT margin, its trend and the trend's sd; None if no row has one."""
        if self.hot_day is not None and np.isnan(self.hot_day[:, 1]).all():
            self.hot_day = None

        groups = (
            self.names_in(estimates)
            .to_frame("name")
            .with_row_index()
            .group_by("name", maintain_order=True)
        )
        engines = {name: np.array(rows, np.intp) for name, rows in groups.agg("index").iter_rows()}
        self.engines = dict(sorted(engines.items(), key=lambda engine: self._rank(engine[1])))

        time = config.table.time
        self.time_name = time or "row"
        self.is_dated = time is not None and estimates[time].dtype.is_temporal()
        self.times: Array = (
            as_numbers(estimates[time]).to_numpy() if time else np.empty(len(estimates))
        )
        if not time:
            for rows in engines.values():
                self.times[rows] = np.arange(len(rows))

    def names_in(self, table: pl.DataFrame) -> pl.Series:
        """The engine of each row."""
        if self.config.table.engine is None:
            return pl.repeat("1", len(table), eager=True)
        return table[self.config.table.engine].cast(pl.String).fill_null("")

    def wear(self, rows: Rows) -> float:
        """The root mean square of the latest health."""
        return float(np.sqrt(np.mean(self.health[rows[-1]] ** 2)))

    def latest_margin(self, rows: Rows) -> tuple[float, float]:
        """The last trend of the hot-day EGT margin, and its sd; NaN if there is none."""
        known = [] if self.hot_day is None else rows[np.isfinite(self.hot_day[rows, 1])]
        if self.hot_day is None or not len(known):
            return np.nan, np.nan
        return float(self.hot_day[known[-1], 1]), float(self.hot_day[known[-1], 2])

    def _rank(self, rows: Rows) -> tuple[float, float]:
        margin, _ = self.latest_margin(rows)
        return np.inf if np.isnan(margin) else margin, -self.wear(rows)

    @cached_property
    def sensor_status(self) -> NDArray[np.uint8]:
        """In a phase of flight that never has a sensor, its last status stands."""
        codes = self._codes([f"{name}_status" for name in self.sensors], self.sensor_labels).copy()
        is_absent = np.zeros(codes.shape, bool)
        for in_phase in self.phases.values():
            is_absent[in_phase] = (codes[in_phase] == self.sensor_labels.index("missing")).all(0)
        for rows in self.engines.values() if len(self.phases) > 1 else ():
            codes[rows[0], is_absent[rows[0]]] = 0
            last = np.maximum.accumulate(~is_absent[rows] * np.arange(len(rows))[:, np.newaxis])
            codes[rows] = np.take_along_axis(codes[rows], last, axis=0)
        return codes

    @cached_property
    def phases(self) -> dict[str, NDArray[np.bool_]]:
        """The rows of each phase of flight, by its name in words; one without a name holds all."""
        if "phase" not in self.columns or "phase" not in self.table.columns:
            return {"": np.ones(len(self.table), bool)}
        of_row = self.table["phase"].cast(pl.String).fill_null("")
        return {said: (of_row == phase).to_numpy() for phase, said in _PHASES.items()}

    @cached_property
    def model_status(self) -> NDArray[np.uint8]:
        return self._codes(["model_status"], self.model_labels)[:, 0]

    @cached_property
    def residuals(self) -> Array:
        return self.used("residual", but_not=["baseline", "set_aside"])

    def used(self, suffix: str, but_not: list[str]) -> Array:
        """A column of each sensor, without what would flatten a chart: the values of invalid
        readings, and of the rows whose model status is one of `but_not`."""
        values = self._numbers([f"{name}_{suffix}" for name in self.sensors])
        is_invalid = self.sensor_status == self.sensor_labels.index("invalid")
        is_unused = np.isin(self.model_labels, but_not)[self.model_status]
        return np.where(is_invalid | is_unused[:, None], np.nan, values)

    def _numbers(self, names: list[str]) -> Array:
        return self.table[names].cast(pl.Float64).to_numpy()

    def _codes(self, names: list[str], labels: list[str]) -> NDArray[np.uint8]:
        coded = self.table[names].cast(pl.String).cast(pl.Enum(labels))
        return coded.select(pl.all().to_physical().fill_null(0).cast(pl.UInt8)).to_numpy()
