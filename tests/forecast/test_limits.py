"""Forecasts to a limit, on wear whose crossing is known in closed form."""

import datetime

import numpy as np
import polars as pl
import pytest

import gaspath
from forecast.fleets import LIMIT, MODEL, SETTINGS, even, fly
from gaspath import _core
from gaspath.config import Config


def forecast(engines, limits=LIMIT, horizon=None, **sections):
    config = Config.model_validate(SETTINGS | sections)
    return gaspath.forecast(engines, config, MODEL, limits=limits, horizon=horizon)


def test_even_wear_is_followed_to_its_crossing():
    ends = np.array([300, 400, 500, 700, 900])
    table = forecast([fly(end, even(end, 250)) for end in ends], horizon=100).table
    assert table["flights_left"].to_numpy() == pytest.approx(ends - 250, rel=0.15)
    assert (table["flights_left_p05"] < ends - 250).all()
    assert (table["flights_left_p95"] > ends - 250).all()
    assert table["chance_within_horizon"][0] > 0.9 and table["chance_within_horizon"][-1] < 0.01
    assert table["expected_within_horizon"][-1] == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("power", [0.6, 1, 2, 3])
def test_intervals_hold_for_early_and_late_wear(power):
    """Noisy readings of a margin that falls from 40 to 0, seen until half of it is gone."""
    rng = np.random.default_rng(0)
    ends = rng.uniform(400, 1200, 30)
    ages = (ends * 0.5 ** (1 / power)).astype(int)
    fleet = []
    for end, age in zip(ends, ages, strict=True):
        flights = np.arange(1.0, age + 1)
        fleet.append((flights, 40 * (1 - (flights / end) ** power) + rng.normal(0, 2, age), [], 0))
    lives = [trend.forecast(0, True)[0] for trend in _core.Trend.of_fleet(fleet, -40, 500)]
    low, median, high = np.array([[x.quantile(p) for x in lives] for p in (0.05, 0.5, 0.95)])
    truth = ends - ages
    assert np.mean((low <= truth) & (truth <= high)) >= 0.85
    assert np.median(median / truth) == pytest.approx(1, abs=0.25)
    lines = np.array([np.polyfit(x[-100:] - x[-1], y[-100:], 1) for x, y, *_ in fleet])
    assert np.mean(abs(median - truth)) < np.mean(abs(-lines[:, 1] / lines[:, 0] - truth))


def test_a_random_walk_has_the_band_of_its_theory():
    rng = np.random.default_rng(1)
    walks = rng.normal(0, 0.3, (60, 600)).cumsum(axis=1)
    flights = np.arange(1.0, 501)
    fleet = [(flights, walk[:500] + rng.normal(size=500), [], 0) for walk in walks]
    trends = _core.Trend.of_fleet(fleet, 5, 500)
    widths = [trend.quantile(0.95, 100) - trend.quantile(0.05, 100) for trend in trends]
    assert np.median(widths) == pytest.approx(2 * 1.645 * 0.3 * np.sqrt(100), rel=0.3)


def test_a_wash_steps_the_level_and_a_new_module_starts_afresh():
    flights = np.arange(1, 301)
    engines = [
        fly("washed", even(400, 300) + 0.003 * (flights > 250), work={251: "wash"}),
        fly("renewed", np.r_[even(200, 150), even(400, 150)], work={151: "replace hpc"}),
        fly("other", even(400, 300), np.r_[even(400, 295), np.zeros(5)], {296: "replace hpt"}),
        fly("just renewed", np.r_[even(400, 297), even(400, 3)], work={298: "replace hpc"}),
        fly("damaged", even(600, 300) - 0.004 * (flights > 240)),
        *(fly(i, even(400, 300)) for i in range(3)),
    ]
    table = forecast(engines).table[:5]
    assert table["flights_left"].to_list() == pytest.approx([180, 250, 100, 397, 140], rel=0.2)
    assert table["status"].to_list() == ["ok", "ok", "ok", "short_history", "ok"]


def test_an_engine_far_faster_than_the_fleet_is_flagged_and_still_believed():
    engines = [fly("fast", even(150, 100)), *(fly(i, even(2000 + 50 * i, 400)) for i in range(8))]
    table = forecast(engines).table
    assert table["status"].to_list() == ["unlike_fleet"] + ["ok"] * 8
    assert table["flights_left"][0] == pytest.approx(50, rel=0.2)


