"""modelDescription.xml, for FMI 2 and 3 and both back ends, from a slave's variable list."""

import re
import zlib
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gaspath import _core, units

Scalar = dict[str, Any]

_BASE_UNITS = {
    "kilogram": "kg",
    "meter": "m",
    "second": "s",
    "ampere": "A",
    "kelvin": "K",
    "mole": "mol",
    "candela": "cd",
    "radian": "rad",
}
_DISPLAY_UNITS = {"K": ["degC", "degR"], "Pa": ["kPa", "bar", "psi"], "N": ["kN", "lbf"]}
_LOG_CATEGORIES = {
    "logStatusError": "Why a call failed",
    "logStatusWarning": "Steps that span several samples, and inputs that are not connected",
    "logEvents": "Each change of a status",
}
_LEAST_TEMPERATURE = 100.0
_NOT_IN_A_NAME = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def model_description(
    slave: _core.Slave, name: str, fmi: int, needs_python: bool, outputs: Sequence[str] = ()
) -> bytes:
    """The XML of an FMU whose model identifier is `name`, with all outputs or these."""
    scalars: list[Scalar] = [scalar | {"reference": i} for i, scalar in enumerate(slave.scalars)]
    # FMI 2 can do without time, and FMI Library reports it there as an error.
    scalars = [one for one in scalars if fmi == 3 or one["causality"] != "independent"]
    # Importers cache by GUID, so FMUs with other variables or another back end must not share one.
    variant = int(needs_python) << 16
    if outputs:
        scalars = _with_outputs(scalars, outputs)
        variant ^= zlib.crc32(" ".join(one["name"] for one in scalars).encode(errors="replace"))
    token = slave.token.replace("-0000-0000", f"-{variant >> 16:04x}-{variant & 0xFFFF:04x}")
    root = _element(
        None,
        "fmiModelDescription",
        fmiVersion=f"{fmi}.0",
        modelName=name,
        **{"guid" if fmi == 2 else "instantiationToken": token},
        description="Outputs at the end of a step come from the inputs at its start.",
        generationTool=f"gaspath {_core.__version__}",
        variableNamingConvention="flat",
    )
    state = "FMUstate" if fmi == 2 else "FMUState"
    shared = {
        "modelIdentifier": name,
        "needsExecutionTool": needs_python,
        "canNotUseMemoryManagementFunctions": True if fmi == 2 else None,
        f"canGetAndSet{state}": True,
        f"canSerialize{state}": True,
    }
    if not needs_python:
        # FMI 3 says the same by default.
        is_not_needed = True if fmi == 2 else None
        _element(root, "ModelExchange", **shared, completedIntegratorStepNotNeeded=is_not_needed)
    _element(
        root,
        "CoSimulation",
        **shared,
        canHandleVariableCommunicationStepSize=True,
        fixedInternalStepSize=slave.period if fmi == 3 else None,
    )
    if used_units := sorted({scalar["unit"] for scalar in scalars} - {""}):
        definitions = _element(root, "UnitDefinitions")
        for unit in used_units:
            _define_unit(definitions, unit)
    categories = _element(root, "LogCategories")
    for category, meaning in _LOG_CATEGORIES.items():
        _element(categories, "Category", name=category, description=meaning)
    _element(root, "DefaultExperiment", startTime=0.0, stepSize=slave.period)

    variables = _element(root, "ModelVariables")
    for scalar in scalars:
        _declare(variables, scalar, fmi)
    _list_unknowns(_element(root, "ModelStructure"), scalars, fmi)
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))


def _with_outputs(scalars: list[Scalar], patterns: Sequence[str]) -> list[Scalar]:
    offered = [scalar["name"] for scalar in scalars if scalar["causality"] == "output"]
    chosen = set()
    for pattern in patterns:
        found = [name for name in offered if name == pattern or fnmatchcase(name, pattern)]
        if not found:
            raise ValueError(f"no output is named {pattern!r}; there are {', '.join(offered)}")
        chosen.update(found)
    return [one for one in scalars if one["causality"] != "output" or one["name"] in chosen]


