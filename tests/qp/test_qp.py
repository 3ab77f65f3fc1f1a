import _thread
import itertools
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gaspath import _core, solve_qp
from systems import daqp_solve, random_covariance


def built_backwards(seed, size, rows, active, condition=100.0, weak=0, repeats=0):
    """A problem whose answer is chosen first. `weak` active rows have a multiplier of zero."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
    H = basis * np.geomspace(1, 1 / condition, size) @ basis.T
    x, A = rng.standard_normal(size), rng.standard_normal((rows, size))
    A[active - repeats : active] = 3 * A[:repeats]
    multipliers = np.r_[np.zeros(weak), rng.random(active - weak) + 0.1, np.zeros(rows - active)]
    slack = np.r_[np.zeros(active), rng.random(rows - active) + 0.01]
    return {"H": H, "f": -H @ x - A.T @ multipliers, "A": A, "b": A @ x + slack}, x


@pytest.mark.parametrize(
    "shape",
    [
        {"size": 1, "rows": 2, "active": 1},
        {"size": 8, "rows": 20, "active": 5},
        {"size": 30, "rows": 90, "active": 30},
        {"size": 10, "rows": 20, "active": 6, "condition": 1e8},
        {"size": 8, "rows": 20, "active": 6, "weak": 3},
        {"size": 8, "rows": 20, "active": 6, "repeats": 3},
        {"size": 5, "rows": 40, "active": 25, "weak": 10},
        {"size": 6, "rows": 30, "active": 20, "repeats": 5, "condition": 1e6},
    ],
    ids=str,
)
def test_finds_the_answer_that_the_problem_was_built_from(shape):
    for seed in range(40):
        problem, x = built_backwards(seed, **shape)
        result = solve_qp(**problem)
        assert result.status == "optimal", seed
        np.testing.assert_allclose(result.x, x, atol=1e-9 + 1e-14 * shape.get("condition", 1))


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(0, 25), st.integers(0, 3))
def test_agrees_with_daqp_on_the_answer_or_on_there_being_none(seed, size, rows, equalities):
    rng = np.random.default_rng(seed)
    H, f = random_covariance(rng, size), 3 * rng.standard_normal(size)
    A, b = rng.standard_normal((rows, size)), rng.standard_normal(rows) + 1
    A_eq = rng.standard_normal((min(equalities, size - 1), size))
    b_eq = rng.standard_normal(len(A_eq))
    lower, upper = np.where(rng.random((2, size)) < 0.5, np.inf, rng.random((2, size))) * [
        [-1],
        [1],
    ]

    result = solve_qp(H, f, A, b, lower, upper, A_eq=A_eq, b_eq=b_eq)

    every = np.vstack([np.eye(size), A, A_eq])
    expected = daqp_solve(
        H, f, every, np.r_[lower, np.full(rows, -np.inf), b_eq], np.r_[upper, b, b_eq]
    )
    if expected is None:
        assert result.status == "infeasible"
        assert np.isnan(result.x).all()
    else:
        assert result.status == "optimal"
        np.testing.assert_allclose(result.x, expected, atol=1e-8)
        np.testing.assert_allclose(H @ result.x + f, -every.T @ result.multipliers, atol=1e-7)
        assert ((lower <= result.x) & (result.x <= upper)).all()


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 14))
def test_linear_programs_with_many_ties_agree_with_highs(seed, size, rows):
    rng = np.random.default_rng(seed)
    f, A, b = (
        rng.integers(-2, 3, size),
        rng.integers(-1, 2, (rows, size)),
        rng.integers(-1, 3, rows),
    )
    feasible = linprog(0 * f, A, b, bounds=(None, None)).status == 0
    expected = linprog(f, A, b, bounds=(None, None))
    result = solve_qp(np.zeros((size, size)), f, A, b)
    if expected.status == 0:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(expected.fun, abs=1e-7)
    else:
        assert result.status == ("unbounded" if feasible else "infeasible")


def test_a_singular_hessian_reaches_the_least_objective():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        root, x, A = (
            rng.standard_normal((4, 9)),
            rng.standard_normal(9),
            rng.standard_normal((12, 9)),
        )
        H, multipliers = root.T @ root, np.r_[rng.random(4), np.zeros(8)]
        f = -H @ x - A.T @ multipliers
        result = solve_qp(H, f, A, A @ x + (multipliers == 0))
        assert result.status == "optimal", seed
        assert result.objective == pytest.approx(x @ H @ x / 2 + f @ x, abs=1e-7)


def test_beales_cycling_example():
    A = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    result = solve_qp(np.zeros((4, 4)), [-0.75, 20, -0.5, 6], A, [0, 0, 1], lower=0)
    np.testing.assert_allclose(result.x, [1, 0, 1, 0], atol=1e-8)


def test_the_answer_does_not_depend_on_units():
    problem, x = built_backwards(0, 8, 20, 5)
    rng = np.random.default_rng(1)
    variables, rows = 10.0 ** rng.integers(-6, 7, 8), 10.0 ** rng.integers(-8, 9, 20)
    result = solve_qp(
        1e-9 * problem["H"] * np.outer(variables, variables),
        1e-9 * problem["f"] * variables,
        problem["A"] * np.outer(rows, variables),
        problem["b"] * rows,
    )
    np.testing.assert_allclose(result.x * variables, x, atol=1e-9)


def test_a_variable_without_curvature_beside_a_very_stiff_one():
    result = solve_qp(
        np.diag([966, 1000, 2.5e12, 0]), np.zeros(4), A_eq=[[1, 1, 1, 0], [0, 1, 0, 1]], b_eq=[1, 2]
    )
    shares = 1 / np.array([966, 1000, 2.5e12])
    shares /= shares.sum()
    np.testing.assert_allclose(result.x, [*shares, 2 - shares[1]], rtol=1e-8)


def badly_scaled(seed, kind):
    """A problem in sound units, and factors that put its variables, rows and cost in others."""
    rng = np.random.default_rng(seed)
    size, rows = rng.integers(2, 10), rng.integers(1, 12)
    root = rng.standard_normal((size - 1 if kind == "low rank" else 2 * size, size))
    root *= rng.random(size) < {"some flat": 0.6, "linear": 0}.get(kind, 1)
    A = rng.standard_normal((rows, size)) * (rng.random((rows, size)) < 0.6)
    problem = root.T @ root, rng.standard_normal(size), A, rng.random(rows), 1 + rng.random(size)
    return problem, [10.0 ** rng.uniform(-6, 6, n) for n in (size, rows, 1)]


@pytest.mark.parametrize("kind", ["regular", "low rank", "some flat", "linear"])
def test_badly_scaled_problems_agree_with_daqp_on_the_well_scaled_ones(kind):
    for seed in range(100):
        (H, f, A, b, box), (unit, row, cost) = badly_scaled(seed, kind)
        result = solve_qp(
            cost * H * np.outer(unit, unit),
            cost * f * unit,
            A * np.outer(row, unit),
            b * row,
            -box / unit,
            box / unit,
        )
        # DAQP needs some curvature; this much moves the least objective by under 1e-6.
        curved = H + 1e-7 * np.eye(len(f)) * (kind != "regular")
        every = np.vstack([np.eye(len(f)), A])
        x = daqp_solve(curved, f, every, np.r_[-box, np.full(len(b), -np.inf)], np.r_[box, b])
        assert result.status == "optimal", seed
        assert result.objective / cost[0] == pytest.approx(x @ H @ x / 2 + f @ x, abs=1e-6), seed
        assert (every @ (result.x * unit) <= np.r_[box, b] + 1e-7).all(), seed


def test_ctrl_c_stops_a_large_problem(monkeypatch):
    problem, x = built_backwards(0, 100, 300, 60)
    np.testing.assert_allclose(solve_qp(**problem).x, x, atol=1e-9)

    returned, solver = [], _core.QpSolver

    class Interrupted:
        def __init__(self, *sizes):
            self.solver = solver(*sizes)

        def solve(self, *arguments):
            threading.Timer(0.02, _thread.interrupt_main).start()
            # With no Python code between the two calls, only the solver can raise before the note.
            returned.extend(itertools.starmap(self.solver.solve, [arguments]))

    monkeypatch.setattr(_core, "QpSolver", Interrupted)
    A = np.random.default_rng(0).standard_normal((1200, 600))
    with pytest.raises(KeyboardInterrupt):
        solve_qp(np.eye(600), np.full(600, 100), A, np.ones(1200))
    assert not returned


@pytest.mark.parametrize(
    ("constraints", "status"),
    [
        ({"A": [[0, 0]], "b": [0]}, "optimal"),
        ({"A": [[0, 0]], "b": [-1]}, "infeasible"),
        ({"A": [[1, 1], [-1, -1]], "b": [1, -1]}, "optimal"),
        ({"A": [[1, 1], [-1, -1]], "b": [1, -1 - 1e-7]}, "infeasible"),
        ({"A": [[1, 1]], "b": [np.inf]}, "optimal"),
        ({"A": [[1, 1]], "b": [-np.inf]}, "infeasible"),
        ({"A_eq": [[1, 1], [2, 2]], "b_eq": [1, 2]}, "optimal"),
        ({"A_eq": [[1, 1], [2, 2]], "b_eq": [1, 3]}, "infeasible"),
        ({"lower": 1, "upper": 0}, "infeasible"),
        ({"lower": 1, "upper": 1}, "optimal"),
        ({"lower": 1, "max_iterations": 1}, "iteration_limit"),
    ],
)
def test_degenerate_rows(constraints, status):
    assert solve_qp(np.eye(2), [1, 2], **constraints).status == status


@pytest.mark.parametrize(
    "H", [[[1, 0], [0, -1]], [[1, 2], [2, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1e-12]]]
)
def test_a_hessian_with_a_negative_eigenvalue_is_not_convex(H):
    assert solve_qp(H, [0, 0], lower=-1, upper=1).status == "not_convex"


def test_a_warm_start_needs_no_change_when_right_and_does_no_harm_when_wrong():
    problem, x = built_backwards(0, 8, 20, 5)
    cold = solve_qp(**problem)
    assert cold.iterations >= 5
    assert solve_qp(**problem, warm_start=cold).iterations == 0
    for seed in range(1, 30):
        other, _ = built_backwards(seed, 8, 20, 8)
        wrong = solve_qp(**other | {"A": other["A"][::-1], "b": other["b"][::-1]})
        np.testing.assert_allclose(solve_qp(**problem, warm_start=wrong).x, x, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": np.eye(3)}, r"H has shape \(3, 3\); expected \(2, 2\)"),
        ({"H": [[1, 1], [0, 1]]}, "not symmetric"),
        ({"f": [1, np.nan]}, r"f\[1\] is nan"),
        ({"A": [[1, 1]]}, "A and b must be given together"),
        ({"lower": [0, 0, 0]}, "lower has shape"),
        ({"A": np.zeros((6000, 2)), "b": np.zeros(6000)}, "at most 5000"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve_qp(**{"H": np.eye(2), "f": [1, 2]} | change)
