"""Tables whose columns have types of their own: Parquet, HDF5 and data frames."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from gaspath.tables.source import BATCH_ROWS, PLACE, Complain, Source
from gaspath.tables.zones import fixed_offset

Partition = dict[str, str | None]
"""The columns that are written in the folder names, as in `engine=7/`."""


def _numbered(columns: Sequence[pl.Series], positions: Sequence[int], rows: range) -> pl.DataFrame:
    places = pl.int_range(rows.start + 1, rows.stop + 1, eager=True).alias(PLACE)
    named = (column.alias(str(i)) for column, i in zip(columns, positions, strict=True))
    return pl.DataFrame([places, *named])


def _row_ranges(count: int) -> Iterator[range]:
    return (range(at, min(at + BATCH_ROWS, count)) for at in range(0, count, BATCH_ROWS))


def _from_arrow(array: Any, position: int, source: Source) -> pl.Series:
    import pyarrow as pa

    if isinstance(array.type, pa.BaseExtensionType):
        array = array.storage
    offset = fixed_offset(getattr(array.type, "tz", None) or "")
    if offset is not None:
        source.utc_offsets[position] = offset
        array = array.cast(pa.timestamp(array.type.unit))
    try:
        return pl.Series(array)
    except pl.exceptions.PolarsError as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"{source.name}, column {source.header[position]!r}: {cause}") from None


def open_polars(frame: pl.DataFrame) -> Source:
    def batches(positions: Sequence[int], _: Complain) -> Iterator[pl.DataFrame]:
        for rows in _row_ranges(len(frame)):
            columns = [frame.to_series(i).slice(rows.start, len(rows)) for i in positions]
            yield _numbered(columns, positions, rows)

    return Source("the data frame", frame.columns, batches)


def open_pandas(frame: Any) -> Source:
    """Named index levels count as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame

    def convert(column: Any, position: int) -> pl.Series:
        if str(column.dtype).startswith("period"):
            column = column.dt.to_timestamp()
        if getattr(column.dtype, "tz", None) or hasattr(column.dtype, "pyarrow_dtype"):
            import pyarrow as pa

            return _from_arrow(pa.array(column), position, source)
        # Objects may mix numbers, text and dates.
        if column.dtype == object or str(column.dtype).startswith("interval"):
            column = column.astype("string")
        return pl.Series("", column)

    def batches(positions: Sequence[int], _: Complain) -> Iterator[pl.DataFrame]:
        for rows in _row_ranges(len(frame)):
            columns = [convert(frame.iloc[rows.start : rows.stop, i], i) for i in positions]
            yield _numbered(columns, positions, rows)

    source = Source("the data frame", [_heading(name) for name in frame.columns], batches)
    return source


def _heading(label: Any) -> str:
    """Two levels of columns are joined, as two header rows are."""
    parts = map(str, label if isinstance(label, tuple) else [label])
    return " ".join(part for part in parts if not re.fullmatch(r"|Unnamed: \d+_level_\d+", part))


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def open_parquet(path: Path, partition: Partition) -> Source:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def unreadable(error: Exception) -> ValueError:
        return ValueError(f"{path} cannot be read as Parquet: {error}")

    try:
        stored = pq.read_schema(path).names
    except (pa.ArrowException, OSError) as error:
        raise unreadable(error) from None
    header = stored + [name for name in partition if name not in stored]

    def batches(positions: Sequence[int], _: Complain) -> Iterator[pl.DataFrame]:
        names = [header[i] for i in positions]
        done = 0
        try:
            with pq.ParquetFile(path, buffer_size=2**18, pre_buffer=False) as file:
                read = [name for name in names if name in stored]
                for batch in file.iter_batches(BATCH_ROWS, columns=read, use_threads=False):
                    columns = [
                        _from_arrow(batch[name], i, source)
                        if name in stored
                        else pl.repeat(partition[name], len(batch), dtype=pl.String, eager=True)
                        for name, i in zip(names, positions, strict=True)
                    ]
                    yield _numbered(columns, positions, range(done, done + len(batch)))
                    done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise unreadable(error) from None
        # Arrow would hold on to its buffers, which nothing else in a run can use.
        pa.default_memory_pool().release_unused()

    source = Source(str(path), header, batches)
    return source


_NCMAPSS_GROUPS = ("A", "W", "X_s", "X_v", "T")
_NCMAPSS_SPLITS = ("dev", "test")


def is_hdf5(path: Path) -> bool:
    """The signature is at the start, or after a user block of 512, 1024, 2048... bytes."""
    with path.open("rb") as file:
        for start in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(start)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def open_ncmapss(path: Path) -> Source:
    """N-CMAPSS's HDF5 layout: arrays `W_dev`, `W_test`, ... with their names in `W_var`, ..."""
    import h5py

    try:
        with h5py.File(path) as file:
            places = _ncmapss_columns(file, path)
    except OSError as error:
        raise ValueError(f"{path} cannot be read as HDF5: {error}") from None

    def batches(positions: Sequence[int], _: Complain) -> Iterator[pl.DataFrame]:
        wanted = [places[i] for i in positions]
        done = 0
        with h5py.File(path) as file:
            for split in (split for split in _NCMAPSS_SPLITS if f"A_{split}" in file):
                count = len(file[f"A_{split}"])
                for rows in _row_ranges(count):
                    arrays = {
                        group: file[f"{group}_{split}"][rows.start : rows.stop]
                        for group in {group for _, group, _ in wanted}
                    }
                    columns = [pl.Series(arrays[group][:, i]) for _, group, i in wanted]
                    yield _numbered(columns, positions, range(done + rows.start, done + rows.stop))
                done += count

    return Source(str(path), [name for name, _, _ in places], batches)


def _ncmapss_columns(file: Any, path: Path) -> list[tuple[str, str, int]]:
    """Each column's name, group and position in its group."""
    splits = [split for split in _NCMAPSS_SPLITS if f"A_{split}" in file]
    if not splits or "A_var" not in file:
        raise ValueError(
            f"{path} is not in N-CMAPSS's HDF5 layout: it lacks A_var, and A_dev or A_test"
        )
    places = []
    for group in (group for group in _NCMAPSS_GROUPS if f"{group}_var" in file):
        names = [
            name.decode(errors="replace") if isinstance(name, bytes) else str(name)
            for name in file[f"{group}_var"][...].ravel()
        ]
        for split in splits:
            shape = (len(file[f"A_{split}"]), len(names))
            if getattr(file.get(f"{group}_{split}"), "shape", None) != shape:
                raise ValueError(f"{path} has no array {group}_{split} of shape {shape}")
        places += [(name, group, i) for i, name in enumerate(names)]
    return places
