"""Recordings with flaws, against the same recording without them."""

import tomllib
from datetime import datetime, timedelta

import h5py
import numpy as np
import polars as pl
import pytest
import scipy.io
from numpy.testing import assert_allclose

from gaspath.config import Config
from gaspath.design.draft import draft_config
from gaspath.recordings.snapshots import Snapshots
from gaspath.tables import read_table

CONFIG = """
[conditions]
ALT = { name = "alt_m", unit = "ft" }
MACH = { name = "mach" }
N1 = { name = "N1_rpm", unit = "%" }
[sensors]
EGT = { name = "T45_K", unit = "degC" }
[table]
engine = "ESN"
aircraft = "tail"
time = "time"
"""
START = datetime(2024, 10, 27, 2, 55)
ROW = pl.int_range(pl.len())


def flight(rate=1, seed=0, cruise_ft=30_000):
    """Power is set at 64 s, and cruise begins at 500 s."""
    t = np.arange(0, 800, 1 / rate)
    noise = np.random.default_rng(seed).normal(size=(4, len(t)))
    n1 = np.interp(t, [60, 66, 490, 500], [22, 95, 95, 85])
    columns = {
        "time": t,
        "tail": "OY-A",
        "ALT": np.interp(t, [96, 500], [300, cruise_ft]).round(),
        "MACH": np.interp(t, [64, 100, 500], [0, 0.25, 0.78]).round(3),
    }
    for n in (1, 2):
        columns[f"N1_{n}"] = (n1 + 0.03 * noise[n - 1]).round(2)
        columns[f"EGT_{n}"] = (5 * n1 + 350 + 10 * n + 0.5 * noise[n + 1]).round(1)
    return pl.DataFrame(columns)


def dated(rows):
    return rows.with_columns(time=START + pl.duration(milliseconds=1000 * pl.col("time")))


def in_turn(rows, prefix="E"):
    shared = pl.exclude("^.*_[12]$")
    return pl.concat(
        rows.select(shared, N1=f"N1_{n}", EGT=f"EGT_{n}", ESN=pl.lit(f"{prefix}{n}"))
        for n in (1, 2)
    )


def between(start, seconds):
    return pl.col("time").is_between(start, start + seconds, closed="left")


@pytest.fixture
def take(tmp_path):
    def take(*files, settings=""):
        problems = []
        config = Config.model_validate(tomllib.loads(CONFIG + settings))
        snapshots = Snapshots(config, problems.append)
        for number, file in enumerate(files):
            if isinstance(file, pl.DataFrame):
                file.write_csv(tmp_path / f"{number}.csv")
                file = tmp_path / f"{number}.csv"
            snapshots.add(file)
        return snapshots.table(), " ".join(p for p in problems if "have no date" not in p)

    return take


def check(rows):
    rows = rows.sort("time", "ESN")
    assert rows["phase"].to_list() == ["takeoff"] * 2 + ["cruise"] * 2
    assert_allclose(rows["EGT"], [835, 845, 785, 795], atol=1.2)
    assert_allclose(rows["N1"], [95, 95, 85, 85], atol=0.1)
    middle = rows["recording_s"][0] + 4.75
    assert rows["ALT"][0] == pytest.approx(300 + 29_700 * (middle - 96) / 404, abs=30)
    assert rows["MACH"][0] == pytest.approx(0.25 + 0.53 * (middle - 100) / 400, abs=0.002)


@pytest.mark.parametrize("rate", [1, 4])
@pytest.mark.parametrize("value", [0, 4095])
@pytest.mark.parametrize(
    "columns", [["EGT_1"], ["N1_1", "EGT_1"], ["^[A-Z].*$"], ["^[^t].*|time$"]]
)
def test_garbled_frames_anywhere_near_the_take_off(take, rate, value, columns):
    clean = flight(rate)
    for start, seconds in [(80, 4), (102.5, 4), (105, 4), (108.5, 4), (105, 8)]:
        garbled = pl.when(~between(start, seconds)).then(pl.col(columns).exclude("tail"))
        rows, problems = take(clean.with_columns(garbled.otherwise(value)))
        check(rows)
        assert not problems


