"""Finding the table in rows of text cells: below its titles, above its notes."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence

import polars as pl

from gaspath.tables.names import count_present, key
from gaspath.tables.source import PLACE, Complain, Source, and_more, remark
from gaspath.tables.vocabulary import spelled_unit

HEAD_ROWS = 200
"""The header has to be among this many rows."""

CELLS = "cells"
Row = tuple[int, list[str]]

_MOST_EXTRA_HEADINGS = 3
_TOTAL = r"(?i)^\s*((grand |sub-?)?totals?|sum|summe|average)\s*:?\s*$"
_NUMBER = re.compile(r"[-+\u2212]?[\d.,][\d.,\s'/:-]*(?:[eEdD][-+]?\d+)?")


class Empty(ValueError):
    """A file with nothing in it, not even a header."""


class NoHeader(ValueError):
    def __init__(self, name: str, width: int) -> None:
        super().__init__(name, width)
        self.name, self.width = name, width

    def __str__(self) -> str:
        return (
            f"{self.name} has no header row; add one, or list the names as `columns` under [table]"
        )


def is_number(cell: str) -> bool:
    """Whether the cell looks like a number or a date."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def grid_source(
    name: str,
    place: str,
    head: list[Row],
    rows: Callable[[], Iterator[pl.DataFrame]],
    wanted: Collection[str],
    given_header: Sequence[str] | None,
) -> Source:
    """A source over `rows`, which yields `PLACE` and `CELLS`, and of which `head` is the start."""
    head = [row for row in head if any(cell.strip() for cell in row[1])]
    if not head:
        raise Empty(f"{name} is empty")
    joined = [(row[0], _under(above[1], row[1])) for above, row in itertools.pairwise(head)]
    at, unread, headings = _find_header([head[0], *joined], wanted), [], []
    names = [] if at is None else [head[0], *joined][at][1]
    if at is not None and (given_header is None or count_present(wanted, names) > 0):
        header, below = [cell.strip() for cell in names], head[at + 1 :]
        above = head[max(at - 1, 0) : at + 1]
        headings = [cells for _, cells in above if cells is head[at][1] or not _has_data(cells)]
        start = head[at][0]
        unread = [
            number for number, cells in head[:at] if below and _are_alike(cells, below[-1][1])
        ]
    elif given_header is not None:
        header, below, start = list(given_header), head, 0
        _check_width(name, head, len(header))
    else:
        raise NoHeader(name, max(len(cells) for _, cells in head))

    units: list[str] = []
    # Units, a second row of names and descriptions come in any order.
    for extra in range(min(_MOST_EXTRA_HEADINGS, len(below) - 1), 0, -1):
        more = [cells for _, cells in below[:extra]]
        # Rows that end alike are data, with a word for a missing reading.
        lasts = {next(filter(str.strip, reversed(cells))) for cells in more}
        if len(lasts) == extra and all(_is_units(cells, below[extra][1]) for cells in more):
            stated = max(
                more,
                key=lambda cells: sum(spelled_unit(c.strip(" []()")) is not None for c in cells),
            )
            units, start = [cell.strip(" []()") for cell in stated], below[extra - 1][0]
            headings, below = headings + more, below[extra:]
            break
    # Writers may drop empty cells at the end of a row, but a lost number shifts those after it.
    ends = [i + 1 for _, cells in below for i, cell in enumerate(cells) if is_number(cell)]
    least = min(max(ends, default=0), len(header))

    def batches(positions: Sequence[int], complain: Complain) -> Iterator[pl.DataFrame]:
        if unread:
            complain(
                f"{source.at(unread[0])} looks like data, but is above the header and was not "
                f"read{and_more(len(unread))}"
            )
        for batch in rows():
            batch = _without_filler(batch.filter(pl.col(PLACE) > start), source, headings)
            batch = _without_totals(batch, source, complain)
            yield _columns(batch, positions, least, source, complain)

    source = Source(name, header, batches, place, units=units)
    return source


def _has_data(cells: list[str]) -> bool:
    """A single digit may be an engine's position."""
    return any(is_number(cell) and cell.strip()[1:] for cell in cells)


def _under(above: list[str], row: list[str]) -> list[str]:
    """A row of names, completed from the row above if only that tells them apart.

    `Engine 1` over `N1`, or `N1` over `L` and `R`, may be one cell that spans several columns.
    """
    cells = [cell.strip() for cell in row]
    counts = Counter(filter(None, cells))
    if not _has_repeats(cells) or _has_data(cells) or _has_data(above):
        return row
    names, group = [], ""
    for cell, over in itertools.zip_longest(cells, map(str.strip, above), fillvalue=""):
        group = over or group
        names.append(f"{group} {cell}".strip() if counts[cell] > 1 else cell or over)
    return row if _has_repeats(names) else names


def _has_repeats(cells: list[str]) -> bool:
    filled = list(filter(None, map(str.strip, cells)))
    return len(set(filled)) < len(filled)


