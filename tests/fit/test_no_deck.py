"""From an airline's reports to health, margins and events, with no deck."""

import numpy as np
import polars as pl
import pytest

import gaspath
from gaspath.config import Config, load_config
from gaspath.design import fit_table
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.faults import Errors

pytestmark = pytest.mark.filterwarnings("ignore::gaspath.DataWarning")

HEALTH = [f"{m}_{p}" for m in ("fan", "lpc", "hpc", "hpt", "lpt") for p in ("eff", "flow")]
SDS = [f"{name}_sd" for name in HEALTH]
ONSET = 200


def changed(config, **sections):
    return Config.model_validate({**dict(config), **sections})


@pytest.fixture(scope="module")
def config(root):
    return changed(load_config(root / "examples/airline/config.toml"), fit={"max_hinges": 0})


@pytest.fixture(scope="module")
def airline():
    """Of engines with mixed exhausts, which the sized engine does not have."""
    errors = Errors(
        seed=11,
        faults=[{"engine": 1, "start": ONSET, "changes": {"hpt_eff": -0.015}}],
        sensor_faults=[
            {"engine": 4, "start": ONSET, "sensor": "EGT", "kind": "bias", "size_sd": 6}
        ],
    )
    return simulate_airline(gaspath.Turbofan("mixed"), Airline(aircraft=5, flights=300), errors)


@pytest.fixture(scope="module")
def model(airline, config, tmp_path_factory):
    fit_table(airline.readings, config).model.save(path := tmp_path_factory.mktemp("m") / "m.json")
    return gaspath.load_model(path)


@pytest.fixture(scope="module")
def estimates(airline, config, model):
    return gaspath.estimate(airline.readings, config, model)


def test_health_beats_assuming_none_and_lies_in_its_band(airline, estimates):
    first = pl.col(HEALTH).filter(pl.col("flight") == 1).mean()
    truth = airline.truth.select(pl.col(HEALTH) - first).to_numpy()
    errors = estimates.table[HEALTH].to_numpy() - truth
    assert np.std(errors) < 0.9 * np.sqrt(np.mean(truth**2))
    assert 0.82 < np.mean(abs(errors) < 1.96 * estimates.table[SDS].to_numpy()) < 0.995


@pytest.mark.parametrize(("sensor", "noise"), [("N2", 0.08), ("EGT", 3.0), ("FF", 7.0)])
def test_the_trend_follows_each_engines_own_deviation(airline, estimates, sensor, noise):
    rows = (airline.truth["phase"] == "cruise") & ~airline.truth["garbled"]
    truth = airline.truth[f"{sensor}_deviation"].filter(rows)
    single, trend = (estimates.table[f"{sensor}_{k}"].filter(rows) for k in ("deviation", "trend"))
    scatter, left = (np.nanstd(each - truth) for each in (single, trend))
    assert noise < scatter < 2.2 * noise
    assert left < 0.6 * scatter


@pytest.mark.parametrize("smooth", [False, True])
def test_the_margin_is_the_true_one(airline, config, model, estimates, smooth):
    sisters = airline.readings["aircraft"] == 3
    table = estimates.table.filter(sisters)
    if smooth:
        table = gaspath.estimate(airline.readings.filter(sisters), config, model, smooth=True).table
    truth = 1100 - airline.truth["EGT_hot_day"].filter(sisters)
    errors = (table["egt_margin_trend"] - truth).to_numpy()
    assert np.sqrt(np.mean(errors**2)) < 4
    assert np.mean(abs(errors) < 1.96 * table["egt_margin_trend_sd"].to_numpy()) > 0.8
    assert table["egt_margin_trend_sd"].median() < 5
    assert abs((table["egt_margin"] - truth).fill_nan(None).median()) < 4
    assert table.filter(phase="cruise")["egt_margin"].is_nan().all()


def test_from_cruise_alone_the_margin_is_rough_and_says_so(airline, config):
    cruise = airline.truth["phase"] == "cruise"
    readings, truth = airline.readings.filter(cruise), 1100 - airline.truth["EGT_hot_day"]
    table = gaspath.estimate(readings, config, fit_table(readings, config).model).table
    errors = table["egt_margin_trend"] - truth.filter(cruise)
    assert (errors.abs() < 2 * table["egt_margin_trend_sd"]).all()
    assert np.corrcoef(table["egt_margin_trend"], truth.filter(cruise))[0, 1] > 0.9


