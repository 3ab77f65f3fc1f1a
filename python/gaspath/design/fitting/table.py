"""Fitting a model to a user's table, as a config describes it."""

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from gaspath._core import ModelError
from gaspath.arrays import Array
from gaspath.config import Config, as_config
from gaspath.config.fit import FitSettings
from gaspath.config.sizing import EngineFigures
from gaspath.design.fitting.arrays import Fit, Influence, fit_arrays
from gaspath.design.fitting.columns import (
    conditions_and_flags,
    declared_noise,
    in_si,
    lanes,
    read_rows,
    reports_in,
    si_units,
)
from gaspath.design.fitting.discrepancy import Deviations, learn
from gaspath.design.fitting.influence import STANDARD_HEALTH, read_influence
from gaspath.design.fitting.no_deck import Reports, fit_without_deck
from gaspath.design.fitting.noise import noise_in_flights
from gaspath.design.fitting.rows import MAX_ROWS
from gaspath.design.fitting.threads import one_blas_thread
from gaspath.design.fitting.wear_prior import WearPrior
from gaspath.files import PathLike
from gaspath.fleet import DataWarning
from gaspath.fleet.problems import Problems
from gaspath.models.base import Model
from gaspath.models.discrepancy import BORROWED_ERROR
from gaspath.models.variables import index_of
from gaspath.tables.names import listing
from gaspath.tables.source import Complain

ABSURD_DEVIATION = 0.25
LEAST_ROWS_TO_LEARN = 50


@one_blas_thread()
def fit_table(
    table: Any, config: Config | PathLike, influence: PathLike | None = None, noise_from: Any = None
) -> Fit:
    """Fit a model to a file, a data frame, or a list of them, as `gaspath fit` does.

    Rows that carry their health are fitted as they are. With `influence`, here or under `[fit]`,
    they are flights, of which the healthy ones give the baseline. With neither, or with `[engine]`,
    the built-in engine is sized to the flights. `noise_from` is a table of flights, from which
    sensor noise is estimated instead.

    Warns:
        DataWarning: If some cells, rows or engines could not be used.
    """
    problems = Problems()
    try:
        return _fit_table(table, as_config(config), influence, noise_from, problems.add)
    finally:
        # Also if the fit fails, since they may be why.
        for sentence in problems.sentences():
            warnings.warn(sentence, DataWarning, stacklevel=3)


def _fit_table(
    table: Any, config: Config, influence: PathLike | None, noise_from: Any, complain: Complain
) -> Fit:
    influence = influence or config.fit.influence
    if influence and config.engine is not None:
        raise ValueError("give either [engine] or an influence table, not both")
    health_headings = {name: name for name in config.health.names or ()} | config.fit.health_columns
    standard = {name: name for name in STANDARD_HEALTH if name not in health_headings}
    known = {} if influence or config.engine is not None else standard | health_headings
    frame = read_rows(
        table, config, list(known.values()), [*standard, *(config.health.names or ())], complain
    )
    health = {name: heading for name, heading in known.items() if heading in frame}
    if health and (lacking := [h for name, h in health_headings.items() if name not in health]):
        raise ValueError(f"the table has no column {listing(lacking)}, though it has other health")

    if health:
        fit = _fit_rows(frame, config, health, None)
    elif influence:
        responses = lanes(config.sensors) | lanes(config.outputs)
        headings = {name: [name, *columns] for name, columns in responses.items()}
        fit = _fit_rows(frame, config, {}, read_influence(influence, headings, health_headings))
        fit = _with_discrepancy(fit, reports_in(frame, config), config)
    else:
        fit = _fit_without_deck(reports_in(frame, config), config)
    if noise_from is not None:
        fit.model.noise = _noise(fit.model, noise_from, config, complain)
    return fit


