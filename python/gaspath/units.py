"""Units, through Pint, which is only loaded when two spellings differ."""

import functools
import re
import unicodedata
from typing import Any

# Spool speeds stay in rpm, which every engine table and map uses.
_SI_UNITS = ("K", "Pa", "kg/s", "m", "m^2", "N", "rpm", "m/s", "W", "s", "kg")

_STANDARD_PRESSURE_PA = 101_325.0
_PRESSURES = ("psi", "bar", "mbar", "Pa", "hPa", "kPa", "MPa", "inHg")
_DEGREES = {"C": "celsius", "F": "fahrenheit", "R": "rankine", "K": "kelvin"}


def _key(unit: str) -> str:
    return re.sub(r"[\s_.()]", "", unit).lower()


def _spellings() -> dict[str, str]:
    """Engineers' spellings, in lower case and without blanks, as Pint has them."""
    # Pint takes 1/min and Hz for radians in that time, but an engineer means turns.
    written = {
        "rpm": "rpm 1/min /min min-1 min^-1 min**-1 r/min rev/min u/min tr/min",
        "rps": "hz 1/s r/s rev/s",
        "percent": "% pct percent %rpm percentrpm %n1 percentn1 %n2 percentn2",
        "lbm/s": "pps",
        "lbm/h": "pph",
        "lbm": "lbm lb lbs",
        "h": "hr hrs",
        "s": "sec",
        "ft": "ft feet",
        "knot": "kt kts knots",
        "mbar": "mb",
        "": "- 1",
        **{unit: unit.lower() for unit in ("kg", "kg/s", "kg/h", "lbf", "kN", "kft")},
    }
    spellings = {form: unit for unit, forms in written.items() for form in forms.split()}
    for unit in _PRESSURES:
        spellings |= {_key(unit + end): unit for end in ("", "a", "abs", "absolute", "d")}
    for letter, name in _DEGREES.items():
        for start in ("", "°", "o", "deg", "degree", "degrees"):
            unit = "K" if letter == "K" else f"deg{letter}"
            spellings |= dict.fromkeys([start + letter.lower(), start + name], unit)
    return spellings


_SPELLINGS = _spellings()
_GAUGE = {_key(unit + end): unit for unit in _PRESSURES for end in ("g", "gauge", "gage")}


def _respell(unit: str) -> str:
    unit = re.sub("[\u00ba\u02da]", "°", unit)
    plain = unicodedata.normalize("NFKC", unit).replace("\u2212", "-")
    if unit != "mPa" and _key(plain) in _SPELLINGS:
        return _SPELLINGS[_key(plain)]
    if flow := re.fullmatch(r"(lb[ms]?|kg)(?:/|per)(s|sec|min|h|hr|hour)", _key(plain)):
        return "/".join(_SPELLINGS.get(part, part) for part in flow.groups())
    return re.sub(r"\b(m|cm|in|ft)([23])\b", r"\1^\2", unit)


@functools.cache
def registry() -> Any:
    """Pint's units, with those of the engine trade."""
    import pint

    units: Any = pint.UnitRegistry(preprocessors=[_respell])
    units.define("@alias psi = psia")
    units.define("@alias pound = lbm")
    return units


def is_gauge(unit: str) -> bool:
    """Whether it is a pressure above the ambient one, such as psig or bar(g)."""
    return _key(unit) in _GAUGE


def is_percent(unit: str) -> bool:
    return _respell(unit) == "percent"


def _parse(unit: str) -> Any:
    try:
        return registry().Unit(_GAUGE.get(_key(unit), unit))
    except Exception:  # Pint's parser raises whatever its tokeniser or its arithmetic does.
        raise ValueError(
            f"{unit!r} is not a known unit; some that are: K, degC, degF, degR, Pa, kPa, bar, "
            "psia, psig, kg/s, lbm/s, lbm/h, m, ft, rpm, N, lbf, %"
        ) from None


@functools.cache
def conversion(from_unit: str, to_unit: str) -> tuple[float, float]:
    """`(scale, offset)` such that a value in `to_unit` is `scale * value + offset`.

    A gauge pressure counts from the standard atmosphere at sea level.
    """
    if from_unit == to_unit:
        return 1.0, 0.0
    source, target = _parse(from_unit), _parse(to_unit)
    if source.dimensionality != target.dimensionality:
        raise ValueError(f"{from_unit!r} cannot be converted to {to_unit!r}")
    quantity = registry().Quantity
    zero, one, origin = quantity(0.0, source), quantity(1.0, source), quantity(0.0, target)
    offset = zero.to(target).magnitude
    if atmospheres := is_gauge(from_unit) - is_gauge(to_unit):
        offset = quantity(atmospheres * _STANDARD_PRESSURE_PA, "Pa").to(target).magnitude
    return float((one - zero).to((origin - origin).units).magnitude), float(offset)


@functools.cache
def si_unit(unit: str) -> str:
    """The unit in which models hold a quantity that comes in `unit`."""
    if unit in _SI_UNITS or not unit:
        return unit
    dimensions = _parse(unit).dimensionality
    return next((si for si in _SI_UNITS if _parse(si).dimensionality == dimensions), unit)


def contradict(one: str, other: str) -> bool:
    """Whether these are known to be different units of one quantity."""
    try:
        if is_percent(one) or is_percent(other):
            return "rpm" in (si_unit(one), si_unit(other))
        scale, offset = conversion(one, other) if one and other else (1.0, 0.0)
    except ValueError:
        return False
    return abs(scale - 1) > 1e-9 or abs(offset) > 1e-9
