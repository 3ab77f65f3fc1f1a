"""The state file under kills, full disks, damage and other runs."""

import contextlib
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fleet import toy
from gaspath import estimate, forecast
from gaspath.fleet.history import database

FLIGHTS = toy.fly().sort("flight", maintain_order=True)


@pytest.fixture
def state(config, tmp_path):
    """After the first 60 rows."""
    estimate(FLIGHTS[:60], config, state=tmp_path / "fleet.state")
    return tmp_path / "fleet.state"


def assert_holds(state, config, rows):
    stored = estimate([], config, state=state).table.sort("engine", "flight")
    assert stored.equals(estimate(FLIGHTS[:rows], config).table.sort("engine", "flight"))


@pytest.mark.parametrize("exists", [False, True])
def test_runs_at_the_same_time_wait_and_lose_nothing(config, state, exists):
    if not exists:
        state.unlink()
    start = threading.Barrier(3)

    def run(engine):
        start.wait()
        estimate(FLIGHTS.filter(engine=engine), config, state=state)

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(run, ["E0", "E1", "E2"]))
    assert_holds(state, config, 120)
    assert not list(state.parent.glob(".*"))


def test_a_run_that_has_waited_too_long_is_refused(config, state, monkeypatch):
    monkeypatch.setattr(database, "SECONDS_TO_WAIT", 0)
    with (
        database.changing(state),
        pytest.raises(ValueError, match="another program is still using"),
    ):
        estimate(FLIGHTS[60:], config, state=state)


@pytest.mark.parametrize("tables", [[FLIGHTS[60:]], []], ids=["rows", "an upgrade alone"])
def test_a_run_gives_up_on_an_open_query(config, state, monkeypatch, tables):
    monkeypatch.setattr(database, "SECONDS_FOR_QUERIES", 0)
    as_format_2(state)
    with contextlib.closing(sqlite3.connect(state)) as connection:
        rows = connection.execute("SELECT * FROM estimates")
        with pytest.raises(ValueError, match=r"still using .*an open query"):
            estimate(tables, config, state=state)
        assert len(rows.fetchall()) == 60
    assert_holds(state, config, 60)


def test_no_query_can_start_that_would_stall_a_run(state):
    with (
        database.changing(state),
        contextlib.closing(sqlite3.connect(state, timeout=0)) as connection,
        pytest.raises(sqlite3.OperationalError, match="locked"),
    ):
        connection.execute("SELECT * FROM estimates")


def kill_a_run(state):
    script = f"""
import os, sqlite3
sql = sqlite3.connect({str(state)!r})
sql.execute("UPDATE checkpoints SET state = zeroblob(100000)")
sql.execute("PRAGMA cache_size = 1")
sql.execute("DELETE FROM readings")
os._exit(9)
"""
    before = state.read_bytes()
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert state.read_bytes() != before


def test_a_kill_in_the_middle_of_writing_leaves_the_old_state(config, state):
    kill_a_run(state)
    assert_holds(state, config, 60)


def test_the_journal_of_a_killed_run_spares_a_new_state(config, state):
    kill_a_run(state)
    state.unlink()
    estimate(FLIGHTS, config, state=state)
    assert_holds(state, config, 120)


@pytest.mark.parametrize("rows", [61, 120], ids=["of the same size", "smaller"])
def test_the_journal_of_a_killed_run_spares_a_restored_copy(config, state, rows):
    copy = state.read_bytes()
    estimate(FLIGHTS[:rows], config, state=state)
    assert (len(copy) == state.stat().st_size) == (rows == 61)
    kill_a_run(state)
    state.write_bytes(copy)
    assert_holds(state, config, 60)


def as_format_2(state):
    with contextlib.closing(sqlite3.connect(state)) as connection:
        connection.executescript(
            "DROP TABLE replaced; DROP TABLE records; "
            "UPDATE settings SET json = json_remove(json, '$.columns.records'); "
            "ALTER TABLE checkpoints DROP counter; PRAGMA user_version = 2"
        )


def test_format_2_is_read_as_it_is_and_upgraded_by_a_run(config, state):
    def columns():
        with contextlib.closing(sqlite3.connect(state)) as connection:
            listed = "SELECT m.name, c.* FROM sqlite_master m, pragma_table_info(m.name) c"
            return set(connection.execute(listed))

    left, new = forecast(FLIGHTS[:60], config, limits={"hpc_eff": -0.02}).table, columns()
    as_format_2(state)
    before = state.read_bytes()
    assert forecast(None, config, limits={"hpc_eff": -0.02}, state=state).table.equals(left)
    assert state.read_bytes() == before
    estimate(FLIGHTS[60:], config, state=state)
    assert_holds(state, config, 120)
    assert columns() == new


def test_too_many_columns_are_no_damage(config, tmp_path, monkeypatch):
    def narrow(path, connect=database._connect):
        connection = connect(path)
        connection.setlimit(sqlite3.SQLITE_LIMIT_COLUMN, 20)
        return connection

    monkeypatch.setattr(database, "_connect", narrow)
    with pytest.raises(ValueError, match="columns for its estimates, and SQLite allows 20"):
        estimate(FLIGHTS, config, state=tmp_path / "new.state")


def test_an_error_of_sqlite_is_given_as_it_is(state):
    with pytest.raises(ValueError, match="integer overflow"), database.reading(state) as connection:
        connection.execute("SELECT abs(-9223372036854775808)")


def test_another_kind_of_file_is_not_called_damaged(config, state):
    FLIGHTS.write_csv(state)
    with pytest.raises(ValueError, match="is not a gaspath state file; give the state another"):
        estimate(FLIGHTS, config, state=state)


def test_a_full_disk_leaves_the_old_state(config, state, monkeypatch):
    def with_no_room(path, connect=database._connect):
        connection = connect(path)
        connection.execute("PRAGMA max_page_count = 1")
        return connection

    before = state.read_bytes()
    monkeypatch.setattr(database, "_connect", with_no_room)
    with pytest.raises(OSError, match=r"cannot write .*fleet\.state: database or disk is full"):
        estimate(FLIGHTS[60:], config, state=state)
    assert state.read_bytes() == before


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 4", "has format 4; this release reads up to 3"),
        ("PRAGMA application_id = 0", "is not a gaspath state file"),
        ("DROP TABLE readings", "or is damaged"),
        ("UPDATE settings SET json = '['", "or is damaged"),
        ("UPDATE checkpoints SET state = substr(state, 1, 99)", "damaged or cut short"),
    ],
)
def test_another_database_is_refused_and_left_alone(config, state, statement, message):
    with contextlib.closing(sqlite3.connect(state, isolation_level=None)) as connection:
        connection.execute(statement)
    before = state.read_bytes()
    with pytest.raises(ValueError, match=message):
        estimate(FLIGHTS[60:], config, state=state)
    assert state.read_bytes() == before


def test_a_file_that_is_cut_short_is_refused(config, state):
    good = state.read_bytes()
    for end in np.geomspace(10, len(good) - 5000, 6).astype(int):
        state.write_bytes(good[:end])
        with pytest.raises(
            ValueError, match=r"fleet\.state is not a gaspath state file, or is dam"
        ):
            estimate(FLIGHTS[60:], config, state=state)
        assert state.read_bytes() == good[:end]
