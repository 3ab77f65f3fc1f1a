"""The monitor where its model is not the engine."""

import numpy as np
import polars as pl
import pytest

import gaspath
from gaspath.config import Config
from gaspath.description import describe
from gaspath.models.discrepancy import Discrepancy, Phase, Wander

pytestmark = pytest.mark.filterwarnings("ignore::gaspath.DataWarning")

NAMES = ["hpc_eff", "hpc_flow"]
C = np.array([[300.0, 100.0], [-100.0, 200.0], [150.0, -50.0]])


def linear(influence, health, sensors="abc"):
    variables = [gaspath.Variable(name, nominal=1.0) for name in sensors]
    return gaspath.LinearModel(M=influence, names={"health": health, "sensors": variables})


def test_the_estimate_is_gaussian_regression_on_all_errors_and_the_sister():
    """With straight wear, every reading's covariance with every other can be written down."""
    rng, life, start = np.random.default_rng(0), 40.0, 4e-6
    own, shared, level = (np.cov(rng.normal(size=(3, 9))) for _ in range(3))
    shape, mine, ours = 30 * rng.normal(size=(3, 2)), rng.normal(size=3), rng.normal(size=3)
    model = linear(C, NAMES)
    wanders = [Wander(4.0, mine, shared=False), Wander(9.0, ours, shared=True)]
    phase = Phase("", np.ones(3), C, own, shared)
    model.discrepancy = Discrepancy([phase], 0.2, [shape], level, wanders)
    settings = {"life": life, "bend": 0, "run_in": 0, "faults": 0, "sensor_faults": 0}
    config = Config.model_validate(
        {
            "table": {"engine": "engine", "aircraft": "aircraft", "time": "time"},
            "sensors": {name: {"sd": 1.0} for name in "abc"},
            "health": {"initial_sd": start**0.5},
            "filter": settings | {"spike_threshold": 1e3, "adapt_noise": False},
        }
    )
    t = np.cumsum([1, *rng.choice([0.5, 1, 3], 14)])
    rows = 3 * rng.normal(size=(len(t), 6))
    rows[rng.random(rows.shape) < 0.15] = np.nan
    block = describe(config, model).build()
    names = [output["name"] for output in block.interface["outputs"]]
    last = dict(zip(names, block.run(rows, np.diff(t, prepend=0))[-1], strict=True))

    age, lags = t / life, abs(np.subtract.outer(t, t))
    wear, spread = np.full(2, -0.01), 1e-4 * np.array([[1, 0.5], [0.5, 1]])
    rough = 0.03**2 * np.diag(wear**2 + np.diag(spread))
    kernels = [np.ones_like(lags), np.outer(age, age), np.minimum.outer(age, age)]
    parts = [start * np.eye(2), spread, rough]
    health = sum(map(np.kron, kernels, parts))
    sd = 0.2 * np.sqrt((C**2 + (C**2).mean(axis=1, keepdims=True)) / 2)
    moments = [parts[0], spread + np.outer(wear, wear), rough]
    errors = [np.diag(sd**2 @ np.diag(M)) + shape @ M @ shape.T for M in moments]
    seen = np.kron(np.eye(len(t)), C)
    one = seen @ health @ seen.T + sum(map(np.kron, kernels, errors)) + np.kron(kernels[0], level)
    one += np.kron(np.exp(-lags / 4), np.outer(mine, mine))
    one += np.kron(np.eye(len(t)), np.eye(3) + own)
    both = np.kron(np.exp(-lags / 9), np.outer(ours, ours)) + np.kron(np.eye(len(t)), shared)
    total = np.block([[one + both, both], [both, one + both]])
    y = np.concatenate([rows[:, :3].ravel(), rows[:, 3:].ravel()])
    y -= np.tile(seen @ np.kron(age, wear), 2)
    known = np.isfinite(y)
    cross = np.hstack([health @ seen.T, 0 * seen.T])[-2:, known]
    gain = np.linalg.solve(total[np.ix_(known, known)], cross.T).T
    variance = np.diag(health[-2:, -2:] - gain @ cross.T)

    assert [last[name] for name in NAMES] == pytest.approx(age[-1] * wear + gain @ y[known])
    assert [last[f"{name}_sd"] ** 2 for name in NAMES] == pytest.approx(variance)


