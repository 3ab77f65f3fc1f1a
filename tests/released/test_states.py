"""States that the release saved continue, under the same config.

The monitor may improve from release to release, so it is held to the truth and, loosely, to the
release's own continuation. Other filters and the engine are held to the release's numbers.
"""

import json
import shutil

import numpy as np
import polars as pl
import pytest

from released import runs, surface
from released.runs import HEALTH, STORED

FMUS = json.loads((STORED / "fmus.json").read_text())
SDS = [f"{name}_sd" for name in HEALTH]


def continued(name, folder):
    state = shutil.copy(STORED / f"{name}.state", folder)
    found, released = runs.estimate(name, state, True), pl.read_parquet(STORED / f"{name}.parquet")
    assert set(released.columns) <= set(found.columns)
    return found, released


def assert_as_good(found, released, truth, apart=0.004):
    error, released_error = (np.sqrt(np.mean((x - truth) ** 2)) for x in (found, released))
    assert error < 1.2 * released_error + 2e-4
    assert abs(found - released).max() < apart


@pytest.mark.parametrize("name", ["monitor_fitted", "monitor_influence", "monitor_engine"])
def test_a_monitors_state_file_continues(name, tmp_path):
    found, released = continued(name, tmp_path)
    truth = runs.flights(later=True)
    # Its [baseline] implies an error of the model, which that release took as exact. So it follows
    # the prior further where the sensors see little, and ends up to 0.5 points from the release.
    apart = {"apart": 0.006} if name == "monitor_influence" else {}
    assert_as_good(*(table[HEALTH].to_numpy() for table in (found, released, truth)), **apart)
    assert (
        np.mean(abs((found[HEALTH] - truth[HEALTH]).to_numpy()) < 2 * found[SDS].to_numpy()) > 0.85
    )

    # One flight cannot show either fault, so they come from the state.
    damaged, biased = (found.filter(engine=engine).row(0, named=True) for engine in (1, 2))
    assert damaged["hpt_eff"] < -0.012
    assert biased["T3_K_status"] == "bias"


def test_a_kalman_filters_state_file_continues(tmp_path):
    found, released = continued("kalman_fitted", tmp_path)
    numbers = [*HEALTH, *SDS, "Fn_N", "T3_K_residual"]
    np.testing.assert_allclose(found[numbers], released[numbers], rtol=1e-7, atol=1e-10)


def test_a_state_file_is_kept_beside_its_database_which_continues_too(tmp_path):
    first, _ = continued("monitor_fitted", tmp_path)
    state = tmp_path / "monitor_fitted.state"
    assert state.with_suffix(".state.format1").read_bytes() == (STORED / state.name).read_bytes()
    assert state.read_bytes().startswith(b"SQLite format 3")
    assert runs.estimate("monitor_fitted", state, True).equals(first)


@pytest.mark.parametrize("name", FMUS)
def test_an_fmu_keeps_its_variables_and_continues_a_serialised_state(name, tmp_path):
    fmu, released = runs.export(name, tmp_path), FMUS[name]
    assert released["variables"].items() - surface.variables(fmu).items() == set()

    steps_taken, rows = len(runs.fmu_inputs(name, later=False)), runs.fmu_inputs(name, later=True)
    with runs.hosted(fmu) as host:
        host.restore((STORED / f"{name}.fmustate").read_bytes())
        found = np.array(host.run(rows, steps_taken, released["outputs"]))
    if name == "monitor":
        truth = runs.flights(later=True).filter(engine=1)[HEALTH].to_numpy()
        assert_as_good(found, np.array(released["then"]), truth)
    else:
        np.testing.assert_allclose(found, released["then"], rtol=1e-7, atol=1e-10)