def _element(parent: Element | None, tag: str, **attributes: object) -> Element:
    texts = {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in attributes.items()
        if value is not None
    }
    return Element(tag, texts) if parent is None else SubElement(parent, tag, texts)


def _define_unit(definitions: Element, unit: str) -> None:
    element = _element(definitions, "Unit", name=unit)
    try:
        si = units.si_unit(unit)
    except ValueError:
        return  # FMI allows a unit that is only a name.
    scale, offset = units.conversion(unit, si)
    base = units.registry().Quantity(1.0, si).to_base_units()
    powers = dict(base.unit_items())
    if all(name in _BASE_UNITS and power == int(power) for name, power in powers.items()):
        exponents = {_BASE_UNITS[name]: int(power) for name, power in powers.items()}
        factor = float(base.magnitude)
        _element(element, "BaseUnit", **exponents, factor=factor * scale, offset=factor * offset)
    for shown in _DISPLAY_UNITS.get(unit, []):
        scale, offset = units.conversion(unit, shown)
        _element(element, "DisplayUnit", name=shown, factor=scale, offset=offset)


def _declare(variables: Element, scalar: Scalar, fmi: int) -> None:
    name, causality, is_real = scalar["name"], scalar["causality"], scalar["type"] == "Real"
    if not name or _NOT_IN_A_NAME.search(name):
        raise ValueError(f"{name!r} cannot name an FMU variable: it needs printable characters")
    codes = ", ".join(f"{code} {label}" for code, label in enumerate(scalar["labels"]))
    meaning = ": ".join(filter(None, [scalar["description"], codes]))
    variability = {
        "parameter": "fixed" if scalar["is_fixed"] else "tunable",
        "output": "discrete",
        "input": "continuous" if is_real else "discrete",
        "independent": "continuous",
    }
    common = {
        "name": name,
        "valueReference": scalar["reference"],
        "description": _NOT_IN_A_NAME.sub(" ", meaning) or None,
        "causality": causality,
        "variability": variability[causality],
        "initial": {"parameter": "exact", "output": "calculated"}.get(causality),
    }
    typed: dict[str, object] = {}
    if is_real:
        typed |= {
            "unit": scalar["unit"] or None,
            "relativeQuantity": _is_difference(scalar) or None,
        }
    if causality in ("input", "parameter"):
        typed["start"] = (float if is_real else int)(scalar["nominal"])
    if fmi == 2:
        _element(_element(variables, "ScalarVariable", **common), scalar["type"], **typed)
    else:
        _element(variables, "Float64" if is_real else "Int32", **common, **typed)


def _is_difference(scalar: Scalar) -> bool:
    """A model's variables do not all say so, but no engine has a temperature as low as this."""
    if scalar["is_difference"]:
        return True
    try:
        scale, offset = units.conversion(scalar["unit"], "K")
    except ValueError:
        return False
    return bool(scale * scalar["nominal"] + offset < _LEAST_TEMPERATURE)


def _list_unknowns(structure: Element, scalars: list[Scalar], fmi: int) -> None:
    """At the start, outputs follow from the inputs and parameters; later, from past inputs alone.

    An engine starts in steady state whatever is fed back, so that loop is not algebraic either.
    """
    keys = [i + 1 if fmi == 2 else scalar["reference"] for i, scalar in enumerate(scalars)]
    knowns = " ".join(
        str(key)
        for key, scalar in zip(keys, scalars, strict=True)
        if scalar["causality"] in ("input", "parameter")
        and not scalar["name"].endswith("_feedback")
    )
    outputs = [key for key, one in zip(keys, scalars, strict=True) if one["causality"] == "output"]
    for role, dependencies in [("Output", ""), ("InitialUnknown", knowns)]:
        group = _element(structure, f"{role}s") if fmi == 2 else structure
        for key in outputs:
            if fmi == 2:
                _element(group, "Unknown", index=key, dependencies=dependencies)
            else:
                _element(group, role, valueReference=key, dependencies=dependencies)
