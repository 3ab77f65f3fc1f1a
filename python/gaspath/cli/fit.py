"""`gaspath fit`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gaspath.cli._options import NoUnitCheck, with_unit_check

if TYPE_CHECKING:
    from gaspath.design.fitting import Fit


def command(
    tables: Annotated[
        list[Path],
        typer.Argument(metavar="TABLE...", help="A fleet's flights, or rows with known health."),
    ],
    config: Annotated[Path, typer.Option(help="A TOML config.")],
    out: Annotated[Path, typer.Option(help="The model, as JSON.")],
    influence: Annotated[
        Path | None, typer.Option(help="Influence coefficients, in place of the config's.")
    ] = None,
    noise_from: Annotated[
        Path | None, typer.Option(help="Flights from which to estimate the sensors' noise.")
    ] = None,
    no_unit_check: NoUnitCheck = False,
) -> None:
    """Fit an engine model to a table."""
    from gaspath.config import load_config
    from gaspath.design.fitting import fit_table

    settings = with_unit_check(load_config(config), no_unit_check)
    inputs = [*tables, config, influence or settings.fit.influence, noise_from]
    if out.resolve() in [path.resolve() for path in inputs if path]:
        raise ValueError(f"--out {out} is also an input; choose another name")
    fit = fit_table(tables, settings, influence, noise_from)
    fit.model.save(out)
    print(_summary(fit))
    unstated = [name for name, each in settings.sensors.items() if not (each.sd or each.sd_percent)]
    if unstated and not noise_from and fit.model.discrepancy is None:
        print(
            f"warning: the config gives no noise for {', '.join(unstated)}, so it is that of these "
            "rows. If they are simulated, give --noise-from FLIGHTS",
            file=sys.stderr,
        )
    print(f"Wrote {out}")


def _summary(fit: "Fit") -> str:
    model = fit.model
    assert model.noise is not None
    noise = {each.name: sd for each, sd in zip(model.signature.sensors, model.noise, strict=True)}
    surface = model.spec.get("phases", [model.spec])[0]
    degree, hinges = max(map(len, surface["monomials"])), len(surface["hinges"])
    width = max(map(len, fit.error))
    lines = [
        f"Fitted {fit.rows:,} rows with a polynomial of degree {degree} and {hinges} hinges.",
        f"{'':{width}}  held-out error %      noise %",
    ]
    for name, error in fit.error.items():
        own = f"{100 * noise[name]:13.4f}" if name in noise else ""
        lines.append(f"{name:{width}}  {100 * error:16.4f}{own}")
    if fit.ignored:
        counts = ", ".join(f"{count:,} of {name}" for name, count in fit.ignored.items())
        lines.append(f"Left out as missing or absurd: {counts}.")
    return "\n".join([*lines, *fit.notes])
