"""`gaspath forecast`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gaspath.cli._options import NoUnitCheck, with_unit_check

if TYPE_CHECKING:
    import polars as pl

    from gaspath.fleet.forecasts.study import Study


def command(
    out: Annotated[Path, typer.Option(help="The forecasts: .csv, .tsv, .parquet or .xlsx.")],
    tables: Annotated[
        list[Path] | None,
        typer.Argument(metavar="TABLE...", help="The flights of engines in service."),
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML config.")] = None,
    preset: Annotated[str | None, typer.Option(help="A built-in config, by name.")] = None,
    model: Annotated[Path | None, typer.Option(help="A model, in place of the config's.")] = None,
    state: Annotated[
        Path | None, typer.Option(help="The history that estimate keeps, in place of tables.")
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A limit, beside the config's. May be repeated."),
    ] = None,
    failures: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="TABLE",
            help="Engines run to failure or removal, or a file from --save. May be repeated.",
        ),
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="N", help="Add the chance of an end within N flights.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Write what was learned from the failures, as .json.")
    ] = None,
    backtest: Annotated[
        Path | None,
        typer.Option(help="Cut the histories short, write each case here, and print the scores."),
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Also write an HTML report.")] = None,
    no_unit_check: NoUnitCheck = False,
) -> None:
    """Forecast the flights that each engine has left, to a limit or to failure."""
    from gaspath.cli.estimate import _check_apart
    from gaspath.config import chosen_config
    from gaspath.fleet.forecasts.study import Study
    from gaspath.tables.writer import check_format

    outputs = {"--out": out, "--save": save, "--backtest": backtest, "--report": report}
    _check_apart([*(tables or ()), *(failures or ()), config, model, state], outputs)
    for path in filter(None, (out, backtest)):
        check_format(path)
    study = Study(
        tables or None,
        with_unit_check(chosen_config(config, preset), no_unit_check),
        model,
        failures=failures[0] if failures and len(failures) == 1 else failures or None,
        limits=dict(map(_limit, limit or ())),
        horizon=horizon,
        state=state,
        with_estimates=report is not None,
        progress=True,
    )
    table = study.table()
    if save:
        study.save(save)
    _write(table, out)
    if report:
        _report(study, report)
    for problem in study.problems.sentences():
        print(f"warning: {problem}", file=sys.stderr)
    statuses = table["status"].value_counts()
    flagged = "".join(
        f"; {n:,} {status}" for status, n in sorted(statuses.rows()) if status != "ok"
    )
    engines = f"{len(table):,} engine{'s' * (len(table) > 1)}"
    print(f"Wrote the forecasts of {engines} to {out}{flagged}", file=sys.stderr)
    if backtest:
        summary, cases = study.backtest()
        _write(cases, backtest)
        _print_scores(summary)


def _limit(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value if name else "")
    except ValueError:
        raise ValueError(f"--limit {text} is not NAME=VALUE, as hpc_eff=-0.015 is") from None


def _write(table: "pl.DataFrame", path: Path) -> None:
    import polars as pl

    from gaspath.tables import write_table

    if path.suffix.lower() == ".xlsx":
        # A workbook has no infinity.
        table = table.with_columns(pl.col(pl.Float64).replace(float("inf"), None))
    write_table(table, path)


def _report(study: "Study", path: Path) -> None:
    import polars as pl

    from gaspath.fleet.events import list_events
    from gaspath.report import write_report

    assert study.description is not None
    layout, found = study.config.table, [history.estimates for history in study.fleet]
    estimates = pl.concat(each for each in found if each is not None).drop_nulls("model_status")
    write_report(
        estimates,
        path,
        config=study.config,
        description=study.description,
        events=list_events(estimates, engine=layout.engine, time=layout.time),
        problems=study.problems.sentences(),
        forecasts=study,
    )


def _print_scores(summary: "pl.DataFrame") -> None:
    for row in summary.iter_rows(named=True):
        peers = [
            f"{name.removesuffix('_rmse').replace('_', ' ')} {value:.3g}"
            for name, value in row.items()
            if name.endswith("_rmse") and value is not None
        ]
        print(
            f"{row['what']}: {row['cases']:,} cases\n"
            f"  RMSE {row['rmse']:.3g} ({', '.join(peers)}), "
            f"median error {row['median_error']:+.3g}\n"
            f"  the 90 % interval held {100 * row['coverage']:.0f} % of them, "
            f"and its median width was {row['width']:.3g}"
        )