def _fit_rows(
    frame: pl.DataFrame, config: Config, health: Mapping[str, str], influence: Influence | None
) -> Fit:
    engine = config.table.engine if config.table.engine in frame.columns else None
    if rows := config.fit.healthy_rows:
        position = pl.int_range(pl.len())
        frame = frame.filter((position.over(engine) if engine else position) < rows)
    conditions, flags = conditions_and_flags(frame, config)
    sensors, stated = in_si(frame, config.sensors), config.fit.influence_error
    return fit_arrays(
        conditions=conditions,
        flags=flags,
        sensors=sensors,
        outputs=in_si(frame, config.outputs),
        health={name: frame[heading].to_numpy() for name, heading in health.items()} or None,
        influence=influence,
        influence_error=BORROWED_ERROR if stated is None else stated,
        units=si_units(config),
        noise=declared_noise(config, sensors),
        engines=frame[engine].fill_null("").to_numpy() if engine else None,
        own_offsets=bool(influence and config.baseline),
        max_hinges=config.fit.max_hinges,
    )


def _with_discrepancy(fit: Fit, reports: Reports, config: Config) -> Fit:
    """Learns from all the flights, healthy or not, how they depart from the fitted model."""
    model, readings = fit.model, np.column_stack([*reports.sensors.values()])
    assert model.discrepancy is not None and model.noise is not None
    columns = _inputs(model, reports.conditions, reports.flags)
    inputs = np.reshape([*columns.values()], (-1, len(readings))).T
    ratios = np.full_like(readings, np.nan)
    for row in np.flatnonzero(np.isfinite(inputs).all(axis=1)):
        with contextlib.suppress(ModelError):
            ratios[row] = readings[row] / model.measure(None, inputs[row]).y
    ratios[~(abs(ratios - 1) < ABSURD_DEVIATION)] = np.nan
    if np.isfinite(ratios).sum(axis=0).min() < LEAST_ROWS_TO_LEARN:
        return fit
    names = config.health.names or model.names
    places = [index_of(name, model.signature.health, "health parameter") for name in names]
    known = model.discrepancy.through(range(readings.shape[1]), places)
    deviations = Deviations(reports.histories, np.log(ratios))
    wear = WearPrior.of(config, [model.names[place] for place in places])
    declared = _declared(config, reports)
    found, _ = learn(known, [deviations], wear, np.where(np.isnan(declared), model.noise, declared))
    model.discrepancy = found.widened(model.discrepancy, places)
    return replace(fit, notes=[found.summary()])


def _fit_without_deck(reports: Reports, config: Config) -> Fit:
    if config.outputs:
        raise ValueError(
            f"no reading pins down {listing(list(config.outputs))} without a deck or rows of known "
            "health; leave out [outputs]"
        )
    return fit_without_deck(
        reports,
        (config.engine or EngineFigures()).figures(),
        WearPrior.of(config, config.health.names or STANDARD_HEALTH),
        _declared(config, reports),
        config.fit.influence_error,
        config.fit.max_hinges,
    )


def _declared(config: Config, reports: Reports) -> Array:
    noise = declared_noise(config, reports.sensors)
    return np.array([noise.get(name, np.nan) for name in reports.sensors])


def _inputs(
    model: Model, conditions: Mapping[str, Array], flags: Mapping[str, Array]
) -> dict[str, Array]:
    """With each valve in its usual position where that is unknown."""
    usual = {each.name: each.nominal for each in model.signature.inputs}
    return {**conditions, **{n: np.nan_to_num(u, nan=usual[n]) for n, u in flags.items()}}


def _noise(model: Model, table: Any, config: Config, complain: Complain) -> Array:
    layout = config.table.model_copy(update={"maintenance": None, "aircraft": None})
    plain = {"fit": FitSettings(), "table": layout, "outputs": {}, "margin": None}
    config = config.model_copy(update=plain)
    flights = read_rows(table, config, [], [], complain).head(MAX_ROWS)
    # The times now have their clocks.
    config = config.model_copy(update={"table": layout.model_copy(update={"clock": None})})
    inputs = _inputs(model, *conditions_and_flags(flights, config))
    return noise_in_flights(model, flights, config, inputs, in_si(flights, config.sensors))
