"""What every kind of table offers, before its cells are given types."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Literal

import polars as pl

PLACE = "\0place"
"""The column that holds each row's line or row number. No user's column has this name."""

BATCH_ROWS = 2**16

Kind = Literal["number", "flag", "text", "time", "clock", "any"]
"""A flag is a number, or a word such as "on". A time is a number or a date. A clock is a time of
day, and is given in seconds. "any" is a number if its cells are, else text."""

Complain = Callable[[str], None]
"""Told of each flaw that spoils only some cells. If it returns, those cells are missing."""


def refuse(flaw: str) -> None:
    raise ValueError(flaw)


def remark(sentence: str, complain: Complain) -> None:
    """For what is worth saying, but no reason to refuse a table."""
    (warnings.warn if complain is refuse else complain)(sentence)


@dataclass
class Source:
    name: str
    header: list[str]
    batches: Callable[[Sequence[int], Complain], Iterator[pl.DataFrame]]
    """Yields `PLACE` and the columns at the given positions, each named by its position."""
    place: str = "row"
    """What `PLACE` counts."""
    units: list[str] = field(default_factory=list)
    """The row of units below the header, if there is one."""
    comma_may_be_decimal: bool = False
    """Whether the file looks continental, so that 1.234 could be a whole number."""
    assumes_code_page: Callable[[], bool] = lambda: False
    remarks: list[str] = field(default_factory=list)
    """What was left unread, though the table itself is whole."""
    utc_offsets: dict[int, timedelta] = field(default_factory=dict)
    """By position, for each column that had a fixed offset and has been yielded in UTC."""
    has_durations: bool = False
    """Whether a cell such as 6:30:00 was stored as a length of time, and not just typed so."""

    def at(self, place: int) -> str:
        return f"{self.name}, {self.place} {place}"

    def named(self, positions: Mapping[str, int], complain: Complain) -> Iterator[pl.DataFrame]:
        """The batches that have rows, with the columns at these positions under these names."""
        for batch in self.batches(list(positions.values()), complain):
            if len(batch):
                yield batch.rename({str(position): name for name, position in positions.items()})

    def check_read(
        self,
        cells: pl.Series,
        tidy: pl.Series,
        values: pl.Series,
        expected: str,
        places: pl.Series,
        complain: Complain,
    ) -> None:
        """Complains of cells that gave no value, and refuses a column if most did not."""
        unread = (values.is_null() & tidy.is_not_null()).arg_true()
        if len(unread):
            (refuse if len(unread) > values.count() else complain)(
                f"{self.at(places[unread[0]])}, column {cells.name!r}: "
                f"{cells[unread[0]][:60]!r} is not {expected}{and_more(len(unread))}"
            )


def and_more(count: int) -> str:
    """The end of a message about the first of `count` like flaws."""
    return f" (and {count - 1:,} more like it)" if count > 1 else ""
