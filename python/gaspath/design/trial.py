"""A sample of a fleet's rows that shows only wear, on which settings of the monitor are tried.

Where the monitor looks for faults, its likelihood jumps with each decision. So it looks only once.
What it found is left out, and each history is cut there into parts that count as separate engines.
"""

import json
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.design.learner import NO_DECISIONS
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.flights import ENGINE, ROW, TIME
from gaspath.fleet.run import Run

MOST_ENGINES = 20
ROWS_USED = 1200
START_SD = 0.01
"""Added to the doubt in the health at which a part starts, since it may follow damage."""

_STATUS = pl.col("model_status").cast(pl.String)
_FITS = _STATUS.is_in(["ok", "out_of_range"])


class Trial:
    """Making one estimates the whole fleet."""

    def __init__(self, run: Run) -> None:
        self._run, self._document = run, json.loads(run.description.json)
        statuses = ["model_status", *(f"{sensor}_status" for sensor in run.config.sensors)]
        with tempfile.TemporaryDirectory() as folder:
            found = pl.concat(b[ROW, ENGINE, TIME, *statuses] for b in run.results(Path(folder)))
            self.lengths = self._lengths(found.filter(_FITS))
            """Of each engine's history, in samples."""
            if (count := len(self.lengths)) < 2:
                raise ValueError(
                    f"a prior is learned from at least 2 engines; the table has {count}"
                )
            engines = sorted(self.lengths, key=list(run.flights.engines).__getitem__)
            places = np.linspace(0, count - 1, min(count, MOST_ENGINES))
            engines = [engines[round(place)] for place in places]
            rows = run.rows_of(engines, Path(folder))
        rows = chronological(rows.join(found[ROW, *statuses], on=ROW))
        # In the order of their names, so that the sample owes nothing to the table's order.
        rows = rows.sort(pl.col(ENGINE).replace(engines, range(len(engines))), maintain_order=True)
        self._rows = self._thinned(self._cut_at_faults(rows))

        spec = self._document["block"]["filter"]
        self.method: Mapping[str, Any] = spec["method"]
        """The monitor's settings, as the config and the model give them."""
        start = spec["tuning"]["p0"] + START_SD**2 * np.eye(len(spec["tuning"]["p0"]))
        spec["tuning"] |= {"p0": start.tolist(), "constraints": None}
        self._lowest: Array | None = None

    def log_likelihoods(self, settings: Mapping[str, Any]) -> Array:
        """Of each row, with these settings in place of the config's."""
        self._document["block"]["filter"]["method"] = {**self.method, **NO_DECISIONS, **settings}
        description = replace(self._run.description, json=json.dumps(self._document))
        values = np.nan_to_num(self._run.stepper.log_likelihoods(description, self._rows))
        # Settings that lead to where the model has no answer must not gain by the rows they lose.
        if self._lowest is None:
            self._lowest = np.where(values == 0, 0.0, values.min(initial=0.0))
        return np.where(values == 0, self._lowest, values)

    @property
    def _ticks_in_a_sample(self) -> float | None:
        """None unless wear follows the time column."""
        stepper = self._run.stepper
        return (
            stepper.ticks * stepper.period
            if stepper.ticks and self._run.config.table.time
            else None
        )

    def _lengths(self, rows: pl.DataFrame) -> dict[int, float]:
        ticks, times = self._ticks_in_a_sample, pl.col(TIME)
        length = 1 + (times.max() - times.min()) / ticks if ticks else pl.len()
        return dict(rows.group_by(ENGINE).agg(length).iter_rows())

    def _cut_at_faults(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With `ENGINE` numbering the parts, and no reading that a fault may have touched."""
        clock = pl.col(TIME) if self._run.config.table.time else pl.int_range(pl.len()).over(ENGINE)
        engines, times = rows[ENGINE].to_numpy(), rows.select(clock).to_series().to_numpy()
        is_first = rows[ENGINE].is_first_distinct().to_numpy().copy()
        is_doubtful = np.zeros(len(rows), bool)
        faults = self._run.listed_events().filter(pl.col("kind") != "fast_wear")
        faults = faults.join(rows[[ENGINE]], on=ENGINE, how="semi")
        for engine, onset, detected in faults[ENGINE, "onset", "detected"].iter_rows():
            since = (engines == engine) & (times >= onset)
            is_first[since.argmax()] |= since.any()
            is_doubtful |= since & (times <= detected)
        is_usable = pl.lit(pl.Series(~is_doubtful)) & (_FITS | (_STATUS == "baseline"))
        readings = (
            _only(sensor, is_usable & (pl.col(f"{sensor}_status") == "ok"))
            for sensor in self._run.config.sensors
        )
        return rows.with_columns(*readings, pl.Series(ENGINE, is_first.cumsum() - 1, pl.UInt32))

    def _thinned(self, rows: pl.DataFrame) -> pl.DataFrame:
        """At random, since take-offs and cruises may alternate."""
        stepper = self._run.stepper
        drawn = np.random.default_rng(0).permutation(len(rows)) < ROWS_USED
        is_used = pl.lit(pl.Series(drawn)) | (_STATUS == "baseline")
        # A row with no readings costs little, and still brings its maintenance and its wear.
        rows = stepper.with_flags(rows).with_columns(_only(n, is_used) for n in stepper.readings)
        if self._ticks_in_a_sample is None:
            return rows
        return rows.filter(pl.any_horizontal(is_used, pl.col(stepper.maintenance.flags) > 0))


def _only(column: str, where: pl.Expr) -> pl.Expr:
    return pl.when(where).then(column).otherwise(np.nan)
