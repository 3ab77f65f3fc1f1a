"""The `[margin]` section: hot-day EGT margin."""

from typing import Annotated

from pydantic import Field

from gaspath.sections import Section


class MarginSettings(Section):
    sensor: str
    """The column of EGT."""
    limit: float
    """The red line, in that column's unit."""
    hot_day_degC: Annotated[float, Field(ge=-20, le=60)] = 30.0
    """The air temperature at sea level up to which the engine is rated."""
    at: dict[str, float] | None = None
    """The condition columns' values in that take-off, in place of those that the fit found."""
