"""The native FMI 2 FMU in a C program with an empty environment; host/checklist.c has the cases."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.parse import quote

import fmpy
import numpy as np
import pytest

import gaspath
from fmi.c_host import HOST, compile_host, write_case
from fmi.samples import samples
from gaspath import _core
from gaspath.config import Config, load_config
from gaspath.description import describe
from gaspath.fmi import export_fmu

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the C host is built with gcc")


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    return compile_host(HOST / "checklist.c", tmp_path_factory.mktemp("host") / "checklist")


def unpacked(config, folder, model=None, rows=24, libraries=(), **tolerances):
    """The GUID, the case and the folder of an FMU, unpacked to an awkward place."""
    export_fmu(config, folder / "x.fmu", model=model, libraries=libraries)
    description = describe(config, model)
    inputs = samples(description, rows)
    guid = write_case(folder / "case", folder / "x.fmu", description, inputs, **tolerances)
    with zipfile.ZipFile(folder / "x.fmu") as fmu:
        fmu.extractall(folder / "a b+é%41#")
    return guid, folder / "case", folder / "a b+é%41#"


def check(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", **options)
    assert (done.returncode, done.stdout.strip()) == (0, "all cases passed"), done.stderr


def linux_arguments(guid, case, folder):
    path = quote(str(folder / "resources"), safe="/+")
    uris = [f"file://{path}", f"file:{path}/", f"file://localhost{path}"]
    return [folder / "binaries/linux64/x.so", guid, case, *uris, uris[0].replace("%C3%A9", "é")]


@pytest.mark.parametrize("name", ["huber", "monitor", "otekf"])
def test_every_case(host, root, tmp_path, name):
    fmu = unpacked(load_config(root / f"fmus/estimators/{name}.toml"), tmp_path)
    check([host, *linux_arguments(*fmu)], env={})


@pytest.mark.skipif(not shutil.which("valgrind"), reason="valgrind is not installed")
def test_every_case_is_clean_under_valgrind(host, tmp_path):
    model = gaspath.LinearModel(M=np.random.default_rng(0).normal(size=(5, 3)))
    config = Config.model_validate({"sensors": {f"y{i}": {"sd": 0.01} for i in range(5)}})
    # Valgrind hides the widest vector instructions, and narrower kernels round differently.
    fmu = unpacked(config, tmp_path, model, rows=8, tolerance=1e-9)
    checks = ["--error-exitcode=9", "--leak-check=full", "--show-leak-kinds=definite,possible"]
    check([shutil.which("valgrind"), "-q", *checks, host, *linux_arguments(*fmu)], env={})


def test_the_library_has_every_function_and_needs_only_the_c_runtime(tmp_path):
    (library := tmp_path / "x.so").write_bytes(_core.fmu_library())
    listing = subprocess.check_output(
        ["readelf", "-W", "--dynamic", "--dyn-syms", library], text=True
    )
    headers = "".join(
        p.read_text() for p in Path(fmpy.__file__).parent.glob("c-code/fmi[23]Functions.h")
    )
    declared = set(re.findall(r"FMI[23]_Export +\w+ +(fmi[23]\w+);", headers))
    exported = set(re.findall(r"\b(fmi[23]\w+)$", listing, re.MULTILINE))
    assert len(declared) == 44 + 75
    assert declared == exported
    needed = re.findall(r"Shared library: \[(\w+)", listing)
    assert "libc" in needed
    assert set(needed) <= {"libc", "libm", "libdl", "libpthread", "librt", "libgcc_s", "ld"}


@pytest.mark.skipif("GASPATH_WIN64_LIBRARY" not in os.environ, reason="run fmus/test_win64.sh")
@pytest.mark.parametrize("name", ["constrained", "monitor", "otekf"])
def test_every_case_on_windows(root, tmp_path, name):
    library = os.environ["GASPATH_WIN64_LIBRARY"]
    listing = subprocess.check_output(["x86_64-w64-mingw32-objdump", "-p", library], text=True)
    system = "kernel32|msvcrt|ntdll|api-ms-win-"
    assert all(re.match(system, dll.lower()) for dll in re.findall(r"DLL Name: (\S+)", listing))

    host = compile_host(HOST / "checklist.c", tmp_path / "host.exe", "x86_64-w64-mingw32-gcc")
    # The answers come from Linux, whose logarithms and powers differ in the last bit. After
    # skipped samples that bit moves the OTEKF's engine within its solver's 1e-6, which shows as
    # up to a pascal in the residuals.
    tolerances = {"tolerance": 1e-7, "coarse_tolerance": 1e-2 if name == "otekf" else None}
    config = load_config(root / f"fmus/estimators/{name}.toml")
    guid, case, folder = unpacked(config, tmp_path, libraries=[library], **tolerances)
    shutil.copy(folder / "binaries/win64/x.dll", tmp_path)
    path = "Z:" + quote(str(folder / "resources"), safe="/+")
    uris = [f"file:///{path}", f"file:/{path}", f"file://{path}", f"file://localhost/{path}"]
    uris.append("file:///" + path.replace("/", "\\"))
    wine = {"WINEPREFIX": str(root / "target/windows/wine"), "WINEDEBUG": "-all"}
    check(["wine", host, "x.dll", guid, case.name, *uris], cwd=tmp_path, env=os.environ | wine)
