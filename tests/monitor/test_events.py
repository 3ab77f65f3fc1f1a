"""Events as values: what `step`, `run`, a table and a history each give of the same faults."""

import contextlib
import pickle
import sqlite3
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import gaspath
from gaspath.config import Config
from gaspath.events import list_events
from gaspath.models.discrepancy import Discrepancy

HEALTH, SENSORS = ["hpc_eff", "hpc_flow", "hpt_eff", "hpt_flow"], list("abcdefgh")
C = 300 * np.random.default_rng(0).normal(size=(8, 4))
FIELDS = ["onset", "detected", "ended", "kind", "where", "parameter", "size", "probability"]


def model():
    sensors = [gaspath.Variable(name, nominal=1000.0) for name in SENSORS]
    return gaspath.LinearModel(M=C, names={"health": HEALTH, "sensors": sensors})


def monitor():
    return gaspath.Monitor(model(), R=1.0, P0=1e-6, life=1000, wear=0.0, wear_sd=0.002)


def readings(seed=1):
    """A bias that comes and goes, then damage, then a frozen sensor."""
    Y = np.random.default_rng(seed).normal(size=(260, 8))
    Y[40:90, 2] += 12
    Y[140:] += C[:, 0] * -0.02
    Y[200:, 5] = Y[200, 5]
    return Y


def test_a_run_lists_what_happened():
    bias, damage, stuck = monitor().run(readings()).events
    assert (bias.kind, bias.where, bias.onset, bias.change) == ("bias", "c", 40, "recovered")
    assert bias.size == pytest.approx(12, abs=1)
    assert 90 <= bias.ended < 95
    assert (damage.kind, damage.where, damage.parameter) == ("abrupt_fault", "hpc", "hpc_eff")
    assert (damage.onset, damage.detected, damage.ended) == (140, 140, None)
    assert damage.size == pytest.approx(-0.02, abs=0.002)
    assert damage.probability > 0.999
    assert (stuck.kind, stuck.where, stuck.ended) == ("stuck", "f", None)
    assert 200 < stuck.detected < 210


def test_steps_give_a_runs_records_even_through_pickles():
    run, stepped, records = monitor().run(readings()), monitor(), []
    for y in readings():
        stepped = pickle.loads(pickle.dumps(stepped))
        records += stepped.step(y).events
    assert records == run.records
    of_bias = [record.change for record in records if record.number == run.events[0].number]
    assert of_bias == ["opened", "accepted", "recovered"]


def test_times_are_the_callers():
    t = 1000 + np.arange(260.0)
    plain, timed = monitor().run(readings()).events, monitor().run(readings(), t=t).events
    assert [(e.onset, e.detected) for e in timed] == [
        (1000 + e.onset, 1000 + e.detected) for e in plain
    ]


def test_a_bad_row_is_taken_back():
    Y = readings()[:39]
    Y[20] += C[:, 0] * -0.02
    run = monitor().run(Y)
    assert [(r.change, r.changed) for r in run.records] == [("opened", 20), ("dismissed", 21)]
    assert run.events == []


def test_a_later_run_lists_the_events_that_are_still_going_on():
    whole, parted = monitor().run(readings()).events, monitor()
    assert [event.ended for event in parted.run(readings()[:70]).events] == [None]
    assert parted.run(readings()[70:]).events == whole


def test_a_fleet_and_a_smoothed_run_have_the_same_events():
    alone = [monitor().run(readings(seed)).events for seed in (1, 2)]
    assert monitor().run_fleet(np.stack([readings(1), readings(2)])).events == alone
    assert monitor().run(readings(), smooth=True).events == alone[0]


def test_maintenance_accepts_the_open_event():
    stepped = monitor()
    assert stepped.run(readings()[:142]).events[-1].change == "opened"
    stepped.replace_module("hpc")
    (record,) = stepped.step(readings()[0]).events
    assert (record.where, record.change, record.changed) == ("hpc", "accepted", 142)


def test_hubers_filter_lists_the_sensor_that_it_leaves_out():
    huber = gaspath.HuberFilter(model(), Q=1e-10, R=1.0, P0=1e-6)
    (event,) = huber.run(readings()[:85]).events
    assert (event.kind, event.where, event.probability) == ("bias", "c", None)
    assert event.size == pytest.approx(12, abs=2)


