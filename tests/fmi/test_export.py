import math
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu
from fmpy.validation import validate_fmu
from lxml import etree

import gaspath
from fmi.samples import samples
from gaspath import _core
from gaspath.config import Config, load_config, load_preset
from gaspath.description import describe
from gaspath.fmi import export_fmu
from gaspath.fmi.platforms import library_entry
from gaspath.fmi.process import FmuError, FmuProcess
from gaspath.simulation.plant import describe_plant

ESTIMATORS = sorted(path.stem for path in Path(__file__).parents[2].glob("fmus/estimators/*.toml"))
KINDS = [(2, "native"), (3, "native"), (2, "pythonfmu")]


def simulate(fmu, description, inputs, **options):
    """FMPy's results for inputs that are held over each sample."""
    interface = description.build().interface
    period, names = interface["sample_period"], [one["name"] for one in interface["inputs"]]
    # FMPy interpolates inputs, which a NaN would spread through; these are set directly.
    references = {v.name: v.valueReference for v in fmpy.read_model_description(fmu).modelVariables}
    rows = iter(inputs[1:])

    def feed(_time, recorder):
        if (row := next(rows, None)) is not None:
            setter = getattr(recorder.fmu, "setReal", None) or recorder.fmu.setFloat64
            setter([references[name] for name in names], list(row))
        return True

    options["start_values"] = dict(zip(names, inputs[0], strict=True)) | options.get(
        "start_values", {}
    )
    results = fmpy.simulate_fmu(
        str(fmu),
        stop_time=len(inputs) * period,
        output_interval=period,
        step_finished=feed,
        **options,
    )
    return np.column_stack([results[one["name"]] for one in interface["outputs"]]), results


def assert_equals_batch(fmu, description, inputs):
    assert validate_fmu(str(fmu)) == []
    block = description.build()
    period = block.interface["sample_period"]
    batch = block.run(inputs, [period] * len(inputs))
    expected = np.vstack([batch[0], batch])
    outputs, results = simulate(fmu, description, inputs)
    np.testing.assert_allclose(outputs, expected, rtol=1e-12, atol=1e-12)
    assert np.ptp(expected[1:], axis=0).any()
    assert list(results["sample_count"]) == list(range(len(inputs) + 1))
    assert results["sample_time"][1:] == pytest.approx(results["time"][:-1])


@pytest.mark.parametrize("name", [*ESTIMATORS, "engine"])
def test_each_fmu_validates_and_equals_the_batch_one_step_later(root, tmp_path, monkeypatch, name):
    if is_engine := name == "engine":
        config = load_preset("turbofan")
    else:
        config = load_config(root / f"fmus/estimators/{name}.toml")
    description = describe_plant(config) if is_engine else describe(config)
    # Designing the gains again for each kind of FMU would only take time.
    monkeypatch.setattr("gaspath.fmi.export._describe", lambda *_: description)
    for fmi, backend in KINDS:
        export_fmu(config, tmp_path / "x.fmu", fmi=fmi, backend=backend)
        assert_equals_batch(tmp_path / "x.fmu", description, samples(description, 20))


SMALL = {
    "conditions": {"u": {"unit": "lbm/h"}},
    "sensors": {
        'T <a&"b">': {"name": "T", "unit": "degF", "sd": 1},
        "time": {"name": "N", "unit": "rpm", "sd": 2},
    },
    "filter": {"kind": "kalman"},
}


def small(sensors=None):
    config = Config.model_validate(SMALL | ({"sensors": sensors} if sensors else {}))
    model = gaspath.CallableModel(
        lambda x, u: [600 * math.exp(-x[0]) * u[0], 5000 * (1 + x[0])],
        health=["hpc_eff"],
        inputs=[gaspath.Variable("u", "kg/s", nominal=1)],
        sensors=[gaspath.Variable("T", "K", "a\x0cb", 600), gaspath.Variable("N", "rpm", "", 5000)],
    )
    return config, model


def test_a_python_function_runs_inside_a_pythonfmu_fmu(tmp_path):
    config, model = small()
    export_fmu(config, tmp_path / "x.fmu", model=model, backend="pythonfmu")
    description = describe(config, model)
    assert_equals_batch(tmp_path / "x.fmu", description, samples(description, 8))


