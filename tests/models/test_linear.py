import json
import pickle

import numpy as np
import pytest
import scipy.signal

import gaspath
from gaspath import LinearModel, ScheduledModel, Variable
from systems import random_system


@pytest.mark.parametrize("rate", [0.01, 1, 300])
def test_a_continuous_model_steps_exactly_by_any_amount(rate):
    rng = np.random.default_rng(0)
    A, B = rate * (rng.standard_normal((3, 3)) - 3 * np.eye(3)), rng.standard_normal((3, 2))
    model = LinearModel(A=A, B=B, C=np.eye(3), dt=0.1, continuous=True)
    kf, x, P = gaspath.KalmanFilter(model, 0, 1, 1, x0=np.ones(3)), np.ones(3), np.eye(3)
    times = np.array([0.1, 0.13, 0.13, 0.5, 0.6])
    for t, dt in zip(times, np.diff(times, prepend=0), strict=True):
        Ad, Bd, *_ = scipy.signal.cont2discrete((A, B, np.eye(3), np.zeros((3, 2))), dt)
        x, P = Ad @ x + Bd @ [1, 2], Ad @ P @ Ad.T
        np.testing.assert_allclose(kf.step(np.full(3, np.nan), [1, 2], t=t).x, x, atol=1e-13)
        np.testing.assert_allclose(kf.P, P, atol=1e-13)


def test_a_trim_is_a_fixed_point_and_a_linearisation_is_the_model_itself():
    model = random_system().model
    x = model.trim([1, 2], {"h1": 0.5})
    np.testing.assert_allclose(model.predict(x, [1, 2]), x, atol=1e-12)
    again = model.linearize([1, 2], {"h1": 0.5})
    for letter in "ABCDLMFGN":
        np.testing.assert_allclose(getattr(again, letter), getattr(model, letter), atol=1e-9)
    np.testing.assert_allclose(
        again.measure(np.ones(7), [3, 4]).y, model.measure(np.ones(7), [3, 4]).y
    )


def spool(inlet=False):
    """A spool that obeys the similarity laws exactly."""

    def ratios(u):
        return (u[1] / 288.15, u[2] / 101325) if inlet else (1, 1)

    def settled(x, u):
        theta, delta = ratios(u)
        return 5000 * theta**0.5 * (u[0] / delta / theta**0.65) ** 0.5 * (1 + x[1])

    def predict(x, u, dt):
        theta, delta = ratios(u)
        return [x[0] + (settled(x, u) - x[0]) * -np.expm1(-2 * dt * delta / theta**0.5)]

    return gaspath.CallableModel(
        lambda x, u: [ratios(u)[1] * 1e5 * (1 + x[0] ** 2 / ratios(u)[0] / 5000**2)],
        predict=predict,
        trim=lambda x, u: [settled(x, u)],
        states=[Variable("N", "rpm", nominal=5000)],
        health=["eff"],
        inputs=[
            Variable("Wf", "kg/s", nominal=1),
            Variable("T2", "K", nominal=288.15),
            Variable("P2", "Pa", nominal=101325),
        ],
        sensors=[Variable("P3", "Pa")],
        dt=0.02,
    )


@pytest.mark.parametrize("schedule", ["Wf", "N"])
def test_a_scheduled_model_follows_the_nonlinear_one_across_its_points(schedule):
    engine = spool()
    model = ScheduledModel.sample(
        engine, [{"Wf": flow} for flow in np.linspace(0.4, 1.2, 9)], [schedule]
    )
    exact, x = engine.trim({"Wf": 0.45}), model.trim({"Wf": 0.45})
    for flow in np.linspace(0.45, 1.15, 400):
        exact, x = engine.predict(exact, {"Wf": flow}), model.predict(x, {"Wf": flow})
        assert x[0] == pytest.approx(exact[0], rel=4e-3)
        assert model.measure(x, {"Wf": flow}).y == pytest.approx(
            engine.measure(exact, {"Wf": flow}).y, rel=4e-3
        )
    assert model.measure(x, {"Wf": 1.15}).in_range
    assert not model.measure(model.trim({"Wf": 2}), {"Wf": 2}).in_range


