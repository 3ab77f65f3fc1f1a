"""What a caller says of a running engine: conditions, power setting and health."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gaspath.arrays import Array, finite, floats
from gaspath.models.wear import FULLY_WORN

Health = Mapping[str, ArrayLike] | ArrayLike | None
"""By name; or an array whose last axis is the ten parameters, and nozzle area if it has eleven."""

WEARING = tuple(FULLY_WORN)
HEALTH = (*WEARING, "nozzle_area")
LARGEST_DEVIATION = 0.5


def numbers(name: str, values: ArrayLike) -> Array:
    """`values` as finite floats, of any shape."""
    array = floats(name, values)
    return finite(name, array, array.shape)


def broadcast(columns: Mapping[str, Array]) -> dict[str, Array]:
    try:
        return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in columns.items() if value.ndim)
        raise ValueError(f"these shapes do not broadcast together: {shapes}") from None


def one_setting(**settings: ArrayLike | None) -> dict[str, ArrayLike]:
    """The one of these ways to set the power that is given."""
    given = {name: value for name, value in settings.items() if value is not None}
    if len(given) != 1:
        raise ValueError(
            f"give exactly one of {', '.join(settings)}; got {' and '.join(given) or 'none'}"
        )
    return given


def health_columns(health: Health) -> dict[str, Array]:
    """Each of the eleven parameters by name; zero where it is not given."""
    if health is None:
        health = {}
    if not isinstance(health, Mapping):
        array = numbers("health", health)
        if array.shape[-1:] not in [(len(WEARING),), (len(HEALTH),)]:
            raise ValueError(
                f"health has shape {array.shape}; its last axis must be {', '.join(WEARING)}, "
                "and may end with nozzle_area"
            )
        health = dict(zip(HEALTH, np.moveaxis(array, -1, 0), strict=False))
    if unknown := [name for name in health if name not in HEALTH]:
        raise ValueError(f"health has {unknown[0]!r}; the engine has {', '.join(HEALTH)}")
    columns = {name: numbers(name, health.get(name, 0.0)) for name in HEALTH}
    for name, column in columns.items():
        if (largest := np.abs(column).max(initial=0.0)) > LARGEST_DEVIATION:
            raise ValueError(
                f"{name} reaches {largest:g} in size; health is a fraction (-0.01 is 1 % lost), "
                f"at most {LARGEST_DEVIATION}"
            )
    return columns
