"""Writing a run's files in bounded memory."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import polars as pl

from gaspath.fleet.overlap import write_behind
from gaspath.fleet.run import Run
from gaspath.fleet.stepping import Fate
from gaspath.tables import write_table
from gaspath.tables.writer import table_writer

Reporter = Callable[[pl.DataFrame, pl.DataFrame], None]
"""Writes a report, given the engines' histories and their events."""


class OnlyOldRows(Exception):
    """The rows are from before the history, so writing would replace their estimates by blanks."""


def write_outputs(
    run: Run,
    out: Path,
    *,
    events: Path | None,
    report: Reporter | None,
    scheduler: str | None,
    strict: bool,
) -> None:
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
            if report:
                run.gather(batch, folder)

        with write_behind(keep) as submit:
            for batch in run.results(folder, scheduler):
                submit(batch)
        if strict and (problems := run.problems.flaws()):
            raise ValueError("\n".join(problems))
        if not run.stepped and run.problems.fates[Fate.BEFORE_STATE] and out.is_file():
            raise OnlyOldRows
        if events or report:
            listed = run.events()
            if events:
                write_table(listed, events)
            if report and len(histories := run.gathered(folder)):
                report(histories, listed)
