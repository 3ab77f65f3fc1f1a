import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fleet import toy
from gaspath import DataWarning, estimate

FLIGHTS = toy.fly()
CELSIUS = pl.col("T45") - 273.15


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ([CELSIUS], {"T45": "degC"}),
        ([pl.col("T3") * 1.8], {"T3": "degR"}),
        ([pl.col("T45") * 1.8 - 459.67], {"T45": "degF"}),
        ([pl.col("P3") / 1e5], {"P3": "bar"}),
        ([pl.col("Wf") * 3600 / 0.45359237], {"Wf": "lbm/h"}),
        ([pl.col("T2") - 273.15], {"T2": "degC"}),
        ([pl.col("P2") / 1000], {"P2": "kPa"}),
        (
            [pl.col("P2", "P3") / 6894.757, pl.col("T2", "T3", "T45") * 1.8],
            {"P2": "psia", "P3": "psia", "T2": "degR", "T3": "degR", "T45": "degR"},
        ),
        ([pl.col("P3") * 3], {"P3": None}),
        ([pl.col("P2") / 23], {"P2": None}),
    ],
)
def test_a_wrong_unit_is_named_with_the_one_that_fits(config, wrong, named):
    with pytest.raises(ValueError, match="likely unit mistake") as caught:
        estimate(FLIGHTS.with_columns(wrong), config)
    parts = str(caught.value).split("), ")
    assert len(parts) == len(named)
    for column, unit in named.items():
        fix = f'unit = "{unit}"' if unit else "no usual unit fits"
        assert any(f"'{column}'" in part and fix in part for part in parts)


def test_declared_units_give_the_same_health(configure):
    expected = estimate(FLIGHTS, configure()).table
    config = configure(
        {
            'T45 = { unit = "K"': 'T45 = { unit = "degC"',
            'P2 = { unit = "Pa"': 'P2 = { unit = "psia"',
        }
    )
    table = estimate(FLIGHTS.with_columns(CELSIUS, pl.col("P2") / 6894.757293168), config).table
    np.testing.assert_allclose(table[toy.HEALTH], expected[toy.HEALTH], atol=1e-9)


@pytest.mark.parametrize("column", ["P3", "P2"])
def test_first_rows_that_are_garbled_are_no_unit_mistake(config, column):
    is_early = pl.int_range(pl.len()).over("engine") < 6
    flights = FLIGHTS.with_columns(pl.col(column) / pl.when(is_early).then(23).otherwise(1))
    with warnings.catch_warnings(action="ignore"):
        table = estimate(flights, config).table
    assert set(table.remove(is_early)["model_status"]) == {"ok"}


def test_the_check_can_be_overruled_as_its_message_says(configure):
    flights = FLIGHTS.with_columns(pl.col("P3") * 3)
    with pytest.raises(ValueError, match="--no-unit-check or put check_units = false"):
        estimate(flights, configure())
    with pytest.warns(DataWarning, match="invalid: 120 of 'P3'"):
        estimate(flights, configure({"[table]": "[table]\ncheck_units = false"}))


def test_one_engine_in_another_unit_is_left_out(config):
    flights = FLIGHTS.with_columns(pl.when(engine="E1").then(CELSIUS).otherwise("T45"))
    with pytest.warns(DataWarning, match="no estimates for engine 'E1': 'T45'.*degC"):
        table = estimate(flights, config).table
    assert set(table.filter(engine="E1")["model_status"]) == {"skipped"}
    assert_frame_equal(
        table.remove(engine="E1"), estimate(FLIGHTS, config).table.remove(engine="E1")
    )


def test_a_mistake_that_is_clear_in_one_engine_is_seen_in_the_rest(config):
    # At 650 K a reading in degF is only 9 % too high.
    T2 = pl.when(engine="E0").then(250.0).otherwise(198.0)
    flights = FLIGHTS.with_columns(T2=T2)
    readings = toy.sensors(np.zeros(2), flights["T2", "P2"].to_numpy())
    flights = flights.with_columns(pl.DataFrame(readings, schema=list(toy.SENSORS)))
    with pytest.raises(ValueError, match=r"'T3'.*degF"):
        estimate(flights.with_columns(pl.col("T3") * 1.8 - 459.67), config)


def test_a_day_in_another_unit_is_refused_though_it_is_one_row(config, tmp_path):
    state = tmp_path / "state"
    estimate(FLIGHTS.group_by("engine").head(39), config, state=state)
    with pytest.raises(ValueError, match="degC"):
        estimate(FLIGHTS.group_by("engine").tail(1).with_columns(CELSIUS), config, state=state)


@pytest.mark.filterwarnings("ignore::gaspath.DataWarning")
@pytest.mark.parametrize(
    "change",
    [
        [pl.lit(0.0).alias("T3")],
        [pl.lit(65535.0).alias("T3")],
        [pl.when(pl.int_range(pl.len()) < 2).then(CELSIUS).otherwise("T45")],
        [
            pl.col(name) + worn
            for name, worn in zip(toy.SENSORS, toy.BY_HEALTH @ [-0.07, -0.07], strict=True)
        ],
    ],
    ids=["dead sensor", "saturated sensor", "stray values", "heavy wear"],
)
def test_what_is_no_unit_mistake_is_estimated(config, change):
    assert set(estimate(FLIGHTS.with_columns(change), config).table["model_status"]) == {"ok"}
