"""The declared dependencies, and what tasks.py shows of an install."""

import ast
import importlib.util
import os
import re
import sys
import tomllib
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest

# Stands in for `python -m pip`. It goes on from each stage only when that has been shown.
PIP = """#!{python}
import pathlib, sys, time
print("Collecting numpy>=2 (from gaspath)", "WARNING: a yanked release", sep="\\n")
print("  Building wheels for collected packages: gaspath")
for done, crates in [(3, "libm, syn"), (61, "gaspath-core")]:
    print(f"     Building [==>    ] {{done}}/62: {{crates}}    ", end="\\r\\n", flush=True)
    for _ in range(6000):
        if f"{{done}} of 62" in pathlib.Path("{screen}").read_text():
            break
        time.sleep(0.01)
print("  error[E0425]: cannot find value")
sys.exit(int(sys.argv[-2]))
"""


@pytest.fixture
def tasks(root: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location("tasks", root / "tasks.py")
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def project(*dependencies: str) -> dict[str, Any]:
    return {"dependencies": dependencies, "optional-dependencies": {"dask": ["dask[a]>=2025.1"]}}


def test_each_requirement_is_pinned_to_its_lower_bound(tasks: ModuleType) -> None:
    given = project("a>=1.2", "b <3, >= 2.0.1", "c==4", "d>=5; python_version >= '3.12'")
    assert tasks.oldest_requirements(given) == [
        *["a==1.2", "b==2.0.1", "c==4", "d==5; python_version >= '3.12'"],
        "dask[a]==2025.1",
    ]


@pytest.mark.parametrize("requirement", ["a", "a<2", "a>1", "a; python_version >= '3.12'"])
def test_a_requirement_needs_a_lower_bound(tasks: ModuleType, requirement: str) -> None:
    with pytest.raises(SystemExit, match="needs a lower bound"):
        tasks.oldest_requirements(project(requirement))


def test_uv_is_sent_to_pips_index(tasks: ModuleType) -> None:
    config = [
        ":env:.index-url='https://a.example/simple?key=1'",
        "download.cert='other.pem'",
        "global.cert='ours.pem'",
        r"global.extra-index-url='\nhttps://b.example\nhttps://c.example'",
        "global.index-url='https://d.example'",
    ]
    assert tasks.index_for_uv("\n".join(config)) == {
        "UV_DEFAULT_INDEX": "https://a.example/simple?key=1",
        "UV_INDEX": "https://b.example https://c.example",
        "SSL_CERT_FILE": "ours.pem",
    }


def test_every_package_that_is_imported_has_a_bound(root: Path) -> None:
    imported = set()
    for path in (root / "python/gaspath").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                imported.add(node.module.partition(".")[0])
    listed = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    declared = {re.split(r"[^\w-]", requirement)[0] for requirement in listed}
    assert imported - sys.stdlib_module_names - {"gaspath", "distributed"} <= declared


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for pip is a script")
@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize("code", [0, 3])
def test_an_install_shows_its_progress_and_its_log_only_if_it_fails(
    tasks: ModuleType,
    tmp_path: Path,
    monkeypatch: pytest.MonkeyPatch,
    capsys: pytest.CaptureFixture[str],
    is_terminal: bool,
    code: int,
) -> None:
    screen = tmp_path / "screen"
    (tmp_path / "python").write_text(PIP.format(python=sys.executable, screen=screen))
    (tmp_path / "python").chmod(0o755)
    monkeypatch.setattr(tasks, "SECONDS_BETWEEN_LOG_LINES", 0.05)
    monkeypatch.setattr(tasks, "PROGRAMS", tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    with screen.open("w") as file, monkeypatch.context() as patch:
        patch.setattr(file, "isatty", lambda: is_terminal)
        patch.setattr(sys, "stdout", file)
        if code:
            with pytest.raises(SystemExit, match=str(code)):
                tasks.pip_install(str(code))
        else:
            tasks.pip_install(str(code))
    shown, errors = screen.read_bytes().decode().partition("\n")[2], capsys.readouterr().err
    assert "] Compiling Rust, 3 of 62 steps done: libm, syn" in shown
    assert "] Compiling Rust, 61 of 62 steps done: gaspath-core" in shown
    if is_terminal:
        assert "\n" not in shown and shown.endswith(f"\r{' ' * 79}\r")
    if code:
        assert "error[E0425]" in errors and "61/62" not in errors
    else:
        assert errors == "WARNING: a yanked release\n"
