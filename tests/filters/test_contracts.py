"""What every filter promises."""

import _thread
import copy
import pickle
import threading

import numpy as np
import pytest

import gaspath
from gaspath import Constraints, SensorStatus
from systems import random_system

FILTERS = {
    "kalman": (gaspath.KalmanFilter, {}),
    "steady": (gaspath.KalmanFilter, {"steady": True}),
    "h_infinity": (gaspath.HInfinityFilter, {"G": 0.05}),
    "sensed_h_infinity": (gaspath.HInfinityFilter, {"fraction": 0.8}),
    "huber": (gaspath.HuberFilter, {}),
    "ukf": (gaspath.UnscentedKalmanFilter, {}),
    "robust_ukf": (gaspath.UnscentedKalmanFilter, {"huber": True}),
    "otkf": (gaspath.OTKF, {"V": np.eye(4)}),
    "otekf": (gaspath.OTEKF, {"V": np.eye(4), "health_step": 0.5}),
    "robust_otekf": (gaspath.OTEKF, {"V": np.eye(4), "huber": True}),
}
SYSTEM = random_system(gaps=0.1)
Y, U = SYSTEM.Y, SYSTEM.U
FIELDS = ["x", "sd", "z", "z_sd", "residual", "fault", "status"]


@pytest.fixture(params=FILTERS)
def kind(request):
    return request.param


@pytest.fixture(params=[None, Constraints(upper={"h0": 0}, max_rise=5)], ids=["free", "bound"])
def make(request, kind):
    cls, options = FILTERS[kind]
    return lambda: cls(SYSTEM.model, **SYSTEM.noise, **options, constraints=request.param)


@pytest.mark.parametrize("uneven", [False, True])
def test_streaming_equals_batch(make, uneven):
    t = np.cumsum(np.random.default_rng(0).integers(0, 4, len(Y)))
    batch, stream = make().run(Y, U, t=t if uneven else None), make()
    for k in range(len(Y)):
        estimate = stream.step(Y[k], U[k], t=t[k]) if uneven else stream.step(Y[k], U[k])
        for field in FIELDS:
            np.testing.assert_array_equal(getattr(estimate, field), getattr(batch, field)[k])
    np.testing.assert_array_equal(batch.status == SensorStatus.MISSING, np.isnan(Y))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_copy_continues_bit_for_bit(make, clone):
    whole, first = make().run(Y, U), make()
    first.run(Y[:50], U[:50])
    second = clone(first)
    first.run(Y[:7], U[:7])
    rest = second.run(Y[50:], U[50:])
    assert type(second) is type(first)
    for field in [*FIELDS, "t"]:
        np.testing.assert_array_equal(getattr(rest, field), getattr(whole, field)[50:])


def test_a_fleet_equals_its_engines_run_alone(make):
    fleet = make().run_fleet(Y.reshape(4, 30, 6), U.reshape(4, 30, 2), threads=2)
    for engine, (y, u) in enumerate(zip(np.split(Y, 4), np.split(U, 4), strict=True)):
        np.testing.assert_array_equal(fleet.x[engine], make().run(y, u).x)


def test_each_engine_of_a_fleet_can_have_its_own_jacobian():
    C = np.random.default_rng(0).standard_normal((4, 6, 3))
    fleet = gaspath.KalmanFilter(gaspath.LinearModel(M=C[0]), 0.1, 1, 1).run_fleet(
        Y.reshape(4, 30, 6), C=C
    )
    for engine, y in enumerate(np.split(Y, 4)):
        alone = gaspath.KalmanFilter(gaspath.LinearModel(M=C[engine]), 0.1, 1, 1).run(y)
        np.testing.assert_allclose(fleet.x[engine], alone.x, atol=1e-13)


