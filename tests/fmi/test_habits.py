"""engines/spool.c, with the habits of other tools' exports, against its closed form."""

import math
import subprocess
import zipfile
from pathlib import Path

import fmpy
import polars as pl
import pytest

from gaspath.config import Config
from gaspath.fmi import FmuError, FmuModel, cosimulate, export_fmu
from gaspath.fmi.contents import BaseUnit, Declared, read_description
from gaspath.fmi.process import FmuProcess
from gaspath.fmi.signal_units import SignalUnit

HABITS = ["WHOLE_STEPS", "LATE_OUTPUTS", "RESET_SPOILS", "RESET_CRASHES", "SETUP_FORGETS"]
FIXED = 'causality="parameter" variability="fixed"'

FMI2 = f"""<ModelVariables>
<ScalarVariable name="Wf" valueReference="0" causality="input"><Real start="1"/></ScalarVariable>
<ScalarVariable name="wear[1]" valueReference="1" {FIXED}><Real start="0"/></ScalarVariable>
<ScalarVariable name="wear[2]" valueReference="2" {FIXED}><Real start="0"/></ScalarVariable>
<ScalarVariable name="N0" valueReference="3" {FIXED}><Real start="3000"/></ScalarVariable>
<ScalarVariable name="N" valueReference="4" causality="output"><Real unit="U"/></ScalarVariable>
<ScalarVariable name="T" valueReference="5" causality="output"><Real/></ScalarVariable>
</ModelVariables><ModelStructure/>"""

FMI3 = f"""<ModelVariables>
<Float64 name="Wf" valueReference="0" causality="input" start="1"/>
<Float64 name="wear" valueReference="1" {FIXED} start="0"><Dimension start="2"/></Float64>
<Float64 name="N0" valueReference="3" {FIXED} start="3000"/>
<Float64 name="N" valueReference="4" causality="output" unit="U"/>
<Float64 name="T" valueReference="5" causality="output"/>
<String name="mode" valueReference="6" {FIXED}><Start value="plain"/></String>
<Float64 name="time" valueReference="7" causality="independent"/>
</ModelVariables><ModelStructure/>"""

MAPPING = """fmu = "spool.fmu"
settle = 15
inputs.Wf.points = [0.9, 1.1]
health.hpc_eff.variable = "wear[1]"
sensors = { N = {}, T = {} }
"""
STATES = 'states.N.start = "N0"\n'


def description(fmi, per_rpm=1, slave=""):
    return f"""<fmiModelDescription fmiVersion="{fmi}.0" modelName="spool"
    {"guid" if fmi == 2 else "instantiationToken"}="spool">
    <CoSimulation modelIdentifier="spool" canHandleVariableCommunicationStepSize="true" {slave}/>
    <UnitDefinitions><Unit name="U"><BaseUnit s="-1" rad="1" factor="{math.pi / 30 / per_rpm}"/>
    </Unit></UnitDefinitions><DefaultExperiment stepSize="0.05"/>
    {FMI2 if fmi == 2 else FMI3}</fmiModelDescription>"""


def spool(folder, habits=(), fmi=2, mapping=STATES, per_rpm=1):
    """The path of a mapping, beside its FMU."""
    flags = [f"-D{habit}={int(habit in habits)}" for habit in HABITS] + [f"-DPER_RPM={per_rpm}"]
    source, library = Path(__file__).parent / "engines/spool.c", folder / "spool.so"
    subprocess.run(["cc", "-shared", "-fPIC", *flags, source, "-o", library, "-lm"], check=True)
    slave = 'fixedInternalStepSize="0.05"' if fmi == 3 and "WHOLE_STEPS" in habits else ""
    platform = fmpy.platform if fmi == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(folder / "spool.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", description(fmi, per_rpm, slave))
        fmu.write(library, f"binaries/{platform}/spool{fmpy.sharedLibraryExtension}")
    (folder / "spool.toml").write_text(MAPPING + mapping, encoding="utf-8")
    return folder / "spool.toml"


@pytest.mark.parametrize(
    ("habits", "fmi", "mapping"),
    [
        (["SETUP_FORGETS", "RESET_SPOILS", "LATE_OUTPUTS"], 2, STATES),
        (["WHOLE_STEPS", "LATE_OUTPUTS", "RESET_CRASHES"], 3, STATES),
    ],
)
def test_the_linear_model_is_exact_whatever_the_habits(tmp_path, habits, fmi, mapping):
    linear = FmuModel(spool(tmp_path, habits, fmi, mapping)).linearize({"Wf": 1.1})
    decay = math.exp(-0.1)
    assert linear.trim()[0] == pytest.approx(3300)
    assert [linear.A.item(), linear.L.item()] == pytest.approx([decay, 3300 * (1 - decay)], 1e-5)
    assert [*linear.C.flat, *linear.M.flat] == pytest.approx([1, 0.05, 0, -220], 1e-4, 1e-6)


