"""The named quantities of a model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from gaspath.arrays import Array


@dataclass(frozen=True)
class Variable:
    """A name, with a unit and a typical value where they are known."""

    name: str
    unit: str = ""
    description: str = ""
    nominal: float = 0.0


Variables = int | Sequence[str | Variable]
"""Variables, their names, or only how many there are."""

_LETTERS = {"states": "x", "health": "h", "inputs": "u", "sensors": "y", "outputs": "z"}


@dataclass(frozen=True)
class Signature:
    """A model's variables. The estimated vector `x` is the states, then the health parameters."""

    states: tuple[Variable, ...]
    health: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    sensors: tuple[Variable, ...]
    outputs: tuple[Variable, ...]

    @classmethod
    def of(cls, **roles: Variables) -> "Signature":
        """The signature with these variables; a role that is left out has none."""
        if unknown := roles.keys() - _LETTERS.keys():
            raise ValueError(f"{min(unknown)!r} is not one of {', '.join(_LETTERS)}")
        return cls(*(_variables(role, roles.get(role, 0)) for role in _LETTERS))

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> "Signature":
        def variable(entry: Mapping[str, Any]) -> Variable:
            return Variable(**{field.name: entry[field.name] for field in fields(Variable)})

        return cls(**{role: tuple(map(variable, spec[role])) for role in _LETTERS})

    def to_spec(self) -> dict[str, Any]:
        return {role: [asdict(variable) for variable in getattr(self, role)] for role in _LETTERS}

    @property
    def estimated(self) -> tuple[Variable, ...]:
        """The variables of `x`."""
        return self.states + self.health


def _variables(role: str, given: Variables) -> tuple[Variable, ...]:
    if isinstance(given, int):
        given = [f"{_LETTERS[role]}{i}" for i in range(given)]
    if isinstance(given, str):
        raise ValueError(f"{role} must be a list of names, not the text {given!r}")
    return tuple(Variable(item) if isinstance(item, str) else item for item in given)


def names(variables: Iterable[Variable]) -> list[str]:
    return [variable.name for variable in variables]


def nominals(variables: Iterable[Variable]) -> Array:
    return np.array([variable.nominal for variable in variables], dtype=float)


def with_nominals(variables: Sequence[Variable], values: Array) -> tuple[Variable, ...]:
    pairs = zip(variables, values.tolist(), strict=True)
    return tuple(replace(variable, nominal=value) for variable, value in pairs)


def index_of(name: str, variables: Sequence[Variable], role: str) -> int:
    """The place of the variable with this name; case matters only if it has to."""
    known = names(variables)
    if name in known:
        return known.index(name)
    alike = [i for i, other in enumerate(known) if other.casefold() == name.casefold()]
    if len(alike) == 1:
        return alike[0]
    raise ValueError(f"the model has no {role} {name!r}; it has {', '.join(known) or 'none'}")


def by_name(
    values: Mapping[str, float], variables: Sequence[Variable], role: str, default: Array | float
) -> Array:
    """A vector over `variables`, with `values` in their places and `default` elsewhere."""
    vector = np.array(np.broadcast_to(default, len(variables)), dtype=float)
    for name, value in values.items():
        vector[index_of(name, variables, role)] = value
    return vector
