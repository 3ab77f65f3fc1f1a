"""Snapshots of a simulated twin's flight, against its engines' steady answers."""

import tomllib
from datetime import datetime, timedelta

import h5py
import numpy as np
import polars as pl
import pytest
import scipy.io
from numpy.testing import assert_allclose

import gaspath
from gaspath.config import Config, load_config
from gaspath.design import fit_table
from gaspath.design.draft import draft_config
from gaspath.recordings.snapshots import Snapshots
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.faults import Errors

CONFIG = """
[table]
engine = "ESN"
aircraft = "tail"
time = "time"
[conditions]
ALT = { name = "alt_m", unit = "ft" }
MACH = { name = "mach" }
TAT = { name = "T2_K", unit = "degC" }
N1 = { name = "N1_rpm", unit = "%" }
EAI = { flag = true }
[sensors]
N2 = { name = "N2_rpm", unit = "%" }
EGT = { name = "T45_K", unit = "degC" }
FF = { name = "Wf_kg_s", unit = "kg/h" }
"""
START = datetime(2024, 12, 31, 23, 55)
DATE = ["year", "month", "day", "hour", "minute", "second"]
LIVES = (0.0, 0.8)
# A run-up, take-off at 100 s, a level-off in the climb, cruise from 600 s, and descent.
PROFILE = {
    "t_s": (0, 20, 25, 45, 50, 100, 104, 130, 200, 205, 300, 430, 590, 600, 900, 905, 1000),
    "alt_m": (0, 0, 0, 0, 0, 0, 0, 0, 700, 750, 4000, 4000, 9900, 10e3, 10e3, 9950, 8000),
    "mach": (0, 0, 0, 0, 0, 0, 0, 0.24, 0.3, 0.3, 0.5, 0.5, 0.78, 0.78, 0.78, 0.78, 0.7),
    "PLA_deg": (40, 40, 78, 78, 40, 40, 79, 79, 79, 75, 75, 75, 77, 72, 72, 45, 45),
}
ANTI_ICE_UNTIL_S = 740


@pytest.fixture(scope="module")
def flight():
    """Wide columns at 4 Hz."""
    t_s = np.arange(0, 1000, 0.25)
    commands = {k: np.interp(t_s, PROFILE["t_s"], v) for k, v in PROFILE.items() if k != "t_s"}
    noise = {"N1_rpm": 0.05, "N2_rpm": 0.05, "T45_K": 0.2, "Wf_kg_s": 0.4}
    columns = {"time": t_s, "tail": np.full(len(t_s), 77.0), "EAI": 1.0 * (t_s < ANTI_ICE_UNTIL_S)}
    engine = gaspath.Turbofan()
    for n, life in enumerate(LIVES, 1):
        read, truth = engine.transient(
            t_s, **commands, health=engine.worn(life), noise=noise, seed=n
        )
        columns |= {
            f"ESN_{n}": np.full(len(t_s), 880_000.0 + n),
            f"N1_{n}": read["N1_rpm"] / 48,
            f"N2_{n}": read["N2_rpm"] / 145,
            f"EGT_{n}": read["T45_K"] - 273.15,
            f"FF_{n}": read["Wf_kg_s"] * 3600,
        }
    columns |= {
        "ALT": truth["alt_m"] / 0.3048,
        "MACH": truth["mach"],
        "TAT": truth["T2_K"] - 273.15,
    }
    return pl.DataFrame(columns)


def take(*paths, **settings):
    problems = []
    config = Config.model_validate(tomllib.loads(CONFIG) | {"recording": settings})
    snapshots = Snapshots(config, problems.append)
    for path in paths:
        snapshots.add(path)
    return snapshots.table(), " ".join(problems)


def check(rows):
    """One take-off and one cruise, in which each engine reads what it does when steady."""
    assert rows["phase"].to_list() == ["takeoff"] * 2 + ["cruise"] * 2
    assert rows["EAI"][:2].to_list() == [1, 1]
    assert_allclose(rows["ALT"][2:], 10e3 / 0.3048, rtol=1e-6)
    assert_allclose(rows["ALT"][:2] * 0.3048, 175, atol=50)
    engine = gaspath.Turbofan()
    steady = engine.steady(
        alt_m=rows["ALT"] * 0.3048,
        mach=rows["MACH"],
        N1_rpm=rows["N1"] * 48,
        health=engine.worn(LIVES * 2),
    )
    assert_allclose(rows["EGT"] + 273.15, steady["T45_K"], rtol=0.0015)
    assert_allclose(rows["N2"] * 145, steady["N2_rpm"], rtol=0.0005)
    assert_allclose(rows["FF"] / 3600, steady["Wf_kg_s"], rtol=0.004)


