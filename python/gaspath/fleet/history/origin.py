"""Which estimator a state belongs to."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from gaspath.config import Config
from gaspath.tables.names import listing

# They decide how far an engine has come between two rows, but are no part of the description.
_OF_THE_CLOCK = ("table.cycles", "table.sample_period")


class Origin(BaseModel):
    """What a state is valid for."""

    config: str
    """The config's name, for messages."""
    fingerprint: int
    """Of the estimator's description."""
    settings: dict[str, str]
    """The config's values by dotted key, to say what differs."""

    @classmethod
    def of(cls, name: str, config: Config, fingerprint: int) -> Self:
        settings = config.model_dump(mode="json", exclude={"fit", "recording", "forecast"})
        return cls(config=name, fingerprint=fingerprint, settings=_flatten(settings))

    def check_continues(self, old: "Origin", path: Path) -> None:
        """Refuses a state that another estimator wrote."""
        counts_alike = all(self._has(key) == old._has(key) for key in _OF_THE_CLOCK)
        if self.fingerprint == old.fingerprint and counts_alike:
            return
        changed = [
            key
            for key in old.settings | self.settings
            if old.settings.get(key) != self.settings.get(key)
            and (old._has(key) or self._has(key))
            and key != "table.check_units"
        ]
        difference = listing(changed, 6) if changed else "the model or the order of columns"
        raise ValueError(
            f"the state {path} belongs to another config: it was written with {old.config}, from "
            f"which {self.config} differs in {difference}. Use that config and model, or give "
            "--recompute to estimate the stored readings again with this one"
        )

    def _has(self, key: str) -> bool:
        return self.settings.get(key, "null") not in ("null", "false")


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = json.dumps(value)
    return flat
