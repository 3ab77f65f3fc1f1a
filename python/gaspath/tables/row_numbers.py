"""Telling a column of row numbers from a column of engines."""

import polars as pl

from gaspath.tables.dates import DATE

# Fewer rows take no time to estimate, and could be a small fleet's last flights.
_CONVINCING_ROWS = 1000


def row_numbers(table: str, column: str) -> ValueError:
    return ValueError(
        f"{table}: column {column!r} names another engine in every row, or nearly so, as a row "
        "number would; give the column that tells engines apart as `engine` under [table]"
    )


def check_engines(table: str, engines: pl.Series, times: pl.Series) -> None:
    """A row number is new in each row, and time goes on with it as it does for one engine."""
    if len(engines) < _CONVINCING_ROWS or not (times.dtype.is_float() or times.dtype == DATE):
        return
    numbers = engines.cast(pl.Int64, strict=False)
    if numbers.drop_nulls().n_unique() < len(engines):
        return
    steps = times.gather(numbers.arg_sort()).to_physical().diff()
    fewer, more = sorted([(steps > 0).sum(), (steps < 0).sum()])
    # A whole fleet's reports of one day may come in order of both.
    is_one_day = times.dtype == DATE and times.dt.date().n_unique() <= 2
    if more > 4 * fewer + 2 and not is_one_day:
        raise row_numbers(table, engines.name)
