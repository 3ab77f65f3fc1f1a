"""What a set of sensors can and cannot tell about an engine's health."""

import itertools
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gaspath.arrays import Array
from gaspath.gains.reduced import Linearisations
from gaspath.models.base import Model, Values
from gaspath.models.variables import index_of, names

if TYPE_CHECKING:
    from gaspath.description import Description

SPREAD = 0.01
SAMPLES = 100
# Two parameters whose effects have a cosine above this are confused at ordinary noise.
_ALIKE = 0.98
# A parameter takes part in an unseen direction when it has this share of its largest element.
_TAKES_PART = 0.3


@dataclass(frozen=True)
class Observability:
    """What steady readings at one operating point say of health. Print it for a report."""

    names: list[str]
    singular_values: Array
    """For each direction of health, the signal that one `spread` gives, over one sample's noise."""
    seen: Array
    """Orthonormal rows: the directions whose signal beats the noise of the samples' mean."""
    unseen: Array
    """The other directions, in which an estimate is mostly its prior."""
    sd: dict[str, float]
    """Each parameter's uncertainty after the samples."""
    confusable: list[tuple[str, str, float]]
    """Pairs of parameters with nearly the same effect, and the cosine between the effects."""
    extra_sensors: list[tuple[str, float]]
    """Each candidate with the root mean square of `sd` that it would give, the best first."""

    @property
    def rank(self) -> int:
        """The number of directions that are seen."""
        return len(self.seen)

    def limits(self) -> list[str]:
        """What cannot be separated, as sentences."""
        sentences = []
        for direction in self.unseen:
            order = np.argsort(-abs(direction))
            scaled = direction / direction[order[0]]
            parts = [
                f"{self.names[i]} {scaled[i]:+.1f}" for i in order if abs(scaled[i]) >= _TAKES_PART
            ]
            sentences.append(
                f"A change in {self.names[order[0]]} is hardly seen."
                if len(parts) == 1
                else f"A joint change in the ratio {', '.join(parts)} is hardly seen."
            )
        return sentences + [
            f"{first} and {second} look alike (cosine {cosine:+.3f})."
            for first, second, cosine in self.confusable
        ]

    def __str__(self) -> str:
        now = np.sqrt(np.mean(np.square(list(self.sd.values()))))
        lines = [
            f"The sensors see {self.rank} of {len(self.names)} directions of health.",
            *self.limits(),
        ]
        lines += ["", f"Uncertainty that is left, in % (root mean square {100 * now:.3f}):"]
        lines += [f"  {name:<16}{100 * sd:7.3f}" for name, sd in self.sd.items()]
        if self.extra_sensors:
            lines += ["", "Its root mean square with one more sensor, in %:"]
            lines += [f"  {name:<16}{100 * sd:7.3f}" for name, sd in self.extra_sensors]
        return "\n".join(lines)


def observability(
    model: Model,
    sensors: Mapping[str, float],
    *,
    candidates: Mapping[str, float] | None = None,
    u: Values = None,
    health: Values = None,
    spread: float = SPREAD,
    samples: int = SAMPLES,
) -> Observability:
    """Judge `sensors`, each given with its noise in the model's unit, at the inputs `u`.

    Each health parameter is known beforehand to within `spread`, and `samples` readings are
    averaged. `candidates` are further sensors, of which one might be added.
    """
    effects = _steady_effects(model, u, health)

    def whitened(name: str, sd: float) -> Array:
        if not 0 < sd < np.inf:
            raise ValueError(f"the noise of {name} must be above 0; got {sd}")
        return np.array(effects[index_of(name, model.signature.sensors, "sensor")] / sd)

    rows = np.reshape([whitened(*sensor) for sensor in sensors.items()], (-1, effects.shape[1]))
    extra = {name: whitened(name, sd) for name, sd in (candidates or {}).items()}
    return _judge(names(model.signature.health), rows, extra, spread, samples)


def described_observability(
    description: "Description", without: Collection[str] = (), candidate_sd_percent: float = 0.25
) -> Observability:
    """The same for a configured estimator at its nominal inputs, less the columns `without`."""
    whole, seen = description.model, description.seen or description.model
    block = json.loads(description.json)["block"]
    u = block["columns"]["constants"]
    if whole.discrepancy and whole.spec["kind"] == "phased":
        # Take-off reports often lack a sensor, so judge the phase that has the most.
        fullest = np.argmax([phase.is_read.sum() for phase in whole.discrepancy.phases])
        alone = Model(whole.spec | {"phases": [whole.spec["phases"][fullest]]})
        u = [each.nominal for each in alone.signature.inputs]
    kept = [i for i, name in enumerate(names(seen.signature.sensors)) if name not in without]
    noise = np.linalg.cholesky(np.array(block["filter"]["tuning"]["r"])[np.ix_(kept, kept)])
    rows = np.linalg.solve(noise, _steady_effects(seen, u, None)[kept]).astype(float)

    parameters = names(seen.signature.health)
    columns = [names(whole.signature.health).index(name) for name in parameters]
    sds = abs(whole.measure(whole.trim(u), u).y) * candidate_sd_percent / 100
    others = zip(names(whole.signature.sensors), _steady_effects(whole, u, None), sds, strict=True)
    extra = {name: row[columns] / sd for name, row, sd in others if sd > 0}
    return _judge(parameters, rows, extra, SPREAD, SAMPLES)


def _steady_effects(model: Model, u: Values, health: Values) -> Array:
    """Sensors by health parameters, once the states have settled."""
    if not model.signature.health:
        raise ValueError("the model has no health parameters to observe")
    about = model.trim(u, health)[len(model.signature.states) :]
    linear = Linearisations.of(model, [model._u(u)], about)
    return np.array((linear.C @ linear.settled())[0])


def _judge(
    parameters: list[str], rows: Array, extra: Mapping[str, Array], spread: float, samples: int
) -> Observability:
    if not (spread > 0 and samples >= 1):
        raise ValueError("spread must be above 0, and samples at least 1")
    size = len(parameters)
    _, values, directions = np.linalg.svd(np.vstack([spread * rows, np.zeros((size, size))]))
    rank = int((values * np.sqrt(samples) > 1).sum())

    def variances(rows: Array) -> Array:
        return np.diag(np.linalg.inv(np.eye(size) / spread**2 + samples * rows.T @ rows)).astype(
            float
        )

    effects = rows / np.linalg.norm(rows, axis=0).clip(1e-300)
    pairs = [
        (parameters[i], parameters[j], float(effects[:, i] @ effects[:, j]))
        for i, j in itertools.combinations(range(size), 2)
    ]
    gains = [
        (name, float(variances(np.vstack([rows, row])).mean() ** 0.5))
        for name, row in extra.items()
    ]
    return Observability(
        parameters,
        values,
        directions[:rank],
        directions[rank:],
        dict(zip(parameters, np.sqrt(variances(rows)).tolist(), strict=True)),
        sorted((pair for pair in pairs if abs(pair[2]) > _ALIKE), key=lambda pair: -abs(pair[2])),
        sorted(gains, key=lambda gain: gain[1]),
    )
