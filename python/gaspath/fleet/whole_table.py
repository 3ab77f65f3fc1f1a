"""A fleet's tables in memory, for a fit or a forecast, without the rows that a run leaves out."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from gaspath.arrays import Array
from gaspath.fleet import counter
from gaspath.fleet.first_pass import chronological, scan_tables
from gaspath.fleet.flights import ENGINE, ROW, SNAPSHOT, TIME, Flights, content_of
from gaspath.fleet.problems import Problems
from gaspath.fleet.stepping import Fate
from gaspath.tables.source import Complain, and_more

_TIMES_TO_JUDGE, _STRAY_STEPS = 10, 20


class WholeTable:
    rows: pl.DataFrame
    """As `Flights` gives them, in order of engine and time."""

    def __init__(self, flights: Flights, complain: Complain, *, distinct: bool = False) -> None:
        """Rows without a time are successive flights even if alike, unless `distinct`."""
        self._flights, self._complain, layout = flights, complain, flights.layout
        found = scan_tables(flights, complain, lambda _: None, most_held=math.inf)
        self.style = found.style(flights)
        if not found.held:
            raise ValueError(flights.no_rows())
        rows, left_out = chronological(pl.concat(found.held)), Problems()
        if flights.needs_keys:
            rows = rows.drop_nulls([ENGINE, TIME])
        is_future = (rows[TIME] > found.horizon(-math.inf)).fill_null(False)
        left_out.fates[Fate.SET_ASIDE], rows = int(is_future.sum()), rows.filter(~is_future)
        if layout.time or distinct:
            flags = flights.maintenance.flags if layout.maintenance else ()
            content = content_of([*flights.readings, *flags])
            row = pl.struct(ENGINE, TIME, pl.col(SNAPSHOT).fill_null(0), *content, *flights.more)
            kept = rows.filter(row.is_first_distinct())
            left_out.fates[Fate.REPEATED], rows = len(rows) - len(kept), kept
        for sentence in left_out.sentences():
            complain(sentence)
        time_is_use = layout.cycles in (None, layout.time) and (
            layout.sample_period or not flights.has_dates
        )
        self.rows = self._without_strays(rows) if time_is_use and flights.needs_keys else rows

    def engines(self) -> Sequence[pl.DataFrame]:
        return self.rows.partition_by(ENGINE)

    def ages(self, own: pl.DataFrame, column: str, heading: str, flight: float) -> Array:
        """A column of one engine's cycles or hours, with NaN for each mistake. They fall only
        where a new life starts. `flight` is what one flight adds."""
        layout, times = self._flights.layout, own[TIME].to_numpy()
        followed = counter.Counter(flight, has_dates=bool(self.style.has_dates))
        times = times if layout.time else np.arange(1.0, len(own) + 1)
        ages = followed.ages(times, own[column].to_numpy())
        who, known = self._flights.label(own[ENGINE][0]), ages[np.isfinite(ages)]
        if followed.miscounts:
            self._complain(counter.complaint(who, heading, followed.miscounts, self.style))
        earlier = known[known != known[-1]] if len(known) else known
        if len(earlier) and earlier[-1] > known[-1]:
            self._complain(
                f"{who} is taken as overhauled, since {heading!r} falls from {earlier[-1]:.12g} to "
                f"{known[-1]:.12g} on its last flight"
            )
        return ages

    def _without_strays(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A mistyped time sorts to one end of a history, far from the rest."""
        strays = []
        for own in rows[ROW, ENGINE, TIME].partition_by(ENGINE):
            if len(times := np.unique(own[TIME])) > _TIMES_TO_JUDGE:
                steps = np.diff(times)
                far = max(times[-2] - times[1], _STRAY_STEPS * np.median(steps))
                ends = times[[0, -1]][steps[[0, -1]] > far]
                strays.append(own.filter(pl.col(TIME).is_in(ends.tolist())))
        if not strays or (found := pl.concat(strays)).is_empty():
            return rows
        self._complain(
            f"{self._flights.label(found[ENGINE][0])} has a row at "
            f"{self.style.times(found[TIME])[0]} in {self._flights.layout.time!r}, too far from "
            f"its other rows to be believed, which is left out{and_more(len(found))}"
        )
        return rows.join(found, ROW, "anti", maintain_order="left")
