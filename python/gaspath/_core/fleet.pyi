from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from gaspath.arrays import Array

class Fleet:
    def __init__(
        self,
        description: str,
        callbacks: object,
        rows: Sequence[int],
        pace: tuple[float | None, bool],
        flags: tuple[int, int],
        threads: int | None,
        likelihood: bool = False,
    ) -> None:
        """`pace` is the ticks of time in one of the estimator's units, or None if a row is a
        flight; and whether times are dates. `flags` is the first maintenance flag and their count.
        With `likelihood`, each row's log-likelihood follows its outputs.
        """
    def latest(self, state: bytes) -> tuple[float, float] | None: ...
    def restore(self, engine: int, state: bytes, past: str | None = None) -> None: ...
    def run(
        self,
        engines: NDArray[np.uint32],
        when: tuple[tuple[Array, Array] | None, Array | None],
        inputs: Sequence[Array],
        smooth: bool,
        marks: NDArray[np.bool_] | None,
        advance: Callable[[int], None],
    ) -> tuple[Array, NDArray[np.uint8], list[tuple[int, int, str]], list[tuple[int, bytes]], str]:
        """`when` has the times and snapshots, and the cycles. Gives the outputs by column, each
        row's fate, (engine, row, cause) of failures, the state after each marked row, and the
        records of events as JSON."""
