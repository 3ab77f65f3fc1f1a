"""The state's tables, which docs/history.md describes, as data frames.

In frames, as everywhere in a run, an engine is a number and a date is microseconds. The database
has names and ISO dates, for those who query it.
"""

import math
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal

import polars as pl
from pydantic import BaseModel, ValidationError

from gaspath.fleet.event_table import TIMES
from gaspath.fleet.flights import AIRCRAFT, CYCLES, ENGINE, SNAPSHOT, TIME, WORK
from gaspath.fleet.history.database import damaged
from gaspath.fleet.history.origin import Origin
from gaspath.fleet.keys import KeyStyle
from gaspath.fleet.stepping import FATE, Fate
from gaspath.tables.dates import DATE

TIE, NUMBER = "\0tie", "\0number"
EVENT, FIRST_RUN, RETRACTED = "\0event_id", "\0first_run", "\0retracted_run"
MOMENT = [ENGINE, TIME, SNAPSHOT]
KEY = [*MOMENT, TIE]
NOTES = [AIRCRAFT, CYCLES, WORK]
RUN, REASON = "\0run", "\0reason"

Moment = tuple[float, float]
"""A time and a snapshot."""
FIRST, LAST = (-math.inf, -math.inf), (math.inf, math.inf)
Spans = Mapping[int, tuple[Moment, Moment]]
"""For some engines, the first moment and the last."""

_SCHEMA = """
CREATE TABLE settings (json TEXT NOT NULL);
CREATE TABLE runs (
    run INTEGER PRIMARY KEY, utc TEXT, config TEXT, added INTEGER, corrected INTEGER,
    withdrawn INTEGER);
CREATE TABLE engines (engine TEXT PRIMARY KEY);
CREATE TABLE readings (
    engine TEXT, time, snapshot REAL, tie INTEGER, aircraft TEXT, cycles REAL, maintenance TEXT,
    UNIQUE (engine, time, snapshot, tie));
CREATE INDEX sisters ON readings (aircraft, time) WHERE aircraft IS NOT NULL;
CREATE TABLE replaced (
    run INTEGER, reason TEXT, engine TEXT, time, snapshot REAL, tie INTEGER, aircraft TEXT,
    cycles REAL, maintenance TEXT);
CREATE TABLE events (
    event_id INTEGER PRIMARY KEY AUTOINCREMENT, engine TEXT, first_run INTEGER,
    retracted_run INTEGER, number INTEGER, onset, detected, ended);
CREATE INDEX events_of_engine ON events (engine);
CREATE TABLE records (engine TEXT, time, snapshot REAL, tie INTEGER, onset, detected, ended);
CREATE INDEX records_in_order ON records (engine, time, snapshot);
CREATE TABLE checkpoints (
    engine TEXT, time, snapshot REAL, number INTEGER, kind TEXT, state BLOB, counter TEXT,
    UNIQUE (engine, time, snapshot))
"""
_ESTIMATES = f"""
CREATE TABLE estimates (
    engine TEXT, time, snapshot REAL, tie INTEGER, number INTEGER, fate INTEGER);
CREATE INDEX estimates_in_order ON estimates (engine, time, snapshot, tie, number);
CREATE INDEX failures ON estimates (engine, time, snapshot) WHERE fate = {Fate.FAILED:d}
"""
_OWN_COLUMNS = {
    ENGINE: pl.UInt32(),
    **dict.fromkeys((TIME, SNAPSHOT, CYCLES), pl.Float64()),
    **dict.fromkeys((TIE, NUMBER, EVENT, FIRST_RUN, RETRACTED), pl.Int64()),
    **dict.fromkeys((AIRCRAFT, WORK), pl.String()),
    FATE: pl.UInt8(),
}
_DTYPES = {"REAL": pl.Float64(), "INTEGER": pl.Int64(), "TEXT": pl.String()}
_ROWS_A_FETCH = 4096
_EPOCH = datetime(1970, 1, 1)
_OF_A_CHECKPOINT = "time, snapshot, number, kind, counter"
_WITHIN = "engine = ? AND (time, snapshot) >= (?, ?) AND (time, snapshot) <= (?, ?)"


