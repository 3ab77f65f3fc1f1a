"""The TOML file that says what a third-party engine FMU's variables mean."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gaspath import units
from gaspath.sections import ConfigPath, NonNegative, Positive, Section


class Signal(Section):
    variable: str | None = None
    """The FMU's name for it; by default the key."""
    unit: str | None = None
    """The unit that the FMU uses; by default the one that it declares."""

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str) -> str:
        units.si_unit(unit)
        return unit


class Input(Signal):
    value: float | None = None
    """Where it is held unless told otherwise; by default the FMU's start value."""
    points: tuple[float, ...] = ()
    """Its operating points: a scheduled model's grid, and a fitted model's range."""


class Health(Section):
    """The FMU gets `offset + scale * health`, where health is a fraction."""

    variable: str | None = None
    scale: float = 1.0
    offset: float = 0.0

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would hide the parameter from the engine")
        return scale


class State(Signal):
    start: str | None = None
    """The parameter that sets its start value, if the variable's own start value does not."""


class Sensor(Signal):
    sd_percent: NonNegative = 0.0
    """The white noise that co-simulation adds to it."""


class EngineMapping(Section):
    fmu: ConfigPath
    interface: Literal["co_simulation", "model_exchange"] | None = None
    validates: bool = Field(True, alias="validate")
    step: Positive | None = None
    """The FMU's communication step and the model's sample period, in seconds."""
    fixed_step: bool = False
    """Never take a shorter step, even if the FMU says that it can."""
    settle: NonNegative = 60.0
    """The longest that the engine takes to become steady, in simulated seconds."""
    tolerance: Positive = 1e-8
    timeout: Positive = Field(60.0, le=1e6)
    """Real seconds without an answer, after which the FMU counts as hung."""

    parameters: dict[str, float | bool | str] = Field(default_factory=dict)
    inputs: dict[str, Input] = Field(default_factory=dict)
    health: dict[str, Health] = Field(default_factory=dict)
    states: dict[str, State] = Field(default_factory=dict)
    sensors: dict[str, Sensor] = Field(default_factory=dict)
    outputs: dict[str, Signal] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_meaning_a_name(self) -> Self:
        names = [*self.inputs, *self.health, *self.sensors, *self.outputs]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(
                f"{', '.join(repeated)} may be in only one of inputs, health, sensors and outputs"
            )
        return self
