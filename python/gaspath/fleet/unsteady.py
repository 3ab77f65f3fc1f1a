"""Noticing that a table holds a recorder's samples where the model needs steady snapshots."""

import polars as pl

from gaspath.config import Config
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.flights import ENGINE
from gaspath.tables.source import Complain
from gaspath.tables.vocabulary import column_for

_LEAST_ROWS = 30
# Snapshots, garbled or not, lie further from one another than from their median. Samples do not.
_CONTINUOUS = 0.2
# Wear and the seasons are continuous too, but move the power by less than this.
_MANOEUVRE = 0.25
_STEADY_ROWS, _STEADY_RANGE = 20, 0.01


def check_steady(rows: pl.DataFrame, config: Config, complain: Complain) -> None:
    """Complains of rows that follow a change of power within one continuous run.

    `rows` are a batch of `Flights`: any part of the table will do.
    """
    columns = {**config.conditions, **config.sensors}
    names = {name: column.name for name, column in columns.items() if name in rows.columns}
    power = column_for("N1_rpm", names) or column_for("Wf_kg_s", names)
    if power is None:
        return
    value = pl.col(power)
    spread = value.quantile(0.99) - value.quantile(0.01)
    is_run = (
        (pl.len() >= _LEAST_ROWS)
        & (value.diff().abs().mean() < _CONTINUOUS * (value - value.median()).abs().mean())
        & (spread > _MANOEUVRE * value.median())
    )
    recent = value.rolling_max(_STEADY_ROWS) - value.rolling_min(_STEADY_ROWS)
    unsteady = (is_run & (recent > _STEADY_RANGE * value)).over(ENGINE)
    rows = chronological(rows.filter(value.is_finite()))
    if count := rows.select(unsteady.sum()).item():
        complain(
            f"the rows look like a recording of whole flights: {power!r} is still changing in "
            f"{100 * count / len(rows):.2g} % of them. The model is of steady running, and takes "
            "transients for damage; `gaspath snapshots` picks the steady rows"
        )
