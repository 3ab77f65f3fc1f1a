"""The `[recording]` section: how `gaspath snapshots` reads whole flights."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gaspath.sections import Positive, Section
from gaspath.tables.settings import TableSettings

Seconds = Annotated[int, Field(ge=4, le=3600)]


class RecordingSettings(Section):
    positions: Annotated[tuple[int | str, ...], Field(min_length=1)] | None = None
    """What the channels of each engine end in; by default those that the fan speed has."""
    channels: dict[str, str] = Field(default_factory=dict)
    """The channel of each column that is not under its own name, with `{n}` for the position."""
    bits: tuple[str, ...] = ()
    """Flags whose one channel has a bit for each engine, the first engine's lowest."""
    clock: str | None = None
    """A table's column of seconds, times of day or dates; by default `time` under `[table]`."""
    rate_hz: Annotated[float, Field(ge=0.1)] | None = None
    """The rows in a second, for a table without a clock."""
    date: Annotated[tuple[str, ...], Field(min_length=6, max_length=6)] | None = None
    """The channels of year, month, day, hour, minute and second."""
    layout: TableSettings = TableSettings()
    """How the recordings were saved, where that differs from `[table]`."""

    takeoff_after_s: Seconds = 40
    """The least time from setting take-off power to the snapshot."""
    cruise_steady_s: Seconds = 100
    """How long a cruise has to be steady. The snapshot is of the second half."""
    cruise_above_m: Positive = 3000.0
    cruise_snapshots: Annotated[int, Field(ge=1, le=100)] = 1
    """The most for one flight."""
    tolerance: Positive = 1.0
    """Scales how far the conditions may vary and still count as steady."""

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if self.clock is not None and self.rate_hz is not None:
            raise ValueError("give clock or rate_hz, not both")
        return self
