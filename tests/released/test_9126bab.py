"""What release 9126bab stored opens whole, and continues as it did in that release.

The monitor may improve from release to release, so it is held to a share of its band.
"""

import json
import lzma
import pickle
import sqlite3

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gaspath
from gaspath.description import describe
from released import runs as first
from released import runs_9126bab as runs
from released import surface
from released.runs import HEALTH
from released.runs_9126bab import STORED
from released.test_files import assert_has_every_field

pytestmark = pytest.mark.filterwarnings("ignore::gaspath.DataWarning")

FMUS = json.loads((STORED / "fmus.json").read_text())
SDS = [f"{name}_sd" for name in HEALTH]
MONITORS = ["airline", "airline_kept", "influence", "monitor", "inexact_monitor"]


def unpickled(name):
    return pickle.loads(lzma.decompress((STORED / f"{name}.pickle.xz").read_bytes()))


def assert_continues(name, found, released):
    """Each is the estimates and their standard deviations."""
    (x, sd), (released_x, released_sd) = (map(np.asarray, each) for each in (found, released))
    share = 0.05 if name in MONITORS else 1e-6
    np.testing.assert_array_less(abs(x - released_x), share * released_sd)
    np.testing.assert_allclose(sd, released_sd, rtol=share)


@pytest.mark.parametrize("name", runs.TABLE_RUNS)
def test_a_history_continues_with_its_events(name, tmp_path):
    then = runs.estimate(name, runs.history(name, tmp_path), later=True)
    released = pl.read_parquet(STORED / f"{name}.parquet")
    assert set(released.columns) <= set(then.table.columns)
    assert_continues(name, *((table[HEALTH], table[SDS]) for table in (then.table, released)))
    events = pl.read_parquet(STORED / f"{name}.events.parquet")
    assert_frame_equal(then.events[events.columns], events, rel_tol=0.02)


@pytest.mark.parametrize("name", ["airline", "airline_kept", "huber"])
def test_a_history_keeps_its_readings_and_lists_its_events_without_a_new_row(name, tmp_path):
    def stored(query):
        with sqlite3.connect(state) as database:
            rows = database.execute(query).fetchall()
        database.close()
        return rows

    state, (config, model, _) = runs.history(name, tmp_path), runs.TABLE_RUNS[name]
    columns = ", ".join(row[1] for row in stored("PRAGMA table_info(readings)"))
    queries = [
        f"SELECT {columns} FROM readings ORDER BY 1, 2",
        "SELECT engine, time, number FROM estimates ORDER BY 1, 2",
        "SELECT event_id, engine, onset, detected, kind, `where`, retracted_run FROM events",
    ]
    before = [stored(query) for query in queries]
    whole = gaspath.estimate([], config, model, state=state)
    assert all(before) and [stored(query) for query in queries] == before
    assert (len(whole.table), len(whole.events)) == (len(before[1]), len(before[2]))


@pytest.mark.parametrize("name", FMUS)
def test_an_fmu_keeps_its_variables_and_continues_a_serialised_state(name, tmp_path):
    fmu, released = runs.export(name, tmp_path), FMUS[name]
    assert released["variables"].items() - surface.variables(fmu).items() == set()
    steps_taken, rows = len(runs.fmu_inputs(name, later=False)), runs.fmu_inputs(name, later=True)
    with first.hosted(fmu) as host:
        host.restore((STORED / f"{name}.fmustate").read_bytes())
        found = host.run(rows, steps_taken, released["outputs"])
    within = 2e-4 if name in MONITORS else 1e-10
    np.testing.assert_allclose(found, released["then"], rtol=1e-7, atol=within)


@pytest.mark.parametrize("name", unpickled("filters"))
def test_a_pickled_filter_continues(name):
    stored = unpickled("filters")[name]
    then = pickle.loads(stored["pickle"]).run(stored["Y"])
    assert_continues(name, (then.x, then.sd), (stored["x"], stored["sd"]))


def test_a_model_of_format_2_gives_the_same_answers_and_is_saved_as_it_came(tmp_path):
    for name, answers in json.loads((STORED / "answers.json").read_text()).items():
        model = gaspath.load_model(path := STORED / f"{name}.json")
        np.testing.assert_allclose(first.answers(model), answers, rtol=1e-8)
        model.save(again := tmp_path / "again.json")
        assert json.loads(again.read_text()) == json.loads(path.read_text()) | {"format": 2}


def test_other_pickled_values_are_whole():
    values = unpickled("values")
    assert_has_every_field(values)
    described = describe(values["config"], values["fit"].model)
    assert described.build().fingerprint == values["description"].build().fingerprint
    described = describe(gaspath.config.load_config(STORED / "h_infinity.toml"), runs.FITTED)
    assert described.build().interface == values["h_infinity"].build().interface


def test_saved_failures_give_the_same_forecasts():
    config, failures = STORED / "failures.toml", STORED / "failures.json"
    found = gaspath.forecast(STORED / "in_service.csv", config, failures=failures).table
    released = pl.read_parquet(STORED / "failures.parquet")
    assert_frame_equal(found[released.columns], released, rel_tol=1e-6)