def _find_header(head: list[Row], wanted: Collection[str]) -> int | None:
    present = [count_present(wanted, cells) for _, cells in head] if wanted else [0]
    if max(present) > 0:
        # Of two rows with the names, one may tell the engines apart and the other not.
        fitting = (at for at, count in enumerate(present) if count == max(present))
        return min(fitting, key=lambda at: _has_repeats(head[at][1]))
    # With no name to go by, it is the row of words with most distinct cells above the numbers.
    filled = [[cell for cell in cells if cell.strip()] for _, cells in head]
    width = max(map(len, filled))
    best, most = None, 0
    for at, cells in enumerate(filled):
        numbers = sum(map(is_number, cells))
        if numbers and 2 * len(cells) > width and (best is not None or 2 * numbers > len(cells)):
            if 2 * most > width or 2 * numbers > len(cells):
                break
        elif 2 * numbers <= len(cells) and len(set(cells)) > most:
            best, most = at, len(set(cells))
    return best if 2 * most > width else None


def _are_alike(row: list[str], data: list[str]) -> bool:
    """Whether a row has numbers, and words, in nearly all the places where a row of data has."""
    pairs = [(a, b) for a, b in zip(row, data, strict=False) if a.strip() and b.strip()]
    numbers = [a for a, b in pairs if is_number(a) and is_number(b)]
    # Some programs number the columns above the header.
    counts = [number.strip() for number in numbers] == [str(i + 1) for i in range(len(numbers))]
    is_full = 2 * len(pairs) > len(data) and all(is_number(a) == is_number(b) for a, b in pairs)
    return is_full and len(numbers) > 1 and not counts


def _check_width(name: str, head: list[Row], width: int) -> None:
    widths = sorted(len(cells) for _, cells in head)
    if not any(len(c) >= width and not "".join(c[width:]).strip() for _, c in head):
        raise ValueError(
            f"{name} has {widths[len(widths) // 2]} columns, but `columns` under [table] "
            f"names {width}"
        )


def _is_units(row: list[str], following: list[str]) -> bool:
    """Whether a row has words above numbers, and no number. A row of gaps has its engine or
    its time."""
    words = {
        key(cell)
        for cell, under in zip(row, following, strict=False)
        if is_number(under) and cell.strip()
    }
    has_key = any(re.search(r"\d{4}|\d\d\W\w+\W\d\d", cell) for cell in row) or any(
        key(cell) and cell == under and not is_number(cell)
        for cell, under in zip(row, following, strict=False)
    )
    return (
        bool(words)
        and not has_key
        and not any(is_number(cell) and cell.strip() != "1" for cell in row)
        and (not words <= {"1", "na", "nan", "n/a", "null"})
    )


def _without_filler(batch: pl.DataFrame, source: Source, headings: list[list[str]]) -> pl.DataFrame:
    """Drops empty rows, comments, code fences and repeats of the header's rows."""
    cells, header = pl.col(CELLS), source.header
    first = cells.list.first().fill_null("").str.strip_chars(" \t\ufeff\x1a")
    starts = [*header, *(row[0].strip() for row in headings)]
    repeats = ["".join("".join(row).split()) for row in (header, *headings)]
    doubtful = batch.filter((first == "") | first.is_in(starts) | first.str.contains("^[#`]"))
    text = cells.list.join("").str.replace_all(r"[\s\x{feff}\x1a]", "")
    # An engine may be called #1.
    has_numbers = cells.list.eval(pl.element().str.contains(r"^\s*-?[\d.,]+\s*$")).list.any()
    is_remark = first.str.contains(r"^(#+\s|`)") | (first.str.starts_with("#") & ~has_numbers)
    is_filler = text.is_in(["", *repeats]) | (is_remark & (cells.list.len() < len(header)))
    names = cells.list.eval(pl.element().str.strip_chars().is_in([h for h in header if h]))
    if len(other := doubtful.filter(~is_filler, names.list.sum() > max(1, len(header) / 2))):
        raise ValueError(
            f"{source.at(other[PLACE][0])} is a header with other columns than the first; give "
            "the parts as separate tables"
        )
    filler = doubtful.filter(is_filler)
    return batch.filter(~pl.col(PLACE).is_in(filler[PLACE].implode())) if len(filler) else batch


def _without_totals(batch: pl.DataFrame, source: Source, complain: Complain) -> pl.DataFrame:
    is_total = batch[CELLS].list.first().str.contains(_TOTAL).fill_null(False)
    if not is_total.any():
        return batch
    remark(
        f"{source.at(batch[PLACE].filter(is_total)[0])} sums up other rows and was not "
        f"read{and_more(int(is_total.sum()))}",
        complain,
    )
    return batch.filter(~is_total)


def _columns(
    batch: pl.DataFrame, positions: Sequence[int], least: int, source: Source, complain: Complain
) -> pl.DataFrame:
    cells, width = pl.col(CELLS), len(source.header)
    odd = batch.filter(~cells.list.len().is_between(least, width))
    surplus = cells.list.slice(width).list.join("").str.strip_chars()
    ragged = odd.filter((cells.list.len() < least) | (surplus != ""))
    if len(ragged):
        complain(
            f"{source.at(ragged[PLACE][0])} has {len(ragged[CELLS][0])} cells where the table "
            f"has {width} columns{and_more(len(ragged))}"
        )
        batch = batch.with_columns(
            pl.when(~pl.col(PLACE).is_in(ragged[PLACE].implode())).then(cells)
        )
    return batch.select(
        PLACE, *(cells.list.get(i, null_on_oob=True).alias(str(i)) for i in positions)
    )
