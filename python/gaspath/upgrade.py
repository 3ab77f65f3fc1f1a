"""Bringing what earlier releases stored up to today's formats. No other module knows of them.

The estimators' own states are upgraded by the core, as it reads them.
"""

import importlib
import json
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import sqlite3
    from pathlib import Path

# Modules

MOVED = {
    "gaspath.config.base": "gaspath.sections",
    "gaspath.config.reading": "gaspath.sections",
    "gaspath.config.table": "gaspath.tables.settings",
    "gaspath.design.gains": "gaspath.gains.steady",
    "gaspath.design.reduced": "gaspath.gains.reduced",
    "gaspath.design.riccati": "gaspath.gains.riccati",
    "gaspath.engine.demo": "gaspath.demo",
    "gaspath.engine.errors": "gaspath.simulation.faults",
    "gaspath.engine.fleet": "gaspath.simulation.fleet",
    "gaspath.engine.plant": "gaspath.simulation.plant",
    "gaspath.engine.scenario": "gaspath.simulation.scenario",
    "gaspath.engine.transient": "gaspath.simulation.transient",
    "gaspath.filters.scheduled": "gaspath.filters.optimal_tuner",
    "gaspath.fleet.draft": "gaspath.design.draft",
    "gaspath.fleet.guess": "gaspath.design.draft.guess",
    "gaspath.fleet.history.format1": "gaspath.upgrade",
    "gaspath.fleet.history.trail": "gaspath.fleet.history.event_log",
    "gaspath.fleet.saved": "gaspath.upgrade",
    "gaspath.fleet.survey": "gaspath.fleet.first_pass",
    "gaspath.monitor": "gaspath.filters.monitor",
}
"""Modules under the paths that they once had, which stored pickles and older programs name."""


class _OldPaths:
    """The finder and loader of an old path, as a module with all the names of the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, value in vars(importlib.import_module(MOVED[module.__name__])).items():
            if not name.startswith("__"):
                setattr(module, name, value)


def install_old_paths() -> None:
    # First in line, or a file that an upgrade has left behind would be found instead.
    sys.meta_path.insert(0, _OldPaths())


# Pickles


def section_state(section: Any, state: dict[Any, Any]) -> dict[Any, Any]:
    """A config's section gains the keys that came later, at their defaults."""
    return state | {"__dict__": vars(section.model_construct(**state["__dict__"]))}


def history_state(state: dict[str, Any]) -> dict[str, Any]:
    """A run's result gains bands that are unknown, and no events."""
    later = {"z_sd": state["z"] * float("nan"), "log_likelihood": None}
    return later | {"events": [], "records": []} | state


# Fingerprints


def with_former_weight(description: str, model: Any, settings: Any) -> str:
    """The description, able to match states of format 1. Where H-infinity senses its weight, their
    fingerprint held the fixed weight that the same fraction gives, which takes a search to find.

    `model` is the one that the filter sees, and `settings` are the config's `[filter]`.
    """
    document = json.loads(description)
    tuning = dict(document["block"].get("filter", {}).get("tuning", {}))
    if (fraction := tuning.pop("sensed_weight", None)) is None:
        return description
    from gaspath.filters.h_infinity import fixed_weight

    tuning = {key: tuning[key] for key in tuning.keys() - {"wear_rate", "invalid_beyond"}}
    weight = fixed_weight(model, tuning, 1.0, fraction, settings.horizon)
    return json.dumps(document | {"former_weight": weight.tolist()})


# Histories

HISTORY_FORMAT = 3
"""A history's `PRAGMA user_version`."""

# From each format to the next. What is only read needs none of these steps.
_HISTORY_STEPS = {
    2: [
        "CREATE TABLE replaced (run INTEGER, reason TEXT, engine TEXT, time, snapshot REAL, "
        "tie INTEGER, aircraft TEXT, cycles REAL, maintenance TEXT)",
        "CREATE TABLE records (engine TEXT, time, snapshot REAL, tie INTEGER, onset, detected, "
        "ended)",
        "CREATE INDEX records_in_order ON records (engine, time, snapshot)",
        "ALTER TABLE checkpoints ADD counter TEXT",
    ],
}
HISTORY_FORMATS = (*_HISTORY_STEPS, HISTORY_FORMAT)
"""Those that can be opened as a database."""


def remarks_on_history(description: str, path: "Path") -> list[str]:
    """What to say of a history that was matched by the fingerprint of format 1."""
    if "discrepancy" not in json.loads(description)["block"]["filter"]["method"]:
        return []
    return [
        f"{path} did not record the model's error. If the model has been fitted again since it was "
        "written, run once with --recompute"
    ]


def upgrade_history(connection: "sqlite3.Connection") -> None:
    """Within the caller's transaction, so a run that fails leaves the old format."""
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    for old in range(found, HISTORY_FORMAT):
        for statement in _HISTORY_STEPS[old]:
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {old + 1}")


def past_at(store: Any, checkpoint: Any, state: bytes) -> str | None:
    """For a checkpoint whose state is of format 1, what that left to the history: the times of the
    latest samples, and the sensors' faults that are going on. It is JSON for the core."""
    if state[8:12] != (1).to_bytes(4, "little"):
        return None
    case = store.names[checkpoint.engine], checkpoint.number
    seen = "model_status IN ('ok', 'out_of_range', 'poor_fit') AND fate <= 1"
    latest = f"engine = ? AND number <= ? AND {seen} ORDER BY number DESC LIMIT 10000"
    times = store.select("estimates", ["\0time"], latest, [case]).to_series().to_list()

    columns = store.columns("estimates")
    sensors = [name.removesuffix("_residual") for name in columns if name.endswith("_residual")]
    lasting = store.sql.execute(
        "SELECT `where`, kind FROM events WHERE engine = ? AND number BETWEEN 0 AND ? AND "
        "parameter = `where` AND retracted_run IS NULL AND (ended IS NULL OR ended > ?)",
        (*case, store.sql_time(checkpoint.moment[0])),
    ).fetchall()
    # Its `trail` has the cells of the last rows, even where those are no longer kept.
    found = store.sql.execute("SELECT * FROM checkpoints WHERE engine = ? AND number = ?", case)
    stored = dict(zip((column[0] for column in found.description), found.fetchone(), strict=True))
    cells = json.loads(stored.get("trail") or '{"rows": {}}', parse_constant=lambda _: None)["rows"]
    faults = [
        (sensors.index(name), kind, cells.get(f"{name}_fault", []))
        for name, kind in lasting
        if name in sensors
    ]
    return json.dumps({"times": times, "faults": faults})


def read_state_archive(path: "Path") -> tuple[Any, bool, dict[str, bytes]] | None:
    """The origin, whether times are dates, and each engine's state; or None if it is damaged.

    A state of format 1 has no history. It is an uncompressed zip archive of `state.json` and
    `engines.bin`, which holds the engines' states one after another.
    """
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.compress_type for member in archive.infolist()):
                return None
            header = json.loads(archive.read("state.json"))
            sizes, length = header["sizes"], archive.getinfo("engines.bin").file_size
            if header["format"] != 1 or sum(sizes.values()) != length or min([0, *sizes.values()]):
                return None
            with archive.open("engines.bin") as member:
                states = {name: member.read(size) for name, size in sizes.items()}
            return header["origin"], bool(header["has_dates"]), states
    except PermissionError:
        raise
    # Between them, zipfile and json raise all of these on arbitrary bytes.
    except (
        *(zipfile.BadZipFile, ValueError, TypeError, AttributeError, KeyError),
        *(EOFError, OSError, OverflowError, RuntimeError),
    ):
        return None
