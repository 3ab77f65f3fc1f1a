"""Random fleets in random deliveries: no reading is lost, and the history equals one run."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

import gaspath
from fleet import toy
from fleet.test_state import assert_same, query
from gaspath import Variable, estimate
from gaspath.fleet.history import replay

pytestmark = pytest.mark.filterwarnings("ignore::gaspath.DataWarning")

SENSORS = list(toy.SENSORS)
TIMES = {
    "dates": (datetime(2022, 3, 1) + pl.duration(days="day")).dt.date(),
    "departures": datetime(2022, 3, 1, 5) + pl.duration(days="day", minutes="csn"),
    "numbers": pl.col("day"),
}
MODEL = gaspath.CallableModel(
    lambda health, conditions: toy.sensors(health, conditions[:2]),
    health=toy.HEALTH,
    inputs=[*toy.callable_model().signature.inputs, Variable("mach"), Variable("bleed")],
    sensors=toy.callable_model().signature.sensors,
).linearize()


@pytest.fixture(autouse=True)
def _close_checkpoints(monkeypatch):
    monkeypatch.setattr(replay, "ROWS_A_CHECKPOINT", 5)


def config_with(configure, *, cycles):
    table = "[table]\ncheck_units = false" + '\ncycles = "csn"' * cycles
    return configure({"[table]": table, "[sensors]": "mach = {}\nbleed.flag = true\n[sensors]"})


def reports(random, time):
    """Several flights a day, each with a take-off, a cruise or both, at coarse conditions."""
    parts = []
    for engine in ("A", "B"):
        flights = pl.DataFrame(
            {
                "day": (random.random(16) < 0.4).cumsum(),
                "csn": 700.0 + random.integers(1, 3, 16).cumsum(),
            }
        )
        rows = flights.join(pl.DataFrame({"mach": [0.25, 0.78]}), how="cross").sort("csn", "mach")
        parts.append(rows.filter(random.random(32) < 0.85).with_columns(engine=pl.lit(engine)))
    rows = pl.concat(parts)
    conditions = toy.CONDITIONS * np.where(rows[["mach"]].to_numpy() < 0.5, [1.15, 2.8], 1)
    conditions[:, 0] += random.integers(0, 2, len(rows))
    readings = toy.sensors(np.zeros(2), conditions)
    readings += toy.SD * random.standard_normal(readings.shape)
    readings[:, 3][random.random(len(rows)) < 0.1] = np.nan
    values = pl.DataFrame(np.hstack([conditions, readings]), ["T2", "P2", *SENSORS])
    return rows.hstack(values).with_columns(flight=TIMES[time], bleed=1)


@pytest.mark.parametrize("seed", range(18))
def test_no_reading_is_lost_and_the_history_equals_one_run(configure, tmp_path, stream, seed):
    random, state = np.random.default_rng(seed), tmp_path / "fleet.state"
    has_cycles = seed % 4 > 0
    config, rows = config_with(configure, cycles=has_cycles), reports(random, [*TIMES][seed % 3])
    if seed >= 12:
        mistyped = pl.col("csn") == random.choice(rows["csn"])
        rows = rows.with_columns(csn=pl.when(mistyped).then(10 * pl.col("csn")).otherwise("csn"))
    shuffled = rows[random.permutation(len(rows))]
    if seed % 2:
        deliveries = [
            part for phase in shuffled.partition_by("mach") for part in (phase[:9], phase)
        ]
    else:
        deliveries = [shuffled[start : start + 20] for start in range(0, len(rows), 15)]
    for delivery in deliveries:
        estimate(delivery, config, MODEL, state=state)
    assert query(state, "SELECT T3 FROM readings ORDER BY T3") == rows[["T3"]].sort("T3").rows()
    assert query(state, "SELECT count(*) FROM replaced") == [(0,)]

    # Without cycles, only the order of arrival says which of a day's rows came first.
    arrived = pl.concat(deliveries).unique(maintain_order=True, keep="first")
    whole = estimate(rows if has_cycles else arrived, config, MODEL)
    if not has_cycles:
        estimate(arrived, config, MODEL, state=state)
    stored = estimate([], config, MODEL, state=state).table
    assert_same(stored.sort("engine", maintain_order=True), whole._histories())
    stream(8)
    assert_same(estimate(arrived, config, MODEL)._histories(), whole._histories())


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize(
    "change", [pl.col("T45") + 4, pl.col("csn") + 0.5, pl.col(SENSORS).round(2)], ids=str
)
def test_a_correction_finds_its_own_row_among_those_of_its_time(configure, tmp_path, time, change):
    config, state = config_with(configure, cycles=True), tmp_path / "fleet.state"
    rows = reports(np.random.default_rng(20), time)
    estimate(rows, config, MODEL, state=state)
    corrected = rows[11].with_columns(change)
    estimate(corrected, config, MODEL, state=state)
    assert query(state, "SELECT T45, cycles FROM replaced") == [rows["T45", "csn"].row(11)]
    expected = estimate(pl.concat([rows[:11], corrected, rows[12:]]), config, MODEL)
    assert_same(estimate([], config, MODEL, state=state).table, expected._histories())
