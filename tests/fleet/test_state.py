"""The stored history: however rows arrive, it equals one run over them all."""

import contextlib
import sqlite3
import warnings
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fleet import toy
from gaspath import DataWarning, estimate, forecast
from gaspath.config import load_config
from gaspath.fleet.history import read_history, replay

FLIGHTS = toy.fly().sort("flight", maintain_order=True)
ROW = pl.int_range(pl.len())
KEYS = ["engine", "flight"]
MONITOR = {"kalman": "monitor"}


def dated(flights):
    return flights.with_columns(flight=date(2023, 12, 1) + pl.duration(days="flight"))


def faulty():
    """A sensor with a bias that is mended, a sudden loss in the turbine, and a dead sensor."""
    flights, row = toy.fly(flights=90), ROW.over("engine")

    def during(engine, first, last):
        return (pl.col("engine") == engine) & row.is_between(first, last)

    loss = zip(toy.SENSORS, toy.BY_HEALTH @ [0, -0.02], strict=True)
    flights = flights.with_columns(pl.col(name) + during("E1", 50, 90) * by for name, by in loss)
    flights = flights.with_columns(
        pl.col("T3") + 25 * during("E0", 25, 55), pl.col("P3") * ~during("E2", 40, 90)
    )
    return dated(flights.sort("flight", maintain_order=True))


def assert_same(one, other):
    assert_frame_equal(one, other, check_exact=True)


def query(state, sql):
    with contextlib.closing(sqlite3.connect(state)) as connection:
        return connection.execute(sql).fetchall()


def assert_history_equals_one_run(state, table, config):
    stored, whole = estimate([], config, state=state), estimate(table, config)
    assert_same(stored.table.sort(KEYS, maintain_order=True), whole._histories())
    assert_same(stored.events.drop("event_id", "new"), whole.events)
    assert_same(stored._histories(), whole._histories())


@pytest.fixture(autouse=True)
def _close_checkpoints(monkeypatch):
    monkeypatch.setattr(replay, "ROWS_A_CHECKPOINT", 8)


@pytest.fixture
def state(tmp_path):
    return tmp_path / "fleet.state"


