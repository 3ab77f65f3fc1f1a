"""A fleet's baseline from its whole history, in which no engine need be new.

A reading is the baseline at its conditions, plus its engine's slow trend. The trends are taken out
of the readings and of the baseline's terms alike, so that a season is not mistaken for wear. The
baseline's level is that of the average engine at its first row.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from gaspath.arrays import Array
from gaspath.design.fitting.arrays import LEAST_OUTLIER_IN_FLIGHTS, SCREENING_PASSES, scaled
from gaspath.design.fitting.errors import engine_means, is_outlier
from gaspath.design.fitting.histories import STARTING_ROWS, Histories
from gaspath.design.fitting.rows import MAX_ROWS, Rows
from gaspath.design.fitting.surface import Surface, best_surface, polynomial_terms

SEASON_EXPONENT_SD = 0.05
"""How much more a reading may follow the season's temperature than the day's, as an exponent."""
SHARED_TREND_SD = 5e-4
"""How far a whole fleet's trend strays from a straight line for other reasons."""
GROSS_ERROR = 0.15
"""No wear puts a reading so far from the fleet's."""


@dataclass(frozen=True)
class Baseline:
    rows: Rows
    """Those that the surface is fitted to, without their engines' trends."""
    surface: Surface
    values: Array
    """Each of the given rows' deviations; NaN where a reading is missing or absurd."""
    error: Array
    """The root mean square of each sensor's held-out residuals."""


def fleet_baseline(
    rows: Rows, histories: Histories, T2_K: Array, wear: Array, max_hinges: int
) -> Baseline:
    """`wear` has the sign in which each sensor moves as engines wear."""
    v = scaled(rows)[1][:, rows.varying]
    terms = polynomial_terms(v, rows.varying_flags)
    quick_terms = terms - histories.trends(terms)
    ridge = 1e-6 * len(v) * np.eye(terms.shape[1])
    gram = quick_terms.T @ quick_terms + ridge

    # A reading that is missing or far off is filled in from the fit, which leaves the fit alone.
    readings = _without_gross_errors(rows.responses, terms)
    is_usable = np.isfinite(readings)
    filled = np.where(is_usable, readings, np.nanmedian(readings, axis=0))
    for _ in range(3 * SCREENING_PASSES):
        explained = terms @ np.linalg.solve(gram, quick_terms.T @ filled)
        trends = histories.trends(filled - explained)
        residuals = readings - explained - trends
        is_usable = np.isfinite(readings) & ~is_outlier(residuals, LEAST_OUTLIER_IN_FLIGHTS)
        filled = np.where(is_usable, readings, explained + trends)

    seasons = _seasons(trends, histories, T2_K, wear)
    explained, trends = explained + seasons, trends - seasons
    usable = np.where(is_usable, readings, np.nan)
    level = [
        np.mean([line.start for line in histories.lines(column, STARTING_ROWS)])
        for column in (usable - explained).T
    ]
    steady = replace(rows, responses=rows.responses - trends + level)
    steady = steady.without(np.isfinite(rows.responses) & ~is_usable)
    steady = steady.take(
        np.sort(np.random.default_rng(0).permutation(len(steady.engines))[:MAX_ROWS])
    )
    axes, fitted = scaled(steady)
    surface = best_surface(
        fitted[:, steady.varying],
        steady.responses,
        steady.engines,
        max_hinges,
        steady.varying_flags,
    )
    everywhere = np.column_stack(
        [axis.apply(u) for axis, u in zip(axes, rows.arguments.T, strict=True)]
    )
    values = readings - surface.at(everywhere[:, steady.varying])
    return Baseline(steady, surface, values, np.sqrt(np.nanmean(surface.residuals**2, axis=0)))


def _without_gross_errors(readings: Array, terms: Array) -> Array:
    """An engine's trend would follow a long spell of wrong readings, so they go first."""
    terms = np.c_[terms, np.ones(len(terms))]
    projection = np.linalg.pinv(terms, rcond=1e-4)
    filled = np.where(np.isfinite(readings), readings, np.nanmedian(readings, axis=0))
    for _ in range(3 * SCREENING_PASSES):
        explained = terms @ (projection @ filled)
        sound = np.where(is_outlier(readings - explained, GROSS_ERROR), np.nan, readings)
        filled = np.where(np.isfinite(sound), readings, explained)
    return sound


def _seasons(trends: Array, histories: Histories, T2_K: Array, wear: Array) -> Array:
    """The part of the trends that follows the season's temperature, and cannot be the fleet's wear.

    Day-to-day changes understate how readings follow the season: the probe is noisy, and humidity
    comes with summer. Over a few months a season looks like wear, unless the engines improve.
    """
    season = histories.trends(np.log(T2_K)[:, None])
    slow = np.column_stack([histories.times / max(np.ptp(histories.times), 1), season, trends])
    slow = (slow - engine_means(slow, histories.engines)) / (SHARED_TREND_SD * np.sqrt(len(slow)))
    terms = np.vstack([slow[:, :2], [0, 1 / SEASON_EXPONENT_SD]])
    exponents = [
        lsq_linear(terms * [sign or 1, 1], [*trend, 0], ([0, -np.inf], np.inf)).x[1]
        for trend, sign in zip(slow.T[2:], np.sign(wear), strict=True)
    ]
    return np.asarray((season - season.mean()) * exponents)
