"""Every shipped estimator FMU, wired to the engine FMU, against what that engine really does."""

import re

import numpy as np
import pytest

import gaspath
from fmi.master import Unit, fly
from gaspath.fmi import export_fmu

HEALTH = [f"{m}_{p}" for m in ("fan", "lpc", "hpc", "hpt", "lpt") for p in ("eff", "flow")]
# Not the typical pattern of wear, which the monitor and the fixed-wear EKF expect.
WORN = dict(zip(HEALTH, 0.6 * gaspath.Turbofan.worn() * np.linspace(1.3, 0.7, 10), strict=True))
PHASES = {
    "take-off": {"alt_m": 150, "mach": 0.22, "dTisa_K": 12, "PLA_deg": 80},
    "climb": {"alt_m": 6100, "mach": 0.62, "dTisa_K": -8, "PLA_deg": 77},
    "cruise": {"alt_m": 11300, "mach": 0.78, "dTisa_K": 3, "PLA_deg": 69},
    "idle": {"alt_m": 50, "mach": 0.02, "dTisa_K": 5, "PLA_deg": 40},
}
STEADY = ["kalman", "constrained", "h_infinity", "huber", "monitor"]
TRANSIENT = ["otkf", "ekf", "otekf", "ukf"]
ALL_OF_HEALTH = [*STEADY, "ukf"]
MISSING = 1


@pytest.fixture(scope="module")
def unit(root, tmp_path_factory):
    folder, units = tmp_path_factory.mktemp("truth"), {}
    assert {path.stem for path in root.glob("fmus/estimators/*")} == {*STEADY, *TRANSIENT}

    def get(name):
        if name not in units:
            config = "turbofan" if name == "engine" else root / f"fmus/estimators/{name}.toml"
            export_fmu(config, folder / f"{name}.fmu", engine=name == "engine")
            units[name] = Unit(folder / f"{name}.fmu")
        return units[name]

    return get


@pytest.fixture(scope="module")
def flight(unit):
    flights = {}

    def get(phase, is_worn, duration, step, moves=False):
        key = phase, is_worn, duration, step, moves
        if key not in flights:
            commands = PHASES[phase] | (WORN if is_worn else {})
            if moves:
                lever = commands["PLA_deg"]
                other = lever + (15 if phase == "idle" else -12)
                commands["PLA_deg"] = lambda t: np.where((t > 1) & (t < 4), other, lever)
            flights[key] = fly(unit("engine"), duration, step, **commands)
        return flights[key]

    return get


def health(results):
    return np.array([results[name] for name in HEALTH])


def seen_part(errors, phase, sensors):
    """What an error in health does to the sensors in steady running, as shares of the readings."""
    engine = gaspath.Turbofan()
    true = engine.steady(**PHASES[phase], health=WORN)
    wrong = engine.steady(**PHASES[phase], health=np.array(list(WORN.values())) + errors)
    return max(abs(wrong[name] / true[name] - 1) for name in sensors)


def check(name, estimator, truth, step, phase, is_worn, open_sensor=None):
    wired = {key: column for key, column in truth.items() if key != open_sensor}
    results = estimator.run(wired, step)
    where = f"{phase}, {'worn' if is_worn else 'new'}, step {step}, without {open_sensor}"
    assert all(np.isfinite(column).all() for column in results.values()), where
    thrust_error = abs(results["Fn_N"][-1] / truth["Fn_N"][-2] - 1)
    print(f"{name}, {where}: thrust is {thrust_error:.2%} off")
    assert thrust_error < (0.06 if name == "ekf" else 0.03), where
    assert results["open_inputs"][-1] == bool(open_sensor), where
    if open_sensor:
        assert set(results[f"{open_sensor}_status"]) == {MISSING}, where
    if name in ALL_OF_HEALTH and not is_worn:
        assert abs(health(results)).max() < 0.005, where
    elif name in ALL_OF_HEALTH:
        sensors = [sensor for sensor in estimator.inputs[3:] if sensor != open_sensor]
        worn = np.array(list(WORN.values()))
        left, whole = (seen_part(e, phase, sensors) for e in (health(results)[:, -1] - worn, -worn))
        assert left < 0.1 * whole, where


@pytest.mark.parametrize("name", STEADY)
def test_snapshot_estimators_are_right_in_every_phase(unit, flight, name):
    ways = [(1.0, None), (1.0, "Ps3_Pa"), (0.5, "T45_K")]
    for phase in PHASES:
        for is_worn in (False, True):
            for step, open_sensor in ways:
                truth = flight(phase, is_worn, 20, step)
                check(name, unit(name), truth, step, phase, is_worn, open_sensor)
    check(name, unit(name), flight("cruise", True, 10, 0.005), 0.005, "cruise", True)


