"""The standard deviations of unmeasured outputs."""

import numpy as np
import pytest

import gaspath
from systems import random_system

SYSTEM = random_system()
F = np.c_[SYSTEM.model.F, SYSTEM.model.N]


@pytest.mark.parametrize(
    "cls",
    [
        gaspath.KalmanFilter,
        gaspath.HInfinityFilter,
        gaspath.HuberFilter,
        gaspath.UnscentedKalmanFilter,
    ],
)
def test_an_online_covariance_carries_over_to_the_outputs(cls):
    history = cls(SYSTEM.model, **SYSTEM.noise).run(SYSTEM.Y, SYSTEM.U, covariances=True)
    np.testing.assert_allclose(history.z_sd**2, np.einsum("oi,tij,oj->to", F, history.P, F))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("monitor", [False, True])
def test_an_output_that_is_a_health_parameter_has_its_band(monitor, smooth):
    rng = np.random.default_rng(0)
    M, names = rng.standard_normal((3, 2)), ["hpc_eff", "hpt_eff"]
    model = gaspath.LinearModel(M=M, N=[[0, -3]], names=names)
    noise = {"R": 1e-6, "P0": 1e-5}
    estimator = (
        gaspath.Monitor(model, **noise) if monitor else gaspath.KalmanFilter(model, 1e-7, **noise)
    )
    history = estimator.run(rng.normal(0, 1e-3, (50, 3)), smooth=smooth)
    np.testing.assert_allclose(history.z_sd[:, 0], 3 * history.sd[:, 1])


@pytest.mark.parametrize("tuners", [0, 2, 4])
def test_a_fixed_gains_band_is_its_error_over_a_fleet(tuners):
    s, rng = random_system(inputs=0), np.random.default_rng(1)

    def draw(covariance):
        return rng.multivariate_normal(np.zeros(len(covariance)), covariance, 1500)

    x, X = draw(s.P0), []
    for _ in range(100):
        X.append(x := x @ s.A.T + draw(s.Q))
    Y = np.stack([x @ s.C.T + draw(s.R) for x in X], axis=1)
    X, outputs = np.stack(X, axis=1), np.c_[s.model.F, s.model.N]
    history = gaspath.OTKF(s.model, **s.noise, V=np.eye(4)[:tuners]).run_fleet(Y, threads=1)
    for error, sd in [(history.x - X, history.sd), (history.z - X @ outputs.T, history.z_sd)]:
        ratio = np.sqrt(np.mean(error**2, axis=0)) / sd[0]
        # The band is exact at ages that double, and interpolated between them.
        np.testing.assert_allclose(ratio[[0, 1, 3, 7, 15, 31, 63]], 1, atol=0.08)
        assert ratio.min() > 0.65 and ratio.max() < 1.12


def test_a_controller_keeps_its_limit_on_an_engine_unlike_its_model():
    engine = gaspath.Turbofan()
    tables = engine.design
    tables["control"] = {"max_T4_K": 1600.0}
    tables["hpc"]["efficiency"] -= 0.005
    plant = gaspath.Turbofan(tables)

    noise = {"N1_rpm": 0.05, "N2_rpm": 0.05, "Ps3_Pa": 0.2, "T5_K": 0.25}
    model = engine.model("transient", sensors=list(noise), outputs=["Fn_N", "T4_K", "SM_HPC_pct"])
    steady = engine.steady(PLA_deg=72)
    R = [(steady[name] * percent / 100) ** 2 for name, percent in noise.items()]
    Q, P0 = np.r_[0.1, 0.3, np.full(10, 1e-4)] ** 2, np.r_[50, 100, np.full(10, 0.015)] ** 2
    t = np.arange(0, 20, 0.015)

    def hottest(margin_sds):
        readings, truth = plant.transient(
            t,
            PLA_deg=np.where(t < 8, 66, 80),
            health=plant.worn(),
            noise=noise,
            estimator=gaspath.KalmanFilter(model, Q, R, P0, hold_inputs=True),
            margin_sds=margin_sds,
        )
        held = readings["T4_K_estimate"] + margin_sds * readings["T4_K_sd"]
        assert held[-100:].mean() == pytest.approx(1600, abs=1)
        return truth["T4_K"].max()

    assert 1570 < hottest(2) < 1600 < hottest(0) - 2
    with pytest.raises(ValueError, match="needs an estimator"):
        plant.transient(t, PLA_deg=70, margin_sds=2)


def test_a_short_operating_line_follows_the_shape_of_a_longer_one():
    def point(mach, speed):
        trim = {"x0": [speed], "u0": [speed], "y0": [speed], "z0": [speed**2 + 10 * mach]}
        slopes = {"A": [[-1]], "B": [[1]], "C": [[1]], "F": [[2 * speed]]}
        return {"mach": mach, "T2_K": 288.15, "P2_Pa": 101325.0, **trim, **slopes}

    points = [point(0, speed) for speed in (1, 2, 3, 4)] + [point(1, 3), point(1, 4)]
    document = {key: [{"name": key}] for key in "xuyz"} | {"points": points}
    model = gaspath.ScheduledModel._from_document(document, None, 0.015)
    # Its own tangent would give 7 at a speed of 1.
    for speed, expected in [(1, 11), (2, 14), (2.999999, 19), (3, 19)]:
        answer = model.measure([speed], [speed, 1, 288.15, 101325.0])
        assert answer.z[0] == pytest.approx(expected, rel=1e-5)
