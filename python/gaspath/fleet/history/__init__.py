"""A fleet's history in SQLite: readings, estimates, events and checkpoints."""

from pathlib import Path

import polars as pl

from gaspath.config import Config
from gaspath.description import Description
from gaspath.files import PathLike
from gaspath.fleet.flights import ENGINE, SNAPSHOT, TIME, notes_of
from gaspath.fleet.history import database
from gaspath.fleet.history.origin import Origin
from gaspath.fleet.history.store import FIRST, KEY, LAST, TIE, Store
from gaspath.fleet.keys import engine_names


def read_history(
    state: PathLike,
    config: Config,
    description: Description | None = None,
    config_name: str = "this config",
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The stored readings and their estimates, row for row, each engine's in time order.

    The readings are a table that `config` reads, and the estimates are as `estimate` gives them,
    with text for the statuses. They can be trusted only if the `description` is given to check.
    """
    layout = config.table
    with database.reading(Path(state)) as connection:
        store = Store(connection, Path(state), is_new=False)
        Origin.checked(config_name, config, description, store.settings.origin, Path(state))
        spans = dict.fromkeys(range(len(store.names)), (FIRST, LAST))
        names = {note: name for note, name in notes_of(layout).items() if name != layout.time}
        readings = store.within("readings", [*KEY, *names, *store.columns("readings")], spans)
        estimates = store.within("estimates", [*KEY, *store.columns("estimates")], spans)
    readings = readings.join(estimates, KEY, "semi", maintain_order="left").rename(names)
    keys = store.settings.keys.columns(estimates, layout, engine_names(store.names))
    readings, estimates = (
        pl.DataFrame([*keys, *frame.drop(ENGINE, TIME, SNAPSHOT, TIE)])
        for frame in (readings, estimates)
    )
    if layout.clock and layout.time:
        readings = readings.with_columns(
            pl.col(layout.time).cast(pl.Datetime).dt.time().alias(layout.clock)
        )
    return readings, estimates
