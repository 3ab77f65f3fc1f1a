"""The `[table]` section: how the user's file is laid out."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from gaspath.sections import Positive, Section


class TableSettings(Section):
    engine: str | None = None
    """The column that tells engines apart; without it the table is one engine."""
    aircraft: str | None = None
    """The column that names the aircraft. Rows with the same aircraft and time are sisters."""
    time: str | None = None
    """The time column, of numbers or dates; without it rows are one sample apart."""
    clock: str | None = None
    """A column of times of day, where the time column has only the date."""
    snapshot: str | None = None
    """A column of numbers that orders the rows of one time, such as one flight's snapshots."""
    cycles: str | None = None
    """A column of the engine's cycles or hours, which wear then follows in place of the time."""
    sample_period: Positive | None = None
    """The time, or the cycles, of one sample; by default the model's. Dates count in days, or in
    seconds if the model has dynamics. For a model of snapshots, dated rows without it are a flight
    each."""
    maintenance: str | None = None
    """The column that records washes, module changes and sensor changes."""
    check_units: bool = True
    """Whether to compare the config's units with the header's, and the readings with the model."""

    columns: tuple[str, ...] | None = None
    """The names of all columns, for a file that has no header."""
    sheet: str | None = None
    """The sheet of a workbook; by default the one that has the columns."""
    encoding: str | None = None
    """The code page of a text file that is neither Unicode nor Windows-1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file's numbers leave it open."""
    date_format: str | None = None
    """A strftime format such as `%d/%m/%Y`, where the file's dates leave it open; or "none", if
    numbers such as 20240105 are no dates."""
    missing: tuple[float | str, ...] = ()
    """More values that stand for a missing reading, such as -9999."""

    @model_validator(mode="after")
    def _time_comes_first(self) -> Self:
        if self.time is None and (self.clock or self.cycles):
            raise ValueError("`clock` and `cycles` go with a `time` column")
        return self

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"{encoding!r} is not an encoding, as cp1251 or gbk are") from None
        return encoding
