"""Giving engines, times and snapshots back as the user wrote them."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from gaspath.fleet.flights import ENGINE, SNAPSHOT, TIME
from gaspath.tables.dates import DATE
from gaspath.tables.settings import TableSettings


@dataclass(frozen=True)
class KeyStyle:
    has_dates: bool | None = None
    """None until a time has been seen."""
    whole_times: bool = True
    whole_snapshots: bool = True
    snapshot_is_clock: bool = False

    def joined(self, other: "KeyStyle") -> "KeyStyle":
        """The style that holds the keys of both."""
        return KeyStyle(
            other.has_dates if self.has_dates is None else self.has_dates,
            self.whole_times and other.whole_times,
            self.whole_snapshots and other.whole_snapshots,
            self.snapshot_is_clock or other.snapshot_is_clock,
        )

    def times(self, times: pl.Series) -> pl.Series:
        if self.has_dates:
            return times.cast(pl.Int64).cast(DATE).cast(pl.Date if self.whole_times else DATE)
        return times.cast(pl.Int64) if self.whole_times else times

    def snapshots(self, snapshots: pl.Series) -> pl.Series:
        if self.snapshot_is_clock:
            return (snapshots * 1e9).round().cast(pl.Int64).cast(pl.Time, strict=False)
        return snapshots.cast(pl.Int64) if self.whole_snapshots else snapshots

    def columns(
        self, rows: pl.DataFrame, layout: TableSettings, names: pl.Series
    ) -> list[pl.Series]:
        """Those of the three that the config names, under its names."""
        keys = []
        if layout.engine:
            keys.append(names.gather(rows[ENGINE]).alias(layout.engine))
        if layout.time:
            keys.append(self.times(rows[TIME]).alias(layout.time))
        if layout.snapshot:
            keys.append(self.snapshots(rows[SNAPSHOT]).alias(layout.snapshot))
        return keys


def engine_names(names: Iterable[str]) -> pl.Series:
    """As whole numbers, if that is what they all are."""
    texts = pl.Series(list(names), dtype=pl.String)
    numbers = texts.cast(pl.Int64, strict=False)
    return numbers if len(texts) and numbers.cast(pl.String).equals(texts) else texts