def test_the_first_of_several_limits_is_named():
    engines = [
        fly("hpc", even(300, 200), even(900, 200)),
        fly("hpt", even(900, 200), even(300, 200)),
        fly("past", even(150, 200)),
    ]
    limits = {"limits": {"hpt_eff": {"at_least": -0.015}}}
    table = forecast(engines, forecast=limits).table
    assert table["first_end"].to_list() == [
        "hpt_eff" if n == "hpt" else "hpc_eff" for n in table["esn"]
    ]
    assert table["flights_left"].to_list() == pytest.approx([100, 100, 0], abs=15)
    assert table["first_end_chance"].min() > 0.95
    assert table["flights_to_hpt_eff"][0] == pytest.approx(700, rel=0.25)


def test_dates_follow_each_engine_s_recent_use():
    start = datetime.datetime(2025, 1, 1)

    def dated(name, hours):
        times = [start + datetime.timedelta(hours=int(hour)) for hour in np.cumsum(hours)]
        return fly(name, even(600, 400)).with_columns(flight=pl.Series(times))

    engines = [dated("busy", [48] * 100 + [8] * 300), dated("idle", [8] * 300 + [48] * 100)]
    table = forecast(engines).table
    assert table["flights_left"].to_list() == pytest.approx([200, 200], rel=0.15)
    for engine, row, a_day in zip(engines, table.iter_rows(named=True), [3, 0.5], strict=True):
        days = (row["date"] - engine["flight"][-1].date()).days
        assert days == pytest.approx(row["flights_left"] / a_day, abs=1)
        assert row["date_p05"] < row["date"] < row["date_p95"]


def test_an_age_column_counts_flights_that_have_no_row():
    engine = fly("sparse", even(200, 100)).with_columns(csn=1000.0 + 5 * pl.col("flight"))
    engine[[40, 60], "csn"] = [None, 99999.0]
    with pytest.warns(gaspath.DataWarning, match="has 99999 in 'csn' at 61"):
        row = forecast(engine, forecast={"age": "csn"}).table.row(0, named=True)
    assert (row["age"], row["flights_left"]) == (1500, pytest.approx(500, rel=0.2))


def test_an_output_is_forecast_at_the_engine_s_usual_conditions():
    engine = gaspath.Turbofan()
    readings, truth = engine.fleet(engines=1, flights=300, seed=3)
    usual = {
        name: truth_mean
        for name, truth_mean in readings[:200].mean().row(0, named=True).items()
        if name in ("alt_m", "mach", "dTisa_K", "N1_rpm")
    }
    health = {name: truth[name][-1] for name in truth.columns if name.endswith(("_eff", "_flow"))}
    limit = float(engine.steady(**usual, health=health)["T4_K"])
    row = gaspath.forecast(readings[:200], "turbofan", limits={"T4_K": limit}).table.row(
        0, named=True
    )
    assert 30 < row["flights_left_p05"] < 100 < row["flights_left_p95"]
    assert 50 < row["flights_left"] < 200


def test_the_backtest_finds_the_true_crossings():
    ends = np.arange(300, 400, 20)
    summary, cases = forecast([fly(end, even(end, 450)) for end in ends], horizon=50).backtest
    assert summary["what"].to_list() == ["flights to hpc_eff", "hpc_eff in 50 flights"]
    crossings, ahead = cases.partition_by("what", maintain_order=True)
    assert (crossings["age"] + crossings["truth"] - crossings["esn"]).abs().max() < 10
    assert ahead["truth"].to_numpy() == pytest.approx(
        -0.015 * (ahead["age"] + 50) / ahead["esn"], abs=4e-4
    )
    assert summary["coverage"].min() > 0.85
    assert summary["rmse"][1] < summary["no_change_rmse"][1] / 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": None}, "nothing to forecast to"),
        ({"limits": {"hpc_ef": -0.01}}, "no limit on 'hpc_ef'; there can on 'hpc_eff'"),
        ({"limits": {"hpc_eff": -1.5}}, "health is a fraction"),
        ({"limits": {"hpc_eff": np.nan}}, "give a number"),
        ({"horizon": 0}, "above 0"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        forecast(fly(1, even(300, 20)), **options)


def test_the_trend_of_a_slow_fleet_does_not_depend_on_how_far_its_limit_is():
    engines = [fly(i, even(5000, 120)) for i in range(4)]
    near, far = (forecast(engines, {"hpc_eff": x}, 30).backtest.cases for x in (-0.1, -0.4))
    assert near.equals(far)
