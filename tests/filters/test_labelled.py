"""Frames, dates and durations give what plain arrays give."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gaspath

SENSORS, INPUTS = ["N2", "EGT", "FF"], ["fuel", "bleed"]
Y, U = np.hsplit(np.random.default_rng(4).normal(size=(6, 5)), [3])
COLUMNS = dict(reversed([*zip(SENSORS + INPUTS, np.c_[Y, U].T, strict=True)]))
STEPS = np.array([0, 1, 2, 5, 6, 8])


def dynamic():
    model = gaspath.LinearModel(
        A=[[0.8]],
        B=[[1.0, -0.3]],
        C=[[1.0], [0.4], [-2.0]],
        dt=0.015,
        names={"sensors": SENSORS, "inputs": INPUTS},
    )
    return gaspath.KalmanFilter(model, Q=0.1, R=0.5, P0=1.0)


def steady(**period):
    model = gaspath.LinearModel(M=[[1.0], [0.4], [-2.0]], **period)
    return gaspath.KalmanFilter(model, Q=0.1, R=0.5, P0=1.0)


@pytest.mark.parametrize(
    "make",
    [pd.DataFrame, pl.DataFrame, pa.table, dict, lambda c: pd.DataFrame(c).to_records()],
)
def test_columns_are_taken_by_name(make):
    frame, expected = make(COLUMNS | {"note": ["a"] * 6}), dynamic().run(Y, U).x
    assert_array_equal(dynamic().run(frame, frame).x, expected)
    assert_allclose(dynamic().run_fleet([frame] * 2, [frame] * 2).x[1], expected)


def test_a_rows_elements_are_taken_by_name():
    row = pd.DataFrame(COLUMNS).rename(columns=str.lower).iloc[0]
    assert_array_equal(dynamic().step(row, row.to_dict()).x, dynamic().step(Y[0], U[0]).x)


def test_names_match_as_in_a_table():
    frame = pd.DataFrame(COLUMNS)
    row = next(frame.itertuples())
    assert_array_equal(dynamic().step(row, row).x, dynamic().step(Y[0], U[0]).x)
    lazy = pl.from_pandas(frame).lazy().rename({"EGT": "egt [K]", "N2": "N\u00a02"})
    assert_array_equal(dynamic().run(lazy, lazy).x, dynamic().run(Y, U).x)


def test_months_are_no_durations():
    with pytest.raises(ValueError, match="months and years have no fixed length"):
        steady().run(Y, t=STEPS.astype("m8[M]"))


def test_other_names_count_by_position_unless_one_is_misplaced():
    frame = pd.DataFrame(Y, columns=["N2", "T49", "Wf"])
    assert_array_equal(dynamic().run(frame, U).x, dynamic().run(Y, U).x)
    with pytest.raises(ValueError, match="Y has T49, N2, Wf, but the model has N2, EGT, FF"):
        dynamic().run(frame[["T49", "N2", "Wf"]], U)
    assert_array_equal(
        steady().run(frame.set_axis(["y1", "y2", "y3"], axis=1)).x, steady().run(Y).x
    )


SPANS = (15 * STEPS).astype("m8[ms]")
MOMENTS = np.datetime64("2025-10-26T00:59:59.950") + SPANS


@pytest.mark.parametrize(
    "t",
    [
        SPANS,
        SPANS.tolist(),
        pl.Series(SPANS),
        MOMENTS.astype("M8[ns]"),
        MOMENTS.tolist(),
        pd.DatetimeIndex(MOMENTS, tz="UTC").tz_convert("Europe/Paris"),
        pl.Series(MOMENTS).dt.replace_time_zone("Asia/Tokyo"),
    ],
)
def test_dates_and_durations_count_in_seconds(t):
    expected, stepped = dynamic().run(Y, U, t=0.015 * STEPS).x, dynamic()
    assert_allclose(dynamic().run(Y, U, t=t).x, expected)
    assert_allclose(
        [stepped.step(y, u, t=at).x for y, u, at in zip(Y, U, t, strict=True)], expected
    )


def test_a_steady_model_counts_days_or_its_own_period():
    days = [date(2025, 3, 1) + timedelta(int(step)) for step in STEPS]
    expected = steady().run(Y, t=STEPS).sd
    assert_allclose(steady().run(Y, t=days).sd, expected)
    assert_allclose(steady(dt=86_400).run(Y, t=pd.to_datetime(days)).sd, expected)
    with pytest.raises(ValueError, match="steps of 86400 s, and the model's sample period is 1"):
        steady().run(Y, t=pd.to_datetime(days))


def test_dates_that_cannot_be_counted_are_refused():
    started = dynamic()
    started.step(Y[0], U[0])
    with pytest.raises(ValueError, match="t holds dates, but the filter's time is the number 0"):
        started.step(Y[1], U[1], t=datetime(2025, 3, 1))
    with pytest.raises(ValueError, match=r"t\[1\] is nan"):
        dynamic().run(Y[:2], U[:2], t=[datetime(2025, 3, 1), pd.NaT])
    with pytest.raises(ValueError, match="U must be an array of real numbers: they are dates"):
        dynamic().run(Y, np.c_[MOMENTS, MOMENTS])


def test_labelled_noise_is_taken_by_name():
    R = np.array([[1.0, 0.2, 0.0], [0.2, 4.0, -0.5], [0.0, -0.5, 9.0]])
    frame = pd.DataFrame(R, SENSORS, SENSORS).iloc[::-1, ::-1]

    def x(noise):
        return gaspath.KalmanFilter(dynamic().model, Q=0.1, R=noise, P0=1.0).run(Y, U).x

    assert_array_equal(x(frame), x(R))
    assert_array_equal(x(pd.Series(np.diag(frame), frame.columns)), x(np.diag(R)))
    assert not np.allclose(x(frame.to_numpy()), x(R))