def at_rates(flight):
    """Channels as DASHlink has them, with a frame of rubbish every 50 s."""
    moments = [START + timedelta(seconds=t) for t in flight["time"]]
    columns = {name: flight[name].to_numpy() for name in flight.columns if name != "time"}
    columns |= {part: np.array([getattr(m, part) for m in moments], float) for part in DATE}
    strides = {"TAT": 4, "EAI": 4, "FF_1": 2, "ESN_1": 16, "ESN_2": 16, "year": 16, "day": 16}
    garbled = (flight["time"].to_numpy() - 44) % 48 < 4
    return {
        name: {"data": np.where(garbled, 45.0, values)[::stride, None], "Rate": 4 / stride}
        for name, values in columns.items()
        for stride in [strides.get(name, 1)]
    }


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_channels_at_their_own_rates_with_dropouts(flight, tmp_path, version):
    path = tmp_path / "flight.mat"
    if version == 5:
        scipy.io.savemat(path, at_rates(flight), do_compression=True)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, channel in at_rates(flight).items():
                file[f"{name}/data"], file[f"{name}/Rate"] = channel["data"].T, [[channel["Rate"]]]
    rows, problems = take(path, date=DATE)
    check(rows)
    assert not problems
    assert rows["ESN", "tail"].rows() == [("880001", "77"), ("880002", "77")] * 2
    assert rows["time"].to_list() == [START + timedelta(seconds=s) for s in rows["recording_s"]]


