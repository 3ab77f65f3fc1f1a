"""A fit does not depend on the processor, or on how busy it is."""

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import gaspath
from gaspath.design import fit_arrays
from gaspath.design.fitting import arrays
from gaspath.design.fitting.hinges import place_hinges


def test_rounding_errors_do_not_move_the_hinges():
    rng = np.random.default_rng(0)
    v = rng.standard_normal((300, 6))
    responses = abs(v @ rng.standard_normal((6, 40)) + 0.5) @ rng.standard_normal((40, 4))
    # Another order of the rows is another order of every sum, as under another BLAS kernel.
    np.testing.assert_array_equal(
        place_hinges(v, responses, 12), place_hinges(v[::-1], responses[::-1], 12)
    )


def test_a_fit_keeps_to_one_thread_and_knows_its_error_in_an_output(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, best_surface = [], arrays.best_surface
    monkeypatch.setattr(
        arrays, "best_surface", lambda *given: seen.append(threads()) or best_surface(*given)
    )
    rng = np.random.default_rng(0)
    health, speed = rng.uniform(-0.03, 0, 400), rng.uniform(1, 2, 400)
    with threadpool_limits(2, "blas"):
        before = threads()
        fit = fit_arrays(
            conditions={"speed": speed},
            health={"hpc_eff": health},
            sensors={"T3": 500 * speed * np.exp(-health)},
            outputs={"Fn": 1000 * speed * np.exp(rng.normal(health, 0.01))},
        )
        assert threads() == before
    assert seen[0] <= {1}
    estimate = gaspath.KalmanFilter(fit.model, 0, 1, 0).step([750.0], [1.5])
    np.testing.assert_allclose(estimate.z_sd, 0.01 * 1500, rtol=0.1)
