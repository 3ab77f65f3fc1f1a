"""Hot-day EGT margin, from the config's `[margin]` to what the core takes."""

import math
from collections.abc import Sequence
from typing import Any

from gaspath._core import ModelError
from gaspath.arrays import Array
from gaspath.config import Config
from gaspath.description.links import Link, named_conditions
from gaspath.models.base import Model
from gaspath.models.rating import Rating

_ZERO_C = 273.15


def margin_specs(
    config: Config, rating: Rating | None, seen: Model, conditions: Sequence[Link], inputs: Array
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The margin for the columns, and the gauge for the monitor."""
    margin = config.margin
    assert margin is not None
    if margin.sensor not in config.sensors:
        raise ValueError(f"margin.sensor is {margin.sensor!r}, which is not in [sensors]")
    if rating is None and margin.at is None:
        raise ValueError(
            "[margin] needs `at`, the conditions of a take-off on a hot day, since only a fit with "
            "no deck finds them"
        )
    inputs = (inputs if rating is None else rating.inputs).copy()
    for link, value in named_conditions("margin.at", margin.at or {}, conditions):
        inputs[link.index] = link.scale * value + link.offset
    try:
        answer = seen.measure(None, inputs, jacobians=True)
    except ModelError as error:
        raise ValueError(f"margin.at is beyond the model: {error}") from None
    assert answer.dy_dx is not None

    sensor, phase = list(config.sensors).index(margin.sensor), 0 if rating is None else rating.phase
    if seen.discrepancy and not seen.discrepancy.phases[phase].is_read[sensor]:
        raise ValueError(f"the model has no baseline of {margin.sensor!r} at take-off for [margin]")
    hot_day, slopes, sd = float(answer.y[sensor]), answer.dy_dx[sensor], 0.0
    if rating is not None and margin.at is None:
        warmer, sd = rating.to_hot_day(margin.hot_day_degC + _ZERO_C)
        if config.sensors[margin.sensor].sd is None:
            hot_day += warmer
        else:
            hot_day, slopes = hot_day * math.exp(warmer), slopes * math.exp(warmer)
            sd *= hot_day
    place = {"sensor": sensor, "phase": phase}
    return (
        place | {"limit": margin.limit, "hot_day": hot_day, "hot_day_sd": sd},
        place | {"slopes": slopes.tolist()},
    )
