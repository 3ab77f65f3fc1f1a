"""Faults and maintenance, from the readings to the event list."""

import copy
import pickle
import tomllib

import numpy as np
import polars as pl
import pytest

import gaspath
from gaspath import SensorStatus
from gaspath.config import Config
from gaspath.design.fitting import fit_arrays
from gaspath.design.prior import learn_prior
from gaspath.events import list_events

# A small linear engine with three modules, whose sensors have unit noise.
HEALTH = [f"{module}_{kind}" for module in ("fan", "hpc", "hpt") for kind in ("eff", "flow")]
SENSORS = [f"s{j}" for j in range(8)]
DIRECTION = np.array([-1, -1, -1, -1, -1, 1])
INFLUENCE = 400 * np.random.default_rng(0).normal(size=(len(SENSORS), len(HEALTH)))
MODEL = gaspath.LinearModel(M=INFLUENCE, names={"health": HEALTH, "sensors": SENSORS})
ROWS = 300


def monitor(**settings):
    return gaspath.Monitor(MODEL, R=1.0, P0=1e-6, **settings)


def wear(rows=ROWS):
    return np.outer(np.arange(rows) / 500, DIRECTION * [0.01, 0.015, 0.012, 0.008, 0.01, 0.005])


def read(health, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(health), len(SENSORS)))
    return health @ INFLUENCE.T + noise


def rmse(history, health):
    return np.sqrt(np.mean((history.x - health) ** 2))


CLEAN = rmse(monitor().run(read(wear())), wear())
SINCE = np.arange(ROWS) - 100


def config(**sections):
    sensors = {name: {"sd": 1.0} for name in SENSORS}
    sections = {"table": {"time": "flight"}, "health": {"initial_sd": 1e-3}} | sections
    return Config.model_validate({"sensors": sensors, **sections})


def table(Y):
    return pl.DataFrame(Y, schema=SENSORS, orient="row").with_columns(flight=np.arange(len(Y)))


def events(Y, model=MODEL, smooth=False):
    return gaspath.estimate(table(Y), config(), model, smooth=smooth).events.to_dicts()


def with_fault(size=1.0):
    return wear() + np.outer(SINCE >= 0, size * np.array([0, 0, -0.01, -0.015, 0, 0]))


def test_a_sound_engine_has_no_events_and_honest_bands():
    health = wear(500)
    fleet = monitor().run_fleet(np.array([read(health, seed) for seed in range(8)]), threads=1)
    assert fleet.extras["event_number"][:, -1].sum() <= 1
    assert 0.93 < np.mean(abs(fleet.x - health) < 1.96 * fleet.sd) < 0.995
    assert fleet.extras["hpc_eff_rate"][:, -1].mean() == pytest.approx(-0.012 / 500, rel=0.2)
    assert events(read(health)) == []


@pytest.mark.parametrize("size", [0.3, 1, 2.5])
def test_an_abrupt_fault_is_named_and_sized(size):
    (event,) = events(read(with_fault(size)))
    assert (event["kind"], event["where"], event["parameter"]) == (
        "abrupt_fault",
        "hpc",
        "hpc_flow",
    )
    assert event["onset"] == 100 and event["detected"] <= 101 and event["probability"] > 0.99
    assert event["size"] == pytest.approx(-0.015 * size, abs=0.002)


@pytest.mark.parametrize(
    "change", [[0, 0, -0.1, -0.15, 0, 0], [0.02, 0.02, 0.02, 0.02, 0.02, -0.02]]
)
def test_a_change_far_beyond_the_prior_is_followed(change):
    health = wear() + np.outer(SINCE >= 0, change)
    history = monitor().run(read(health))
    assert abs(history.x - health)[105:].max() < 0.003
    assert np.all(history.status[-20:] <= SensorStatus.SPIKE)


def test_rate_limits_hold_for_wear_and_give_way_to_a_fault():
    limits = gaspath.Constraints(max_rise=1e-4, max_fall=1e-4, upper=[0, 0, 0, 0, 0, np.inf])
    history = monitor(constraints=limits).run(read(with_fault()))
    assert abs(np.diff(history.x[:100], axis=0)).max() <= 1e-4 * (1 + 1e-9)
    assert history.x[:, :5].max() <= 0
    assert abs(history.x - with_fault())[101].max() < 0.003


