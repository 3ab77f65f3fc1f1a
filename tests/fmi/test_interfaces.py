"""What an importer meets: Model Exchange, open inputs, parameters, chosen outputs and limits."""

import zipfile

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu
from fmpy.validation import validate_fmu
from lxml import etree

import gaspath
from fmi.master import Unit
from gaspath import Variable
from gaspath.config import Config
from gaspath.description import describe
from gaspath.fmi import export_fmu

MODEL = gaspath.CallableModel(
    lambda x, u: [600 * (1 - x[0]) + u[0], 5000 * (1 + x[0])],
    health=["hpc_eff"],
    inputs=[Variable("dT", "K")],
    sensors=[Variable("T", "K", nominal=600), Variable("N", "rpm", nominal=5000)],
).linearize()
SETTINGS = {
    "conditions": {"dT": {}},
    "sensors": {"T": {"unit": "degF", "sd": 2}, "N": {"sd_percent": 0.1}},
    "filter": {"kind": "huber"},
}
CONFIG = Config.model_validate(SETTINGS)
RANDOM = np.random.default_rng(0)
ROWS = {"dT": np.full(9, 5.0), "T": RANDOM.normal(640, 2, 9), "N": RANDOM.normal(4950, 5, 9)}


@pytest.fixture(scope="module")
def fmus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interfaces")
    for fmi in (2, 3):
        export_fmu(CONFIG, folder / f"x{fmi}.fmu", model=MODEL, fmi=fmi)
        export_fmu("turbofan", folder / f"engine{fmi}.fmu", engine=True, fmi=fmi)
    return folder


@pytest.fixture(scope="module")
def unit(fmus):
    return Unit(fmus / "x2.fmu")


def signals(time, columns):
    return np.rec.fromarrays([time, *columns.values()], names=["time", *columns])


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(("name", "period"), [("x", 1.0), ("engine", 0.015)])
def test_model_exchange_equals_co_simulation(fmus, fmi, name, period):
    columns = ROWS if name == "x" else {"PLA_deg": np.linspace(60, 78, 9), "mach": np.full(9, 0.3)}
    options = {"start_time": 2.0, "stop_time": 2 + 8 * period, "record_events": False}
    options["input"] = signals(2 + period * np.arange(9), columns)
    fmu = fmus / f"{name}{fmi}.fmu"
    stepped = fmpy.simulate_fmu(fmu, fmi_type="CoSimulation", output_interval=period, **options)
    assert stepped["sample_count"][-1] == 8
    for solver in ("CVode", "Euler"):
        between = {"output_interval": period / 4, "step_size": period / 4, "solver": solver}
        found = fmpy.simulate_fmu(fmu, fmi_type="ModelExchange", **between, **options)
        for column in stepped.dtype.names[1:]:
            np.testing.assert_allclose(found[column], stepped[column].repeat(4)[:-3], 1e-9, 1e-9)


def test_model_exchange_in_the_order_of_openmodelicas_block(unit):
    """It sets parameters and inputs after initialisation, and finds each event a little late."""
    fmu = instantiate_fmu(unit.folder, unit.xml, "ModelExchange")
    fmu.setupExperiment()
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.setReal([unit.at["hpc_eff_initial"]], [-0.02])
    found = []
    for k in range(9):
        fmu.setTime(k + 1e-9 * bool(k))
        fmu.enterEventMode()
        assert fmu.newDiscreteStates()[-2:] == (True, k + 1)
        fmu.enterContinuousTimeMode()
        fmu.setReal([unit.at[name] for name in ROWS], [column[k] for column in ROWS.values()])
        found += fmu.getReal([unit.at["hpc_eff"]])
        fmu.setTime(k + 0.5)
        fmu.setReal([unit.at["N"]], [1.0])
    assert found == list(unit.run(ROWS, 1.0, {"hpc_eff_initial": -0.02})["hpc_eff"])


def test_an_open_sensor_is_missing_whether_or_not_the_importer_sets_its_start_value(unit):
    start = float(next(one.start for one in unit.xml.modelVariables if one.name == "T"))
    absent = unit.run(ROWS | {"T": np.full(9, np.nan)}, 1.0)
    for rows in [{"dT": ROWS["dT"], "N": ROWS["N"]}, ROWS | {"T": np.full(9, start)}]:
        results = unit.run(rows, 1.0)
        assert list(results["hpc_eff"]) == list(absent["hpc_eff"])
        assert {*results["T_status"], *results["open_inputs"]} == {1}
        assert set(results["T_residual"]) == {0}
    # A new engine at the conditions' start values does read just that.
    assert set(unit.run({"dT": [0, 0], "T": [start] * 2, "N": [5000] * 2}, 1.0)["T_status"]) == {0}
    assert set(unit.run({"T": ROWS["T"], "N": ROWS["N"]}, 1.0)["open_inputs"]) == {1}


