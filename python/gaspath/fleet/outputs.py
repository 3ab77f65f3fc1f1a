"""Writing a run's files in bounded memory."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import polars as pl

from gaspath.fleet import spill
from gaspath.fleet.events import list_events
from gaspath.fleet.first_pass import chronological
from gaspath.fleet.flights import ENGINE
from gaspath.fleet.overlap import write_behind
from gaspath.fleet.run import Run
from gaspath.fleet.runner import FATE, Fate
from gaspath.tables import write_table
from gaspath.tables.writer import table_writer

_REPORT_ROWS = 300_000

Reporter = Callable[[pl.DataFrame, pl.DataFrame], None]
"""Writes a report, given the engines' histories and their events."""


class NothingNew(Exception):
    """The saved state has seen every row, so writing would replace estimates by blanks."""


def write_outputs(
    run: Run,
    out: Path,
    *,
    events: Path | None,
    report: Reporter | None,
    scheduler: str | None,
    strict: bool,
) -> None:
    """The state is written last, so that a run which is cut short can simply be run again."""
    with contextlib.ExitStack() as stack:
        append = stack.enter_context(table_writer(out, run.first_pass.rows))
        # Workers can be expected to see the output's folder, but not this machine's own.
        parent = out.absolute().parent if scheduler else None
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(".part", ".gaspath.", parent))
        )
        if parent:
            folder.chmod(parent.stat().st_mode)

        def keep(batch: pl.DataFrame) -> None:
            append(run.for_user(batch))
            if events or report:
                spill.deal_by_engine(
                    [stepped(batch)], run.first_pass, folder / "engines", whole=True
                )

        with write_behind(keep) as submit:
            for batch in run.results(folder, scheduler):
                submit(batch)
        if strict and (problems := run.problems.sentences()):
            raise ValueError("\n".join(problems))
        if not run.stepped and out.is_file():
            raise NothingNew
        if run.stepped and (events or report):
            _summarise(run, folder / "engines", events, report)
    run.save_state()


def stepped(results: pl.DataFrame) -> pl.DataFrame:
    return results.filter(pl.col(FATE) <= Fate.TIED)


def _summarise(run: Run, folder: Path, events: Path | None, report: Reporter | None) -> None:
    layout = run.config.table
    stride = run.first_pass.rows // _REPORT_ROWS + 1
    is_shown = pl.int_range(pl.len()).reverse().over(ENGINE) % stride == 0
    lists, histories = [], []
    for engines in map(chronological, spill.collect([folder])):
        lists.append(list_events(run.for_user(engines), engine=layout.engine, time=layout.time))
        if report:
            histories.append(run.for_user(engines.filter(is_shown)))
    if events:
        write_table(pl.concat(lists), events)
    if report:
        report(pl.concat(histories), pl.concat(lists))
