"""Forecasts to failure, on fleets whose lives are known."""

import json

import numpy as np
import polars as pl
import pytest

import gaspath
from gaspath.config import Config

SENSORS = list("abcdefgh")
WORLD = np.random.default_rng(0)
MODES = WORLD.normal(size=(2, len(SENSORS)))
LEVELS = WORLD.uniform(300, 900, (3, len(SENSORS)))
GAINS = WORLD.uniform(0.5, 1.5, (3, len(SENSORS)))
SETTINGS = {
    "table": {"engine": "esn", "time": "flight", "maintenance": "work"},
    "conditions": {"alt": {}, "heat": {}},
    "sensors": {name: {} for name in SENSORS},
    "baseline": {"regimes": {"alt": 2}},
}
CONFIG = Config.model_validate(SETTINGS)


def fly(rng, name, wear, direction, work=None):
    """Three regimes, each with its own level and response. An engine fails at a wear of 1."""
    n = len(wear)
    regime, heat = rng.integers(3, size=n), rng.normal(size=n)
    readings = LEVELS[regime] + 3 * heat[:, None] + 12 * GAINS[regime] * np.outer(wear, direction)
    readings += rng.normal(size=readings.shape)
    return pl.DataFrame(
        {"esn": str(name), "flight": np.arange(n) + 1, "alt": 10.0 * regime, "heat": heat}
        | dict(zip(SENSORS, readings.T, strict=True))
    ).with_columns(work=pl.col("flight").replace_strict(work or {0: ""}, default=""))


def wear_over(life, rng):
    share, start = np.arange(1, life + 1) / life, rng.uniform(0, 0.15)
    return start + (1 - start) * (0.3 * share + 0.7 * share ** rng.uniform(2.5, 3.5))


def fleet(count, seed, spread=0.25):
    rng = np.random.default_rng(seed)
    lives = (150 * rng.lognormal(0, spread, count)).astype(int)
    engines = [fly(rng, i, wear_over(life, rng), MODES[i % 2]) for i, life in enumerate(lives)]
    return engines, lives


def cut(engines, ages):
    return pl.concat(engine[: int(age)] for engine, age in zip(engines, ages, strict=True))


def forecast(table, failures, config=CONFIG, **options):
    return gaspath.forecast(table, config, failures=failures, **options).table


def holds(table, truth):
    low, high = table["flights_left_p05"].to_numpy(), table["flights_left_p95"].to_numpy()
    return (low <= truth) & (truth <= high)


def backwards(table):
    return dict(reversed(table.items()))


def rms(errors):
    return np.sqrt(np.mean(np.square(np.asarray(errors))))


@pytest.fixture(scope="module")
def failed():
    return pl.concat(fleet(60, 1)[0])


