"""The `[engine]` section: what is public of an engine that has no cycle deck."""

from typing import Annotated

from pydantic import Field

from gaspath.engine.sizing import Figures
from gaspath.sections import Positive, Section


class EngineFigures(Section):
    bypass_ratio: Annotated[float, Field(ge=0.5, le=40)] | None = None
    pressure_ratio: Annotated[float, Field(ge=5, le=80)] | None = None
    """Overall, at take-off."""
    thrust_kN: Annotated[float, Field(ge=1, le=1000)] | None = None
    """At take-off."""
    N1_100_rpm: Positive | None = None
    """What 100 % is of the low spool's speed."""
    N2_100_rpm: Positive | None = None

    def figures(self) -> Figures:
        thrust_N = self.thrust_kN and 1000 * self.thrust_kN
        return Figures(thrust_N=thrust_N, **self.model_dump(exclude={"thrust_kN"}))
