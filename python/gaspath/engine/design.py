"""Design files: the shipped ones, and users' own."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from gaspath.files import PathLike
from gaspath.sections import load_toml, validate

SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "designs").glob("*.toml"))}

DesignSource = PathLike | Mapping[str, Any]


class _Tables(BaseModel, extra="allow"):
    """Any tables at all: the core checks their keys and values."""


def load_design(source: DesignSource) -> dict[str, Any]:
    """The tables of a design, as plain data."""
    if isinstance(source, Mapping):
        tables = validate(source, _Tables, label(source), Path())
    elif (path := SHIPPED.get(str(source), Path(source))).is_file():
        tables = load_toml(path, _Tables)
    else:
        raise ValueError(f"design {source} is neither a file nor one of {', '.join(SHIPPED)}")
    return {key: _plain(f"{label(source)}: {key}", value) for key, value in tables}


def label(source: DesignSource) -> str:
    """How a message names a design."""
    return "the design" if isinstance(source, Mapping) else f"design {source}"


def _plain(key: str, value: Any) -> Any:
    """A copy of `value` that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(key, item) for item in value]
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError(f"{key} is {value!r}; it must be a finite number or a word") from None
    return value
