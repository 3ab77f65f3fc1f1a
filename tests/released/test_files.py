"""The release's configs, models, descriptions and pickles open whole."""

import dataclasses
import json
import pickle
import tomllib

import numpy as np
import pydantic
import pytest

import gaspath
from gaspath.config import load_config, load_toml
from gaspath.description import Description, describe
from gaspath.fmi.mapping import EngineMapping
from gaspath.simulation.scenario import Scenario
from released import runs
from released.runs import STORED

ANSWERS = json.loads((STORED / "answers.json").read_text())
TOML = {
    **dict.fromkeys(sorted(STORED.glob("configs/*.toml")), gaspath.config.Config),
    **dict.fromkeys(sorted(STORED.glob("mappings/*.toml")), EngineMapping),
    STORED / "scenario.toml": Scenario,
}


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def assert_holds(read, written):
    if isinstance(written, dict):
        for key in written.keys() - {"format"}:
            assert_holds(read[key], written[key])
    elif isinstance(written, list):
        for pair in zip(read, written, strict=True):
            assert_holds(*pair)
    elif isinstance(written, str):
        assert str(read).replace("\\", "/").endswith(written)  # Paths are made absolute.
    else:
        assert read == written


@pytest.mark.parametrize("path", TOML, ids=lambda path: path.name)
def test_every_value_of_a_toml_file_is_read(path):
    read = load_toml(path, TOML[path]).model_dump(by_alias=True)
    assert_holds(read, tomllib.loads(path.read_text("utf-8")))


def test_a_design_file_sizes_the_engine_that_it_describes():
    design = tomllib.loads((STORED / "design.toml").read_text("utf-8"))
    point, speed = design["point"], design["low_spool"]["speed_rpm"]
    engine = gaspath.Turbofan(STORED / "design.toml")
    found = engine.steady(alt_m=point["alt_m"], mach=point["mach"], N1_rpm=speed)
    assert found["N2_rpm"] == pytest.approx(design["high_spool"]["speed_rpm"], rel=1e-6)
    assert found["T4_K"] == pytest.approx(point["T4_K"], rel=1e-6)


@pytest.mark.parametrize("name", sorted(ANSWERS.keys() - {"callable"}))
def test_a_model_file_gives_the_same_answers(name):
    model = gaspath.load_model(STORED / f"{name}.json")
    np.testing.assert_allclose(runs.answers(model), ANSWERS[name], rtol=1e-8)


def test_pickled_models_give_the_same_answers():
    for name, model in unpickled("models").items():
        np.testing.assert_allclose(runs.answers(model), ANSWERS[name], rtol=1e-8, err_msg=name)
        assert pickle.loads(pickle.dumps(model)).signature == model.signature


@pytest.mark.parametrize("name", ["monitor_influence", "kalman_fitted"])
def test_a_description_builds_and_estimates(name):
    text = (STORED / f"{name}.description.json").read_text()
    block = Description(text, gaspath.load_model(runs.TABLE_RUNS[name][1])).build()
    rows = runs.flights(later=False).filter(engine=1)
    inputs = [
        [row.get(v["name"], 0.0) for v in block.interface["inputs"]] for row in rows.to_dicts()
    ]
    last = block.run(np.array(inputs), [1.0] * len(rows))[-1]
    found = dict(zip((v["name"] for v in block.interface["outputs"]), last, strict=True))
    assert found["hpt_eff"] == pytest.approx(rows["hpt_eff"][-1], abs=0.006)
    assert rows["hpt_eff"][-1] < -0.015


@pytest.mark.parametrize("name", unpickled("filters"))
def test_a_pickled_filter_continues(name):
    stored = unpickled("filters")[name]
    then = pickle.loads(stored["pickle"]).run(stored["Y"], stored["U"])
    if name == "monitor":
        np.testing.assert_array_less(abs(then.x - stored["x"]), np.maximum(then.sd, stored["sd"]))
    else:
        np.testing.assert_allclose(then.x, stored["x"], rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(then.sd, stored["sd"], rtol=1e-8, atol=1e-12)


def assert_has_every_field(value):
    """A field that is added later needs a default that unpickling can find."""
    if isinstance(value, pydantic.BaseModel):
        parts = [getattr(value, name) for name in type(value).model_fields]
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    else:
        parts = value.values() if isinstance(value, dict) else []
    for part in parts:
        assert_has_every_field(part)


def test_other_pickled_values_are_whole():
    values = unpickled("values")
    assert_has_every_field(values)
    stated = load_config(STORED / "kalman_fitted.toml").model_dump(exclude_unset=True)
    assert values["config"].model_dump(exclude_unset=True) == stated
    described = describe(values["config"], values["fit"].model)
    assert described.build().interface == values["description"].build().interface
    assert values["turbofan"].steady(PLA_deg=70)["Fn_N"] > 0
    assert values["qp"].x == pytest.approx([-1, 1])