def test_any_array_layout_gives_the_same(make):
    expected = make().run(Y, U).x
    for layout in (
        np.asfortranarray(Y),
        Y[::-1].copy()[::-1],
        Y.tolist(),
        Y.astype(">f8"),
        np.ma.masked_invalid(Y),
    ):
        np.testing.assert_array_equal(make().run(layout, U).x, expected)
        np.testing.assert_array_equal(make().step(layout[0], U[0]).x, expected[0])
    np.testing.assert_array_equal(
        make().step(np.arange(6), U[0]).x, make().step(np.arange(6.0), U[0]).x
    )
    assert make().run(Y[:0], U[:0]).x.shape == (0, 7)


@pytest.mark.parametrize("kind", ["kalman", "h_infinity", "sensed_h_infinity", "huber", "ukf"])
def test_a_missing_sensor_is_as_if_it_were_not_there(kind):
    (cls, options), s = FILTERS[kind], SYSTEM
    without = cls(s.model.select([f"y{i}" for i in range(5)]), s.Q, s.R[:5, :5], s.P0, **options)
    gapped = np.column_stack([Y[:, :5], np.full(len(Y), np.nan)])
    np.testing.assert_allclose(
        cls(s.model, **s.noise, **options).run(gapped, U).x, without.run(Y[:, :5], U).x, atol=1e-10
    )


def wandering(rng, M, F, engines, steps, walk):
    """Readings with unit noise, and outputs, of health that starts with unit spread."""
    shape = (engines, steps, M.shape[1])
    health = rng.standard_normal((engines, 1, shape[2])) + rng.normal(0, walk, shape).cumsum(axis=1)
    return rng.normal(health @ M.T), health @ F.T


@pytest.mark.parametrize("dead", range(4))
def test_a_sensor_that_is_dead_for_good_stops_nothing_and_widens_the_band(kind, dead):
    (cls, options), rng = FILTERS[kind], np.random.default_rng(dead)
    M, F = 3 * np.eye(4) + rng.standard_normal((4, 4)), np.eye(4)
    readings, truth = wandering(rng, M, F, 40, 600, 0.05)
    readings[:, 200:, dead] = np.nan
    # A scaled update is the gain for a walk that is smaller by as much.
    Q = (0.05 / options.get("health_step", 1)) ** 2
    history = cls(gaspath.LinearModel(M=M, N=F), Q, 1, 1, **options).run_fleet(readings, threads=1)
    assert np.mean(abs(history.z - truth)[:, 200:] < 1.96 * history.z_sd[:, 200:]) > 0.9
    widest = np.median(history.z_sd.max(axis=2), axis=0)
    assert widest[-1] > 2 * widest[199]
    assert history.z_sd.max() < 10


def test_a_million_steps_with_health_that_no_sensor_sees(kind):
    (cls, options), rng = FILTERS[kind], np.random.default_rng(0)
    seen, unseen = [0.6, 0.8], [0.8, -0.6]
    model = gaspath.LinearModel(M=[seen], N=[seen, unseen])
    if kind == "steady":
        with pytest.raises(ValueError, match="no steady gain"):
            cls(model, 1e-4, 1, 1, **options)
        return
    options = options | ({"V": [seen]} if "V" in options else {})
    estimator = cls(model, (0.01 / options.get("health_step", 1)) ** 2, 1, 1, **options)
    readings = rng.normal(0.5, 1, (100_000, 1))
    for _ in range(10):
        history = estimator.run(readings)
    assert abs(history.z[:, 0] - 0.5).mean() < 0.15 and abs(history.z[:, 1]).max() < 1
    assert history.z_sd[-1, 0] < 0.2
    # The prior and a million steps of the walk; a fixed H-infinity weight bounds it from above.
    if kind == "h_infinity":
        assert history.z_sd[-1, 1] > np.sqrt(101)
    else:
        assert history.z_sd[-1, 1] == pytest.approx(np.sqrt(101), rel=1e-3)


@pytest.mark.parametrize("kind", ["kalman", "ukf"])
def test_a_gap_in_time_is_a_run_of_empty_rows(kind):
    cls, _ = FILTERS[kind]
    kept, steady_inputs = np.arange(len(Y)) % 5 < 2, np.ones_like(U)
    filled = cls(SYSTEM.model, **SYSTEM.noise).run(
        np.where(kept[:, None], Y, np.nan), steady_inputs
    )
    skipped = cls(SYSTEM.model, **SYSTEM.noise).run(
        Y[kept], steady_inputs[kept], t=np.flatnonzero(kept)
    )
    np.testing.assert_allclose(skipped.x, filled.x[kept], atol=1e-10)


