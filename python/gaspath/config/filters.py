"""The `[filter]` section for the papers' filters."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gaspath.arrays import Array
from gaspath.config.health import PerParameter
from gaspath.engine.envelope import envelope_model, envelope_points
from gaspath.filters.base import Filter
from gaspath.filters.h_infinity import HInfinityFilter
from gaspath.filters.huber import Huber
from gaspath.filters.kalman import HuberFilter, KalmanFilter, UnscentedKalmanFilter
from gaspath.filters.monitor import monitor_method, wear_prior
from gaspath.filters.optimal_tuner import OTEKF, OTKF, FixedWearEKF
from gaspath.models.base import Model
from gaspath.models.variables import names
from gaspath.sections import NonNegative, Positive, Section

Share = Annotated[float, Field(gt=0, le=1)]


class WearPrior(Section):
    """The monitor's prior of wear, for the other filters: the mean and the spread of the walk."""

    life: Positive | None = None
    wear: NonNegative | dict[str, float] | None = None
    wear_sd: PerParameter | None = None

    def walk(
        self, health: Sequence[str], direction: Mapping[str, float]
    ) -> tuple[Array, Array] | None:
        """The mean and the covariance of one sample's change of health, if any key is given."""
        if (self.life, self.wear, self.wear_sd) == (None, None, None):
            return None
        given = self.model_dump(include=set(WearPrior.model_fields))
        prior = wear_prior(health, monitor_method(health, direction, given))
        return prior.mean / prior.life, prior.covariance / prior.life


class KalmanSettings(WearPrior):
    kind: Literal["kalman"] = "kalman"
    steady: bool = False

    def build(self, model: Model, shared: dict[str, Any]) -> Filter:
        return KalmanFilter(model, steady=self.steady, **shared)


class HInfinitySettings(WearPrior):
    kind: Literal["h_infinity"]
    weight: NonNegative | None = None
    fraction: Share | None = None
    horizon: Annotated[int, Field(ge=1, le=1_000_000)] = 10_000

    def build(self, model: Model, shared: dict[str, Any]) -> Filter:
        shared = shared | {"horizon": self.horizon}
        return HInfinityFilter(model, G=self.weight, fraction=self.fraction, **shared)


class HuberSettings(WearPrior):
    kind: Literal["huber"]
    threshold: Positive = Huber.threshold
    outliers_inform: bool = Huber.outliers_inform
    max_isolated: Annotated[int, Field(ge=0)] = Huber.max_isolated
    isolation_threshold: Positive = Huber.isolation_threshold
    isolation_window: Annotated[float, Field(ge=1)] = Huber.isolation_window

    def build(self, model: Model, shared: dict[str, Any]) -> Filter:
        return HuberFilter(
            model,
            huber=Huber(**self.model_dump(exclude={"kind", *WearPrior.model_fields})),
            **shared,
        )


class UnscentedSettings(WearPrior):
    kind: Literal["ukf"]
    spread: Share = 0.5
    huber: bool = False

    def build(self, model: Model, shared: dict[str, Any]) -> Filter:
        return UnscentedKalmanFilter(model, spread=self.spread, huber=self.huber, **shared)


class TunerSettings(WearPrior):
    kind: Literal["otkf", "otekf", "fixed_wear_ekf", "ekf"]
    """The last two are one filter. The ordinary EKF is "kalman" on a nonlinear model."""
    tuners: tuple[str, ...] | tuple[tuple[float, ...], ...] | None = None
    """Health parameters, or the rows of `V`; by default the optimal tuners."""
    weights: dict[str, NonNegative] | None = None
    points: tuple[dict[str, float], ...] | Literal["envelope"] | None = None
    """The model's inputs at which gains are designed, in the model's units; or the built-in
    engine's whole flight envelope."""
    schedule: tuple[str, ...] | None = None
    health_step: Share | None = None
    huber: bool = False

    @property
    def _holds_health(self) -> bool:
        return self.kind in ("fixed_wear_ekf", "ekf")

    @model_validator(mode="after")
    def _no_tuners_for_fixed_wear(self) -> Self:
        given = {
            "tuners",
            "weights",
            "health_step",
            *WearPrior.model_fields,
        } & self.model_fields_set
        if self._holds_health and given:
            raise ValueError(
                f'"{self.kind}" holds health fixed, so it has no {min(given)}; '
                'the EKF that estimates health is kind = "kalman"'
            )
        return self

    def over_envelope(self, model: Model, sensors: Iterable[str]) -> tuple[Self, Model]:
        """These settings without `points = "envelope"`, and the model that they then run on."""
        if self.points != "envelope":
            return self, model
        if self.kind == "otkf":
            return self.model_copy(update={"points": None}), envelope_model(model, sensors)
        vectors, schedule = envelope_points(model)
        inputs = names(model.signature.inputs)
        points = tuple(dict(zip(inputs, vector.tolist(), strict=True)) for vector in vectors)
        update = {"points": points, "schedule": self.schedule or tuple(schedule)}
        return self.model_copy(update=update), model

    def build(self, model: Model, shared: dict[str, Any]) -> Filter:
        if "input_noise" in shared:
            raise ValueError(f'"{self.kind}" has fixed gains, so conditions cannot have an sd')
        shared = shared | self.model_dump(include={"points", "schedule", "huber"})
        if self._holds_health:
            return FixedWearEKF(model, **shared)
        tuned = OTKF if self.kind == "otkf" else OTEKF
        return tuned(
            model, V=self.tuners, weights=self.weights, health_step=self.health_step, **shared
        )


OtherSettings = (
    KalmanSettings | HInfinitySettings | HuberSettings | UnscentedSettings | TunerSettings
)
