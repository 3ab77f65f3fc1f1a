"""The main commands and their numbers, through every dependency.

`python tasks.py oldest` runs this with the oldest allowed version of each, and no test tool but
pytest. Its name keeps it out of the suite, which covers the same at the newest versions.
"""

import contextlib
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import scipy.io
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from gaspath.cli import build_app
from gaspath.fleet import progress
from gaspath.tables import read_table, write_table

WEARING = ["fan_eff", "fan_flow", "hpc_eff", "hpc_flow", "hpt_eff", "hpt_flow"]
FITTED = "--config engine.toml --model model.json"
RECORDER = """
[table]
engine = "engine"
time = "flight"
[conditions]
alt_m = {}
mach = {}
N1_rpm = {}
[sensors]
N2_rpm = {}
T45_K = {}
[recording]
clock = "t_s"
"""


def gaspath(line: str) -> None:
    """In this process, which spares each command its imports."""
    assert not build_app()(line.split(), standalone_mode=False)


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def report_data(path: str) -> dict[str, Any]:
    found = re.search(r'type="application/json"[^>]*>(.*?)</script>', Path(path).read_text("utf-8"))
    assert found
    return dict(json.loads(found[1]))


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    with contextlib.chdir(tmp_path_factory.mktemp("commands")):
        yield


@pytest.fixture(scope="module")
def airline() -> pl.DataFrame:
    """The estimates of an airline's reports, with a drafted config and a fitted model."""
    gaspath("simulate airline --engines 4 --flights 120 --out reports.csv")
    gaspath("init reports.csv --out engine.toml")
    gaspath("fit reports.csv --config engine.toml --out model.json")
    gaspath(f"estimate reports.csv {FITTED} --out health.csv --report airline.html")
    return pl.read_csv("health.csv", try_parse_dates=True, infer_schema_length=None)


@pytest.fixture(scope="module")
def fleet() -> pl.DataFrame:
    """The truth of fleet.parquet."""
    gaspath("simulate fleet --engines 2 --flights 500 --out fleet.parquet")
    return pl.read_parquet("fleet_truth.parquet")


@pytest.fixture(scope="module")
def flight() -> pl.DataFrame:
    gaspath("simulate flight --out flight.csv")
    Path("recorder.toml").write_text(RECORDER)
    return pl.read_csv("flight.csv")


@pytest.fixture(scope="module")
def engine_fmu() -> None:
    gaspath("export-fmu --preset turbofan --engine --out engine.fmu")


def test_help_and_bad_input(cli: Callable[..., Any], capsys: pytest.CaptureFixture[str]) -> None:
    listed = cli("--help").stdout
    for command in build_app().registered_commands:
        assert f"\n  {command.name} " in listed
        gaspath(f"{command.name} --help")
        assert re.match(rf"Usage: .* {command.name} \[OPTIONS\]", capsys.readouterr().out)
    assert re.match(r"gaspath \d+\.\d+", cli("--version").stdout)
    assert "Missing option '--out'" in cli("estimate", code=2).stderr
    Path("bad.toml").write_text("[sensors]\nEGT = { sd = -1 }")
    with pytest.raises(ValueError, match=r"EGT\.sd"):
        gaspath("estimate a.csv --config bad.toml --out b.csv")


def test_no_library_warns_the_user(cli: Callable[..., Any]) -> None:
    assert cli("export-fmu", "--preset", "turbofan", "--out", "quiet.fmu").stderr == ""


def test_a_drafted_config_and_a_fit_follow_an_airlines_trends(airline: pl.DataFrame) -> None:
    both = airline.hstack(pl.read_csv("reports_truth.csv").select(pl.all().name.prefix("true_")))
    both = both.filter(~pl.col("true_garbled"), pl.col("model_status") == "ok")
    assert len(both) > 0.97 * len(airline)
    assert both["phase"].to_list() == both["true_phase"].to_list()
    # The baseline is the fleet's own, so only the differences between rows are known.
    true = pl.sum_horizontal("true_EGT_deviation", "true_EGT_offset", "true_EGT_fault")
    found, true = (each - each.mean().over("phase") for each in (pl.col("EGT_trend"), true))
    assert rms(both.select(found - true)) < 0.45 * rms(both.select(true))


def test_the_report_has_each_engines_latest_health(airline: pl.DataFrame) -> None:
    data = report_data("airline.html")
    shown = [engine["health"] for engine in sorted(data["engines"], key=lambda e: e["name"])]
    latest = airline.sort("engine", "time").group_by("engine", maintain_order=True).last()
    assert_allclose(shown, 100 * latest[data["health"]].to_numpy(), rtol=1e-3)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_other_formats_give_the_same_estimates(airline: pl.DataFrame, suffix: str) -> None:
    write_table(pl.read_csv("reports.csv", try_parse_dates=True), f"reports.{suffix}")
    gaspath(f"estimate reports.{suffix} {FITTED} --out health.{suffix}")
    found = read_table(f"health.{suffix}", times=["time"], numbers=WEARING)
    assert_frame_equal(found, airline.select("time", *WEARING), rel_tol=1e-9, abs_tol=1e-12)


