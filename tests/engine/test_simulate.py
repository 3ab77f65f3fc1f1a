import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from gaspath.engine.arguments import WEARING


def test_a_fleets_truth_is_the_engines_answer_and_its_noise_is_as_asked(engine):
    readings, truth = engine.fleet(5, 400, phase="takeoff", noise={"T3_K": 0.2, "N1_rpm": 0.1})
    where = {name: truth[name] for name in ("alt_m", "mach", "dTisa_K", "N1_rpm")}
    assert_allclose(engine.steady(**where, health=truth[WEARING])["T3_K"], truth["T3_K"], rtol=1e-9)
    for name, sd in [("T3_K", 0.002), ("N1_rpm", 0.001)]:
        assert (readings[name] / truth[name]).std() == pytest.approx(sd, rel=0.06)
    assert readings.columns == ["engine", "flight", *where, "T3_K"]
    assert truth["in_range"].all()


def test_engines_start_new_and_wear_steadily_in_their_own_ways(engine):
    truth = engine.fleet(30, 50, life=0.5).truth
    wear = truth[WEARING].to_numpy().reshape(30, 50, 10) / engine.worn(0.5)
    assert (wear[:, 0] == 0).all()
    assert (np.diff(wear, axis=1) > 0).all()
    assert 0.4 <= wear[:, -1].min() < wear[:, -1].max() <= 1.3
    halfway = wear[:, 25] / wear[:, -1]
    assert halfway.min() < 0.2 < 0.8 < halfway.max()


def test_faults_change_what_they_name_and_nothing_else(engine):
    sensor_faults = [
        {"engine": 1, "sensor": "T3_K", "kind": "bias", "size_sd": -5, "start": 101},
        {"engine": 1, "sensor": "P25_Pa", "kind": "drift", "start": 200},
        {"engine": 1, "sensor": "T5_K", "kind": "spikes", "rate": 0.2},
    ]
    fault = {"engine": 2, "start": 150, "changes": {"nozzle_area": 0.01, "fan_eff": -0.02}}
    sound, faulty = (
        engine.fleet(2, 400),
        engine.fleet(2, 400, faults=[fault], sensor_faults=sensor_faults),
    )
    step = (faulty.truth["fan_eff"] - sound.truth["fan_eff"]).to_numpy()
    assert_allclose(step, np.where(np.arange(1, 801) >= 550, -0.02, 0), atol=1e-15)

    def error(name):
        change = (faulty.readings[name] - sound.readings[name])[:400]
        assert_allclose(change, faulty.truth[f"{name}_fault"][:400], atol=1e-8)
        return (change / sound.truth[name][:400]).to_numpy()

    flights = np.arange(1, 401)
    assert_allclose(error("T3_K"), np.where(flights > 100, -0.0075, 0), atol=1e-12)
    assert_allclose(error("P25_Pa"), 0.02 * np.maximum(flights - 200, 0) / 200, atol=1e-12)
    assert set(error("T5_K").round(9)) == {0, 0.025}
    assert (error("T5_K") > 0).mean() == pytest.approx(0.2, abs=0.06)
    assert not error("T45_K").any()