@pytest.mark.filterwarnings("ignore::gaspath.DataWarning")
@pytest.mark.parametrize("kind", ["kalman", "monitor"])
def test_day_after_day_equals_one_run(configure, state, kind):
    config = configure({'"kalman"': f'"{kind}"', "[health]": "[baseline]\nrows = 5\n[health]"})
    # An engine joins late, one rests for a day, and a day ends between two rows of one flight.
    flights = FLIGHTS.with_columns(pl.col("flight") // 2, row=pl.int_range(120))
    days = [flights[:7].remove(engine="E2"), flights[7:50].remove(engine="E0")]
    days.append(flights.join(pl.concat(days), on="row", how="anti", maintain_order="left"))
    days[2] = days[2].remove(pl.col("engine") == "E2", pl.col("row") < 7)
    daily = [estimate(day, config, state=state).table for day in days]
    assert_same(pl.concat(daily), estimate(days, config).table)


@pytest.mark.filterwarnings("ignore::gaspath.DataWarning")
@pytest.mark.parametrize("order", ["in time", "backwards", "shuffled"])
def test_any_order_of_arrival_gives_the_same_estimates_and_events(configure, state, stream, order):
    config, flights = configure(MONITOR), faulty()
    arrival = {
        "in time": flights,
        "backwards": flights.reverse(),
        "shuffled": flights.sample(fraction=1, shuffle=True, seed=0),
    }[order]
    if order == "shuffled":
        stream()
    for day in arrival.iter_slices(17 if order == "in time" else 100):
        events = estimate(day, config, state=state).events
    assert events["engine", "where"].rows() == [("E0", "T3"), ("E1", "hpt"), ("E2", "P3")]
    assert_history_equals_one_run(state, flights, config)


@pytest.mark.filterwarnings("ignore::gaspath.DataWarning")
@pytest.mark.parametrize("keep", [None, 6])
def test_an_event_keeps_its_identity_and_onset_and_is_new_once(configure, state, keep):
    config, flights = configure(MONITOR), faulty()
    lists = [
        estimate(day, config, state=state, keep=keep).events for day in flights.iter_slices(23)
    ]
    seen = pl.concat(lists).group_by("event_id").agg(pl.col("new").sum(), pl.col("engine").first())
    assert sorted(seen["engine", "new"].rows()) == [("E0", 1), ("E1", 1), ("E2", 1)]
    assert_same(lists[-1].drop("event_id", "new"), estimate(flights, config).events)


def test_withdrawing_its_rows_retracts_an_event_and_sending_them_again_restores_it(
    configure, state
):
    config, flights = configure(MONITOR), faulty().filter(engine="E1")
    (event,) = estimate(flights, config, state=state).events["event_id"]
    assert estimate([], config, state=state, withdraw=flights[50:][KEYS]).events.is_empty()
    assert query(state, "SELECT event_id, first_run, retracted_run FROM events") == [(event, 1, 2)]
    assert estimate(flights, config, state=state).events["event_id"].to_list() == [event]


@pytest.mark.filterwarnings("ignore:there is no value")
@pytest.mark.parametrize(
    "change",
    [pl.col("T45") + 3, pl.col("T2") + 1, pl.col(*toy.SENSORS) * 1.002, pl.lit(None).alias("Wf")],
    ids=str,
)
def test_a_corrected_row_takes_the_place_of_the_stored_one(config, state, change):
    flights = dated(FLIGHTS)
    estimate(flights, config, state=state)
    corrected = flights[70].with_columns(change).cast(flights.schema)
    with pytest.warns(DataWarning, match="1 stored row was replaced .* under run 2"):
        estimate(corrected, config, state=state)
    old = query(state, "SELECT run, reason, T2, T45, Wf FROM replaced")
    assert old == [(2, "corrected", *flights["T2", "T45", "Wf"].row(70))]
    assert_history_equals_one_run(state, pl.concat([flights[:70], corrected, flights[71:]]), config)
    assert query(state, "SELECT added, corrected FROM runs") == [(120, 0), (0, 1)]


def test_another_flight_of_the_same_day_is_no_correction(config, state):
    flights = dated(FLIGHTS.with_columns(pl.col("flight") // 8))
    estimate(flights.filter(ROW % 2 == 1), config, state=state)
    estimate(flights.filter(ROW % 2 == 0), config, state=state)
    assert query(state, "SELECT count(*) FROM readings") == [(120,)]
    # Only a table with all the rows of a day can say in which order they were flown.
    assert_same(estimate(flights, config, state=state).table, estimate(flights, config).table)
    assert_history_equals_one_run(state, flights, config)


def test_withdrawn_rows_are_as_if_never_sent(config, state):
    estimate(FLIGHTS, config, state=state)
    is_gone = ROW.is_in([0, 50, 119]) | (pl.col("engine") == "E1")
    gone = pl.concat([FLIGHTS.filter(is_gone), FLIGHTS[0].with_columns(engine=pl.lit("E9"))])
    with pytest.warns(DataWarning, match="1 of the rows to withdraw"):
        estimate([], config, state=state, withdraw=gone[KEYS])
    assert_history_equals_one_run(state, FLIGHTS.remove(is_gone), config)
    kept = query(state, "SELECT T3 FROM replaced WHERE reason = 'withdrawn' ORDER BY T3")
    assert kept == FLIGHTS.filter(is_gone).select("T3").sort("T3").rows()


@pytest.mark.parametrize("smooth", [False, True])
def test_a_growing_export_keeps_all_its_estimates(config, state, smooth):
    estimate(FLIGHTS[:60], config, state=state, smooth=smooth)
    table = estimate(FLIGHTS, config, state=state, smooth=smooth).table
    assert_same(table, estimate(FLIGHTS, config, smooth=smooth).table)


def test_a_column_that_vanishes_erases_no_stored_reading(config, state):
    estimate(FLIGHTS[:60], config, state=state)
    with pytest.warns(DataWarning, match="has no column 'Wf', which counts as missing"):
        estimate(FLIGHTS.drop("Wf"), config, state=state)
    assert_history_equals_one_run(state, FLIGHTS.with_columns(pl.when(ROW < 60).then("Wf")), config)


def test_tables_that_overlap_count_each_row_once(config, state):
    whole = estimate(FLIGHTS, config).table.drop("model_status")
    for kept in (None, state):
        with pytest.warns(DataWarning, match="in 20 rows a row already counted"):
            table = estimate([FLIGHTS[:60], FLIGHTS[40:]], config, state=kept).table
        assert_same(table.drop("model_status"), pl.concat([whole[:60], whole[40:]]))


def test_a_day_with_no_rows(config, state):
    assert estimate(FLIGHTS[:0], config, state=state).table.is_empty()
    columns = estimate(dated(FLIGHTS), config, state=state).table.schema
    assert estimate(FLIGHTS[:0], config, state=state).table.schema == columns


def test_a_row_far_in_the_future_is_set_aside(config, state):
    flights = dated(FLIGHTS)
    mistyped = flights[60].with_columns(flight=date(date.today().year + 2, 1, 15))
    estimate(flights[:60], config, state=state)
    with pytest.warns(DataWarning, match="in 1 row the date is far in the future"):
        assert estimate(mistyped, config, state=state).table["model_status"][0] == "set_aside"
    with pytest.warns(DataWarning, match="in 1 row the date is far in the future"):
        table = estimate([mistyped, flights], config).table
    assert_same(estimate(flights[60:], config, state=state).table, table[61:])


def test_a_simulated_fleet_may_fly_on_into_the_future(config, state):
    flights = FLIGHTS.with_columns(flight=datetime.now() + timedelta(20) * (pl.col("flight") - 9))
    for part in flights.iter_slices(60):
        assert set(estimate(part, config, state=state).table["model_status"]) == {"ok"}


def test_another_config_is_refused_by_name_until_the_history_is_recomputed(configure, state):
    estimate(FLIGHTS[:60], configure(), state=state)
    other = configure(MONITOR | {f'Wf = {{ unit = "kg/s", sd = {toy.SD[3]} }}': ""}, "other.toml")
    with pytest.raises(ValueError, match=r"fleet\.state .*toy\.toml.*other\.toml .*--recompute"):
        estimate(FLIGHTS[60:], other, state=state)
    estimate(FLIGHTS[60:90], other, state=state, recompute=True)
    estimate(FLIGHTS[90:], other, state=state)
    assert_history_equals_one_run(state, FLIGHTS, other)


@pytest.mark.parametrize("recompute", [False, True])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"[table]": '[table]\nsnapshot = "leg"'}, "table.snapshot was not set and is 'leg'"),
        ({'engine = "engine"': ""}, "table.engine was 'engine' and is not set"),
        ({'time = "flight"': 'time = "leg"'}, "table.time"),
        ({'engine = "engine"': 'engine = "leg"'}, "table.engine"),
    ],
)
def test_other_key_columns_store_no_row_twice(configure, state, changes, message, recompute):
    flights = FLIGHTS.with_columns(leg=ROW + 1000)
    estimate(flights, configure(), state=state)
    with pytest.raises(ValueError, match=message):
        estimate(flights, configure(changes), state=state, recompute=recompute)
    assert query(state, "SELECT count(*) FROM readings") == [(120,)]