def test_wrong_coefficients_widen_the_band_and_blame_no_sensor():
    rng = np.random.default_rng(3)
    health = ["fan_eff", "fan_flow", "hpc_eff", "hpc_flow"]
    assumed = 500 * rng.normal(size=(8, 4))
    model, held, blamed = linear(assumed, health, "abcdefgh"), {0: [], 0.2: []}, {0: [], 0.2: []}
    for _ in range(10):
        truth = np.outer(np.linspace(0, 1, 400) ** 1.5, rng.uniform(-0.025, -0.005, 4))
        real = assumed * rng.normal(1, 0.2, assumed.shape)
        Y = truth @ real.T + rng.normal(size=(400, 8))
        for error in held:
            run = gaspath.Monitor(model, 1.0, 1e-7, life=400, model_error=error).run(Y)
            held[error].append(np.mean(abs(run.x - truth) < 1.96 * run.sd))
            blamed[error].append(np.mean(run.status[-1] > gaspath.SensorStatus.SPIKE))
    assert np.mean(held[0]) < 0.75 < 0.9 < np.mean(held[0.2])
    assert np.mean(blamed[0]) > 0.1
    assert np.mean(blamed[0.2]) < 0.02


def test_offsets_and_health_do_not_cancel_into_a_runaway():
    """Three sensors and three parameters: any offset can be hidden by health, and the reverse."""
    rng, count = np.random.default_rng(1), 20_000
    influence = 300 * np.array([[0, 1, 0], [0, -0.2, -0.7], [1.3, 1, 2.3]])
    sawtooth = np.arange(count)[:, None] / [700, 410, 260] % 1
    Y = 8 * (sawtooth - 0.5) + rng.normal(size=(count, 3))
    run = gaspath.Monitor(linear(influence, [*NAMES, "hpt_eff"]), 1.0, 1e-6).run(Y)
    assert abs(np.linalg.solve(influence, 8 * (sawtooth - 0.5).T)).max() < 0.05
    # Steps go to the sensors and ramps to health, tooth after tooth, until health is implausible.
    assert abs(run.x).max() < 0.14
    assert np.median(abs(run.x).max(axis=1)) < 0.08


@pytest.mark.parametrize("change", [{"bypass_ratio": 5.4}, {"T4_K": 1540.0}])
def test_another_engine_than_the_models_is_a_poor_fit(change):
    design = gaspath.Turbofan().design
    design["point"] |= change
    design["hpc"]["pressure_ratio"] *= 1.08
    statuses = [
        gaspath.estimate(engine.fleet(2, 80, life=0.2).readings, "turbofan")
        .table.filter(pl.col("flight") > 40)["model_status"]
        .to_list()
        for engine in (gaspath.Turbofan(design), gaspath.Turbofan())
    ]
    assert statuses[0].count("poor_fit") > 0.9 * len(statuses[0])
    assert "poor_fit" not in statuses[1]


@pytest.mark.parametrize("row", [0, 1, 2, 20])
@pytest.mark.parametrize("wild", [{"N1_rpm": 0.8}, {"mach": 0.6}, {"Ps3_Pa": 1.04}], ids=str)
@pytest.mark.parametrize("age", [0, 0.7])
def test_one_wild_row_does_no_lasting_harm(row, wild, age):
    engine, rng = gaspath.Turbofan(), np.random.default_rng(row)
    steady = engine.steady(alt_m=10_668, mach=0.8, PLA_deg=np.full(40, 70), health=engine.worn(age))
    table = pl.DataFrame(steady).with_columns(engine=1, flight=pl.int_range(40))
    noisy = table.with_columns(pl.col("^[PTW].*$") * pl.Series(rng.normal(1, 5e-4, 40)))
    ((name, factor),) = wild.items()
    spoiled = noisy.with_columns(pl.col(name) * pl.when(flight=row).then(factor).otherwise(1))
    usual, found = (gaspath.estimate(t, "turbofan").table[-1, :12] for t in (noisy, spoiled))
    assert abs((found - usual).to_numpy()).max() < 0.004


def test_a_sensor_rounded_beyond_its_noise_is_not_stuck_when_it_settles():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(300, 3))
    Y[:, 2] = 2 * np.round(np.r_[np.full(60, 0.5), np.zeros(240)] + 0.1 * Y[:, 2])
    run = gaspath.Monitor(linear(C, NAMES), 1.0, 1e-6, wear=0.0).run(Y)
    assert len(set(Y[60:, 2])) == 1
    assert gaspath.SensorStatus.STUCK not in run.status