def test_wear_is_found_in_an_engine_with_its_own_unit_and_whole_steps(tmp_path):
    mapping = spool(tmp_path, ["WHOLE_STEPS", "RESET_SPOILS"], 3, mapping="", per_rpm=0.001)
    config = {
        "conditions": {"Wf": {}},
        "sensors": {"N": {"unit": "rpm", "sd": 3}, "T": {"sd": 1}},
        "filter": {"kind": "kalman"},
    }
    model = FmuModel(mapping).scheduled()
    export_fmu(Config.model_validate(config), tmp_path / "e.fmu", model=model)
    last = cosimulate(mapping, tmp_path / "e.fmu", stop_time=20, values={"hpc_eff": -0.02})[-1]
    assert model.measure(u=[1.0]).y == pytest.approx([3000, 850])
    assert last["hpc_eff"].item() == pytest.approx(-0.02, abs=5e-4)

    ramp = pl.DataFrame({"time": [0, 10], "hpc_eff": [0.0, -0.02]})
    with pytest.raises(ValueError, match=r"wear\[1\] is a fixed parameter.*as an input"):
        cosimulate(mapping, tmp_path / "e.fmu", inputs=ramp)


def test_strings_are_set_and_health_without_an_effect_is_named(tmp_path):
    doubled = spool(tmp_path, fmi=3, mapping='parameters.mode = "doublé"')
    assert FmuModel(doubled).measure().y == pytest.approx([3000, 1700])
    for lines, message in [
        (
            'health.fan_eff.variable = "wear[2]"',
            r"\[health\] fan_eff: setting wear\[2\] changes no",
        ),
        ("parameters.mode = 2", "mode is 2.0; .* takes text in quotes"),
    ]:
        doubled.write_text(MAPPING + lines)
        with pytest.raises(ValueError, match=message):
            FmuModel(doubled)


def test_an_fmu_of_source_code_alone_is_told_how_to_get_a_library(tmp_path):
    with zipfile.ZipFile(tmp_path / "source.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", description(2))
        fmu.writestr("sources/all.c", "")
    with pytest.raises(FmuError, match="fmpy compile"):
        FmuProcess(tmp_path / "source.fmu")


def test_only_harmless_flaws_are_accepted(tmp_path):
    flawed = (
        description(3).replace('<Start value="plain"/>', "").replace("<String", '<String start="a"')
    )
    flawed = flawed.replace('<Float64 name="T"', '<Int32 variability="continuous" name="T"')
    (tmp_path / "modelDescription.xml").write_text(flawed)
    flaws = " ".join(read_description(str(tmp_path), True)[1])
    assert "attribute 'start'" in flaws
    assert "must have variability" in flaws
    (tmp_path / "modelDescription.xml").write_text(flawed.replace('name="N0"', 'name="Wf"'))
    with pytest.raises(ValueError, match=r"(?s)validate = false.*not unique"):
        read_description(str(tmp_path), True)


@pytest.mark.parametrize(
    ("name", "base", "si", "one_in_si"),
    [
        ("1/min", ({"s": -1, "rad": 1}, math.pi / 30, 0), "rpm", 1),
        ("1/min", ({"s": -1}, 1 / 60, 0), "rpm", 1),
        ("1/s", ({"s": -1, "rad": 1}, 1, 0), "rpm", 30 / math.pi),
        ("Umdr/min", ({"s": -1}, 0.10472, 0), "rpm", 1),
        ("rad/s", ({"s": -1}, 1, 0), "rpm", 30 / math.pi),
        ("at", ({"kg": 1, "m": -1, "s": -2}, 98066.5, 0), "Pa", 98066.5),
        ("t/h", ({"kg": 1, "s": -1}, 907.185 / 3600, 0), "kg/s", 907.185 / 3600),
        ("Grad", ({"K": 1}, 1, 273.15), "K", 274.15),
    ],
)
def test_a_unit_is_what_its_base_unit_says(name, base, si, one_in_si):
    unit = SignalUnit.of(Declared("output", name, None, False, False, BaseUnit(*base)))
    assert sum(unit.conversion(si)) == pytest.approx(one_in_si, rel=1e-5)
