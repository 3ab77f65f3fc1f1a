"""Fitting on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A fit's products are small and many, so on a busy machine threads mostly wait."""
    with threadpool_limits(1, "blas"):
        yield
