"""Mistyped ages, overhauls, and engines in another unit."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gaspath
from forecast import fleets
from forecast.test_failures import SETTINGS, cut, fleet
from gaspath import DataWarning
from gaspath.config import Config

pytestmark = pytest.mark.filterwarnings("error::gaspath.DataWarning")

FLIGHT = pl.col("flight")
DATED = date(2021, 1, 1) + pl.duration(days="flight")
FAILED = [each.with_columns(csn=FLIGHT, off=FLIGHT.eq(pl.len())) for each in fleet(12, 1)[0]]
IN_SERVICE = cut(fleet(3, 2)[0], [60, 80, 100]).with_columns(
    csn=FLIGHT, esn="live " + pl.col("esn")
)


def to_limit(table, **layout):
    config = Config.model_validate(fleets.SETTINGS | {"table": fleets.SETTINGS["table"] | layout})
    return gaspath.forecast(table, config, fleets.MODEL, limits=fleets.LIMIT).table


def to_failure(failures, table=IN_SERVICE, ended="off", **layout):
    sections = {"table": SETTINGS["table"] | layout, "forecast": {"ended": ended}}
    sections["sensors"] = {name: {"unit": "degC"} for name in SETTINGS["sensors"]}
    config = Config.model_validate(SETTINGS | sections)
    return gaspath.forecast(table, config, failures=pl.concat(failures)).table


def assert_near(one, other, share):
    columns = ["flights_left", "flights_left_p05", "flights_left_p95", "age"]
    assert_frame_equal(one[columns], other[columns], rel_tol=share)


@pytest.mark.parametrize("flights", [[1], [150], [150, 151], [200]], ids=str)
@pytest.mark.parametrize("slip", [pl.col("csn") * 10, pl.col("csn") // 10], ids=["more", "fewer"])
def test_a_mistyped_count_leaves_the_forecast(flights, slip):
    engine = fleets.fly("A", fleets.even(400, 200)).with_columns(csn=5000 + FLIGHT)
    typed = engine.with_columns(pl.when(FLIGHT.is_in(flights)).then(slip).otherwise("csn"))
    with pytest.warns(DataWarning, match="engine A has .* in 'csn' at .* out of line"):
        found = to_limit(typed.with_columns(flight=DATED), cycles="csn")
    assert_near(found, to_limit(engine.with_columns(flight=DATED), cycles="csn"), 0.01)


def test_a_mistyped_time_is_left_out():
    engine = fleets.fly("A", fleets.even(400, 200))
    with pytest.warns(DataWarning, match="engine A has a row at 1900 in 'flight'"):
        found = to_limit(engine.with_columns(FLIGHT.replace(190, 1900)))
    assert_frame_equal(found, to_limit(engine.filter(FLIGHT != 190)))


def test_a_count_that_falls_on_the_last_flight_is_pointed_out():
    engine = fleets.fly("A", fleets.even(400, 200)).with_columns(csn=FLIGHT.replace(200, 20))
    with pytest.warns(DataWarning, match="taken as overhauled, since 'csn' falls from 199 to 20"):
        assert to_limit(engine, cycles="csn")["age"].to_list() == [20]


def after(first, second):
    """One engine that has these two lives."""
    return pl.concat([first, second.with_columns(FLIGHT + len(first), esn=pl.lit(first["esn"][0]))])


@pytest.mark.parametrize("layout", [{"cycles": "csn"}, {}], ids=["a counter", "marks alone"])
def test_each_life_of_an_overhauled_engine_counts(layout):
    twice = [after(FAILED[i], FAILED[i + 1]) for i in range(0, len(FAILED), 2)]
    expected = to_failure(FAILED, **layout)
    assert_near(to_failure(twice, **layout), expected, 1e-6)
    flying_again = [after(each, FAILED[0][:12]) for each in FAILED]
    assert_near(to_failure(flying_again, **layout), expected, 0.02)


def test_without_marks_a_short_life_after_an_overhaul_has_not_ended():
    flying_again = [after(each, FAILED[0][:12]) for each in FAILED]
    with pytest.warns(DataWarning, match="flies again after an overhaul.*name `ended`"):
        found = to_failure(flying_again, ended=None, cycles="csn")
    assert_near(found, to_failure(FAILED, cycles="csn"), 0.02)


def test_of_an_engine_in_another_unit_only_the_age_is_used():
    def in_fahrenheit(rows):
        return rows.with_columns(pl.col("a") * 1.8 + 32)

    def unread(rows):
        return rows.with_columns(pl.col(*SETTINGS["sensors"]) * float("nan"))

    live, *others = IN_SERVICE.partition_by("esn")
    with pytest.warns(DataWarning, match="only the age is used of engine 'live 0', '0': 'a'.*degF"):
        found = to_failure([in_fahrenheit(FAILED[0]), *FAILED[1:]], [in_fahrenheit(live), *others])
    assert_frame_equal(found, to_failure([unread(FAILED[0]), *FAILED[1:]], [unread(live), *others]))


def test_rows_that_an_estimate_leaves_out_are_not_counted_as_flights():
    failed, live = ([e.with_columns(flight=DATED) for e in each] for each in (FAILED, [IN_SERVICE]))
    again = live[0].with_columns(pl.col(pl.Float64).cast(pl.Float32))
    future = live[0][5].with_columns(flight=date(2201, 1, 7))
    with pytest.warns(DataWarning, match="240 rows a row already counted.*\n.*far in the future"):
        found = to_failure(failed, [*live, again, future])
    assert_frame_equal(found, to_failure(failed, live))


def test_a_history_whose_cycles_are_its_time_gives_the_forecast_of_its_table(tmp_path):
    layout = fleets.SETTINGS["table"] | {"cycles": "flight"}
    config = Config.model_validate(fleets.SETTINGS | {"table": layout})
    engine, state = fleets.fly("A", fleets.even(400, 200)), tmp_path / "fleet.state"
    gaspath.estimate(engine, config, fleets.MODEL, state=state)
    stored = gaspath.forecast(None, config, fleets.MODEL, limits=fleets.LIMIT, state=state).table
    assert_frame_equal(stored, to_limit(engine, cycles="flight"))
