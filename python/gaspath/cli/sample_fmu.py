from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Kind(StrEnum):
    scheduled = "scheduled"
    fitted = "fitted"


def command(
    mapping: Annotated[Path, Argument(help="The engine FMU's mapping (.toml).")],
    out: Annotated[Path, Option(help="The MODEL.json to write.")],
    kind: Annotated[
        Kind, Option(help="Linear models over the mapping's points, or a steady nonlinear fit.")
    ] = Kind.scheduled,
    rows: Annotated[int, Option(help="For a fit: how many steady points.")] = 1000,
    wear: Annotated[float, Option(help="For a fit: the range of health, as a fraction.")] = 0.03,
    seed: Annotated[int, Option(min=0, help="For a fit: the seed of the points.")] = 0,
) -> None:
    """Sample another tool's engine FMU into a model, from which a native FMU can be exported."""
    from gaspath.fmi import FmuModel

    if out.suffix.lower() != ".json":
        raise ValueError(f"cannot write {out}: a model's name ends in .json")
    engine = FmuModel(mapping)
    if kind == Kind.scheduled:
        engine.scheduled(progress=True).save(out)
    else:
        engine.fitted(rows=rows, wear=wear, seed=seed, progress=True).save(out)
    print(f"Wrote {out}")
