import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from gaspath import OTEKF, Turbofan
from gaspath.config import load_preset
from gaspath.simulation.plant import describe_plant

CRUISE = {"alt_m": 10_668.0, "mach": 0.8}
T = np.arange(0, 30, 0.015)


def slam_and_chop(engine, **arguments):
    lever = np.where((T > 1) & (T < 16), 80, 40)
    return engine.transient(T, PLA_deg=lever, noise={}, **arguments).truth


def test_a_fuel_step_follows_an_accurate_integration(engine):
    t_s = T[:400]
    truth = engine.transient(t_s, **CRUISE, Wf_kg_s=np.where(t_s > 0, 0.33, 0.25)).truth
    model, u = engine.model("transient", health=[]), [*CRUISE.values(), 0, 0.33]
    speeds = truth.select("N1_rpm", "N2_rpm").to_numpy()[1:]
    exact = solve_ivp(
        lambda _, x: (model.predict(x, u) - x) / model.dt,
        t_s[[1, -1]],
        speeds[0],
        t_eval=t_s[1:],
        rtol=1e-8,
    ).y.T
    assert_allclose(speeds, exact, rtol=5e-4)
    assert speeds[-1, 0] == pytest.approx(engine.steady(**CRUISE, Wf_kg_s=0.33)["N1_rpm"], rel=1e-3)


def test_lost_turbine_power_slows_the_spool_as_its_inertia_says(engine):
    sized = engine.model("transient", health=["hpt_eff"])
    x = sized.trim()
    point = engine.steady(N1_rpm=4800)
    # The HPT drives the HPC, whose air has a mean cp of 1053 J/(kg K), and the offtake.
    power = 0.985 * point["W25_kg_s"] * 1053 * (point["T3_K"] - point["T25_K"]) + 75e3
    expected = -0.01 * power / (8.0 * 14_500 * (np.pi / 30) ** 2)
    rate = (sized.predict([*x[:2], -0.01])[1] - x[1]) / sized.dt
    assert rate == pytest.approx(expected, rel=0.15)


def test_the_linear_model_follows_a_small_step(engine):
    model = engine.model("transient", sensors=["N1_rpm", "T45_K"])
    u = np.array([*CRUISE.values(), 0, 0.3])
    linear = model.linearize(u, engine.worn(0.5))
    start = x = deviated = model.trim(u, engine.worn(0.5))
    for _ in range(100):
        x, deviated = (
            m.predict(at, u * [1, 1, 1, 1.005]) for m, at in [(model, x), (linear, deviated)]
        )
    assert_allclose((deviated - start)[:2], (x - start)[:2], rtol=0.01)


@pytest.mark.parametrize("life", [0, 1])
@pytest.mark.parametrize(("alt_m", "mach"), [(0, 0), (10_668, 0.8), (12_192, 0.3)])
def test_slams_and_chops_stay_on_the_maps_and_settle(engine, alt_m, mach, life):
    truth = slam_and_chop(engine, alt_m=alt_m, mach=mach, health=engine.worn(life))
    idle, full = engine.steady(alt_m=alt_m, mach=mach, PLA_deg=[40, 80])["N1_rpm"]
    assert truth["in_range"].all()
    assert truth["SM_HPC_pct"].min() > 3
    assert truth["N1_rpm"].max() == pytest.approx(full, rel=0.005)
    assert truth["N1_rpm"][-1] == pytest.approx(idle, rel=0.01)
    assert truth["N1_rpm"][60] == pytest.approx(idle, rel=1e-9)


@pytest.mark.parametrize(("name", "limit"), [("N1_rpm", 4500), ("N2_rpm", 14_000), ("T45_K", 1100)])
def test_each_ceiling_holds(engine, name, limit):
    truth = slam_and_chop(Turbofan(engine.design | {"control": {f"max_{name}": limit}}))
    assert slam_and_chop(engine)[name].max() > 1.03 * limit
    assert truth[name].max() < 1.005 * limit
    assert truth[name][1050] == pytest.approx(limit, rel=2e-3)


def test_fuel_keeps_between_the_acceleration_and_deceleration_limits(engine):
    limits = {"acceleration_ratio": 1.2, "deceleration_ratio": 0.85}
    truth = slam_and_chop(Turbofan(engine.design | {"control": limits}))
    line = engine.steady(N1_rpm=np.linspace(1700, 4900, 200))
    ratio = truth["Wf_Ps3_kg_s_Pa"] / np.interp(
        truth["Ps3_Pa"], line["Ps3_Pa"], line["Wf_Ps3_kg_s_Pa"]
    )
    assert (ratio.min(), ratio.max()) == pytest.approx((0.85, 1.2), abs=0.02)


