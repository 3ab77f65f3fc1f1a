"""Other tools' FMUs as plants. They are not ours to ship: GASPATH_OTHER_FMUS names their folder."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gaspath.fmi import FmuError, cosimulate
from gaspath.fmi.engine import MappedEngine

FOLDER = os.environ.get("GASPATH_OTHER_FMUS")
FMUS = sorted(Path(FOLDER).glob("*.fmu")) if FOLDER else []
CANNOT_RUN_HERE = ("Failed to load shared library", "license", "licence")

# FMPy's own master is the independent answer. It runs apart, since an FMU may crash.
REFERENCE = """
import sys, fmpy
fmu, name, step, out = sys.argv[1:]
results = fmpy.simulate_fmu(
    fmu, validate=False, start_time=0, stop_time=1, output_interval=float(step),
    relative_tolerance=1e-8, output=[name], set_stop_time=False,
)
open(out, "w").write(repr(float(results[name][-1])))
"""

pytestmark = [
    pytest.mark.skipif(not FMUS, reason="set GASPATH_OTHER_FMUS to a folder of other tools' FMUs"),
    pytest.mark.filterwarnings("ignore:.*breaks the FMI standard"),
]


@pytest.mark.parametrize("fmu", FMUS or [None], ids=lambda fmu: fmu and fmu.stem)
def test_it_restarts_alike_agrees_with_fmpy_and_feeds_an_estimator(fmu, watcher, tmp_path):
    try:
        engine = MappedEngine.unmapped(fmu, timeout=60)
        engine.start({})
    except FmuError as error:
        if cause := next(
            (text for text in CANNOT_RUN_HERE if text.lower() in str(error).lower()), None
        ):
            pytest.skip(f"it cannot run here: {cause}")
        raise
    with engine.process as process:
        variables = process.contents.variables
        shown = [(name, one.causality) for name, one in variables.items()]
        names = [name for name, causality in shown if causality == "output"]
        names = names or [name for name, causality in shown if causality == "local"]
        step, runs = min(engine.step or 0.01, 0.1), []
        for _ in range(3):
            runs.append(process.advance({}, 1.0, step, names))
            engine.start({})
    np.testing.assert_array_equal(runs[1:], runs[:1] * 2)

    largest = int(np.nanargmax(np.abs(runs[0])))
    arguments = [fmu, names[largest], str(step), tmp_path / "answer"]
    subprocess.run([sys.executable, "-c", REFERENCE, *arguments], cwd=tmp_path, check=True)
    assert runs[0][largest] == pytest.approx(float((tmp_path / "answer").read_text()), rel=1e-3)

    mapping = tmp_path / "plant.toml"
    mapping.write_text(
        f"fmu = '{fmu}'\nsettle = 0\n[sensors.x]\nvariable = '''{names[largest]}'''\n"
    )
    results = cosimulate(mapping, watcher, stop_time=1.1)
    assert results["plant.x"][-1] == pytest.approx(runs[0][largest], rel=0.2, abs=0.1)
