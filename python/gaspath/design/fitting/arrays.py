"""Fitting a model to columns of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaspath.arrays import Array
from gaspath.design.fitting import errors
from gaspath.design.fitting.axes import Axis, limits
from gaspath.design.fitting.rows import Columns, Rows, gather_rows
from gaspath.design.fitting.surface import Surface, assign_folds, best_polynomial, best_surface
from gaspath.design.fitting.threads import one_blas_thread
from gaspath.models.base import Model
from gaspath.models.discrepancy import BORROWED_ERROR, TYPICAL_WEAR, Discrepancy

Influence = Mapping[str, Mapping[str, float]]

SCREENING_PASSES = 4
LEAST_OUTLIER_IN_FLIGHTS = 0.005
LEAST_OUTLIER_WITH_KNOWN_HEALTH = 0.25
"""Relative. Rows with known health are mostly simulated, and their large residuals are real."""


@dataclass(frozen=True)
class Fit:
    """A fitted model, and what cross-validation says of it."""

    model: Model
    """With its `misfit` and `noise`."""
    error: dict[str, float]
    """For each sensor and output, the relative rms error on rows left out of the fit."""
    rows: int
    """How many rows were used."""
    ignored: dict[str, int]
    """For each column, how many values were left out as missing or absurd."""
    notes: Sequence[str] = ()
    """What else the fit found, as sentences."""


@one_blas_thread()
def fit_arrays(
    *,
    conditions: Columns,
    sensors: Columns,
    health: Columns | None = None,
    influence: Influence | None = None,
    influence_error: float = BORROWED_ERROR,
    outputs: Columns | None = None,
    units: Mapping[str, str] | None = None,
    noise: Mapping[str, float] | None = None,
    engines: ArrayLike | None = None,
    own_offsets: bool = False,
    max_hinges: int = 64,
    flags: Columns | None = None,
) -> Fit:
    """Fit a steady model to columns given by name. NaN is a missing value.

    Give either the `health` of each row, as fractions, or healthy rows and `influence`, where
    `influence[sensor][parameter]` is in % per %, good to the share `influence_error`. `units` are
    those of the columns, by name, and `noise` is the relative standard deviation of the sensors for
    which it is known. `engines` labels the rows; `own_offsets` says that each engine's offsets are
    found when estimating, and so are not model error. `max_hinges = 0` keeps to polynomials.
    `flags` are conditions that are on or off, such as valves.
    """
    if (health is None) == (influence is None):
        raise ValueError("give exactly one of health (known for each row) and influence")
    units, outputs = units or {}, outputs or {}
    rows = gather_rows(health or {}, conditions, flags or {}, sensors, outputs, engines, units)
    gains = None if influence is None else _gains(influence, rows.response_names)
    health_names = list(health or {}) if gains is None else list(gains)
    if not health_names:
        raise ValueError("health names no parameter; give at least one")

    rows = _screened(rows, own_offsets)
    v = scaled(rows)[1][:, rows.varying]
    surface = best_surface(v, rows.responses, rows.engines, max_hinges, rows.varying_flags)
    model = Model(
        {"kind": "fitted", **fitted_spec(rows, surface, health_names, gains or {}, units)}
    )

    residuals = surface.residuals[:, : len(sensors)]
    within = errors.within_engines(residuals, rows.engines)
    found = errors.own_noise(within, len(residuals))
    declared = np.array([(noise or {}).get(name, np.nan) for name in sensors])
    misfit = errors.misfit(
        within if own_offsets else errors.second_moments(residuals), found, declared
    )
    if gains is not None:
        table = np.column_stack([*gains.values()])[: len(sensors)]
        unseen = Discrepancy.of_influence(table, influence_error)
        model.discrepancy = replace(unseen, phases=[replace(unseen.phases[0], noise=misfit.copy())])
        # Healthy rows cannot show this part. Without it a filter would trust, more than the table
        # deserves, the combinations of sensors in which the baseline happens to be exact.
        misfit += np.diag(np.sum((influence_error * TYPICAL_WEAR * table) ** 2, axis=1))
    error = np.sqrt(np.nanmean(surface.residuals**2, axis=0)).tolist()
    by_name = dict(zip(rows.response_names, error, strict=True))
    model.misfit, model.noise = misfit, found
    return Fit(model, by_name, len(v), rows.ignored)


def fitted_spec(
    rows: Rows,
    surface: Surface,
    health: Sequence[str],
    gains: Mapping[str, Array],
    units: Mapping[str, str],
) -> dict[str, Any]:
    """The model as the core takes it. With `gains` it is linear in health, which no row has.

    A constant argument explains nothing; it is kept only to flag rows that depart from it.
    """
    axes, v = scaled(rows)
    axes, v = [Axis()] * len(gains) + axes, np.pad(v, [(0, 0), (len(gains), 0)])
    error = np.sqrt(np.nanmean(surface.residuals**2, axis=0))
    error *= np.where(rows.logarithmic, 1, rows.size)
    return {
        "signature": _signature(rows, list(health), units),
        "axes": [asdict(axis) for axis in axes],
        "limits": limits(v, len(health), rows.flag_count, health_varies=not gains),
        **_terms(surface, rows, v.shape[1], (rows.varying + len(gains)).tolist(), gains),
        "logarithmic": rows.logarithmic.tolist(),
        "output_errors": error[rows.sensor_count :].tolist(),
    }


def scaled(rows: Rows) -> tuple[list[Axis], Array]:
    """The axes of the arguments, and the rows on them. A valve stays 0 or 1."""
    smooth = len(rows.argument_names) - rows.flag_count
    axes = [
        Axis.of(column, logarithmic=rows.scales_by_ratio[index], bounded=index >= rows.health_count)
        for index, column in enumerate(rows.arguments.T[:smooth])
    ] + [Axis()] * rows.flag_count
    v = np.empty_like(rows.arguments)
    for index, axis in enumerate(axes):
        v[:, index] = axis.apply(rows.arguments[:, index])
    return axes, v


def _screened(rows: Rows, own_offsets: bool) -> Rows:
    """The rows without the readings that the others contradict, nor the engines' offsets."""
    least = LEAST_OUTLIER_WITH_KNOWN_HEALTH if rows.health_count else LEAST_OUTLIER_IN_FLIGHTS
    for _ in range(SCREENING_PASSES):
        v = scaled(rows)[1]
        folds = assign_folds(rows.engines)
        residuals = best_polynomial(v, rows.responses, folds, rows.flag_count).residuals
        outliers = errors.is_outlier(residuals, least)
        outliers[:, rows.sensor_count :] = False
        if own_offsets:
            offsets = errors.engine_means(np.where(outliers, np.nan, residuals), rows.engines)
            rows = rows.shifted(offsets.mean(axis=0) - offsets)
        elif not outliers.any():
            break
        rows = rows.without(outliers)
    return rows


