"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gaspath.config import Config

NoUnitCheck = Annotated[
    bool, typer.Option("--no-unit-check", help="Take the config's units as right.")
]


def with_unit_check(config: "Config", is_off: bool) -> "Config":
    layout = config.table.model_copy(update={"check_units": False})
    return config.model_copy(update={"table": layout}) if is_off else config
