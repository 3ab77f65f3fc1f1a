"""The `[fit]` section: how `gaspath fit` makes a model from a table."""

from typing import Annotated

from pydantic import Field

from gaspath.sections import ConfigPath, NonNegative, Section


class FitSettings(Section):
    where: dict[str, str | float | tuple[str | float, ...]] = Field(default_factory=dict)
    """Only rows that have this value, or one of these, in each of these columns are fitted."""
    healthy_rows: Annotated[int, Field(gt=0)] | None = None
    """Only this many rows from the start of each engine's life are fitted."""
    influence: ConfigPath | None = None
    """A table of influence coefficients, in % per %. With it, the rows are taken as healthy."""
    influence_error: NonNegative | None = None
    """The share by which the influence coefficients may be off without the flights showing it."""
    health_columns: dict[str, str] = Field(default_factory=dict)
    """The heading of each health parameter that is not under its own name."""
    max_hinges: Annotated[int, Field(ge=0, le=512)] = 64
    """The most hinges that the model may have; 0 keeps it a polynomial."""
