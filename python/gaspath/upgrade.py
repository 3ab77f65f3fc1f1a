"""Bringing what earlier releases stored up to today's formats. No other module knows of them."""

import sqlite3

HISTORY_FORMAT = 3
"""A history's `PRAGMA user_version`."""

# From each format to the next. Each only adds, so that a history can be read as it is.
_HISTORY_STEPS = {
    2: [
        "CREATE TABLE replaced (run INTEGER, reason TEXT, engine TEXT, time, snapshot REAL, "
        "tie INTEGER, aircraft TEXT, cycles REAL, maintenance TEXT)",
        "ALTER TABLE checkpoints ADD counter TEXT",
    ],
}
HISTORY_FORMATS = (*_HISTORY_STEPS, HISTORY_FORMAT)
"""Those that can be opened as a database."""


def upgrade_history(connection: sqlite3.Connection) -> None:
    """Within the caller's transaction, so a run that fails leaves the old format."""
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    for old in range(found, HISTORY_FORMAT):
        for statement in _HISTORY_STEPS[old]:
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {old + 1}")
