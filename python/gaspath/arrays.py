"""Turning what a caller passes into arrays, or saying why not."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Shape = tuple[int | None, ...]
"""A shape in which None is any length."""


def floats(name: str, value: ArrayLike) -> Array:
    """`value` as C-ordered float64; masked elements become NaN, and durations seconds."""
    if (
        type(value) is np.ndarray
        and value.dtype == np.float64
        and value.flags.c_contiguous
        and value.flags.aligned
    ):
        return value
    try:
        given = np.asarray(value)
        if unreal := {"c": "complex", "M": "dates"}.get(given.dtype.kind):
            raise TypeError(f"they are {unreal}")
        if given.dtype.kind == "m":
            value = given / np.timedelta64(1, "s")
        if hasattr(value, "filled"):
            value = np.ma.asarray(value, dtype=float).filled(np.nan)
        return np.require(value, np.float64, ["C", "A", "E"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def temporal(value: Any) -> NDArray[Any] | None:
    """Any library's dates or durations as NumPy's, in UTC if they have a zone; else None."""
    array = np.asarray(value)
    if array.dtype == object and array.size:
        if all(isinstance(item, timedelta) for item in array.flat):
            return array.astype("m8[us]")
        if all(isinstance(item, date) for item in array.flat):
            return np.array([_moment(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in "YM":
        raise ValueError("months and years have no fixed length; give durations in days")
    return array if array.dtype.kind in "mM" else None


def _moment(day: date) -> np.datetime64:
    if day != day:  # pandas' NaT passes for a date.
        return np.datetime64("NaT", "us")
    if isinstance(day, datetime) and day.tzinfo:
        day = day.astimezone(UTC).replace(tzinfo=None)
    return np.datetime64(day)


def shaped(name: str, value: ArrayLike, *shapes: Shape) -> Array:
    """`value` as an array of one of these shapes."""
    array = floats(name, value)
    for shape in shapes:
        if len(shape) == array.ndim and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        ):
            return array
    accepted = " or ".join(str(shape).replace("None", "any") for shape in dict.fromkeys(shapes))
    raise ValueError(f"{name} has shape {array.shape}; expected {accepted}")


def finite(name: str, value: ArrayLike, *shapes: Shape) -> Array:
    """`value` as a finite array of one of these shapes."""
    array = shaped(name, value, *shapes)
    if not np.isfinite(array).all():
        raise _at_first(name, array, ~np.isfinite(array), "it must be finite")
    return array


def readings(name: str, value: ArrayLike, *shapes: Shape) -> Array:
    """The same, but NaN is allowed."""
    array = shaped(name, value, *shapes)
    if np.isinf(array).any():
        raise _at_first(name, array, np.isinf(array), "use NaN for a missing reading")
    return array


def limits(name: str, value: ArrayLike, size: int) -> Array:
    """One limit for each of `size` variables, which may be infinite; a scalar is for all."""
    array = np.broadcast_to(shaped(name, value, (size,), ()), size)
    if np.isnan(array).any():
        raise _at_first(name, array, np.isnan(array), "use infinity for no limit")
    return array


def covariance(name: str, value: ArrayLike, size: int) -> Array:
    """A matrix from itself, its diagonal or one variance. The core checks that it is positive."""
    array = finite(name, value, (size, size), (size,), ())
    return array if array.ndim == 2 else np.diag(np.broadcast_to(array, size))


def linear_rows(
    names: tuple[str, str], A: ArrayLike | None, b: ArrayLike | None, size: int
) -> tuple[Array, Array]:
    """The two sides of linear constraints on `size` variables; none if neither is given."""
    if A is None and b is None:
        return np.zeros((0, size)), np.zeros(0)
    if A is None or b is None:
        raise ValueError(f"{names[0]} and {names[1]} must be given together")
    rows = finite(names[0], A, (None, size))
    return rows, limits(names[1], shaped(names[1], b, (len(rows),)), len(rows))


def jacobian(function: Callable[[Array], Array], at: Array, steps: Array) -> Array:
    """Central differences of `function`, with one step for each element of `at`."""
    columns = [
        (function(at + nudge) - function(at - nudge)) / (2 * step)
        for step, nudge in zip(steps, np.diag(steps), strict=True)
    ]
    return np.column_stack(columns) if columns else np.zeros((len(function(at)), 0))


SHORT = 50_000
"""The most rows of results that share one block of memory."""


def unfilled(leading: tuple[int, ...], widths: Sequence[int]) -> list[Array]:
    """Arrays of shape `(*leading, width)`, for results.

    Page faults would be a sixth of a filter's time. NumPy asks for huge pages from 4 MB on, so
    short arrays share one block; long ones stay apart, so that each can be freed alone.
    """
    rows = math.prod(leading)
    if rows > SHORT:
        return [np.empty((*leading, width)) for width in widths]
    block, ends = np.empty(rows * sum(widths)), accumulate(rows * width for width in widths)
    # To the bindings' borrow check, an empty view overlaps its neighbours.
    return [
        block[end - rows * width : end].reshape(*leading, width)
        if rows * width
        else np.empty((*leading, width))
        for end, width in zip(ends, widths, strict=True)
    ]


def _at_first(name: str, array: Array, wrong: NDArray[np.bool_], advice: str) -> ValueError:
    index = tuple(int(i) for i in np.argwhere(wrong)[0])
    return ValueError(f"{name}{list(index) or ''} is {array[index]}; {advice}")
