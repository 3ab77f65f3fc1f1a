"""A fleet's estimates as one HTML file that works offline, or as a figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jinja2
import numpy as np
import polars as pl

from gaspath.config import Config
from gaspath.description import Description
from gaspath.files import PathLike, atomic_write
from gaspath.report.fleet import Fleet
from gaspath.report.margins import Margins
from gaspath.report.payload import page_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gaspath.fleet.forecasts.study import Study

__all__ = ["plot", "write_report"]

MAX_PROBLEMS = 1000
MAX_PLOTTED_ENGINES = 25


def write_report(
    estimates: pl.DataFrame,
    path: PathLike,
    *,
    config: Config,
    description: Description,
    events: pl.DataFrame,
    problems: Sequence[str] = (),
    forecasts: "Study | None" = None,
) -> None:
    """Write the report of `estimates`, in which each engine's rows are in time order."""
    fleet = Fleet(estimates, config, description)
    margins = Margins(fleet)
    data = page_data(fleet, margins, events)
    if forecasts:
        from gaspath.report.forecast import add_forecasts

        add_forecasts(data, forecasts)
    if len(problems) > MAX_PROBLEMS:
        problems = [*problems[:MAX_PROBLEMS], f"And {len(problems) - MAX_PROBLEMS:,} more."]
    failing = sum(bool(engine["failed"]) for engine in data["engines"])
    pages = jinja2.Environment(loader=jinja2.PackageLoader(__name__, "."), autoescape=True)
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = pages.get_template("page.html").render(
        data=data,
        problems=problems,
        reference=margins.reference,
        # Only a fit with no deck has a rating, and it has seen no engine that is known to be new.
        origin="the fleet's baseline" if description.model.rating else "a new engine",
        summary=f"{_counted(len(fleet.engines), 'engine')}, {_counted(len(events), 'event')}, "
        f"{_counted(failing, 'engine')} with a failed sensor.",
    )
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def plot(
    estimates: pl.DataFrame, *, config: Config, description: Description, engine: object = None
) -> "Figure":
    """The health trends of `engine` or of the only one, or else the worst engines."""
    from gaspath.plots import plot_ranking, plot_trends

    fleet = Fleet(estimates, config, description)
    names = list(fleet.engines)
    if not names:
        raise ValueError("there is no estimated row to plot")
    if engine is None and len(names) > 1:
        shown = names[:MAX_PLOTTED_ENGINES]
        latest = np.array([fleet.health[fleet.engines[name][-1]] for name in shown])
        order = "wear" if fleet.hot_day is None else "EGT margin"
        figure = plot_ranking(shown, fleet.health_names, latest)
        figure.suptitle(f"Latest health in %: {len(shown)} of {len(names):,} engines, by {order}")
        return figure
    name = names[0] if engine is None else str(engine)
    if name not in fleet.engines:
        raise ValueError(f"there is no engine {name!r}; the worst are {names[:10]}")
    rows = fleet.engines[name]
    times = fleet.times[rows].astype("datetime64[ms]") if fleet.is_dated else fleet.times[rows]
    figure = plot_trends(
        times,
        fleet.health[rows],
        fleet.sd[rows],
        fleet.health_names,
        time_name=fleet.time_name,
        in_percent=True,
    )
    figure.suptitle(f"Engine {name}", parse_math=False)
    return figure


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
