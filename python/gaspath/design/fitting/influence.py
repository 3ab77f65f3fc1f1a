"""Reading a table of influence coefficients."""

import math
import re
from collections.abc import Mapping, Sequence

import polars as pl

from gaspath.files import PathLike
from gaspath.tables.names import key, listing, split_unit
from gaspath.tables.reader import Kind, Reader, open_sources
from gaspath.tables.settings import TableSettings

STANDARD_HEALTH = [
    f"{module}_{kind}" for module in ("fan", "lpc", "hpc", "hpt", "lpt") for kind in ("eff", "flow")
]
_UNNAMED = "unnamed column "


def read_influence(
    path: PathLike, responses: Mapping[str, Sequence[str]], health_headings: Mapping[str, str]
) -> dict[str, dict[str, float]]:
    """Coefficients by response, then health parameter.

    A column of words names the rows. Either the rows or the columns are the sensors and outputs,
    each under one of the headings that `responses` lists for it.
    """
    table = _read_labelled(path)
    wanted = {key(heading) for headings in responses.values() for heading in headings}

    def found_among(headings: Sequence[str]) -> int:
        return len(wanted & {key(split_unit(heading)[0]) for heading in headings})

    row_names, column_names = table.to_series().to_list(), table.columns[1:]
    cells = table.drop(table.columns[0]).rows()
    if found_among(column_names) > found_among(row_names):
        row_names, column_names, cells = column_names, row_names, list(zip(*cells, strict=True))

    health = [_health_name(heading, health_headings) for heading in column_names]
    if repeated := [name for name in health if health.count(name) > 1]:
        raise ValueError(f"{path} gives the influence of {repeated[0]!r} more than once")
    influence = {}
    for response, headings in responses.items():
        keys = set(map(key, headings))
        rows = [i for i, name in enumerate(row_names) if key(split_unit(name)[0]) in keys]
        if len(rows) != 1:
            raise ValueError(
                f"{path} must name {response!r} once, and does so {len(rows)} times among "
                f"{listing(row_names, 40)}"
            )
        influence[response] = {
            name: _number(cell, f"{path}: the influence of {heading!r} on {response!r}")
            for name, heading, cell in zip(health, column_names, cells[rows[0]], strict=True)
        }
    return influence


def _read_labelled(path: PathLike) -> pl.DataFrame:
    """The first column of words, then the columns of numbers. Other words are remarks."""

    def read(kinds: dict[str, Kind] | None) -> pl.DataFrame:
        layout = TableSettings()
        source = open_sources(path, (), layout)[0]
        # The corner of a matrix is often left empty.
        source.header = [heading or f"{_UNNAMED}{i}" for i, heading in enumerate(source.header)]
        kinds = kinds or dict.fromkeys(source.header, "text")
        batches = [batch[list(kinds)] for batch in Reader(source, kinds, (), layout).batches()]
        return pl.concat(batches) if batches else pl.DataFrame()

    cells = [column.drop_nulls() for column in read(None) if column.count()]
    numbers = {each.name: each.str.contains(r"^\W*\d").sum() / len(each) for each in cells}
    words = [name for name, share in numbers.items() if share < 0.5]
    kinds: dict[str, Kind] = {
        name: "number"
        for name, share in numbers.items()
        if share and name not in words[:1] and not name.startswith(_UNNAMED)
    }
    if not words or not kinds:
        raise ValueError(f"{path} must have a column of names and columns of coefficients")
    return read({words[0]: "text", **kinds}).drop_nulls(words[0])


def _health_name(heading: str, headings: Mapping[str, str]) -> str:
    bare = split_unit(heading)[0]
    given = {key(heading): name for name, heading in headings.items()}
    standard = {
        key(name) + ending: name for name in STANDARD_HEALTH for ending in ("", "mod", "pct")
    }
    return (standard | given).get(key(bare), re.sub(r"\s+", "_", bare.strip()))


def _number(cell: float | None, what: str) -> float:
    if cell is None or not math.isfinite(cell):
        raise ValueError(f"{what} is not a number; write 0 where there is none")
    return cell
