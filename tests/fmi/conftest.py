import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest

import gaspath
from gaspath.config import Config
from gaspath.fmi import FmuModel, export_fmu

ENGINES = Path(__file__).parent / "engines"


@pytest.fixture(scope="session")
def two_spool(tmp_path_factory):
    """A folder with an engine FMU that rumoca compiled, its mapping and an estimator's config."""
    rumoca = pytest.importorskip("rumoca")
    folder = shutil.copytree(ENGINES, tmp_path_factory.mktemp("rumoca") / "engine")
    rumoca.Session().load(str(folder / "TwoSpool.mo")).codegen("fmi2").save_all(str(folder))
    subprocess.run(["sh", folder / "build.sh"], check=True, capture_output=True)
    return folder


@pytest.fixture(scope="session")
def two_spool_estimator(two_spool):
    """A native FMU on the scheduled model of that engine, which lies beside it as model.json."""
    FmuModel(two_spool / "two_spool.toml").scheduled().save(two_spool / "model.json")
    fmu = two_spool / "estimator.fmu"
    export_fmu(two_spool / "two_spool_estimator.toml", fmu, model=two_spool / "model.json")
    return fmu


@pytest.fixture(scope="session")
def lag3(tmp_path_factory):
    """An FMI 3 FMU for model exchange, which has events and can be told to crash or hang."""
    folder = tmp_path_factory.mktemp("lag3")
    headers = Path(fmpy.__file__).parent / "c-code"
    library = folder / f"lag3{fmpy.sharedLibraryExtension}"
    command = ["cc", "-shared", "-fPIC", f"-I{headers}", ENGINES / "lag3.c", "-o", library]
    subprocess.run(command, check=True)
    with zipfile.ZipFile(folder / "lag3.fmu", "w") as fmu:
        fmu.write(ENGINES / "lag3.xml", "modelDescription.xml")
        fmu.write(library, f"binaries/{fmpy.platform_tuple}/{library.name}")
    return folder / "lag3.fmu"


@pytest.fixture(scope="session")
def watcher(tmp_path_factory):
    """An estimator of one sensor, x."""
    fmu = tmp_path_factory.mktemp("watcher") / "watcher.fmu"
    model = gaspath.LinearModel(M=[[1.0]], dt=0.1, names={"sensors": ["x"]})
    config = {"sensors": {"x": {"sd": 1}}, "filter": {"kind": "kalman"}}
    export_fmu(Config.model_validate(config), fmu, model=model)
    return fmu