def test_a_key_column_can_get_a_new_heading(configure, state):
    estimate(FLIGHTS[:90], configure(), state=state)
    config, flights = configure({'"flight"': '"leg"'}), FLIGHTS.rename({"flight": "leg"})
    estimate(flights[60:100], config, state=state, recompute=True)
    assert_same(estimate(flights, config, state=state).table, estimate(flights, config).table)


@pytest.mark.parametrize(
    ("changes", "limits", "name"),
    [
        ({"walk_sd = ": "walk_sd = 1"}, {"hpc_eff": -0.02}, "health.walk_sd"),
        ({"[table]": '[table]\nsnapshot = "leg"'}, {"hpc_eff": -0.02}, "table.snapshot"),
        ({'T3 = { unit = "K"': 'T3 = { unit = "degR"'}, None, "sensors.T3.unit"),
    ],
)
def test_a_forecast_checks_the_config_as_an_estimate_does(configure, state, changes, limits, name):
    estimate(FLIGHTS, configure(), state=state)
    failures = None if limits else FLIGHTS
    with pytest.raises(ValueError, match=name):
        forecast(None, configure(changes), limits=limits, failures=failures, state=state)


def test_a_correction_keeps_the_reading_of_a_sensor_that_the_config_has_dropped(configure, state):
    estimate(FLIGHTS, configure(), state=state)
    fewer = configure({f'Wf = {{ unit = "kg/s", sd = {toy.SD[3]} }}': ""})
    with pytest.warns(DataWarning, match="1 stored row was replaced"):
        estimate(FLIGHTS[9].with_columns(pl.col("T3") + 1), fewer, state=state, recompute=True)
    assert query(state, "SELECT count(Wf) FROM readings") == [(120,)]


