"""Set up `.venv` and run one job: `python tasks.py demo|test|oldest|lint|bench [ARGUMENT...]`.

It needs Python 3.11 or later and Rust, and installs the rest.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
import venv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent
PROGRAMS = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")

SECONDS_BETWEEN_LOG_LINES = 15.0

# What pip and cargo print, and what to say of it.
CARGO_BAR = r"Building \[[=> ]*\] +(\d+)/(\d+):? *(.*)"
STAGES = {
    r"Installing build dependencies": "Fetching the build tools",
    r"Updating .* index|Downloading crates": "Fetching Rust crates",
    r"(?:Collecting|Requirement already satisfied:) ([\w.-]+)": r"Fetching Python packages: \1",
    r"Building wheels for collected packages": "Compiling Rust",
    CARGO_BAR: r"Compiling Rust, \1 of \2 steps done: \3",
    r"Installing collected packages": "Installing Python packages",
}

# uv does not read pip's settings.
UV_VARIABLES = {
    "index-url": "UV_DEFAULT_INDEX",
    "extra-index-url": "UV_INDEX",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
}


def environment(programs: Path = PROGRAMS, **variables: str) -> dict[str, str]:
    return {
        # The tests run side by side, and small matrices gain nothing from threads.
        "OPENBLAS_NUM_THREADS": "1",
        **os.environ,
        "PATH": os.pathsep.join([str(programs), os.environ.get("PATH", "")]),
        **variables,
    }


def run(*command: str | Path, env: dict[str, str] | None = None) -> None:
    print("+", *command, flush=True)
    try:
        code = subprocess.call(command, cwd=ROOT, env=env or environment())
    except FileNotFoundError:
        sys.exit(f"{command[0]} is needed and was not found")
    if code:
        sys.exit(code)


def python(*arguments: str) -> None:
    run(PROGRAMS / "python", *arguments)


class Status:
    """The stage of an install and the time so far: one passing line in a terminal, else a log."""

    def __init__(self) -> None:
        self.stage = "Starting pip"
        self._start = time.monotonic()
        self._is_live = sys.stdout.isatty()
        self._ended = threading.Event()
        # One crate can compile for a minute without a word, so the clock has its own thread.
        self._clock = threading.Thread(target=self._tick)

    def __enter__(self) -> "Status":
        self._clock.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._clock.join()
        if self._is_live:
            self._draw("")

    def follow(self, line: str) -> None:
        for pattern, stage in STAGES.items():
            if found := re.match(pattern, line.strip()):
                self.stage = found.expand(stage).rstrip(": ")

    def _tick(self) -> None:
        while not self._ended.wait(0.2 if self._is_live else SECONDS_BETWEEN_LOG_LINES):
            minutes, seconds = divmod(int(time.monotonic() - self._start), 60)
            line = f"[{minutes}:{seconds:02}] {self.stage}"
            if self._is_live:
                self._draw(line)
            else:
                print(line, flush=True)

    def _draw(self, line: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        print(f"{line:{width}.{width}}", end="\r", flush=True)


def pip_install(*arguments: str) -> None:
    """Shows progress and pip's warnings, and the rest of its output only if it fails."""
    # Python compiles the modules that are imported, which are a small part of all.
    command = [str(PROGRAMS / "python"), "-m", "pip", "install", "--no-compile", *arguments]
    print("+", *command, flush=True)
    variables = environment(
        CARGO_TERM_COLOR="never",
        CARGO_TERM_PROGRESS_WHEN="always",
        CARGO_TERM_PROGRESS_WIDTH="120",
    )
    log = []
    with (
        Status() as status,
        subprocess.Popen(
            [*command, "--verbose"],  # Or pip keeps cargo's output to itself.
            cwd=ROOT,
            env=variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        ) as pip,
    ):
        for line in pip.stdout or ():
            status.follow(line)
            if line.strip() and not re.search(CARGO_BAR, line):
                log.append(line)
    sys.stderr.writelines(log if pip.returncode else complaints(log))
    if pip.returncode:
        sys.exit(pip.returncode)


def complaints(log: Iterable[str]) -> list[str]:
    """pip's warnings, and the conflicts that it lists after an install that succeeded."""
    pattern = r"(WARNING|ERROR|DEPRECATION):|\S+ \S+ requires "
    return [line for line in log if re.match(pattern, line)]


def install(extras: str = "") -> None:
    run("cargo", "--version")
    if not PROGRAMS.exists():
        print("Setting up .venv and compiling gaspath. This takes a few minutes, once.", flush=True)
        venv.create(PROGRAMS.parent, with_pip=True)
    pip_install("--editable", f".{extras}")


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


def lower_bound(requirement: str) -> str:
    if not (found := re.search(r"(?:>=|==|~=) *([\w.]+)", requirement.partition(";")[0])):
        sys.exit(f"{requirement!r} in pyproject.toml needs a lower bound")
    return found[1]


def oldest_requirements(project: dict[str, Any]) -> list[str]:
    """All that users install, each pinned to its lower bound."""
    pins = []
    for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
        name = re.split(r"[<>=!~;]", requirement)[0].strip()
        pins.append(f"{name}=={lower_bound(requirement)}{''.join(requirement.partition(';')[1:])}")
    return pins


def index_for_uv(pip_config: str) -> dict[str, str]:
    """The variables that send uv where `pip config list` says that pip goes."""
    settings = dict(line.split("=", 1) for line in pip_config.splitlines() if "=" in line)
    return {
        variable: " ".join(ast.literal_eval(settings[key]).split())
        for section in ("global", "install", ":env:")  # The last prevails.
        for option, variable in UV_VARIABLES.items()
        if (key := f"{section}.{option}") in settings
    }


def oldest(*arguments: str) -> None:
    """Runs the commands at the oldest allowed versions, with the extension that was built last."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    sources = ROOT / "python"
    is_built = any(file.suffix in (".so", ".pyd") for file in sources.glob("gaspath/_core.*"))
    if not is_built or not any(PROGRAMS.glob("uv*")):
        install("[test]")
    config = subprocess.check_output(
        [PROGRAMS / "python", "-m", "pip", "config", "list"], text=True
    )
    for_uv = environment() | index_for_uv(config)
    with tempfile.TemporaryDirectory(prefix="gaspath-oldest-") as folder:
        programs = Path(folder, PROGRAMS.name)
        # uv takes a fifth of pip's time. The oldest versions have no wheels for a later Python.
        uv = (PROGRAMS / "uv", "--quiet")
        run(*uv, "venv", "--python", lower_bound(project["requires-python"]), folder, env=for_uv)
        packages = ("--only-binary=:all:", *oldest_requirements(project), "pytest")
        run(*uv, "pip", "install", "--python", folder, *packages, env=for_uv)
        pytest = (programs / "python", "-m", "pytest", "--quiet", "--disable-warnings")
        variables = environment(programs, PYTHONPATH=str(sources))
        run(*pytest, "tests/install/commands.py", *arguments, env=variables)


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
    jobs = {job.__name__: job for job in (demo, test, oldest, lint, bench)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](*sys.argv[2:])