@pytest.mark.parametrize("name", TRANSIENT)
def test_transient_estimators_are_right_in_every_phase_after_two_throttle_moves(unit, flight, name):
    """Each phase has all of the ways, shared between a new and a worn engine."""
    ways = [(0.015, "Ps3_Pa"), (0.005, None), (0.06, None), (0.5, None)]
    for i, phase in enumerate(PHASES):
        for j, (step, open_sensor) in enumerate(ways):
            is_worn = (i + j) % 2 == 0
            truth = flight(phase, is_worn, 15 if step == 0.5 else 9, step, moves=True)
            check(name, unit(name), truth, step, phase, is_worn, open_sensor)


def test_long_and_varying_steps_widen_the_band_and_leave_no_false_wear(unit, flight):
    truth, ukf = flight("cruise", False, 9, 0.015, moves=True), unit("ukf")
    every, picks = ukf.run(truth, 0.015), np.cumsum(np.random.default_rng(0).integers(1, 34, 30))
    ukf.start({name: truth[name][0] for name in ukf.inputs})
    for first, last in zip([0, *picks], picks, strict=False):
        ukf.set({name: truth[name][first] for name in ukf.inputs})
        ukf.fmu.doStep(0.015 * first, 0.015 * (last - first))
    varying = ukf.get()
    assert abs(health(varying)).max() < 0.002
    assert varying["hpc_eff_sd"] > 1.2 * every["hpc_eff_sd"][picks[-1]]


@pytest.mark.parametrize("name", STEADY + TRANSIENT)
def test_one_wild_sample_does_no_lasting_harm(unit, flight, name):
    estimator = unit(name)
    step, power = estimator.period, estimator.inputs[3]
    truth = flight("cruise", True, step * (20 if name in STEADY else 100), step)
    sea_level = flight("take-off", False, step, step)
    usual = estimator.run(truth, step)
    for at in (0, 1, 10):
        for wild in [
            {sensor: sea_level[sensor][0] for sensor in estimator.inputs[3:]},
            {power: 0.8 * truth[power][0]},
            {"T45_K": 1.2 * truth["T45_K"][0]},
            {"mach": 50},
        ]:
            inputs = {key: truth[key].astype(float) for key in estimator.inputs}
            for key, value in wild.items():
                inputs[key][at] = value
            results = estimator.run(inputs, step)
            assert abs(health(results) - health(usual))[:, -1].max() < 0.004, (at, wild)
            assert results["Fn_N"][-1] == pytest.approx(usual["Fn_N"][-1], rel=0.005), (at, wild)


def test_a_real_step_in_health_is_followed_one_sample_late(unit):
    damage = {"hpt_eff": lambda t: -0.05 * (t >= 10)}
    results = unit("kalman").run(fly(unit("engine"), 40, 1.0, **PHASES["cruise"], **damage), 1.0)
    assert np.flatnonzero(results["T45_K_status"]).tolist() == [12]
    assert results["hpt_eff"][12] == pytest.approx(0, abs=1e-6)
    assert results["hpt_eff"][-1] == pytest.approx(-0.05, abs=0.003)


def test_outside_its_points_a_scheduled_filter_says_so(unit, flight):
    high = fly(unit("engine"), 0.15, 0.015, alt_m=15500, mach=0.8, dTisa_K=0, PLA_deg=70)
    cruise = flight("cruise", False, 0.15, 0.015)
    assert [unit("otkf").run(at, 0.015)["model_status"][-1] for at in (cruise, high)] == [0, 1]


def test_far_from_its_one_point_a_filter_says_so(flight, root, tmp_path):
    cruise = flight("cruise", False, 0.15, 0.015)
    text = (root / "fmus/estimators/otkf.toml").read_text().split("[filter]")[0]
    (tmp_path / "one.toml").write_text(text + '[filter]\nkind = "otkf"\ntuners = ["hpc_eff"]')
    export_fmu(tmp_path / "one.toml", tmp_path / "one.fmu")
    assert set(Unit(tmp_path / "one.fmu").run(cruise, 0.015)["model_status"]) == {1}


@pytest.mark.parametrize("phase", PHASES)
def test_the_modelica_examples_wiring(unit, root, phase):
    """Its own equations, with the flight condition and the lever of each phase."""
    text = (root / "fmus/EngineWithEstimator.mo").read_text()
    wires = dict(re.findall(r"connect\(engine\.(\w+), estimator\.(\w+)\)", text))
    given = re.findall(r"estimator\.(\w+) = ", text)
    truth = fly(unit("engine"), 3, 0.015, **PHASES[phase])
    wired = {to: truth[source] for source, to in wires.items()} | {k: truth[k] for k in given}
    results = unit("ukf").run(wired, 0.015)
    assert set(results["open_inputs"]) == {0}
    assert abs(health(results)).max() < 0.001
    # Both are right from initialisation on.
    steady = gaspath.Turbofan().steady(**PHASES[phase])["Fn_N"]
    assert [truth["Fn_N"][0], *results["Fn_N"][[0, -1]]] == pytest.approx([steady] * 3, rel=0.005)
