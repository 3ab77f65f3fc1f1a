"""What is known of how engines wear, whatever the model."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from gaspath.arrays import Array
from gaspath.models.variables import Variable, by_name

# Round figures of our own for an engine that is due for overhaul.
FULLY_WORN = {
    "fan_eff": -0.02,
    "fan_flow": -0.03,
    "lpc_eff": -0.015,
    "lpc_flow": -0.025,
    "hpc_eff": -0.03,
    "hpc_flow": -0.035,
    "hpt_eff": -0.025,
    "hpt_flow": 0.02,
    "lpt_eff": -0.01,
    "lpt_flow": 0.005,
}
_KNOWN_DIRECTION = {*FULLY_WORN, "ipc_eff", "ipc_flow", "ipt_eff"}


def wear_directions(health: Sequence[str], given: Mapping[str, float]) -> Array:
    """The sign of each parameter's wear. Unless given, turbines and nozzles open up and all else
    falls."""
    for name, sign in given.items():
        if sign not in (-1, 1):
            raise ValueError(f"the direction of {name} is {sign!r}; it must be -1 or 1")
    opening = [name.lower() in ("hpt_flow", "lpt_flow") or "nozzle" in name for name in health]
    variables = [Variable(name) for name in health]
    return by_name(given, variables, "health parameter", np.where(opening, 1.0, -1.0))


def warn_of_guessed_directions(health: Sequence[str], given: Mapping[str, float]) -> None:
    """For whatever acts on the directions: a wrong one takes wear for recovery."""
    guesses = [
        f"{name} {'rises' if sign > 0 else 'falls'}"
        for name, sign in zip(health, wear_directions(health, given), strict=True)
        if name not in given and name.lower() not in _KNOWN_DIRECTION and name != "nozzle_area"
    ]
    if guesses:
        warnings.warn(
            f"it is only a guess that with wear {', '.join(guesses)}; give each 1 if it rises or "
            "-1 if it falls, in `direction` (in a config, under [health])",
            stacklevel=2,
        )
