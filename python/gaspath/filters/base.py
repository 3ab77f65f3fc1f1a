"""What every filter can do."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gaspath import _core
from gaspath.arrays import SHORT, Array, covariance, finite, unfilled
from gaspath.filters import events
from gaspath.filters.constraints import Constraints
from gaspath.filters.history import History
from gaspath.filters.samples import Samples, prepare
from gaspath.models.base import Model, Values
from gaspath.models.variables import Variable, names
from gaspath.tables.labelled import in_order, square_in_order


def tuning_spec(
    model: Model,
    Q: ArrayLike,
    R: ArrayLike,
    P0: ArrayLike,
    x0: Values = None,
    constraints: Constraints | None = None,
    input_noise: ArrayLike | None = None,
    hold_inputs: bool = False,
) -> dict[str, Any]:
    """The settings that all filters share, as the core takes them."""
    if not isinstance(model, Model):
        raise ValueError(f"model must be a gaspath model, not {type(model).__name__}")
    if not isinstance(constraints, Constraints | None):
        raise ValueError(
            f"constraints must be a gaspath.Constraints, not {type(constraints).__name__}"
        )
    signature = model.signature
    size = len(signature.estimated)
    states_unknown = x0 is None or (
        isinstance(x0, Mapping) and not any(state.name in x0 for state in signature.states)
    )
    core = model._linear_core()
    about_zero = core is not None and not any(core["points"][0]["trim"])
    if not isinstance(x0, Mapping):
        x0 = in_order("x0", x0, model.names)

    def matrix(name: str, value: ArrayLike, variables: Sequence[Variable]) -> Any:
        ordered = square_in_order(name, value, names(variables))
        return covariance(name, ordered, len(variables)).tolist()

    if input_noise is not None:
        input_noise = matrix("input_noise", input_noise, signature.inputs)
    return {
        "q": matrix("Q", Q, signature.estimated),
        "r": matrix("R", R, signature.sensors),
        "p0": matrix("P0", P0, signature.estimated),
        "x0": (
            model._x(x0) if x0 is None or isinstance(x0, Mapping) else finite("x0", x0, (size,))
        ).tolist(),
        "trim": states_unknown and bool(signature.states) and not about_zero,
        "hold_inputs": bool(hold_inputs),
        "input_noise": input_noise,
        "constraints": constraints and constraints._spec(signature.estimated),
    }


@dataclass(frozen=True)
class _Results:
    numbers: list[Array]
    status: NDArray[np.uint8]
    in_range: NDArray[np.bool_]
    faults_are_zeroed: bool


class Filter(_core.Filter):
    """The base of all estimators. A filter can be copied and pickled, and continues bit for bit.

    Threads can share `run_fleet`. Any other use while another thread has the filter raises
    `RuntimeError`, and changes nothing.
    """

    model: Model

    def __init__(self, model: Model, spec: Mapping[str, Any]) -> None:
        self._build(json.dumps(model.spec), json.dumps(spec), model.external)
        self.model = model
        self.spec = dict(spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (type(self), vars(self), self._state(), self._time)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.model!r}>"

    def _step_checked(
        self,
        y: ArrayLike,
        u: ArrayLike | None,
        *,
        t: float | None = None,
        A: ArrayLike | None = None,
        C: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
    ) -> _core.Estimate:
        """`step` comes here for all but plain arrays of the right lengths."""
        since = self._time
        samples = prepare(self.model, since, 0, y, u, t, {"A": A, "C": C, "Q": Q, "R": R})
        return self._step(samples, (since, samples.t[-1]))

    def run(
        self,
        Y: ArrayLike,
        U: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
        A: ArrayLike | None = None,
        C: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        covariances: bool = False,
        smooth: bool = False,
        likelihood: bool = False,
    ) -> History:
        """Step through the rows of `Y` and `U`, exactly as `step` would.

        `t` holds the rows' times. `A`, `C`, `Q` and `R` may hold one matrix for each row; `A` and
        `C` span all of `x`. With `smooth`, each estimate also uses the later rows, so is not
        causal. With `likelihood`, the result has each sample's `log_likelihood`. On an error or
        Ctrl-C the filter is as it was before the call.
        """
        since = self._time
        samples = prepare(self.model, since, 1, Y, U, t, {"A": A, "C": C, "Q": Q, "R": R})
        leading, until = samples.y.shape[1:2], samples.t[-1] if len(samples.t) else since
        results, history = self._allocate(samples, leading, covariances, smooth, likelihood)
        if found := self._run(samples, results, smooth, (since, until)):
            history.events[:], history.records[:] = events.of_run(found)
        return history

    def run_fleet(
        self,
        Y: ArrayLike,
        U: ArrayLike | None = None,
        *,
        t: ArrayLike | None = None,
        A: ArrayLike | None = None,
        C: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        covariances: bool = False,
        smooth: bool = False,
        threads: int | None = None,
        likelihood: bool = False,
    ) -> History:
        """`run` for each engine of `Y`, `(engine, time, sensor)`, on all cores or on `threads`.

        Each engine starts from this filter's state, which does not change. A matrix may be given
        for each engine, or for each engine and row. The plain Kalman filter takes eight engines at
        a time where it can, and then equals `run` up to rounding.
        """
        if threads is not None and threads < 1:
            raise ValueError(f"threads must be at least 1; got {threads}")
        samples = prepare(self.model, self._time, 2, Y, U, t, {"A": A, "C": C, "Q": Q, "R": R})
        leading = samples.y.shape[:2]
        results, history = self._allocate(samples, leading, covariances, smooth, likelihood)
        threads = 1 if self.model.external else threads or os.cpu_count() or 1
        for found, records in map(
            events.of_run, self._run_fleet(samples, results, smooth, threads)
        ):
            history.events.append(found)
            history.records.append(records)
        return history

    def _allocate(
        self,
        samples: Samples,
        leading: tuple[int, ...],
        covariances: bool,
        smooth: bool,
        likelihood: bool,
    ) -> tuple[_Results, History]:
        if covariances and smooth:
            raise ValueError("the smoother keeps standard deviations only, not covariances")
        signature, extra_names = self.model.signature, self._extras()
        n, m = len(signature.estimated), len(signature.sensors)
        k = len(signature.outputs)
        # Many zeros are fresh pages, which cost nothing until a fault is written. Few are cleared.
        zeroed = len(leading) > 1 or leading[0] > SHORT
        widths = [n, n, k, k, m, len(extra_names), 0 if zeroed else m]
        x, sd, z, z_sd, residual, extras, fault = unfilled(leading, widths)
        if zeroed:
            fault = np.zeros((*leading, m))
        P = np.empty((*leading, n, n if covariances else 0))
        log_likelihood = np.empty(leading if likelihood else 0)
        results = _Results(
            [x, sd, z, z_sd, residual, fault, extras, log_likelihood, P],
            np.empty((*leading, m), np.uint8),
            np.zeros(leading, bool),
            zeroed,
        )
        return results, History(
            self.model.names,
            samples.t,
            x,
            sd,
            z,
            residual,
            fault,
            results.status,
            results.in_range,
            {name: extras[..., i] for i, name in enumerate(extra_names)},
            P if covariances else None,
            z_sd,
            log_likelihood if likelihood else None,
        )


def _unpickle(
    kind: type[Filter], attributes: dict[str, Any], state: bytes, time: float | None
) -> Filter:
    restored = kind.__new__(kind)
    vars(restored).update(attributes)
    Filter.__init__(restored, restored.model, restored.spec)
    restored._restore(state)
    restored._time = time
    return restored
