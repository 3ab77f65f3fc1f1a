"""Ridge regression on monomials and hinges, with its form chosen by cross-validation."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gaspath.arrays import Array
from gaspath.design.fitting.hinges import hinge_values, place_hinges

Monomials = list[tuple[int, ...]]
Labels = NDArray[np.intp]

FOLDS = 5
MAX_DEGREE = 3
MAX_MONOMIALS = 300
ROWS_PER_HINGE = 12
MIN_HINGES = 8
MAX_ROWS_TO_PLACE_HINGES = 4000
PENALTIES = 10.0 ** np.arange(-12, 0.5, 1)
"""Per row, on the coefficients of features of about unit size."""
WORTH_A_LARGER_FORM = 0.02
"""The least share by which a larger form must cut the error."""


@dataclass(frozen=True)
class Form:
    """A form of regression, and how well it predicts rows that it was not fitted to."""

    monomials: Monomials
    hinge_count: int
    penalty: float
    residuals: Array
    """Of each row, from the fit that left out its fold."""
    score: float
    """The mean over responses of the log of the root mean square residual."""


@dataclass(frozen=True)
class Surface:
    """A form, fitted to all rows."""

    monomials: Monomials
    hinges: Array
    coefficients: Array
    residuals: Array
    """Of each row, from the fit that left out its fold."""

    def at(self, v: Array) -> Array:
        return np.asarray(_features(v, self.monomials, self.hinges) @ self.coefficients)


def best_surface(
    v: Array, responses: Array, engines: Labels, max_hinges: int, flags: int
) -> Surface:
    """The last `flags` columns of `v` are valves, which each add a constant."""
    folds = assign_folds(engines)
    form = best_polynomial(v, responses, folds, flags)
    form = _with_hinges_if_better(form, v, responses, folds, max_hinges)
    hinges = _hinges(v, responses, form.hinge_count)
    coefficients = _ridge(_features(v, form.monomials, hinges), responses, [form.penalty])[0]
    return Surface(form.monomials, hinges, coefficients, form.residuals)


def polynomial_terms(v: Array, flags: int) -> Array:
    """Those of the largest polynomial that so many rows can bear, but for the constant."""
    return _features(v, _polynomials(len(v), v.shape[1], flags)[-1], np.empty((0, v.shape[1] + 1)))[
        :, 1:
    ]


def assign_folds(engines: Labels) -> Labels:
    """Whole engines are left out together if there are enough; otherwise rows, at random."""
    if len(np.unique(engines)) >= FOLDS:
        return np.unique(engines, return_inverse=True)[1] % FOLDS
    return np.random.default_rng(0).permutation(len(engines)) % FOLDS


def best_polynomial(v: Array, responses: Array, folds: Labels, flags: int) -> Form:
    """The polynomial that predicts best. NaN responses are missing."""
    choices = _polynomials(len(v), v.shape[1], flags)
    return functools.reduce(_better, (_validate(v, responses, folds, each, 0) for each in choices))


def _polynomials(rows: int, size: int, flags: int) -> list[Monomials]:
    """Of each degree that so many rows can bear."""
    smooth, valves = size - flags, [(index,) for index in range(size - flags, size)]
    return [
        [*_monomials(smooth, degree), *valves]
        for degree in range(1, MAX_DEGREE + 1)
        if degree == 1 or 1 < math.comb(smooth + degree, degree) <= min(rows / 2, MAX_MONOMIALS)
    ]


def _with_hinges_if_better(
    polynomial: Form, v: Array, responses: Array, folds: Labels, max_hinges: int
) -> Form:
    """A plane with hinges, unless `polynomial` predicts as well."""
    count = min(max_hinges, int(np.isfinite(responses).all(axis=1).sum()) // ROWS_PER_HINGE)
    spread = np.nanstd(responses, axis=0)
    is_exact = (np.nanstd(polynomial.residuals, axis=0) <= 1e-6 * spread + 1e-12).all()
    if is_exact or not v.size or count < max(1, min(MIN_HINGES, max_hinges)):
        return polynomial
    plane = _monomials(v.shape[1], 1)
    # Hinges are slow to place and seldom help with noisy rows, so one fold decides on the rest.
    trial = folds == 0
    trial_residuals = _held_out(v, responses, trial, plane, count)
    trial_score = min(_score(residuals, responses) for residuals in trial_residuals)
    if trial_score > _score(polynomial.residuals[trial], responses) - WORTH_A_LARGER_FORM:
        return polynomial
    return _better(polynomial, _validate(v, responses, folds, plane, count, trial_residuals))


def _better(smaller: Form, larger: Form) -> Form:
    return larger if larger.score < smaller.score - WORTH_A_LARGER_FORM else smaller


def _validate(
    v: Array,
    responses: Array,
    folds: Labels,
    monomials: Monomials,
    hinge_count: int,
    first_fold: Array | None = None,
) -> Form:
    residuals = np.empty((len(PENALTIES), *responses.shape))
    for fold in np.unique(folds):
        left_out = folds == fold
        residuals[:, left_out] = (
            first_fold
            if fold == 0 and first_fold is not None
            else _held_out(v, responses, left_out, monomials, hinge_count)
        )
    scores = [_score(each, responses) for each in residuals]
    best = int(np.argmin(scores))
    return Form(monomials, hinge_count, PENALTIES[best], residuals[best].copy(), scores[best])


def _held_out(
    v: Array, responses: Array, left_out: NDArray[np.bool_], monomials: Monomials, hinge_count: int
) -> Array:
    """For each penalty, the residuals of the rows left out of a fit to the others."""
    kept = ~left_out
    features = _features(v, monomials, _hinges(v[kept], responses[kept], hinge_count))
    coefficients = _ridge(features[kept], responses[kept], PENALTIES.tolist())
    residuals: Array = responses[left_out] - features[left_out] @ coefficients
    return residuals


def _score(residuals: Array, responses: Array) -> float:
    present = np.isfinite(residuals)
    squares = np.sum(residuals**2, axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
    # The floor keeps a response that is fitted exactly from deciding by its rounding errors.
    floor = (1e-4 * np.nanstd(responses, axis=0)) ** 2 + 1e-20
    return float(np.mean(np.log(squares + floor)) / 2)


def _monomials(size: int, degree: int) -> Monomials:
    return [
        factors
        for count in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(size), count)
    ]


def _hinges(v: Array, responses: Array, count: int) -> Array:
    complete = np.flatnonzero(np.isfinite(responses).all(axis=1))
    if not count or len(complete) <= count:
        return np.empty((0, v.shape[1] + 1))
    rows = np.random.default_rng(0).permutation(complete)[:MAX_ROWS_TO_PLACE_HINGES]
    return place_hinges(v[rows], responses[rows], count)


def _features(v: Array, monomials: Monomials, hinges: Array) -> Array:
    products = [v[:, list(factors)].prod(axis=1) for factors in monomials]
    return np.column_stack([*products, hinge_values(v, hinges)])


def _ridge(features: Array, responses: Array, penalties: Sequence[float]) -> Array:
    """Coefficients by penalty, feature and response. The first feature, 1, has no penalty."""
    coefficients = np.zeros((len(penalties), features.shape[1], responses.shape[1]))
    present = np.isfinite(responses)
    whole_gram = features.T @ features
    same_rows: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(present.any(axis=0)):
        same_rows.setdefault(present[:, column].tobytes(), []).append(int(column))
    for columns in same_rows.values():
        rows = present[:, columns[0]]
        moments = (whole_gram - features[~rows].T @ features[~rows]) / rows.sum()
        means, levels = moments[0, 1:], responses[rows][:, columns].mean(axis=0)
        variances, directions = np.linalg.eigh(moments[1:, 1:] - np.outer(means, means))
        centred = np.where(rows[:, None], responses[:, columns] - levels, 0)
        along = directions.T @ (centred.T @ features).T[1:] / rows.sum()
        # Directions that collinear conditions leave empty hold nothing but rounding errors.
        along[variances <= 1e-13 * variances.max(initial=0)] = 0
        for solution, penalty in zip(coefficients, penalties, strict=True):
            slopes = directions @ (along / (np.abs(variances) + penalty)[:, None])
            solution[:, columns] = np.vstack([levels - means @ slopes, slopes])
    return coefficients
