"""`gaspath snapshots`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

_MOST_WARNINGS = 20


def command(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDING...", help="Whole flights: MATLAB, CSV, Parquet or xlsx."),
    ],
    config: Annotated[Path, typer.Option(help="The config that `fit` and `estimate` take.")],
    out: Annotated[Path, typer.Option(help="The snapshots: .csv, .tsv, .parquet or .xlsx.")],
    plot: Annotated[
        Path | None, typer.Option(help="Also draw the first recording: .png, .svg or .pdf.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Write nothing if a recording has any problem.")
    ] = False,
) -> None:
    """Take steady take-off and cruise rows from flight recorder data."""
    from gaspath.cli.estimate import _check_apart
    from gaspath.config import load_config
    from gaspath.files import atomic_write
    from gaspath.fleet.progress import progress
    from gaspath.recordings.snapshots import Reduced, Snapshots
    from gaspath.tables.writer import check_format, table_writer

    _check_apart([*recordings, config], {"--out": out, "--plot": plot})
    check_format(out)
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"cannot draw {plot}: the name has to end in .png, .svg or .pdf")
    problems: dict[str, None] = {}
    settings = load_config(config)
    snapshots = Snapshots(settings, problems.setdefault)
    drawn: list[Reduced] = []

    def keep(reduced: Reduced) -> None:
        if not drawn or (reduced.flights and not drawn[0].flights):
            drawn[:] = [reduced]

    with progress("Reading", len(recordings), show=True) as advance:
        for path in recordings:
            try:
                snapshots.add(path, keep)
            except (ValueError, OSError) as error:
                if len(recordings) == 1:
                    raise
                problems.setdefault(f"left out: {error}")
            advance(1)
    # The picture is wanted most when nothing was found.
    if plot and drawn:
        from gaspath.recordings.picture import plot_recording

        with atomic_write(plot) as path:
            plot_recording(drawn[0]).savefig(path, format=plot.suffix[1:].lower(), dpi=100)
    said = list(problems)[:_MOST_WARNINGS]
    if len(problems) > len(said):
        said.append(f"{len(problems) - len(said):,} more problems are not listed")
    if not snapshots:
        hint = "--plot shows the flight; check the altitude's `unit`, and [recording]"
        raise ValueError("\n".join(["no snapshot was found", *said, *[hint] * len(drawn)]))
    if strict and said:
        raise ValueError("\n".join(said))
    table = snapshots.table()
    with table_writer(out, len(table), settings.table) as append:
        append(table)
    for problem in said:
        print(f"warning: {problem}", file=sys.stderr)
    takeoffs = int((table["phase"] == "takeoff").sum())
    print(
        f"Wrote {takeoffs:,} take-off and {len(table) - takeoffs:,} cruise rows to {out}",
        file=sys.stderr,
    )
