"""Simon's H-infinity filter, and the largest weight for which it exists."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaspath._core import EstimationError
from gaspath.arrays import Array, finite
from gaspath.filters.base import Filter, tuning_spec
from gaspath.filters.constraints import Constraints
from gaspath.models.base import Model, Values
from gaspath.models.linear import LinearModel

USUAL_FRACTION = 0.5
_PRECISION = 1e-4
_PIECES = 20


class HInfinityFilter(Filter):
    """The minimax filter, which bounds the error `G (x - estimate)` whatever the noise does.

    By default the weight lies on what each sample's readings see, at `fraction` (one half) of the
    most that they allow. Otherwise `G` is a matrix, or a number that weighs each health parameter;
    `fraction` then scales it to that share of the largest for which the filter exists through
    `horizon` samples. A model without health parameters has that weight on each state by default.

    Where the filter would not exist, it leaves out the rows of `G` that are too heavy, and sets the
    extra `weight_lowered`. With `G = 0` this is the `KalmanFilter`, whose arguments it shares.
    """

    G: Array
    """The weight in use; if that follows the readings, at the nominal inputs with none missing."""

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        *,
        G: ArrayLike | None = None,
        fraction: float | None = None,
        horizon: int = 10_000,
        x0: Values = None,
        constraints: Constraints | None = None,
        input_noise: ArrayLike | None = None,
        hold_inputs: bool = False,
    ) -> None:
        tuning = tuning_spec(model, Q, R, P0, x0, constraints, input_noise, hold_inputs)
        size, health = len(model.names), len(model.signature.health)
        if G is None and fraction is None:
            fraction = USUAL_FRACTION
        if fraction is not None and not 0 <= fraction <= 1:
            raise ValueError(f"fraction must be between 0 and 1; got {fraction}")
        if G is None and health and fraction is not None:
            super().__init__(
                model, _spec(tuning | {"sensed_weight": fraction}, np.empty((0, size)))
            )
            self.G = fraction * _sensed_weight(model, tuning)
            return
        weight = fixed_weight(model, tuning, 1.0 if G is None else G, fraction, horizon)
        super().__init__(model, _spec(tuning, weight))
        self.G = weight


def fixed_weight(
    model: Model, tuning: dict[str, Any], G: ArrayLike, fraction: float | None, horizon: int
) -> Array:
    """`G` as a matrix; with a `fraction`, at that share of its largest scale."""
    size, health = len(model.names), len(model.signature.health)
    weight = finite("G", G, (None, size), ())
    if weight.ndim == 0:
        weight = weight * np.eye(size)[-health:]
    if fraction is None:
        return weight
    return weight * fraction * _largest_scale(model, tuning, weight, horizon)


def _spec(tuning: dict[str, Any], weight: Array) -> dict[str, Any]:
    return {"tuning": tuning, "method": {"kind": "h_infinity", "weight": weight.tolist()}}


def _sensed_weight(model: Model, tuning: dict[str, Any]) -> Array:
    """The `G` with `G'G = C' (C Q C' + R)⁻¹ C`, which the core finds anew for each sample."""
    x = model.trim(health=tuning["x0"][len(model.signature.states) :])
    C = np.asarray(model.measure(x, model._u(None), jacobians=True).dy_dx)
    return np.linalg.solve(np.linalg.cholesky(C @ tuning["q"] @ C.T + tuning["r"]), C).astype(float)


def _largest_scale(model: Model, tuning: dict[str, Any], weight: Array, horizon: int) -> float:
    """Bisect on the filter itself: its covariance does not depend on the readings."""
    if horizon < 1:
        raise ValueError(f"horizon must be at least 1 sample; got {horizon}")
    health = tuning["x0"][len(model.signature.states) :]
    linear = model if isinstance(model, LinearModel) else model.linearize(health=health)
    u = linear._u(None)
    Y, U = (np.tile(row, (horizon, 1)) for row in (linear.measure(tuning["x0"], u).y, u))
    # Of the constraints, only equalities that are fed back change the covariance.
    constraints = tuning["constraints"]
    kept = constraints and {key: constraints[key] for key in ("equalities", "feedback", "weight")}
    tuning = tuning | {"constraints": kept}

    def exists(scale: float) -> bool:
        trial = Filter(linear, _spec(tuning, scale * weight))
        pieces = zip(np.array_split(Y, _PIECES), np.array_split(U, _PIECES), strict=True)
        try:
            return not any(trial.run(*piece).extras["weight_lowered"].any() for piece in pieces)
        except EstimationError:
            return False

    Filter(linear, _spec(tuning, 0 * weight)).run(Y, U)
    spread = np.abs(weight @ (np.array(tuning["p0"]) + tuning["q"]) @ weight.T).max()
    if spread == 0:
        raise ValueError("G weighs nothing that is uncertain, so it has no largest scale")
    low = high = float(spread**-0.5)
    for _ in range(100):
        if not exists(high):
            break
        low, high = high, 2 * high
    while not exists(low):
        low, high = low / 2, low
    while high > low * (1 + _PRECISION):
        middle = (low + high) / 2
        low, high = (middle, high) if exists(middle) else (low, middle)
    return low
