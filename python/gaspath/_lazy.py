"""Public names that are imported at their first use, so that importing a package costs little."""

import importlib.util
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def lazy_names(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`. `homes` lists the names that each submodule gives; a submodule
    that gives none is itself the name."""

    def find(name: str) -> Any:
        for home, names in homes.items():
            if name in (names or [home]):
                module = importlib.import_module(f"{package}.{home}")
                found = getattr(module, name) if names else module
                setattr(sys.modules[package], name, found)
                return found
        # What one module happens to import must not decide whether `gaspath.events` is there.
        if name.isidentifier() and importlib.util.find_spec(f"{package}.{name}"):
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