def test_one_wrong_row_is_taken_back():
    Y = read(wear())
    Y[100] = read(with_fault())[100]
    assert events(Y) == []
    assert abs(monitor().run(Y).x - wear())[101:].max() < 0.002


def test_spikes_cost_next_to_nothing():
    spikes = np.random.default_rng(1).random((ROWS, len(SENSORS))) < 0.05
    Y = read(wear()) + 10 * spikes
    history = monitor().run(Y)
    assert rmse(history, wear()) < 1.3 * CLEAN
    assert np.mean(history.status[spikes] == SensorStatus.SPIKE) > 0.95
    assert history.fault[spikes].mean() == pytest.approx(10, abs=0.5)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("size", [-4, 25])
def test_a_bias_is_sized_and_its_sensor_readmitted(size, smooth):
    Y = read(wear())
    Y[100:200, 3] += size
    (event,) = events(Y, smooth=smooth)
    assert (event["kind"], event["where"], event["onset"]) == ("bias", "s3", 100)
    assert event["detected"] <= 104 and 200 <= event["ended"] <= 205
    assert event["size"] == pytest.approx(size, abs=1.5)
    assert rmse(monitor().run(Y), wear()) < 1.3 * CLEAN


def test_the_drifting_lane_of_two_is_found():
    lanes = MODEL.select(SENSORS * 2)
    Y = np.hstack([read(wear(), 0), read(wear(), 1)])
    Y[:, 10] += 0.05 * np.maximum(SINCE, 0)
    history = gaspath.Monitor(lanes, R=1.0, P0=1e-6).run(Y)
    assert list(np.flatnonzero(history.status[-1])) == [10]
    assert history.status[-1, 10] == SensorStatus.DRIFT
    assert history.fault[-1, 10] == pytest.approx(10, abs=0.7)
    assert rmse(history, wear()) < CLEAN


@pytest.mark.parametrize("kind", ["stuck", "dead"])
def test_a_stuck_or_dead_sensor_is_left_out_until_it_recovers(kind):
    Y = read(wear())
    Y[100:200, 5] = Y[99, 5] if kind == "stuck" else np.nan
    (event,) = events(Y)
    assert (event["kind"], event["where"], event["ended"]) == (kind, "s5", 200)
    assert 100 <= event["detected"] <= 108


def test_a_coarse_sensor_is_not_stuck():
    Y = read(wear())
    Y[:, 5] = 2.5 * np.round(Y[:, 5] / 2.5)
    assert not np.any(monitor().run(Y).status == SensorStatus.STUCK)


def test_noisy_conditions_do_not_push_health_where_no_sensor_sees():
    """One sensor of two parameters, whose slopes turn with a condition that is all noise."""
    rng = np.random.default_rng(4)
    model = gaspath.CallableModel(
        measure=lambda x, u: [300 * (x[0] + x[1]) + 3 * u[0] * (x[0] - x[1]) + u[0]],
        health=["a_eff", "b_eff"],
        inputs=["c"],
        sensors=["s"],
    )
    Y, U = rng.normal(size=(2, 400, 1))
    told, untold = (
        abs(gaspath.Monitor(model, P0=1e-4, wear=0.0, **noise).run(Y, U).x[-1]).max()
        for noise in ({"R": 1.0, "input_noise": 1.0}, {"R": 2.0})
    )
    assert told < 0.005 and untold > 0.03


def test_a_models_error_beyond_its_range_is_no_fault():
    rng = np.random.default_rng(5)
    health, condition = rng.uniform(-0.03, 0.03, (80, 6)), rng.uniform(-1, 1, 80)
    model = fit_arrays(
        conditions={"c": condition},
        health=dict(zip(HEALTH, health.T, strict=True)),
        sensors=dict(zip(SENSORS, 1e5 + (health @ INFLUENCE.T).T, strict=True)),
    ).model
    error = np.outer(np.arange(ROWS) % 20 > 17, [0, 0, 0, -0.004, 0, 0])
    alarms = [
        gaspath.Monitor(model, R=1.0, P0=1e-6)
        .run(1e5 + read(wear() + error), np.full((ROWS, 1), c))
        .extras["event_number"][-1]
        for c in (0.0, 1.3)
    ]
    assert alarms[0] > 5 and alarms[1] == 0


