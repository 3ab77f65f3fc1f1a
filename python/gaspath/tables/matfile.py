"""The variables of a MATLAB file as plain values, alike for every version up to 7.3.

A struct is a dict, a matrix has two or more axes as in MATLAB, and text is a list of its rows or
cells. Anything else is None, objects such as `string` and `datetime` too: their form is private.
"""

import contextlib
import struct
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18}
_NUMBER_CLASSES = ("double", "single", "logical", "int", "uint")
_DEEPEST_STRUCT = 2

IsWanted = Callable[[str], bool]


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
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                return [name for name in file if not name.startswith("#")]
        try:
            return [name for name, _, _ in scipy.io.whosmat(path, appendmat=False)]
        except TypeError:  # It cannot list an object.
            return list(_classic(path, None))


def load(
    path: Path, names: Collection[str] | None = None, is_wanted: IsWanted = lambda _: True
) -> dict[str, Any]:
    """Those of `names` that it has. A variable or field that is no struct and not wanted is None,
    however large it is."""
    import h5py

    with _reading(path):
        if not h5py.is_hdf5(path):
            return {k: _from_classic(k, v, is_wanted) for k, v in _classic(path, names).items()}
        with h5py.File(path) as file:
            chosen = [k for k in file if not k.startswith("#") and (names is None or k in names)]
            return {name: _from_hdf5(name, file[name], is_wanted, 0) for name in chosen}


def _classic(path: Path, names: Collection[str] | None) -> dict[str, Any]:
    import scipy.io

    _check_tags(path.read_bytes())
    with warnings.catch_warnings():
        # Older releases of SciPy give every object the same name.
        warnings.filterwarnings("ignore", "Duplicate variable name")
        stored = scipy.io.loadmat(path, appendmat=False, variable_names=names and list(names))
    return {name: value for name, value in stored.items() if name[:2] != "__" and name != "None"}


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


def _from_classic(name: str, value: Any, is_wanted: IsWanted) -> Any:
    is_plain = type(value) is np.ndarray
    if is_plain and value.dtype.names and value.size == 1:
        return {k: _from_classic(k, value[k].item(), is_wanted) for k in value.dtype.names}
    if not is_wanted(name):
        return None
    if hasattr(value, "toarray"):
        return value.toarray()
    if is_plain and value.dtype == object:
        return _texts([_from_classic(name, cell, is_wanted) for cell in value.ravel("F")])
    if is_plain and value.dtype.kind == "U":
        return value.ravel().tolist()
    return value if is_plain and value.dtype.kind in "biufc" else None


def _from_hdf5(name: str, item: Any, is_wanted: IsWanted, depth: int) -> Any:
    import h5py
    import scipy.sparse

    # Programs other than MATLAB may leave the class out.
    kind = item.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    is_sparse = "MATLAB_sparse" in item.attrs
    if depth > _DEEPEST_STRUCT or "MATLAB_object_decode" in item.attrs:
        return None
    if isinstance(item, h5py.Group) and not is_sparse:
        return {k: _from_hdf5(k, item[k], is_wanted, depth + 1) for k in item}
    if not is_wanted(name):
        return None
    if is_sparse:
        # A matrix of zeros has only `jc`.
        values, rows, starts = (np.ravel(item.get(part, ())) for part in ("data", "ir", "jc"))
        shape = (int(item.attrs["MATLAB_sparse"]), len(starts) - 1)
        matrix = scipy.sparse.csc_array((values, rows.astype(int), starts.astype(int)), shape)
        matrix.check_format()
        return matrix.toarray()
    if item.attrs.get("MATLAB_empty"):
        return [] if kind == "char" else np.zeros((0, 0))
    if h5py.check_string_dtype(item.dtype):
        return np.ravel(item.asstr()[()]).tolist()
    values = np.atleast_2d(item[()].T)
    if kind == "char":
        return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in values]
    if kind == "cell":
        cells = (item.file[reference] for reference in values.ravel("F"))
        return _texts([_from_hdf5(name, cell, is_wanted, depth + 1) for cell in cells])
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    is_number = values.dtype.kind in "biuf" and (not kind or kind.startswith(_NUMBER_CLASSES))
    return values if is_number else None


def _texts(cells: list[Any]) -> list[str] | None:
    """A cell array, if each cell is one text or empty."""
    is_text = all(np.size(c) == 0 or (isinstance(c, list) and len(c) == 1) for c in cells)
    return ["".join(cell) for cell in cells] if is_text else None


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    path.open("rb").close()
    try:
        yield
    except Exception as error:  # A damaged file raises whatever the parser meets first.
        raise ValueError(f"{path} cannot be read as a MATLAB file: {error}") from None
