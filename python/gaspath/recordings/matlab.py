"""MATLAB files with a variable for each channel: a vector, or a struct with `data` and `Rate`."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import polars as pl
from numpy.typing import NDArray

from gaspath.tables import matfile

_FIELDS = ("data", "rate", "units")


class Variable(NamedTuple):
    values: pl.Series
    """Numbers or text."""
    rate_hz: float | None
    unit: str


def read_variables(path: Path, names: Collection[str]) -> dict[str, Variable]:
    """Those of `names` that are channels."""
    stored = matfile.load(path, names, lambda name: name in names or name.lower() in _FIELDS)
    found = {name: _variable(path, name, value) for name, value in stored.items()}
    return {name: variable for name, variable in found.items() if variable is not None}


def _variable(path: Path, name: str, stored: Any) -> Variable | None:
    is_struct = isinstance(stored, dict)
    fields = {k.lower(): v for k, v in stored.items()} if is_struct else {"data": stored}
    values, rate, unit = map(fields.get, _FIELDS)
    if _is_vector(values):
        values = np.ravel(values).astype(float)
    elif not (isinstance(values, list) and values):
        return None
    if "rate" in fields and not (_is_vector(rate) and np.size(rate) == 1):
        if len(values) > 1:
            raise ValueError(f"{path}: the `Rate` of {name!r} is not one number")
        rate = None
    return Variable(
        pl.Series(name, values),
        None if rate is None else float(rate.item()),
        "".join(unit).strip() if isinstance(unit, list) else "",
    )


def _is_vector(value: Any) -> TypeGuard[NDArray[Any]]:
    is_real = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return is_real and 0 < value.size == max(value.shape)
