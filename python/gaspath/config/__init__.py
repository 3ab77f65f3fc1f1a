"""The TOML config: which columns, which model and which estimator."""

import os
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gaspath.config.columns import Column, Condition, Sensor
from gaspath.config.engine import EngineModelSettings
from gaspath.config.filters import (
    HInfinitySettings,
    HuberSettings,
    KalmanSettings,
    TunerSettings,
    UnscentedSettings,
)
from gaspath.config.fit import FitSettings
from gaspath.config.forecast import ForecastSettings
from gaspath.config.health import ConstraintSettings, HealthSettings, StateSettings
from gaspath.config.margin import MarginSettings
from gaspath.config.monitor import MonitorSettings
from gaspath.config.recording import RecordingSettings
from gaspath.config.sizing import EngineFigures
from gaspath.files import PathLike
from gaspath.models.base import Model
from gaspath.models.storage import load_model
from gaspath.sections import ConfigPath, Positive, Section, load_toml
from gaspath.tables.settings import TableSettings

__all__ = ["Config", "load_config", "load_preset", "load_toml"]


class FileModelSettings(Section):
    kind: Literal["file"] = "file"
    path: ConfigPath | None = None
    """A MODEL.json, or a set of linear models; `--model` takes its place."""
    schedule: tuple[str, ...] | None = None
    """For a set of linear models: what its points are interpolated over."""
    dt: Positive = 0.015
    """For a set of linear models: the sample period in seconds."""

    def build(self, path: PathLike | None = None) -> Model:
        path = path or self.path
        if path is None:
            raise ValueError(
                "there is no model: give --model MODEL.json, which `gaspath fit` makes, or a "
                "[model] section in the config"
            )
        return load_model(path, schedule=self.schedule, dt=self.dt)


class BaselineSettings(Section):
    rows: Annotated[int, Field(ge=1, le=10_000)] = 20
    """How many of each engine's first rows give its offsets from the model."""
    regimes: dict[str, Positive] = Field(default_factory=dict)
    """Condition columns, each with a distance. A row that far from all earlier regimes starts a
    new one, which learns offsets of its own."""


FilterSettings = (
    MonitorSettings
    | KalmanSettings
    | HInfinitySettings
    | HuberSettings
    | UnscentedSettings
    | TunerSettings
)


class Config(Section):
    table: TableSettings = TableSettings()
    recording: RecordingSettings | None = None
    conditions: dict[str, Condition] = Field(default_factory=dict)
    sensors: Annotated[dict[str, Sensor], Field(min_length=1)]
    outputs: dict[str, Column] = Field(default_factory=dict)
    health: HealthSettings = HealthSettings()
    states: StateSettings = StateSettings()
    model: Annotated[FileModelSettings | EngineModelSettings, Field(discriminator="kind")] = (
        FileModelSettings()
    )
    semilinear: dict[str, float] | None = None
    """The conditions at which the model's Jacobians are fixed."""
    baseline: BaselineSettings | None = None
    fit: FitSettings = FitSettings()
    engine: EngineFigures | None = None
    """With it, `fit` needs no deck."""
    margin: MarginSettings | None = None
    filter: Annotated[FilterSettings, Field(discriminator="kind")] | None = None
    """By default the monitor, or the Kalman filter for a model with dynamic states."""
    constraints: ConstraintSettings | None = None
    forecast: ForecastSettings = ForecastSettings()

    @field_validator("model", "filter", mode="before")
    @classmethod
    def _usual_kind(cls, section: Any, info: Any) -> Any:
        usual = {"model": "file", "filter": "monitor"}[info.field_name]
        return {"kind": usual, **section} if isinstance(section, dict) else section

    @model_validator(mode="after")
    def _one_role_for_each_column(self) -> Self:
        columns = [*self.conditions, *self.sensors, *self.outputs]
        if twice := [column for column in columns if columns.count(column) > 1]:
            raise ValueError(f"{twice[0]} is in more than one of conditions, sensors and outputs")
        return self


def load_config(path: PathLike) -> Config:
    """Read and check a config file."""
    return load_toml(path, Config)


def preset_names() -> list[str]:
    files = (resources.files("gaspath") / "presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_preset(name: str) -> Config:
    """One of the configs that come with gaspath."""
    if name not in preset_names():
        raise ValueError(f"there is no preset {name!r}; there are {', '.join(preset_names())}")
    return load_config(str(resources.files("gaspath") / "presets" / f"{name}.toml"))


def as_config(config: Config | PathLike) -> Config:
    """A config from itself, its file or a preset's name."""
    if isinstance(config, Config):
        return config
    if not isinstance(config, str | os.PathLike):
        raise ValueError(f"config is a {type(config).__name__}; give a path or a preset's name")
    if isinstance(config, str) and not Path(config).is_file() and config in preset_names():
        return load_preset(config)
    return load_config(config)


def chosen_config(config: Path | None, preset: str | None) -> Config:
    """The config that a command's `--config` or `--preset` names."""
    if (config is None) == (preset is None):
        raise ValueError("give either --config or --preset; `gaspath init TABLE` drafts a config")
    return load_config(config) if config else load_preset(str(preset))
