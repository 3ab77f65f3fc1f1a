"""The `[model]` section for the built-in engine."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, ValidationInfo

from gaspath.engine.design import SHIPPED
from gaspath.engine.turbofan import Conditions, Mode, Turbofan
from gaspath.models.base import Model
from gaspath.sections import Section


def _shipped_or_beside_config(design: str, info: ValidationInfo) -> str:
    return design if design in SHIPPED else str((info.context or {}).get("folder", Path()) / design)


DesignName = Annotated[str, AfterValidator(_shipped_or_beside_config)]


class EngineModelSettings(Section):
    kind: Literal["engine"]
    design: DesignName = "separate"
    """A shipped design, or the path of a design file."""
    mode: Mode = "fan_speed"
    conditions: Conditions = "flight"
    control: Literal["fan_speed", "estimates", "none"] = "fan_speed"
    """For the engine as an FMU: its controller. With none, it runs in `mode`."""

    def build(self) -> Model:
        return Turbofan(self.design).model(self.mode, conditions=self.conditions)
