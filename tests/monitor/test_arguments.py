import inspect

import numpy as np
import pytest

import gaspath
from gaspath.config.monitor import MonitorSettings

MODEL = gaspath.LinearModel(M=np.eye(2), names=["hpc_eff", "hpt_flow"])


def test_every_key_of_the_config_is_a_documented_argument():
    arguments = inspect.signature(gaspath.Monitor).parameters
    assert MonitorSettings.model_fields.keys() <= arguments.keys()
    assert [name for name in arguments if f" {name}: " not in gaspath.Monitor.__doc__] == []


def test_one_size_of_wear_follows_each_direction():
    monitor = gaspath.Monitor(MODEL, R=1.0, P0=1e-8, life=np.int64(10), wear=np.float32(0.02))
    unseen = monitor.run(np.full((10, 2), np.nan))
    assert unseen.x[-1] == pytest.approx([-0.02, 0.02], rel=0.15)


@pytest.mark.parametrize(
    "setting",
    [
        {"life": 0},
        {"life": np.nan},
        {"life": {"hpc_eff": 10}},
        {"bend": "much"},
        {"wear": -0.01},
        {"wear": {"fan_eff": -0.01}},
        {"wear_sd": -0.01},
        {"confidence": 1},
        {"washed": "hpc"},
        {"adapt_noise": "no"},
        {"direction": {"hpc_eff": 0.5}},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        gaspath.Monitor(MODEL, R=1.0, P0=1.0, **setting)
