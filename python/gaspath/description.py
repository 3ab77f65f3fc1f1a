"""From a config to the one description that tables, streams and FMUs all build from."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaspath import _core
from gaspath.arrays import Array
from gaspath.config import Config, FileModelSettings
from gaspath.config.columns import Column
from gaspath.config.filters import KalmanSettings, TunerSettings
from gaspath.config.health import INITIAL_SD, per_parameter
from gaspath.config.monitor import MonitorSettings
from gaspath.files import PathLike
from gaspath.filters.base import tuning_spec
from gaspath.filters.optimal_tuner import OTEKF
from gaspath.models.base import Model
from gaspath.models.variables import Variable, by_name, index_of, names, nominals

FORMAT = 1

# A reading is no engine's when it is this far from the model, as a share and in noise alike.
_ABSURD_SHARE = 0.25
_ABSURD_SDS = 30.0


@dataclass(frozen=True)
class Description:
    """An estimator or an engine behind named columns, as the core takes it."""

    json: str
    model: Model
    """The whole model, in its own units."""
    seen: Model | None = None
    """The model as the estimator sees it: by sensor column, those with `sd_percent` as logs."""

    @property
    def external(self) -> object:
        """The Python object that computes the model, if one does."""
        return self.model.external

    def build(self) -> _core.Block:
        return _core.Block(self.json, self.external)


@dataclass(frozen=True)
class _Link:
    """A column, and the model's variable behind it."""

    column: str
    unit: str
    variable: Variable
    index: int
    scale: float
    offset: float

    def spec(self, **overrides: Any) -> dict[str, Any]:
        variable = {
            "name": self.column,
            "unit": self.unit,
            "description": self.variable.description,
            "nominal": (self.variable.nominal - self.offset) / self.scale,
        }
        return {
            "variable": variable,
            "index": self.index,
            "scale": self.scale,
            "offset": self.offset,
        } | overrides


def describe(config: Config, model: Model | PathLike | None = None) -> Description:
    """Resolve a config against its model, which `model` replaces if given."""
    if model is None:
        model = config.model.build()
    elif not isinstance(model, Model):
        files = config.model if isinstance(config.model, FileModelSettings) else FileModelSettings()
        model = files.build(model)
    signature = model.signature
    conditions = _link("conditions", config.conditions, signature.inputs, "input")
    sensors = _link("sensors", config.sensors, signature.sensors, "sensor")
    outputs = _link("outputs", config.outputs, signature.outputs, "output")
    constants = _constants(config, conditions, signature.inputs)
    relative = [sensor.sd is None for sensor in config.sensors.values()]
    channels = [
        (link.column, link.variable.name, log) for link, log in zip(sensors, relative, strict=True)
    ]
    settings = config.filter or (KalmanSettings() if signature.states else MonitorSettings())
    filtered = model
    if isinstance(settings, TunerSettings):
        settings, filtered = settings.over_envelope(model, names(link.variable for link in sensors))
    seen = filtered._through(channels, config.health.names)
    if config.semilinear is not None:
        links = _named("semilinear", config.semilinear, conditions)
        fixed = {link.variable.name: link.scale * value + link.offset for link, value in links}
        seen = seen.semilinear(by_name(fixed, signature.inputs, "input", constants))

    period = config.table.sample_period or model.dt
    # A model of snapshots has no clock of its own: one sample is whatever the table says.
    time_scale = 1.0 if signature.states else model.dt / period
    shared = _shared_settings(config, seen, model.dt / (period * time_scale))
    shared["R"] = _sensor_noise(config, model, sensors)
    input_sd = {
        link.variable.name: config.conditions[link.column].sd * link.scale for link in conditions
    }
    if any(input_sd.values()):
        shared["input_noise"] = by_name(input_sd, signature.inputs, "input", 0.0) ** 2

    if isinstance(settings, MonitorSettings):
        method = settings.method(names(seen.signature.health), config.health.direction)
        spec = {"tuning": tuning_spec(seen, **shared), "method": method}
    elif config.table.maintenance is not None:
        raise ValueError(f'table.maintenance needs the monitor; the filter is "{settings.kind}"')
    else:
        estimator = settings.build(seen, shared)
        seen, spec = estimator.model, estimator.spec
    sizes = np.where(relative, 1.0, abs(nominals(link.variable for link in sensors)))
    absurd = np.maximum(_ABSURD_SHARE * sizes, _ABSURD_SDS * np.sqrt(np.diag(shared["R"])))
    spec["tuning"]["invalid_beyond"] = absurd.tolist()

    columns = {
        "constants": constants.tolist(),
        "conditions": [
            link.spec() for link in conditions if config.conditions[link.column].value is None
        ],
        "sensors": [link.spec(index=i, logarithm=relative[i]) for i, link in enumerate(sensors)],
        "outputs": [link.spec() for link in outputs],
        "maintenance": config.table.maintenance is not None,
        "baseline": _baseline(config, conditions),
    }
    block: dict[str, Any] = {
        "kind": "estimator",
        "model": seen.spec,
        "filter": spec,
        "columns": columns,
    }
    block |= {"sample_period": period, "time_scale": time_scale}
    description = Description(json.dumps({"format": FORMAT, "block": block}), model, seen)
    description.build()
    return description


