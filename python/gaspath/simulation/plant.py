"""The engine as a block: for transients, and for the engine FMU."""

import json
from collections.abc import Iterable
from typing import Any

from gaspath.config import Config
from gaspath.config.engine import EngineModelSettings
from gaspath.description import FORMAT, Description
from gaspath.engine.arguments import HEALTH
from gaspath.engine.turbofan import Conditions, Mode, Turbofan
from gaspath.models.variables import names


def plant(
    engine: Turbofan,
    sensors: Iterable[str],
    control: str | None,
    mode: Mode = "transient",
    conditions: Conditions = "flight",
) -> Description:
    """An engine whose `sensors` can have faults. Every other quantity is an output, as it is."""
    model = engine.model(mode, conditions=conditions, health=HEALTH)
    *flight, power = names(model.signature.inputs)
    given = flight if control else [*flight, power]
    sensors = [name for name in dict.fromkeys(sensors) if name not in given]
    quantities = [power, *names(model.signature.sensors + model.signature.outputs)]
    outputs = [name for name in quantities if name not in sensors + given]
    spec = model.spec | {"sensors": sensors, "outputs": outputs}
    del spec["kind"]
    block: dict[str, Any] = {"kind": "engine", "model": spec, "control": control}
    return Description(json.dumps({"format": FORMAT, "block": block}), model)


def describe_plant(config: Config) -> Description:
    """The engine of a config's `[model]`, with faults for its sensors and for the fan speed."""
    settings = config.model
    if not isinstance(settings, EngineModelSettings):
        raise ValueError('only the built-in engine can be a plant: [model] needs kind = "engine"')
    sensors = ["N1_rpm", *(sensor.name or column for column, sensor in config.sensors.items())]
    engine = Turbofan(settings.design)
    if settings.control == "none":
        return plant(engine, sensors, None, settings.mode, settings.conditions)
    return plant(engine, sensors, settings.control, "transient", settings.conditions)
