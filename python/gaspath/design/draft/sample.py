"""The first rows of a user's tables or recordings, with one column for each quantity."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from gaspath.config.recording import RecordingSettings
from gaspath.recordings import matlab
from gaspath.recordings.wiring import Wiring
from gaspath.tables import matfile
from gaspath.tables.grid import NoHeader
from gaspath.tables.names import key, split_unit
from gaspath.tables.reader import Kind, Reader, open_sources
from gaspath.tables.settings import TableSettings
from gaspath.tables.vocabulary import meaning

_MOST_TABLES = 20
_MATLAB_ROWS = 5000
_FIRST_ENGINES = re.compile(
    r"(?i)(?:(?:e|eng|engine)[_ ]?)?(?:1|l|lh|left)[_ ](.+)"
    r"|(.+?)(?:[_ ](?:e|eng|engine)[_ ]?1|[_ ]?1|[_ ](?:l|lh|left))"
)


@dataclass
class Sample:
    paths: Sequence[Path]
    rows: pl.DataFrame
    units: dict[str, str]
    """What the file says of a column's unit, apart from its heading."""
    layout: TableSettings
    is_recording: bool = False
    engines: int = 1
    """How many engines a row has. `rows` has the first one's channels, without its position."""
    shared: set[str] = field(default_factory=set)
    """The columns that all engines of a row have in common."""
    partial: set[str] = field(default_factory=set)
    """The columns that some of the tables lack."""


def read_sample(paths: Sequence[Path]) -> Sample:
    parts = [_fold_engines(_read(path)) for path in paths[:_MOST_TABLES]]
    headings: dict[str, str] = {}
    units: dict[str, str] = {}
    frames = []
    for part in parts:
        names = {name: headings.get(_loose(name), name) for name in part.rows.columns}
        headings |= {_loose(name): name for name in reversed(names.values())}
        # Two columns of one table may differ only in case, or in their unit.
        frames.append(
            part.rows.rename(names) if len({*names.values()}) == len(names) else part.rows
        )
        units = {names[name]: unit for name, unit in part.units.items() if name in names} | units
    sample = parts[0]
    sample.paths, sample.units = paths, units
    sample.rows = pl.concat(frames, how="diagonal_relaxed")
    sample.partial = {name for name in sample.rows.columns if any(name not in f for f in frames)}
    return sample


def _loose(heading: str) -> str:
    return key(split_unit(heading)[0])


def _read(path: Path) -> Sample:
    layout = TableSettings()
    if matfile.is_matlab(path):
        variables = matlab.read_variables(path, matfile.variable_names(path))
        if not variables:
            raise ValueError(f"{path} has no vector, and no struct with `data`")
        shares = np.arange(_MATLAB_ROWS) / _MATLAB_ROWS
        columns = {k: v.values[(shares * len(v.values)).astype(int)] for k, v in variables.items()}
        units = {name: variable.unit for name, variable in variables.items()}
        return Sample([path], pl.DataFrame(columns), units, layout, is_recording=True)
    try:
        source = open_sources(path, (), layout)[0]
    except NoHeader as error:
        layout = TableSettings(columns=tuple(f"column_{i + 1}" for i in range(error.width)))
        source = open_sources(path, (), layout)[0]
    kinds: dict[str, Kind] = dict.fromkeys(filter(None, source.header), "any")
    rows = next(Reader(source, kinds, (), layout).batches(lambda _: None), None)
    if rows is None:
        raise ValueError(f"{source.name} has no data rows")
    # Tables may have one column as dates and as text, which have no common type but text.
    rows = rows[list(kinds)].with_columns(pl.col(pl.Date, pl.Datetime).cast(pl.String))
    return Sample([path], rows, dict(zip(source.header, source.units, strict=False)), layout)


def _fold_engines(sample: Sample) -> Sample:
    """`N1_1` stands for `N1_1` to `N1_4` under the name `N1`, as `gaspath snapshots` has it."""
    header = sample.rows.columns
    wiring = Wiring(header, str(sample.paths[0]), RecordingSettings())
    found = (_FIRST_ENGINES.fullmatch(split_unit(heading)[0]) for heading in header)
    columns = [match[1] or match[2] for match in found if match]
    fans = (wiring.positions(column) for column in columns if meaning(column).name == "N1_rpm")
    positions = max(fans, key=len, default=[])
    if len(positions) < 2:
        return sample
    sample.is_recording, sample.engines, sample.shared = True, len(positions), set(header)
    for column in columns:
        channels = wiring.find(column, positions) or []
        if len(sample.shared.intersection(channels)) == len(positions):
            sample.shared -= {*channels, column}
            sample.rows = sample.rows.drop(column, *channels[1:], strict=False)
            sample.rows = sample.rows.rename({channels[0]: column})
            sample.units[column] = split_unit(channels[0])[1] or sample.units.get(channels[0], "")
    return sample