def test_matlab_vectors_with_a_clock(flight, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", flight.to_dict() | {"tail": 77, "note": "text"})
    rows, problems = take(tmp_path / "a.mat")
    check(rows)
    assert rows["time"].to_list() == [1, 1, 1.5, 1.5]
    assert "flights are numbered in the order given" in problems


def test_a_matlab_element_of_no_type_is_refused(flight, tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, at_rates(flight))
    doubles = np.array([9, 8 * len(flight)], "<u4").tobytes()
    path.write_bytes(path.read_bytes().replace(doubles, b"\xc8" + doubles[1:]))
    with pytest.raises(ValueError, match="cannot be read as a MATLAB file: it is damaged"):
        take(path)


def dated(flight, start=START):
    return flight.with_columns(time=start + pl.duration(milliseconds=1000 * pl.col("time")))


def only_each_second(*columns):
    return pl.when(pl.int_range(pl.len()) % 4 == 0).then(pl.col(*columns))


SAVED_AS = {
    "slow channels and the clock are blank between samples": (
        lambda f: f.with_columns(only_each_second("time", "TAT", "EGT_1", "EAI", "ESN_2")),
        {},
    ),
    "shuffled": (lambda f: dated(f).sample(fraction=1, shuffle=True, seed=0), {}),
    "no clock": (lambda f: f.drop("time"), {"rate_hz": 4}),
    "a time of day that passes midnight": (
        lambda f: dated(f).with_columns(GMT=pl.col("time").dt.strftime("%T")).drop("time"),
        {"clock": "GMT"},
    ),
    "valves in words": (
        lambda f: f.with_columns(pl.col("EAI").replace_strict({0.0: "OFF", 1.0: "On"})),
        {},
    ),
    "a cell of text": (
        lambda f: f.with_columns(f["EGT_1"].cast(pl.String).scatter(570, "fault")),
        {},
    ),
    "left and right": (lambda f: f.rename(lambda c: c.replace("_1", " L").replace("_2", " R")), {}),
    "the engine first": (
        lambda f: f.rename(lambda c: f"Eng{c[-1]} {c[:-2]} [x]" if "_" in c else c),
        {},
    ),
    "other names": (
        lambda f: f.rename({"EGT_1": "T49 no.1 sel", "EGT_2": "T49 no.2 sel", "ALT": "h"}),
        {"channels": {"EGT": "T49 no.{n} sel", "ALT": "h"}},
    ),
    "a bit for each engine": (lambda f: f.with_columns(pl.col("EAI") * 3 + 4), {"bits": ["EAI"]}),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_however_it_was_saved(flight, tmp_path, way):
    change, settings = SAVED_AS[way]
    change(flight).write_csv(tmp_path / "a.csv")
    rows, _ = take(tmp_path / "a.csv", **settings)
    check(rows)
    assert rows["EAI"].to_list() == [1, 1, *[int(rows["recording_s"][2] < ANTI_ICE_UNTIL_S)] * 2]


def test_no_cruise_snapshot_spans_a_valves_change(flight, tmp_path):
    flight.write_parquet(tmp_path / "a.parquet")
    rows, _ = take(tmp_path / "a.parquet", cruise_snapshots=9)
    cruise = rows.filter(phase="cruise", ESN="880001")
    assert cruise["EAI"].to_list() == [1, 0]
    assert cruise["recording_s"][0] + 50 <= ANTI_ICE_UNTIL_S <= cruise["recording_s"][1] - 50


@pytest.mark.parametrize("pause_s", [-1000, 0, 7200])
def test_several_flights_in_a_file_with_an_engine_change(flight, tmp_path, pause_s):
    later = flight.with_columns(pl.col("time") + 1000 + pause_s, ESN_2=5.0)
    pl.concat([flight, later]).write_parquet(tmp_path / "a.parquet")
    rows, _ = take(tmp_path / "a.parquet")
    check(rows[:4])
    check(rows[4:])
    assert rows["ESN"][4:].to_list() == ["880001", "5"] * 2
    assert rows["time"].to_list() == [1, 1, 1.5, 1.5, 2, 2, 2.5, 2.5]


def test_a_long_table_has_each_engine_and_flight_in_turn(flight, tmp_path):
    shared = [name for name in flight.columns if "_" not in name]
    engines = [
        flight.select(*shared, pl.col(f"^.*_{n}$").name.map(lambda c: c[:-2])) for n in (1, 2)
    ]
    table = pl.concat(engines).sort("time").with_columns(t_s="time", time=41)
    table.write_parquet(tmp_path / "a.parquet")
    rows, _ = take(tmp_path / "a.parquet", clock="t_s")
    check(rows.sort("time", "ESN"))
    assert sorted(rows["time"]) == [41, 41, 41.5, 41.5]


def test_an_engine_that_never_settles_leaves_its_sister_a_snapshot(flight, tmp_path):
    hunting = pl.col("N1_2") * (1 + 0.02 * (pl.col("time") / 8).sin() * (pl.col("time") > 500))
    flight.with_columns(hunting).drop("FF_1", "FF_2").write_parquet(tmp_path / "a.parquet")
    rows, problems = take(tmp_path / "a.parquet")
    assert rows.filter(phase="cruise")["ESN"].to_list() == ["880001"]
    assert rows["FF"].null_count() == 3
    assert "has no channel 'FF'" in problems


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda f: f.drop("TAT"), {}, "has no channel 'TAT'. Its channels are"),
        (lambda f: f.drop("time"), {}, "give `clock` or `rate_hz`"),
        (lambda f: f.with_columns(pl.col("time") * 1000), {}, "rows 250 s apart"),
        (lambda f: f.with_columns(EAI=pl.lit("ajar")), {}, "'ajar' is not a number"),
        (lambda f: f.with_columns(pl.col("time") / 86400), {}, "rows 2.89352e-06 s apart"),
        (lambda f: f, {"channels": {"EGTT": "x"}}, "'EGTT', which is no column"),
        (lambda f: f, {"bits": ["N2"]}, "'N2' in `bits`, which is no flag"),
        (lambda f: f, {"date": ["tail"] * 6}, "are no date"),
    ],
)
def test_mistakes_are_explained(flight, tmp_path, change, settings, message):
    change(flight).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match=message):
        take(tmp_path / "a.parquet", **settings)


@pytest.mark.parametrize("name", ["a.mat", "a.csv", "split.csv"])
def test_a_drafted_config_takes_the_same_snapshots(flight, tmp_path, name):
    scipy.io.savemat(tmp_path / "a.mat", at_rates(flight))
    dated(flight).write_csv(tmp_path / "a.csv")
    split = dated(flight).with_columns(pl.col("time").dt.date(), UTC=pl.col("time").dt.time())
    split.write_csv(tmp_path / "split.csv")
    (tmp_path / "c.toml").write_text(draft_config(tmp_path / name, None))
    config = load_config(tmp_path / "c.toml")
    snapshots = Snapshots(config, pytest.fail)
    snapshots.add(tmp_path / name)
    check(snapshots.table())
    assert snapshots.table()["time"][0] == START + timedelta(
        seconds=snapshots.table()["recording_s"][0]
    )
    expected = Config.model_validate(tomllib.loads(CONFIG))
    assert (config.conditions, config.sensors) == (expected.conditions, expected.sensors)


