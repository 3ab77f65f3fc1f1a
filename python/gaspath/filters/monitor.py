"""The monitor, on arrays."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Never

import numpy as np
from numpy.typing import ArrayLike

from gaspath import _core
from gaspath.arrays import Array, finite
from gaspath.filters.base import Filter, tuning_spec
from gaspath.filters.constraints import Constraints
from gaspath.models.base import Model, Values
from gaspath.models.discrepancy import Discrepancy
from gaspath.models.variables import index_of, nominals
from gaspath.models.wear import warn_of_guessed_directions, wear_directions

DEFAULTS: Mapping[str, Any] = json.loads(_core.monitor_defaults())
"""The monitor's settings, as the core has them by default."""
LIFE: float = DEFAULTS["life"]
"""The samples in a life, unless a setting says otherwise."""


class WearMoments(NamedTuple):
    """The prior of the change of health over a `life` of samples."""

    life: float
    mean: Array
    covariance: Array
    bend: Array
    """The covariance that the rate of wear gains."""


class Monitor(Filter):
    """Wear, abrupt faults, failing sensors and maintenance, estimated together.

    The wear model takes the place of `Q`. Health is a fraction: 0.01 is 1 %. A setting left at
    None has the default in brackets.

    Args:
        model: A model of steady snapshots.
        R: The covariance of the sensors' noise.
        P0: The covariance of health at the first sample.
        x0: The health expected at the first sample (zero).
        constraints: Limits on the reported estimate; they are never fed back.
        input_noise: The covariance of the noise on the model's inputs.
        direction: The sign of wear by parameter, where it is not the usual one.
        life: The number of samples over which `wear` accrues (500). Set it first: every other
            time scale follows from it.
        wear: The mean change over a life: one size, in each parameter's direction, or signed
            values by name (0.01).
        wear_sd: How much that change differs between engines: one size, or by name (0.01).
        bend: How far the rate of wear wanders in a life, as a share of it (0.7).
        run_in: The spread of the wear that comes early in life, as a share of all wear (0.25).
        fault_size: The typical abrupt fault (0.01).
        faults: The abrupt faults expected in a life; 0 turns that search off (1).
        sensor_faults: The same for lasting faults of sensors (1).
        confidence: The probability at which an event is reported (0.95).
        spike_threshold: A reading this many standard deviations from what the others say is
            held out (4).
        adapt_noise: Trust a sensor less while it scatters more than `R` says (True).
        washed: The modules that a wash cleans (fan, lpc, ipc and hpc).
        wash_recovery: The share of their loss that a wash is expected to recover (0.4).
        model_error: The relative error of the model's influence coefficients (what `fit` found,
            or else 0).
        kind: Only so that a config's `[filter]` section can be passed whole.
        unknown: Any other keyword is refused with a `ValueError`, as in a config.
    """

    def __init__(
        self,
        model: Model,
        R: ArrayLike,
        P0: ArrayLike,
        *,
        x0: Values = None,
        constraints: Constraints | None = None,
        input_noise: ArrayLike | None = None,
        direction: Mapping[str, Literal[-1, 1]] | None = None,
        life: float | None = None,
        wear: float | Mapping[str, float] | None = None,
        wear_sd: float | Mapping[str, float] | None = None,
        bend: float | None = None,
        run_in: float | None = None,
        fault_size: float | None = None,
        faults: float | None = None,
        sensor_faults: float | None = None,
        confidence: float | None = None,
        spike_threshold: float | None = None,
        adapt_noise: bool | None = None,
        washed: Sequence[str] | None = None,
        wash_recovery: float | None = None,
        model_error: float | None = None,
        kind: Literal["monitor"] = "monitor",
        **unknown: Never,
    ) -> None:
        if unknown:
            raise ValueError(f"{min(unknown)} is not a setting of the monitor")
        if kind != "monitor":
            raise ValueError(f"kind is {kind!r}; a Monitor's is 'monitor'")
        if isinstance(washed, str):
            raise ValueError(f"washed is {washed!r}; it must be a list of modules")
        if adapt_noise not in (None, True, False):
            raise ValueError(f"adapt_noise is {adapt_noise!r}; it must be True or False")
        numbers = {
            "life": life,
            "bend": bend,
            "run_in": run_in,
            "fault_size": fault_size,
            "faults": faults,
            "sensor_faults": sensor_faults,
            "confidence": confidence,
            "spike_threshold": spike_threshold,
            "wash_recovery": wash_recovery,
            "model_error": model_error,
        }
        settings: dict[str, Any] = {name: _number(name, value) for name, value in numbers.items()}
        settings["wear"] = _number_or_table("wear", wear)
        settings["wear_sd"] = _number_or_table("wear_sd", wear_sd)
        settings["adapt_noise"] = None if adapt_noise is None else bool(adapt_noise)
        settings["washed"] = None if washed is None else tuple(washed)
        tuning = tuning_spec(model, 0.0, R, P0, x0, constraints, input_noise)
        method = monitor_method(model.names, direction or {}, settings)
        sizes = abs(nominals(model.signature.sensors))
        if discrepancy := discrepancy_of(model, None, sizes, settings["model_error"]):
            method = with_discrepancy(method, discrepancy, has_sisters=False)
        super().__init__(model, {"tuning": tuning, "method": method})

    def wash(self) -> None:
        """Note that the compressors have been washed since the last sample."""
        self._maintain(None, None)

    def replace_module(self, module: str) -> None:
        """Note that the module whose parameters are named `<module>_...` is new."""
        self._maintain(module, None)

    def replace_sensor(self, sensor: str) -> None:
        """Note that this sensor is new."""
        self._maintain(None, index_of(sensor, self.model.signature.sensors, "sensor"))


