"""MATLAB files with a variable for each channel: a vector, or a struct with `data` and `Rate`."""

import contextlib
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gaspath.arrays import Array

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18}


class Variable(NamedTuple):
    values: Array
    rate_hz: float | None
    unit: str


def is_matlab(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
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
            _check_tags(path.read_bytes())
            stored = scipy.io.loadmat(
                path, appendmat=False, variable_names=list(names), simplify_cells=True
            )
        found = {name: _variable(stored[name]) for name in names}
    return {name: variable for name, variable in found.items() if variable is not None}


def _check_tags(file: bytes) -> None:
    """SciPy trusts each element's type, and one that a damaged file makes up ends the process."""
    order = {b"IM": "<", b"MI": ">"}.get(file[_HEADER_BYTES - 2 : _HEADER_BYTES])
    at = _HEADER_BYTES
    while order and at + 8 <= len(file):
        kind, size = struct.unpack_from(f"{order}II", file, at)
        if kind >> 16:  # A small element has its size beside its type, and its data in the tag.
            kind, size = kind & 0xFFFF, 0
        if kind not in _ELEMENT_TYPES or at + 8 + size > len(file):
            raise ValueError(f"it is damaged or cut short at byte {at:,}")
        # A matrix is a run of further elements, and all but compressed ones are padded to 8 bytes.
        at += 8 + (0 if kind == _MATRIX else size if kind == _COMPRESSED else size + -size % 8)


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
