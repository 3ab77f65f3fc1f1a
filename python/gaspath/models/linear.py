"""Linear state-space models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gaspath.arrays import Array, finite
from gaspath.models.base import Model
from gaspath.models.variables import Signature, Variable, Variables, with_nominals

Names = Sequence[str | Variable] | Mapping[str, Variables]

# The role of each matrix's rows, and of its columns.
_LAYOUT = {
    "A": ("states", "states"),
    "L": ("states", "health"),
    "B": ("states", "inputs"),
    "C": ("sensors", "states"),
    "M": ("sensors", "health"),
    "D": ("sensors", "inputs"),
    "F": ("outputs", "states"),
    "N": ("outputs", "health"),
    "G": ("outputs", "inputs"),
}


@dataclass(frozen=True)
class Point:
    """A linear model about one trim, in the layout that the core takes."""

    trim: Array
    """States, health and inputs."""
    values: Array
    """Sensors and outputs."""
    dynamics: Array
    """[A L B]"""
    sensitivities: Array
    """[C M D; F N G]"""

    @classmethod
    def from_matrices(cls, given: Mapping[str, ArrayLike | None]) -> tuple[Self, dict[str, int]]:
        """The point about zero, and the number of variables in each role."""
        sizes: dict[str, int] = {}
        matrices = {}
        for letter, roles in _LAYOUT.items():
            if (matrix := given.get(letter)) is not None:
                matrix = finite(letter, matrix, tuple(sizes.get(role) for role in roles))
                for role, length in zip(roles, matrix.shape, strict=True):
                    sizes.setdefault(role, length)
                matrices[letter] = finite(letter, matrix, tuple(sizes[role] for role in roles))
        if "sensors" not in sizes:
            raise ValueError("a linear model needs C, or M if it has health parameters only")
        if sizes.get("states") and "A" not in matrices:
            raise ValueError("a linear model with states needs A")

        for role in ("states", "health", "inputs", "outputs"):
            sizes.setdefault(role, 0)

        def part(letter: str) -> Array:
            return matrices.get(letter, np.zeros([sizes[role] for role in _LAYOUT[letter]]))

        dynamics = np.hstack([part(letter) for letter in "ALB"])
        sensitivities = np.block([[part(letter) for letter in row] for row in ("CMD", "FNG")])
        zeros = np.zeros(dynamics.shape[1]), np.zeros(len(sensitivities))
        return cls(*zeros, dynamics, sensitivities), sizes

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        trim = np.array(spec["trim"], dtype=float)
        dynamics = np.reshape(spec["dynamics"], (-1, len(trim)))
        return cls(trim, np.array(spec["values"]), dynamics, np.array(spec["sensitivities"]))

    def to_spec(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in vars(self).items()}

    def in_continuous_time(self, dt: float) -> Self:
        """The rates that, with the inputs held, give these discrete dynamics over `dt`."""
        from scipy.linalg import logm

        states, width = self.dynamics.shape
        if not states:
            return self
        A = self.dynamics[:, :states]
        # The logarithm of [A I; 0 I] holds that of A, and the inverse of the hold's integral.
        log = logm(np.block([[A, np.eye(states)], [np.zeros_like(A), np.eye(states)]]))
        if not np.allclose(log.imag, 0, atol=1e-9) or not np.isfinite(log).all():
            raise ValueError("A has no real logarithm, so the model has no continuous-time form")
        rates = [log[:states, :states], log[:states, states:] @ self.dynamics[:, states:width]]
        return replace(self, dynamics=np.hstack(rates).real / dt)


def linear_spec(
    signature: Signature, points: Sequence[Point], dt: float, continuous: bool
) -> dict[str, Any]:
    if not 0 < dt < np.inf:
        raise ValueError(f"dt must be above 0; got {dt}")
    return {
        "kind": "linear",
        "signature": signature.to_spec(),
        "sample_period": float(dt),
        "continuous": continuous,
        "points": [point.to_spec() for point in points],
    }


def _matrix(letter: str) -> property:
    def get(model: "LinearModel") -> Array:
        point = Point.from_spec(model.spec["points"][0])
        whole = np.vstack([point.dynamics, point.sensitivities])

        def span(role: str, order: Sequence[str]) -> slice:
            start = sum(
                len(getattr(model.signature, other)) for other in order[: order.index(role)]
            )
            return slice(start, start + len(getattr(model.signature, role)))

        rows, columns = _LAYOUT[letter]
        return whole[
            span(rows, ("states", "sensors", "outputs")),
            span(columns, ("states", "health", "inputs")),
        ]

    return property(get, doc=f"A copy of the matrix {letter}.")


class LinearModel(Model):
    """A linear model with states `x`, health `h`, inputs `u`, sensors `y` and outputs `z`:

        next x = A x + B u + L h      y = C x + D u + M h      z = F x + G u + N h

    Filters estimate the states followed by the health parameters. A model of health alone needs
    only `M`. `dt` is the sample period. With `continuous`, the first equation gives the rate of
    change of `x`, and samples may lie any time apart. `names` lists the states and health
    parameters, or maps any of `states`, `health`, `inputs`, `sensors` and `outputs` to a list.
    """

    A, B, C, D, L, M, F, G, N = (_matrix(letter) for letter in "ABCDLMFGN")

    def __init__(
        self,
        A: ArrayLike | None = None,
        C: ArrayLike | None = None,
        *,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        L: ArrayLike | None = None,
        M: ArrayLike | None = None,
        F: ArrayLike | None = None,
        G: ArrayLike | None = None,
        N: ArrayLike | None = None,
        dt: float = 1.0,
        names: Names | None = None,
        continuous: bool = False,
    ) -> None:
        point, sizes = Point.from_matrices(
            dict(zip("ABCDLMFGN", (A, B, C, D, L, M, F, G, N), strict=True))
        )
        if names is not None and not isinstance(names, Mapping):
            names = {"states": names[: sizes["states"]], "health": names[sizes["states"] :]}
        signature = Signature.of(**{**sizes, **(names or {})})
        for role, size in sizes.items():
            if (count := len(getattr(signature, role))) != size:
                raise ValueError(f"names has {count} {role}; the matrices have {size}")
        super().__init__(linear_spec(signature, [point], dt, continuous))

    @classmethod
    def _about(cls, point: Point, signature: Signature, dt: float, *, continuous: bool) -> Self:
        """The model about a trim, which is also its nominal point."""
        states, size = len(signature.states), len(signature.estimated)
        at_trim = replace(
            signature,
            states=with_nominals(signature.states, point.trim[:states]),
            inputs=with_nominals(signature.inputs, point.trim[size:]),
        )
        model = cls.__new__(cls)
        Model.__init__(model, linear_spec(at_trim, [point], dt, continuous))
        return model