@pytest.fixture(scope="module")
def saved(failed, tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "lives.json"
    gaspath.forecast(fleet(1, 9)[0][0][:5], CONFIG, failures=failed).save(path)
    return path


@pytest.fixture(scope="module")
def trial():
    engines, lives = fleet(150, 2)
    ages = (lives * np.linspace(0.2, 0.95, len(lives))).astype(int)
    return cut(engines, ages), lives - ages, ages


def test_two_modes_in_three_regimes_are_forecast_with_intervals_that_hold(saved, trial):
    flights, truth, ages = trial
    table = forecast(flights, saved, horizon=60)
    lives = 150 * np.random.default_rng(0).lognormal(0, 0.25, 10_000)
    by_age = np.array([lives[lives > age].mean() - age for age in ages])
    assert rms(table["flights_left"] - truth) < 0.6 * rms(by_age - truth)
    assert rms((table["flights_left"] - truth).filter(truth < 30)) < 3.5
    assert 0.84 <= holds(table, truth).mean() <= 0.97
    assert table["chance_within_horizon"].mean() == pytest.approx((truth <= 60).mean(), abs=0.04)
    capped = np.minimum(truth, 60).mean()
    assert table["expected_within_horizon"].mean() == pytest.approx(capped, abs=1)
    assert set(table["status"]) == {"ok"}


def test_spikes_gaps_and_disorder_change_little(saved, trial):
    flights, truth, _ = trial
    rng = np.random.default_rng(3)
    spoiled = flights.with_columns(
        pl.col(name) + rng.choice([0, np.nan, 200], len(flights), p=[0.94, 0.05, 0.01])
        for name in SENSORS
    ).sample(fraction=0.9, shuffle=True, seed=0)
    spoiled = pl.concat([flights.group_by("esn", maintain_order=True).last(), spoiled])
    spoiled = spoiled.unique(["esn", "flight"], keep="first", maintain_order=True)
    table = forecast(spoiled, saved)
    assert rms((table["flights_left"] - truth).filter(truth < 30)) < 4
    assert holds(table, truth).mean() > 0.84


def test_intervals_hold_with_few_failures(trial):
    flights, truth, _ = trial
    failures = [pl.concat(fleet(10, seed)[0]) for seed in (20, 21, 22)]
    assert np.mean([holds(forecast(flights, each), truth) for each in failures]) > 0.85


def test_engines_in_service_count_as_censored():
    """A young fleet has lost only its short-lived engines. Lives are lognormal about 150."""
    engines, lives = fleet(120, 4, spread=0.35)
    seen = cut(engines, np.minimum(lives, 140))
    seen = seen.with_columns(off=pl.col("flight") == pl.Series(lives).gather(seen["esn"].cast(int)))
    new = fleet(1, 5)[0][0][:1]
    ended = Config.model_validate(SETTINGS | {"forecast": {"ended": "off"}})
    assert forecast(new, seen, ended)["flights_left"][0] == pytest.approx(np.median(lives), rel=0.1)
    failed, flying = (seen.filter(pl.col("off").any().over("esn") == is_) for is_ in (True, False))
    assert forecast(new, failed)["flights_left"][0] < 0.85 * np.median(lives)
    beside = forecast(pl.concat([new.with_columns(esn=pl.lit("new")), flying.drop("off")]), failed)
    assert beside["flights_left"][0] == pytest.approx(np.median(lives), rel=0.1)


def test_odd_and_young_engines_are_flagged_and_fall_back_on_the_fleet(saved):
    rng = np.random.default_rng(6)
    wear = wear_over(150, rng)[:100]
    engines = [
        fly(rng, "new mode", 3 * wear, rng.normal(size=len(SENSORS))),
        fly(rng, "backwards", -2 * wear, MODES[0]),
        fly(rng, "elsewhere", wear, MODES[0]).with_columns(pl.col("alt") + 5),
        fly(rng, "young", wear[:3], MODES[0]),
    ]
    table = forecast(pl.concat(engines), saved)
    assert table["status"].to_list() == ["unlike_fleet"] * 3 + ["short_history"]
    assert holds(table, np.array([52, 52, 52, 147])).all()
    assert table["flights_left"][2:].to_list() == pytest.approx([52, 147], abs=12)


def test_a_replaced_module_restarts_the_forecast(saved):
    rng = np.random.default_rng(7)
    engines = [
        fly(
            rng,
            i,
            np.r_[wear_over(150, rng)[:140], wear_over(150, rng)[:100]],
            MODES[i % 2],
            {141: "replace hpc"},
        )
        for i in range(10)
    ]
    table = forecast(pl.concat(engines), saved)
    assert holds(table, 50).mean() >= 0.8
    assert table["flights_left"].median() == pytest.approx(50, abs=10)


def test_fouling_between_washes_is_not_taken_for_the_end():
    rng = np.random.default_rng(8)
    lives = (150 * rng.lognormal(0, 0.25, 70)).astype(int)
    washes = dict.fromkeys(range(41, 400, 40), "wash")
    engines = [
        fly(rng, i, wear_over(life, rng) + np.arange(life) % 40 / 130, MODES[0], washes)
        for i, life in enumerate(lives)
    ]
    ages = (0.8 * lives[40:]).astype(int)
    table = forecast(cut(engines[40:], ages), pl.concat(engines[:40]))
    assert rms(table["flights_left"] - (lives[40:] - ages)) < 5


def test_what_was_saved_gives_the_same_forecasts(failed, trial, tmp_path):
    flights = trial[0].filter(pl.col("esn").is_in(["3", "140"])).to_pandas()
    first = gaspath.forecast(flights, CONFIG, failures=failed)
    first.save(tmp_path / "lives.json")
    assert forecast(flights, tmp_path / "lives.json").equals(first.table)
    file = json.loads((tmp_path / "lives.json").read_text(), object_hook=backwards)
    (tmp_path / "lives.json").write_text(json.dumps(file, indent=1), "utf-16")
    assert forecast(flights, tmp_path / "lives.json").equals(first.table)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.pop("kind"), "is not a file that"),
        (lambda file: file.update(format=2), "this release reads 1"),
        (lambda file: file["layout"]["units"].update(a="K"), "another unit"),
        (lambda file: file["layout"]["sensors"].pop(), "other columns"),
        (lambda file: file["lessons"]["examples"][0]["bins"][0]["wear"].pop(), "damaged"),
        (lambda file: file["lessons"]["gauge"]["regimes"][1]["noise"].pop(), "damaged"),
        (lambda file: file["lessons"]["lives"]["ln_density"].pop(), "damaged"),
    ],
)
def test_a_saved_file_that_does_not_fit_is_refused(saved, trial, tmp_path, spoil, message):
    file = json.loads(saved.read_text())
    spoil(file)
    (tmp_path / "bad.json").write_text(json.dumps(file))
    with pytest.raises(ValueError, match=message):
        forecast(trial[0][:20], tmp_path / "bad.json")


def test_very_few_failures_give_age_alone_or_an_error(trial):
    engines, lives = fleet(4, 10)
    with pytest.warns(gaspath.DataWarning, match="age alone"):
        table = forecast(trial[0][:20], pl.concat(engines))
    assert holds(table, np.median(lives) - 20).all()
    with pytest.raises(ValueError, match="at least 3 engines"):
        forecast(trial[0][:20], pl.concat(engines[:2]))


def test_the_backtest_scores_engines_that_it_did_not_learn_from():
    """With wear that says nothing, a fair trial cannot beat age alone."""
    rng = np.random.default_rng(11)
    engines, lives = fleet(20, 12)
    blind = [fly(rng, i, np.zeros(life), MODES[0]) for i, life in enumerate(lives)]
    gains = []
    for failed in (engines, blind):
        with pytest.warns(gaspath.DataWarning, match="among the failures"):
            summary, cases = gaspath.forecast(failed[0], CONFIG, failures=failed).backtest
        assert (cases["age"] + cases["truth"]).to_list() == lives[cases["esn"]].tolist()
        assert summary["coverage"][0] > 0.8
        gains.append(summary["rmse"][0] / summary["age_alone_rmse"][0])
    assert gains[0] < 0.75 and 0.95 < gains[1] < 1.2
