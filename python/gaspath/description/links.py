"""A config's columns, each with the model's variable behind it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gaspath.config.columns import Column
from gaspath.models.variables import Variable, index_of


@dataclass(frozen=True)
class Link:
    """A column, and the model's variable behind it."""

    column: str
    unit: str
    variable: Variable
    index: int
    scale: float
    offset: float

    def spec(self, **overrides: Any) -> dict[str, Any]:
        variable = {
            "name": self.column,
            "unit": self.unit,
            "description": self.variable.description,
            "nominal": (self.variable.nominal - self.offset) / self.scale,
        }
        return {
            "variable": variable,
            "index": self.index,
            "scale": self.scale,
            "offset": self.offset,
        } | overrides


def link_columns(
    section: str, columns: Mapping[str, Column], variables: Sequence[Variable], role: str
) -> list[Link]:
    links = []
    for column, settings in columns.items():
        try:
            index = index_of(settings.name or column, variables, role)
            variable = variables[index]
            unit = variable.unit if settings.unit is None else settings.unit
            scale, offset = settings.conversion(variable)
        except ValueError as error:
            raise ValueError(f"{section}.{column}: {error}") from None
        links.append(Link(column, unit, variable, index, scale, offset))
    return links


def named_conditions(
    key: str, values: Mapping[str, float], conditions: Sequence[Link]
) -> list[tuple[Link, float]]:
    links = {link.column: link for link in conditions}
    if unknown := values.keys() - links.keys():
        raise ValueError(f"{key} names {min(unknown)}, which is not in [conditions]")
    return [(links[column], value) for column, value in values.items()]