def test_damage_and_a_bias_are_told_apart_and_no_sister_is_blamed(airline, estimates):
    onsets = dict(airline.truth.filter(flight=ONSET, phase="takeoff")["engine", "time"].rows())
    damage, bias = estimates.events.filter(pl.col("kind") != "fast_wear").rows(named=True)
    assert (damage["engine"], damage["kind"]) == (1, "abrupt_fault")
    assert {"hpt", "hpc"} <= set(damage["candidates"].split(", "))
    assert (bias["engine"], bias["kind"], bias["where"]) == (4, "bias", "EGT")
    for event in (damage, bias):
        assert 0 <= (event["detected"] - onsets[event["engine"]]).total_seconds() < 4 * 86_400


def test_what_both_engines_of_an_aircraft_share_is_no_event(airline, config, model):
    """An air temperature probe that reads 3 K low from one flight on."""
    rows = (airline.truth["aircraft"] == 3) & (airline.truth["flight"] >= ONSET)
    readings = airline.readings.with_columns(pl.col("TAT") - 3 * rows.cast(int)).filter(aircraft=3)
    assert gaspath.estimate(readings, config, model).events.is_empty()


def test_garbled_and_off_phase_rows_are_set_aside(airline, config, model, estimates):
    aside = estimates.table["model_status"] == "set_aside"
    assert 0 < aside.sum() == (aside & airline.truth["garbled"]).sum()
    assert any("set aside" in problem for problem in estimates.problems)
    climb = airline.readings.filter(engine=2).with_columns(
        ALT=pl.when(pl.int_range(pl.len()) == 51).then(18_000).otherwise("ALT")
    )
    table = gaspath.estimate(climb, config, model).table
    assert table[51, "model_status"] == "set_aside"
    assert table[51, HEALTH].equals(table[50, HEALTH])


def test_take_off_and_cruise_rows_inform_one_estimate(airline, config, model):
    """Two files, of which the take-offs have no fuel flow and the cruises no anti-ice valve."""
    is_cruise = airline.truth["phase"] == "cruise"
    cruises = airline.readings.filter(is_cruise).drop("ANTI_ICE")
    takeoffs = airline.readings.filter(~is_cruise).drop("FF")
    model = fit_table([cruises, takeoffs], config).model
    both = gaspath.estimate([cruises, takeoffs], config, model)
    alone = gaspath.estimate(cruises, config, model).table["egt_margin_trend_sd"]
    assert both.table["egt_margin_trend_sd"][: len(cruises)].median() < 0.8 * alone.median()
    assert "dead" not in both.events["kind"]


@pytest.mark.parametrize(
    ("section", "entry", "message"),
    [
        ("conditions", {"TAT": {"unit": "degC"}}, "the air's temperature"),
        ("conditions", {"TAT": {"name": "T2_K", "unit": "K"}}, "check .*`unit`"),
        ("sensors", {"EGT": {"unit": "degC"}}, 'no "EGT"; it has .*T45_K'),
        ("sensors", {"EGT": {"name": "T45_K", "unit": "degR"}}, "no turbofan reads"),
        ("outputs", {"flight": {}}, r"leave out \[outputs\]"),
    ],
)
def test_what_cannot_be_sized_is_named(airline, config, section, entry, message):
    wrong = changed(config, **{section: getattr(config, section) | entry})
    with pytest.raises(ValueError, match=message):
        fit_table(airline.readings.with_columns(flight=1.0), wrong)


def test_the_agtf30_example_needs_no_calibration(root, data):
    config, flights = root / "examples/agtf30/no_deck.toml", data / "agtf30/flights.csv"
    found = gaspath.estimate(flights, config, fit_table(flights, config).model)
    truth = pl.read_csv(data / "agtf30/flights_truth.csv", infer_schema_length=None)
    errors = (found.table[HEALTH] - truth[HEALTH]).to_numpy()
    assert np.sqrt(np.mean(errors.reshape(6, 500, 10) ** 2, axis=1)).mean() < 0.0025
    assert 0.85 < np.mean(abs(errors) < 1.96 * found.table[SDS].to_numpy()) < 0.99
    named = set(found.events["engine", "where"].rows())
    assert {(2, "fan"), (4, "hpc"), (6, "hpt")} <= named
    assert len(found.events) <= 6


def test_the_cfm56_example_follows_the_makers_trend(root, data):
    config = changed(load_config(root / "examples/cfm56/config.toml"), fit={"max_hinges": 0})
    files = sorted(data.glob("cfm56/7B26_*"))
    table = gaspath.estimate(files, config, fit_table(files, config).model).table
    makers = pl.read_csv(data / "cfm56/vendor_trend.csv", try_parse_dates=True)
    both = table.join(makers, on=["engine_id", "flight_datetime"]).to_pandas()
    assert both.query("phase == 'cruise'")[["ZT49_deviation", "DEGT"]].corr().min().min() > 0.97
    assert both.query("phase == 'takeoff'")[["egt_margin", "EGTHDM"]].corr().min().min() > 0.95
