"""From a config to the one description that tables, streams and FMUs all build from."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaspath import _core, upgrade
from gaspath.arrays import Array
from gaspath.config import Config, FileModelSettings
from gaspath.config.filters import KalmanSettings, OtherSettings, TunerSettings
from gaspath.config.health import INITIAL_SD, per_parameter
from gaspath.config.monitor import MonitorSettings
from gaspath.description.links import Link, link_columns, named_conditions
from gaspath.description.margin import margin_specs
from gaspath.files import PathLike
from gaspath.filters.base import tuning_spec
from gaspath.filters.monitor import discrepancy_of, with_discrepancy
from gaspath.filters.optimal_tuner import OTEKF
from gaspath.models.base import Model
from gaspath.models.discrepancy import BORROWED_ERROR
from gaspath.models.variables import Variable, by_name, names, nominals

FORMAT = 2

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

    def for_any_state(self, config: Config) -> "Description":
        """One that also continues states of older formats, which may take a search."""
        return replace(self, json=upgrade.with_former_weight(self.json, self.seen, config.filter))


def describe(config: Config, model: Model | PathLike | None = None) -> Description:
    """Resolve a config against its model, which `model` replaces if given."""
    if model is None:
        model = config.model.build()
    elif not isinstance(model, Model):
        files = config.model if isinstance(config.model, FileModelSettings) else FileModelSettings()
        model = files.build(model)
    signature = model.signature
    conditions = link_columns("conditions", config.conditions, signature.inputs, "input")
    sensors = link_columns("sensors", config.sensors, signature.sensors, "sensor")
    outputs = link_columns("outputs", config.outputs, signature.outputs, "output")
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
        links = named_conditions("semilinear", config.semilinear, conditions)
        fixed = {link.variable.name: link.scale * value + link.offset for link, value in links}
        seen = seen.semilinear(by_name(fixed, signature.inputs, "input", constants))

    period = config.table.sample_period or model.dt
    # A model of snapshots has no clock of its own: one sample is whatever the table says.
    time_scale = 1.0 if signature.states else model.dt / period
    shared = _shared_settings(config, seen, model.dt / (period * time_scale))
    sizes = np.where(relative, 1.0, abs(nominals(link.variable for link in sensors)))
    noise = _sensor_noise(config, model, sensors)
    shared["R"] = noise
    if model.misfit is not None:
        places = [link.index for link in sensors]
        shared["R"] = noise + model.misfit[np.ix_(places, places)] * np.outer(sizes, sizes)
    input_sd = {
        link.variable.name: config.conditions[link.column].sd * link.scale for link in conditions
    }
    if any(input_sd.values()):
        shared["input_noise"] = by_name(input_sd, signature.inputs, "input", 0.0) ** 2

    columns: dict[str, Any] = {
        "constants": constants.tolist(),
        "conditions": [
            link.spec(flag=config.conditions[link.column].flag)
            for link in conditions
            if config.conditions[link.column].value is None
        ],
        "sensors": [link.spec(index=i, logarithm=relative[i]) for i, link in enumerate(sensors)],
        "outputs": [link.spec() for link in outputs],
        "maintenance": config.table.maintenance is not None,
        "baseline": _baseline(config, conditions),
        "phases": [
            {"name": phase.name, "unread": np.flatnonzero(phase.is_read == 0).tolist()}
            for phase in (seen.discrepancy.phases if seen.discrepancy else ())
            if phase.name
        ],
    }
    if isinstance(settings, MonitorSettings):
        # The monitor estimates the error that the others have to take for noise.
        own = shared | {"R": noise} if seen.discrepancy else shared
        spec = _monitor(config, settings, seen, own, constants, sizes)
        columns["sisters"] = spec["method"].get("discrepancy", {}).get("sisters") is not None
        if config.margin is not None:
            margin = margin_specs(config, model.rating, seen, conditions, constants)
            columns["margin"], spec["method"]["gauge"] = margin
    elif config.table.maintenance is not None or config.margin is not None:
        key = "[margin]" if config.table.maintenance is None else "table.maintenance"
        raise ValueError(f'{key} needs the monitor; the filter is "{settings.kind}"')
    else:
        seen, spec = _filter(config, settings, seen, shared, model.dt / (period * time_scale))
    absurd = np.maximum(_ABSURD_SHARE * sizes, _ABSURD_SDS * np.sqrt(np.diag(shared["R"])))
    spec["tuning"]["invalid_beyond"] = absurd.tolist()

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


def _filter(
    config: Config,
    settings: OtherSettings,
    seen: Model,
    shared: dict[str, Any],
    samples_per_period: float,
) -> tuple[Model, dict[str, Any]]:
    """Any filter but the monitor, with the model that it runs on."""
    states, rate = len(seen.signature.states), {}
    if walk := settings.walk(names(seen.signature.health), config.health.direction):
        Q = np.diag(shared["Q"])
        mean, Q[states:, states:] = (samples_per_period * moment for moment in walk)
        shared, rate = shared | {"Q": Q}, {"wear_rate": np.pad(mean, (states, 0)).tolist()}
    estimator = settings.build(seen, shared)
    return estimator.model, estimator.spec | {"tuning": estimator.spec["tuning"] | rate}


def _monitor(
    config: Config,
    settings: MonitorSettings,
    seen: Model,
    shared: dict[str, Any],
    inputs: Array,
    sizes: Array,
) -> dict[str, Any]:
    method = settings.method(names(seen.signature.health), config.health.direction)
    error = settings.model_error
    if error is None and seen.discrepancy is None and config.baseline is not None:
        # A model that needs a baseline is not of this very engine.
        error = BORROWED_ERROR
    discrepancy = discrepancy_of(seen, inputs, sizes, error)
    if discrepancy is not None:
        if (baseline := config.baseline) is not None:
            discrepancy = discrepancy.measured_from_baseline(
                shared["R"], baseline.rows, has_regimes=bool(baseline.regimes)
            )
        if discrepancy.initial is not None and "initial_sd" not in config.health.model_fields_set:
            shared = shared | {"P0": discrepancy.initial}
        has_sisters = config.table.aircraft is not None and discrepancy.has_shared_part
        method = with_discrepancy(method, discrepancy, has_sisters=has_sisters)
    return {"tuning": tuning_spec(seen, **shared), "method": method}


def _constants(config: Config, conditions: Sequence[Link], inputs: Sequence[Variable]) -> Array:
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


def _sensor_noise(config: Config, model: Model, sensors: Sequence[Link]) -> Array:
    """Its covariance, for a logarithm where the noise is relative."""
    sd = []
    for link in sensors:
        sensor = config.sensors[link.column]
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
    return np.diag(np.square(sd))


def _baseline(config: Config, conditions: Sequence[Link]) -> dict[str, Any] | None:
    if config.baseline is None:
        return None
    links = named_conditions("baseline.regimes", config.baseline.regimes, conditions)
    within = [(link.index, link.scale * distance) for link, distance in links]
    return {"rows": config.baseline.rows, "within": within}
