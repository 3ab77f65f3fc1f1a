"""The monitor's prior of wear, learned from a fleet."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from gaspath.arrays import Array
from gaspath.config import Config, as_config
from gaspath.config.monitor import MonitorSettings
from gaspath.description import describe
from gaspath.design.fitting.wear_prior import WearPrior
from gaspath.design.learner import Unknown, Values, maximise
from gaspath.design.trial import Trial
from gaspath.files import PathLike
from gaspath.fleet import DataWarning, _listed
from gaspath.fleet.run import Run
from gaspath.models.base import Model

FLEETS_DIFFER = 0.5
"""How far a fleet's proportions of wear may be from the config's, as a share of its `wear_sd`."""
COMMON_SPREAD, OWN_SPREAD = 0.5, 0.3
"""The doubt in the logarithm of `wear_sd`, beyond the pace: of all parameters, and of each."""
LARGEST_GUESS = 0.05
"""Of wear. The default rate, kept up over a very long life, is no place to start from."""
LEAST_GAIN = 0.5
"""In log-likelihood: what being one standard error off in one number costs."""

_LOG_PACE = Unknown(0.0, 8.0, -10.0, 5.0)
_LOG_FACTOR = Unknown(0.0, 1.0, -5.0, 3.0)
# They are shares of the wear. Were they fixed, the wear would be bent to suit them.
_SHAPES = ("bend", "run_in")


def learn_prior(
    table: Any, config: Config | PathLike, model: Model | PathLike | None = None
) -> MonitorSettings:
    """The config's monitor settings, with the prior of wear that predicts this fleet best.

    That is `wear`, `wear_sd`, `bend` and `run_in`. Faults and maintenance are no part of it. What
    the sensors cannot see keeps the config's proportions. Unless the config gives `life`, it is the
    length of the median history. The arguments are those of `gaspath.estimate`.
    """
    config = as_config(config)
    settings = config.filter or MonitorSettings()
    if not isinstance(settings, MonitorSettings):
        raise ValueError(f"a prior is the monitor's, but the config's filter is {settings.kind!r}")
    if config.table.engine is None:
        raise ValueError("a prior is learned from several engines: set `engine` in [table]")
    if not (tables := _listed(table)):
        raise ValueError("table is an empty list; give a path or a data frame")
    description = describe(config.model_copy(update={"filter": settings}), model)
    run = Run(tables, config, description, smooth=False, show_progress=True)
    trial = Trial(run)
    if problems := run.problems.sentences():
        warnings.warn("\n".join(problems), DataWarning, stacklevel=2)

    assert description.seen is not None
    given = WearPrior.of_method(description.seen.names, trial.method)
    life = settings.life or float(np.median([*trial.lengths.values()]))
    pace = life / given.life
    pace /= max(1.0, pace * abs(given.mean).max() / LARGEST_GUESS)
    guess = replace(given.paced(pace, pace), life=life)
    return settings.model_copy(update=_likeliest(trial, guess))


def _likeliest(trial: Trial, given: WearPrior) -> dict[str, Any]:
    count = len(given.names)
    # A config that allows no spread would leave nothing to learn.
    covariance = given.covariance + np.diag((0.1 * given.mean) ** 2 + 1e-12)
    unknowns = {
        "log_pace": _LOG_PACE,
        "proportions": Unknown(given.mean, FLEETS_DIFFER**2 * covariance),
        "log_spreads": Unknown(
            np.zeros(count), COMMON_SPREAD**2 + OWN_SPREAD**2 * np.eye(count), -5.0, 5.0
        ),
        **dict.fromkeys(_SHAPES, _LOG_FACTOR),
    }

    def wear(values: Values) -> Array:
        return np.exp(values["log_pace"]) * values["proportions"]

    def settings(values: Values, doubt: Array | float = 0.0) -> dict[str, Any]:
        variance = np.diag(covariance) * np.exp(2 * (values["log_pace"] + values["log_spreads"]))
        return {
            "wear": given.by_name(wear(values).clip(-1, 1)),
            "wear_sd": given.by_name(np.sqrt(variance + doubt).clip(0, 1)),
            **{key: float(given.method[key] * np.exp(values[key])) for key in _SHAPES},
        }

    life = {"life": given.life}
    learned = maximise(
        lambda values: trial.log_likelihoods(life | settings(values)), unknowns, LEAST_GAIN
    )
    # Another engine departs from the learned mean by the error of that too.
    found = settings(learned.values, doubt=learned.variance_of(wear))
    return life | {key: _rounded(value) for key, value in found.items()}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(each) for name, each in value.items()}
    return float(f"{value:.3g}")
