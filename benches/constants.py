"""Which of the monitor's constants matter: each is halved and doubled on simulated engines.

    python benches/constants.py [--write]

It builds a copy of the core in which a constant can be scaled from the environment, and leaves the
project's own as it is. It needs no data, and runs on Linux. With `--write`, it also fills the last
column of the table of constants in docs/methods.md.
"""

import argparse
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
# Those of type usize lay out the arithmetic, and cannot vary.
CONSTANT = re.compile(r"^(pub )?const (\w+): (f64|u32|\(f64, f64\)) = (.*);$", re.M)
ASSOCIATED = re.compile(r"^( +(?:pub )?)const (\w+): Self = (.*);$", re.M)
# Imports and definitions keep a constant's bare name.
DECLARATION = r"^(?:pub )?(?:use [^;]*|const \w+)"
FLIGHTS, ONSET = 400, 150
MATTERS = 0.05


def build_copy(folder: Path) -> list[str]:
    """Returns the constants' names, as `module::NAME`."""
    for name in ("rust", "benches/criterion", "python"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so"))
    for name in ("Cargo.toml", "Cargo.lock", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    sources = {path: path.read_text() for path in (folder / "rust/core/src/monitor").rglob("*.rs")}
    found = [(path, match) for path, text in sources.items() for match in CONSTANT.finditer(text)]
    uses = re.compile(rf"{DECLARATION}|\b({'|'.join(match[2] for _, match in found)})\b", re.M)
    # A `const` cannot read a scaled value, so associated ones become functions.
    associated = [match[2] for text in sources.values() for match in ASSOCIATED.finditer(text)]
    calls = re.compile(rf"::({'|'.join(associated)})\b")
    for path, text in sources.items():
        text = uses.sub(lambda match: f"(*{match[1]})" if match[1] else match[0], text)
        text = calls.sub(r"::\1()", ASSOCIATED.sub(r"\1fn \2() -> Self { \3 }", text))
        text = CONSTANT.sub(lambda match, path=path: scalable(module_of(path), match), text)
        path.write_text(f"#![allow(unused_parens, non_snake_case)]\n{text}")
    target = ROOT / "target" / "constants"
    command = ["cargo", "build", "--release", "--quiet", "--package=gaspath-python"]
    subprocess.run([*command, "--target-dir", target], cwd=folder, check=True)
    shutil.copy(target / "release/lib_core.so", folder / "python/gaspath/_core.abi3.so")
    return sorted(f"{module_of(path)}::{match[2]}" for path, match in found)


def module_of(path: Path) -> str:
    return path.parent.name if path.stem == "mod" else path.stem


def scalable(module: str, constant: re.Match[str]) -> str:
    public, name, kind, value = constant.groups("")
    factor = f'std::env::var("{module}::{name}").map_or(1.0, |f| f.parse::<f64>().unwrap())'
    if kind.startswith("("):
        scaled = f"({value}.0 * f, {value}.1 * f)"
    elif name == "CLEAR":
        scaled = f"1.0 - (1.0 - {value}) * f"
    else:
        scaled = f"({value} as f64 * f) as {kind}"
    cell = "std::sync::LazyLock"
    return (
        f"{public}static {name}: {cell}<{kind}> = {cell}::new(|| {{ let f = {factor}; {scaled} }});"
    )


def cases() -> list[dict[str, Any]]:
    """Each has a monitor's arguments, its rows, the true health, and the events in it."""
    import gaspath
    from gaspath.config import load_preset

    rng, noise = np.random.default_rng(5), load_preset("turbofan").sensors
    sd = np.array([sensor.sd_percent for sensor in noise.values()]) / 100
    engine = gaspath.Turbofan().model(sensors=list(noise))
    cruise = np.array([10_668, 0.78, 0, 4300])
    answer = engine.measure(u=cruise, jacobians=True)
    C = answer.dy_dx / (answer.y * sd)[:, None]
    linear = gaspath.LinearModel(M=C, names={"health": engine.names})
    age, later = np.linspace(0, 1, FLIGHTS)[:, None], np.arange(FLIGHTS) >= ONSET

    def worn() -> np.ndarray:
        bend = rng.uniform(-4, 4, 5).repeat(2)
        final = 0.6 * gaspath.Turbofan.worn() * rng.uniform(0.4, 1.3, 10)
        return final * np.expm1(bend * age) / np.expm1(bend)

    made = []
    for kind in ("sound", "damage", "two", "bias", "drift", "spikes", "stuck", "noisy", "inexact"):
        for module, sensor in zip((0, 2, 3), rng.permutation(len(sd)), strict=False):
            health, errors = worn(), rng.normal(size=(FLIGHTS, len(sd)))
            if kind in ("damage", "two", "inexact"):
                health[later, 2 * module] -= rng.choice([0.004, 0.01, 0.03])
            errors[later, sensor] += {
                "bias": 5.0,
                "two": 8.0 * (np.arange(later.sum()) > 15),
                "drift": np.linspace(0, 10, later.sum()),
                "spikes": 10.0 * (rng.random(later.sum()) < 0.1),
                "noisy": rng.normal(0, 2, later.sum()),
            }.get(kind, 0.0)
            Y = health @ (C * rng.normal(1, 0.15 * (kind == "inexact"), C.shape)).T + errors
            if kind == "stuck":
                Y[later, sensor] = Y[ONSET, sensor]
            settings = {"model": linear, "R": 1.0, "model_error": 0.15 * (kind == "inexact")}
            events = {"damage": 1, "two": 2, "bias": 1, "drift": 1, "inexact": 1}.get(kind, 0)
            made.append({"settings": settings, "rows": (Y,), "health": health, "events": events})

    # The nonlinear engine, seen through noisy conditions.
    health, spread = worn(), np.array([30, 0.003, 1.0, 5.0])
    Y = np.array([engine.measure(x, cruise).y for x in health]) * rng.normal(1, sd, Y.shape)
    settings = {"model": engine, "R": (sd * answer.y) ** 2, "input_noise": spread**2}
    rows = Y, cruise + rng.normal(0, spread, (FLIGHTS, 4))
    return [*made, {"settings": settings, "rows": rows, "health": health, "events": 0}]


def scores(change: dict[str, str]) -> tuple[list[float], int]:
    """Each case's RMSE, and the events too many or too few in all. It runs in a new process."""
    import gaspath

    os.environ.update(change)
    errors, wrong = [], 0
    for case in CASES:
        run = gaspath.Monitor(P0=1e-6, life=FLIGHTS, **case["settings"]).run(*case["rows"])
        errors.append(float(np.sqrt(np.mean((run.x - case["health"]) ** 2))))
        wrong += abs(int(run.extras["event_number"][-1]) - case["events"])
    return errors, wrong


def write_table(sensitivities: dict[str, str]) -> None:
    page = ROOT / "docs/methods.md"
    row = re.compile(r"^(\| `(\w+::\w+)` .*\|) \w+ \|$", re.M)
    text = page.read_text("utf-8")
    text = row.sub(lambda match: f"{match[1]} {sensitivities.get(match[2], 'Unknown')} |", text)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/methods.md")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        names = build_copy(Path(folder))
        sys.path.insert(0, str(Path(folder) / "python"))
        CASES = cases()
        changes = [{}, *({name: factor} for name in names for factor in ("0.5", "2"))]
        with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
            (usual, usual_wrong), *results = pool.map(scores, changes, chunksize=1)
    print(f"As they are: RMSE {100 * np.mean(usual):.3f} points, {usual_wrong} events wrong\n")
    print("| Constant | Mean RMSE, % | Worst case's RMSE, % | Events wrong | Sensitivity |")
    print("|---|--:|--:|--:|---|")
    sensitivities = {}
    for name, *pair in zip(names, results[::2], results[1::2], strict=True):
        mean = max((np.mean(errors) / np.mean(usual) - 1 for errors, _ in pair), key=abs)
        one = max(
            (e / u - 1 for errors, _ in pair for e, u in zip(errors, usual, strict=True)), key=abs
        )
        events = max((wrong - usual_wrong for _, wrong in pair), key=abs)
        matters = abs(one) > MATTERS or abs(events) > 1
        word = sensitivities[name] = "High" if matters else "Low" if one or events else "Unknown"
        print(f"| {name} | {100 * mean:+.1f} | {100 * one:+.1f} | {events:+} | {word} |")
    if arguments.write:
        write_table(sensitivities)
