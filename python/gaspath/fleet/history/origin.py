"""Which estimator a state belongs to."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel

from gaspath.config import Config
from gaspath.description import Description
from gaspath.tables.names import listing

# They say what a stored row is called, so a change would have it stored again under another key.
_KEYS = ("table.engine", "table.time", "table.clock", "table.snapshot")
# They decide how far an engine has come between two rows, but are no part of the description.
_OF_THE_CLOCK = ("table.cycles", "table.sample_period")

Described = TypeVar("Described", Description, Description | None)


class Origin(BaseModel):
    """What a state is valid for."""

    config: str
    """The config's name, for messages."""
    fingerprint: int | None
    """Of the estimator's description; None where only the readings are wanted."""
    settings: dict[str, str]
    """The config's values by dotted key, to say what differs."""
    former_fingerprint: int | None = None
    """The fingerprint that it had in an older format, while it may hold states of that."""

    @classmethod
    def checked(
        cls,
        name: str,
        config: Config,
        description: Described,
        old: "Origin | None",
        path: Path,
        *,
        recompute: bool = False,
    ) -> tuple[Self, Described]:
        """The one check of a config against a history, for every command. Gives the new origin, and
        the description that can continue the history's states."""
        settings = config.model_dump(mode="json", exclude={"fit", "recording", "forecast"})
        fingerprint = None if description is None else description.build().fingerprint
        origin = cls(config=name, fingerprint=fingerprint, settings=_flatten(settings))
        if old is None:
            return origin, description
        if (
            description
            and not recompute
            and (old.former_fingerprint or old.fingerprint != fingerprint)
        ):
            description = description.for_any_state(config)
            origin.former_fingerprint = description.build().former_fingerprint
        origin._check_opens(old, path, recompute=recompute)
        return origin, description

    def _check_opens(self, old: "Origin", path: Path, *, recompute: bool) -> None:
        keys = self.changed_keys(old)
        change = ", ".join(f"{key} was {old._shown(key)} and is {self._shown(key)}" for key in keys)
        refusal = f"the state {path} knows its rows by other columns than {self.config}: {change}. "
        if any(self._has(key) != old._has(key) for key in keys if key != "table.clock"):
            raise ValueError(
                f"{refusal}Rows sent again would be stored twice, so use the old columns, or start "
                "a new state from the tables"
            )
        if keys and not recompute:
            raise ValueError(
                f"{refusal}If only the heading has changed, run `gaspath estimate` once with "
                "--recompute; otherwise start a new state from the tables"
            )
        if not recompute:
            self._check_estimator(old, path)

    def changed_keys(self, old: "Origin") -> list[str]:
        return [key for key in _KEYS if self._shown(key) != old._shown(key)]

    def _check_estimator(self, old: "Origin", path: Path) -> None:
        needed = list(_OF_THE_CLOCK)
        if self.fingerprint is None:
            needed += [key for key in self.settings if key.endswith(".unit")]
        is_alike = all(self._shown(key) == old._shown(key) for key in needed)
        matches = old.fingerprint in (self.fingerprint, self.former_fingerprint)
        if is_alike and (matches or self.fingerprint is None):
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
            f"which {self.config} differs in {difference}. Use that config and model, or run "
            "`gaspath estimate` with --recompute to estimate the stored readings with this one"
        )

    def _shown(self, key: str) -> str:
        return repr(json.loads(self.settings[key])) if self._has(key) else "not set"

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
