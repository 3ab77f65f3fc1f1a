"""The `[forecast]` section."""

from typing import Self

from pydantic import Field, model_validator

from gaspath.sections import Section


class Bound(Section):
    """A limit that says which side of it is allowed."""

    at_least: float | None = None
    at_most: float | None = None

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError("give either at_least or at_most")
        return self


class ForecastSettings(Section):
    limits: dict[str, float | Bound] = Field(default_factory=dict)
    """Columns of the estimates, each with the value at which the engine must come off."""
    age: str | None = None
    """The column of flights since new or overhaul; by default they count from the first row."""
    ended: str | None = None
    """A column of the failures' table that is true in some row of each engine whose life has
    ended. Without it, all have."""
    sensors: tuple[str, ...] = ()
    """More columns that show wear, for learning from failures. The model need not know them."""
