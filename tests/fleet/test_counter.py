"""A counter of cycles that is mistyped, restarted or left with gaps."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

from fleet import toy
from fleet.test_database import as_format_2
from fleet.test_state import assert_same
from gaspath import DataWarning, estimate
from gaspath.fleet.counter import Counter
from gaspath.fleet.history import replay

DAY = 86_400e6
FLIGHTS = 120
SLIPS = {
    "a digit too many": lambda count: 10 * count,
    "a digit too few": lambda count: count // 10,
    "a wrong thousand": lambda count: count + 1000,
    "a lower hundred": lambda count: count - 300,
    "a sign": lambda count: -count,
    "a filler": lambda count: 0 * count + 99999,
}


def log(rows_a_flight=2, *, has_dates=True):
    """The time and the count of each row, and its flight."""
    flight = np.arange(FLIGHTS).repeat(rows_a_flight)
    times = DAY * (0.3 * flight + 0.01 * np.arange(len(flight))) if has_dates else 1.0 * flight
    return times, 5001.0 + flight, flight


@pytest.mark.parametrize("has_dates", [True, False])
@pytest.mark.parametrize("rows_a_flight", [1, 2])
@pytest.mark.parametrize("slip", SLIPS)
def test_a_mistyped_count_is_found_wherever_it_is(slip, rows_a_flight, has_dates):
    times, counts, flight = log(rows_a_flight, has_dates=has_dates)
    for wrong in [[0], [1], [2], [60], [60, 61], [60, 61, 62], [30, 90], [118], [119], [118, 119]]:
        is_wrong, counter = np.isin(flight, wrong), Counter(1, has_dates=has_dates)
        ages = counter.ages(times, np.where(is_wrong, SLIPS[slip](counts), counts))
        np.testing.assert_array_equal(ages[~is_wrong][4:], counts[~is_wrong][4:], str(wrong))
        assert not (abs(ages - counts) > 2).any(), wrong
        assert counter.miscounts, wrong


@pytest.mark.parametrize("has_dates", [True, False])
def test_a_restart_and_a_gap_are_no_mistakes(has_dates):
    times, counts, flight = log(has_dates=has_dates)
    is_later = flight >= 70
    times = times + is_later * 400 * (DAY / 3 if has_dates else 1)
    for given in (counts + 400 * is_later, np.where(is_later, flight - 69.0, counts)):
        counter = Counter(1, has_dates=has_dates)
        np.testing.assert_array_equal(counter.ages(times, given), given)
        assert not counter.miscounts


@pytest.mark.parametrize("seed", range(40))
def test_what_is_believed_owes_nothing_to_batches_and_never_leaps(seed):
    random, (times, counts, flight) = np.random.default_rng(seed), log()
    counts = np.where(flight >= random.integers(20, 200), flight - 19.0, counts)
    for wrong in random.integers(0, FLIGHTS, 4):
        counts[flight == wrong] = random.choice([*SLIPS.values()])(counts[flight == wrong])
    counts[random.random(len(counts)) < 0.05] = np.nan
    whole, saved, parts = Counter(1, has_dates=True).follow(times, counts), None, []
    for rows in np.split(np.arange(len(times)), np.unique(random.integers(1, len(times), 5))):
        counter = Counter(1, has_dates=True, saved=saved)
        parts.append(counter.follow(times[rows], counts[rows]))
        saved = counter.save()
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert np.nanmax(whole) - np.nanmin(whole) < 2 * FLIGHTS


@pytest.mark.parametrize("slip", SLIPS)
def test_a_mistyped_count_changes_no_estimate(configure, tmp_path, monkeypatch, stream, slip):
    monkeypatch.setattr(replay, "ROWS_A_CHECKPOINT", 7)
    config, row = configure({"[table]": '[table]\ncycles = "csn"'}), pl.int_range(pl.len())
    clean = toy.fly(engines=1).with_columns(
        flight=datetime(2024, 2, 1) + pl.duration(hours=7 * row), csn=5000 + row
    )
    typed = clean.with_columns(
        csn=pl.when(row == 20).then(SLIPS[slip](pl.col("csn"))).otherwise("csn")
    )
    expected, state = estimate(clean, config).table, tmp_path / "fleet.state"
    warning = f"engine E0 has {typed['csn'][20]} in 'csn' at 2024-02-06 20:00:00"
    with pytest.warns(DataWarning, match=warning):
        estimate(typed[:21], config, state=state)
    estimate(typed[21:], config, state=state)
    assert_same(estimate([], config, state=state).table, expected)
    stream(8)
    with pytest.warns(DataWarning, match=warning):
        assert_same(estimate(typed, config).table, expected)


def test_a_history_of_format_2_learns_its_counter_from_its_readings(configure, tmp_path):
    config, row = configure({"[table]": '[table]\ncycles = "csn"'}), pl.int_range(pl.len())
    clean = toy.fly(engines=1).with_columns(flight=row, csn=5000 + row)
    estimate(clean[:20], config, state=(state := tmp_path / "fleet.state"))
    as_format_2(state)
    with pytest.warns(DataWarning, match="engine E0 has 50200 in 'csn'"):
        later = estimate(
            clean[20:].with_columns(pl.col("csn").replace(5020, 50200)), config, state=state
        )
    assert_same(later.table, estimate(clean, config).table[20:])