CONFIG = Config.model_validate(
    {
        "table": {"engine": "engine", "time": "flight", "check_units": False},
        "sensors": {name: {"sd": 1.0} for name in SENSORS},
        "health": {"initial_sd": 1e-3},
        "filter": {"kind": "monitor", "life": 1000, "wear": 0.0, "wear_sd": 0.002},
    }
)
TABLE = pl.DataFrame(readings(), SENSORS).with_columns(engine=1, flight=pl.int_range(260))


def test_a_table_its_columns_and_a_history_agree_with_the_records(tmp_path):
    run, found = monitor().run(readings()), gaspath.estimate(TABLE, CONFIG, model())
    expected = [pytest.approx([getattr(event, name) for name in FIELDS]) for event in run.events]
    assert [list(row) for row in found.events[FIELDS].rows()] == expected
    assert list_events(found.table, engine="engine", time="flight").equals(found.events)

    for day in (TABLE[:42], TABLE[100:], TABLE[42:100]):
        stored = gaspath.estimate(day, CONFIG, model(), state=tmp_path / "state").events
    assert stored.drop("event_id", "new").equals(found.events)
    with contextlib.closing(sqlite3.connect(tmp_path / "state")) as connection:
        records = connection.execute("SELECT time, change, kind FROM records ORDER BY time")
        assert records.fetchall() == [(r.changed, r.change, r.kind) for r in run.records]


def test_rows_that_the_estimator_does_not_see_move_no_onset_and_end_no_fault():
    table = gaspath.estimate(TABLE, CONFIG, model()).table.cast({"flight": pl.Float64})
    unseen = table.filter(
        pl.col("flight").is_in([40.0, 60.0, 61.0, 62.0, 63.0, 141.0])
    ).with_columns(
        pl.col("flight") + 0.5,
        c_status=pl.lit("ok", table["c_status"].dtype),
        model_status=pl.lit("set_aside", table["model_status"].dtype),
    )
    with_unseen = list_events(pl.concat([table, unseen]), time="flight")
    assert with_unseen.equals(list_events(table, time="flight"))


@pytest.mark.parametrize("change", [{"influence_error": 0.5}, {"variation": 0.1}])
def test_a_state_is_refused_under_another_learned_error(tmp_path, change):
    learned, state = model(), tmp_path / "state"
    learned.discrepancy = Discrepancy.of_influence(C / 1000, 0.05)
    gaspath.estimate(TABLE[:20], CONFIG, learned, state=state)
    gaspath.estimate(TABLE[20:30], CONFIG, learned, state=state)
    learned.discrepancy = replace(learned.discrepancy, **change)
    with pytest.raises(ValueError, match="differs in the model"):
        gaspath.estimate(TABLE[30:39], CONFIG, learned, state=state)


def eventful(rng):
    Y = rng.normal(size=(150, 8))
    for _ in range(rng.integers(2, 6)):
        rows, sensor = (
            slice(first := rng.integers(140), first + rng.integers(1, 60)),
            rng.integers(8),
        )
        match rng.integers(5):
            case 0:
                Y[first:] += C[:, rng.integers(4)] * rng.normal(0, 0.006)
            case 1:
                Y[rows, sensor] += rng.normal(0, 8)
            case 2:
                Y[rows, sensor] = Y[first, sensor]
            case 3:
                Y[rows, sensor] = np.nan
            case 4:
                Y[first] += rng.normal(0, 10, 8)
    return pl.DataFrame(Y, SENSORS).with_columns(engine=1, flight=pl.int_range(150))


@pytest.mark.filterwarnings("ignore::gaspath.DataWarning")
@pytest.mark.parametrize("seed", range(7))
def test_any_arrival_leaves_a_history_with_the_events_of_one_run(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("gaspath.fleet.history.replay.ROWS_A_CHECKPOINT", 5)
    rng = np.random.default_rng(seed)
    table = eventful(rng)
    # Most rows come in their order, and some come days late.
    arrival = table[np.argsort(np.arange(150) + 40 * (rng.random(150) < 0.1))]
    for day in arrival.iter_slices(int(rng.integers(7, 30))):
        stored = gaspath.estimate(day, CONFIG, model(), state=tmp_path / "state").events
    whole = gaspath.estimate(table, CONFIG, model()).events
    assert len(whole)
    assert stored.drop("event_id", "new").equals(whole)
