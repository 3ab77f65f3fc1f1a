"""The README and the walk-throughs work as typed, print what they quote, and find the truth."""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import fmpy
import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import gaspath
from gaspath.cli import build_app
from gaspath.engine.arguments import WEARING

HEALTH = list(WEARING)
SDS = [f"{name}_sd" for name in HEALTH]
RED_LINE = 1100
BLOCK = re.compile(r"(?:Save\s+this\s+as\s+`(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?)")


def in_a_shell(command):
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stderr}"


def in_this_process(command):
    """That saves a second of imports for each command."""
    program, *arguments = shlex.split(command)
    assert program == "gaspath"
    done = CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
    assert done.exit_code == 0, f"{command}\n{done.output}"


@pytest.fixture
def follow(root, tmp_path, monkeypatch):
    """Does what a page tells its reader to, in an empty folder, and gives its Python variables."""
    monkeypatch.chdir(tmp_path)
    # As activating the environment does.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(page, enter=in_this_process):
        variables, printed = {"__name__": "__example__"}, ""
        for file, language, text in BLOCK.findall((root / page).read_text("utf-8")):
            if file:
                Path(file).write_text(text, "utf-8")
            elif language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    exec(compile(text, page, "exec"), variables)
                printed = output.getvalue()
            elif language == "text":
                assert_as_quoted(printed, text)
            elif not text.startswith("python tasks.py"):  # That made this environment.
                assert language == "sh"
                for command in text.splitlines():
                    enter(command)
        return variables

    return run


def assert_as_quoted(printed, quoted):
    """Words are equal, and decimals and large numbers differ by 3 % or in their last digit."""
    ours, theirs = NUMBER.split(printed), NUMBER.split(quoted)
    assert ours[::2] == theirs[::2], printed
    for before, got, wanted in zip(theirs[::2], ours[1::2], theirs[1::2], strict=False):
        digit = 0 if before.endswith("engine ") else 1.01 * 0.1 ** len(wanted.partition(".")[2])
        assert float(got) == pytest.approx(float(wanted), rel=0.03, abs=digit), printed


def read(name):
    return pl.read_csv(name, infer_schema_length=None)


def coverage(estimate, sd, truth):
    return np.mean(abs(np.asarray(estimate) - np.asarray(truth)) <= 1.96 * np.asarray(sd))


def assert_margins_are_true(health, truth, within):
    margin, true = health["egt_margin_trend"], RED_LINE - truth["EGT_hot_day"]
    assert np.sqrt(((margin - true) ** 2).mean()) < within
    assert coverage(margin, health["egt_margin_trend_sd"], true) > 0.85
    assert health["egt_margin_trend_sd"].median() < within


def true_flights_left(truth):
    """One simulated engine's, were its wear to go on. Each parameter's is an exponential."""
    takeoffs, span = truth.filter(phase="takeoff"), 40
    earlier, before, now = takeoffs[HEALTH].to_numpy()[[-1 - 2 * span, -1 - span, -1]]
    ratio, flights = (now - before) / (before - earlier), np.arange(0, 3000, 10)
    health = now + (now - before) * ratio * (ratio ** (flights[:, None] / span) - 1) / (ratio - 1)
    egt = gaspath.Turbofan().steady(
        mach=0.25,
        dTisa_K=15,
        PLA_deg=80,
        health=dict(zip(HEALTH, health.clip(-0.12, 0.12).T, strict=True)),
        unsolved="nan",
    )["T45_K"]
    return min(flights[takeoffs["EGT_hot_day"][-1] + egt - egt[0] >= RED_LINE], default=np.inf)


def test_the_readme(follow):
    variables = follow("README.md", in_a_shell)
    # These flights end in spring, so a hot day is far from them.
    assert_margins_are_true(read("health.csv"), read("reports_truth.csv"), within=11)
    assert "Hot-day EGT margin" in Path("fleet.html").read_text("utf-8")
    exported = {each.name for each in fmpy.read_model_description("estimator.fmu").modelVariables}
    assert {"EGT", "hpc_eff", "egt_margin_trend"} <= exported
    table, truth = variables["health"].table, variables["truth"]
    assert coverage(table[HEALTH], table[SDS], truth[HEALTH]) > 0.85


def test_from_an_airlines_table_to_a_forecast(follow):
    follow("docs/walkthrough-airline.md")
    health, truth = read("health.csv"), read("reports_truth.csv")

    damage, bias = read("events.csv").rows(named=True)
    for event, start in ((damage, 200), (bias, 150)):
        flight = truth.filter(engine=event["engine"], time=event["detected"])["flight"].item()
        assert start <= flight <= start + 1
    assert damage["candidates"] == "hpt, hpc"
    assert damage["size"] == pytest.approx(-0.015, rel=0.2)
    assert bias["size"] == pytest.approx(truth.filter(engine=6)["EGT_fault"][-2:].mean(), rel=0.2)

    # The margin is that of the indicated EGT.
    indicated = truth.with_columns(pl.col("EGT_hot_day") + pl.col("EGT_fault"))
    assert_margins_are_true(health, indicated, within=4.5)
    true = truth.select(pl.col(HEALTH) - pl.col(HEALTH).filter(pl.col("flight") == 1).mean())
    assert 0.85 < coverage(health[HEALTH], health[SDS], true) < 0.995

    intervals = read("left.csv")["engine", "flights_left_p05", "flights_left_p95"].rows()
    left = {engine: true_flights_left(truth.filter(engine=engine)) for engine, _, _ in intervals}
    assert [engine for engine, low, _ in intervals if left[engine] < low] == []
    assert [engine for engine, _, high in intervals if left[engine] > high] == [3]
    assert 'id="fans"' in Path("fleet.html").read_text("utf-8")


def test_an_estimator_fmu_in_a_cosimulation(follow):
    follow("docs/walkthrough-fmu.md")
    run = read("run.csv").filter(pl.col("time") >= 1)
    assert run["plant.T4_K"].max() > run["plant.T4_K"][-1] + 100
    for name, most in [
        ("Fn_N", 100),
        ("T4_K", 2),
        ("SM_HPC_pct", 0.4),
        ("hpc_eff", 0.003),
        ("hpt_eff", 0.006),
    ]:
        errors = (run[name] - run[f"plant.{name}"]).abs()
        assert errors.max() < most
        assert (errors <= 1.96 * run[f"{name}_sd"]).mean() > 0.9
        assert errors[-1] <= 1.96 * run[f"{name}_sd"][-1]


def test_a_constrained_filter_on_your_own_model(follow):
    variables = follow("docs/walkthrough-python.md")
    truth, free, bounded, one_way = map(variables.get, ("truth", "free", "bounded", "one_way"))
    assert bounded.x.max() <= 1e-9 < free.x.max()
    assert np.linalg.norm(bounded.x - truth) < np.linalg.norm(free.x - truth)
    assert coverage(bounded.x, bounded.sd, truth) > 0.85
    assert (one_way.x - truth).mean() < -0.002
    assert Path("health.png").stat().st_size > 10_000
