"""The sections that name a table's columns."""

from typing import Self

from pydantic import model_validator

from gaspath.sections import NonNegative, Positive, Section


class Column(Section):
    unit: str | None = None
    """The column's unit; by default the model's."""
    name: str | None = None
    """The model's name for it; by default the column's."""


class Condition(Column):
    sd: NonNegative = 0.0
    """The noise on it, in its unit."""
    value: float | None = None
    """A constant, in place of a column."""
    flag: bool = False
    """Whether it is a valve that is on or off."""


class Sensor(Column):
    sd: Positive | None = None
    """The noise, in the column's unit."""
    sd_percent: Positive | None = None
    """The noise, as a percentage of the reading. With neither, the fit's estimate is used."""

    @model_validator(mode="after")
    def _one_noise(self) -> Self:
        if self.sd is not None and self.sd_percent is not None:
            raise ValueError("give sd or sd_percent, not both")
        return self
