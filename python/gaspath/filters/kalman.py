"""The filters that carry their covariance on line."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaspath.arrays import Array
from gaspath.filters.base import Filter, tuning_spec
from gaspath.filters.constraints import Constraints
from gaspath.filters.huber import Huber, huber_spec
from gaspath.gains.steady import steady_method
from gaspath.models.base import Model, Values


class KalmanFilter(Filter):
    """The Kalman filter. On a nonlinear model it is the conventional extended one.

    `Q` is the process noise over one sample period, `R` the sensor noise and `P0` the prior's
    covariance: each a matrix, its diagonal or one variance. `x0` is the prior's mean; by default
    health is zero, and a model in absolute units starts from its steady state. `input_noise` is
    the covariance of measured inputs, which is added to `R` through the model. With `hold_inputs`,
    a sample's inputs act until the next sample; otherwise they acted since the last one. With
    `steady`, the gain is the steady one at the nominal inputs from the first step on.
    """

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        *,
        x0: Values = None,
        constraints: Constraints | None = None,
        input_noise: ArrayLike | None = None,
        hold_inputs: bool = False,
        steady: bool = False,
    ) -> None:
        tuning = tuning_spec(model, Q, R, P0, x0, constraints, input_noise, hold_inputs)
        super().__init__(model, {"tuning": tuning, "method": {"kind": "kalman"}})
        if steady:
            super().__init__(model, {"tuning": tuning, "method": self._steady_method()})

    def _steady_method(self) -> dict[str, Any]:
        return steady_method(self.model, self.spec["tuning"])

    def steady_gain(self) -> Array:
        """The gain `K` of `x += K (y - predicted y)` to which the filter settles."""
        point = self._steady_method()["points"][0]
        P, C = np.array(point["covariance"]), np.array(point["sensitivity"])
        return np.linalg.solve(C @ P @ C.T + self.spec["tuning"]["r"], C @ P).T.astype(float)


class HuberFilter(Filter):
    """Borguet and Léonard's recursive robust estimator: QPR, or QPRC with `constraints`.

    Each estimate also has every sensor's `fault` and `status`. For the other arguments, see
    `KalmanFilter`.
    """

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        *,
        huber: Huber | None = None,
        x0: Values = None,
        constraints: Constraints | None = None,
        input_noise: ArrayLike | None = None,
        hold_inputs: bool = False,
    ) -> None:
        tuning = tuning_spec(model, Q, R, P0, x0, constraints, input_noise, hold_inputs)
        spec = {"tuning": tuning, "method": {"kind": "kalman"}, "huber": huber_spec(huber or True)}
        super().__init__(model, spec)

    @property
    def information(self) -> Array:
        """The information matrix of the paper's Algorithm 2: the inverse of `P`."""
        return np.linalg.inv(self.P).astype(float)


class UnscentedKalmanFilter(Filter):
    """The unscented Kalman filter, with its points `spread * sqrt(n)` standard deviations out.

    For the other arguments, see `KalmanFilter`.
    """

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        *,
        spread: float = 0.5,
        huber: Huber | bool = False,
        x0: Values = None,
        constraints: Constraints | None = None,
        input_noise: ArrayLike | None = None,
        hold_inputs: bool = False,
    ) -> None:
        tuning = tuning_spec(model, Q, R, P0, x0, constraints, input_noise, hold_inputs)
        method = {"kind": "unscented", "spread": float(spread)}
        super().__init__(model, {"tuning": tuning, "method": method, "huber": huber_spec(huber)})
