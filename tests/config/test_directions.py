import warnings

import numpy as np
import pytest

import gaspath
from gaspath.config import Config
from gaspath.description import describe

NAMES = ["HPC_eff", "nozzle_area", "turbine_flow", "nozzle_throat"]
MODEL = gaspath.LinearModel(M=np.eye(4), names={"health": NAMES, "sensors": list("abcd")})
GUESS = "guess that with wear turbine_flow falls, nozzle_throat rises;"
KALMAN = {"filter": {"kind": "kalman"}}


def build(sections):
    describe(Config.model_validate({"sensors": {"a": {"sd": 1}}} | sections), MODEL)


@pytest.mark.parametrize(
    "sections",
    [
        {},
        KALMAN | {"constraints": {"wear_only": True}},
        KALMAN | {"constraints": {"max_wear_rate": 1}},
    ],
)
def test_a_guess_that_matters_is_a_warning_until_the_direction_is_given(sections):
    with pytest.warns(UserWarning, match=GUESS):
        build(sections)
    with warnings.catch_warnings(action="error"):
        build(sections | {"health": {"direction": {"turbine_flow": 1, "nozzle_throat": 1}}})


def test_a_filter_that_uses_no_direction_is_silent():
    with warnings.catch_warnings(action="error"):
        build(KALMAN | {"constraints": {"upper": {"turbine_flow": 0.1}}})


def test_the_monitor_on_arrays_warns_too():
    with pytest.warns(UserWarning, match=GUESS):
        gaspath.Monitor(MODEL, R=1.0, P0=1.0)


def test_the_command_prints_it_once_as_a_sentence(cli, tmp_path):
    MODEL.save(tmp_path / "m.json")
    (tmp_path / "c.toml").write_text("[sensors]\na = { sd = 1 }\n")
    (tmp_path / "t.csv").write_text("a\n0.1\n0.2\n")
    arguments = ["estimate", "t.csv", "--config", "c.toml", "--model", "m.json", "--out", "o.csv"]
    said = cli(*arguments, cwd=tmp_path).stderr
    assert said.startswith("warning: it is only a guess")
    assert said.count(GUESS) == 1
