"""Set up `.venv` and run one job in it: `python tasks.py demo|test|lint|bench [ARGUMENT...]`.

It needs Python 3.11 or later and Rust, and installs the rest.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PROGRAMS = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")


def run(*command: str | Path) -> None:
    print("+", *command, flush=True)
    environment = {
        # The tests run side by side, and small matrices gain nothing from threads.
        "OPENBLAS_NUM_THREADS": "1",
        **os.environ,
        "PATH": os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", "")]),
    }
    try:
        code = subprocess.call(command, cwd=ROOT, env=environment)
    except FileNotFoundError:
        sys.exit(f"{command[0]} is needed and was not found")
    if code:
        sys.exit(code)


def python(*arguments: str) -> None:
    run(PROGRAMS / "python", *arguments)


def install(extras: str = "") -> None:
    run("cargo", "--version")
    if not PROGRAMS.exists():
        venv.create(PROGRAMS.parent, with_pip=True)
    python("-m", "pip", "install", "--quiet", "--editable", f".{extras}")


def demo(*arguments: str) -> None:
    install()
    python("-m", "gaspath", "demo", *arguments)


def test(*arguments: str) -> None:
    install("[test]")
    # With the bindings' profile and features, so that what pip has just built is not built again.
    crates = ("--workspace", "--exclude=gaspath-benches")
    run("cargo", "test", "--release", "--locked", "--quiet", *crates)
    in_parallel = ("--numprocesses=auto", "--dist=loadfile", "--no-loadscope-reorder")
    python("-m", "pytest", "--quiet", *in_parallel, *arguments)


def lint(*languages: str) -> None:
    if not set(languages) <= {"rust", "python"}:
        sys.exit("lint takes rust, python, or nothing for both")
    if "rust" in languages or not languages:
        run("cargo", "fmt", "--all", "--check")
        run("cargo", "clippy", "--workspace", "--all-targets", "--locked", "--", "-D", "warnings")
    if "python" in languages or not languages:
        if not any(PROGRAMS.glob("lint-imports*")):
            install("[test]")
        python("-m", "ruff", "check")
        python("-m", "ruff", "format", "--check")
        python("-m", "mypy")
        run(PROGRAMS / "lint-imports", "--no-cache")


def bench(*arguments: str) -> None:
    install("[bench]")
    python("benches/speed", *arguments)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (demo, test, lint, bench)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](*sys.argv[2:])
