import numpy as np
import pytest
from scipy.optimize import minimize

import gaspath
from gaspath import Constraints, Huber, HuberFilter, SensorStatus
from systems import random_system

AS_PUBLISHED = Huber(outliers_inform=True, max_isolated=0)


def equation_14(information, G, R, sigma, residual, room):
    """The paper's QP in the step, b+ and b-: its Hessian, linear term and bounds."""
    n, m = len(information), len(G)
    M, weight = np.hstack([G, np.eye(m), -np.eye(m)]), np.linalg.inv(R)
    H = M.T @ weight @ M
    H[:n, :n] += information
    f = np.r_[np.zeros(n), 1.399 / sigma, 1.399 / sigma] - M.T @ weight @ residual
    return H, f, np.r_[np.full(n, -np.inf), np.zeros(2 * m)], np.r_[room, np.full(2 * m, np.inf)]


def minimise(H, f, lower, upper):
    return minimize(
        lambda z: (z @ H @ z / 2 + f @ z, H @ z + f),
        np.zeros(len(f)),
        jac=True,
        method="SLSQP",
        bounds=list(zip(lower, upper, strict=True)),
        options={"ftol": 1e-15, "maxiter": 500},
    ).x


@pytest.mark.parametrize("constrained", [False, True], ids=["QPR", "QPRC"])
def test_algorithm_2_with_a_direct_solve_of_14(constrained):
    s = random_system(states=0, health=5, sensors=8, steps=40)
    s.Y[np.random.default_rng(1).random(s.Y.shape) < 0.1] += 10
    input_noise = 0.1 * np.eye(2)
    R, sigma = s.R + s.D @ input_noise @ s.D.T, np.sqrt(np.diag(s.R))
    constraints = Constraints(upper=0.1, max_rise=0.03) if constrained else None
    hf = HuberFilter(
        s.model, **s.noise, huber=AS_PUBLISHED, constraints=constraints, input_noise=input_noise
    )

    w, information, outliers = np.zeros(5), np.linalg.inv(s.P0), 0
    for y, u in zip(s.Y, s.U, strict=True):
        information -= information @ np.linalg.solve(information + np.linalg.inv(s.Q), information)
        room = np.minimum(0.1 - w, 0.03) if constrained else np.full(5, np.inf)
        H, f, lower, upper = equation_14(information, s.C, R, sigma, y - s.C @ w - s.D @ u, room)
        answer = minimise(H, f, lower, upper)
        w = w + answer[:5]
        information += s.C.T @ np.linalg.solve(R, s.C)

        estimate = hf.step(y, u)
        np.testing.assert_allclose(estimate.x, w, atol=1e-6)
        np.testing.assert_allclose(estimate.fault, answer[5:13] - answer[13:], atol=1e-5)
        np.testing.assert_allclose(hf.information, information, rtol=1e-8)
        outliers += np.count_nonzero(estimate.fault)
    assert outliers > 30


def test_the_singular_form_and_the_filters_dual_agree():
    for seed in range(20):
        s = random_system(seed, states=0, health=11, sensors=16, inputs=0, steps=1)
        y, sigma = 3 * s.Y[0], np.sqrt(np.diag(s.R))
        hf = HuberFilter(s.model, **s.noise, constraints=Constraints(upper=0.1))
        H, f, lower, upper = equation_14(
            np.linalg.inv(s.P0 + s.Q), s.C, s.R, sigma, y, np.full(11, 0.1)
        )
        direct = gaspath.solve_qp(H, f, lower=lower, upper=upper)
        np.testing.assert_allclose(hf.step(y).x, direct.x[:11], atol=1e-8)


def test_with_a_far_threshold_it_is_the_kalman_filter():
    s = random_system(gaps=0.1)
    for constraints in (
        None,
        Constraints(upper=0.2, A=np.ones((1, 7)), b=[0]),
        Constraints(upper=0, softness=0.1),
    ):
        robust = HuberFilter(
            s.model, **s.noise, huber=Huber(threshold=1e6, max_isolated=0), constraints=constraints
        )
        kalman = gaspath.KalmanFilter(s.model, **s.noise, constraints=constraints)
        np.testing.assert_allclose(robust.run(s.Y, s.U).x, kalman.run(s.Y, s.U).x, atol=1e-9)


def test_a_discounted_reading_does_not_shrink_the_covariance():
    model = gaspath.LinearModel(M=[[1.0], [1.0], [1.0]])
    spiked, gapped = HuberFilter(model, 0, 1, 1), gaspath.KalmanFilter(model, 0, 1, 1)
    assert spiked.step([0, 0, 50]).status.tolist() == [0, 0, SensorStatus.SPIKE]
    gapped.step([0, 0, np.nan])
    np.testing.assert_allclose(spiked.P, gapped.P)


def test_a_biased_lane_is_isolated_sized_and_readmitted():
    rng = np.random.default_rng(0)
    model = gaspath.LinearModel(M=np.eye(3)).select(["y0", "y0", "y1", "y1", "y2", "y2"])
    Y = rng.standard_normal((3000, 6))
    Y[500:2500, 2] += 5
    run = HuberFilter(model, 1e-4, 1, 1).run(Y)
    forgetful = HuberFilter(model, 1e-4, 1, 1, huber=AS_PUBLISHED).run(Y)

    isolated = run.status == SensorStatus.BIAS
    assert isolated[530:2500, 2].all()
    assert isolated.sum() == isolated[500:2560, 2].sum()
    assert run.fault[530:2500, 2].mean() == pytest.approx(5, abs=0.15)
    assert abs(run.x[100:, 1]).max() < 0.5 < 1 < abs(forgetful.x[100:, 1]).max()


@pytest.mark.parametrize("short", [0, 100])
def test_every_fault_is_written_whether_or_not_its_array_starts_as_zeros(short, monkeypatch):
    def dirty(leading, widths):
        return [np.full((*leading, width), 7.0) for width in widths]

    monkeypatch.setattr("gaspath.filters.base.SHORT", short)
    monkeypatch.setattr("gaspath.filters.base.unfilled", dirty)
    Y = np.zeros((5, 3))
    Y[2, 1] = 50.0
    model = gaspath.LinearModel(M=np.ones((3, 1)))
    faults = gaspath.HuberFilter(model, Q=0, R=1.0, P0=0.01).run(Y).fault
    np.testing.assert_array_equal(faults != 0, Y != 0)
