"""Csank and Connolly's filters, whose gains are designed off line and scheduled."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gaspath.arrays import Array, finite
from gaspath.filters.base import Filter, tuning_spec
from gaspath.filters.constraints import Constraints
from gaspath.filters.huber import Huber, huber_spec
from gaspath.gains.steady import operating_points, steady_method
from gaspath.models.base import Model, Values
from gaspath.models.scheduled import ScheduledModel
from gaspath.models.variables import index_of
from gaspath.models.wear import FULLY_WORN

# Tuners vary little between neighbouring points, and selection takes time for each.
_SELECTION_POINTS = 8
_SELECTION_HORIZON = 2000


class _TunerFilter(Filter):
    V: Array
    """The tuners in use: tuners by health parameters."""
    _on_nonlinear_model: ClassVar[bool]

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        *,
        V: ArrayLike | Sequence[str] | None = None,
        weights: Mapping[str, float] | None = None,
        points: Sequence[Values] | None = None,
        schedule: Sequence[str] | None = None,
        health_step: float | None = None,
        huber: Huber | bool = False,
        x0: Values = None,
        constraints: Constraints | None = None,
        hold_inputs: bool = True,
    ) -> None:
        tuning = tuning_spec(model, Q, R, P0, x0, constraints, None, hold_inputs)
        Filter(model, {"tuning": tuning, "method": {"kind": "kalman"}})  # checks the covariances
        inputs, schedule = operating_points(model, points, schedule)
        if not self._on_nonlinear_model and model._linear_core() is None:
            health = tuning["x0"][len(model.signature.states) :]
            model = ScheduledModel.sample(model, inputs, schedule, health=health)
        health_step = self._usual_health_step(model) if health_step is None else health_step
        V = _tuners(model, tuning, V, weights, inputs, health_step)
        method = steady_method(
            model,
            tuning,
            V=V,
            points=inputs,
            schedule=schedule,
            health_step=health_step,
            single_call=self._on_nonlinear_model,
        )
        super().__init__(model, {"tuning": tuning, "method": method, "huber": huber_spec(huber)})
        self.V = V

    @classmethod
    def _usual_health_step(cls, model: Model) -> float:
        return min(model.dt, 1.0) if cls._on_nonlinear_model and model.signature.states else 1.0


class OTKF(_TunerFilter):
    """The optimal tuner Kalman filter, on a piecewise-linear model.

    `V` is a matrix of tuners or a list of health parameters. Without it, `select_tuners` chooses,
    with `weights`, a horizon of 2000 samples, and the health block of `P0` as the fleet's
    covariance. Gains are designed
    at the inputs in `points` and interpolated over `schedule`: by default a scheduled model's own.
    A nonlinear model is linearised at those points. `health_step` is the share of the tuners'
    update that is applied. For the other arguments, see `KalmanFilter`.
    """

    _on_nonlinear_model = False


class OTEKF(_TunerFilter):
    """The optimal tuner extended Kalman filter: the `OTKF`'s gains on the nonlinear model.

    The model is asked once a step, so `z` has not yet seen the latest readings. As in the paper,
    `health_step` is by default the sample period in seconds.
    """

    _on_nonlinear_model = True


class FixedWearEKF(OTEKF):
    """The paper's EKF: an `OTEKF` without tuners, whose health stays at `x0`.

    By default that is half of a typical engine's wear at the end of its life. The ordinary
    extended Kalman filter, which does estimate health, is `KalmanFilter` on a nonlinear model.
    """

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        *,
        points: Sequence[Values] | None = None,
        schedule: Sequence[str] | None = None,
        huber: Huber | bool = False,
        x0: Values = None,
        constraints: Constraints | None = None,
        hold_inputs: bool = True,
    ) -> None:
        if x0 is None:
            x0 = {name: wear / 2 for name, wear in FULLY_WORN.items() if name in model.names}
        super().__init__(
            model,
            Q,
            R,
            P0,
            V=[],
            points=points,
            schedule=schedule,
            huber=huber,
            x0=x0,
            constraints=constraints,
            hold_inputs=hold_inputs,
        )


def _tuners(
    model: Model,
    tuning: Mapping[str, Any],
    V: ArrayLike | Sequence[str] | None,
    weights: Mapping[str, float] | None,
    inputs: Sequence[Array],
    health_step: float,
) -> Array:
    states, health = len(model.signature.states), model.signature.health
    if V is None:
        # Selection is patented, so a filter that is given its tuners does not even load it.
        from gaspath.filters.tuner_selection import select_tuners

        chosen = np.unique(np.linspace(0, len(inputs) - 1, _SELECTION_POINTS).round().astype(int))
        return select_tuners(
            model,
            tuning["q"],
            tuning["r"],
            np.array(tuning["p0"])[states:, states:],
            weights=weights,
            points=[inputs[i] for i in chosen],
            health=tuning["x0"][states:],
            horizon=_SELECTION_HORIZON,
            health_step=health_step,
        ).V
    if isinstance(V, Sequence) and all(isinstance(name, str) for name in V):
        V = np.eye(len(health))[[index_of(str(name), health, "health parameter") for name in V]]
    V = finite("V", V, (None, len(health)))
    if len(V) and np.linalg.matrix_rank(V) < len(V):
        raise ValueError("the rows of V depend on each other")
    return V