def test_compressed_text(airline: pl.DataFrame) -> None:
    Path("reports.csv.zst").write_bytes(pa.compress(Path("reports.csv").read_bytes(), "zstd"))
    gaspath(f"estimate reports.csv.zst {FITTED} --out unpacked.csv")
    assert Path("unpacked.csv").read_text() == Path("health.csv").read_text()


def test_daily_runs_with_a_state_equal_one_run(airline: pl.DataFrame) -> None:
    reports = pl.read_csv("reports.csv", try_parse_dates=True)
    is_early = reports["time"] < reports["time"].median()
    for rows in (is_early, ~is_early):
        write_table(reports.filter(rows), "day.csv")
        gaspath(f"estimate day.csv {FITTED} --state fleet.db --out day.parquet --events events.csv")
    gaspath(f"estimate {FITTED} --state fleet.db --out history.parquet")
    found, expected = (
        table.select(pl.col("engine").cast(pl.Int64), "time", *WEARING).sort("engine", "time")
        for table in (pl.read_parquet("history.parquet"), airline)
    )
    assert_frame_equal(found, expected, rel_tol=1e-9, abs_tol=1e-12)


def test_estimates_are_near_the_truth_here_and_on_a_cluster(fleet: pl.DataFrame) -> None:
    from distributed import LocalCluster

    gaspath("estimate fleet.parquet --preset turbofan --out here.parquet")
    here = pl.read_parquet("here.parquet")
    assert rms(here[WEARING] - fleet[WEARING]) < 0.2 * rms(fleet[WEARING])
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        gaspath(f"estimate fleet.parquet --preset turbofan --out far.parquet --scheduler {address}")
    assert_frame_equal(pl.read_parquet("far.parquet"), here)


def test_forecasts_hold_the_flight_at_which_the_limit_is_reached(fleet: pl.DataFrame) -> None:
    today, limit = 250, -0.012
    write_table(pl.read_parquet("fleet.parquet").filter(pl.col("flight") <= today), "so_far.csv")
    gaspath(
        f"forecast so_far.csv --preset turbofan --limit hpc_eff={limit} --out left.csv "
        "--report left.html"
    )
    ends = fleet.filter(pl.col("hpc_eff") < limit).group_by("engine").agg(pl.col("flight").min())
    left, found = ends.sort("engine")["flight"] - today, pl.read_csv("left.csv").sort("engine")
    assert left.is_between(found["flights_left_p05"], found["flights_left_p95"]).all()
    assert_allclose(found["flights_left"], left, rtol=0.5)
    removals = report_data("left.html")["forecast"]["removals"]
    assert sum(removals["counts"]) == pytest.approx(2, abs=0.6)


@pytest.mark.parametrize("recording", ["flight.csv", "version5.mat", "version7.3.mat"])
def test_snapshots(flight: pl.DataFrame, recording: str) -> None:
    channels = {column.name: column.to_numpy() for column in flight}
    if recording == "version5.mat":
        scipy.io.savemat(recording, channels)
    elif recording == "version7.3.mat":
        with h5py.File(recording, "w", userblock_size=512) as file:
            file.update({name: values[None] for name, values in channels.items()})
    plot = "--plot flight.png" if recording == "flight.csv" else ""
    gaspath(f"snapshots {recording} --config recorder.toml --out snapshots.csv {plot}")
    found = pl.read_csv("snapshots.csv")
    assert found["phase"].to_list() == ["takeoff", "cruise"]
    truth = pl.read_csv("flight_truth.csv")
    for name in ("N2_rpm", "T45_K"):
        true = np.interp(found["recording_s"], truth["t_s"], truth[name])
        assert_allclose(found[name], true, rtol=0.003)
    if plot:
        assert Path("flight.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("engine_fmu")
@pytest.mark.parametrize("options", ["--fmi 2", "--fmi 3", "--backend pythonfmu"])
def test_an_exported_estimator_finds_an_engine_fmus_wear(options: str) -> None:
    gaspath(f"export-fmu --preset turbofan {options} --out estimator.fmu")
    gaspath("cosim engine.fmu estimator.fmu --set hpc_eff=-0.02 --stop-time 20 --out cosim.csv")
    assert pl.read_csv("cosim.csv")["hpc_eff"][-1] == pytest.approx(-0.02, rel=0.25)


def test_the_progress_bar(
    capsys: pytest.CaptureFixture[str], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress._bar("Estimating", 4000) as draw:
        draw(1000)
    assert re.search(r"Estimating.*25%.*1,000 rows", capsys.readouterr().err)
