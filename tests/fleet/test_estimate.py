import _thread
import threading
import time
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gaspath
from fleet import toy
from gaspath import DataWarning, estimate
from gaspath.config import load_config
from gaspath.description import describe

pytestmark = pytest.mark.filterwarnings("error::gaspath.DataWarning")

FLIGHTS = toy.fly()
ROW = pl.int_range(pl.len())


def assert_same(one, other):
    assert_frame_equal(one, other, check_exact=True)


def test_each_engine_follows_an_independent_kalman_filter(config):
    flights = FLIGHTS.with_columns(pl.when(ROW % 7 != 3).then("T45"))
    table = estimate(flights, config).table
    assert_same(table["engine", "flight"], flights["engine", "flight"])
    for (engine,), history in flights.group_by("engine"):
        means, covariances = toy.kalman(history)
        own = table.filter(engine=engine)
        np.testing.assert_allclose(own[toy.HEALTH], means, atol=1e-9)
        np.testing.assert_allclose(own["hpt_eff_sd"] ** 2, covariances[:, 1, 1], rtol=1e-6)
    assert table["T45_status"].to_list() == ["missing" if i % 7 == 3 else "ok" for i in range(120)]


def test_smoothing_follows_an_independent_smoother(config):
    history = FLIGHTS.filter(engine="E1")
    means, covariances = toy.kalman(history)
    for k, dt in reversed(list(enumerate(np.diff(history["flight"])))):
        P = covariances[k]
        means[k] += P @ np.linalg.solve(
            P + dt * toy.WALK_SD**2 * np.eye(2), means[k + 1] - means[k]
        )
    table = estimate(FLIGHTS, config, smooth=True).table
    np.testing.assert_allclose(table.filter(engine="E1")[toy.HEALTH], means, atol=1e-9)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("order", ["by engine", "interleaved", "shuffled"])
def test_neither_order_nor_batches_change_an_estimate(config, stream, order, streamed, smooth):
    expected = estimate(FLIGHTS, config, smooth=smooth).table
    rows = {
        "by engine": np.arange(120),
        "interleaved": FLIGHTS["flight"].arg_sort(),
        "shuffled": np.random.default_rng(1).permutation(120),
    }[order]
    if streamed:
        stream()
    assert_same(estimate(FLIGHTS[rows], config, smooth=smooth).table, expected[rows])


def test_more_engines_interleaved_than_are_kept_live(config, stream):
    flights = toy.fly(engines=400, flights=3).sort("flight", maintain_order=True)
    expected = estimate(flights, config).table
    stream(400)
    assert_same(estimate(flights, config).table, expected)
    last = pl.col("engine") == flights["engine"].unique(maintain_order=True)[-1]
    means, _ = toy.kalman(flights.filter(last))
    np.testing.assert_allclose(expected.filter(last)[toy.HEALTH], means, atol=1e-9)


def test_pandas_comes_back_as_pandas_with_its_index(config):
    frame = FLIGHTS.to_pandas().set_index(np.arange(120)[::-1] * 2)
    estimates = estimate(frame, config)
    expected = estimate(FLIGHTS, config).table.to_pandas().set_index(frame.index)
    pd.testing.assert_frame_equal(estimates.table, expected)
    assert isinstance(estimates.events, pd.DataFrame)
    assert estimates.plot("E1").axes


def test_dates_count_in_days_if_there_is_a_sample_period(configure):
    config = configure({"[table]": "[table]\nsample_period = 1"})
    dated = FLIGHTS.with_columns(flight=date(2024, 2, 1) + pl.duration(days="flight"))
    table = estimate(dated.with_columns(pl.col("flight").dt.strftime("%d.%m.%Y")), config).table
    assert_same(table, estimate(FLIGHTS, config).table.with_columns(dated["flight"]))


HISTORY = FLIGHTS.filter(engine="E0")
DAY = datetime(2024, 2, 1)