def test_a_garbled_sample_of_a_slow_channel(take):
    slow = pl.when(ROW % 4 == 0).then(pl.when(ROW != 108).then("EGT_1").otherwise(3))
    check(take(flight().with_columns(slow))[0])


@pytest.mark.parametrize("column", ["EGT_1", "MACH"])
def test_a_long_dropout_moves_the_snapshot(take, column):
    rows, _ = take(flight().with_columns(pl.when(~between(102, 25)).then(column).otherwise(0)))
    check(rows)
    assert rows["recording_s"][0] == 127


@pytest.mark.parametrize(("start", "value"), [(0, 0), (90, 0), (109, -9999)])
def test_a_sensor_that_fails_is_left_empty(take, start, value):
    failed = pl.when(~between(start, 300)).then("EGT_1").otherwise(value)
    rows, problems = take(flight().with_columns(failed))
    assert rows["EGT"].is_null().to_list() == [True, False, False, False]
    assert "'EGT' of engine OY-A-1 is missing, zero or garbled" in problems


def test_a_temperature_may_be_zero(take):
    cold = flight().with_columns(EGT_1=((pl.col("time") - 700).clip(None, -200) + 200) // 20)
    assert take(cold)[0]["EGT"][2] == 0


def test_a_coarse_channel_keeps_its_flicker(take):
    coarse = flight().with_columns(EGT_1=20 + 0.5 * (ROW % 5 >= 3) * (ROW % 20 < 15))
    assert take(coarse)[0]["EGT"][2] == pytest.approx(20.05, abs=0.04)


def test_the_table_section_says_how_recordings_were_saved(tmp_path, take, cli):
    rows = dated(flight().with_columns(pl.when(~between(100, 20)).then("EGT_1").otherwise(-99)))
    rows = rows.with_columns(pl.col("time").dt.offset_by("-20d").dt.strftime("%d/%m/%Y %T"))
    text = rows.with_columns(tail=pl.lit("Борт")).write_csv(separator=";", decimal_comma=True)
    (tmp_path / "a.csv").write_text(text, "cp1251")
    settings = 'missing = [-99]\ndate_format = "%d/%m/%Y"\nencoding = "cp1251"\ndecimal = ","\n'
    (tmp_path / "c.toml").write_text(CONFIG + settings)
    cli("snapshots", "a.csv", "--config", "c.toml", "--out", "s.csv", cwd=tmp_path)
    layout = Config.model_validate(tomllib.loads(CONFIG + settings)).table
    written = read_table(tmp_path / "s.csv", layout=layout)
    check(written)
    assert written["time", "tail"].row(0) == ("2024-10-07 02:57:00", "Борт")
    # It may also be meant for other files only.
    check(take(flight(), settings=settings)[0])


def test_each_aircraft_counts_its_own_flights(take):
    files = [flight(seed=k).with_columns(tail=pl.lit(a)) for k in range(3) for a in "AB"]
    rows, problems = take(*files, files[0])
    assert rows.filter(phase="takeoff", ESN="B-2")["time"].to_list() == [1, 2, 3]
    assert rows.filter(phase="cruise", ESN="A-1")["time"].to_list() == [1.5, 2.5, 3.5]
    assert "6.csv repeats a flight of" in problems


def test_empty_keys_are_told(take):
    assert "name neither engine nor aircraft" in take(flight().with_columns(tail=None))[1]
    rows, problems = take(flight().with_columns(ESN_1=7, ESN_2=None))
    assert rows["ESN"][:2].to_list() == ["7", "OY-A-2"]
    assert "has no value in 'ESN'" in problems


@pytest.mark.parametrize("has_tail", [True, False])
def test_engines_in_turn_share_their_aircrafts_snapshots(take, has_tail):
    other = flight(seed=1, cruise_ft=33_000).with_columns(tail=pl.lit("OY-B"))
    table = dated(pl.concat([in_turn(flight())[3:], in_turn(other, "F")])).sort("time")
    rows, _ = take(table if has_tail else table.drop("tail"))
    check(rows.filter(pl.col("ESN").str.starts_with("E")))
    sisters = rows.group_by("tail", "time").agg(pl.col("ESN").sort().str.join())
    assert sorted(sisters["ESN"]) == ["E1E2", "E1E2", "F1F2", "F1F2"]


def test_a_garbled_serial_number_is_no_third_engine(take):
    garbled = pl.when((pl.col("time") - 8) % 48 >= 4).then("ESN").otherwise(pl.lit("0"))
    check(take(in_turn(flight()).with_columns(garbled))[0])


def test_two_aircraft_in_the_air_at_once(take):
    other = flight(seed=1, cruise_ft=33_000).with_columns(tail=pl.lit("OY-B"))
    rows, _ = take(dated(pl.concat([flight(), other])).sort("time"))
    check(rows.filter(tail="OY-A"))
    assert rows.filter(tail="OY-B")["ALT"][2:].to_list() == [33_000] * 2


def test_a_row_number_is_no_engine(take, tmp_path):
    scipy.io.savemat(
        tmp_path / "a.mat", channels(ESN_1={"data": range(800), "Rate": 1}, ESN_2={"data": 7})
    )
    for file in (
        dated(in_turn(flight())[:800].with_columns(ESN=ROW)),
        flight().with_columns(ESN_1=7, ESN_2=ROW),
        tmp_path / "a.mat",
    ):
        with pytest.raises(ValueError, match=r"'ESN(_.)?' names another engine in every row"):
            take(file)


def test_a_clock_that_is_often_garbled_still_starts_again(take):
    garbled = pl.when(ROW % 50 < 46).then("time").otherwise(0)
    rows, _ = take(pl.concat([flight(), flight(seed=1)]).with_columns(garbled))
    check(rows[:4])
    check(rows[4:])


@pytest.mark.parametrize("block", [1, 10, 30])
def test_rows_shuffled_in_blocks(take, block):
    order = np.random.default_rng(0).permutation(800)[np.arange(800) // block]
    assert take(flight()[order.argsort(kind="stable")])[0].equals(take(flight())[0])


@pytest.mark.parametrize("keys", ["", 'clock = "UTC"', '[recording]\nclock = "UTC"'])
def test_summer_time_ends_in_the_climb(take, keys):
    local = dated(flight().with_columns(pl.col("time") - 3600 * (ROW >= 300)))
    if keys:
        local = local.with_columns(pl.col("time").dt.date(), UTC=pl.col("time").dt.time())
    rows, problems = take(local, settings=keys)
    check(rows)
    assert rows["time"].to_list() == [START + timedelta(seconds=s) for s in rows["recording_s"]]
    assert "the clock goes back an hour" in problems


@pytest.mark.parametrize("day", [45_592, 739_552])
def test_a_clock_of_day_numbers(take, day):
    rows, _ = take(flight().with_columns(time=day + (pl.col("time") + 175 * 60) / 86_400))
    check(rows)
    assert rows["time"].to_list() == [START + timedelta(seconds=s) for s in rows["recording_s"]]


def test_any_other_step_back_is_told(take):
    _, problems = take(dated(flight().with_columns(pl.col("time") - 7200 * (ROW >= 300))))
    assert "the clock goes back 7,199 s after 2024-10-27 02:59:59" in problems


def test_date_channels_that_go_back(take):
    local = dated(flight().with_columns(pl.col("time") - 3600 * (ROW >= 300)))["time"].dt
    parts = ["year", "month", "day", "hour", "minute", "second"]
    table = flight().with_columns(**{part: getattr(local, part)() for part in parts})
    rows, problems = take(table, settings=f"[recording]\ndate = {parts}")
    assert rows["time"].to_list() == [START + timedelta(seconds=s) for s in rows["recording_s"]]
    assert "the clock goes back in flight" in problems


def test_the_header_is_the_row_with_the_engines_channels(take, tmp_path):
    rows = flight().rename(lambda name: f"E{name[-1]} {name[:-2]}" if "_" in name else name)
    above = "time (s),tail,ALT (ft),MACH,N1 (%),EGT (deg C),N1 (%),EGT (deg C)\n"
    (tmp_path / "a.csv").write_text(above + rows.write_csv())
    check(take(tmp_path / "a.csv")[0])
    assert set(tomllib.loads(draft_config(tmp_path / "a.csv", None))["sensors"]) == {"EGT"}


def channels(**changes):
    rows = flight().drop("time", "tail")
    found = {c.name: {"data": c.to_numpy()[:, None], "Rate": 1.0} for c in rows}
    return found | {name: found.get(name, {}) | change for name, change in changes.items()}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"N1_1": {"Rate": 0.002}}, "'N1_1' has a `Rate` of 0.002 Hz, so it lasts 400,000 s"),
        ({"ALT": {"Rate": 0.25}}, "lasts 3,200 s and the others 800 s"),
        ({"ALT": {"Rate": 0}}, "it is in Hz"),
        ({"ALT": {"Rate": [1, 2]}}, "the `Rate` of 'ALT' is not one number"),
        ({name: {"Rate": 0.01} for name in channels()}, "none is faster"),
        ({name: {"Rate": 1e6} for name in channels()}, "lasts 0.0008 s"),
    ],
)
def test_an_absurd_rate_is_refused(take, tmp_path, changes, message):
    scipy.io.savemat(tmp_path / "a.mat", channels(**changes))
    with pytest.raises(ValueError, match=message):
        take(tmp_path / "a.mat")