def test_results_do_not_depend_on_units(kind):
    (cls, options), s = FILTERS[kind], SYSTEM
    y, x = 10.0 ** np.arange(-6, 12, 3), np.array([1e4, 1e-3, 1, 1, 1, 1, 1])
    m, states = s.model, x[:3, None]
    rescaled = gaspath.LinearModel(
        A=states * m.A / states.T, L=states * m.L, B=states * m.B,
        C=y[:, None] * m.C / states.T, M=y[:, None] * m.M, D=y[:, None] * m.D,
    )  # fmt: skip
    bound = {"constraints": Constraints(upper={"h0": 0, "x0": 0})}
    other = cls(
        rescaled,
        s.Q * np.outer(x, x),
        s.R * np.outer(y, y),
        s.P0 * np.outer(x, x),
        **options,
        **bound,
    )
    np.testing.assert_allclose(
        other.run(Y * y, U).x / x, cls(m, **s.noise, **options, **bound).run(Y, U).x, atol=1e-8
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.step(Y[0, :5], U[0]), r"y has shape \(5,\); expected \(6,\)"),
        (lambda f: f.step(Y[:1].T, U[0]), r"y has shape \(6, 1\)"),
        (lambda f: f.step(Y[0]), "has 2 inputs, so u is needed"),
        (lambda f: f.step(np.full(6, np.inf), U[0]), "use NaN for a missing reading"),
        (lambda f: f.step(Y[0], np.array([0, np.nan])), r"u\[1\] is nan"),
        (lambda f: f.step(["a"] * 6, U[0]), "real numbers"),
        (lambda f: f.step(Y[0], U[0], t=-1), "back in time"),
        (lambda f: f.run(Y[0], U[0]), r"Y has shape \(6,\); expected \(any, 6\)"),
        (lambda f: f.run(Y, U[1:]), "U has shape"),
        (lambda f: f.run(Y[:3], U[:3], t=[10, 11, 11.5]), "row 2: .*whole sample periods"),
        (
            lambda f: f.run(Y[:2], U[:2], R=[np.eye(6), -np.eye(6)]),
            "R is not positive|takes no time-varying",
        ),
    ],
)
def test_bad_input_is_named_and_leaves_the_state(kind, call, message):
    cls, options = FILTERS[kind]
    estimator = cls(SYSTEM.model, **SYSTEM.noise, **options)
    estimator.run(Y[:5], U[:5])
    before = pickle.dumps(estimator)
    with pytest.raises(ValueError, match=message):
        call(estimator)
    assert pickle.dumps(estimator) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": np.eye(6)}, r"Q has shape \(6, 6\); expected \(7, 7\)"),
        ({"R": 0}, "R is not positive definite"),
        ({"R": np.ones((6, 6))}, "R is not positive definite"),
        ({"P0": 2 - np.eye(7)}, "P0 is not positive semidefinite"),
        ({"Q": np.tri(7)}, "Q is not symmetric"),
        ({"x0": [1]}, "x0 has shape"),
    ],
)
def test_bad_settings_are_named(kind, change, message):
    cls, options = FILTERS[kind]
    with pytest.raises(ValueError, match=message):
        cls(SYSTEM.model, **SYSTEM.noise | change, **options)


def test_ctrl_c_from_another_thread_stops_a_long_run_and_leaves_the_state():
    # The other thread can only send it because the run has released the GIL. The run would take
    # minutes: every row lies 10,000 periods after the last.
    kf = gaspath.KalmanFilter(SYSTEM.model, **SYSTEM.noise)
    rows = 100_000
    arrays = np.zeros((rows, 6)), np.zeros((rows, 2))
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        kf.run(*arrays, t=1e4 * np.arange(rows))
    np.testing.assert_array_equal(kf.P, SYSTEM.P0)
