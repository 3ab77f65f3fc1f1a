"""One bad cell, row or engine leaves the fit of the rest as it was."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import gaspath
from fit.test_no_deck import changed
from fit.test_table import BASELINE, KNOWN, calibration, configured, flights
from gaspath import DataWarning
from gaspath.config import load_config
from gaspath.design import fit_table
from gaspath.fleet.peer_check import find_among_peers
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.faults import Errors

pytestmark = pytest.mark.filterwarnings("error::gaspath.DataWarning")

ENGINE = pl.col("engine")
FLIGHT = pl.int_range(pl.len()).over(ENGINE) // 2 + 1
FAHRENHEIT = pl.col("EGT") * 1.8 + 32


@pytest.fixture(scope="module")
def config(root):
    airline = load_config(root / "examples/airline/config.toml")
    layout = airline.table.model_copy(update={"cycles": "csn"})
    return changed(airline, fit={"max_hinges": 0}, table=layout)


@pytest.fixture(scope="module")
def reports():
    fleet = simulate_airline(gaspath.Turbofan(), Airline(aircraft=3, flights=80), Errors(seed=3))
    return fleet.readings.with_columns(csn=4000 + FLIGHT)


@pytest.fixture(scope="module")
def clean(reports, config):
    return fit_table(reports, config)


def spoiled(reports, rows, change):
    return reports.with_columns(pl.when(rows).then(change).otherwise(change.meta.output_name()))


def assert_same_fit(one, other):
    assert (one.rows, one.error, one.notes) == (other.rows, other.error, other.notes)
    np.testing.assert_array_equal(one.model.noise, other.model.noise)


@pytest.mark.parametrize(
    ("wrong", "change", "unit"),
    [
        *((wrong, FAHRENHEIT, "degF") for wrong in ([3], [1, 2, 3], [1, 2, 3, 4])),
        ([2, 5], pl.col("EGT") + 273.15, "K"),
        ([3], pl.col("TAT") * 1.8 + 32, "degF"),
    ],
    ids=["one", "half", "most", "kelvin", "a condition"],
)
def test_the_engines_in_another_unit_are_named(reports, config, wrong, change, unit):
    engines = spoiled(reports, ENGINE.is_in(wrong), change).sort("engine").partition_by("engine")
    found = find_among_peers(engines, config)
    named = {place + 1: [(m.column, m.fitting) for m in each] for place, each in found.items()}
    assert named == {engine: [(change.meta.output_name(), unit)] for engine in wrong}


def test_an_engine_that_flies_otherwise_is_in_no_other_unit(reports, config):
    is_cruise = pl.col("MACH") > 0.5
    for rows in (is_cruise | (ENGINE != 3), is_cruise | (ENGINE == 3), is_cruise ^ (ENGINE == 3)):
        assert find_among_peers(reports.filter(rows).partition_by("engine"), config) == {}


@pytest.mark.parametrize(
    "change",
    [pl.col("FF") * 2.2046, pl.col("ALT") * 0.3048, pl.col("N1") * 52],
    ids=["lb", "m", "rpm"],
)
def test_an_engine_in_another_unit_is_left_out(reports, config, change):
    with pytest.warns(DataWarning, match=f"leaves out engine '3': '{change.meta.output_name()}'"):
        fit = fit_table(spoiled(reports, ENGINE == 3, change), config)
    assert_same_fit(fit, fit_table(reports.filter(ENGINE != 3), config))


def test_a_spell_in_another_unit_is_left_out(reports, config, clean):
    fit = fit_table(spoiled(reports, (ENGINE == 3) & (FLIGHT > 65), FAHRENHEIT), config)
    assert fit.ignored["T45_K"] == clean.ignored.get("T45_K", 0) + 30
    assert fit.error == pytest.approx(clean.error, rel=0.03)


def test_rows_that_an_estimate_leaves_out_are_not_fitted(reports, config, clean):
    again = reports.with_columns(pl.col(pl.Float64).cast(pl.Float32))
    future = reports[:2].with_columns(pl.col("time") + timedelta(36500))
    with pytest.warns(DataWarning) as caught:
        fit = fit_table([reports, again, future, reports[0].with_columns(engine=None)], config)
    for flaw in ("in 960 rows a row already counted", "2 rows the date is far", "no 'engine'"):
        assert any(flaw in str(warning.message) for warning in caught)
    assert_same_fit(fit, clean)


def test_a_mistyped_count_and_a_word_among_numbers_change_little(reports, config, clean):
    typed = spoiled(reports, (ENGINE == 2) & (FLIGHT == 80), pl.col("csn") * 10)
    typed = typed.with_columns(typed["EGT"].cast(pl.String).scatter(9, "ERR"))
    with pytest.warns(DataWarning) as caught:
        fit = fit_table(typed, config)
    assert "'ERR' is not a number" in str(caught[0].message)
    assert "engine 2 has 40800 in 'csn'" in str(caught[1].message)
    np.testing.assert_allclose(fit.model.noise, clean.model.noise, rtol=0.01)


def test_a_deck_given_twice_is_fitted_once(tmp_path):
    with pytest.warns(DataWarning, match="in 40 rows a row already counted"):
        assert fit_table([calibration()] * 2, configured(tmp_path, KNOWN)).rows == 40


def test_a_header_in_another_unit_is_refused_unless_the_check_is_off(tmp_path, cli):
    flights().rename({"fuel": "fuel [kg/h]"}).write_csv(table := tmp_path / "table.csv")
    command = "fit", table, "--config", configured(tmp_path, BASELINE), "--out", tmp_path / "m.json"
    assert "is in kg/h" in cli(*command, code=2).stderr
    assert "Fitted 30 rows" in cli(*command, "--no-unit-check").stdout


def test_a_counter_that_restarts_starts_another_history(reports, config):
    is_later = (ENGINE == 6) & (FLIGHT > 40)
    overhauled = spoiled(reports, is_later, pl.col("csn") - 4040)
    renamed = spoiled(overhauled, is_later, ENGINE + 1)
    assert_same_fit(fit_table(overhauled, config), fit_table(renamed, config))


def test_the_cycles_may_be_the_time(tmp_path):
    config = BASELINE.replace("[table]", '[table]\ncycles = "cycle"')
    assert fit_table(flights(), configured(tmp_path, config)).rows == 30