def test_random_faults_come_as_often_as_asked_and_by_the_seed(engine):
    chances = {"fault_chance": 0.3, "sensor_fault_chance": 0.6}
    truth = engine.fleet(200, 10, life=0, **chances).truth
    faults = pl.any_horizontal(pl.col("^.*_fault$") != 0)
    struck = truth.group_by("engine").agg(
        module=pl.any_horizontal(pl.col(WEARING) != 0).any(), sensor=faults.any()
    )
    assert struck["module"].mean() == pytest.approx(0.3, abs=0.1)
    # In so few flights, most spiking sensors never spike.
    assert 0.33 < struck["sensor"].mean() < 0.6
    assert_frame_equal(truth, engine.fleet(200, 10, life=0, **chances).truth)
    assert not truth.equals(engine.fleet(200, 10, life=0, seed=1, **chances).truth)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"engines": 0}, "engines: .* greater than or equal to 1"),
        ({"engines": 10**6}, "at most 5,000,000 rows"),
        ({"noise": {"EGT": 1}}, "noise has 'EGT'"),
        ({"faults": [{"changes": {"hpc": -0.01}}]}, "health has 'hpc'"),
        ({"faults": [{"changes": {}, "engine": 7}]}, "engine 7; there are 6"),
        ({"faults": [{"changes": {}, "start": 501}]}, "after the end"),
        ({"sensor_faults": [{"sensor": "P5_Pa", "kind": "bias"}]}, "sized by the noise"),
        ({"sensor_faults": [{"sensor": "T3_K", "kind": "stuck"}]}, "sensor_faults.0.kind"),
    ],
)
def test_bad_fleets_are_explained(engine, arguments, message):
    with pytest.raises(ValueError, match=message):
        engine.fleet(**arguments)


def test_a_simulated_fleet_goes_through_estimate(cli, tmp_path):
    cli("simulate", "fleet", "--engines", 2, "--flights", 300, "--out", tmp_path / "f.csv")
    cli("estimate", tmp_path / "f.csv", "--preset", "turbofan", "--out", tmp_path / "e.csv")
    error = (
        pl.read_csv(tmp_path / "e.csv")[WEARING] - pl.read_csv(tmp_path / "f_truth.csv")[WEARING]
    )
    assert np.sqrt(np.mean(error.to_numpy() ** 2)) < 0.002


def test_a_scenario_file_sets_up_a_flight(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'design = "mixed"\n[noise]\nT45_K = 0.0\n'
        "[flight]\nt_s = [0, 20]\nalt_m = [0, 200]\nmach = 0.3\nPLA_deg = 75\nstep_s = 0.5\n"
        "[[faults]]\nstart = 10\nchanges = { hpt_eff = -0.02 }\n"
    )
    out = tmp_path / "f.parquet"
    cli("simulate", "flight", "--scenario", tmp_path / "s.toml", "--life", 0.5, "--out", out)
    readings, truth = pl.read_parquet(out), pl.read_parquet(tmp_path / "f_truth.parquet")
    assert_allclose(readings["alt_m"], np.arange(41) * 5.0)
    assert_allclose(truth["hpt_eff"][[19, 20]], [-0.0125, -0.0325])
    assert readings["T45_K"][-1] > readings["T45_K"][19] + 10


def test_a_refused_simulation_leaves_the_output_alone(cli, tmp_path):
    out = tmp_path / "kept.csv"
    out.write_text("kept")
    (tmp_path / "s.toml").write_text("[transient]\nt_s = [0, 1]\nPLA_deg = [50, 60, 70]\n")
    done = cli("simulate", "transient", "--scenario", tmp_path / "s.toml", "--out", out, code=2)
    assert "PLA_deg has 3 values, and t_s has 2" in done.stderr
    done = cli("simulate", "transient", "--out", out, "--truth", tmp_path / "t.pdf", code=2)
    assert ".pdf" in done.stderr
    assert out.read_text() == "kept"


def test_the_demo_finds_the_health_and_both_faults(cli, tmp_path):
    printed = cli("demo", cwd=tmp_path).stdout
    folder = tmp_path / "gaspath-demo"
    assert (folder / "health.png").read_bytes().startswith(b"\x89PNG")
    error = (
        pl.read_csv(folder / "estimates.csv")[WEARING] - pl.read_csv(folder / "truth.csv")[WEARING]
    )
    rms = 100 * np.sqrt(np.mean(error.to_numpy() ** 2))
    assert rms < 0.15
    assert f"is {rms:.2f} points" in printed
    events = printed.partition("Events found")[2]
    assert "hpt" in events
    assert "T3_K, bias" in events
    forecasts = np.array(re.findall(r"interval (\d+) to (\w+)\), true (\d+)", printed), float)
    assert len(forecasts) == 4
    assert sum(low <= true <= high for low, high, true in forecasts) >= 3
