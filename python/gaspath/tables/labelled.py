"""Arrays from a caller's frames and rows, whose labels may be a model's names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gaspath.arrays import floats
from gaspath.tables.names import matches


def in_order(name: str, value: Any, names: Sequence[str]) -> Any:
    """A frame's columns, or a row's elements, in the order of `names` if they bear those.

    Anything else stays as it is, and so counts by position. A list may hold frames or rows.
    """
    if type(value) is np.ndarray and not value.dtype.names:
        return value
    if hasattr(type(value), "collect"):
        value = value.collect()
    if isinstance(value, list | tuple) and value and _labels(value[0]):
        return [in_order(name, item, names) for item in value]
    if not (labels := _labels(value)):
        return value
    texts = [str(label) for label in labels]
    found = matches(names, texts)
    if names and all(len(places) == 1 for places in found):
        keys = range(len(labels)) if isinstance(value, tuple) else labels
        columns = [floats(f"{name}[{labels[i]!r}]", value[keys[i]]) for (i,) in found]
        return np.stack(columns, axis=-1)
    # A model without names has y0, y1..., and a caller's y1, y2... say nothing of those.
    misplaced = any(at and i not in at and names[i][1:] != str(i) for i, at in enumerate(found))
    if misplaced or isinstance(value, Mapping):
        raise ValueError(
            f"{name} has {', '.join(texts)}, but the model has {', '.join(names)}; use those "
            "names, or give a plain array in that order"
        )
    return value


def square_in_order(name: str, value: Any, names: Sequence[str]) -> Any:
    """The same for variances, or for a covariance whose rows are in the order of its columns."""
    ordered = in_order(name, value, names)
    if ordered is value or np.ndim(ordered) != 2 or len(ordered) != len(labels := _labels(value)):
        return ordered
    return ordered[[place for (place,) in matches(names, [str(label) for label in labels])]]


def _labels(value: Any) -> list[Any]:
    """Those of a structured array, an Arrow table, a frame, a named tuple, a row or a dict."""
    if isinstance(value, np.ndarray | np.void):
        return list(value.dtype.names or ())
    for attribute in ("column_names", "columns", "_fields"):
        if hasattr(type(value), attribute):
            return list(getattr(value, attribute))
    return list(value.keys()) if hasattr(value, "keys") else []