def test_matlab_channels_get_the_checks_of_a_table(take, tmp_path):
    marked = flight().select(pl.when(~between(100, 20)).then("EGT_1").otherwise(-99)).to_numpy()
    stored = channels(EGT_1={"data": marked}, ALT={"Units": "m"})
    scipy.io.savemat(tmp_path / "a.mat", stored)
    rows, problems = take(tmp_path / "a.mat", settings="missing = [-99]")
    check(rows)
    assert "'ALT' is in m, but the config has it in ft" in problems
    scipy.io.savemat(tmp_path / "a.mat", channels(EGT_2={"Rate": 4.0}))
    assert "lasts 200 s and the others 800 s" in take(tmp_path / "a.mat")[1]


def save_7_3(path, variables):
    """As MATLAB does. An `object` stands for a string or a datetime."""

    def put(group, name, value):
        if isinstance(value, dict):
            for field, part in value.items():
                put(group.require_group(name), field, part)
            return None
        kind, data = "double", np.atleast_2d(value).T
        if value is object:
            kind, data = "string", np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
        elif isinstance(value, str):
            kind, data = "char", np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        elif data.dtype == object:
            cells = file.require_group("#refs#")
            kind, references = "cell", [put(cells, str(len(cells)), c).ref for c in value]
            data = np.array([references], h5py.ref_dtype)
        group.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_7_3])
def test_matlab_text(take, tmp_path, save):
    names = {"tail": "OY-Å", "ESN_1": {"data": "731245", "Rate": 1.0}, "ESN_2": "P-9 "}
    times = dated(flight())["time"].cast(pl.String).to_numpy()
    vectors = {name: channel["data"] for name, channel in channels().items()}
    for variables in (channels() | {"time": str(START)}, vectors | {"time": times}):
        save(tmp_path / "a.mat", variables | names)
        rows, problems = take(tmp_path / "a.mat")
        check(rows)
        assert not problems
        assert rows["ESN", "tail"][:2].rows() == [("731245", "OY-Å"), ("P-9", "OY-Å")]
        assert rows["time"][0] == START + timedelta(seconds=rows["recording_s"][0])
    assert 'engine = "ESN"' in draft_config(tmp_path / "a.mat", None)


def test_matlab_objects_are_not_taken_for_numbers(take, tmp_path):
    save_7_3(tmp_path / "a.mat", channels(ALT={"Units": object}))
    check(take(tmp_path / "a.mat")[0])
    save_7_3(tmp_path / "a.mat", channels() | {"tail": object})
    with pytest.raises(ValueError, match=r"'tail' is not a vector.*as char or double"):
        take(tmp_path / "a.mat")
