"""Schedules of steady covariances, for the filters that carry none on line."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gaspath.arrays import Array
from gaspath.gains.reduced import Linearisations, ReducedFilter
from gaspath.gains.riccati import transposed
from gaspath.models.base import Model, Values
from gaspath.models.variables import index_of, names


def operating_points(
    model: Model, points: Sequence[Values] | None, schedule: Sequence[str] | None = None
) -> tuple[list[Array], list[str]]:
    """The inputs to design at and what to schedule on; by default a scheduled model's own."""
    inputs, core = names(model.signature.inputs), model._linear_core()
    if points is None and core is not None:
        signature = core["signature"]
        variables = [v["name"] for role in ("states", "health", "inputs") for v in signature[role]]
        own = [np.array(point["trim"][len(variables) - len(inputs) :]) for point in core["points"]]
        return own, list(schedule or (variables[axis] for axis in core.get("axes", ())))
    vectors = [model._u(u) for u in ([None] if points is None else points)]
    if not vectors:
        raise ValueError("points is empty; give at least one set of inputs")
    varying = (name for name, span in zip(inputs, np.ptp(vectors, axis=0), strict=True) if span)
    return vectors, list(schedule or varying)


def steady_method(
    model: Model,
    tuning: Mapping[str, Any],
    *,
    V: Array | None = None,
    points: Sequence[Values] | None = None,
    schedule: Sequence[str] | None = None,
    health_step: float = 1.0,
    single_call: bool = False,
) -> dict[str, Any]:
    """The core's settings for a steady gain on tuners `V h`; by default on all of health."""
    if tuning["input_noise"] is not None:
        raise ValueError("a steady gain cannot take noise on the inputs; add its effect to R")
    signature = model.signature
    inputs, schedule = operating_points(model, points, schedule)
    variables = signature.estimated + signature.inputs
    axes = [index_of(name, variables, "input or state") for name in schedule]
    linear = Linearisations.of(model, inputs, np.array(tuning["x0"][len(signature.states) :]))
    V = np.eye(len(signature.health)) if V is None else V
    reduced = ReducedFilter.design(linear, V, np.array(tuning["q"]), np.array(tuning["r"]))
    if (
        np.isnan(reduced.P).any()
        or (abs(np.linalg.eigvals(reduced.closed_loop())) > 1 + 1e-9).any()
    ):
        raise ValueError(
            f"there is no steady gain: the {len(signature.sensors)} sensors cannot see all of the "
            f"{len(signature.states)} states and {len(V)} health parameters or tuners, or an "
            "unstable state has no process noise"
        )
    covariances = reduced.lift @ reduced.P @ transposed(reduced.lift)
    return {
        "kind": "steady_gain",
        "axes": axes,
        "points": [
            {
                "at": linear.places[i, axes].tolist(),
                "covariance": covariances[i].tolist(),
                "sensitivity": linear.C[i].tolist(),
                "motion": {
                    "transition": linear.A[i, : linear.states].tolist(),
                    "outputs": linear.F[i].tolist(),
                },
            }
            for i in range(len(inputs))
        ],
        "health_step": float(health_step),
        "single_call": single_call,
    }