def _link(
    section: str, columns: Mapping[str, Column], variables: Sequence[Variable], role: str
) -> list[_Link]:
    links = []
    for column, settings in columns.items():
        try:
            index = index_of(settings.name or column, variables, role)
            variable = variables[index]
            unit = variable.unit if settings.unit is None else settings.unit
            scale, offset = settings.conversion(variable)
        except ValueError as error:
            raise ValueError(f"{section}.{column}: {error}") from None
        links.append(_Link(column, unit, variable, index, scale, offset))
    return links


def _constants(config: Config, conditions: Sequence[_Link], inputs: Sequence[Variable]) -> Array:
    given = [link.variable.name for link in conditions]
    for name in names(inputs):
        if given.count(name) != 1:
            raise ValueError(
                f"the model's input {name} needs exactly one entry in [conditions]: a column, or a "
                f"constant as `{name} = {{ value = ... }}`; it has {given.count(name)}"
            )
    constants = nominals(inputs)
    for link in conditions:
        if (value := config.conditions[link.column].value) is not None:
            constants[link.index] = link.scale * value + link.offset
    return constants


def _shared_settings(config: Config, seen: Model, samples_per_period: float) -> dict[str, Any]:
    signature, health, states = seen.signature, config.health, config.states
    parameters = names(signature.health)
    health.directions(parameters)
    sizes = np.array([abs(state.nominal) or 1.0 for state in signature.states])
    initial_sd = per_parameter(health.initial_sd, parameters, INITIAL_SD)
    walk = health.walk(signature)
    if (
        health.walk_sd is None
        and isinstance(config.filter, TunerSettings)
        and config.filter.kind == "otekf"
    ):
        # Only a share of each update is applied, so the usual walk would take minutes to follow.
        walk /= config.filter.health_step or OTEKF._usual_health_step(seen)
    return {
        "Q": np.concatenate([states.walk_sd * sizes, walk]) ** 2 * samples_per_period,
        "P0": np.concatenate([states.initial_sd * sizes, initial_sd]) ** 2,
        "x0": health.initial or None,
        "constraints": config.constraints
        and config.constraints.build(health, signature, samples_per_period),
        "hold_inputs": True,
    }


def _sensor_noise(config: Config, model: Model, sensors: Sequence[_Link]) -> Array:
    """`R`, for a logarithm where the noise is relative, with the model's own error added."""
    sd, sizes = [], []
    for link in sensors:
        sensor = config.sensors[link.column]
        sizes.append(1.0 if sensor.sd is None else link.variable.nominal)
        if sensor.sd is not None:
            sd.append(sensor.sd * link.scale)
        elif sensor.sd_percent is not None:
            sd.append(sensor.sd_percent / 100)
        elif model.noise is not None and model.noise[link.index] > 0:
            sd.append(model.noise[link.index])
        else:
            raise ValueError(
                f"sensors.{link.column} needs sd or sd_percent: the model does not know its noise"
            )
    R = np.diag(np.square(sd))
    if model.misfit is not None:
        places = [link.index for link in sensors]
        R += model.misfit[np.ix_(places, places)] * np.outer(sizes, sizes)
    return R


def _baseline(config: Config, conditions: Sequence[_Link]) -> dict[str, Any] | None:
    if config.baseline is None:
        return None
    links = _named("baseline.regimes", config.baseline.regimes, conditions)
    within = [(link.index, link.scale * distance) for link, distance in links]
    return {"rows": config.baseline.rows, "within": within}


def _named(
    key: str, values: Mapping[str, float], conditions: Sequence[_Link]
) -> list[tuple[_Link, float]]:
    links = {link.column: link for link in conditions}
    if unknown := values.keys() - links.keys():
        raise ValueError(f"{key} names {min(unknown)}, which is not in [conditions]")
    return [(links[column], value) for column, value in values.items()]
