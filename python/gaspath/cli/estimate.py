"""`gaspath estimate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gaspath.cli._options import NoUnitCheck, with_unit_check

if TYPE_CHECKING:
    from gaspath.fleet.outputs import Reporter
    from gaspath.fleet.run import Run


def command(
    out: Annotated[Path, typer.Option(help="The estimates: .csv, .tsv, .parquet or .xlsx.")],
    tables: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="TABLE...",
            help="CSV, text, xlsx, HDF5, Parquet, or a folder of Parquet. With --state and no "
            "table, --out gets the whole history.",
        ),
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML config.")] = None,
    preset: Annotated[str | None, typer.Option(help="A built-in config, by name.")] = None,
    model: Annotated[Path | None, typer.Option(help="A model, in place of the config's.")] = None,
    report: Annotated[Path | None, typer.Option(help="Also write an HTML report.")] = None,
    events: Annotated[Path | None, typer.Option(help="Also write a table of events.")] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Use each engine's later rows too.")
    ] = False,
    state: Annotated[
        Path | None, typer.Option(help="A database that keeps the history from run to run.")
    ] = None,
    withdraw: Annotated[
        list[Path] | None,
        typer.Option(metavar="TABLE", help="Take the rows that this names out of the state."),
    ] = None,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Estimate the state's readings again.")
    ] = False,
    keep: Annotated[
        int | None,
        typer.Option(metavar="ROWS", help="Have the state keep only each engine's latest rows."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Write nothing if the data has any problem.")
    ] = False,
    no_unit_check: NoUnitCheck = False,
) -> None:
    """Estimate the health of every engine in a table of flights."""
    from gaspath.config import chosen_config
    from gaspath.description import describe
    from gaspath.fleet.history.run import Upkeep, open_run
    from gaspath.fleet.outputs import OnlyOldRows, write_outputs
    from gaspath.tables.writer import check_format

    tables, withdraw = tables or [], withdraw or []
    if not tables and state is None:
        raise ValueError("give a TABLE, or a --state whose history to write")
    settings = with_unit_check(chosen_config(config, preset), no_unit_check)
    outputs = {"--out": out, "--events": events, "--report": report, "--state": state}
    _check_apart([*tables, *withdraw, config, model], outputs)
    for path in filter(None, (out, events)):
        check_format(path)
    opened = open_run(
        [table.absolute() for table in tables] if scheduler else tables,
        settings,
        describe(settings, model),
        config_name=str(config or f"the preset {preset}"),
        smooth=smooth,
        state=state,
        upkeep=Upkeep(tuple(withdraw), recompute, keep),
        show_progress=True,
    )
    # The state changes last, so a run that is cut short can simply be run again.
    try:
        with opened as run:
            reporter = _reporter(run, report) if report else None
            write_outputs(
                run, out, events=events, report=reporter, scheduler=scheduler, strict=strict
            )
        rows = run.problems.fates.total()
        engines = run.engines_given if tables else len(run.flights.engines)
        counts = f"{rows:,} row{'s' * (rows != 1)} of {engines:,} engine{'s' * (engines != 1)}"
        outcome = [*run.remarks, f"Wrote {counts} to {out}"]
    except OnlyOldRows:
        outcome = [f"The state has seen every row, so it and {out} are left as they were"]
    warnings = (f"warning: {problem}" for problem in run.problems.sentences())
    print(*warnings, *outcome, sep="\n", file=sys.stderr)


def _reporter(run: "Run", path: Path) -> "Reporter":
    from gaspath.report import write_report

    return lambda histories, events: write_report(
        histories,
        path,
        config=run.config,
        description=run.description,
        events=events,
        problems=run.problems.sentences(),
    )


def _check_apart(inputs: list[Path | None], outputs: dict[str, Path | None]) -> None:
    """Refuses an output that would replace an input or another output."""
    taken = {path.resolve(): "an input" for path in inputs if path}
    for option, path in outputs.items():
        if path is None:
            continue
        target = path.resolve()
        if target in taken:
            raise ValueError(f"{option} {path} is also {taken[target]}; choose another name")
        if target.suffix.lower() == ".parquet" and not taken.keys().isdisjoint(target.parents):
            raise ValueError(f"{option} {path} is inside a folder of input; choose another place")
        taken[target] = option