def test_parameters_give_what_the_same_config_would(unit):
    parameters = {"T_noise_sd": 5, "N_noise_percent": 0.05, "huber_threshold": 0.5}
    parameters |= {"hpc_eff_initial": -0.01, "hpc_eff_initial_sd": 0.002}
    changed = SETTINGS | {
        "sensors": {"T": {"unit": "degF", "sd": 5}, "N": {"sd_percent": 0.05}},
        "health": {"initial": {"hpc_eff": -0.01}, "initial_sd": 0.002},
        "filter": {"kind": "huber", "threshold": 0.5},
    }
    block = describe(Config.model_validate(changed), MODEL).build()
    expected = block.run(np.column_stack(list(ROWS.values()))[:-1], [1] * 8)
    results = unit.run(ROWS, 1.0, parameters)
    np.testing.assert_allclose(results["hpc_eff"][1:], expected[:, 0], rtol=1e-9)
    np.testing.assert_allclose(results["hpc_eff_sd"][1:], expected[:, 1], rtol=1e-9)

    state = unit.fmu.getFMUstate()
    for refused in [{"hpc_eff_initial": 0.0}, {"T_noise_sd": -1.0}]:
        with pytest.raises(FMICallException):
            unit.set(refused)
    unit.fmu.doStep(8.0, 1.0)
    following = unit.get()
    assert unit.run(ROWS, 1.0)["hpc_eff"][-1] != results["hpc_eff"][-1]
    unit.fmu.setFMUstate(state)
    unit.fmu.doStep(8.0, 1.0)
    assert unit.get() == following


def test_only_the_chosen_outputs_are_exported(unit, tmp_path):
    export_fmu(CONFIG, tmp_path / "few.fmu", model=MODEL, outputs=["hpc_eff", "*_status"])
    few = Unit(tmp_path / "few.fmu")
    assert validate_fmu(str(tmp_path / "few.fmu")) == []
    assert few.outputs + few.codes == ["hpc_eff", "T_status", "N_status", "model_status"]
    assert few.xml.guid != unit.xml.guid
    assert list(few.run(ROWS, 1.0)["hpc_eff"]) == list(unit.run(ROWS, 1.0)["hpc_eff"])
    with pytest.raises(ValueError, match="no output is named 'thrust'; there are hpc_eff"):
        export_fmu(CONFIG, tmp_path / "few.fmu", model=MODEL, outputs=["thrust"])


def test_start_dependencies_and_temperature_differences_are_declared(fmus):
    for name, differences in [("x3", {"dT", "T_noise_sd"}), ("engine3", {"dTisa_K"})]:
        xml = fmpy.read_model_description(fmus / f"{name}.fmu")
        tree = etree.fromstring(zipfile.ZipFile(fmus / f"{name}.fmu").read("modelDescription.xml"))
        relative = set(tree.xpath("//*[@relativeQuantity='true']/@name"))
        assert differences <= relative
        assert not relative & {"T", "T4_K"}
        given = [one for one in xml.modelVariables if one.causality in ("input", "parameter")]
        assert all(unknown.dependencies == given for unknown in xml.initialUnknowns)


@pytest.mark.parametrize("is_logging", [False, True])
def test_fmi_3_stops_at_the_stop_time_and_logs_only_when_asked(fmus, tmp_path, is_logging):
    folder, messages = str(fmpy.extract(fmus / "x3.fmu", tmp_path)), []
    fmu = instantiate_fmu(
        folder,
        fmpy.read_model_description(folder),
        debug_logging=is_logging,
        logger=lambda *arguments: messages.append(arguments[-1].decode()),
    )
    fmu.enterInitializationMode(stopTime=5.0)
    fmu.exitInitializationMode()
    fmu.doStep(0.0, 2.5)
    fmu.doStep(2.5, 2.5 + 1e-9)
    with pytest.raises(FMICallException):
        fmu.doStep(5.0, 1.0)
    expected = ["nothing is connected to dT, T, N", "spans 2 samples", "past the stop time, 5"]
    assert [text in " ".join(messages) for text in expected] == [is_logging] * 3
    assert bool(messages) == is_logging
