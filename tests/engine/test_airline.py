import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from gaspath.engine.arguments import WEARING
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.faults import Errors

PLAIN = {"vary_design": False, "scatter": 0, "shared_errors": 0, "seasons": 0, "garbled": 0}
QUIET = Errors(noise={"N2": 0, "EGT": 0, "FF": 0})


def over_the_design(engine, readings, truth):
    """Each reading over the design's answer at the reported conditions and true health, in %."""
    alt_m, mach = readings["ALT"] * 0.3048, readings["MACH"]
    static = (readings["TAT"] + 273.15) / (1 + 0.2 * mach**2)
    answer = engine.steady(
        alt_m=alt_m,
        mach=mach,
        dTisa_K=static - (288.15 - 0.0065 * alt_m.clip(upper_bound=11e3)),
        N1_rpm=readings["N1"] * 48,
        health=truth[WEARING],
    )
    ratios = {
        "N2": readings["N2"] * 145 / answer["N2_rpm"],
        "EGT": (readings["EGT"] + 273.15) / answer["T45_K"],
        "FF": readings["FF"] / 3600 / answer["Wf_kg_s"],
    }
    errors = {name: 100 * (ratio - 1) for name, ratio in ratios.items()}
    return readings.with_columns(truth["phase"], **errors)


def fly(engine, **settings):
    airline = Airline(**{"aircraft": 2, "flights": 150, "flights_per_day": 0.4} | PLAIN | settings)
    return over_the_design(engine, *simulate_airline(engine, airline, QUIET))


def test_reports_are_the_engines_answer_and_the_valves_act(engine):
    means = fly(engine).group_by("phase", "BLEED", "ANTI_ICE").agg(pl.col("N2", "EGT", "FF").mean())
    for state, expected in [
        (("takeoff", 0, 0), [0, 0, 0]),
        (("takeoff", 1, 0), [0.15, 1.0, 1.2]),
        (("takeoff", 1, 1), [0.23, 1.6, 1.8]),
        (("cruise", 1, 0), [0.27, 1.8, 2.16]),
    ]:
        (found,) = (row[3:] for row in means.rows() if row[:3] == state)
        assert_allclose(found, expected, atol=0.08)  # N1 is noisy even here


def test_what_the_estimator_is_not_told(engine):
    def cruise(**settings):
        return fly(engine, **settings).filter(phase="cruise", BLEED=1, ANTI_ICE=0)

    shared = cruise(shared_errors=1)
    assert np.corrcoef(shared.filter(engine=1)["FF"], shared.filter(engine=2)["FF"])[0, 1] > 0.7
    months = dict(cruise(seasons=1).group_by(pl.col("time").dt.month()).agg(pl.mean("EGT")).rows())
    assert months[7] - months[1] == pytest.approx(0.5, abs=0.06)
    levels = cruise(scatter=1, aircraft=20, flights=5).group_by("engine").agg(pl.mean("EGT"))
    assert levels["EGT"].std() == pytest.approx(0.4, rel=0.3)
    assert abs(cruise(vary_design=True)["EGT"].mean() - 1.8) > 0.3


def test_the_truth_has_ages_faults_and_hot_day_egt(engine):
    fault = {"engine": 2, "start": 21, "changes": {"hpt_eff": -0.02}}
    bias = {"engine": 1, "start": 31, "sensor": "EGT", "kind": "bias", "size_sd": 4}
    airline = Airline(aircraft=10, flights=40, **PLAIN | {"garbled": 0.05})
    sound = simulate_airline(engine, airline.model_copy(update={"garbled": 0}), Errors())
    readings, truth = simulate_airline(
        engine, airline, Errors(faults=[fault], sensor_faults=[bias])
    )
    assert np.ptp(truth.filter(flight=1)["age"].to_numpy()) > 0.5
    struck = (truth["engine"] == 2) & (truth["flight"] >= 21)
    assert_allclose(truth["hpt_eff"] - sound.truth["hpt_eff"], -0.02 * struck, atol=1e-12)
    hot = engine.steady(mach=0.25, dTisa_K=15, PLA_deg=80, health=truth[WEARING])["T45_K"]
    assert_allclose(truth["EGT_hot_day"] + 273.15, 1.01 * hot)

    biased = (truth["engine"] == 1) & (truth["flight"] >= 31)
    assert_allclose(truth["EGT_fault"], 0.01 * biased * (truth["EGT"] + 273.15))
    change = (readings["EGT"] - sound.readings["EGT"] - truth["EGT_fault"]).abs()
    assert change.filter(~truth["garbled"] & ~struck).max() < 0.11
    differs = (readings != sound.readings).select(pl.any_horizontal(pl.all())).to_series()
    assert (differs == truth["garbled"]).filter(~struck & ~biased).all()
    assert truth["garbled"].mean() == pytest.approx(0.05, abs=0.02)


def test_the_command_makes_sisters_of_any_design(cli, tmp_path):
    options = ["--engines", 4, "--flights", 10, "--design", "mixed", "--out", tmp_path / "a.csv"]
    cli("simulate", "airline", *options)
    reports = (
        pl.read_csv(tmp_path / "a.csv").group_by("aircraft", "time").agg(pl.n_unique("engine"))
    )
    assert reports["engine"].to_list() == [2] * 40
    assert pl.read_csv(tmp_path / "a_truth.csv")["in_range"].all()