def _gains(influence: Influence, responses: list[str]) -> dict[str, Array]:
    """For each health parameter, its coefficient in each response."""
    names = list(dict.fromkeys(name for row in influence.values() for name in row))
    for response in responses:
        if response not in influence:
            raise ValueError(f"the influence table lacks {response!r}; it has {list(influence)}")
        for name in names:
            if not np.isfinite(influence[response].get(name, np.nan)):
                raise ValueError(f"the influence table has no number for {name!r} on {response!r}")
    return {name: np.array([influence[each][name] for each in responses]) for name in names}


def _terms(
    surface: Surface, rows: Rows, size: int, varying: list[int], gains: Mapping[str, Array]
) -> dict[str, Any]:
    """The monomials, hinges and coefficients over all `size` arguments."""
    placed, coefficients = surface.hinges, surface.coefficients
    hinges = np.zeros((len(placed), size + 1))
    hinges[:, [*varying, -1]] = placed
    monomials = [[index] for index in range(len(gains))]
    monomials += [[varying[index] for index in factors] for factors in surface.monomials]
    # Responses were fitted as logarithms, or else as multiples of their size.
    linear_gain = np.where(rows.logarithmic, 1, rows.nominal / rows.size)
    coefficients = np.vstack([*(gain * linear_gain for gain in gains.values()), coefficients])
    coefficients *= np.where(rows.logarithmic, 1, rows.size)
    return {
        "monomials": monomials,
        "hinges": hinges.tolist(),
        "coefficients": coefficients.tolist(),
    }


def _signature(rows: Rows, health: list[str], units: Mapping[str, str]) -> dict[str, Any]:
    def variables(names: list[str], nominal: Array) -> list[dict[str, Any]]:
        return [
            {"name": name, "unit": units.get(name, ""), "nominal": float(value)}
            for name, value in zip(names, nominal, strict=True)
        ]

    # A row that was flown, because the medians of related conditions may be no engine's state.
    conditions = rows.arguments[:, rows.health_count :]
    distances = np.abs(scaled(rows)[1][:, rows.health_count :]).sum(axis=1)
    typical = conditions[distances.argmin()].copy()
    if rows.flag_count:
        typical[-rows.flag_count :] = conditions[:, -rows.flag_count :].mean(axis=0).round()
    responses = variables(rows.response_names, rows.nominal)
    return {
        "health": variables(health, np.zeros(len(health))),
        "inputs": variables(rows.argument_names[rows.health_count :], typical),
        "sensors": responses[: rows.sensor_count],
        "outputs": responses[rows.sensor_count :],
    }