def test_understated_noise_raises_few_alarms():
    Y = wear() @ INFLUENCE.T + 2 * read(0 * wear())
    alarms = [monitor(adapt_noise=a).run(Y).extras["event_number"] for a in (True, False)]
    assert alarms[0][-1] == alarms[0][50] and alarms[1][-1] > alarms[1][50] + 3


def test_causes_with_one_signature_are_both_named():
    influence = INFLUENCE.copy()
    influence[:, :2] = influence[:, 2:4]
    twins = gaspath.LinearModel(M=influence, names={"health": HEALTH, "sensors": SENSORS})
    (event,) = events(with_fault() @ influence.T + read(0 * wear()), twins)
    assert {event["where"], event["alternative"]} == {"fan", "hpc"}
    assert event["probability"] == pytest.approx(0.5, abs=0.15)


def test_a_fault_a_bias_spikes_and_gaps_at_once():
    rng, Y = np.random.default_rng(2), read(with_fault())
    Y[60:, 1] += 6
    Y += 10 * (rng.random(Y.shape) < 0.02)
    Y[rng.random(Y.shape) < 0.05] = np.nan
    assert [(e["kind"], e["where"]) for e in events(Y)] == [("bias", "s1"), ("abrupt_fault", "hpc")]


def test_the_smoother_puts_a_fault_at_its_onset():
    health = with_fault(0.2)
    causal, smoothed = (monitor().run(read(health), smooth=smooth) for smooth in (False, True))
    assert rmse(smoothed, health) < 0.7 * rmse(causal, health)
    assert np.argmin(np.diff(smoothed.x[:, 3])) + 1 == 100
    assert np.mean(abs(smoothed.x - health) < 1.96 * smoothed.sd) > 0.9


@pytest.mark.parametrize("smooth", [False, True])
def test_maintenance_lets_health_recover_without_an_alarm(smooth):
    health = wear(500)
    health[300:, :4] -= 0.6 * health[299, :4]
    health[400:, 4:] -= health[399, 4:]
    Y = read(health)
    Y[100:200, 2] += 8
    work = [{200: "replace s2", 300: "wash", 400: "replace hpt"}.get(k) for k in range(500)]
    settings = config(table={"time": "flight", "maintenance": "work"})
    found = gaspath.estimate(
        table(Y).with_columns(work=pl.Series(work)), settings, MODEL, smooth=smooth
    )
    assert found.events.select("kind", "where", "ended").rows() == [("bias", "s2", 200)]
    assert abs(found.table[HEALTH].to_numpy() - health)[300:].max() < 0.002


def test_maintenance_on_arrays():
    worn = monitor()
    before = worn.run(read(wear())).x[-1]
    washed, replaced = copy.deepcopy(worn), copy.deepcopy(worn)
    washed.wash()
    replaced.replace_module("hpt")
    nothing = np.full(len(SENSORS), np.nan)
    np.testing.assert_allclose(washed.step(nothing).x, before * ([0.6] * 4 + [1] * 2), atol=1e-4)
    np.testing.assert_allclose(replaced.step(nothing).x, before * ([1] * 4 + [0] * 2), atol=1e-4)
    with pytest.raises(ValueError, match=r'no module "lpt".*fan_eff'):
        worn.replace_module("lpt")
    with pytest.raises(ValueError, match="s9"):
        worn.replace_sensor("s9")


def test_a_pickle_continues_bit_for_bit_within_an_event():
    Y, first = read(with_fault()), monitor()
    first.run(Y[:102])
    whole, rest = monitor().run(Y), pickle.loads(pickle.dumps(first)).run(Y[102:])
    assert whole.extras["event"][101] > 1
    np.testing.assert_array_equal(rest.x, whole.x[102:])
    np.testing.assert_array_equal(rest.extras["event"], whole.extras["event"][102:])


