"""The sections that name a table's columns."""

import re
from typing import Self

from pydantic import model_validator

from gaspath import units
from gaspath.models.variables import Variable
from gaspath.sections import NonNegative, Positive, Section

_NAME_OF_A_DIFFERENCE = re.compile(r"(?i)^d(elta)?_?(t|isa)|isa_?dev")
_COLDER_THAN_ANY_AIR_K = 100.0


class Column(Section):
    unit: str | None = None
    """The column's unit; by default the model's."""
    name: str | None = None
    """The model's name for it; by default the column's."""
    rpm_at_100: Positive | None = None
    """For a speed in %: the rpm that 100 % stands for."""
    ambient: NonNegative | None = None
    """For a gauge pressure: the absolute pressure at which it reads zero, on the same scale."""
    difference: bool | None = None
    """Whether it is a difference, so that 10 degC is 10 K; by default, if its name says so."""

    @model_validator(mode="after")
    def _keys_suit_the_unit(self) -> Self:
        if self.rpm_at_100 is not None and not units.is_percent(self.unit or ""):
            raise ValueError('rpm_at_100 goes with unit = "%"')
        if self.ambient is not None and not units.is_gauge(self.unit or ""):
            raise ValueError('ambient goes with a gauge pressure, such as unit = "psig"')
        return self

    def conversion(self, variable: Variable) -> tuple[float, float]:
        """`(scale, offset)` such that the model's variable is `scale * value + offset`."""
        if self.unit is None or not variable.unit:
            return 1.0, 0.0
        if units.is_percent(self.unit) and units.si_unit(variable.unit) == "rpm":
            if self.rpm_at_100 is None:
                raise ValueError(
                    f"the model has this speed in {variable.unit}; say what 100 % is, as "
                    "rpm_at_100 = ..."
                )
            return units.conversion("rpm", variable.unit)[0] * self.rpm_at_100 / 100, 0.0
        scale, offset = units.conversion(self.unit, variable.unit)
        if self.ambient is not None and offset:
            offset = scale * self.ambient
        return scale, 0.0 if offset and self.is_difference(variable) else offset

    def is_difference(self, variable: Variable) -> bool:
        if self.difference is not None:
            return self.difference
        # A model that was fitted to such a column as an absolute temperature has to stay so.
        is_small = abs(variable.nominal) < _COLDER_THAN_ANY_AIR_K
        return is_small and bool(_NAME_OF_A_DIFFERENCE.search(variable.name))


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