@pytest.mark.parametrize("first", [None, 5])
def test_what_is_kept_can_be_bounded(config, state, first):
    whole = estimate(FLIGHTS, config).table
    estimate(FLIGHTS[:90], config, state=state, keep=first)
    late = estimate(FLIGHTS[90:].remove(ROW == 25), config, state=state, keep=5).table
    assert_same(late[:25], whole[90:115])
    for table in ("readings", "estimates"):
        counts = query(state, f"SELECT count(*) FROM {table} GROUP BY engine")
        assert all(5 <= count < 10 for (count,) in counts)
    with pytest.warns(DataWarning, match="in 1 row the time is before the history"):
        table = estimate(FLIGHTS[[0, *range(115, 120)]], config, state=state, keep=5).table
    assert table["model_status"][0] == "before_state"
    assert_same(table[1:], whole[115:])


@pytest.mark.parametrize("smooth", [False, True])
def test_a_row_that_fails_leaves_no_maintenance_and_is_tried_again(configure, state, smooth):
    config = configure(MONITOR | {"[table]": '[table]\nmaintenance = "work"'})
    flights = toy.fly(1).with_columns(work=pl.when(ROW == 30).then(pl.lit("wash")))

    def fragile(health, conditions):
        if conditions[0] == flights["T2"][30]:
            raise RuntimeError("no licence")
        return toy.sensors(health, conditions)

    def run(table, measure=toy.sensors, **options):
        return estimate(table, config, toy.callable_model(measure), smooth=smooth, **options).table

    with pytest.warns(DataWarning, match="E0 failed at .*no licence"):
        table = run(flights, fragile, state=state)
    assert_same(table.remove(ROW == 30), run(flights.remove(ROW == 30)))
    assert_same(run(flights[30:], state=state), run(flights)[30:])


def test_the_history_reads_back_as_a_table(configure, state):
    # SQL would take this sensor's name for the time column's.
    config = configure({"T3 = {": 'Time = { name = "T3",'})
    flights = dated(toy.fly()).rename({"T3": "Time"})
    table = estimate(flights, config, state=state).table
    readings, estimates = read_history(state, load_config(config))
    assert_same(readings, flights)
    assert_same(estimates, table.cast({pl.selectors.enum(): pl.String}))
    latest = "SELECT max(time), hpc_eff, Time_ FROM estimates JOIN readings "
    latest += "USING (engine, time, snapshot, tie) WHERE engine = 'E2'"
    assert query(state, latest) == [
        (f"{flights['flight'][-1]} 00:00:00", table["hpc_eff"][-1], flights["Time"][-1])
    ]


def test_a_warning_that_raises_leaves_the_state_as_it_was(config, state):
    estimate(FLIGHTS[:60], config, state=state)
    before = state.read_bytes()
    with warnings.catch_warnings(action="error"), pytest.raises(DataWarning):
        estimate(FLIGHTS[60:].with_columns(T3=np.nan), config, state=state)
    assert state.read_bytes() == before


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({'time = "flight"': ""}, {}, "needs `time`"),
        ({}, {"keep": 0}, "keep must be at least 1"),
        ({}, {"state": None, "recompute": True}, "give a state"),
    ],
)
def test_options_that_make_no_sense_are_refused(configure, state, changes, options, message):
    with pytest.raises(ValueError, match=message):
        estimate(FLIGHTS, configure(changes), **{"state": state} | options)
