"""A recording with its snapshots marked."""

import numpy as np
from matplotlib.figure import Figure

from gaspath.recordings.snapshots import Reduced
from gaspath.recordings.steady import smoothed

_PHASES = {"takeoff": "Take-off", "cruise": "Cruise"}
_MOST_CLOSE_UPS = 3
_AROUND_S = 120


def plot_recording(reduced: Reduced) -> Figure:
    """A row for each column: the whole recording, then the time around each of its snapshots."""
    windows = [window for flight in reduced.flights for window in flight.windows]
    close_ups, rows = windows[:_MOST_CLOSE_UPS], len(reduced.values)
    width, height = 7 + 2.6 * len(close_ups), 1.2 + 1.15 * rows
    figure = Figure(figsize=(width, height))
    # Margins in inches. A layout engine takes seconds over this many axes.
    figure.subplots_adjust(0.9 / width, 0.85 / height, 1 - 0.15 / width, 1 - 0.35 / height)
    widths = [2.7] + [1] * len(close_ups)
    grid = figure.subplots(rows, len(widths), sharex="col", squeeze=False, width_ratios=widths)
    spans = [slice(None)]
    spans += [slice(max(w.start - _AROUND_S, 0), w.stop + _AROUND_S) for w in close_ups]
    for row, (name, values) in zip(grid, reduced.values.items(), strict=True):
        row[0].set_ylabel(name, parse_math=False)
        minutes, smooth = np.arange(values.shape[1]) / 60, smoothed(values)
        for axes, span in zip(row, spans, strict=True):
            axes.plot(minutes[span], smooth[:, span].T, linewidth=0.8)
            limits = axes.get_xlim()
            for window in windows:
                axes.axvspan(window.start / 60, window.stop / 60, color="0.4", alpha=0.35)
            axes.set_xlim(limits)
            axes.locator_params(nbins=4)
            axes.tick_params(labelsize=8)
            axes.ticklabel_format(useOffset=False)
    titles = [reduced.path.name, *(_PHASES[window.phase] for window in close_ups)]
    for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
        top.set_title(title, fontsize=10, parse_math=False)
        bottom.set_xlabel("minutes")
    if all(reduced.positions):
        labels = [f"engine {position}".replace("$", r"\$") for position in reduced.positions]
        figure.legend(grid[0, 0].lines, labels, loc="lower center", ncols=len(labels))
    return figure
