import numpy as np
import polars as pl
import pytest

import gaspath


def problems(readings):
    with pytest.warns(gaspath.DataWarning):
        spoiled = readings.with_columns(readings["T3_K"].scatter(5, -1.0))
        return " ".join(gaspath.estimate(spoiled, "turbofan", progress=False).problems)


def test_samples_of_a_transient_are_pointed_to_snapshots():
    t_s = np.arange(200.0)
    lever = np.interp(t_s, [50, 52, 120, 122], [45, 78, 78, 55])
    readings, truth = gaspath.Turbofan().transient(t_s, PLA_deg=lever, mach=0.2)
    samples = readings.with_columns(truth["N1_rpm"], engine=1, flight=pl.Series(t_s))
    said = problems(samples.sample(fraction=1, shuffle=True, seed=0))
    assert "`gaspath snapshots` picks the steady rows" in said
    # Each of the two moves takes some seconds, and 20 rows to pass out of the window.
    share = float(said.partition("still changing in ")[2].split()[0])
    assert 20 <= share <= 32


def test_take_off_and_cruise_snapshots_are_not():
    engine = gaspath.Turbofan()
    takeoff, cruise = (engine.fleet(2, 60, phase=phase).readings for phase in ("takeoff", "cruise"))
    both = pl.concat([takeoff, cruise.with_columns(pl.col("flight") + 60)])
    assert "snapshots" not in problems(both)


def test_nor_are_snapshots_with_garbled_fan_speeds():
    cruise = gaspath.Turbofan().fleet(1, 300).readings
    garbled = cruise.with_columns(cruise["N1_rpm"].scatter([3, 4, 5, 6, 7], 0.0))
    assert "snapshots" not in problems(garbled)