def monitor_method(
    health: Sequence[str], direction: Mapping[str, float], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings as the core takes them. It checks their ranges, and holds the defaults."""
    warn_of_guessed_directions(health, direction)
    signs = dict(zip(health, wear_directions(health, direction), strict=True))
    method = {name: value for name, value in settings.items() if value is not None}
    if isinstance(wear := method.get("wear"), int | float):
        if wear < 0:
            raise ValueError(f"wear is {wear}; one size cannot be negative, so give signs by name")
        method["wear"] = {name: sign * wear for name, sign in signs.items()}
    if isinstance(wear_sd := method.get("wear_sd"), int | float):
        method["wear_sd"] = dict.fromkeys(health, wear_sd)
    return {"kind": "monitor", **method, "direction": signs}


def wear_prior(health: Sequence[str], method: Mapping[str, Any]) -> WearMoments:
    """That of a `monitor_method`. Every filter and every fit takes it from the core."""
    settings = {name: value for name, value in method.items() if name != "kind"}
    return WearMoments(*_core.wear_prior(json.dumps(settings), health))


def discrepancy_of(
    model: Model, inputs: Values, sizes: Array, model_error: float | None
) -> Discrepancy | None:
    """The model's error in the scale of its sensors, whose `sizes` are 1 for a logarithm.

    `model_error` replaces what a fit found of the influence coefficients, which are else those
    at these inputs.
    """
    if model_error is not None and model_error < 0:
        raise ValueError(f"model_error must be 0 or more, got {model_error}")
    if model.discrepancy is not None:
        found = model.discrepancy.scaled(sizes)
        if model_error is None:
            return found
        return replace(found, influence_error=model_error, influence_shapes=())
    if not model_error or model.signature.states:
        return None
    influence = model.measure(None, inputs, jacobians=True).dy_dx
    return Discrepancy.of_influence(np.asarray(influence), model_error)


def with_discrepancy(
    method: Mapping[str, Any], discrepancy: Discrepancy, *, has_sisters: bool
) -> dict[str, Any]:
    """The method with the model's error, and with the fleet's pace of wear unless it has one."""
    added: dict[str, Any] = {"discrepancy": discrepancy.spec(has_sisters=has_sisters)}
    if discrepancy.wear is not None and not method.keys() & {"life", "wear", "wear_sd"}:
        signs = method["direction"]
        wear = LIFE * discrepancy.wear * [*signs.values()]
        added["wear"] = dict(zip(signs, wear.tolist(), strict=True))
        added["wear_sd"] = dict.fromkeys(signs, LIFE * discrepancy.wear_sd)
    return {**method, **added}


def _number(name: str, value: float | None) -> float | None:
    return None if value is None else finite(name, value, ()).item()


def _number_or_table(name: str, value: float | Mapping[str, float] | None) -> Any:
    if isinstance(value, Mapping):
        return {key: _number(f"{name} of {key}", item) for key, item in value.items()}
    return _number(name, value)