def test_recordings_lead_to_the_true_deviations_with_one_drafted_config(tmp_path):
    airline = Airline(aircraft=2, flights=40, garbled=0)
    reports, truth = simulate_airline(gaspath.Turbofan(), airline, Errors(seed=5))
    wide = reports.with_columns(n=2 - pl.col("engine") % 2, ESN="engine").pivot(
        "n",
        index=["aircraft", "time", "ALT", "MACH", "TAT"],
        values=["ESN", "N1", "N2", "EGT", "FF"],
    )
    # Each flight idles for 40 s, holds its take-off report for 60 s and its cruise for 110 s.
    second = np.tile(np.arange(210), len(wide) // 2)
    first = np.arange(0, len(wide), 2).repeat(210)
    flying = pl.lit(pl.Series(second >= 40))
    recording = wide[first + (second >= 100)].with_columns(
        pl.when(flying).then(pl.col("MACH", "N1_1", "N1_2")).otherwise(0),
        time=wide["time"][first] + pl.Series(1000 * second).cast(pl.Duration("ms")),
    )
    paths = [tmp_path / f"{number}.parquet" for number in (1, 2)]
    for rows, path in zip(recording.partition_by("aircraft"), paths, strict=True):
        rows.write_parquet(path)
    (tmp_path / "c.toml").write_text(draft_config(paths, None))
    config = load_config(tmp_path / "c.toml")
    snapshots = Snapshots(config, pytest.fail)
    for path in paths:
        snapshots.add(path)
    rows = snapshots.table().sort("ESN", "time")
    assert_allclose(rows["EGT"], reports["EGT"])
    found = gaspath.estimate(rows, config, fit_table(rows, config).model).table
    cruise = truth["phase"] == "cruise"
    assert (found["EGT_trend"] - truth["EGT_deviation"]).filter(cruise).std() < 2.5


def test_the_command_goes_on_past_a_damaged_file(flight, tmp_path, cli):
    (tmp_path / "c.toml").write_text(CONFIG)
    dated(flight).write_csv(tmp_path / "a.csv")
    dated(flight).head(320).write_csv(tmp_path / "run-up.csv")
    scipy.io.savemat(tmp_path / "cut.mat", at_rates(flight))
    (tmp_path / "cut.mat").write_bytes((tmp_path / "cut.mat").read_bytes()[:50_000])
    command = ["snapshots", "cut.mat", "a.csv", "run-up.csv", "a.csv", "--config", "c.toml"]
    said = cli(*command, "--out", "s.csv", "--plot", "s.png", cwd=tmp_path).stderr
    check(pl.read_csv(tmp_path / "s.csv"))
    assert "left out: cut.mat" in said
    assert "run-up.csv has no steady take-off" in said
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


def test_the_dashlink_flight_agrees_with_its_recorders_own_phases(data, root):
    path = data / "dashlink/666200402020631.mat"
    snapshots = Snapshots(load_config(root / "examples/dashlink/config.toml"), pytest.fail)
    snapshots.add(path)
    rows = snapshots.table()
    stored = scipy.io.loadmat(path, variable_names=["PH", "EGT_3"], simplify_cells=True)
    assert rows["ESN"].to_list() == ["7889", "7805", "7993", "7887"] * 2
    # Its phases are 3 for the take-off roll, 4 for the climb and 5 for cruise.
    assert stored["PH"]["data"][rows["recording_s"]].tolist() == [4] * 4 + [5] * 4
    assert rows["recording_s"][0] - np.argmax(stored["PH"]["data"] == 3) < 60
    start = 4 * rows["recording_s"][6]
    assert rows["EGT"][6] == pytest.approx(stored["EGT_3"]["data"][start:][:200].mean(), abs=0.5)
    assert rows["time"].dt.date().cast(pl.String).unique().to_list() == ["2004-02-02"]
