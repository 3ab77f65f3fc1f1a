from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option


class Backend(StrEnum):
    native = "native"
    pythonfmu = "pythonfmu"


def command(
    out: Annotated[Path, Option(help="The FMU to write; its name becomes the model's.")],
    config: Annotated[Path | None, Option(help="A TOML config.")] = None,
    preset: Annotated[str | None, Option(help="A built-in config, by name.")] = None,
    model: Annotated[
        Path | None,
        Option(help="A MODEL.json, or an engine FMU's mapping (.toml), in place of the config's."),
    ] = None,
    fmi: Annotated[int, Option(metavar="2|3", help="The version of FMI.")] = 2,
    backend: Annotated[
        Backend, Option(help="native needs no Python where it runs; pythonfmu does.")
    ] = Backend.native,
    engine: Annotated[
        bool, Option("--engine", help="Export the config's built-in engine, not its estimator.")
    ] = False,
    library: Annotated[
        list[Path] | None, Option(help="Also pack this build of the library, for another system.")
    ] = None,
    output: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Export only the outputs so named; * stands for any text."),
    ] = None,
) -> None:
    """Export an estimator, or the built-in engine, as an FMU."""
    from gaspath.config import chosen_config
    from gaspath.fmi import export_fmu

    export_fmu(
        chosen_config(config, preset),
        out,
        model=model,
        engine=engine,
        fmi=fmi,
        backend=backend.value,
        libraries=library or (),
        outputs=output or (),
    )
    print(f"Wrote {out}")
