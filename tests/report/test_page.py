"""The report, in headless Chromium."""

import datetime

import numpy as np
import polars as pl
import pytest

import gaspath
from gaspath.config import load_config
from gaspath.description import describe
from gaspath.design import fit_table
from gaspath.design.draft import draft_config
from gaspath.events import list_events
from gaspath.report import write_report
from gaspath.simulation.airline import Airline, simulate_airline
from gaspath.simulation.faults import Errors

playwright = pytest.importorskip("playwright.sync_api")


@pytest.fixture
def report(browser, fleet, tmp_path):
    """Opens a table's report off line, and checks that it raised nothing and fetched nothing."""
    page, trouble = browser.new_page(offline=True), []
    path = tmp_path / "report.html"
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda asked: asked.url == path.as_uri() or trouble.append(asked.url))

    def open_report(table=fleet.estimates.table, config=fleet.config, **options):
        if "events" not in options:
            options["events"] = list_events(
                table, engine=config.table.engine, time=config.table.time
            )
        write_report(table, path, config=config, **{"description": fleet.description} | options)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert not trouble


def column(page, heading):
    headings = [" ".join(text.split()) for text in page.locator("#ranking th").all_inner_texts()]
    cells = page.locator(f"#ranking td:nth-child({headings.index(heading) + 1})")
    return [text.replace("\u2212", "-") for text in cells.all_text_contents()]


def choose(page, engine):
    page.get_by_role("link", name=engine, exact=True).click()
    playwright.expect(page.locator("#engine-name")).to_have_text(f"Engine {engine}")


def test_fleet_is_ranked_by_wear_with_its_margins(report, fleet):
    page = report()
    assert column(page, "Engine") == [fleet.markup, "broken", "deaf"]
    assert column(page, "Failed sensors") == ["", "", "N2"]
    for heading, expected, within in [
        ("hpt eff", [-1, -1.2, -0.2], 0.05),
        ("thrust change, %", [-0.8, -0.66, -0.16], 0.08),
        ("EGT margin, degR", -1980 * np.expm1([0.02, 0.016, 0.004]), 1),
    ]:
        assert [*map(float, column(page, heading))] == pytest.approx(expected, abs=within)
    page.get_by_role("button", name="hpt eff").click()
    assert column(page, "Engine") == ["broken", fleet.markup, "deaf"]
    page.check("#attention")
    assert column(page, "Engine") == ["broken", "deaf"]


def test_an_engine_shows_its_trends_and_its_event(report, fleet):
    page = report()
    choose(page, "broken")
    event = page.locator("#events td").all_inner_texts()
    assert (event[0], event[3], event[4]) == ("61", "abrupt fault", "hpt")
    assert page.locator("#health polygon").count() == 3
    assert page.locator("#sensors figure").count() == 5

    chart = page.locator("#health figure").nth(1)
    chart.hover()
    flight = int(chart.locator("text").last.text_content())
    row = fleet.estimates.table.filter(esn="broken", flight=flight)
    shown = chart.locator("figcaption span").inner_text().replace("\u2212", "-").split()
    assert 1 < flight < 120
    assert float(shown[1]) == pytest.approx(100 * row["hpt_eff"].item(), abs=0.006)
    assert float(shown[2][1:]) == pytest.approx(196 * row["hpt_eff_sd"].item(), abs=0.006)


def test_a_dead_sensor_changes_what_cannot_be_separated(report):
    page = report()
    assert "3 of 3" in page.inner_text("#unseen")
    choose(page, "deaf")
    assert "dead" in page.inner_text("#status-key")
    assert "Without N2" in page.inner_text("#unseen")
    assert "hpc_flow" in page.inner_text("#unseen")


def test_users_text_stays_text(report, fleet):
    page = report(problems=[fleet.markup])
    choose(page, "deaf")
    choose(page, fleet.markup)
    assert page.inner_text("#problems li") == fleet.markup
    assert page.locator("img").count() == 0
    assert page.evaluate("window.hit") is None


def test_dates_are_shown_as_dates(report, fleet):
    days = datetime.date(2023, 12, 31) + pl.duration(days="flight")
    page = report(fleet.estimates.table.with_columns(flight=days))
    choose(page, "broken")
    assert column(page, "Last flight") == ["2024-04-29"] * 3
    assert page.locator("#events td").first.inner_text() == "2024-03-01"


@pytest.mark.parametrize("rows", [0, 1])
def test_a_table_with_no_engine_no_time_and_hardly_a_row(report, fleet, rows):
    config = fleet.config.model_copy(update={"table": type(fleet.config.table)()})
    page = report(fleet.estimates.table.drop("esn", "flight").head(rows), config)
    assert page.locator("#ranking tbody tr").count() == rows
    assert page.locator("#health figure").count() == 2 * rows


