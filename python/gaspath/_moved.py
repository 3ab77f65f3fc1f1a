"""Modules under the paths that they once had, which stored pickles and older programs name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "gaspath.config.base": "gaspath.sections",
    "gaspath.config.reading": "gaspath.sections",
    "gaspath.config.table": "gaspath.tables.settings",
    "gaspath.design.gains": "gaspath.gains.steady",
    "gaspath.design.reduced": "gaspath.gains.reduced",
    "gaspath.design.riccati": "gaspath.gains.riccati",
    "gaspath.engine.demo": "gaspath.demo",
    "gaspath.engine.errors": "gaspath.simulation.faults",
    "gaspath.engine.fleet": "gaspath.simulation.fleet",
    "gaspath.engine.plant": "gaspath.simulation.plant",
    "gaspath.engine.scenario": "gaspath.simulation.scenario",
    "gaspath.engine.transient": "gaspath.simulation.transient",
    "gaspath.filters.scheduled": "gaspath.filters.optimal_tuner",
    "gaspath.fleet.draft": "gaspath.design.draft",
    "gaspath.fleet.guess": "gaspath.design.draft.guess",
    "gaspath.fleet.saved": "gaspath.fleet.history.format1",
    "gaspath.fleet.survey": "gaspath.fleet.first_pass",
    "gaspath.monitor": "gaspath.filters.monitor",
}


class _OldPaths:
    """The finder and loader of an old path, as a module with all the names of the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, value in vars(importlib.import_module(MOVED[module.__name__])).items():
            if not name.startswith("__"):
                setattr(module, name, value)


def install() -> None:
    # First in line, or a file that an upgrade has left behind would be found instead.
    sys.meta_path.insert(0, _OldPaths())