def test_wild_readings_and_many_lives_leave_it_finite():
    rng, Y = np.random.default_rng(3), read(0 * wear(3000))
    wild = rng.random(Y.shape) < 0.3
    wild[300:] = False
    Y[wild] = rng.choice([1e300, -1e12, 50.0, np.nan], wild.sum())
    history = monitor(life=100).run(Y)
    assert np.isfinite(history.x).all() and np.isfinite(history.sd).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"life": 0}, "life"),
        ({"lifetime": 5}, "lifetime"),
        ({"wear": {"lpt_eff": -0.01}}, "lpt_eff.*fan_eff"),
        ({"wear": 2.0}, "from -1 to 1, got -2"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        monitor(**settings)


def test_a_dynamic_model_is_refused():
    with pytest.raises(ValueError, match="steady snapshots"):
        gaspath.Monitor(gaspath.LinearModel(A=[[0.5]], C=[[1.0]]), R=1.0, P0=1.0)


def test_events_of_another_filter_come_from_its_statuses():
    status = ["ok", "spike", "bias", "bias", "ok", "bias", *["ok"] * 5, "bias"]
    rows = pl.DataFrame({"T_status": status, "T_fault": np.arange(12.0), "t": np.arange(12) * 10})
    fleet = pl.concat([rows.with_columns(e=pl.lit("a")), rows[:2].with_columns(e=pl.lit("b"))])
    listed = list_events(fleet.reverse(), engine="e", time="t")
    assert listed.select("e", "onset", "ended", "size").rows() == [
        ("a", 20, 60, 3.5),
        ("a", 110, None, 11),
    ]
    with pytest.raises(ValueError, match="no column 'unit'"):
        list_events(fleet, engine="unit")


def test_a_learned_prior_is_the_fleets_wear_without_its_faults(cli, tmp_path):
    severities = [1.6, 1.8, 2.0, 2.2, 2.4]
    fleet = pl.concat(
        table(read(severity * wear() + with_fault() - wear(), engine)).with_columns(engine=engine)
        for engine, severity in enumerate(severities)
    )
    prior = learn_prior(fleet, config(table={"engine": "engine", "time": "flight"}), MODEL)
    assert prior.life == ROWS
    np.testing.assert_allclose(list(prior.wear.values()), 2 * wear()[-1], atol=1.5e-3)
    assert all(0.001 < sd < 0.004 for sd in prior.wear_sd.values())

    fleet.write_csv(tmp_path / "fleet.csv")
    MODEL.save(tmp_path / "model.json")
    sensors = "".join(f"{name} = {{ sd = 1.0 }}\n" for name in SENSORS)
    text = 'format = 1\ntable = { engine = "engine", time = "flight" }\nhealth.initial_sd = 1e-3\n'
    (tmp_path / "c.toml").write_text(f"{text}[sensors]\n{sensors}")
    printed = cli("prior", "fleet.csv", "--config", "c.toml", "--model", "model.json", cwd=tmp_path)
    assert tomllib.loads(printed.stdout)["filter"] == prior.model_dump(exclude_none=True)


def test_a_million_steps_with_unseen_health_and_a_dead_sensor():
    rng, truth = np.random.default_rng(0), np.array([-0.01, -0.02])
    influence = np.array([[300.0, 100.0], [150.0, 50.0]])
    model = gaspath.LinearModel(M=influence, names={"health": ["hpc_eff", "hpc_flow"]})
    Y = influence @ truth + rng.normal(size=(1_000_000, 2))
    Y[200:, 1] = np.nan
    estimator = gaspath.Monitor(model, R=1.0, P0=1e-4)
    for rows in np.split(Y, 10):
        history = estimator.run(rows)
    assert history.status[-1, 1] == gaspath.SensorStatus.DEAD
    assert np.median(abs((history.x - truth) @ influence[0])) < 0.5
    assert np.all(abs(history.x[-1] - truth) < 2 * history.sd[-1])
