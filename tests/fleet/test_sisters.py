"""Which rows are paired as sisters, on every path through a run."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gaspath
from fleet import toy
from gaspath import estimate
from gaspath.fleet.history import replay
from gaspath.fleet.stepping import Stepper
from gaspath.models.discrepancy import Discrepancy, Phase

ROW = pl.int_range(pl.len())
# Three engines on one aircraft, two on another, and one on none.
AIRCRAFT = {"E0": "A", "E1": "A", "E2": "A", "E3": "B", "E4": "B", "E5": None}
FLIGHTS = toy.fly(engines=6, flights=20).with_columns(
    pl.when(ROW % 5 > 0).then("T3"), tail=pl.col("engine").replace_strict(AIRCRAFT)
)


@pytest.fixture
def config(configure, tmp_path):
    """With a model that knows of an error which the engines of an aircraft share."""
    model = gaspath.load_model(tmp_path / "model.json")
    shared = Phase("", np.ones(4), toy.BY_HEALTH, np.zeros((4, 4)), np.diag(4 * toy.SD**2))
    model.discrepancy = Discrepancy([shared]).scaled(1 / toy.TRIM)
    model.save(tmp_path / "model.json")
    return configure({"kalman": "monitor", "[table]": '[table]\naircraft = "tail"'})


@pytest.fixture
def given(monkeypatch):
    """The sisters' T3 that each row last came to its estimator with, by the row's T2."""
    seen, step = {}, Stepper.step

    def spy(self, fleet, rows, *others):
        seen.update(rows["T2", "T3_sisters"].rows())
        return step(self, fleet, rows, *others)

    monkeypatch.setattr(Stepper, "step", spy)
    return seen


def assert_paired(given, flights):
    new = toy.sensors(np.zeros(2), flights["T2", "P2"].to_numpy())
    flights = flights.with_columns(deviation=flights["T3"] - new[:, 0])
    pairs = flights.join(flights, ["tail", "flight"]).filter(
        pl.col("engine") != pl.col("engine_right")
    )
    means = dict(pairs.group_by("T2").agg(pl.col("deviation_right").mean()).drop_nulls().rows())
    assert 30 < len(means) < 100
    expected = [means.get(row, np.nan) for row in flights["T2"]]
    np.testing.assert_allclose([given[row] for row in flights["T2"]], expected, atol=1e-6)


@pytest.mark.parametrize("streamed", [False, True])
def test_a_row_gets_the_mean_deviation_of_its_sisters(config, given, stream, streamed):
    if streamed:
        stream()
    estimate(FLIGHTS.sample(fraction=1, shuffle=True, seed=0), config)
    assert_paired(given, FLIGHTS)


@pytest.mark.filterwarnings("ignore:18 stored rows were replaced")
def test_late_corrected_and_withdrawn_rows_replay_their_sisters(
    config, given, tmp_path, monkeypatch
):
    monkeypatch.setattr(replay, "ROWS_A_CHECKPOINT", 4)
    state = tmp_path / "state"
    is_e1, is_early = pl.col("engine") == "E1", pl.col("flight") < 20
    wrong = FLIGHTS.with_columns(
        pl.col("T3") + 2 * is_e1, tail=pl.when(is_e1 & is_early).then(pl.lit("B")).otherwise("tail")
    )
    for table in (wrong.remove(engine="E0"), wrong.filter(engine="E0"), FLIGHTS.filter(is_e1)):
        estimate(table, config, state=state)
    is_gone = (pl.col("engine") == "E4") & ~is_early
    stored = estimate([], config, state=state, withdraw=FLIGHTS.filter(is_gone)).table
    assert_paired(given, FLIGHTS.remove(is_gone))
    whole = estimate(FLIGHTS.remove(is_gone), config).table
    assert_frame_equal(stored.sort("engine", "flight"), whole, check_exact=True)
