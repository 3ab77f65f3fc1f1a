"""Settings learned by their likelihood, against the truth and on other engines."""

import numpy as np
import polars as pl
import pytest

import gaspath
from gaspath.config import Config
from gaspath.design import learn_prior
from gaspath.design.learner import Unknown, maximise

HEALTH = [f"{module}_{kind}" for module in ("fan", "hpc", "hpt") for kind in ("eff", "flow")]
SENSORS = [f"s{j}" for j in range(8)]
INFLUENCE = 1000 * np.random.default_rng(1).normal(size=(len(SENSORS), len(HEALTH)))
WEAR = np.array([-0.012, -0.025, -0.02, -0.03, -0.015, 0.008])
WEAR_SD = 0.2 * abs(WEAR)
ROWS = 200


def model(influence=INFLUENCE):
    return gaspath.LinearModel(M=influence, names={"health": HEALTH, "sensors": SENSORS})


def config(**table):
    sensors = {name: {"sd": 1.0} for name in SENSORS}
    return Config.model_validate({"sensors": sensors, "table": {"engine": "engine", **table}})


def histories(engines, seed):
    """Straight, but for the small random walk that the monitor expects."""
    rng, shape = np.random.default_rng(seed), (engines, ROWS, len(HEALTH))
    changes = rng.normal(WEAR, WEAR_SD, (engines, 1, len(HEALTH)))
    return np.cumsum(changes / ROWS + 0.03 * WEAR * rng.normal(size=shape) / ROWS**0.5, axis=1)


def read(health, influence=INFLUENCE):
    return np.random.default_rng(len(health)).normal(health @ influence.T)


def table(Y):
    engine, flight = np.indices(Y.shape[:2]).reshape(2, -1)
    rows = pl.DataFrame(Y.reshape(-1, len(SENSORS)), schema=SENSORS, orient="row")
    return rows.with_columns(engine=engine, flight=flight)


def numbers(by_name):
    return np.array([by_name[name] for name in HEALTH])


def test_the_maximiser_finds_a_gaussians_mean_spread_and_standard_error():
    y = np.random.default_rng(0).normal(3, 0.2, 400)
    learned = maximise(
        lambda v: -v["log_sd"] - ((y - v["mean"]) / np.exp(v["log_sd"])) ** 2 / 2,
        {"mean": Unknown(2.0, 100.0), "log_sd": Unknown(0.0, 100.0), "unseen": Unknown(7.0, 4.0)},
        least_gain=1e-6,
    )
    found = learned.values
    assert (found["mean"], np.exp(found["log_sd"])) == pytest.approx((y.mean(), y.std()), abs=1e-3)
    assert learned.variance_of(lambda v: v["mean"]) == pytest.approx(y.var() / len(y), rel=0.05)
    assert (found["unseen"], learned.variance_of(lambda v: v["unseen"])) == pytest.approx((7, 4))


def test_a_prior_has_the_true_wear_and_predicts_other_engines_better():
    health = histories(12, seed=0)
    rows = table(read(health))
    prior = learn_prior(rows, config(time="flight"), model())
    np.testing.assert_allclose(numbers(prior.wear), health[:, -1].mean(axis=0), rtol=0.1)
    np.testing.assert_allclose(np.log(numbers(prior.wear_sd) / WEAR_SD), 0, atol=np.log(2))
    assert prior.bend < 0.3
    assert learn_prior(rows.reverse(), config(time="flight"), model()) == prior

    def likelihoods(**settings):
        monitor = gaspath.Monitor(model(), R=1.0, P0=0.005**2, **settings)
        return monitor.run_fleet(read(histories(8, seed=1)), likelihood=True).log_likelihood.sum(1)

    assert (likelihoods(**prior.model_dump()) > likelihoods()).all()


@pytest.mark.parametrize(("time", "spacing"), [("flight", 1), ("flight", 20), (None, 1)])
def test_damage_a_failing_sensor_and_maintenance_are_no_wear(time, spacing):
    health = histories(8, seed=2)
    truth = health[:, -1].mean(axis=0)
    health[:4, 60:, 4] -= 0.02
    health[:, 120:, 2:4] -= health[:, 120:121, 2:4]
    Y = read(health)
    Y[4:, 80:, 0] += 15
    work = pl.when(pl.col("flight") == 120).then(pl.lit("replace hpc"))
    rows = table(Y).with_columns(pl.col("flight") * spacing, work=work)
    prior = learn_prior(rows, config(time=time, maintenance="work"), model())
    assert prior.life == 1 + spacing * (ROWS - 1)
    np.testing.assert_allclose(numbers(prior.wear), truth, atol=2.5e-3)


def test_wear_that_no_sensor_sees_stays_in_doubt():
    influence = INFLUENCE * [0, 0, 1, 1, 1, 1]
    rows = table(read(histories(8, seed=3), influence))
    prior = learn_prior(rows, config(time="flight"), model(influence))
    wear, sd = numbers(prior.wear), numbers(prior.wear_sd)
    assert wear[0] == pytest.approx(wear[1], rel=0.02)
    assert (abs(wear - WEAR) < 2 * sd).all()
    assert sd[:2].min() > sd[2:].max()
