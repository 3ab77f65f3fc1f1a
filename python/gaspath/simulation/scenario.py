"""Scenario files: what `gaspath simulate` runs."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from gaspath.config.engine import DesignName
from gaspath.engine.arguments import health_columns, one_setting
from gaspath.engine.turbofan import Turbofan
from gaspath.sections import Positive, Section
from gaspath.simulation.airline import Airline
from gaspath.simulation.faults import Errors, Simulation
from gaspath.simulation.fleet import MOST_ROWS, Fleet
from gaspath.simulation.transient import simulate_transient

Course = float | tuple[float, ...]
"""One value, or one for each time."""


class Profile(Section):
    """Commands that run straight between the listed times."""

    t_s: Annotated[tuple[float, ...], Field(min_length=2)]
    alt_m: Course = 0.0
    mach: Course = 0.0
    dTisa_K: Course = 0.0
    PLA_deg: Course | None = None
    Wf_kg_s: Course | None = None
    step_s: Positive = 0.015
    """The time between rows."""
    life: Annotated[float, Field(ge=0, le=3)] = 0.0
    """The part of a typical life's wear that the engine has."""

    @property
    def commands(self) -> dict[str, Course]:
        (power,) = one_setting(PLA_deg=self.PLA_deg, Wf_kg_s=self.Wf_kg_s)
        return {name: getattr(self, name) for name in ("alt_m", "mach", "dTisa_K", power)}

    @property
    def rows(self) -> int:
        return int(min((self.t_s[-1] - self.t_s[0]) / self.step_s + 1e-6, MOST_ROWS)) + 1

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (np.diff(self.t_s) <= 0).any():
            raise ValueError("t_s must increase")
        for name, course in self.commands.items():
            if isinstance(course, tuple) and len(course) != len(self.t_s):
                raise ValueError(f"{name} has {len(course)} values, and t_s has {len(self.t_s)}")
        if self.rows > MOST_ROWS:
            raise ValueError(f"t_s and step_s make more than {MOST_ROWS:,} rows")
        return self

    def simulate(self, engine: Turbofan, errors: Errors) -> Simulation:
        """The controller sees every 15 ms of the commands, however few rows are kept."""
        pieces = int(np.ceil(self.step_s / engine.model("transient").dt - 1e-6))
        if (samples := (self.rows - 1) * pieces + 1) > MOST_ROWS:
            raise ValueError(f"t_s spans {samples:,} samples; at most {MOST_ROWS:,} fit in memory")
        times = np.round(self.t_s[0] + np.arange(samples) * self.step_s / pieces, 9)
        commands = {
            name: np.interp(times, self.t_s, np.broadcast_to(course, len(self.t_s)))
            for name, course in self.commands.items()
        }
        health = health_columns(Turbofan.worn(self.life))
        readings, truth = simulate_transient(engine, times, commands, health, errors)
        return Simulation(readings.gather_every(pieces), truth.gather_every(pieces))


class Scenario(Errors):
    design: DesignName = "separate"
    fleet: Fleet = Fleet()
    airline: Airline = Airline()
    # A slam to full power and a chop, in cruise.
    transient: Profile = Profile(
        t_s=(0, 5, 5.15, 25, 25.15, 45), alt_m=10_000, mach=0.78, PLA_deg=(55, 55, 80, 80, 55, 55)
    )
    # Taxi, take-off, climb, cruise, descent, approach and taxi.
    flight: Profile = Profile(
        t_s=(0, 60, 65, 100, 160, 170, 1100, 1120, 1800, 1820, 2700, 2720, 2900, 2930, 3000),
        alt_m=(0, 0, 0, 0, 600, 700, 10_500, 10_500, 10_500, 10_400, 900, 800, 0, 0, 0),
        mach=(0, 0, 0, 0.24, 0.35, 0.36, 0.78, 0.78, 0.78, 0.78, 0.35, 0.33, 0.2, 0, 0),
        PLA_deg=(40, 40, 80, 80, 80, 76, 78, 73, 73, 42, 42, 52, 50, 40, 40),
        step_s=1.0,
    )
