"""`gaspath simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Kind(StrEnum):
    fleet = "fleet"
    airline = "airline"
    flight = "flight"
    transient = "transient"


def command(
    kind: Annotated[
        Kind,
        typer.Argument(
            help="Snapshots of many flights, an airline's reports, one flight, or a slam."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The readings: .csv, .tsv, .parquet or .xlsx.")],
    truth: Annotated[
        Path | None, typer.Option(help="The truth. By default beside --out, as NAME_truth.")
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(help="A TOML file of sensors, faults and profiles.")
    ] = None,
    design: Annotated[
        str | None, typer.Option(help="separate, mixed, cmapss or a design file.")
    ] = None,
    engines: Annotated[int | None, typer.Option(help="6 in a fleet, 12 in an airline.")] = None,
    flights: Annotated[int | None, typer.Option(help="Of each engine; 500 by default.")] = None,
    life: Annotated[float | None, typer.Option(help="Wear: 0 is new, 1 fully worn.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Of all that is random.")] = None,
) -> None:
    """Run the built-in engine, and write its readings and the truth."""
    from gaspath.config import load_toml
    from gaspath.engine.turbofan import Turbofan
    from gaspath.simulation.airline import Airline, simulate_airline
    from gaspath.simulation.faults import checked
    from gaspath.simulation.fleet import Fleet, simulate_fleet
    from gaspath.simulation.scenario import Scenario
    from gaspath.tables import write_table
    from gaspath.tables.writer import check_format

    truth = truth or out.with_stem(f"{out.stem}_truth")
    for path in (out, truth):
        check_format(path)
    if truth.resolve() == out.resolve():
        raise ValueError(f"--out and --truth are both {out}")
    if kind not in (Kind.fleet, Kind.airline) and (engines, flights) != (None, None):
        raise ValueError(f"--engines and --flights are for a fleet or an airline, not a {kind}")
    settings = load_toml(scenario, Scenario) if scenario else Scenario()
    if seed is not None:
        settings = settings.model_copy(update={"seed": seed})
    section = getattr(settings, kind)
    options = {"engines": engines, "flights": flights, "life": life}
    if isinstance(section, Airline) and engines is not None:
        aircraft, left_over = divmod(engines, section.engines_per_aircraft)
        if left_over:
            raise ValueError(
                f"--engines is {engines}, and an aircraft has {section.engines_per_aircraft}"
            )
        options |= {"engines": None, "aircraft": aircraft}
    given = {name: value for name, value in options.items() if value is not None}
    section = checked(type(section), **dict(section) | given)

    engine = Turbofan(design or settings.design)
    if isinstance(section, Fleet):
        simulation = simulate_fleet(engine, section, settings)
    elif isinstance(section, Airline):
        simulation = simulate_airline(engine, section, settings)
    else:
        simulation = section.simulate(engine, settings)
    write_table(simulation.readings, out)
    write_table(simulation.truth, truth)
    print(f"wrote {len(simulation.readings):,} rows to {out}, and their truth to {truth}")
    if beyond := (~simulation.truth["in_range"]).sum():
        typer.echo(f"warning: {beyond:,} rows are beyond the maps; see in_range", err=True)
