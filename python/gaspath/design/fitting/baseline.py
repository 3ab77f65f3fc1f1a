"""A fleet's baseline from its whole history, in which no engine need be new.

A reading is the baseline at its conditions, plus its engine's slow trend. The trends are taken out
of the readings and of the baseline's terms alike, so that a season is not mistaken for wear. The
baseline's level is that of the average engine at its first row.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaspath.arrays import Array
from gaspath.design.fitting.arrays import LEAST_OUTLIER_IN_FLIGHTS, SCREENING_PASSES, scaled
from gaspath.design.fitting.errors import is_outlier
from gaspath.design.fitting.histories import STARTING_ROWS, Histories
from gaspath.design.fitting.rows import MAX_ROWS, Rows
from gaspath.design.fitting.surface import Surface, best_surface, polynomial_terms


@dataclass(frozen=True)
class Baseline:
    rows: Rows
    """Those that the surface is fitted to, without their engines' trends."""
    surface: Surface
    values: Array
    """Each of the given rows' deviations; NaN where a reading is missing or absurd."""
    error: Array
    """The root mean square of each sensor's held-out residuals."""


def fleet_baseline(rows: Rows, histories: Histories, max_hinges: int) -> Baseline:
    v = scaled(rows)[1][:, rows.varying]
    terms = polynomial_terms(v, rows.varying_flags)
    quick_terms = terms - histories.trends(terms)
    ridge = 1e-6 * len(v) * np.eye(terms.shape[1])
    gram = quick_terms.T @ quick_terms + ridge

    # A reading that is missing or far off is filled in from the fit, which leaves the fit alone.
    readings = rows.responses
    is_usable = np.isfinite(readings)
    filled = np.where(is_usable, readings, np.nanmedian(readings, axis=0))
    for _ in range(3 * SCREENING_PASSES):
        explained = terms @ np.linalg.solve(gram, quick_terms.T @ filled)
        trends = histories.trends(filled - explained)
        residuals = readings - explained - trends
        is_usable = np.isfinite(readings) & ~is_outlier(residuals, LEAST_OUTLIER_IN_FLIGHTS)
        filled = np.where(is_usable, readings, explained + trends)

    usable = np.where(is_usable, readings, np.nan)
    level = [
        np.mean([line.start for line in histories.lines(column, STARTING_ROWS)])
        for column in (usable - explained).T
    ]
    steady = replace(rows, responses=readings - trends + level)
    steady = steady.without(np.isfinite(readings) & ~is_usable)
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
