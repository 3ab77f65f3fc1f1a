import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gaspath

Y = np.random.default_rng(0).standard_normal((2, 5, 1))


def held_up():
    """A filter whose model, in any other thread, waits at one barrier and then at the next."""
    barriers = [threading.Barrier(2, timeout=30) for _ in range(2)]
    waiting = list(barriers)

    def measure(x, u):
        while waiting and threading.current_thread() is not threading.main_thread():
            waiting.pop(0).wait()
        return 2 * x

    model = gaspath.CallableModel(measure, health=["h"], sensors=["y"])
    return gaspath.KalmanFilter(model, Q=0.1, R=1.0, P0=1.0), barriers


def test_a_filter_that_another_thread_is_running_says_so():
    kf, (started, resumed) = held_up()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(kf.run, Y[0])
        started.wait()
        for use in (lambda: kf.step(Y[0, 0]), lambda: kf.run(Y[0]), lambda: kf.x, lambda: kf.P):
            with pytest.raises(RuntimeError, match="in use, by another thread"):
                use()
        resumed.wait()
    np.testing.assert_array_equal(running.result().x, held_up()[0].run(Y[0]).x)


def test_threads_can_share_run_fleet():
    kf, (started, resumed) = held_up()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(kf.run_fleet, Y)
        started.wait()
        meanwhile = kf.run_fleet(Y)
        resumed.wait()
    np.testing.assert_array_equal(running.result().x, meanwhile.x)
