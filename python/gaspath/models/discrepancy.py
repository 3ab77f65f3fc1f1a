"""How far a fleet's engines depart from their model, which the monitor estimates with health.

All sizes are relative to the readings. A *channel* is one sensor in one phase of flight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gaspath.arrays import Array, finite

TYPICAL_WEAR = 0.01
BORROWED_ERROR = 0.2
"""The relative error of influence coefficients that are another engine's."""


@dataclass(frozen=True)
class Phase:
    name: str
    """Empty, unless the model tells phases apart."""
    is_read: Array
    """For each sensor, 1 if it has a baseline in this phase."""
    influence: Array
    """Sensors by health parameters."""
    noise: Array
    """The covariance of what is new at each row, beyond each sensor's own noise."""
    shared_noise: Array
    """The same for what the engines of an aircraft share."""


@dataclass(frozen=True)
class Wander:
    """An error that comes and goes: a first-order Gauss-Markov process."""

    memory: float
    """Its time constant, in samples."""
    pattern: Array
    """Its standard deviation in each channel, with signs."""
    shared: bool


@dataclass(frozen=True)
class Discrepancy:
    phases: Sequence[Phase]
    influence_error: float = 0.0
    """The independent error of each coefficient, as a share of it and of its sensor's usual one."""
    influence_shapes: Sequence[Array] = ()
    """Errors of all coefficients together, channels by parameters, each of one sd."""
    level: Array | None = None
    """The covariance of one engine's constant offsets in the channels."""
    wanders: Sequence[Wander] = ()
    variation: float = 0.0
    """The share by which the coefficients change from row to row, as the conditions do."""
    wear: Array | None = None
    """The size of each parameter's wear in a sample, where it was learned."""
    wear_sd: float = 0.0
    """How much that differs between engines."""
    initial: Array | None = None
    """The covariance of health at an engine's first row, where it was learned."""

    @classmethod
    def of_influence(cls, influence: Array, error: float) -> "Discrepancy":
        """That of a model whose only error is in its influence coefficients."""
        nothing = np.zeros((len(influence), len(influence)))
        return cls(
            [Phase("", np.ones(len(influence)), influence, nothing, nothing)],
            error,
            variation=error / 4,
        )

    @property
    def influence(self) -> Array:
        """Channels by health parameters."""
        return np.vstack([phase.influence for phase in self.phases])

    @property
    def has_shared_part(self) -> bool:
        """Whether an aircraft's engines were found to share any of it."""
        return any(phase.shared_noise.any() for phase in self.phases)

    @property
    def influence_sd(self) -> Array:
        squares = self.influence**2
        sd: Array = np.sqrt((squares + squares.mean(axis=1, keepdims=True)) / 2)
        return self.influence_error * sd

    def error_of(self, moment: Array) -> Array:
        """The covariance that a change of health with this second moment gives the error."""
        shared = sum(shape @ moment @ shape.T for shape in self.influence_shapes)
        return np.asarray(np.diag(self.influence_sd**2 @ np.diag(moment)) + shared)

    def as_white_noise(self) -> Array:
        """All of it in the commonest phase, for an estimator that knows no lasting error."""
        phase, (sensors, health) = self.phases[0], self.phases[0].influence.shape
        lasting = self.error_of(TYPICAL_WEAR**2 * np.eye(health))
        lasting += sum(np.outer(each.pattern, each.pattern) for each in self.wanders)
        lasting += 0 if self.level is None else self.level
        return np.asarray(phase.noise + phase.shared_noise + lasting[:sensors, :sensors])

    def scaled(self, sizes: Array) -> "Discrepancy":
        """With each sensor's errors times its size."""
        return self.through(range(len(sizes)), range(self.influence.shape[1]), sizes)

    def through(
        self, sensors: Sequence[int], health: Sequence[int], sizes: Array | float = 1.0
    ) -> "Discrepancy":
        """For these sensors and parameters only."""
        pick = (np.eye(len(self.phases[0].is_read))[list(sensors)].T * sizes).T
        channels = np.asarray(np.kron(np.eye(len(self.phases)), pick), dtype=float)
        return replace(
            self,
            phases=[
                Phase(
                    phase.name,
                    phase.is_read[list(sensors)],
                    pick @ phase.influence[:, health],
                    *(congruent(pick, noise) for noise in (phase.noise, phase.shared_noise)),
                )
                for phase in self.phases
            ],
            influence_shapes=[channels @ shape[:, health] for shape in self.influence_shapes],
            level=None if self.level is None else congruent(channels, self.level),
            wanders=[replace(each, pattern=channels @ each.pattern) for each in self.wanders],
            wear=None if self.wear is None else self.wear[list(health)],
            initial=None if self.initial is None else self.initial[np.ix_(health, health)],
        )

    def widened(self, whole: "Discrepancy", places: Sequence[int]) -> "Discrepancy":
        """This one, which is for the parameters at these places, for all those of `whole`."""
        pairs = zip(self.phases, whole.phases, strict=True)
        put = np.eye(whole.influence.shape[1])[:, places]
        return replace(
            self,
            phases=[replace(mine, influence=theirs.influence) for mine, theirs in pairs],
            influence_shapes=[shape @ put.T for shape in self.influence_shapes],
            wear=None if self.wear is None else put @ self.wear,
            initial=None if self.initial is None else congruent(put, self.initial),
        )

    def summary(self) -> str:
        lasting = np.sqrt(sum(each.pattern**2 for each in self.wanders))
        said = [f"influence coefficients may be off by {self.influence_error:.0%}"]
        if self.wanders:
            said.append(f"lasting errors reach {np.max(lasting):.2%} of a reading")
        if self.wear is not None:
            said.append(f"engines wear by about {1000 * self.wear.mean():.2%} in 1,000 samples")
        return f"Learned from the flights: {'; '.join(said)}.".replace("%", " %")

    def measured_from_baseline(self, R: Array, rows: int, *, has_regimes: bool) -> "Discrepancy":
        """Where each engine's offsets are the mean of its first rows, whose noise stays in them."""
        errors = [(R + phase.noise + phase.shared_noise) / rows for phase in self.phases]
        if has_regimes:
            # Each regime has an error of its own, and they come in no order.
            pairs = zip(self.phases, errors, strict=True)
            self = replace(self, phases=[replace(p, noise=p.noise + e) for p, e in pairs])
        level = sum(
            np.kron(np.diag(here), e) for here, e in zip(np.eye(len(errors)), errors, strict=True)
        )
        return replace(self, level=np.asarray(level), initial=None)

    def spec(self, *, has_sisters: bool) -> dict[str, Any]:
        """As the core takes it, which has no channel for a sensor that is not read."""
        read = np.concatenate([phase.is_read for phase in self.phases]) > 0
        spec: dict[str, Any] = {
            "phases": [
                {
                    "sensors": np.flatnonzero(phase.is_read),
                    "noise": phase.noise,
                    "shared_noise": phase.shared_noise,
                }
                for phase in self.phases
            ],
            "level": None if self.level is None else self.level[np.ix_(read, read)],
            "influence_sd": self.influence_sd[read] if self.influence_error else None,
            "influence_shapes": [shape[read] for shape in self.influence_shapes],
            "wanders": [asdict(each) | {"pattern": each.pattern[read]} for each in self.wanders],
            "variation": self.variation,
            "sisters": self.influence[read] if has_sisters else None,
        }
        return dict(_plain(spec))

    def to_document(self) -> dict[str, Any]:
        return dict(_plain(asdict(self)))

    @classmethod
    def from_document(cls, given: Mapping[str, Any], sensors: int, health: int) -> "Discrepancy":
        if not (channels := sensors * len(given["phases"])):
            raise ValueError("the discrepancy has no phase")

        def array(values: Mapping[str, Any], key: str, *shape: int) -> Array:
            return finite(key, values[key], shape)

        def optional(key: str, *shape: int) -> Array | None:
            return None if given[key] is None else array(given, key, *shape)

        return cls(
            [
                Phase(
                    str(phase["name"]),
                    array(phase, "is_read", sensors),
                    array(phase, "influence", sensors, health),
                    array(phase, "noise", sensors, sensors),
                    array(phase, "shared_noise", sensors, sensors),
                )
                for phase in given["phases"]
            ],
            float(array(given, "influence_error")),
            [finite("a shape", shape, (channels, health)) for shape in given["influence_shapes"]],
            optional("level", channels, channels),
            [
                Wander(float(array(w, "memory")), array(w, "pattern", channels), bool(w["shared"]))
                for w in given["wanders"]
            ],
            float(array(given, "variation")),
            optional("wear", health),
            float(array(given, "wear_sd")),
            optional("initial", health, health),
        )


def congruent(left: Array, covariance: Array) -> Array:
    """`left covariance left'`, symmetric to the last bit."""
    product = left @ covariance @ left.T
    return np.asarray((product + product.T) / 2)


def _plain(value: Any) -> Any:
    """With lists for arrays."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
