"""`gaspath forecast` as it is run: from tables, from the daily history, and into the report."""

import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gaspath
from forecast.fleets import LIMIT, MODEL, SETTINGS, even, fly
from gaspath.config import Config

CONFIG = """
[table]
engine = "esn"
time = "flight"
maintenance = "work"
[sensors]
a.sd = 0.5
b.sd = 0.5
c.sd = 0.5
[health]
initial_sd = 0.001
"""
MARKUP = "<img src=x onerror=window.hit=1>"


@pytest.fixture(scope="module")
def flights():
    """Two flights a day, and 460, 60 and 276 left. One engine's wash gave back 0.3 %."""
    washed = even(480, 300) + 0.003 * (np.arange(300) >= 150)
    engines = [
        fly("slow", even(760, 300)),
        fly(MARKUP, even(360, 300)),
        fly("washed", washed, work={151: "wash"}),
    ]
    start = datetime.datetime(2025, 1, 1)
    return pl.concat(engines).with_columns(flight=start + pl.duration(hours=12 * pl.col("flight")))


def test_the_daily_history_gives_the_forecasts_of_the_whole_table(flights, tmp_path):
    config, state = Config.model_validate(SETTINGS), tmp_path / "fleet.db"
    for _, days in flights.group_by(pl.col("flight").dt.quarter(), maintain_order=True):
        gaspath.estimate(days, config, MODEL, state=state)
    kept = state.read_bytes()
    daily = gaspath.forecast(None, config, MODEL, limits=LIMIT, state=state).table
    whole = gaspath.forecast(flights, config, MODEL, limits=LIMIT).table
    assert_frame_equal(daily.sort("esn"), whole.sort("esn"))
    assert state.read_bytes() == kept


def test_the_command_writes_forecasts_scores_and_a_report(cli, flights, browser, tmp_path):
    flights.write_parquet(tmp_path / "flights.parquet")
    (tmp_path / "config.toml").write_text(CONFIG)
    MODEL.save(tmp_path / "model.json")
    done = cli(
        *["forecast", "flights.parquet", "--config", "config.toml", "--model", "model.json"],
        *["--limit", "hpc_eff=-0.015", "--horizon", 50, "--out", "out.csv"],
        *["--backtest", "cases.csv", "--report", "report.html"],
        cwd=tmp_path,
    )
    table = pl.read_csv(tmp_path / "out.csv")
    assert table["flights_left"].to_list() == pytest.approx([460, 60, 276], rel=0.2)
    cases = len(pl.read_csv(tmp_path / "cases.csv"))
    assert f"hpc_eff in 50 flights: {cases} cases" in done.stdout

    page, trouble = browser.new_page(offline=True), []
    page.on("pageerror", trouble.append)
    page.goto((tmp_path / "report.html").as_uri() + "#engine=washed")
    assert page.locator("#ranking a").all_inner_texts() == [MARKUP, "washed", "slow"]
    assert page.locator("#fans .fan").count() == 1
    assert f"{table['flights_left'][2]:.0f} flights left" in page.inner_text("#forecast-facts")
    recovered = page.locator("#washes td").last.inner_text().split()[0]
    assert float(recovered) == pytest.approx(0.3, abs=0.04)
    removals = page.evaluate("data.forecast.removals")
    assert removals["labels"][np.argmax(removals["counts"])] in ("2025-06", "2025-07")
    assert sum(removals["counts"]) == pytest.approx(3, abs=0.1)
    assert not trouble and page.evaluate("window.hit") is None


def test_an_input_is_never_overwritten(cli, tmp_path):
    arguments = ["a.txt", "--preset", "cmapss", "--failures", "b.txt", "--out", "b.txt"]
    assert "is also an input" in cli("forecast", *arguments, code=2, cwd=tmp_path).stderr
