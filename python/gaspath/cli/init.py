"""`gaspath init`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    table: Annotated[
        list[Path],
        typer.Argument(metavar="TABLE...", help="Tables of flights, or recordings of whole ones."),
    ],
    out: Annotated[
        Path | None, typer.Option(help="A new file for the config; by default it is printed.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="A model whose variables the columns are matched to.")
    ] = None,
    bypass_ratio: Annotated[float | None, typer.Option(help="The engine type's.")] = None,
    pressure_ratio: Annotated[float | None, typer.Option(help="Overall, at take-off.")] = None,
    thrust_kn: Annotated[float | None, typer.Option(help="The rated take-off thrust.")] = None,
    n1_100_rpm: Annotated[float | None, typer.Option(help="What 100 % of N1 is.")] = None,
    n2_100_rpm: Annotated[float | None, typer.Option(help="What 100 % of N2 is.")] = None,
    egt_limit: Annotated[
        float | None, typer.Option(help="The red line for the margin, in its column's unit.")
    ] = None,
) -> None:
    """Draft a commented config from the columns of tables."""
    from gaspath.design.draft import draft_config
    from gaspath.files import atomic_write
    from gaspath.models.storage import load_model

    if out and out.is_file():
        raise ValueError(f"{out} exists and is left as it is; remove it, or choose another name")
    options = {
        "bypass_ratio": bypass_ratio,
        "pressure_ratio": pressure_ratio,
        "thrust_kN": thrust_kn,
        "N1_100_rpm": n1_100_rpm,
        "N2_100_rpm": n2_100_rpm,
    }
    for name, value in (options | {"egt_limit": egt_limit}).items():
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"--{name.lower().replace('_', '-')} is {value:g}; it must be above 0")
    figures = {name: value for name, value in options.items() if value is not None}
    text = draft_config(table, load_model(model) if model else None, figures, egt_limit)
    if out is None:
        sys.stdout.buffer.write(text.encode(errors="replace"))
        return
    with atomic_write(out) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace")
    print(f"Wrote {out}; check its roles and units", file=sys.stderr)
