"""Linear models from MATLAB files and from python-control or SciPy systems."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gaspath.arrays import finite
from gaspath.models.linear import LinearModel
from gaspath.models.variables import Variables
from gaspath.tables import matfile

_LETTERS = "ABCDLMFGN"
_PERIODS = ("Ts", "dt")


def load_state_space(
    source: Any,
    *,
    dt: float | None = None,
    health: Sequence[str | int] = (),
    outputs: Sequence[str | int] = (),
    names: Mapping[str, Variables] | None = None,
) -> LinearModel:
    """A `LinearModel` from a .mat file, or from a python-control or SciPy system.

    A file holds `A` and `C`, any of `LinearModel`'s other matrices, and `Ts` if it is in discrete
    time: as variables, or as the fields of one struct. A continuous-time model needs `dt`, its
    sample period.

    A plain system has only inputs and outputs. `health` says which inputs are health parameters,
    and `outputs` which outputs are not measured, by label or by position. `names` replaces the
    labels, by role as in `LinearModel`.
    """
    is_file = isinstance(source, str | os.PathLike)
    matrices, period, labels = _read_mat(Path(source)) if is_file else _read_system(source)
    if period and dt is not None and not np.isclose(dt, period, rtol=1e-9, atol=0):
        raise ValueError(f"dt is {dt}, but the model is in discrete time with period {period}")
    if (dt := period or dt) is None:
        kind = "is in continuous time" if period == 0 else "does not state its sample period"
        raise ValueError(f"the model {kind}; give the time between samples as dt")

    if health or outputs:
        if given := sorted(matrices.keys() - set("ABCD")):
            raise ValueError(f"the model has {', '.join(given)}, so its roles are already set")
        matrices, labels = _split(matrices, labels, health, outputs)
    roles: dict[str, Variables] = {**labels, **(names or {})}
    return LinearModel(**matrices, dt=dt, names=roles, continuous=period == 0)


Loaded = tuple[dict[str, Any], float | None, dict[str, list[str]]]
"""The matrices; the period, which is 0 in continuous time and None if unstated; the labels."""


def _read_system(system: Any) -> Loaded:
    if hasattr(system, "to_ss"):
        system = system.to_ss()
    if not all(hasattr(system, name) for name in (*"ABCD", "dt")):
        raise ValueError(
            f"the source is a {type(system).__name__}; give the path of a .mat file, or a linear "
            "python-control or SciPy system"
        )
    attributes = {"states": "state_labels", "inputs": "input_labels", "sensors": "output_labels"}
    labels = {
        role: getattr(system, name) for role, name in attributes.items() if hasattr(system, name)
    }
    period = None if system.dt is True else float(system.dt or 0)
    return {letter: getattr(system, letter) for letter in "ABCD"}, period, labels


def _read_mat(path: Path) -> Loaded:
    found = matfile.load(path, is_wanted=lambda name: name in (*_LETTERS, *_PERIODS))
    structs = [value for value in found.values() if isinstance(value, dict) and "A" in value]
    if "A" not in found and len(structs) == 1:
        found = structs[0]
    if not {"A", "C"} <= found.keys():
        raise ValueError(
            f"{path} needs matrices A and C, alone or in one struct; it has "
            f"{', '.join(found) or 'nothing'}. MATLAB's ss objects cannot be read: use "
            "[A, B, C, D, Ts] = ssdata(sys) and save those"
        )
    for name in (*_LETTERS, *_PERIODS):
        if not isinstance(found.get(name, np.zeros(0)), np.ndarray):
            raise ValueError(f"{name} in {path} is not a matrix of numbers")
    matrices = {
        letter: finite(f"{letter} in {path}", found[letter], (None, None))
        for letter in _LETTERS
        if np.size(found.get(letter, ()))
    }
    # MATLAB takes a single zero for a matrix of them.
    if "D" in matrices and matrices["D"].size == 1 and not matrices["D"].any():
        del matrices["D"]
    name = next((name for name in _PERIODS if name in found), None)
    period = finite(f"{name} in {path}", found[name], (1, 1)).item() if name else 0.0
    return matrices, period if period >= 0 else None, {}


def _split(
    matrices: dict[str, Any],
    labels: dict[str, list[str]],
    health: Sequence[str | int],
    outputs: Sequence[str | int],
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """Move the health columns of B and D, and the unmeasured rows of C and D, to their own."""
    A, C = matrices["A"], matrices["C"]
    B = matrices.get("B", np.zeros((len(A), 0)))
    D = finite("D", matrices.get("D", np.zeros((len(C), B.shape[1]))), (len(C), B.shape[1]))
    h, u = _places("health", health, labels.get("inputs", []), B.shape[1])
    z, y = _places("outputs", outputs, labels.get("sensors", []), len(C))
    split = {"A": A, "B": B[:, u], "L": B[:, h], "C": C[y], "F": C[z]}
    blocks = {"D": (y, u), "M": (y, h), "G": (z, u), "N": (z, h)}
    split |= {letter: D[np.ix_(*places)] for letter, places in blocks.items()}
    if labels:
        roles = {"health": ("inputs", h), "inputs": ("inputs", u)}
        roles |= {"outputs": ("sensors", z), "sensors": ("sensors", y)}
        labels = labels | {role: [labels[of][i] for i in at] for role, (of, at) in roles.items()}
    return split, labels


def _places(
    argument: str, chosen: Sequence[str | int], labels: list[str], count: int
) -> tuple[list[int], list[int]]:
    """The positions of those chosen, and of the rest."""
    places = [labels.index(one) if one in labels else one for one in chosen]
    valid = [int(place) for place in places if place in range(count)]
    if len(set(valid)) < len(places):
        known = f" or labels from {', '.join(labels)}" if labels else ""
        raise ValueError(f"{argument} is {chosen!r}; give distinct positions below {count}{known}")
    return valid, [i for i in range(count) if i not in valid]
