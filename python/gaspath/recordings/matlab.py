"""MATLAB files with a variable for each channel: a vector, or a struct with `data` and `Rate`."""

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gaspath.arrays import Array


class Variable(NamedTuple):
    values: Array
    rate_hz: float | None
    unit: str


def is_matlab(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(128)
    return (header.startswith(b"MATLAB") and header[126:] in (b"IM", b"MI")) or (
        path.suffix.lower() == ".mat"
    )


def variable_names(path: Path) -> list[str]:
    import h5py
    import scipy.io

    with _reading(path):
        if not h5py.is_hdf5(path):
            return [name for name, _, _ in scipy.io.whosmat(path, appendmat=False)]
        with h5py.File(path) as file:
            return [name for name in file if not name.startswith("#")]


def read_variables(path: Path, names: Collection[str]) -> dict[str, Variable]:
    """Those of `names` that are channels."""
    import h5py
    import scipy.io

    with _reading(path), contextlib.ExitStack() as stack:
        if h5py.is_hdf5(path):  # as `save -v7.3` writes
            stored = stack.enter_context(h5py.File(path))
        else:
            stored = scipy.io.loadmat(
                path, appendmat=False, variable_names=list(names), simplify_cells=True
            )
        found = {name: _variable(stored[name]) for name in names}
    return {name: variable for name, variable in found.items() if variable is not None}


def _variable(stored: Any) -> Variable | None:
    fields = {k.lower(): stored[k] for k in stored} if hasattr(stored, "keys") else {"data": stored}
    values = np.asarray(fields.get("data")).squeeze()
    if values.dtype.kind not in "biuf" or values.ndim > 1 or not values.size:
        return None
    rate = float(np.asarray(fields["rate"]).item()) if "rate" in fields else None
    letters = np.asarray(fields.get("units", "")).ravel().tolist()
    unit = "".join(chr(letter) if isinstance(letter, int) else str(letter) for letter in letters)
    return Variable(np.atleast_1d(values).astype(float), rate, unit)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged file raises whatever the parser meets first.
        raise ValueError(f"{path} cannot be read as a MATLAB file: {error}") from None
