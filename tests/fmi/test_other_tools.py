"""Our FMUs and the examples in fmus/, in tools other than FMPy."""

import re
import runpy
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import polars as pl
import pytest
from lxml import etree

from fmi.master import Unit, fly
from fmi.samples import samples
from gaspath.config import load_config
from gaspath.description import describe


@pytest.fixture(scope="module")
def built(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmus")
    runpy.run_path(str(root / "fmus/build.py"))["build"](folder, names=["huber", "ukf"])
    return folder


def references(fmu):
    return {v.name: v.valueReference for v in fmpy.read_model_description(fmu).modelVariables}


def observed(execution):
    from libcosimpy.CosimObserver import CosimObserver

    observer = CosimObserver.create_last_value()
    assert execution.add_observer(observer)
    return observer


def test_libcosim_gets_the_batch_estimates(root, built):
    pytest.importorskip("libcosimpy")
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimManipulator import CosimManipulator
    from libcosimpy.CosimSlave import CosimLocalSlave

    description = describe(load_config(root / "fmus/estimators/huber.toml"))
    block, at = description.build(), references(built / "huber.fmu")
    reals = [i for i, output in enumerate(block.interface["outputs"]) if not output["labels"]]
    outputs = [at[block.interface["outputs"][i]["name"]] for i in reals]
    inputs = [at[one["name"]] for one in block.interface["inputs"]]

    execution = CosimExecution.from_step_size(10**9)
    slave = CosimLocalSlave(fmu_path=str(built / "huber.fmu"), instance_name="huber")
    index, observer = execution.add_local_slave(slave), observed(execution)
    manipulator = CosimManipulator.create_override()
    assert execution.add_manipulator(manipulator)
    for row in samples(description, 20):
        assert manipulator.slave_real_values(index, inputs, list(row))
        assert execution.step()
        found = observer.last_real_values(index, outputs)
        np.testing.assert_allclose(found, block.step(row, 1.0)[reals], rtol=1e-12, atol=1e-12)


def test_the_ssp_system_is_valid_and_sees_the_wear_in_libcosim(built):
    with zipfile.ZipFile(built / "system.ssp") as ssp:
        ssp.extractall(built / "system")
    schema = Path(fmpy.__file__).parent / "ssp/schema/SystemStructureDescription.xsd"
    etree.XMLSchema(file=str(schema)).assertValid(etree.parse(built / "system/SystemStructure.ssd"))

    pytest.importorskip("libcosimpy")
    from libcosimpy.CosimExecution import CosimExecution

    execution = CosimExecution.from_ssp_file(str(built / "system"), step_size=15_000_000)
    observer = observed(execution)

    def read(component, fmu, name):
        index = execution.slave_index_from_instance_name(component)
        return observer.last_real_values(index, [references(built / fmu)[name]])[0]

    assert execution.step(500)
    assert read("estimator", "ukf.fmu", "hpc_eff") == pytest.approx(-0.02, abs=0.002)
    T4 = read("engine", "engine.fmu", "T4_K")
    assert read("estimator", "ukf.fmu", "T4_K") == pytest.approx(T4, abs=1)


def in_omsimulator(system, folder, *options):
    """The last row at each time: Model Exchange also writes the one before each event."""
    if not shutil.which("OMSimulator"):
        pytest.skip("OMSimulator is not installed")
    command = ["OMSimulator", f"--tempDir={folder}", "--resultFile=out.csv", *options, system]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "error:" not in done.stdout
    results = pl.read_csv(folder / "out.csv", infer_schema=False, truncate_ragged_lines=True)
    results = results.select(pl.all().str.strip_chars().cast(pl.Float64))
    results = results.rename(lambda name: name.strip(' "').rpartition("system.")[2])
    return results.group_by(pl.col("time").round(6), maintain_order=True).last()


@pytest.mark.parametrize("interface", ["co-simulation", "Model Exchange"])
def test_the_ssp_system_in_omsimulator_equals_co_simulation_in_fmpy(built, tmp_path, interface):
    with zipfile.ZipFile(built / "system.ssp") as shipped:
        entries = {name: shipped.read(name) for name in shipped.namelist()}
    if interface == "Model Exchange":
        # It is the solver that makes OMSimulator take one interface or the other.
        solver = b'<oms:VariableStepSolver description="cvode" maximumStepSize="0.015"'
        solver += b' minimumStepSize="1e-12" initialStepSize="1e-6"'
        ssd = entries["SystemStructure.ssd"]
        entries["SystemStructure.ssd"] = re.sub(rb'<oms:FixedStepMaster.*"0.015"', solver, ssd)
    with zipfile.ZipFile(tmp_path / "system.ssp", "w") as ssp:
        for name, content in entries.items():
            ssp.writestr(name, content)
    found = in_omsimulator(tmp_path / "system.ssp", tmp_path, "--stopTime=3")

    cruise = {"alt_m": 10668, "mach": 0.8, "dTisa_K": 0, "hpc_eff": -0.02}
    truth = fly(Unit(built / "engine.fmu"), 3, 0.015, **cruise)
    expected = Unit(built / "ukf.fmu").run(truth, 0.015)
    for name in ("hpc_eff", "hpc_eff_sd", "Fn_N", "sample_count"):
        np.testing.assert_allclose(found[f"estimator.{name}"][:200], expected[name][:200], 1e-8)
    assert expected["hpc_eff"][-1] == pytest.approx(-0.02, abs=0.003)
    assert expected["Fn_N"][-1] == pytest.approx(truth["Fn_N"][-1], rel=0.005)


def test_the_modelica_example_compiles_against_the_fmus_variables(root, built):
    rumoca = pytest.importorskip("rumoca")
    example = (root / "fmus/EngineWithEstimator.mo").read_text()
    source = "connector In = input Real;\nconnector Out = output Real;\n"
    # Stand-ins for the classes that a tool makes on import.
    for name, instance in [("engine", "engine"), ("ukf", "estimator")]:
        used = set(re.findall(rf"\b{instance}\.(\w+)", example)) - {"fmu"}
        source += f"model {name}_fmu\n"
        variables = fmpy.read_model_description(built / f"{name}.fmu").modelVariables
        inputs = {variable.name for variable in variables if variable.causality == "input"}
        assert used <= {variable.name for variable in variables}
        assert inputs <= used
        for wired in sorted(used):
            source += f"  In {wired};\n" if wired in inputs else f"  Out {wired} = 1;\n"
        source += f"end {name}_fmu;\n"
    (built / "All.mo").write_text(source + example)
    model = rumoca.Session().load(str(built / "All.mo"), model="EngineWithEstimator")
    assert "T4_error" in model.outputs.names