@pytest.mark.parametrize(
    ("key", "columns"),
    [
        ("", {"flight": DAY + pl.duration(hours=5 * ROW)}),
        ("", {"flight": DAY + pl.duration(days=ROW // 4 + 90 * (ROW > 19))}),
        ('clock = "utc"', {"flight": DAY + pl.duration(days=ROW // 4), "utc": 130 + ROW % 4 * 500}),
        (
            'snapshot = "utc"',
            {"flight": DAY + pl.duration(days=ROW // 4), "utc": pl.format("{}:30", ROW % 4 * 5)},
        ),
    ],
    ids=["five a day", "no clock, and parked", "a clock column", "a clock as the snapshot"],
)
def test_a_dated_row_is_a_flight(configure, key, columns):
    flights = HISTORY.with_columns(**columns)
    order = slice(None, None, -1 if key else 1)
    table = estimate(flights[order], configure({"[table]": f"[table]\n{key}"})).table[order]
    expected, _ = toy.kalman(HISTORY.with_columns(flight=ROW))
    np.testing.assert_allclose(table[toy.HEALTH], expected, atol=1e-9)


def test_the_snapshots_of_one_date_are_one_flight(configure):
    flights = HISTORY.with_columns(flight=DAY + pl.duration(days=ROW // 2 * 7), phase=ROW % 2)
    table = estimate(flights, configure({"[table]": '[table]\nsnapshot = "phase"'})).table
    expected, _ = toy.kalman(HISTORY.with_columns(flight=ROW // 2))
    np.testing.assert_allclose(table[toy.HEALTH], expected, atol=1e-9)


@pytest.mark.parametrize("flaw", ["none", "blank", "zero", "reset"])
def test_cycles_count_the_flights_that_were_not_reported(configure, flaw):
    flown = 3 * pl.int_range(40, eager=True)
    cycles = 5000.0 + flown
    if flaw != "none":
        # Such a row counts as one flight, and the next row with a count makes up for it.
        flown[20] = flown[19] + 1
        cycles[20] = None if flaw == "blank" else 0
    if flaw == "reset":
        cycles[list(range(20, 40))] = (flown - flown[20])[20:]
    flights = HISTORY.with_columns(flight=DAY + pl.duration(hours=ROW), csn=cycles)
    table = estimate(flights, configure({"[table]": '[table]\ncycles = "csn"'})).table
    expected, _ = toy.kalman(HISTORY.with_columns(flight=flown))
    np.testing.assert_allclose(table[toy.HEALTH], expected, atol=1e-9)


def test_without_key_columns_rows_are_one_engine_a_sample_apart(configure):
    history = FLIGHTS.filter(engine="E0").with_columns(flight=ROW)
    bare = configure({'engine = "engine"': "", 'time = "flight"': ""})
    table = estimate(history.drop("engine", "flight"), bare).table
    assert table.columns[:2] == toy.HEALTH
    np.testing.assert_allclose(table[toy.HEALTH], toy.kalman(history)[0], atol=1e-9)


def test_snapshots_order_the_rows_of_one_flight(configure):
    history = FLIGHTS.filter(engine="E0").with_columns(flight=ROW // 4, shot=ROW % 4)
    config = configure({"[table]": '[table]\nsnapshot = "shot"'})
    table = estimate(history.reverse(), config).table.reverse()
    assert_same(table["flight", "shot"], history["flight", "shot"])
    np.testing.assert_allclose(table[toy.HEALTH], toy.kalman(history)[0], atol=1e-9)


def test_flawed_rows_are_reported_and_keep_their_place(config):
    flawed = FLIGHTS.with_columns(
        engine=pl.when(ROW != 10).then("engine"),
        flight=pl.when(ROW != 11).then("flight"),
        T3=pl.when(ROW == 12).then(pl.lit("hot")).otherwise(pl.col("T3").cast(pl.String)),
        T45=pl.when(ROW == 13).then(65535.0).otherwise("T45"),
        T2=pl.when(ROW != 14).then("T2"),
    )
    with pytest.warns(DataWarning) as caught:
        table = estimate(flawed, config).table
    for words in ["row 11 has no 'engine'", "row 12 has no 'flight'", "row 13, column 'T3': 'hot'"]:
        assert words in str(caught[0].message)
    assert "invalid: 1 of 'T45'" in str(caught[0].message)
    assert table["model_status"][10:15].to_list() == ["skipped", "skipped", "ok", "ok", "no_answer"]
    assert (table["T3_status"][12], table["T45_status"][13]) == ("missing", "invalid")
    assert_same(table[40:], estimate(FLIGHTS, config).table[40:])


def test_an_engine_that_fails_does_not_stop_the_others(config):
    def fragile(health, conditions):
        if conditions[0] == 260:
            raise ZeroDivisionError("no map here")
        return toy.sensors(health, conditions)

    flights = FLIGHTS.with_columns(T2=pl.when(ROW.is_between(40, 79)).then(260).otherwise("T2"))
    with pytest.warns(DataWarning, match="engine E1 failed at row 41: .*no map here"):
        table = estimate(flights, config, toy.callable_model(fragile)).table
    assert set(table.filter(engine="E1")["model_status"]) == {"failed"}
    assert table.filter(engine="E1")["hpc_eff"].is_nan().all()
    np.testing.assert_allclose(table[80:][toy.HEALTH], toy.kalman(flights[80:])[0], atol=1e-9)


def test_ctrl_c_stops_a_batch(config):
    calls = []

    def slow(health, conditions):
        calls.append(threading.current_thread() is not threading.main_thread())
        if calls[-1]:
            time.sleep(0.005)
            if sum(calls) == 1:
                _thread.interrupt_main()
        return toy.sensors(health, conditions)

    with pytest.raises(KeyboardInterrupt):
        estimate(toy.fly(1, 2000), config, toy.callable_model(slow))
    assert sum(calls) < 2000


def test_maintenance_text_reaches_the_estimator(configure):
    config = configure({"[table]": '[table]\nmaintenance = "work"', "kalman": "monitor"})
    entries = {10: "Water wash", 20: "HPT replaced; replace t45", 25: "none", 30: "no wash"}
    history = FLIGHTS[:40].with_columns(work=pl.Series([entries.get(i) for i in range(40)]))
    with pytest.warns(DataWarning, match="'no wash' is not known as maintenance"):
        table = estimate(history, config).table

    block = describe(load_config(config)).build()
    flags = [variable["name"] for variable in block.interface["inputs"][6:]]
    inputs = np.hstack([history[:, 2:8], np.zeros((40, len(flags)))])
    for row, flag in [(10, "wash"), (20, "replace_hpt"), (20, "replace_T45")]:
        inputs[row, 6 + flags.index(flag)] = 1
    expected = block.run(inputs, history["flight"].diff().fill_null(1).to_numpy())
    np.testing.assert_array_equal(table[:, 2:6], expected[:, :4])
    assert table["hpt_eff_sd"][20] > 1.2 * table["hpt_eff_sd"][19]


def test_an_empty_column_is_pointed_out(config):
    with pytest.warns(DataWarning, match="no value at all in column 'T3'"):
        estimate(FLIGHTS.with_columns(T3=None), config)


def test_a_sensor_may_be_absent_from_some_tables_and_is_pointed_out_if_from_all(config):
    expected = estimate(FLIGHTS.with_columns(pl.when(ROW >= 50).then("Wf")), config).table
    assert_same(estimate([FLIGHTS[:50].drop("Wf"), FLIGHTS[50:]], config).table, expected)
    with pytest.warns(DataWarning, match="no column 'Wf' .is 'Wff' meant"):
        assert_same(estimate(FLIGHTS[:50].rename({"Wf": "Wff"}), config).table, expected[:50])
    with pytest.raises(ValueError, match="has no column 'T3', 'T45'"):
        estimate(FLIGHTS.drop(*toy.SENSORS), config)


def test_a_time_in_the_wrong_scale_is_pointed_out(config):
    with pytest.warns(DataWarning, match="set `sample_period`"):
        estimate(FLIGHTS.with_columns(pl.col("flight") * 86400), config)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([], "empty list"),
        (np.zeros((3, 3)), "table is a ndarray"),
        ("absent.csv", "absent.csv does not exist"),
        (FLIGHTS[:0], "no data rows"),
        (FLIGHTS.with_columns(T2=None), "no row could be estimated: .* condition is missing"),
        (FLIGHTS.with_columns(flight=None), "row 1 has no 'flight'"),
        ([FLIGHTS, FLIGHTS.with_columns(flight=date(2024, 1, 1))], "holds dates, but held numbers"),
    ],
)
def test_what_cannot_be_estimated_is_refused(config, table, message):
    with pytest.raises(ValueError, match=message):
        gaspath.estimate(table, config)