def test_a_thousand_engines_stay_small_and_keep_a_single_spike(report, fleet, tmp_path):
    one = fleet.estimates.table.filter(esn=fleet.markup).drop("esn")
    table = pl.select(number=pl.int_range(1000)).join(one, how="cross")
    is_spike = (pl.col("number") == 777) & (pl.col("flight") == 4)
    page = report(
        table.with_columns(
            esn=pl.format("E{}", "number"),
            hpc_eff=pl.col("hpc_eff") * pl.col("number") / 500,
            P3_residual=pl.when(is_spike).then(9e4).otherwise("P3_residual"),
            P3_status=pl.when(is_spike).then(pl.lit("spike")).otherwise("P3_status"),
        ),
        events=fleet.estimates.events.clear(),
    )
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert page.locator("*").count() < 2000
    assert column(page, "Engine")[0] == "E999"
    page.click("#next")
    assert column(page, "Engine")[0] == "E984"
    page.fill("#search", "e777")
    choose(page, "E777")
    chart = page.locator("#sensors figure", has_text="P3")
    assert chart.locator("rect").count() == 1
    assert "80k" in chart.locator("text").all_text_contents()


@pytest.fixture(scope="module")
def airline(tmp_path_factory):
    """From reports to estimates with a config that `init` drafted, and the truth beside them."""
    folder = tmp_path_factory.mktemp("airline")
    fault = {"engine": 3, "start": 70, "changes": {"hpc_eff": -0.02}}
    reports, truth = simulate_airline(
        gaspath.Turbofan(),
        Airline(aircraft=4, flights=120, life=0.1),
        Errors(seed=11, faults=[fault]),
    )
    reports.write_csv(folder / "a.csv")
    (folder / "a.toml").write_text(draft_config(folder / "a.csv", None, egt_limit=1050))
    config = load_config(folder / "a.toml")
    model = fit_table(folder / "a.csv", config).model
    with pytest.warns(gaspath.DataWarning, match="set aside"):
        estimates = gaspath.estimate(folder / "a.csv", config, model)
    return estimates.table, truth, {"config": config, "description": describe(config, model)}


def test_an_airline_is_ranked_by_its_true_hot_day_margin(report, airline):
    table, truth, setup = airline
    page = report(table, **setup)
    assert "ranked by hot-day EGT margin" in page.inner_text("#fleet h2")
    order = [int(name) - 1 for name in column(page, "Engine")]
    last = truth.filter(flight=120, phase="cruise")[order]
    shown = np.array([cell.split(" \u00b1") for cell in column(page, "EGT margin degC")], float)
    assert (np.diff(shown[:, 0]) >= 0).all()
    assert np.corrcoef(shown[:, 0], 1050 - last["EGT_hot_day"])[0, 1] > 0.98
    estimated = table.group_by("engine", maintain_order=True).last()[order]
    assert shown[:, 0] == pytest.approx(estimated["egt_margin_trend"].to_numpy(), abs=0.051)
    assert shown[:, 1] == pytest.approx(
        1.96 * estimated["egt_margin_trend_sd"].to_numpy(), abs=0.051
    )
    in_red = page.locator("#ranking td:nth-child(4).alert").count()
    assert in_red == (estimated["egt_margin_trend"] < 1.96 * estimated["egt_margin_trend_sd"]).sum()
    trends = np.array(column(page, "EGT cruise trend, degC"), float)
    assert np.std(trends - last["EGT_deviation"].to_numpy()) < 2.5


def test_an_airlines_engine_shows_margin_deviations_and_doubts(report, airline):
    table, _, setup = airline
    misfit = (pl.col("engine") == 3) & (pl.int_range(pl.len()) % 4 == 0)
    status = (
        pl.when(misfit).then(pl.lit("poor_fit")).otherwise(pl.col("model_status").cast(pl.String))
    )
    page = report(table.with_columns(model_status=status), **setup)
    choose(page, "4")
    assert not page.inner_text("#engine-doubt")
    choose(page, "3")
    assert "In 25 % of the rows the model does not fit" in page.inner_text("#engine-doubt")
    assert "limit, 1050 degC" in page.locator("#hot-day text").all_text_contents()
    assert page.locator("#hot-day polygon").count() == 1
    assert page.locator("#deviations figure").count() == 6
    for phase, title in [("takeoff", "FF (kg/h), take-off"), ("cruise", "FF (kg/h), cruise")]:
        caption = page.locator("#deviations figure", has_text=title).locator("figcaption span").last
        trend = table.filter(engine=3, phase=phase)["FF_trend"][-1]
        assert float(caption.inner_text().replace("\u2212", "-")) == pytest.approx(trend, rel=0.01)
    # Three sensors cannot tell which part of the core it is; the true one has to be named.
    *_, where, _, _, rivals = page.locator("#events tr").nth(1).locator("td").all_inner_texts()
    assert rivals
    assert "hpc" in where + rivals
    assert "3 of 10" in page.inner_text("#unseen")
    assert "look alike" in page.inner_text("#unseen")
