"""The sections on what is estimated: its prior, its drift and its constraints."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gaspath.arrays import Array
from gaspath.filters.constraints import Constraints
from gaspath.models.variables import Signature, Variable, by_name, names
from gaspath.models.wear import warn_of_guessed_directions, wear_directions
from gaspath.sections import NonNegative, Positive, Section

PerParameter = NonNegative | dict[str, NonNegative]

INITIAL_SD = 0.005
WALK_SD_PER_FLIGHT = 4e-4
WALK_SD_PER_SAMPLE = 2e-5


def per_parameter(
    given: float | Mapping[str, float] | None, health: Sequence[str], default: float
) -> Array:
    """A value for each health parameter, from one number or a table by name."""
    if isinstance(given, Mapping):
        return by_name(given, [Variable(name) for name in health], "health parameter", default)
    return np.full(len(health), default if given is None else given, dtype=float)


class HealthSettings(Section):
    names: tuple[str, ...] | None = None
    """The parameters to estimate; by default all of the model's. The others stay at zero."""
    initial: dict[str, float] = Field(default_factory=dict)
    """The health expected at the first row; by default zero."""
    initial_sd: PerParameter = INITIAL_SD
    walk_sd: PerParameter | None = None
    """The random change from one sample to the next."""
    direction: dict[str, Literal[-1, 1]] = Field(default_factory=dict)
    """The sign of wear, where it is not the usual one."""

    def directions(self, health: Sequence[str]) -> Array:
        return wear_directions(health, self.direction)

    def walk(self, signature: Signature) -> Array:
        default = WALK_SD_PER_SAMPLE if signature.states else WALK_SD_PER_FLIGHT
        return per_parameter(self.walk_sd, names(signature.health), default)


class StateSettings(Section):
    """For a model's dynamic states, as fractions of their nominal values."""

    initial_sd: Positive = 0.01
    walk_sd: NonNegative = 2e-5


class LinearConstraint(Section):
    terms: dict[str, float]
    """The factor of each health parameter or state in a sum."""
    at_least: float | None = None
    at_most: float | None = None
    equals: float | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if (self.at_least, self.at_most, self.equals) == (None, None, None):
            raise ValueError("give at_least, at_most or equals")
        return self


class ConstraintSettings(Section):
    wear_only: bool = False
    """No parameter is better than new."""
    max_wear_rate: PerParameter | None = None
    """The greatest change in one sample, in the direction of wear."""
    max_recovery_rate: PerParameter | Literal["auto"] | None = None
    """The same against it. A limit that is tight beside the estimate's own steps ratchets on
    noise; those steps are as large as `walk_sd`, and "auto" is three times that."""
    lower: dict[str, float] = Field(default_factory=dict)
    upper: dict[str, float] = Field(default_factory=dict)
    linear: tuple[LinearConstraint, ...] = ()
    weight: Literal["inverse_covariance", "identity"] = "inverse_covariance"
    feedback: bool = True
    softness: NonNegative = 0.0

    def build(
        self, health: HealthSettings, signature: Signature, samples_per_period: float
    ) -> Constraints:
        parameters = names(signature.health)
        if self.wear_only or self.max_wear_rate != self.max_recovery_rate:
            warn_of_guessed_directions(parameters, health.direction)
        rising = health.directions(parameters) > 0
        wear = per_parameter(self.max_wear_rate, parameters, np.inf)
        if self.max_recovery_rate == "auto":
            recovery = 3 * health.walk(signature)
        else:
            recovery = per_parameter(self.max_recovery_rate, parameters, np.inf)

        def named(values: Mapping[str, float], default: Array | float) -> Array:
            return by_name(values, signature.estimated, "health parameter or state", default)

        def with_states(limits: Array, free: float) -> Array:
            return np.concatenate([np.full(len(signature.states), free), limits])

        inequalities = [
            (sign * named(row.terms, 0.0), sign * limit)
            for row in self.linear
            for sign, limit in ((1, row.at_most), (-1, row.at_least))
            if limit is not None
        ]
        equalities = [
            (named(row.terms, 0.0), row.equals) for row in self.linear if row.equals is not None
        ]
        A, b = zip(*inequalities, strict=True) if inequalities else (None, None)
        A_eq, b_eq = zip(*equalities, strict=True) if equalities else (None, None)
        return Constraints(
            lower=named(
                self.lower, with_states(np.where(rising & self.wear_only, 0, -np.inf), -np.inf)
            ),
            upper=named(
                self.upper, with_states(np.where(~rising & self.wear_only, 0, np.inf), np.inf)
            ),
            max_rise=with_states(np.where(rising, wear, recovery), np.inf) * samples_per_period,
            max_fall=with_states(np.where(rising, recovery, wear), np.inf) * samples_per_period,
            A=A,
            b=b,
            A_eq=A_eq,
            b_eq=b_eq,
            weight=self.weight,
            feedback=self.feedback,
            softness=self.softness,
        )
