"""Packing a description, a library and a model description into an FMU."""

import re
import zipfile
from collections.abc import Iterable
from importlib import metadata, resources
from pathlib import Path
from typing import Literal

from gaspath import _core
from gaspath.config import Config, as_config
from gaspath.description import Description, describe
from gaspath.files import PathLike, atomic_write
from gaspath.fmi.model_description import model_description
from gaspath.fmi.platforms import library_entry
from gaspath.models.base import Model

PICKLE_FILE = "description.pickle"

_PYTHON_ENTRY_POINT = """\
import ctypes

from gaspath.fmi.python_slave import PythonSlave

# pythonfmu runs this file for each instance, then releases a reference to these globals that it
# never took.
ctypes.pythonapi.Py_IncRef(ctypes.py_object(globals()))
"""


def slave_of(description: Description) -> _core.Slave:
    return _core.Slave(description.json, description.external)


def export_fmu(
    config: Config | PathLike,
    out: PathLike,
    *,
    model: Model | PathLike | None = None,
    engine: bool = False,
    fmi: int = 2,
    backend: Literal["native", "pythonfmu"] = "native",
    libraries: Iterable[PathLike] = (),
    outputs: Iterable[str] = (),
) -> None:
    """Write the estimator of a config (or of a preset, by name) as an FMU.

    `model` replaces the config's: a `Model`, a MODEL.json, or an engine FMU's mapping (.toml).
    With `engine`, the FMU is the config's built-in engine. `libraries` are builds of the native
    library for other systems. `outputs` are the names of those to export, in which `*` stands for
    any text; by default all.
    """
    if fmi not in (2, 3):
        raise ValueError(f"the FMI version is {fmi!r}; 2 and 3 are accepted")
    if backend not in ("native", "pythonfmu"):
        raise ValueError(f"the back end is {backend!r}; native and pythonfmu are accepted")
    out, libraries = Path(out), list(libraries)
    if out.suffix.lower() != ".fmu":
        raise ValueError(f"cannot write {out}: an FMU's name ends in .fmu")
    if backend == "pythonfmu" and (fmi == 3 or libraries):
        raise ValueError("the pythonfmu back end offers FMI 2 and its own libraries only")
    name, description = _identifier(out.stem), _describe(as_config(config), model, engine)

    if backend == "native":
        entries = _native_entries(description, name, fmi, libraries)
    else:
        entries = _python_entries(description, name)
    outputs = [outputs] if isinstance(outputs, str) else list(outputs)
    xml = model_description(slave_of(description), name, fmi, backend != "native", outputs)

    with atomic_write(out) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for entry, content in {"modelDescription.xml": xml, **entries}.items():
            # A ZipInfo carries no date, so the same description gives the same file.
            info = zipfile.ZipInfo(entry)
            info.external_attr = 0o100644 << 16
            archive.writestr(info, content, zipfile.ZIP_DEFLATED)


def _describe(config: Config, model: Model | PathLike | None, engine: bool) -> Description:
    if engine:
        from gaspath.simulation.plant import describe_plant

        if model is not None:
            raise ValueError("an engine FMU is the config's built-in engine; it takes no model")
        return describe_plant(config)
    if not isinstance(model, Model | None) and Path(model).suffix.lower() == ".toml":
        from gaspath.fmi.model import FmuModel

        model = FmuModel(model)
    return describe(config, model).for_any_state(config)


def _identifier(stem: str) -> str:
    """FMI wants a C identifier, and Modelica tools make a class name of it."""
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return name if name[:1].isalpha() else f"fmu_{name}"


def _native_entries(
    description: Description, name: str, fmi: int, paths: list[PathLike]
) -> dict[str, bytes]:
    if description.external is not None:
        raise ValueError(
            "a model that calls Python or another FMU needs the pythonfmu back end; "
            "for a native FMU, first sample it into a scheduled or fitted model, as "
            "`gaspath sample-fmu` does"
        )
    entries = {f"resources/{_core.FMU_DESCRIPTION_FILE}": description.json.encode()}
    libraries = {"the built-in library": _core.fmu_library()}
    libraries |= {str(path): path.read_bytes() for path in _packed_libraries()}
    libraries |= {str(path): Path(path).read_bytes() for path in paths}
    for source, library in libraries.items():
        entry = library_entry(library, name, fmi)
        if entry is None or b"fmi3DoStep" not in library or b"gaspath" not in library:
            raise ValueError(f"{source} is not gaspath's FMU library for 64-bit x86 or ARM")
        entries[entry] = library
    notice = resources.files("gaspath.fmi") / "notice.txt"
    return entries | {
        "documentation/licenses/license.txt": _core.LICENSE.encode(),
        "documentation/licenses/notice.txt": notice.read_bytes(),
    }


def _packed_libraries() -> list[Path]:
    """Those for other systems, which a portable wheel carries."""
    return sorted(Path(__file__).parent.glob("libraries/*"))


def _python_entries(description: Description, name: str) -> dict[str, bytes]:
    import cloudpickle

    try:
        pickled = cloudpickle.dumps(description)
    except Exception as error:
        raise ValueError(f"the model cannot be stored in an FMU: {error}") from error
    # One process imports each module name once, so all our FMUs can share this file, which holds
    # nothing of any one of them.
    entries = {
        f"resources/{PICKLE_FILE}": pickled,
        "resources/slavemodule.txt": b"gaspath_fmu_entry",
        "resources/gaspath_fmu_entry.py": _PYTHON_ENTRY_POINT.encode(),
        "resources/requirements.txt": f"gaspath=={_core.__version__}\n".encode(),
    }
    for file in metadata.files("pythonfmu") or []:
        if "binaries" in file.parts and (entry := library_entry(file.read_binary(), name, 2)):
            entries[entry] = file.read_binary()
        elif file.name.startswith("LICENSE"):
            entries["documentation/licenses/license.txt"] = file.read_binary()
    return entries