def test_a_biased_fan_speed_sensor_misleads_the_controller(engine):
    bias = {"sensor": "N1_rpm", "kind": "bias", "size_sd": 1e4, "start": 1}
    readings, truth = engine.transient(
        T[:800], PLA_deg=70, noise={"N1_rpm": 1e-4}, sensor_faults=[bias]
    )
    demand = truth["N1_rpm"][0]
    assert readings["N1_rpm"][-1] == pytest.approx(demand, rel=1e-4)
    assert truth["N1_rpm"][-1] == pytest.approx(demand / 1.01, rel=1e-4)


def test_control_on_estimates_restores_thrust_and_keeps_the_margin(engine, validation):
    health = engine.worn() * np.random.default_rng(7).uniform(0.6, 1.4, 10)
    where = validation.SLAMS["cruise"]
    usual = validation.slam(engine, health, None, **where)
    better = validation.slam(
        engine, health, validation.onboard_filter(engine, validation.ELEVEN), **where
    )
    assert usual["thrust error, %"] < -2
    assert abs(better["thrust error, %"]) < 0.3
    # Fan speed control breaks the limit of 10 %, by less than on an evenly worn engine (7.4).
    assert usual["least stall margin, %"] == pytest.approx(9.2, abs=0.1)
    assert better["least stall margin, %"] == pytest.approx(10.3, abs=0.6)


def test_control_on_estimates_limits_t4(engine, validation):
    limited = Turbofan(engine.design | {"control": {"max_T4_K": 1680}})
    estimator = validation.onboard_filter(limited, validation.SEVEN)
    readings, truth = limited.transient(
        T[:1200], PLA_deg=np.where(T[:1200] < 5, 70, 80), health=engine.worn(), estimator=estimator
    )
    assert readings["T4_K_estimate"][-100:].mean() == pytest.approx(1680, abs=0.5)
    assert truth["T4_K"].max() == pytest.approx(1680, abs=10)


def test_the_loop_closes_on_the_otekf_too(engine, validation):
    model = engine.model(
        "transient", sensors=validation.SEVEN, outputs=["Fn_N", "T4_K", "SM_HPC_pct"]
    )
    points = [[*CRUISE.values(), 0, fuel] for fuel in (0.1, 0.2, 0.3, 0.4)]
    tuning = validation.onboard_filter(engine, validation.SEVEN).spec["tuning"]
    otekf = OTEKF(
        model,
        *(tuning[key] for key in ("q", "r", "p0")),
        x0=dict(zip(model.names[2:], engine.worn(0.5), strict=True)),
        points=points,
        schedule=["N1_rpm"],
        health_step=1,
    )
    usual, better = (
        validation.slam(engine, engine.worn(), estimator, **validation.SLAMS["cruise"])
        for estimator in (None, otekf)
    )
    assert abs(better["thrust error, %"]) < 0.6 * abs(usual["thrust error, %"])
    assert better["least stall margin, %"] > usual["least stall margin, %"] + 1


def test_the_plant_has_every_column_of_the_preset(engine):
    config = load_preset("turbofan")
    block = describe_plant(config).build()
    inputs, outputs = ({v["name"]: v for v in block.interface[k]} for k in ("inputs", "outputs"))
    for name, column in (config.conditions | config.sensors | config.outputs).items():
        assert (inputs | outputs)[name]["unit"] == column.unit
    given = {"hpc_eff": -0.02, "T3_K_offset": 5.0, "P25_Pa_gain_error": 0.01, "PLA_deg": 75}
    step = block.step([given.get(name, v["nominal"]) for name, v in inputs.items()], 0.015)
    read = dict(zip(outputs, step, strict=True))
    point = engine.steady(PLA_deg=75, health={"hpc_eff": -0.02})
    expected = [point["T3_K"] + 5, point["P25_Pa"] * 1.01, point["Fn_N"]]
    assert [read["T3_K"], read["P25_Pa"], read["Fn_N"]] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("t_s", "arguments", "message"),
    [
        ([0, 1, 1], {"PLA_deg": 70}, "increasing"),
        ([0, 1], {"PLA_deg": [[70], [80]]}, r"shape \(2, 2\)"),
        ([0, 1], {"PLA_deg": [70, 90]}, "PLA_deg is 90"),
        ([0, 1], {"PLA_deg": 70, "noise": {"T99_K": 1}}, 'no "T99_K"'),
        ([0, 1], {"PLA_deg": 70, "estimator": 3}, "must be a gaspath filter"),
        ([0, 1], {"Wf_kg_s": 1, "estimator": 3}, "give PLA_deg"),
        ([0, 1, 100], {"Wf_kg_s": [1, 0, 0]}, "no solution"),
    ],
)
def test_bad_transients_are_explained(engine, t_s, arguments, message):
    with pytest.raises(ValueError, match=message):
        engine.transient(t_s, **arguments)
