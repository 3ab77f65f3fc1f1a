"""The preset and the example, against the true lives of NASA's test engines."""

import numpy as np
import polars as pl

import gaspath


def assert_forecasts(table, column, truth, cap, rmse):
    assert np.sqrt(np.mean((table[column].to_numpy() - np.minimum(truth, cap)) ** 2)) < rmse
    low, high = (table[f"flights_left_{p}"].to_numpy() for p in ("p05", "p95"))
    assert np.mean((low <= truth) & (truth <= high)) >= 0.85


def test_cmapss_with_two_modes(data):
    test, train, truth = (data / f"cmapss/{part}_FD003.txt" for part in ("test", "train", "RUL"))
    table = gaspath.forecast(test, "cmapss", failures=train, horizon=125).table
    assert_forecasts(table, "expected_within_horizon", np.loadtxt(truth), 125, 9.5)


def test_ncmapss_from_two_thirds_of_life(data, root):
    flights = pl.read_csv(data / "ncmapss/flights.csv")
    flights = flights.with_columns(unit=pl.format("{}-{}", "dataset", "unit"))
    past = flights.filter(pl.col("cycle") <= 2 * pl.col("RUL"), split="test")
    config = root / "examples/ncmapss/config.toml"
    table = gaspath.forecast(past, config, failures=flights.filter(split="dev")).table
    truth = past.group_by("unit", maintain_order=True).last()["RUL"].to_numpy()
    assert_forecasts(table, "flights_left", truth, np.inf, 8.5)
