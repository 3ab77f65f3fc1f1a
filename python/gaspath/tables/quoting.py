"""Splitting lines into cells, where quotes may be stray or escaped with a backslash."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator

from gaspath.tables.grid import Row, is_number

STRAY = "\1"
"""Put before a cell that opens a quote and does not close it, as a ditto mark does."""
WORD = "\\S+(?:[\u00a0\u2007\u202f]\\S+)*"
"""A cell between blanks. A no-break space within it joins its parts."""


class Splitter:
    """Rows of about `width` cells, each with the number of its first line."""

    def __init__(self, lines: Iterable[str], separator: str, width: int, done: int = 0) -> None:
        self.done = done
        """How many lines the rows so far took."""
        self.unread: deque[str] = deque()
        """Lines that were taken from `lines` in search of a closing quote, and given back."""
        self._lines, self._separator, self._width = iter(lines), separator, width

    def __iter__(self) -> Iterator[Row]:
        while (line := self._next_line()) is not None:
            cells, lines = self._row(line) if '"' in line else (self._plain(line), 1)
            self.done += lines
            yield self.done - lines + 1, cells

    def _next_line(self) -> str | None:
        return self.unread.popleft() if self.unread else next(self._lines, None)

    def _row(self, line: str) -> tuple[list[str], int]:
        """The cells of the row that starts here, and how many lines it takes."""
        cells, more = self._quoted(line, escaped=False)
        if '\\"' in line and (cells is None or more or len(cells) != self._width):
            self.unread.extendleft(reversed(more))
            cells, more = self._quoted(line, escaped=True)
        if cells is not None and not more and len(cells) >= self._width:
            return cells, 1
        literal = self._literal(line)
        has_dittos = len(literal) == self._width and literal.count(f'{STRAY}"') > 1
        if cells is None or has_dittos or self._swallows_rows(literal, more):
            self.unread.extendleft(reversed(more))
            return literal, 1
        return cells, 1 + len(more)

    def _quoted(self, line: str, *, escaped: bool) -> tuple[list[str] | None, list[str]]:
        """The cells by the rules of CSV, or None if a quote stays open; and the further lines."""
        more: list[str] = []

        def feed() -> Iterator[str]:
            yield line
            while (following := self._next_line()) is not None:
                more.append(following)
                yield following
            raise csv.Error

        lines = (self._tidy(text.replace('\\"', '""') if escaped else text) for text in feed())
        try:
            return next(csv.reader(lines, delimiter=self._separator, skipinitialspace=True)), more
        except csv.Error:
            return None, more

    def _tidy(self, line: str) -> str:
        return line.replace("\t", " ").strip() if self._separator == " " else line

    def _plain(self, line: str) -> list[str]:
        if self._separator == " ":
            return re.findall(WORD, line)
        return line.rstrip("\n").split(self._separator)

    def _literal(self, line: str) -> list[str]:
        """The cells, if a quote counts only where this line closes it at the end of a cell."""
        pieces, cells = deque(self._plain(line)), []
        while pieces:
            cell = pieces.popleft().strip()
            if cell.startswith('"') and (cell == '"' or not cell.endswith('"')):
                end = next((i for i, piece in enumerate(pieces) if '"' in piece), None)
                if cell == '"' or end is None or pieces[end].lstrip().startswith('"'):
                    cells.append(STRAY + cell)
                    continue
                cell = self._separator.join([cell, *(pieces.popleft() for _ in range(end + 1))])
            cells.append(cell.strip()[1:-1].replace('""', '"') if cell.startswith('"') else cell)
        return cells

    def _swallows_rows(self, first: list[str], more: list[str]) -> bool:
        """Whether a quote in the `first` line is a stray one, which takes in other rows."""
        # The quote that ends it then opens a cell, where one that closes a cell never does.
        opens_a_cell = rf'[^"]*{re.escape(self._separator)}"[^"\n{self._separator}]'
        if more and len(first) >= self._width and re.match(opens_a_cell, more[-1]):
            return True
        least = self._width - 1
        return len(first) >= least and any(
            len(cells) >= least and any(map(_are_numbers, first, cells))
            for cells in map(self._literal, more)
        )


def _are_numbers(*cells: str) -> bool:
    return all(map(is_number, cells))
