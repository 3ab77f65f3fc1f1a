"""`gaspath demo`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[Path, typer.Option(help="The folder for the plot and the tables.")] = Path(
        "gaspath-demo"
    ),
) -> None:
    """Simulate a small fleet, estimate its health, and compare that with the truth."""
    from gaspath.demo import run_demo

    run_demo(out)
