import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fleet import toy
from gaspath import __version__, estimate
from gaspath.cli import build_app

FLIGHTS = toy.fly()


@pytest.fixture
def run(config, tmp_path, monkeypatch):
    """`gaspath estimate` in this process, in a folder that has flights.csv."""
    monkeypatch.chdir(tmp_path)
    FLIGHTS.write_csv("flights.csv")

    def invoke(arguments):
        build_app()(["estimate", "--config", "toy.toml", *arguments.split()], standalone_mode=False)

    return invoke


def test_the_command_writes_what_the_function_returns(cli, config, tmp_path):
    flights = FLIGHTS.with_columns(pl.col("engine").str.slice(1).cast(int))
    flights[:50].write_csv(tmp_path / "a.csv", separator=";", decimal_comma=True)
    flights[50:].write_parquet(tmp_path / "b.parquet")
    cli("estimate", "a.csv", "b.parquet", "--config", config, "--out", "out.csv", cwd=tmp_path)
    expected = estimate(flights, config).table.cast({pl.selectors.enum(): pl.String})
    assert_frame_equal(pl.read_csv(tmp_path / "out.csv"), expected, check_exact=True)


def test_events_and_the_report_from_a_stream(run, configure, stream, tmp_path):
    config = configure({"kalman": "monitor"})
    failing = (pl.col("engine") == "E1") & (pl.col("flight") > 40)
    flights = FLIGHTS.with_columns(pl.col("T3") + 40 * failing).sample(
        fraction=1, shuffle=True, seed=0
    )
    flights.write_parquet("flights.parquet")
    expected = estimate(flights, config).events
    assert expected["engine", "where"].rows() == [("E1", "T3")]
    stream()
    run("flights.parquet --out out.xlsx --events events.parquet --report report.html")
    assert_frame_equal(pl.read_parquet("events.parquet"), expected)
    assert pl.read_excel("out.xlsx")["flight"].equals(flights["flight"])
    assert "E1" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_running_a_day_again_keeps_its_estimates(run, tmp_path, capsys):
    run("flights.csv --out out.csv --state state")
    before = [(tmp_path / name).read_bytes() for name in ("out.csv", "state")]
    run("flights.csv --out out.csv --state state")
    assert [(tmp_path / name).read_bytes() for name in ("out.csv", "state")] == before
    assert "Rows in the history: no change" in capsys.readouterr().err


def test_rows_from_before_the_history_do_not_blank_the_output(run, tmp_path, capsys):
    run("flights.csv --out out.csv --state state --keep 5")
    before = (tmp_path / "out.csv").read_bytes()
    FLIGHTS[:20].write_csv("old.csv")
    run("old.csv --out out.csv --state state")
    assert (tmp_path / "out.csv").read_bytes() == before
    assert "out.csv are left as they were" in capsys.readouterr().err


def test_withdrawing_and_recomputing_need_no_table(run, configure, tmp_path):
    run("flights.csv --out out.csv --state state")
    FLIGHTS[7]["engine", "flight"].write_csv("gone.csv")
    config = configure({"kalman": "huber"})
    run("--out out.parquet --state state --withdraw gone.csv --recompute")
    expected = estimate(pl.concat([FLIGHTS[:7], FLIGHTS[8:]]), config).table
    assert_frame_equal(pl.read_parquet("out.parquet"), expected, check_exact=True)


def test_the_daily_report_is_that_of_one_run(run, configure, tmp_path):
    configure({"kalman": "monitor"})
    failing = (pl.col("engine") == "E1") & (pl.col("flight") > 40)
    flights = FLIGHTS.with_columns(pl.col("T3") + 40 * failing)
    flights.write_csv("flights.csv")
    run("flights.csv --out out.csv --report whole.html")
    for day in (flights[70:], flights[:70]):
        day.write_csv("day.csv")
        run("day.csv --out out.csv --state state --report daily.html")
    assert (tmp_path / "daily.html").read_bytes() == (tmp_path / "whole.html").read_bytes()


def test_the_state_stays_behind_if_an_output_fails(run, tmp_path):
    (tmp_path / "events.csv").mkdir()
    with pytest.raises(ValueError, match="it is a folder"):
        run("flights.csv --out out.csv --state state --events events.csv")
    assert not (tmp_path / "state").exists()


def test_a_flaw_is_a_warning_unless_strict(run, tmp_path, capsys):
    with (tmp_path / "flights.csv").open("a") as file:
        file.write("E2,999,250,35000,80")
    with pytest.raises(ValueError, match="line 122 has 5 cells"):
        run("flights.csv --out out.csv --strict")
    assert not (tmp_path / "out.csv").exists()
    run("flights.csv --out out.csv")
    assert "warning: flights.csv, line 122 has 5 cells" in capsys.readouterr().err
    assert pl.read_csv("out.csv")["model_status"][-2:].to_list() == ["ok", "skipped"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out flights.csv", "is also an input"),
        ("--out model.json --model model.json", "is also an input"),
        ("--out a.csv --events a.csv", "is also --out"),
        ("--out a.csv --preset cmapss", "either --config or --preset"),
        ("--out a.pdf", "has to end in"),
        ("--out a.csv --state model.json", "not a gaspath state file"),
    ],
)
def test_arguments_that_would_lose_something_are_refused(run, arguments, message):
    with pytest.raises(ValueError, match=message):
        run(f"flights.csv {arguments}")


def test_init_never_replaces_a_config(run, config):
    with pytest.raises(ValueError, match="exists"):
        build_app()(["init", "flights.csv", "--out", str(config)], standalone_mode=False)
    assert config.read_text() == toy.CONFIG


def test_the_version(cli):
    assert cli("--version").stdout.split() == ["gaspath", __version__]
