"""What another tool's FMU says of itself in its model description."""

import itertools
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
# Breaches of the standard that change no number: Dymola's annotations and string start values,
# Simulink's "continuous" enumerations, and units that are only names.
_HARMLESS = re.compile(
    r"Element 'Annotations?'|Element 'String', attribute 'start'"
    r'|must have variability != "continuous"|^The (display )?unit .* is not defined'
)


class BaseUnit(NamedTuple):
    """A value in the unit is `factor * value + offset` in the product of these powers."""

    powers: dict[str, int]
    factor: float
    offset: float


class Declared(NamedTuple):
    """One numeric scalar or array element."""

    causality: str
    unit: str
    start: float | None
    is_integer: bool
    is_tunable: bool
    """Whether it can be set once the FMU runs."""
    base_unit: BaseUnit | None


class Contents(NamedTuple):
    variables: dict[str, Declared]
    texts: list[str]
    """The strings that can be set."""
    step: float | None
    takes_any_step: bool
    internal_step: float | None
    """If given, every step has to be a multiple of it."""
    flaws: list[str]


class Element(NamedTuple):
    """A scalar, or one place in an array's values."""

    variable: Any
    place: int


def read_description(folder: str, validate: bool) -> tuple[Any, list[str]]:
    """FMPy's model description, and the harmless flaws in it."""
    import fmpy
    from fmpy.model_description import ValidationError
    from fmpy.validation import validate_model_description

    try:
        try:
            return fmpy.read_model_description(folder, validate=validate), []
        except ValidationError as error:
            description = fmpy.read_model_description(folder, validate=False)
            # A breach of the schema stops FMPy before its other checks.
            flaws = list(dict.fromkeys(error.problems + validate_model_description(description)))
            strings = (v.name for v in description.modelVariables if v.type == "String")
            unstarted = tuple(f'Variable "{name}" ' for name in strings)
            if harmful := [
                f for f in flaws if not (_HARMLESS.search(f) or f.startswith(unstarted))
            ]:
                raise ValidationError(harmful) from None
            return description, flaws
    except Exception as error:
        hint = " To run it all the same, set validate = false in a mapping." if validate else ""
        raise ValueError(f"its model description is not valid.{hint} {error}") from None


def check_platform(folder: str) -> None:
    import fmpy

    platforms = [name for name in fmpy.supported_platforms(folder) if name != "c-code"]
    if fmpy.platform in platforms:
        return
    has = f"only for {', '.join(platforms)}" if platforms else "nor for any other system"
    remedy = (
        "It has source code: add the library with `fmpy compile FILE.fmu`, which needs a C compiler"
        if Path(folder, "sources").is_dir()
        else "Export it again for this system, or run gaspath on one that it has a library for"
    )
    raise ValueError(f"it has no library for {fmpy.platform}, {has}. {remedy}")


def elements(description: Any) -> dict[str, Element]:
    """By name. An array's are `x[1]`, `x[2]`... or `A[1,1]`, `A[1,2]`..., as in Modelica."""
    found = {}
    for variable in description.modelVariables:
        if variable.type not in ("Binary", "Clock"):
            indices = itertools.product(*(range(1, n + 1) for n in variable.shape or ()))
            for place, index in enumerate(indices):
                suffix = f"[{','.join(map(str, index))}]" if index else ""
                found[variable.name + suffix] = Element(variable, place)
    return found


def start_values(variable: Any, count: int) -> list[float] | None:
    """One start value serves all of an array's elements."""
    if variable.start is None:
        return None
    words = str(variable.start).split()
    values = [float({"true": "1", "false": "0"}.get(word, word)) for word in words]
    return values if len(values) == count else (values[:1] * count or None)


def size(variable: Any) -> int:
    return int(math.prod(variable.shape or ()))


def contents(folder: str, description: Any, integrates: bool, flaws: list[str]) -> Contents:
    units = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
    variables, texts, starts, relative = {}, [], {}, _relative_quantities(folder)
    for name, (variable, place) in elements(description).items():
        if variable.type == "String":
            if variable.causality in ("parameter", "input") and not variable.shape:
                texts.append(name)
            continue
        if place == 0:
            starts[variable.name] = start_values(variable, size(variable))
        start = starts[variable.name]
        unit = variable.unit or getattr(variable.declaredType, "unit", None) or ""
        is_relative = variable.name in relative or getattr(
            variable.declaredType, "relativeQuantity", False
        )
        variables[name] = Declared(
            variable.causality,
            unit,
            start[place] if start else None,
            not variable.type.startswith(("Real", "Float")),
            variable.causality == "input" or variable.variability == "tunable",
            _base_unit(units.get(unit), is_relative),
        )
    step = float(getattr(description.defaultExperiment, "stepSize", None) or 0) or None
    if integrates:
        return Contents(variables, texts, step, True, None, flaws)
    slave = description.coSimulation
    internal = float(slave.fixedInternalStepSize or 0) or None
    any_step = bool(slave.canHandleVariableCommunicationStepSize) and not internal
    return Contents(variables, texts, step, any_step, internal, flaws)


def _relative_quantities(folder: str) -> set[str]:
    """FMPy 0.3.32 reads this attribute of a type, but not of a variable."""
    from lxml import etree

    flagged = "@relativeQuantity='true' or @relativeQuantity='1'"
    tree = etree.parse(Path(folder, "modelDescription.xml"))
    return set(tree.xpath(f"//ModelVariables/*[{flagged} or *[{flagged}]]/@name"))


def _base_unit(defined: Any, is_relative: bool) -> BaseUnit | None:
    """None for one that says nothing, which some tools write for every unit."""
    if defined is None:
        return None
    powers = {name: int(power) for name in _BASE_UNITS if (power := getattr(defined, name))}
    factor, offset = float(defined.factor), 0.0 if is_relative else float(defined.offset)
    return BaseUnit(powers, factor, offset) if factor and (powers or factor != 1) else None