class Settings(BaseModel):
    origin: Origin | None = None
    keys: KeyStyle = KeyStyle()
    columns: dict[str, dict[str, tuple[str, Literal["REAL", "INTEGER", "TEXT"]]]] = {}
    """For each table, the SQL name and type of each column that the config decides."""


@dataclass(frozen=True)
class Checkpoint:
    """An engine's estimator after all its rows up to a moment."""

    engine: int
    moment: Moment
    number: int
    """How many rows those are."""
    kind: str
    """`base` has no rows kept before it, `regular` ones stay, and `latest` is replaced."""
    counter: str | None = None
    """What it remembers of the engine's cycles."""

    @property
    def next_moment(self) -> Moment:
        """The first from which rows can follow it."""
        # One that has counted no rows may be between two rows of one moment, and knows which.
        return self.moment if self.number == 0 else after(self.moment)


def after(moment: Moment) -> Moment:
    return moment[0], math.nextafter(moment[1], math.inf)


class Store:
    def __init__(self, connection: sqlite3.Connection, path: Path, *, is_new: bool) -> None:
        self.sql, self.path = connection, path
        if is_new:
            self._script(_SCHEMA + ";" + _ESTIMATES)
            self.sql.execute("INSERT INTO settings VALUES ('{}')")
        try:
            ((text,),) = self.sql.execute("SELECT json FROM settings")
            self.settings = Settings.model_validate_json(text)
        except (ValidationError, ValueError):
            raise damaged(path) from None
        self.names = [str(name) for (name,) in self.sql.execute("SELECT engine FROM engines")]
        """Each engine's name, by its number."""

    def _script(self, statements: str) -> None:
        # `executescript` would commit.
        for statement in statements.split(";"):
            self.sql.execute(statement)

    def save_settings(self) -> None:
        text = self.settings.model_dump_json()
        self.sql.execute("UPDATE settings SET json = ?1 WHERE json != ?1", (text,))

    def note_engines(self, engines: Iterable[int]) -> None:
        names = [(self.names[engine],) for engine in engines]
        self.sql.executemany("INSERT OR IGNORE INTO engines VALUES (?)", names)

    def forget_estimates(self) -> None:
        self._script("DROP TABLE estimates; DELETE FROM checkpoints;" + _ESTIMATES)
        self.settings.columns.pop("estimates", None)

    # Columns

    def columns(self, table: str) -> list[str]:
        return list(self.settings.columns.get(table, ()))

    def add_columns(self, table: str, schema: Mapping[str, pl.DataType]) -> None:
        """Makes room for those of these columns that the table does not have yet."""
        known = self.settings.columns.setdefault(table, {})
        taken = {row[1].lower() for row in self.sql.execute(f"PRAGMA table_info({table})")}
        new = [n for n in schema if not (n in known or n in _OWN_COLUMNS or _is_time(table, n))]
        needed, most = len(taken) + len(new), self.sql.getlimit(sqlite3.SQLITE_LIMIT_COLUMN)
        if needed > most:
            raise ValueError(
                f"the state {self.path} would need {needed:,} columns for its {table}, and SQLite "
                f"allows {most:,}; use fewer sensors or outputs, or run without a state"
            )
        for name in new:
            column, dtype = name, schema[name]
            while column.lower() in taken:  # SQL knows no case.
                column += "_"
            taken.add(column.lower())
            known[name] = (
                column,
                "REAL" if dtype.is_float() else "INTEGER" if dtype.is_integer() else "TEXT",
            )
            self.sql.execute(
                f"ALTER TABLE {table} ADD {self._quoted(table, name)} {known[name][1]}"
            )

    def _quoted(self, table: str, name: str) -> str:
        column, _ = self.settings.columns.get(table, {}).get(name, (name.lstrip("\0"), ""))
        return "`" + column.replace("`", "``") + "`"

    def _dtype(self, table: str, name: str) -> pl.DataType:
        if _is_time(table, name):
            return pl.String() if self.settings.keys.has_dates else pl.Float64()
        if name == ENGINE:
            return pl.String()
        return _OWN_COLUMNS.get(name) or _DTYPES[self.settings.columns[table][name][1]]

    # Frames

    def insert(self, table: str, frame: pl.DataFrame) -> None:
        """Readings and events replace the stored ones that have their keys."""
        changes = [pl.Series(ENGINE, self.names, pl.String).gather(frame[ENGINE])]
        if self.settings.keys.has_dates:
            changes += [_as_text(column) for column in frame if _is_time(table, column.name)]
        frame = frame.with_columns(changes)
        columns = ", ".join(self._quoted(table, name) for name in frame.columns)
        self.sql.executemany(
            f"INSERT OR REPLACE INTO {table} ({columns}) VALUES ({', '.join('?' * frame.width)})",
            frame.iter_rows(buffer_size=_ROWS_A_FETCH),
        )

    def select(
        self, table: str, columns: Sequence[str], where: str, cases: Iterable[Sequence[Any]]
    ) -> pl.DataFrame:
        """The rows that meet a condition, with each of `cases` as its parameters in turn."""
        listed = ", ".join(self._quoted(table, name) for name in columns)
        schema = {name: self._dtype(table, name) for name in columns}
        frames, rows = [], []
        try:
            for case in cases:
                cursor = self.sql.execute(f"SELECT {listed} FROM {table} WHERE {where}", case)
                while more := cursor.fetchmany(_ROWS_A_FETCH):
                    rows += more
                    if len(rows) >= _ROWS_A_FETCH:
                        frames.append(pl.DataFrame(rows, schema, orient="row"))
                        rows = []
            frame = pl.concat([*frames, pl.DataFrame(rows, schema, orient="row")], rechunk=True)
            return frame.with_columns(self._decoded(table, column) for column in frame)
        except (pl.exceptions.PolarsError, TypeError, OverflowError):
            raise damaged(self.path) from None

    def _decoded(self, table: str, column: pl.Series) -> pl.Series:
        if column.name == ENGINE:
            numbers = range(len(self.names))
            return column.replace_strict(self.names, numbers, return_dtype=pl.UInt32).cast(
                pl.UInt32
            )
        if _is_time(table, column.name) and column.dtype == pl.String:
            dates = column.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us")
            return dates.to_physical().cast(pl.Float64)
        # SQLite has NULL for NaN.
        is_measured = column.dtype == pl.Float64 and table != "events" and column.name != CYCLES
        return column.fill_null(math.nan) if is_measured and column.has_nulls() else column

    def within(
        self, table: str, columns: Sequence[str], spans: Spans, also: str = "1"
    ) -> pl.DataFrame:
        """In the order of `spans`, and then of time."""
        where = f"{_WITHIN} AND {also} ORDER BY time, snapshot, tie"
        return self.select(table, columns, where, self._cases(spans))

    def count(self, table: str, engine: int, span: tuple[Moment, Moment]) -> int:
        (case,) = self._cases({engine: span})
        return int(
            self.sql.execute(f"SELECT count(*) FROM {table} WHERE {_WITHIN}", case).fetchone()[0]
        )

    def delete(self, table: str, spans: Spans, also: str = "1") -> int:
        statement = f"DELETE FROM {table} WHERE {_WITHIN} AND {also}"
        return self.sql.executemany(statement, self._cases(spans)).rowcount

    def put_by(self, readings: pl.DataFrame, run: int, reason: str) -> None:
        """Keeps readings that are about to be replaced or removed."""
        self.add_columns("replaced", readings.schema)
        notes = pl.lit(run).alias(RUN), pl.lit(reason).alias(REASON)
        self.insert("replaced", readings.with_columns(notes))

    def copies(self) -> int:
        """How many readings have all the values of another."""
        values = ", ".join(self._quoted("readings", name) for name in self.columns("readings"))
        distinct = f"SELECT count(*) FROM (SELECT DISTINCT {values} FROM readings)"
        return int(self.sql.execute(f"SELECT count(*) - ({distinct}) FROM readings").fetchone()[0])

    def on_the_same_flights(self, rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
        """The readings of all engines with the aircraft, time and snapshot of any of these rows."""
        flight = [AIRCRAFT, TIME, SNAPSHOT]
        ends = {"first": pl.col(TIME).min(), "last": pl.col(TIME).max()}
        spans = rows.drop_nulls(AIRCRAFT).group_by(AIRCRAFT).agg(**ends)
        cases = [(name, *map(self.sql_time, span)) for name, *span in spans.iter_rows()]
        found = self.select("readings", columns, "aircraft = ? AND time BETWEEN ? AND ?", cases)
        return found.join(rows.select(flight), flight, "semi")

    def _cases(self, spans: Spans) -> list[tuple[Any, ...]]:
        return [
            (self.names[engine], self.sql_time(first[0]), first[1], self.sql_time(last[0]), last[1])
            for engine, (first, last) in spans.items()
        ]

    def sql_time(self, time: float) -> float | str:
        if not self.settings.keys.has_dates or time == -math.inf:
            return time
        # In SQLite any number is less than any text.
        return "~" if time == math.inf else str(_EPOCH + timedelta(microseconds=time))

    # Checkpoints

    def checkpoints(self, engine: int, before: Moment = LAST) -> Iterable[Checkpoint]:
        """The latest first, and the base even if it is not before that moment."""
        # Walking the index reads only as many checkpoints as are asked for.
        for row in self.sql.execute(
            f"SELECT {_OF_A_CHECKPOINT} FROM checkpoints WHERE engine = ? "
            "ORDER BY time DESC, snapshot DESC",
            (self.names[engine],),
        ):
            checkpoint = self._checkpoint(engine, *row)
            if checkpoint.moment < before or checkpoint.kind == "base":
                yield checkpoint

    def base(self, engine: int) -> Checkpoint | None:
        first = self.sql.execute(
            f"SELECT {_OF_A_CHECKPOINT} FROM checkpoints WHERE engine = ? "
            "ORDER BY time, snapshot LIMIT 1",
            (self.names[engine],),
        ).fetchone()
        return self._checkpoint(engine, *first) if first and first[3] == "base" else None

    def _checkpoint(
        self, engine: int, time: Any, snapshot: float, number: int, kind: str, counter: Any
    ) -> Checkpoint:
        try:
            if self.settings.keys.has_dates:
                time = (datetime.fromisoformat(time) - _EPOCH) / timedelta(microseconds=1)
            return Checkpoint(engine, (float(time), float(snapshot)), int(number), kind, counter)
        except (TypeError, ValueError):
            raise damaged(self.path) from None

    def state_at(self, checkpoint: Checkpoint) -> bytes:
        found = self.sql.execute(
            "SELECT state FROM checkpoints WHERE engine = ? AND time = ? AND snapshot = ?",
            self._place(checkpoint),
        ).fetchone()
        if not (found and isinstance(found[0], bytes)):
            raise damaged(self.path)
        return found[0]

    def put(self, checkpoint: Checkpoint, state: bytes) -> None:
        rest = checkpoint.number, checkpoint.kind, checkpoint.counter, state
        self.sql.execute(
            f"INSERT OR REPLACE INTO checkpoints (engine, {_OF_A_CHECKPOINT}, state) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            (*self._place(checkpoint), *rest),
        )

    def _place(self, checkpoint: Checkpoint) -> tuple[str, float | str, float]:
        time, snapshot = checkpoint.moment
        return self.names[checkpoint.engine], self.sql_time(time), snapshot


def _is_time(table: str, name: str) -> bool:
    return name == TIME or (name in TIMES and table in ("events", "records"))


def _as_text(times: pl.Series) -> pl.Series:
    text = times.cast(pl.Int64).cast(DATE).dt.to_string("%Y-%m-%d %H:%M:%S%.6f")
    return text.str.strip_suffix(".000000")


def spans_of(rows: pl.DataFrame) -> Spans:
    """From each engine's first time among these rows to its last."""
    ends = rows.group_by(ENGINE).agg(first=pl.col(TIME).min(), last=pl.col(TIME).max())
    return {e: ((first, -math.inf), (last, math.inf)) for e, first, last in ends.iter_rows()}
