"""Simulated transients: open loop, under fan-speed control, or under control on estimates."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from gaspath import _core
from gaspath.arrays import Array, finite
from gaspath.engine.arguments import Health, broadcast, health_columns, numbers
from gaspath.engine.turbofan import Turbofan
from gaspath.filters.base import Filter
from gaspath.models.variables import index_of, names
from gaspath.simulation.faults import (
    Errors,
    Simulation,
    record,
    relative_errors,
    usual_noise,
    with_faults,
)
from gaspath.simulation.plant import plant

FED_BACK = ("Fn_N", "T4_K", "SM_HPC_pct")


def simulate_transient(
    engine: Turbofan,
    t_s: ArrayLike,
    commands: Mapping[str, ArrayLike],
    health: Health,
    errors: Errors,
    estimator: Filter | None = None,
    margin_sds: float = 0.0,
) -> Simulation:
    times = finite("t_s", t_s, (None,))
    if not len(times) or (np.diff(times) <= 0).any():
        raise ValueError("t_s must be one or more increasing times")
    given = {"t_s": times} | {name: numbers(name, value) for name, value in commands.items()}
    columns = broadcast(given | health_columns(health))
    if (shape := columns["t_s"].shape) != times.shape:
        raise ValueError(f"the arguments have shape {shape} together; t_s has {times.shape}")
    known = {name: columns.pop(name) for name in given}
    controlled = "PLA_deg" in commands
    if estimator is not None and not controlled:
        raise ValueError("an estimator feeds the controller, so give PLA_deg and not Wf_kg_s")
    if finite("margin_sds", margin_sds, ()) < 0 or (margin_sds and estimator is None):
        raise ValueError(
            f"margin_sds is {margin_sds}; it must be 0 or more, and needs an estimator"
        )

    noise = errors.noise
    if noise is None:
        # Fuel flow is a command here, and fan speed a measurement.
        noise = usual_noise()
        noise = {"N1_rpm": noise["N2_rpm"]} | {k: sd for k, sd in noise.items() if k != "Wf_kg_s"}
    engines, rng = np.ones(len(times), np.int64), np.random.default_rng(errors.seed)
    true_health = with_faults(columns, errors.faults, engines, times)
    relative, faulty = relative_errors(noise, errors.sensor_faults, engines, times, rng)

    control = ("fan_speed" if estimator is None else "estimates") if controlled else None
    block = plant(engine, noise, control).build()
    input_names, output_names = (
        [variable["name"] for variable in block.interface[role]] for role in ("inputs", "outputs")
    )
    supplied = known | true_health | {f"{name}_gain_error": e for name, e in relative.items()}
    supplied["margin_sds"] = np.full(len(times), margin_sds)
    # NaN leaves an input at its start value: no offsets, and no feedback as yet.
    inputs = np.column_stack([supplied.get(name, times * np.nan) for name in input_names])
    steps = np.diff(times, prepend=times[0])
    estimates: dict[str, Array] = {}
    if estimator is None:
        outputs = block.run(inputs, steps)
    else:
        outputs, estimates = _closed_loop(
            block, inputs, times, input_names + output_names, estimator
        )

    truth = dict(zip(output_names, outputs.T, strict=True))
    truth |= {name: truth[name] / (1 + error) for name, error in relative.items() if name in truth}
    truth = known | true_health | truth
    result = record(known | {"Wf_kg_s": truth["Wf_kg_s"]}, truth, relative, faulty)
    return Simulation(
        result.readings.with_columns(**estimates),
        result.truth.with_columns(pl.col("in_range") == 1),
    )


def _closed_loop(
    block: _core.Block,
    inputs: Array,
    times: Array,
    signals: Sequence[str],
    estimator: Filter,
) -> tuple[Array, dict[str, Array]]:
    """Steps engine and estimator in turn. The controller gets the last sample's estimate."""
    if not isinstance(estimator, Filter):
        raise ValueError(f"estimator must be a gaspath filter, not {type(estimator).__name__}")
    model, steps = estimator.model, np.diff(times, prepend=times[0])
    if steps.max() > 2.001 * model.dt or not model.signature.states:
        raise ValueError(
            "a loop on estimates needs a filter on a transient model, and t_s at most two of its "
            f"samples apart; the longest step is {steps.max():g} s, and its sample {model.dt:g} s"
        )
    fed_back = [index_of(name, model.signature.outputs, "output") for name in FED_BACK]
    wanted = names(model.signature.sensors), names(model.signature.inputs)
    if unknown := [name for group in wanted for name in group if name not in signals]:
        raise ValueError(f"the estimator reads {unknown[0]!r}, which the engine does not have")
    readings, commands = (np.array([signals.index(name) for name in group]) for group in wanted)

    width = inputs.shape[1]
    rows = np.pad(inputs, [(0, 1), (0, len(signals) - width)])
    feedback = [signals.index(f"{name}_feedback") for name in FED_BACK]
    sd_feedback = [signals.index(f"{name}_sd_feedback") for name in FED_BACK[1:]]
    z, z_sd = np.empty((2, len(times), len(FED_BACK)))
    for k, (time, step) in enumerate(zip(times, steps, strict=True)):
        row = rows[k]
        row[width:] = block.step(row[:width], step)
        estimate = estimator.step(row[readings], row[commands], t=time)
        z[k], z_sd[k] = estimate.z[fed_back], estimate.z_sd[fed_back]
        rows[k + 1, feedback], rows[k + 1, sd_feedback] = z[k], z_sd[k, 1:]
    return rows[:-1, width:], {
        f"{name}_{suffix}": values[:, i]
        for suffix, values in (("estimate", z), ("sd", z_sd))
        for i, name in enumerate(FED_BACK)
    }