@pytest.mark.parametrize(("fmi", "backend"), KINDS)
def test_state_parameters_and_reset(tmp_path, fmi, backend):
    config, model = small()
    model = model.linearize()
    export_fmu(config, tmp_path / "x.fmu", model=model, fmi=fmi, backend=backend)
    folder, xml = (
        fmpy.extract(tmp_path / "x.fmu", tmp_path / "x"),
        fmpy.read_model_description(tmp_path / "x.fmu"),
    )
    at = {variable.name: variable.valueReference for variable in xml.modelVariables}
    description = describe(config, model)
    inputs, block = samples(description, 8, gaps=False), description.build()
    expected = list(block.run(inputs[:4], [1] * 4)[:, 0])
    block.set_parameter(0, 3.0)
    expected += list(block.run(inputs[4:], [1] * 4)[:, 0])
    assert expected[-1] != description.build().run(inputs, [1] * 8)[-1, 0]
    real, state = ("Real", "FMUstate") if fmi == 2 else ("Float64", "FMUState")

    def call(fmu, name, *arguments):
        return getattr(fmu, name.replace("Real", real).replace("State", state))(*arguments)

    def initialize(fmu):
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()

    def run(fmu, steps):
        for k in steps:
            if k == 4:
                call(fmu, "setReal", [at["sensor_noise_scale"]], [3.0])
            call(fmu, "setReal", [0, 1, 2], list(inputs[k]))
            fmu.doStep(k, 1.0)
            assert call(fmu, "getReal", [at["hpc_eff"]]) == pytest.approx([expected[k]], 1e-12)

    # Many instances, since pythonfmu loses a reference with each.
    first, second, *others = (instantiate_fmu(str(folder), xml) for _ in range(8))
    initialize(first)
    run(first, range(2))
    saved = call(first, "getState")
    run(first, range(2, 8))
    with pytest.raises(FMICallException):
        first.doStep(0.0, 1.0)
    call(first, "setState", saved)
    run(first, range(2, 6))
    serialized = call(first, "serializeState", call(first, "getState"))
    deserialize = "deSerializeState" if fmi == 2 else "deserializeState"
    call(second, "setState", call(second, deserialize, serialized))
    run(second, range(6, 8))
    second.reset()
    initialize(second)
    run(second, range(8))
    for fmu in (first, second, *others):
        fmu.freeInstance()


def test_a_failure_in_a_pythonfmu_model_is_logged_and_stops_the_run(tmp_path):
    def measure(x, u):
        return [600 + x[0], 5000 / int(u[0] < 2)]

    config, model = small()
    model = gaspath.CallableModel(measure, **vars(model.signature))
    export_fmu(config, tmp_path / "x.fmu", model=model, backend="pythonfmu")
    with FmuProcess(tmp_path / "x.fmu") as fmu, pytest.raises(FmuError, match="division by zero"):
        fmu.start({})
        fmu.advance({"u": 1e5}, 1.0, 1.0, [])


def test_the_model_description_has_units_start_values_and_users_text(tmp_path):
    config, model = small()
    export_fmu(config, tmp_path / "2 é.fmu", model=model.linearize())
    xml = fmpy.read_model_description(tmp_path / "2 é.fmu")
    variables = {variable.name: variable for variable in xml.modelVariables}
    units = {unit.name: unit.baseUnit for unit in xml.unitDefinitions}
    assert xml.coSimulation.modelIdentifier == "fmu_2__"
    assert float(xml.defaultExperiment.stepSize) == 1
    assert float(variables['T <a&"b">'].start) == pytest.approx(600 * 1.8 - 459.67)
    tree = etree.fromstring(zipfile.ZipFile(tmp_path / "2 é.fmu").read("modelDescription.xml"))
    relative = set(tree.xpath("//*[Real/@relativeQuantity='true']/@name"))
    assert relative & {'T <a&"b">', 'T <a&"b">_residual'} == {'T <a&"b">_residual'}
    assert variables["time"].causality == "input"
    assert "0 ok, 1 missing" in variables["time_status"].description
    assert all(output.dependencies == [] for output in xml.outputs)
    fahrenheit, flow, speed = units["degF"], units["lbm/h"], units["rpm"]
    assert (fahrenheit.K, fahrenheit.factor * 32 + fahrenheit.offset) == pytest.approx((1, 273.15))
    assert (flow.kg, flow.s, flow.factor) == pytest.approx((1, -1, 0.45359237 / 3600))
    assert (speed.rad, speed.s, speed.factor) == pytest.approx((1, -1, math.pi / 30))


def test_libraries_go_where_their_headers_say():
    windows = b"MZ".ljust(60, b"\0") + b"\x40\0\0\0PE\0\0\x64\x86"
    assert library_entry(windows, "x", 2) == "binaries/win64/x.dll"
    assert library_entry(windows, "x", 3) == "binaries/x86_64-windows/x.dll"
    assert library_entry(windows[:-2] + b"\x4c\x01", "x", 2) is None
    apple = b"\xcf\xfa\xed\xfe\x0c\0\0\x01"
    assert library_entry(apple, "x", 3) == "binaries/aarch64-darwin/x.dylib"
    assert library_entry(_core.fmu_library(), "x", 3).split("/")[1] == fmpy.platform_tuple


def test_mistakes_are_named_and_leave_the_old_file(tmp_path):
    (old := tmp_path / "x.fmu").write_bytes(b"old")
    config, model = small()
    linear, with_tab = model.linearize(), small({"a\tb": {"name": "T", "sd": 1}})[0]
    for options, message in [
        ({"model": model}, "needs the pythonfmu back end"),
        ({"fmi": 1}, "2 and 3 are accepted"),
        ({"fmi": 3, "backend": "pythonfmu"}, "offers FMI 2"),
        ({"libraries": [old]}, "not gaspath's FMU library"),
        ({"out": tmp_path / "x.zip"}, r"ends in \.fmu"),
        ({"engine": True, "model": None}, 'kind = "engine"'),
        ({"config": with_tab}, "cannot name an FMU variable"),
    ]:
        with pytest.raises(ValueError, match=message):
            export_fmu(**{"config": config, "out": old, "model": linear} | options)
    assert [(path, path.read_bytes()) for path in tmp_path.iterdir()] == [(old, b"old")]