def test_corrected_quantities_carry_a_point_to_another_day():
    engine = spool(inlet=True)
    here, there = [0.8, 300, 90_000], [0.8 * (250 / 300) ** 0.65 / 3, 250, 30_000]
    model = ScheduledModel.sample(engine, [here], [], inlet=("T2", "P2"))
    ours, exact = model.linearize(there), engine.linearize(there)
    np.testing.assert_allclose(model.trim(there), engine.trim(there), rtol=1e-9)
    for letter in "ALCM":
        np.testing.assert_allclose(getattr(ours, letter), getattr(exact, letter), rtol=1e-6)
    np.testing.assert_allclose(ours.B[:, 0], exact.B[:, 0], rtol=1e-6)


def test_a_ragged_schedule_reproduces_a_plane():
    plane = gaspath.CallableModel(
        lambda x, u: [(1 + u @ [2, 3]) * x[0]], health=1, inputs=2, sensors=1
    )
    model = ScheduledModel.sample(plane, [[0, 0], [0, 1], [0, 4], [2, 0], [2, 3]], ["u0", "u1"])
    assert model.measure([1], [0.5, 2.5]).y == pytest.approx(1 + 1 + 7.5)
    with pytest.raises(ValueError, match="same place"):
        ScheduledModel.sample(plane, [[0, 0], [0, 1]], ["u0"])


def test_the_agtf30_linear_models_load_and_give_back_each_point(data):
    path = data / "agtf30/linear_models.json"
    model = gaspath.load_model(path)
    for point in json.loads(path.read_text())["points"]:
        u = dict(zip(["Wf", "VAFN", "VBV"], point["u0"], strict=True))
        u |= {key: point[key] for key in ("mach", "alt_m", "T2_K", "P2_Pa")}
        answer = model.measure(np.r_[point["x0"], np.zeros(10)], u, jacobians=True)
        np.testing.assert_allclose(np.r_[answer.y, answer.z], point["y0"] + point["z0"], rtol=1e-9)
        np.testing.assert_allclose(
            answer.dy_dx, np.hstack([point["C"], point["M"]]), rtol=1e-6, atol=1e-6
        )


def test_a_model_is_saved_loaded_and_pickled_whole(tmp_path):
    model = random_system().model
    model.save(tmp_path / "model.json")
    for twin in (gaspath.load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert twin.signature == model.signature
        np.testing.assert_array_equal(
            twin.measure(np.ones(7), [1, 2]).y, model.measure(np.ones(7), [1, 2]).y
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a usable model file"),
        ("[]", "no JSON object"),
        ('{"format": 3}', "has format 3; this release reads 1"),
        ('{"format": 1}', "lacks the key 'model'"),
        ('{"format": 1, "model": {"kind": "oracle"}}', "unknown variant `oracle`"),
        ('{"points": []}', "not a usable model file"),
        pytest.param("[" * 100_000, "not a usable model file", id="nested"),
    ],
)
def test_a_bad_model_file_is_named(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        gaspath.load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": np.ones((2, 3)), "C": np.ones((1, 2))}, r"A has shape \(2, 3\); expected \(2, 2\)"),
        ({"A": np.eye(2), "C": np.ones((1, 3))}, r"C has shape \(1, 3\); expected \(any, 2\)"),
        ({"A": np.eye(2)}, "needs C"),
        ({"C": np.eye(2)}, "needs A"),
        ({"M": [[np.inf]]}, r"M\[0, 0\] is inf"),
        ({"M": np.eye(2), "names": ["fan_eff"]}, "names has 1 health; the matrices have 2"),
        ({"M": np.eye(2), "dt": 0}, "dt must be above 0"),
        ({"M": np.ones((1, 1001))}, "1 to 1000 states and health parameters"),
    ],
)
def test_bad_matrices_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(**arguments)
