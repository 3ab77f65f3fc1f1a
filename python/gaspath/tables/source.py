"""What every kind of table offers, before its cells are given types."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

PLACE = "\0place"
"""The column that holds each row's line or row number. No user's column has this name."""

BATCH_ROWS = 2**16

Complain = Callable[[str], None]
"""Told of each flaw that spoils only some cells. If it returns, those cells are missing."""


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

    def at(self, place: int) -> str:
        return f"{self.name}, {self.place} {place}"


def and_more(count: int) -> str:
    """The end of a message about the first of `count` like flaws."""
    return f" (and {count - 1:,} more like it)" if count > 1 else ""
