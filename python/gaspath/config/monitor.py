"""The `[filter]` section for the monitor."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from gaspath.filters.monitor import monitor_method
from gaspath.sections import NonNegative, Positive, Section


class MonitorSettings(Section):
    """The core holds the defaults, and docs/monitor.md lists them."""

    kind: Literal["monitor"] = "monitor"
    life: Positive | None = None
    """The number of samples over which `wear` accrues."""
    wear: NonNegative | dict[str, float] | None = None
    """The mean change over a life: one size, in each parameter's direction, or signed by name."""
    wear_sd: NonNegative | dict[str, NonNegative] | None = None
    bend: NonNegative | None = None
    run_in: NonNegative | None = None
    fault_size: Positive | None = None
    faults: NonNegative | None = None
    sensor_faults: NonNegative | None = None
    confidence: Annotated[float, Field(gt=0.5, lt=1)] | None = None
    spike_threshold: Positive | None = None
    adapt_noise: bool | None = None
    washed: tuple[str, ...] | None = None
    wash_recovery: Annotated[float, Field(ge=0, le=1)] | None = None
    model_error: NonNegative | None = None
    """The relative error of the model's influence coefficients, in place of what a fit found."""

    def method(self, health: Sequence[str], direction: Mapping[str, float]) -> dict[str, Any]:
        return monitor_method(health, direction, self.model_dump(exclude={"kind"}))
