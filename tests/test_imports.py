"""What each part uses of the rest. import-linter holds the floors of the Python package."""

import graphlib
import re
import subprocess
import sys

# Bottom up. Modules of one line do not use each other.
CORE_FLOORS = [
    ["linalg", "state", "variable", "error"],
    ["model", "qp", "forecast", "sample"],
    ["events"],
    ["estimator"],
    ["filter", "engine"],
    ["monitor"],
    ["block"],
    ["plant"],
    ["description"],
    ["upgrade"],
]
MONITOR_LAYERS = ["settings", "inference", "model", "policy"]

ON_ARRAYS = """
import sys
import gaspath

model = gaspath.LinearModel(M=[[1.0]], names=["hpc_eff"])
gaspath.Monitor(model, R=1.0, P0=1.0, life=100).step([0.0])
gaspath.OTKF(model, Q=1.0, R=1.0, P0=1.0, V=["hpc_eff"]).step([0.0])
print(*sys.modules)
"""


def test_filters_load_no_config_no_engine_and_no_tuner_selection():
    done = subprocess.run([sys.executable, "-c", ON_ARRAYS], capture_output=True, check=True)
    loaded = set(done.stdout.decode().split())
    assert "gaspath.filters.monitor" in loaded
    assert not loaded & {"pydantic", "polars", "gaspath.engine", "gaspath.filters.tuner_selection"}


def test_the_core_imports_only_downwards(root):
    source = root / "rust/core/src"
    floors = {module: floor for floor, line in enumerate(CORE_FLOORS) for module in line}
    upwards = []
    for file in set(source.rglob("*.rs")) - {source / "lib.rs"}:
        own = file.relative_to(source).parts[0].removesuffix(".rs")
        code = re.sub(r"//.*", "", file.read_text("utf-8"))
        paths = " ".join(re.findall(r"crate::(\w+|\{[^;]*)", code))
        used = set(re.findall(r"\w+", paths)) & floors.keys() - {own}
        upwards += [f"{file.name} uses {other}" for other in used if floors[other] >= floors[own]]
    assert upwards == []


def imports_within(folder):
    """For each Rust module in the monitor's folder, those that it names, as paths below it."""
    parts = (file.relative_to(folder).with_suffix("").parts for file in folder.rglob("*.rs"))
    files = {path[:-1] if path[-1] == "mod" else path: path for path in parts}
    graph = {}
    for module, path in files.items():
        code = re.sub(r"//.*", "", folder.joinpath(*path).with_suffix(".rs").read_text("utf-8"))
        named = [(*module, child) for child in re.findall(r"(?<!:)\b(\w+)::", code)]
        named = [child for child in named if child in files]
        for start, rest in re.findall(
            r"((?:super::)+|crate::monitor::)((?:\w+::)*\{?[\w, ]*)", code
        ):
            base = () if "crate" in start else module[: -start.count("super")]
            *middle, last = rest.split("::")
            named += [(*base, *middle, name) for name in re.findall(r"\w+", last) or [""]]
        # A name stands for the deepest module on its path.
        graph[module] = {max((n[:k] for k in range(9) if n[:k] in files), key=len) for n in named}
    return graph


def test_the_monitor_has_no_import_circle_and_its_layers_import_one_way(root):
    graph = imports_within(root / "rust/core/src/monitor")
    assert ("inference", "kernels") in graph["inference", "bank"]
    graphlib.TopologicalSorter(graph).prepare()
    for module, used in graph.items():
        if module and module[0] in MONITOR_LAYERS:
            below = MONITOR_LAYERS[: 1 + MONITOR_LAYERS.index(module[0])]
            allowed = {"inference"} if module[0] == "inference" else set(below)
            assert {other[0] for other in used} <= allowed, module
