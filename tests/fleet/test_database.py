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
from gaspath import estimate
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


def test_a_kill_in_the_middle_of_writing_leaves_the_old_state(config, state):
    script = f"""
import os, pathlib
from gaspath.fleet.history import database
with database.changing(pathlib.Path({str(state)!r})) as (sql, _):
    sql.execute("PRAGMA cache_size = 1")
    sql.execute("DELETE FROM readings")
    sql.execute("UPDATE checkpoints SET state = zeroblob(100000)")
    os._exit(9)
"""
    before = state.read_bytes()
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert state.read_bytes() != before
    assert_holds(state, config, 60)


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
        ("PRAGMA user_version = 3", "has format 3; this release reads up to 2"),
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
