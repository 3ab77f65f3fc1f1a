"""What each part uses of the rest. import-linter holds the floors of the Python package."""

import re
import subprocess
import sys

# Bottom up. Modules of one line do not use each other.
CORE_FLOORS = [
    ["linalg", "state", "variable", "error"],
    ["model", "qp", "forecast"],
    ["estimator"],
    ["filter", "engine"],
    ["monitor"],
    ["block"],
    ["plant"],
    ["description"],
]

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
